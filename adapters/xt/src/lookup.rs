//! Finding orders: in bulk by the venue's id, and by our client id after a lost reply.

use std::collections::HashMap;

use futures_util::{StreamExt, stream};
use ordermux_core::json::Fields;
use ordermux_core::{Decimal, End, Finding, Lane, Placed, Problem, Progress, Report};
use serde_json::Value;

use crate::Xt;
use crate::client::Request;

const NO_SUCH_ORDER: &str = "ORDER_005";
const IDS_PER_BULK_READ: usize = 100;
const MAX_SINGLE_READS: usize = 40;
const MAX_READS_A_ROUND: usize = 400;
const MAX_HISTORY_PAGES: usize = 400;
const CLOCK_SLACK_MS: i64 = 2000;

/// By client id, which every order of ours has.
type Found = HashMap<String, Report>;

impl Xt {
    pub(crate) async fn find(&self, orders: &[Placed], lane: Lane) -> Vec<Finding> {
        let mut by_id = HashMap::new();
        let ids: Vec<&str> = orders
            .iter()
            .filter_map(|order| order.venue_order_id.as_deref())
            .collect();
        for ids in ids.chunks(IDS_PER_BULK_READ) {
            let query = [("orderIds", &*ids.join(","))];
            match self
                .request(
                    lane,
                    &self.costs.orders,
                    Request::get("/batch-order", &query),
                )
                .await
            {
                Ok(rows) => by_id
                    .extend(reports(&rows).map(|report| (report.venue_order_id.clone(), report))),
                // One id that it does not know may fail the whole read.
                Err(problem) if problem.venue_code.as_deref() == Some(NO_SUCH_ORDER) => {}
                Err(_) => break,
            }
        }
        let is_found = |order: &Placed| {
            order
                .venue_order_id
                .as_ref()
                .is_some_and(|id| by_id.contains_key(id))
        };
        let (mut found, asked_at) = (Found::new(), self.clock.now_ms());
        let mut wanted: Vec<&Placed> = orders.iter().filter(|order| !is_found(order)).collect();
        if wanted.len() > MAX_SINGLE_READS && self.open_orders(lane, &mut found).await.is_ok() {
            wanted.retain(|order| !found.contains_key(&order.handle.key));
        }
        // Those still in doubt first. Neighbours in time share their pages of history.
        wanted.sort_by_key(|order| order.ended);
        wanted.truncate(MAX_READS_A_ROUND);
        wanted.sort_by_key(|order| (order.ended, order.handle.stamped_at));
        let settled_by = |order: &Placed| {
            order
                .handle
                .deadline
                .map(|deadline| deadline + self.settle_delay_ms)
        };
        let mut absent = Vec::new();
        for wanted in wanted.chunks(MAX_SINGLE_READS) {
            let mut denied = self.read_each(wanted.to_vec(), lane, &mut found).await;
            denied.retain(|order| {
                order.venue_order_id.is_none()
                    && !order.ended
                    && settled_by(order).is_some_and(|at| asked_at > at)
            });
            absent.extend(self.prove_absent(denied, lane, &mut found).await);
        }
        let finding = |order: &Placed| {
            let report = order
                .venue_order_id
                .as_ref()
                .and_then(|id| by_id.get(id))
                .or(found.get(&order.handle.key));
            match report {
                Some(report) => Finding::Seen(report.clone()),
                None if absent
                    .iter()
                    .any(|other| other.handle.key == order.handle.key) =>
                {
                    Finding::Absent
                }
                None => Finding::Nothing,
            }
        };
        orders.iter().map(finding).collect()
    }

    /// Returns the orders that the venue says it does not have.
    async fn read_each<'a>(
        &self,
        orders: Vec<&'a Placed>,
        lane: Lane,
        found: &mut Found,
    ) -> Vec<&'a Placed> {
        let read = |order: &'a Placed| async move {
            let query = [("clientOrderId", order.handle.key.as_str())];
            (
                order,
                self.request(lane, &self.costs.order, Request::get("/order", &query))
                    .await,
            )
        };
        let reads: Vec<_> = orders.into_iter().map(read).collect();
        let mut denied = Vec::new();
        for (order, answer) in stream::iter(reads)
            .buffer_unordered(8)
            .collect::<Vec<_>>()
            .await
        {
            match answer {
                Ok(record) => keep(found, report(&record).into_iter()),
                Err(problem) if problem.venue_code.as_deref() == Some(NO_SUCH_ORDER) => {
                    denied.push(order)
                }
                Err(_) => {}
            }
        }
        denied
    }

    /// A second denial, and then no trace in the open orders and, after those, in the history.
    async fn prove_absent<'a>(
        &self,
        denied: Vec<&'a Placed>,
        lane: Lane,
        found: &mut Found,
    ) -> Vec<&'a Placed> {
        let (mut denied, mut absent) = (self.read_each(denied, lane, found).await, Vec::new());
        if denied.is_empty() || self.open_orders(lane, found).await.is_err() {
            return absent;
        }
        // Only the moments at which each could have been admitted: a busy account's history is long.
        let from = |order: &Placed| order.handle.stamped_at - CLOCK_SLACK_MS;
        let to = |order: &Placed| order.handle.deadline.unwrap_or_default() + self.settle_delay_ms;
        denied.sort_by_key(|order| (&order.market, order.handle.stamped_at));
        for run in denied.chunk_by(|a, b| a.market == b.market && from(b) <= to(a)) {
            if let Some((first, last)) = run.first().zip(run.last())
                && self
                    .history(&first.market, from(first), to(last), lane, found)
                    .await
                    .is_ok()
            {
                absent.extend(run);
            }
        }
        absent
    }

    async fn open_orders(&self, lane: Lane, found: &mut Found) -> Result<(), Problem> {
        let rows = self
            .request(
                lane,
                &self.costs.open_orders,
                Request::get("/open-order", &[]),
            )
            .await?;
        keep(found, reports(&rows));
        rows.as_array()
            .map(drop)
            .ok_or_else(|| Problem::unreadable("open orders"))
    }

    async fn history(
        &self,
        symbol: &str,
        from: i64,
        to: i64,
        lane: Lane,
        found: &mut Found,
    ) -> Result<(), Problem> {
        let (from, to, mut oldest) = (from.to_string(), to.to_string(), String::new());
        let unreadable = || Problem::unreadable("order history");
        for _ in 0..MAX_HISTORY_PAGES {
            let mut query = vec![
                ("symbol", symbol),
                ("startTime", &from),
                ("endTime", &to),
                ("limit", "100"),
            ];
            if !oldest.is_empty() {
                query.extend([("direction", "NEXT"), ("fromId", &oldest)]);
            }
            let page = self
                .request(
                    lane,
                    &self.costs.history,
                    Request::get("/history-order", &query),
                )
                .await?;
            let rows = page.list(&["items"]).ok_or_else(unreadable)?;
            keep(found, rows.iter().filter_map(report));
            if page.flag(&["hasNext"]) == Some(false) {
                return Ok(());
            }
            let ids = rows
                .iter()
                .filter_map(|row| row.text(&["orderId"]).parse::<u128>().ok());
            oldest = ids.min().ok_or_else(unreadable)?.to_string();
        }
        Err(unreadable())
    }
}

fn keep(found: &mut Found, reports: impl Iterator<Item = Report>) {
    found.extend(reports.filter_map(|report| Some((report.handle.clone()?, report))));
}

fn reports(rows: &Value) -> impl Iterator<Item = Report> {
    rows.as_array().into_iter().flatten().filter_map(report)
}

pub fn progress(state: &str) -> Progress {
    match state {
        "NEW" | "PARTIALLY_FILLED" => Progress::Resting,
        "FILLED" => Progress::Ended(End::Filled),
        "CANCELED" => Progress::Ended(End::Cancelled),
        "EXPIRED" => Progress::Ended(End::Expired),
        "REJECTED" => Progress::Ended(End::Rejected),
        _ => Progress::Taken,
    }
}

fn report(record: &Value) -> Option<Report> {
    let payer = record
        .list(&["deductServices"])
        .and_then(<[Value]>::first)
        .unwrap_or(record);
    let progress = progress(record.text(&["state"]));
    // `executedQty` is in the quote currency on a market buy, so it can vouch only for a zero.
    let untouched = record.amount(&["executedQty"]).filter(Decimal::is_zero);
    Some(Report {
        handle: record.id(&["clientOrderId"]).map(str::to_owned),
        filled: record.amount(&["tradeBase"]).or(untouched),
        quote: record.amount(&["tradeQuote"]),
        fee: payer.decimal(&["fee"]),
        fee_asset: payer.id(&["feeCurrency"]).map(str::to_ascii_uppercase),
        ..Report::new(record.id(&["orderId"])?, progress)
    })
}
