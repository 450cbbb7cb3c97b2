//! What placing and replacing share: running to the end, counting, and results when the engine
//! gave none.

use std::collections::BTreeMap;

use ordermux_core::{Code, Problem};
use tracing::Instrument;

use super::parse::Item;
use super::problem::Failure;
use super::view::{OrderView, Outcome};
use crate::order::{ClientOrderId, NewOrder};
use crate::runtime::Runtime;

/// Runs a batch in a task of its own, so that it is counted even if the caller hangs up.
pub async fn run_to_the_end<T: Send + 'static>(
    work: impl Future<Output = Result<T, Failure>> + Send + 'static,
) -> Result<T, Failure> {
    let task = tokio::spawn(work.in_current_span());
    task.await.map_err(|_| Failure::internal())?
}

/// The item as the engine takes it.
pub fn for_engine(item: &Item) -> Result<NewOrder, Problem> {
    match item {
        Ok(order) => Ok(order.clone()),
        Err(unreadable) => Err(unreadable.problem.clone()),
    }
}

pub fn client_order_id(item: &Item) -> Option<&ClientOrderId> {
    match item {
        Ok(order) => order.client_order_id.as_ref(),
        Err(unreadable) => unreadable.client_order_id.as_ref(),
    }
}

/// For an item that this request surely did not send. An earlier request may have.
pub fn not_run(item: &Item, why: &str) -> OrderView {
    match item {
        Ok(order) => OrderView {
            error: Some(Problem::new(Code::JournalUnavailable, why)),
            ..OrderView::of_request(order)
        },
        Err(unreadable) => OrderView::of_problem(unreadable.problem.clone(), client_order_id(item)),
    }
}

/// For an order that the engine may have been handed.
pub fn may_be_live(order: &NewOrder, why: &str, advice: &str) -> OrderView {
    let message = format!("{why}. The order may be live: {advice}");
    OrderView {
        outcome: Outcome::Unknown,
        error: Some(Problem::new(Code::NoAnswer, message)),
        ..OrderView::of_request(order)
    }
}

/// Counts the outcomes for the metrics and the console, leaving out replays.
pub fn count<'a>(runtime: &Runtime, results: impl Iterator<Item = &'a OrderView>) {
    let config = runtime.config();
    let mut counts: BTreeMap<(&str, Outcome), u64> = BTreeMap::new();
    for result in results.filter(|result| !result.replayed).flat_map(counted) {
        // Only a configured name, so that a caller's own text cannot become a label.
        let venue = result.venue.as_deref();
        let venue = venue.filter(|name| config.venues.contains_key(*name));
        let key = (venue.unwrap_or_default(), result.outcome);
        *counts.entry(key).or_default() += 1;
    }
    for ((venue, outcome), orders) in counts {
        runtime.telemetry().count(venue, outcome as usize, orders);
    }
}

/// An order by instrument counts as its legs, if any were sent.
fn counted(result: &OrderView) -> &[OrderView] {
    match result.legs.as_deref() {
        Some(legs) if !legs.is_empty() => legs,
        _ => std::slice::from_ref(result),
    }
}
