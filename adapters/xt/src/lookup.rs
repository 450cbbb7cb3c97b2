//! Finding orders: in bulk by the venue's id, and by our client id after a lost reply.

use std::collections::HashMap;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use ordermux_core::{Decimal, Finding, Lane, Placed, Progress, Report};

use crate::Xt;
use crate::missing::RECORDS_LAG_MS;
use crate::records::Record;
use crate::refusal::{NO_SUCH_ORDER, has_code};

const IDS_PER_BULK_READ: usize = 100;
const MAX_SINGLE_READS: usize = 40;
const SINGLE_READS_AT_ONCE: usize = 8;
const MAX_READS_A_ROUND: usize = 400;
/// Each is a request for one order, and the budget has this many a second.
pub const MAX_TRADE_READS: usize = 10;

/// By client id, which every order of ours has.
#[derive(Default)]
pub struct Found(HashMap<String, Record>);

impl Found {
    pub fn has(&self, order: &Placed) -> bool {
        self.0.contains_key(&order.handle.key)
    }

    pub fn add(&mut self, records: impl IntoIterator<Item = Record>) {
        for record in records {
            if let Some(client_id) = record.report.handle.clone() {
                self.0.insert(client_id, record);
            }
        }
    }
}

impl Xt {
    pub(crate) async fn find(&self, orders: &[Placed], lane: Lane) -> Vec<Finding> {
        let mut found = self.find_in_bulk(orders, lane).await;
        let mut wanted: Vec<_> = orders.iter().filter(|order| !found.has(order)).collect();
        if wanted.len() > MAX_SINGLE_READS {
            found.add(self.read_open(&[], lane).await.unwrap_or_default());
            wanted.retain(|order| !found.has(order));
        }
        // Those still in doubt first. Neighbours in time share their pages of history.
        wanted.sort_by_key(|order| order.ended);
        wanted.truncate(MAX_READS_A_ROUND);
        wanted.sort_by_key(|order| (order.ended, order.handle.stamped_at));

        let mut missing = Vec::new();
        for wanted in wanted.chunks(MAX_SINGLE_READS) {
            let asked_at = self.clock.now_ms();
            let denied = self.read_each(wanted, lane, &mut found).await;
            missing.extend(self.prove_missing(denied, asked_at, lane, &mut found).await);
        }
        let mut judged = self.judge_missing(&missing, lane).await;
        self.complete_fees(orders, lane, &mut found).await;

        let finding = |order: &Placed| match found.0.remove(&order.handle.key) {
            Some(record) => Finding::Seen(record.report),
            None => judged.remove(&order.handle.key).unwrap_or_default(),
        };
        orders.iter().map(finding).collect()
    }

    async fn find_in_bulk(&self, orders: &[Placed], lane: Lane) -> Found {
        let ids = orders
            .iter()
            .filter_map(|own| own.venue_order_id.as_deref());
        let ids: Vec<_> = ids.collect();
        let mut by_id = HashMap::new();
        for ids in ids.chunks(IDS_PER_BULK_READ) {
            let records = match self.read_by_ids(ids, lane).await {
                Ok(records) => records,
                // One id that it does not know may fail the whole read.
                Err(problem) if has_code(&problem, NO_SUCH_ORDER) => continue,
                Err(_) => break,
            };
            for record in records {
                by_id.insert(record.report.venue_order_id.clone(), record);
            }
        }
        let mut found = Found::default();
        for order in orders {
            if let Some(id) = &order.venue_order_id
                && let Some(record) = by_id.remove(id)
            {
                found.0.insert(order.handle.key.clone(), record);
            }
        }
        found
    }

    /// Returns the orders that the venue says it does not have.
    pub(crate) async fn read_each<'a>(
        &self,
        orders: &[&'a Placed],
        lane: Lane,
        found: &mut Found,
    ) -> Vec<&'a Placed> {
        let mut reads = Vec::new();
        for &order in orders {
            let client_id = &order.handle.key;
            reads.push(async move { (order, self.read_by_client_id(client_id, lane).await) });
        }
        let mut reads = stream::iter(reads).buffer_unordered(SINGLE_READS_AT_ONCE);
        let mut denied = Vec::new();
        while let Some((order, answer)) = reads.next().await {
            match answer {
                Ok(Some(record)) => found.add([record]),
                Ok(None) => denied.push(order),
                Err(_) => {}
            }
        }
        denied
    }

    /// Takes an ended order's figures from its trades, where its record may have left some out.
    async fn complete_fees(&self, orders: &[Placed], lane: Lane, found: &mut Found) {
        let mut reads = Vec::new();
        let mut records: HashMap<_, _> = found.0.iter_mut().collect();
        for order in orders {
            let Some(record) = records.remove(&order.handle.key) else {
                continue;
            };
            let report = &mut record.report;
            let has_ended = matches!(report.progress, Progress::Ended(_));
            let has_fills = report.filled > Some(Decimal::ZERO);
            let is_complete = record.lists_all_fees && report.quote.is_some();
            if is_complete || !has_ended || !has_fills {
                continue;
            }
            let has_budget = reads.len() < MAX_TRADE_READS;
            reads.push(async move {
                let is_read = has_budget && self.add_from_trades(report, lane).await;
                // An order is looked up until its cost is known, so that waits for the fees.
                let is_overdue = order.ended && order.quiet_ms > RECORDS_LAG_MS;
                if !is_read && report.fees.is_empty() && !is_overdue {
                    report.quote = None;
                }
            });
        }
        join_all(reads).await;
    }

    /// Returns whether the trades were read, and add up to the report's total.
    async fn add_from_trades(&self, report: &mut Report, lane: Lane) -> bool {
        let Ok(totals) = self.read_trades(&report.venue_order_id, lane).await else {
            return false;
        };
        if totals.filled != report.filled {
            return false;
        }
        report.quote = report.quote.or(totals.quote);
        if totals.fees.len() > report.fees.len() {
            report.fees = totals.fees;
        }
        true
    }
}
