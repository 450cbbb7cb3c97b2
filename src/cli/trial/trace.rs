//! The trial's orders, in the terms that an adapter takes.

use ordermux_core::clock::Monotonic;
use ordermux_core::trial::{Evidence, Sent};
use ordermux_core::{Placed, tape};

use super::desk::Desk;
use crate::order::{Delivery, Order, OrderId};

/// What has been done so far. It outlives an interruption.
#[derive(Default)]
pub struct Trace {
    pub first: Option<OrderId>,
    pub batch: Option<[OrderId; 2]>,
    pub replacement: Option<OrderId>,
    /// The stamp of the newest order that a lookup has shown.
    pub read_up_to: Option<i64>,
    pub ended_in_cancel: Option<String>,
    pub cancelled: Option<(String, Monotonic)>,
}

impl Trace {
    /// The sound order of the batch.
    pub fn second(&self) -> Option<OrderId> {
        self.batch.map(|[sound, _]| sound)
    }

    pub async fn into_evidence(self, desk: &Desk) -> Evidence {
        let first = as_evidence(desk, self.first).await;
        let sound = as_evidence(desk, self.second()).await;
        let unsound = as_evidence(desk, self.batch.map(|[_, unsound]| unsound)).await;
        Evidence {
            tape: tape::copy(),
            first,
            batch: sound.zip(unsound).map(Into::into),
            ended_in_cancel: self.ended_in_cancel,
            cancelled: self.cancelled,
            stream_was_live: desk.witness.stream.lock().was_live,
        }
    }
}

async fn as_evidence(desk: &Desk, id: Option<OrderId>) -> Option<Sent> {
    let order = desk.order(id?).await.ok()?;
    Some(Sent {
        handle: order.destination()?.handle.key.clone(),
        venue_order_id: order.state.venue_order_id.as_deref().map(str::to_owned),
        was_placed: order.state.delivery == Delivery::Placed,
        problem: order.state.problem.as_deref().cloned(),
    })
}

/// With its fills left open, so that a lookup asks the venue even after the order's end.
pub fn placed(order: &Order) -> Option<Placed> {
    let destination = order.destination()?;
    Some(Placed {
        market: destination.market.to_string(),
        native_id: destination.native_id.to_string(),
        side: order.intent.side,
        price: order.intent.price,
        size: order.intent.size,
        notional: None,
        time_in_force: order.intent.time_in_force,
        builder: None,
        handle: destination.handle.clone(),
        venue_order_id: Some(order.state.venue_order_id.as_ref()?.to_string()),
        unconfirmed_venue_id: None,
        filled: order.state.matched().unwrap_or_default(),
        settled: order.state.settled(&order.intent),
        cancel_requested: order.state.cancel_requested,
        ended: order.status().is_final(),
        fills_are_final: false,
        quiet_ms: 0,
        is_inherited: false,
    })
}
