//! The engine's word rests on the adapter that is on trial, so the venue's own list is read too.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::holdings::OpenOrder;
use ordermux_core::venue::FoundBy;

use super::answers::describe;
use super::baseline::Baseline;
use super::desk::{Desk, until_every};
use super::report::venue_id;
use super::trace::placed;
use crate::order::{Delivery, Order};

const BETWEEN_LISTINGS: Duration = Duration::from_secs(1);

/// A line for each open order that may be one which the engine takes to be gone. `None` if the
/// list could not be read.
pub async fn still_listed(
    desk: &Desk,
    orders: &[Arc<Order>],
    baseline: &Baseline,
    patience: Duration,
) -> Option<Vec<String>> {
    let mut listed: Option<Vec<String>> = None;
    let are_unlisted = async || {
        let Ok(open) = desk.witness.adapter.open_orders().await else {
            return false;
        };
        // The first list may just lag.
        if listed.is_some() {
            cancel_again(desk, orders, &open).await;
        }
        let lines = open
            .iter()
            .filter_map(|own| suspect(desk, own, orders, baseline));
        listed.insert(lines.collect()).is_empty()
    };
    until_every(BETWEEN_LISTINGS, patience, are_unlisted).await;
    listed
}

/// The engine sends no cancel for an order that it has seen end.
async fn cancel_again(desk: &Desk, orders: &[Arc<Order>], open: &[OpenOrder]) {
    let is_listed = |order: &&Arc<Order>| {
        let mut ids = open.iter().map(|own| &own.venue_order_id);
        order.status().is_final() && ids.any(|id| id == venue_id(order))
    };
    let listed = orders.iter().filter(is_listed);
    let listed: Vec<_> = listed.filter_map(|order| placed(order)).collect();
    if !listed.is_empty() {
        desk.witness.adapter.cancel(&listed).await;
    }
}

/// One that only looks like the trial's may be somebody else's, so it is named and never cancelled.
fn suspect(
    desk: &Desk,
    open: &OpenOrder,
    orders: &[Arc<Order>],
    baseline: &Baseline,
) -> Option<String> {
    let id = &open.venue_order_id;
    if let Some(order) = orders.iter().find(|order| venue_id(order) == id) {
        let line = format!("{}, but the venue lists it as open", describe(order));
        return order.status().is_final().then_some(line);
    }
    if baseline.was_open(id) {
        return None;
    }
    // Where an order's id is its digest, a request that arrives twice is still one order.
    let may_be_doubled = desk.venue.policy.capabilities.found_by != FoundBy::Digest;
    let is_alike = |order: &&Arc<Order>| {
        let market = order.destination().map(|own| &*own.market);
        (may_be_doubled || order.state.delivery != Delivery::Placed)
            && order.intent.size == Some(open.remaining)
            && (open.price.is_none() || open.price == order.intent.price)
            && market == Some(&open.market)
    };
    let original = describe(orders.iter().find(is_alike)?);
    Some(format!(
        "{id} is new at the venue; cancel it there if it is this one, or a copy of it: {original}"
    ))
}
