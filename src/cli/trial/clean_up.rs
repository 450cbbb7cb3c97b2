//! Cancelling whatever a trial has left, and saying exactly what could not be.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::Decimal;
use ordermux_core::holdings::OpenOrder;

use super::desk::{CLIENT, Desk, until, until_every};
use super::report::{Report, venue_id, warn};
use crate::cli::say;
use crate::cli::table::plain;
use crate::engine::{CancelAll, Command};
use crate::order::{Delivery, Order};

const STEP: &str = "clean-up";
const BETWEEN_LISTINGS: Duration = Duration::from_secs(1);

/// A line for each order that may be live.
pub struct Left(Vec<String>);

impl Left {
    pub fn shout(&self, desk: &Desk) {
        let venue = &desk.venue.name;
        warn(&format!(
            "\n!!! THE TRIAL COULD NOT CLEAN UP. THESE ORDERS MAY BE LIVE ON {venue}:\n"
        ));
        for line in &self.0 {
            warn(&format!("!!!   {}", plain(line)));
        }
        warn("\n!!! Run the same command again: before anything else, it goes on cancelling them.");
        warn("!!! Or cancel them at the venue itself. If you have seen there that none is live,");
        warn(&format!(
            "!!! and the trial still names one, delete {}",
            desk.folder.display()
        ));
    }
}

pub async fn after_an_earlier_run(desk: &Desk, report: &mut Report) -> Option<Left> {
    // The engine may have ended one already, and its fill must still be reported.
    let is_unfinished =
        |order: &&Arc<Order>| !order.status().is_final() || order.updated_at() >= desk.opened_at;
    let unfinished: Vec<_> = desk.earlier.iter().filter(is_unfinished).collect();
    if unfinished.is_empty() {
        return None;
    }
    say!("An earlier trial left these orders, which are cancelled first:\n");
    for order in &unfinished {
        say!("  {}", plain(&describe(order)));
    }
    say!();
    let is_ours = |order: &Order| unfinished.iter().any(|own| own.id == order.id);
    let left = clean_up(desk, None, report, is_ours).await;
    say!();
    left
}

pub async fn after_this_run(
    desk: &Desk,
    open_before: &[OpenOrder],
    report: &mut Report,
) -> Option<Left> {
    let is_new = |order: &Order| desk.earlier.iter().all(|old| old.id != order.id);
    clean_up(desk, Some(open_before), report, is_new).await
}

async fn clean_up(
    desk: &Desk,
    open_before: Option<&[OpenOrder]>,
    report: &mut Report,
    is_ours: impl Fn(&Order) -> bool,
) -> Option<Left> {
    desk.witness.add_to_cancel.lock().take();
    // It also stops an order that has not left yet. The orders tell whether it worked.
    let cancel_all = CancelAll {
        by: CLIENT.into(),
        client: Some(CLIENT.into()),
        venue: None,
        market: None,
    };
    let _ = desk.run(Command::CancelAll(cancel_all)).await;

    let mut orders = Ok(Vec::new());
    let have_ended = async || {
        orders = desk.recent_orders().await;
        let Ok(orders) = &mut orders else {
            return false;
        };
        orders.retain(|order| is_ours(order));
        // Until an order's fill is final, the trial cannot say what it cost.
        orders.iter().all(|order| order.is_gone())
    };
    until(desk.patience, have_ended).await;
    let orders = match orders {
        Ok(orders) => orders,
        Err(why) => {
            return Some(Left(vec![format!(
                "any that is named above, since it {why}"
            )]));
        }
    };

    let mut left = Vec::new();
    for order in &orders {
        report_outcome(order, report);
        if !order.status().is_final() {
            left.push(describe(order));
        }
    }
    match still_listed(desk, &orders, open_before).await {
        Some(listed) => left.extend(listed),
        None => report.skipped("open orders", "the venue's list could not be read"),
    }
    if left.is_empty() {
        report.step(STEP, Ok("none of the trial's orders is live".to_owned()));
        return None;
    }
    report.failed(
        STEP,
        &format!("{} of the trial's orders may be live", left.len()),
    );
    Some(Left(left))
}

/// The engine's word rests on the adapter that is on trial, so the venue's list is read as well.
async fn still_listed(
    desk: &Desk,
    orders: &[Arc<Order>],
    open_before: Option<&[OpenOrder]>,
) -> Option<Vec<String>> {
    if !orders.iter().any(|order| order.status().is_final()) {
        return Some(Vec::new());
    }
    let mut listed = None;
    let are_unlisted = async || {
        if let Ok(open) = desk.witness.adapter.open_orders().await {
            let lines = open
                .iter()
                .filter_map(|own| suspect(own, orders, open_before));
            listed = Some(lines.collect::<Vec<_>>());
        }
        listed.as_ref().is_none_or(Vec::is_empty)
    };
    until_every(BETWEEN_LISTINGS, desk.patience, are_unlisted).await;
    listed
}

/// Why this open order may be one that the engine takes to be gone. One that only looks like a
/// refused order may be somebody else's, so it is named and never cancelled.
fn suspect(
    open: &OpenOrder,
    orders: &[Arc<Order>],
    open_before: Option<&[OpenOrder]>,
) -> Option<String> {
    let id = &open.venue_order_id;
    if let Some(order) = orders.iter().find(|order| venue_id(order) == id) {
        let line = format!(
            "{}, but the venue lists it as open; cancel it there",
            describe(order)
        );
        return order.status().is_final().then_some(line);
    }
    if open_before?.iter().any(|old| old.venue_order_id == *id) {
        return None;
    }
    let is_alike = |order: &&Arc<Order>| {
        matches!(
            order.state.delivery,
            Delivery::Rejected | Delivery::NotPlaced
        ) && order.intent.size == Some(open.remaining)
            && order
                .destination()
                .is_some_and(|own| *own.market == open.market)
    };
    let refused = describe(orders.iter().find(is_alike)?);
    Some(format!(
        "{id} is new at the venue; cancel it there if it is this one: {refused}"
    ))
}

/// Says nothing of an order that surely cost nothing.
fn report_outcome(order: &Order, report: &mut Report) {
    let filled = order.state.filled().unwrap_or_default();
    let id = venue_id(order);
    if filled > Decimal::ZERO {
        let filled = filled.normalize();
        let price = order.state.average_price().or(order.intent.price);
        let price = price.unwrap_or_default().normalize();
        report.failed(
            "fill",
            &format!("{id} BOUGHT {filled} at {price}; the account keeps that position"),
        );
    } else if order.is_presumed() {
        report.failed("presumed", &format!("{}, with no proof", describe(order)));
    } else if order.status().is_final() && !order.is_gone() {
        report.failed(
            "fill",
            &format!("{id} has ended, but the venue has not said whether it traded"),
        );
    }
}

fn describe(order: &Order) -> String {
    let market = order.destination().map_or("", |own| &own.market);
    let size = order.intent.size.unwrap_or_default();
    let price = order.intent.price.unwrap_or_default();
    let sent_at = jiff::Timestamp::from_millisecond(order.id.created_at()).unwrap_or_default();
    format!(
        "{}: buy {size} at {price} in {market}, sent {sent_at}, is {}",
        venue_id(order),
        order.status().name()
    )
}
