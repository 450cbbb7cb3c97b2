//! Orders that XT says it does not have.
//!
//! A lost order is then absent. One that was accepted has ended: whether XT keeps the record of an
//! order that was cancelled unfilled, and for how long it keeps any, is unverified.

use std::collections::HashMap;

use ordermux_core::clock::{monotonic, whole_millis};
use ordermux_core::{End, Finding, Lane, Placed, Progress, Report};

use crate::Xt;
use crate::client_id::is_margin;
use crate::lookup::{Found, MAX_TRADE_READS};

const CLOCK_SLACK_MS: i64 = 2000;
/// How long an accepted order and its trades are given to show up, before silence is believed.
pub const RECORDS_LAG_MS: i64 = 30_000;

/// Whether lists without `bizType` include margin orders is unverified.
fn filter_for(order: &Placed) -> Vec<(&'static str, &str)> {
    let mut filter = vec![("symbol", order.market.as_str())];
    if is_margin(&order.handle.key) {
        filter.push(("bizType", "LEVER"));
    }
    filter
}

fn earliest_creation(order: &Placed) -> i64 {
    order.handle.stamped_at.saturating_sub(CLOCK_SLACK_MS)
}

impl Xt {
    /// After this, the order can no longer be admitted, and would be readable if it had been.
    fn readable_by(&self, order: &Placed) -> i64 {
        let deadline = order.handle.deadline.unwrap_or(i64::MAX);
        deadline.saturating_add(self.settle_delay_ms)
    }

    /// Whether clean reads that do not show the order would change what is known of it.
    fn silence_would_tell(&self, order: &Placed) -> bool {
        let Some(id) = &order.venue_order_id else {
            return !order.ended;
        };
        if order.ended {
            return true;
        }
        // Reads alone could be lagging behind an order that still rests.
        if let Some(cancelled_at) = self.cancelled_at.get(id) {
            return whole_millis(monotonic().since(cancelled_at)) > self.settle_delay_ms;
        }
        order.time_in_force.is_immediate() && order.quiet_ms > RECORDS_LAG_MS
    }

    /// Of the orders denied by reads begun at `asked_at`, returns those that are denied again, and
    /// then have no trace in the open orders and, after those, in the history.
    pub(crate) async fn prove_missing<'a>(
        &self,
        mut denied: Vec<&'a Placed>,
        asked_at: i64,
        lane: Lane,
        found: &mut Found,
    ) -> Vec<&'a Placed> {
        // Those reads may have shown that the venue's clock is further back than we thought.
        let asked_at = asked_at.min(self.clock.now_ms());
        denied.retain(|order| asked_at > self.readable_by(order) && self.silence_would_tell(order));
        let mut denied = self.read_each(&denied, lane, found).await;
        denied.sort_by_key(|&order| (filter_for(order), order.handle.stamped_at));

        let mut missing = Vec::new();
        for same_list in denied.chunk_by(|a, b| filter_for(a) == filter_for(b)) {
            let filter = same_list.first().map(|order| filter_for(order));
            let Ok(open) = self.read_open(&filter.unwrap_or_default(), lane).await else {
                continue;
            };
            found.add(open);
            // Only the moments at which each could have been admitted: a busy history is long.
            for run in same_list.chunk_by(|a, b| earliest_creation(b) <= self.readable_by(a)) {
                if self.search_history(run, lane, found).await {
                    missing.extend(run.iter().filter(|order| !found.has(order)));
                }
            }
        }
        missing
    }

    /// Returns whether the whole of it could be read.
    async fn search_history(&self, run: &[&Placed], lane: Lane, found: &mut Found) -> bool {
        let (Some(first), Some(last)) = (run.first(), run.last()) else {
            return false;
        };
        let from = earliest_creation(first).to_string();
        let to = self.readable_by(last).to_string();
        let mut query = filter_for(first);
        query.extend([("startTime", from.as_str()), ("endTime", to.as_str())]);
        let Ok(records) = self.read_history(&query, lane).await else {
            return false;
        };
        found.add(records);
        true
    }

    /// By client id.
    pub(crate) async fn judge_missing(
        &self,
        missing: &[&Placed],
        lane: Lane,
    ) -> HashMap<String, Finding> {
        let mut findings = HashMap::new();
        let mut trade_reads = 0;
        for order in missing {
            let finding = match &order.venue_order_id {
                None => Finding::Absent,
                Some(_) if trade_reads == MAX_TRADE_READS => continue,
                Some(id) => {
                    trade_reads += 1;
                    match self.read_trades(id, lane).await {
                        Ok(totals) => Finding::Seen(end_by_trades(order, totals)),
                        Err(_) => continue,
                    }
                }
            };
            findings.insert(order.handle.key.clone(), finding);
        }
        findings
    }
}

/// Reports new fills first, then the end, and the final figure once nothing more has come.
fn end_by_trades(order: &Placed, mut totals: Report) -> Report {
    let cancelled = Progress::Ended(End::Cancelled);
    let filled = totals.filled.unwrap_or_default();
    if filled > order.settled {
        return totals;
    }
    if !order.ended {
        return Report::new(totals.venue_order_id, cancelled);
    }
    if filled >= order.filled && order.quiet_ms > RECORDS_LAG_MS {
        totals.progress = cancelled;
    }
    totals
}
