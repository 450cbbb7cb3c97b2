//! Following orders whose ids are known.

use std::collections::HashSet;

use ordermux_core::clock::{Monotonic, monotonic};
use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Finding, Lane, Placed, Progress, Venue};
use serde_json::Value;

use super::ending::{Case, MISSES_ARE_PATIENT, YOUNG_MS};
use super::evidence::{Evidence, RECORDS_ARE_AWAITED_MS, TradeLists};
use crate::client::Clob;
use crate::reads::{Read, Reads};

/// From this many orders on, listing the open ones costs fewer requests than asking for each.
const WORTH_A_LISTING: usize = 8;
const MAX_OWN_CANCELS_A_ROUND: usize = 100;

fn id_of(order: &Placed) -> &str {
    order.venue_order_id.as_deref().unwrap_or_default()
}

impl Clob {
    pub(super) async fn find_by_id(&self, orders: &[&Placed], lane: Lane) -> Vec<Finding> {
        let began = monotonic();
        let (mut reads, early_trades) = tokio::join!(
            self.read_records(orders, lane),
            self.read_trades_early(orders, lane)
        );
        let unlisted = self.check_doubts(orders, &mut reads, lane).await;
        let mut with_trades = orders.to_vec();
        with_trades.retain(|order| {
            self.is_owed_a_fee(order) || needs_trades(&self.evidence(order, &reads))
        });
        with_trades.retain(|order| early_trades.of(order).is_none());
        let trades = self
            .read_trades_of(&with_trades, lane)
            .await
            .or(early_trades);

        let mut findings = Vec::with_capacity(orders.len());
        let mut to_cancel = Vec::new();
        // Reads may be stale just after an outage.
        let is_steady = began.since(self.memory.lock().unhealthy_at) >= MISSES_ARE_PATIENT;
        for (position, order) in orders.iter().enumerate() {
            let evidence = self.evidence(order, &reads).with_trades(&trades);
            if self.may_be_hidden(order) {
                findings.push(stated_finding(&evidence));
                continue;
            }
            let case = self.remember(&evidence, unlisted.contains(evidence.id), began);
            if case.has_ended() && !is_told_final(&evidence) {
                let report = evidence.final_report().or_else(|| evidence.report());
                findings.push(report.map_or(Finding::Nothing, Finding::Seen));
                continue;
            }
            if is_steady && case.needs_own_cancel() && to_cancel.len() < MAX_OWN_CANCELS_A_ROUND {
                to_cancel.push((position, evidence.id));
            }
            findings.push(interim_finding(&evidence));
        }
        self.cancel_vanished(&to_cancel, &mut findings, lane).await;
        findings
    }

    fn is_owed_a_fee(&self, order: &Placed) -> bool {
        self.memory.lock().owed_fees.get(id_of(order)).is_some()
    }

    fn evidence<'a>(&self, order: &'a Placed, reads: &Reads) -> Evidence<'a> {
        let id = id_of(order);
        Evidence::new(order, id, reads.get(id), self.dialect.words)
    }

    /// Orders that have ended can fill no more, so their trades need not be read after their
    /// records. That saves a round trip for which replacements would wait.
    async fn read_trades_early(&self, orders: &[&Placed], lane: Lane) -> TradeLists {
        let unsettled = orders.iter().filter(|order| order.filled > order.settled);
        let conditions: HashSet<&str> = unsettled.map(|order| order.native_id.as_str()).collect();
        let mut wanted = orders.to_vec();
        wanted.retain(|order| conditions.contains(order.native_id.as_str()));
        let is_one_list_each = self.dialect.routes.full;
        if lane != Lane::Confirm || !is_one_list_each || !wanted.iter().all(|order| order.ended) {
            wanted.clear();
        }
        self.read_trades_of(&wanted, lane).await
    }

    async fn read_records(&self, orders: &[&Placed], lane: Lane) -> Reads {
        let unfinished = orders.iter().filter(|order| !order.fills_are_final);
        let mut ids: Vec<&str> = unfinished.map(|order| id_of(order)).collect();
        let mut reads = Reads::new();
        let has_no_bulk_read = self.dialect.routes.ids_are_digests;
        if has_no_bulk_read && ids.len() >= WORTH_A_LISTING && lane != Lane::Confirm {
            // A list cut short only leaves more to the single reads.
            self.list_into("", &ids, &mut reads, lane).await;
        }
        ids.retain(|id| !reads.contains_key(*id));
        reads.extend(self.read_orders(&ids, lane).await);
        reads
    }

    /// Adds the rows of those `ids` that are open. Returns whether the list was whole.
    async fn list_into(&self, filter: &str, ids: &[&str], reads: &mut Reads, lane: Lane) -> bool {
        let wanted: HashSet<&str> = ids.iter().copied().collect();
        let each = |id: String, row: &Value| {
            if wanted.contains(id.as_str()) {
                reads.insert(id, Read::Listed(row.clone()));
            }
        };
        self.read_open_orders(filter, lane, each).await.is_ok()
    }

    /// Looks for the orders in doubt among the open ones, and returns those that a whole list lacks.
    async fn check_doubts<'a>(
        &self,
        orders: &[&'a Placed],
        reads: &mut Reads,
        lane: Lane,
    ) -> HashSet<&'a str> {
        let mut ids = Vec::new();
        for order in orders {
            if needs_listing(&self.evidence(order, reads)) {
                ids.push(id_of(order));
            }
        }
        let mut checked = HashSet::new();
        if ids.len() < WORTH_A_LISTING {
            for id in ids {
                if self
                    .list_into(&format!("id={id}"), &[id], reads, lane)
                    .await
                {
                    checked.insert(id);
                }
            }
        } else if self.list_into("", &ids, reads, lane).await {
            checked.extend(ids);
        }
        checked.retain(|id| !matches!(reads.get(*id), Some(Read::Listed(_))));
        checked
    }

    /// Adds this round to what is remembered of the order.
    fn remember<'a>(
        &self,
        evidence: &'a Evidence,
        is_unlisted: bool,
        began: Monotonic,
    ) -> Case<'a> {
        let id = evidence.id;
        let age_ms = self
            .clock
            .now_ms()
            .saturating_sub(evidence.order.handle.stamped_at);
        let mut memory = self.memory.lock();
        let mut miss = None;
        if evidence.progress().is_some() {
            memory.misses.remove(id);
        } else if is_unlisted {
            miss = Some(memory.note_miss(id));
        }
        let is_working = evidence
            .progress()
            .is_some_and(|seen| seen <= Progress::Resting);
        if is_working && age_ms < YOUNG_MS {
            memory.shown.insert(id, ());
        }
        let was_shown = !evidence.trades.is_empty() || memory.shown.get(id).is_some();
        Case {
            evidence,
            began,
            miss,
            age_ms,
            was_readable: evidence.order.is_inherited || was_shown,
            streaming_for: memory.streaming_since.map(|since| began.since(since)),
        }
    }

    /// On the lookup's own lane, so that no caller's cancel waits for these.
    async fn cancel_vanished(
        &self,
        orders: &[(usize, &str)],
        findings: &mut [Finding],
        lane: Lane,
    ) {
        let ids: Vec<&str> = orders.iter().map(|(_, id)| *id).collect();
        for id in &ids {
            tracing::warn!(
                venue_order_id = id,
                "cancelling an order that the venue no longer lists"
            );
            if let Some(miss) = self.memory.lock().misses.get(id) {
                miss.cancelled_at = monotonic();
            }
        }
        let answers = self.cancel_ids(&ids, lane).await;
        for ((position, _), answer) in orders.iter().zip(answers) {
            if let CancelAnswer::Confirmed(report) = answer
                && report.progress > Progress::Resting
                && let Some(finding) = findings.get_mut(*position)
            {
                *finding = Finding::Seen(report);
            }
        }
    }
}

fn is_told_final(evidence: &Evidence) -> bool {
    let has_figure = evidence
        .record
        .as_ref()
        .is_some_and(|record| record.filled.is_some());
    let has_ended = evidence.progress() > Some(Progress::Resting);
    evidence.order.fills_are_final || (has_ended && has_figure)
}

fn needs_listing(evidence: &Evidence) -> bool {
    let is_gone = evidence.order.ended && evidence.is_missing;
    let is_unsure = evidence.is_in_doubt() || evidence.is_matched_in_part();
    is_unsure && !is_gone && !evidence.is_listed
}

/// Only trades tell prices and settlement, and the fill of an order whose record is gone or stale.
fn needs_trades(evidence: &Evidence) -> bool {
    let order = evidence.order;
    if evidence.filled() > order.settled {
        return true;
    }
    if is_told_final(evidence) {
        return false;
    }
    let is_overdue = order.ended && order.quiet_ms > RECORDS_ARE_AWAITED_MS;
    evidence.record.is_none() || evidence.is_in_doubt() || is_overdue
}

/// For an order of other credentials. To these a live order can look like one that has ended, so
/// only an end or a fill that the venue states counts.
fn stated_finding(evidence: &Evidence) -> Finding {
    let order = evidence.order;
    let has_ended = evidence.progress() > Some(Progress::Resting);
    let has_unsettled_trade = !evidence.trades.is_empty() && evidence.filled() > order.settled;
    if has_ended || has_unsettled_trade || evidence.filled() > order.filled {
        return evidence.report().map_or(Finding::Nothing, Finding::Seen);
    }
    if evidence.is_missing || evidence.record.is_some() {
        return Finding::Hidden;
    }
    Finding::Nothing
}

/// While an order is in doubt, a read with no news is no sighting. A sighting would leave the
/// order to the stream, which has nothing more to say of one that has ended.
fn interim_finding(evidence: &Evidence) -> Finding {
    if evidence.is_in_doubt() && evidence.filled() <= evidence.order.settled {
        return Finding::Nothing;
    }
    evidence.report().map_or(Finding::Nothing, Finding::Seen)
}
