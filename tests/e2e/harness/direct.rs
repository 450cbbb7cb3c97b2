//! For tests that drive an adapter with no proxy.

use std::sync::Arc;

use ordermux_core::venue::BatchMode;
use ordermux_core::{Decimal, Market, OrderRequest, Outcome, Placed, Venue as Adapter};

/// Places one order, which the venue must accept.
pub async fn place(
    adapter: Arc<dyn Adapter>,
    market: &Arc<Market>,
    order: &OrderRequest,
) -> Placed {
    let shaped = adapter.shape(order, market).unwrap();
    let staged = adapter.stage(&[&shaped], BatchMode::Independent);
    let staged = staged.unwrap();
    let outcome = staged.send(&[0]).await.remove(0);
    let Outcome::Accepted(report) = outcome else {
        panic!("{outcome:?}");
    };
    Placed {
        market: market.name.clone(),
        native_id: market.native_id.clone(),
        side: order.side,
        price: order.price,
        size: order.size,
        notional: None,
        time_in_force: order.time_in_force,
        builder: order.options.0.get("builder").cloned(),
        handle: staged.handles().remove(0),
        venue_order_id: Some(report.venue_order_id),
        unconfirmed_venue_id: None,
        filled: Decimal::ZERO,
        settled: Decimal::ZERO,
        cancel_requested: false,
        ended: false,
        fills_are_final: false,
        quiet_ms: 0,
        is_inherited: false,
    }
}
