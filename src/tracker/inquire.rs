//! Asking a venue about orders, or to cancel them, and writing down what it says.

use std::collections::HashMap;
use std::sync::Arc;

use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Finding, Lane, Problem};
use ulid::Ulid;

use crate::app::App;
use crate::journal::{Survives, Update};
use crate::link::Link;
use crate::order::{Change, Order};

/// Returns the orders that the venue had word of, as they then stand.
pub async fn look_up(app: &App, link: &Link, orders: &[Arc<Order>], lane: Lane) -> Vec<Arc<Order>> {
    if orders.is_empty() || link.adapter.ready(lane).await.is_err() {
        return Vec::new();
    }
    let findings = link
        .adapter
        .look_up(
            &orders
                .iter()
                .map(|order| order.placed())
                .collect::<Vec<_>>(),
            lane,
        )
        .await;
    let account = app.tracker.account(link.account());
    let (mut updates, mut leads, mut candidates) = (Vec::new(), Vec::new(), Vec::new());
    for (order, finding) in orders.iter().cloned().zip(findings) {
        match finding {
            Finding::Nothing => {}
            Finding::Absent => updates.push((order, Change::Absent)),
            Finding::Candidates(reports) => candidates.push((order, reports)),
            // A lead is only the venue's hint, and may be an equal order's id.
            Finding::Seen(report)
                if order.state.venue_order_id.is_none()
                    && order.state.lead.as_ref() == Some(&report.venue_order_id) =>
            {
                let is_digest = report.venue_order_id == order.intent.handle.key;
                if is_digest
                    || !account
                        .as_ref()
                        .is_some_and(|account| account.watchlist.has_id(&report.venue_order_id))
                {
                    leads.push((order, report));
                }
            }
            Finding::Seen(report) => updates.push((order, Change::Seen(report))),
        }
    }
    if !leads.is_empty() || !candidates.is_empty() {
        let account = link.account().to_owned();
        // If this fails, the next search finds the same again.
        let _ = (app.journal)
            .write(Survives::AnyCrash, move |tx| {
                for (order, report) in leads {
                    if tx
                        .claimed(&account, std::iter::once(report.venue_order_id.as_str()))?
                        .is_empty()
                    {
                        tx.apply(&[(order, Change::Seen(report))])?;
                    }
                }
                tx.adopt(&account, &candidates)
            })
            .await;
    }
    record(app, updates).await
}

/// Most sightings tell nothing new, and those never reach the journal's thread.
pub(super) async fn record(app: &App, updates: Vec<Update>) -> Vec<Arc<Order>> {
    let (news, known): (Vec<_>, Vec<_>) = updates
        .into_iter()
        .partition(|(order, change)| order.changed(change, 0).is_some());
    let mut orders = app.journal.record(news).await;
    // The journal announces only what it changed, and our copies may have been behind.
    app.tracker.hear(&orders);
    orders.extend(known.into_iter().map(|(order, _)| order));
    orders
}

struct Cancelling<'a>(&'a App, Vec<Ulid>);

impl Drop for Cancelling<'_> {
    fn drop(&mut self) {
        let mut cancelling = self.0.tracker.cancelling.lock();
        self.1.iter().for_each(|id| _ = cancelling.remove(id));
    }
}

/// Cancels those of the orders that no other task is cancelling, and reads what became of them.
/// Returns why some could not be asked for.
pub async fn cancel(app: &App, link: &Link, mut orders: Vec<Arc<Order>>) -> HashMap<Ulid, Problem> {
    orders.retain(|order| {
        order.state.venue_order_id.is_some() && app.tracker.cancelling.lock().insert(order.id)
    });
    let _turn = Cancelling(app, orders.iter().map(|order| order.id).collect());
    // A cancel is worth trying on a doubtful clock too.
    let _ = link.adapter.ready(Lane::Cancel).await;
    let (mut failures, mut unsure) = (HashMap::new(), Vec::new());
    for orders in orders.chunks(1000) {
        let answers = link
            .adapter
            .cancel(
                &orders
                    .iter()
                    .map(|order| order.placed())
                    .collect::<Vec<_>>(),
            )
            .await;
        let mut answered = Vec::new();
        for (order, answer) in orders.iter().cloned().zip(answers) {
            match answer {
                CancelAnswer::Confirmed(report) => answered.push((order, Change::Seen(report))),
                // Our copy may be from before the wish was written down.
                CancelAnswer::Unconfirmed => answered.push((order, Change::CancelRequested)),
                CancelAnswer::Failed(problem) => drop(failures.insert(order.id, problem)),
            }
        }
        unsure.extend(
            record(app, answered)
                .await
                .into_iter()
                .filter(|order| !order.is_accounted_for()),
        );
    }
    // Bounded, so that stalled reads hold up no further cancel. Polling finishes what is left.
    let _ = tokio::time::timeout(
        link.adapter.profile().timeout,
        look_up(app, link, &unsure, Lane::Confirm),
    )
    .await;
    failures
}
