//! Finding orders: by id once it is known, and by digest or fingerprint after a lost reply.

use std::collections::{HashMap, HashSet};

use futures_util::{StreamExt, stream};
use ordermux_core::json::Fields;
use ordermux_core::{
    Decimal, End, Finding, Lane, Placed, Problem, Progress, Report, Side, Trade, money,
};
use serde_json::Value;

use crate::client::Clob;
use crate::fingerprint::Fingerprint;
use crate::reads::SIDE_BY_SIDE;
use crate::records::{self, Record};

/// From this many orders on, listing the open ones costs fewer requests than asking for each.
const WORTH_A_LISTING: usize = 8;
const MAX_SEARCHES_A_ROUND: usize = 100;
/// Records carry whole seconds, and our reading of the venue's clock is as coarse.
const CLOCK_SLACK_MS: i64 = 2000;
/// How long after its expiration a lost order's trades are taken to be readable.
const SETTLED_AFTER_EXPIRY_MS: i64 = 120_000;

/// An equal order created later than this after ours was sent is someone else's.
const LATEST_ARRIVAL_MS: i64 = 600_000;
/// An immediate order that has not matched has been known to do so a moment later.
const MISS_IS_FINAL_MS: i64 = 2000;
/// How long the record of an order that must have ended is waited for.
const RECORD_IS_AWAITED_MS: i64 = 30_000;

type Trades = HashMap<String, Vec<Trade>>;

impl Clob {
    pub(crate) async fn find(&self, orders: &[Placed], lane: Lane) -> Vec<Finding> {
        let asked_at = self.clock.now_ms();
        let mut reports = self.read_known(orders, lane).await;
        let missing = self.read_lost(orders, lane, &mut reports).await;
        // A filled order can vanish from the lookups, and only trades tell prices and settlement.
        let mut since: HashMap<&str, i64> = HashMap::new();
        for order in orders {
            let report = self.id_of(order).and_then(|id| reports.get(id));
            let filled = report
                .and_then(|report| report.filled)
                .unwrap_or_default()
                .max(order.filled);
            if filled > order.settled
                || (report.is_none() && !order.fills_are_final)
                || is_over_untold(order, report)
            {
                let earliest = since.entry(&order.native_id).or_insert(i64::MAX);
                *earliest = order.handle.stamped_at.min(*earliest);
            }
        }
        let mut trades: HashMap<&str, Trades> = HashMap::new();
        for (condition, since) in since.into_iter().take(MAX_SEARCHES_A_ROUND) {
            trades.extend(
                self.trades(condition, since, lane)
                    .await
                    .map(|found| (condition, found)),
            );
        }
        let mut pools: HashMap<&str, Option<Vec<Value>>> = HashMap::new();
        let mut findings = Vec::with_capacity(orders.len());
        for order in orders {
            let trades = trades.get(order.native_id.as_str());
            let seen = |id: &str| with_trades(id, reports.get(id).cloned(), trades);
            let unconfirmed_id = order
                .unconfirmed_venue_id
                .as_deref()
                .filter(|id| reports.contains_key(*id));
            let untold = order
                .venue_order_id
                .as_deref()
                .filter(|id| is_over_untold(order, reports.get(*id)));
            findings.push(if let Some((id, trades)) = untold.zip(trades) {
                Finding::Seen(final_report_from_trades(id, order, trades))
            } else if let Some(report) = self
                .id_of(order)
                .and_then(seen)
                .or_else(|| seen(unconfirmed_id?))
            {
                Finding::Seen(report)
            } else if let Some(trades) = trades.filter(|_| order.venue_order_id.is_none()) {
                if self.dialect.routes.ids_are_digests {
                    let expired = order
                        .handle
                        .deadline
                        .is_some_and(|end| asked_at - SETTLED_AFTER_EXPIRY_MS > end);
                    if expired && missing.contains(order.handle.key.as_str()) {
                        Finding::Absent
                    } else {
                        Finding::Nothing
                    }
                } else {
                    if !pools.contains_key(order.market.as_str()) {
                        pools.insert(
                            &order.market,
                            self.pool(&order.market, trades, lane).await.ok(),
                        );
                    }
                    let pool = pools.get(order.market.as_str()).and_then(Option::as_deref);
                    pool.map_or(Finding::Nothing, |pool| {
                        self.candidates(order, pool, trades)
                    })
                }
            } else {
                Finding::Nothing
            });
        }
        findings
    }

    fn id_of<'a>(&self, order: &'a Placed) -> Option<&'a str> {
        let digest = self
            .dialect
            .routes
            .ids_are_digests
            .then_some(order.handle.key.as_str());
        order.venue_order_id.as_deref().or(digest)
    }

    async fn read_known(&self, orders: &[Placed], lane: Lane) -> HashMap<String, Report> {
        let known = || {
            orders
                .iter()
                .filter(|order| !order.fills_are_final)
                .filter_map(|order| order.venue_order_id.as_deref())
        };
        let wanted: HashSet<&str> = known().collect();
        let mut reports = HashMap::new();
        if self.dialect.routes.ids_are_digests
            && wanted.len() >= WORTH_A_LISTING
            && lane != Lane::Confirm
        {
            let each = |row: &Value| {
                let report = records::order(row).map(|record| record.report);
                let report =
                    report.filter(|report| wanted.contains(report.venue_order_id.as_str()));
                reports.extend(report.map(|report| (report.venue_order_id.clone(), report)));
            };
            // A list cut short only leaves more to the single reads.
            let _ = self.open_orders("", lane, each).await;
        }
        let unlisted: Vec<&str> = known().filter(|id| !reports.contains_key(*id)).collect();
        let records = self.records_by_id(&unlisted, lane).await;
        for (order, id) in orders
            .iter()
            .filter_map(|order| Some((order, order.venue_order_id.as_ref()?)))
        {
            if let Some(record) = records.get(id) {
                reports.extend(
                    self.settle_status(order, record, lane)
                        .await
                        .map(|report| (id.clone(), report)),
                );
            }
        }
        reports
    }

    /// Reads the digests and unconfirmed ids of lost orders; returns the ids that the venue says it lacks.
    async fn read_lost<'a>(
        &self,
        orders: &'a [Placed],
        lane: Lane,
        reports: &mut HashMap<String, Report>,
    ) -> HashSet<&'a str> {
        let lost = orders.iter().filter(|order| order.venue_order_id.is_none());
        let ids = lost.flat_map(|order| {
            [self.id_of(order), order.unconfirmed_venue_id.as_deref()]
                .into_iter()
                .flatten()
                .map(move |id| (order, id))
        });
        let read = |(order, id): (&'a Placed, &'a str)| async move {
            (order, id, self.record(id, lane).await)
        };
        let reads: Vec<_> = ids.take(MAX_SEARCHES_A_ROUND).map(read).collect();
        let mut missing = HashSet::new();
        for (order, id, record) in stream::iter(reads)
            .buffer_unordered(SIDE_BY_SIDE)
            .collect::<Vec<_>>()
            .await
        {
            match record {
                Ok(Some(record)) if id == order.handle.key || self.could_be(order, &record) => {
                    reports.extend(
                        self.settle_status(order, &record, lane)
                            .await
                            .map(|report| (id.to_owned(), report)),
                    );
                }
                Ok(None) => missing.extend([id]),
                _ => {}
            }
        }
        missing
    }

    /// Which status a cancelled order shows is unverified on Kuest and Forkast. The list of open
    /// orders can lag too, so missing from it means ended only where we expect an end.
    async fn settle_status(&self, order: &Placed, record: &Value, lane: Lane) -> Option<Report> {
        let Record {
            mut report,
            unclear,
        } = records::order(record)?;
        let is_unmatched = record
            .text(&["status"])
            .to_ascii_lowercase()
            .ends_with("unmatched");
        let has_missed =
            is_unmatched && order.time_in_force.is_immediate() && order.quiet_ms > MISS_IS_FINAL_MS;
        let may_have_ended = order.cancel_requested
            || has_missed
            || order
                .handle
                .deadline
                .is_some_and(|end| end < self.clock.now_ms());
        if unclear {
            let (mut listed, id) = (false, report.venue_order_id.clone());
            let each = |row: &Value| listed |= records::id(row, &["id"]).as_ref() == Some(&id);
            if self
                .open_orders(&format!("id={id}"), lane, each)
                .await
                .is_ok()
            {
                // It may have filled since the record was read, so its figure is read once more.
                let again = if listed || !may_have_ended {
                    None
                } else {
                    self.record(&id, lane).await.ok().flatten()
                };
                match again.as_ref().and_then(records::order) {
                    Some(Record {
                        report: last,
                        unclear: false,
                    }) => report = last,
                    Some(last) => {
                        report = Report {
                            progress: Progress::Ended(End::Cancelled),
                            ..last.report
                        }
                    }
                    None if listed => report.progress = Progress::Resting,
                    None => {}
                }
            }
        }
        Some(report)
    }

    /// Every order that a lost one could be: those open, and those that have traded.
    async fn pool(&self, token: &str, trades: &Trades, lane: Lane) -> Result<Vec<Value>, Problem> {
        let mut pool = HashMap::new();
        let each = |row: &Value| pool.extend(records::id(row, &["id"]).map(|id| (id, row.clone())));
        self.open_orders(&format!("asset_id={token}"), lane, each)
            .await?;
        let traded: Vec<&str> = trades
            .keys()
            .filter(|id| !pool.contains_key(*id))
            .map(String::as_str)
            .collect();
        let closed = self.records_by_id(&traded, lane).await;
        Ok(pool.into_values().chain(closed.into_values()).collect())
    }

    fn candidates(&self, order: &Placed, pool: &[Value], trades: &Trades) -> Finding {
        let alike = pool
            .iter()
            .filter(|record| self.could_be(order, record))
            .filter_map(records::order);
        let mut reports: Vec<Report> = alike
            .filter_map(|Record { report, .. }| {
                with_trades(&report.venue_order_id.clone(), Some(report), Some(trades))
            })
            .collect();
        reports.sort_by(|a, b| a.venue_order_id.cmp(&b.venue_order_id));
        if reports.is_empty() {
            Finding::Nothing
        } else {
            Finding::Candidates(reports)
        }
    }

    fn could_be(&self, order: &Placed, record: &Value) -> bool {
        let alike = match Fingerprint::parse(&order.handle.key) {
            Some(print) => print.matches(record),
            None => {
                let near = |ours: Option<Decimal>, name, places| {
                    ours.zip(record.amount(&[name]))
                        .is_none_or(|(a, b)| a.saturating_sub(b).abs() < money::unit(places))
                };
                record.text(&["asset_id"]) == order.market
                    && record.text(&["side"]).eq_ignore_ascii_case("buy")
                        == (order.side == Side::Buy)
                    && near(order.price, "price", 4)
                    && near(order.size, "original_size", 2)
            }
        };
        alike
            && records::is_made_by(record, &self.account.maker_text)
            && records::created_at_ms(record).is_some_and(|at| {
                (-CLOCK_SLACK_MS..=LATEST_ARRIVAL_MS)
                    .contains(&at.saturating_sub(order.handle.stamped_at))
            })
    }
}

/// Whether the order must have ended, though no record of it says so or gives its last figure.
fn is_over_untold(order: &Placed, report: Option<&Report>) -> bool {
    let progress = report.map_or(Progress::Taken, |report| report.progress);
    let is_over =
        order.ended || (order.time_in_force.is_immediate() && progress == Progress::Taken);
    order.venue_order_id.is_some()
        && !order.fills_are_final
        && is_over
        && progress <= Progress::Resting
        && order.quiet_ms > RECORD_IS_AWAITED_MS
}

fn final_report_from_trades(id: &str, order: &Placed, trades: &Trades) -> Report {
    let mut trades = trades.get(id).cloned().unwrap_or_default();
    // A list that changes between its pages can repeat a row.
    trades.sort_by(|a, b| a.id.cmp(&b.id));
    trades.dedup_by(|a, b| a.id == b.id);
    let sum = |figure: fn(&Trade) -> Decimal| {
        trades
            .iter()
            .map(figure)
            .fold(Decimal::ZERO, Decimal::saturating_add)
    };
    let spent = sum(|trade| trade.size.saturating_mul(trade.price));
    let end = if order
        .notional
        .is_some_and(|budget| budget.saturating_sub(spent) <= money::unit(2))
    {
        End::Filled
    } else {
        End::Cancelled
    };
    Report {
        filled: Some(sum(|trade| trade.size)),
        trades,
        ..Report::new(id, Progress::Ended(end))
    }
}

fn with_trades(id: &str, report: Option<Report>, trades: Option<&Trades>) -> Option<Report> {
    match trades.and_then(|trades| trades.get(id)) {
        Some(trades) => Some(Report {
            trades: trades.clone(),
            ..report.unwrap_or_else(|| Report::new(id, Progress::Taken))
        }),
        None => report,
    }
}
