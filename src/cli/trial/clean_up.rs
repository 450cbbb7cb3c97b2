//! Cancelling whatever a trial has left, and saying exactly what may still be live.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::{Decimal, Finding, Lane, clock};

use super::answers::describe;
use super::baseline::Baseline;
use super::desk::{CLIENT, Desk, until};
use super::listing::still_listed;
use super::report::{Report, venue_id, warn};
use super::trace::placed;
use crate::cli::say;
use crate::cli::table::plain;
use crate::engine::{ABSENCE_IS_WATCHED, CancelAll, Command};
use crate::order::{Delivery, Order};

const STEP: &str = "clean-up";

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
        warn("\n!!! Run the same command again: it first cancels those that are surely its own.");
        warn("!!! Or cancel them at the venue itself. If you have seen there that none is live,");
        warn(&format!(
            "!!! and the trial still names one, delete {}",
            desk.folder.display()
        ));
    }
}

pub async fn after_an_earlier_run(desk: &Desk, report: &mut Report) -> Option<Left> {
    let baseline = desk.witness.baseline.lock().clone();
    // An order that was found absent can still turn up.
    let has_live_order = desk.earlier.iter().any(|own| !own.status().is_final());
    if baseline.is_none() && !has_live_order {
        return None;
    }
    let baseline = baseline.unwrap_or_default();
    say!("An earlier trial left these orders unchecked, so they are cancelled first:\n");
    for order in &desk.earlier {
        if !baseline.own_orders.contains(&order.id) {
            say!("  {}", plain(&describe(order)));
        }
    }
    say!();
    let left = clean_up(desk, None, report).await;
    say!();
    left
}

/// `read_up_to` is the stamp of the newest order that a lookup has shown.
pub async fn clean_up(desk: &Desk, read_up_to: Option<i64>, report: &mut Report) -> Option<Left> {
    let baseline = desk.witness.baseline.lock().clone().unwrap_or_default();
    let orders = match cancel_and_wait(desk, &baseline).await {
        Ok(orders) => orders,
        Err(why) => {
            report.failed(STEP, &why);
            let line = format!("any that is named above, since it {why}");
            return Some(Left(vec![line]));
        }
    };
    let mut left = Vec::new();
    for order in &orders {
        left.extend(doubt_about(order, read_up_to));
    }
    left.extend(check_the_list(desk, &orders, &baseline, report).await);
    for order in &orders {
        report_fill(desk, order, report).await;
    }
    if left.is_empty() {
        Baseline::remove(&desk.folder);
        report.step(STEP, Ok("none of the trial's orders is live".to_owned()));
        return None;
    }
    report.failed(STEP, "some of the trial's orders may be live");
    Some(Left(left))
}

/// Returns the orders that were placed since the baseline, as they then stand.
async fn cancel_and_wait(desk: &Desk, baseline: &Baseline) -> Result<Vec<Arc<Order>>, String> {
    desk.witness.add_to_cancel.lock().take();
    // It also stops an order that has not left yet. The orders tell whether it worked.
    cancel_all(desk).await;

    let mut orders = Ok(Vec::new());
    let have_ended = async || {
        orders = desk.recent_orders().await;
        let Ok(orders) = &mut orders else {
            return false;
        };
        orders.retain(|order| !baseline.own_orders.contains(&order.id));
        let has_turned_up =
            |order: &Arc<Order>| !order.status().is_final() && !order.state.cancel_requested;
        if orders.iter().any(has_turned_up) {
            cancel_all(desk).await;
        }
        // Until an order's fill is final, the trial cannot say what it cost.
        orders.iter().all(|order| order.is_gone())
    };
    until(desk.patience, have_ended).await;
    orders
}

async fn cancel_all(desk: &Desk) {
    let cancel_all = CancelAll {
        by: CLIENT.into(),
        client: Some(CLIENT.into()),
        venue: None,
        market: None,
    };
    let _ = desk.run(Command::CancelAll(cancel_all)).await;
}

/// Why the order may be live, by what the engine knows.
fn doubt_about(order: &Order, read_up_to: Option<i64>) -> Option<String> {
    if !order.status().is_final() {
        return Some(describe(order));
    }
    if order.is_presumed() {
        return Some(format!("{}, with no proof", describe(order)));
    }
    // The proof of an absence takes reads to be prompt, which is one of the things on trial.
    let stamped_at = order.destination()?.handle.stamped_at;
    let reads_have_caught_up = read_up_to >= Some(stamped_at);
    let age_ms = clock::now_ms() - order.id.created_at();
    let is_recent = age_ms < clock::whole_millis(ABSENCE_IS_WATCHED);
    if order.state.delivery == Delivery::NotPlaced && is_recent && !reads_have_caught_up {
        return Some(format!(
            "{}, unless the venue's reads lag; that is clear {} minutes after it was sent",
            describe(order),
            ABSENCE_IS_WATCHED.as_secs() / 60
        ));
    }
    None
}

/// A line for each order that has ended, unless the venue's list bears that out.
async fn check_the_list(
    desk: &Desk,
    orders: &[Arc<Order>],
    baseline: &Baseline,
    report: &mut Report,
) -> Vec<String> {
    let mut ended = orders.to_vec();
    ended.retain(|order| order.status().is_final());
    if ended.is_empty() {
        return Vec::new();
    }
    // A venue that does not take our signatures has refused the list and the orders alike.
    let is_refused = |order: &Arc<Order>| order.state.delivery == Delivery::Rejected;
    let refuses_everything = baseline.open_orders.is_none() && orders.iter().all(is_refused);
    let patience = if refuses_everything {
        Duration::ZERO
    } else {
        desk.patience
    };
    match still_listed(desk, orders, baseline, patience).await {
        Some(lines) => lines,
        None if refuses_everything => {
            report.skipped("open orders", "the venue's list could not be read");
            Vec::new()
        }
        None => {
            let why = "but the venue's list of open orders could not be read to confirm that";
            let line = |order: &Arc<Order>| format!("{}, {why}", describe(order));
            ended.iter().map(line).collect()
        }
    }
}

/// Says nothing of an order that surely cost nothing.
async fn report_fill(desk: &Desk, order: &Order, report: &mut Report) {
    let known = order.state.filled().unwrap_or_default();
    let filled = known
        .max(filled_after_its_end(desk, order).await)
        .normalize();
    let id = venue_id(order);
    if filled > Decimal::ZERO {
        let price = order.state.average_price().or(order.intent.price);
        let price = price.unwrap_or_default().normalize();
        report.failed(
            "fill",
            &format!("{id} BOUGHT {filled} at {price}; the account keeps that position"),
        );
    } else if order.status().is_final() && !order.is_gone() {
        report.failed(
            "fill",
            &format!("{id} has ended, but the venue has not said whether it traded"),
        );
    }
}

/// An order whose cancel was confirmed and not carried out can trade unseen by the engine.
async fn filled_after_its_end(desk: &Desk, order: &Order) -> Decimal {
    let has_ended_unmatched = order.is_gone() && order.state.matched() == Some(Decimal::ZERO);
    let Some(placed) = placed(order).filter(|_| has_ended_unmatched) else {
        return Decimal::ZERO;
    };
    let findings = desk.witness.adapter.look_up(&[placed], Lane::Confirm).await;
    match findings.first() {
        Some(Finding::Seen(report)) => report.filled.unwrap_or_default(),
        _ => Decimal::ZERO,
    }
}
