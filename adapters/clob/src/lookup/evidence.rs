//! What one round of reads shows of one order, judged against the order as we sent it.

use std::collections::HashMap;
use std::sync::Arc;

use ordermux_core::outcome::Settlement;
use ordermux_core::{Decimal, End, Lane, Placed, Progress, Report, TimeInForce, Trade};

use crate::client::Clob;
use crate::fees::Fees;
use crate::payer::Payer;
use crate::reads::Read;
use crate::records::{self, Reading, Record};
use crate::trades::{self, Fill, TradeList};
use crate::words::{Status, Words};

/// Further markets wait for the next round.
pub const MAX_MARKETS_A_ROUND: usize = 100;
/// Records carry whole seconds, and our reading of the venue's clock is as coarse.
pub const CLOCK_SLACK_MS: i64 = 2000;
/// How long a record or a trade that must exist is waited for.
pub const RECORDS_ARE_AWAITED_MS: i64 = 30_000;
/// How long after its expiration a lost order's trades are taken to be readable.
pub const SETTLED_AFTER_EXPIRY_MS: i64 = 120_000;

/// The trade lists that could be read, by condition. Without filters one list serves all.
pub struct TradeLists {
    lists: HashMap<Option<String>, TradeList>,
    fees: Arc<Fees>,
}

impl TradeLists {
    pub fn of(&self, order: &Placed) -> Option<&TradeList> {
        let own = self.lists.get(&Some(order.native_id.clone()));
        own.or_else(|| self.lists.get(&None))
    }

    pub fn or(self, mut older: Self) -> Self {
        older.lists.extend(self.lists);
        older
    }

    /// The trades under this id, each with its fee if the rates are at hand.
    fn trades(&self, order: &Placed, id: &str) -> Vec<Trade> {
        let payer = Payer::of(order);
        let fills = self
            .of(order)
            .into_iter()
            .flat_map(|list| list.of_order(id));
        let priced = |fill: &Fill| Trade {
            fees: self.fees.of(fill, &payer),
            ..fill.trade.clone()
        };
        fills.map(priced).collect()
    }

    /// Whether a trade that may be the order's has settled, and its rates are not at hand.
    fn lacks_a_last_fee(&self, order: &Placed) -> bool {
        let Some(list) = self.of(order) else {
            return false;
        };
        let has_settled = |fill: &&Fill| fill.trade.settlement == Settlement::Confirmed;
        let settled = match &order.venue_order_id {
            Some(id) => list.of_order(id).find(has_settled),
            None => list.fills().find(has_settled),
        };
        settled.is_some_and(|fill| self.fees.of(fill, &Payer::of(order)).is_empty())
    }
}

impl Clob {
    /// Call it after the reads of working orders, so that an order that fills between them is in either.
    pub(super) async fn read_trades_of(&self, orders: &[&Placed], lane: Lane) -> TradeLists {
        let mut earliest_stamps = HashMap::new();
        for order in orders {
            let condition = self.dialect.routes.full.then(|| order.native_id.clone());
            let earliest = earliest_stamps.entry(condition).or_insert(i64::MAX);
            *earliest = order.handle.stamped_at.min(*earliest);
        }
        let mut lists = HashMap::new();
        for (condition, stamped_at) in earliest_stamps.into_iter().take(MAX_MARKETS_A_ROUND) {
            let filter = condition.as_deref().unwrap_or_default();
            if let Ok(list) = self.read_trades(filter, stamped_at, lane).await {
                lists.insert(condition, list);
            }
        }
        let fees = self.fees.clone();
        let trades = TradeLists { lists, fees };
        // A settled trade can finish its order, and then there is no next lookup to add the fee.
        let lacking = orders.iter().filter(|order| trades.lacks_a_last_fee(order));
        if lacking.count() > 0 {
            self.fees.await_rates().await;
        }
        trades
    }
}

/// Whether the order was `gtd`, and had expired long enough before `asked_at` for its trades to show.
pub fn has_long_expired(order: &Placed, asked_at: i64) -> bool {
    let deadline = order.handle.deadline;
    deadline.is_some_and(|end| asked_at.saturating_sub(end) > SETTLED_AFTER_EXPIRY_MS)
}

pub struct Evidence<'a> {
    pub order: &'a Placed,
    pub id: &'a str,
    pub record: Option<Record>,
    /// The venue says that it has no record.
    pub is_missing: bool,
    pub is_listed: bool,
    pub trades: Vec<Trade>,
    /// The trades were read, and none can be left out.
    pub has_all_trades: bool,
}

impl<'a> Evidence<'a> {
    pub fn new(order: &'a Placed, id: &'a str, read: Option<&Read>, words: &Words) -> Self {
        let record = read.and_then(Read::record);
        Self {
            order,
            id,
            record: record.and_then(|record| Record::read(record, words)),
            is_missing: matches!(read, Some(Read::Missing)),
            is_listed: matches!(read, Some(Read::Listed(_))),
            trades: Vec::new(),
            has_all_trades: false,
        }
    }

    pub fn with_trades(mut self, lists: &TradeLists) -> Self {
        if let Some(list) = lists.of(self.order) {
            let stamped_at = self.order.handle.stamped_at;
            self.trades = lists.trades(self.order, self.id);
            self.has_all_trades = list.is_whole_since(stamped_at.saturating_sub(CLOCK_SLACK_MS));
        }
        self
    }

    pub fn status(&self) -> Option<Status> {
        self.record.as_ref().map(|record| record.status)
    }

    /// The most that any source says has matched.
    pub fn filled(&self) -> Decimal {
        let recorded = self.record.as_ref().and_then(|record| record.filled);
        let known = recorded.unwrap_or_default().max(self.order.filled);
        known.max(trades::shares(&self.trades))
    }

    /// A record's own size is no guide, since an immediate buy's may be in dollars.
    fn is_complete(&self) -> Option<bool> {
        let order = self.order;
        let filled = self.filled();
        if let Some(size) = order.size {
            return Some(records::is_nearly(filled, size));
        }
        let budget = order.notional?;
        if order.time_in_force == TimeInForce::Fok {
            return Some(!filled.is_zero());
        }
        if records::is_nearly(trades::shares(&self.trades), filled) {
            return Some(records::is_nearly(trades::dollars(&self.trades), budget));
        }
        // Until the trades show, only the most that the shares can have cost is known.
        if !records::is_nearly(filled.saturating_mul(order.price?), budget) {
            return Some(false);
        }
        (order.quiet_ms > RECORDS_ARE_AWAITED_MS).then_some(true)
    }

    /// `None` without a record, or with one that does not say whether the order rests.
    pub fn progress(&self) -> Option<Progress> {
        let record = self.record.as_ref()?;
        let time_in_force = self.order.time_in_force;
        let progress = record.progress(Reading {
            is_immediate: time_in_force.is_immediate(),
            is_fill_or_kill: time_in_force == TimeInForce::Fok,
            is_complete: self.is_complete(),
        });
        if self.is_listed && (progress.is_none() || self.is_matched_in_part()) {
            return Some(Progress::Resting);
        }
        if self.order.ended && record.status == Status::ProbablyEnded {
            return Some(Progress::Ended(End::Cancelled));
        }
        progress
    }

    /// Whether a resting order's status says that its rest was cancelled, without that word.
    pub fn is_matched_in_part(&self) -> bool {
        self.status() == Some(Status::MatchedAndEnded)
            && !self.order.time_in_force.is_immediate()
            && self.is_complete() == Some(false)
    }

    /// Whether a clean read has left it open if the order is on the book.
    pub fn is_in_doubt(&self) -> bool {
        self.is_missing || (self.record.is_some() && self.progress().is_none())
    }

    /// `None` if neither a record nor a trade shows the order.
    pub fn report(&self) -> Option<Report> {
        let mut report = match &self.record {
            Some(record) => record.report(self.progress().unwrap_or(Progress::Taken)),
            None if self.trades.is_empty() => return None,
            None => Report::new(self.id, Progress::Taken),
        };
        report.trades = self.trades.clone();
        Some(report)
    }

    /// For an order that has ended, though no record says so. `None` until its figure is known.
    pub fn final_report(&self) -> Option<Report> {
        let recorded = self.record.as_ref().and_then(|record| record.filled);
        // A record that calls the order working is stale, and so may its figure be.
        let has_recorded_figure = recorded.is_some() && self.progress().is_none();
        if !has_recorded_figure && !self.has_all_trades {
            return None;
        }
        let end = if self.is_complete()? {
            End::Filled
        } else {
            End::Cancelled
        };
        Some(Report {
            filled: Some(self.filled()),
            trades: self.trades.clone(),
            ..Report::new(self.id, Progress::Ended(end))
        })
    }
}
