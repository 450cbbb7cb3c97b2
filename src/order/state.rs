//! The one transition table. State is a set of facts that only ever grow, and status is read off
//! them, so events may repeat and arrive in any order and still give the same result.

use ordermux_core::outcome::Settlement;
use ordermux_core::{Code, Decimal, End, Outcome, Problem, Progress, Report, Trade, money};
use serde::{Deserialize, Serialize};
use ulid::Ulid;
use utoipa::ToSchema;

use super::parent::{Leg, Routing};
use super::{Intent, is_default};

const MAX_HISTORY: usize = 50;
const MAX_TRADES: usize = 5000;
/// An order cancelled by nobody this close to its end has expired.
const EXPIRY_SLACK_MS: i64 = 2000;

/// Whether the order reached the venue. A later variant overrules an earlier one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fate {
    #[default]
    Sending,
    Unknown,
    NotPlaced,
    Rejected,
    Placed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Pending,
    Unknown,
    Open,
    Filled,
    Cancelled,
    Expired,
    Rejected,
    NotPlaced,
}

impl Status {
    pub const ALL: [Self; 8] = {
        use Status::*;
        [
            Pending, Unknown, Open, Filled, Cancelled, Expired, Rejected, NotPlaced,
        ]
    };

    pub fn is_final(self) -> bool {
        !matches!(self, Self::Pending | Self::Unknown | Self::Open)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Unknown => "unknown",
            Self::Open => "open",
            Self::Filled => "filled",
            Self::Cancelled => "cancelled",
            Self::Expired => "expired",
            Self::Rejected => "rejected",
            Self::NotPlaced => "not_placed",
        }
    }
}

/// What ordermux still has to do. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Sending = 0,
    Lost = 1,
    Working = 2,
    /// Final, but its figures may still move.
    Settling = 3,
    Done = 4,
}

#[derive(Clone, Debug)]
pub enum Change {
    Answered(Outcome),
    Seen(Report),
    /// The process that was sending it is gone.
    Abandoned,
    Absent,
    CancelRequested,
    /// An admin's word on an order that no lookup settles: how it stands at the venue, or `None` for not placed.
    Resolved(Option<Report>),
    /// Nothing more is expected to be heard of it.
    Retired,
    /// For a parent: one leg as it stands, or `None` if it never left.
    Leg(Ulid, Option<Leg>),
    /// For a parent: no further leg will be sent.
    Routed(Box<Routing>),
}

/// What callers see change. Each one is an event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    pub at: i64,
    pub status: Status,
    #[serde(default, skip_serializing_if = "is_default")]
    pub filled: Option<Decimal>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub average_price: Option<Decimal>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub fee: Option<Decimal>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    pub fate: Fate,
    progress: Progress,
    #[serde(skip_serializing_if = "is_default")]
    rested: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub venue_order_id: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub lead: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub problem: Option<Box<Problem>>,
    /// The highest running total that the venue has stated.
    #[serde(skip_serializing_if = "is_default")]
    counted: Option<Decimal>,
    /// The highest running total that came with its cost, and with a fee.
    #[serde(skip_serializing_if = "is_default")]
    priced: Option<(Decimal, Decimal)>,
    #[serde(skip_serializing_if = "is_default")]
    charged: Option<(Decimal, Decimal)>,
    #[serde(skip_serializing_if = "is_default")]
    pub fee_asset: Option<String>,
    /// Sorted by id.
    #[serde(skip_serializing_if = "is_default")]
    trades: Vec<Trade>,
    /// The venue has given its final figure.
    #[serde(skip_serializing_if = "is_default")]
    pub tallied: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub cancel_requested: bool,
    #[serde(skip_serializing_if = "is_default")]
    retired: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub legs: Vec<(Ulid, Leg)>,
    #[serde(skip_serializing_if = "is_default")]
    pub routing: Option<Box<Routing>>,
    pub history: Vec<Snapshot>,
}

impl State {
    pub(super) fn apply(&mut self, intent: &Intent, change: &Change, now: i64) {
        let no_answer = |message| Problem::new(Code::NoAnswer, message);
        match change {
            // A parent's fate is its legs'; these only say that no more will come.
            Change::Abandoned | Change::Answered(_) if intent.is_parent() => {
                self.routing.get_or_insert_default();
            }
            Change::Answered(Outcome::Accepted(report)) | Change::Seen(report) => {
                self.see(intent, report, now)
            }
            Change::Answered(Outcome::Rejected(problem)) => self.befall(Fate::Rejected, problem),
            Change::Answered(Outcome::NotSent(problem)) => self.befall(Fate::NotPlaced, problem),
            Change::Answered(Outcome::Unknown { problem, lead }) => {
                self.befall(Fate::Unknown, problem);
                self.lead = self.lead.take().or(lead.clone());
            }
            Change::Abandoned => self.befall(
                Fate::Unknown,
                &no_answer("ordermux stopped while the order was in flight"),
            ),
            Change::Absent => self.befall(
                Fate::NotPlaced,
                &no_answer("the order is not live, and nothing of it filled"),
            ),
            // An order that was not found may yet appear.
            Change::CancelRequested => {
                self.cancel_requested |=
                    !self.status(intent).is_final() || self.fate == Fate::NotPlaced
            }
            Change::Resolved(_) if self.fate == Fate::Sending || self.status(intent).is_final() => {
            }
            Change::Resolved(Some(report)) => self.see(intent, report, now),
            Change::Resolved(None) => self.befall(
                Fate::NotPlaced,
                &no_answer("an admin found the order not placed"),
            ),
            Change::Retired => self.retired |= self.status(intent).is_final(),
            Change::Leg(id, leg) => {
                self.legs.retain(|(other, _)| other != id);
                self.legs.extend(leg.clone().map(|leg| (*id, leg)));
                self.legs.sort_by_key(|(id, _)| *id);
            }
            Change::Routed(routing) => self.routing = Some(routing.clone()),
        }
        if intent.is_parent() {
            self.gather_legs();
        }
        // A leg of a spread that is in doubt has failed, and must not rest on its own when found.
        self.cancel_requested |= self.fate == Fate::Unknown && intent.spread.is_some();
        self.record(intent, now);
    }

    fn befall(&mut self, fate: Fate, problem: &Problem) {
        if fate > self.fate {
            (self.fate, self.problem) = (fate, Some(Box::new(problem.clone())));
        }
    }

    fn see(&mut self, intent: &Intent, report: &Report, now: i64) {
        if self.fate != Fate::Placed {
            (self.fate, self.problem, self.retired) = (Fate::Placed, None, false);
        }
        if self.venue_order_id.is_none() && !report.venue_order_id.is_empty() {
            self.venue_order_id = Some(report.venue_order_id.clone());
        }
        // Most venues report expiry as a cancellation.
        let ran_out = intent
            .expires_at
            .is_some_and(|end| now + EXPIRY_SLACK_MS >= end.saturating_mul(1000))
            && !self.cancel_requested
            && self.progress <= Progress::Resting;
        self.progress = self.progress.max(match report.progress {
            Progress::Ended(End::Cancelled) if ran_out => Progress::Ended(End::Expired),
            Progress::Ended(End::Expired) if intent.time_in_force.is_immediate() => {
                Progress::Ended(End::Cancelled)
            }
            progress => progress,
        });
        self.rested |= report.progress == Progress::Resting;
        self.tallied |= report.progress > Progress::Resting && report.filled.is_some();
        self.counted = self.counted.max(report.filled);
        let filled = report.filled.filter(|filled| !filled.is_zero());
        self.priced = self.priced.max(filled.zip(report.quote));
        self.charged = self.charged.max(filled.zip(report.fee));
        self.fee_asset = self.fee_asset.take().max(report.fee_asset.clone());
        for trade in &report.trades {
            match self
                .trades
                .binary_search_by(|known| known.id.cmp(&trade.id))
            {
                Ok(at) => self.trades.iter_mut().skip(at).take(1).for_each(|known| {
                    known.settlement = known.settlement.max(trade.settlement);
                }),
                Err(at) if self.trades.len() < MAX_TRADES => self.trades.insert(at, trade.clone()),
                Err(_) => {}
            }
        }
    }

    fn record(&mut self, intent: &Intent, at: i64) {
        let (status, filled, average_price, fee) = (
            self.status(intent),
            self.filled(),
            self.average_price(),
            self.fee(),
        );
        let now = Snapshot {
            at,
            status,
            filled,
            average_price,
            fee,
        };
        if self.fate != Fate::Sending
            && self
                .history
                .last()
                .is_none_or(|last| Snapshot { at, ..last.clone() } != now)
        {
            if self.history.len() == MAX_HISTORY {
                self.history.remove(1);
            }
            self.history.reserve_exact(1);
            self.history.push(now);
        }
    }

    fn sum(
        &self,
        counts: impl Fn(Settlement) -> bool,
        figure: impl Fn(&Trade) -> Decimal,
    ) -> Decimal {
        let trades = self.trades.iter().filter(|trade| counts(trade.settlement));
        trades.fold(Decimal::ZERO, |sum, trade| {
            sum.saturating_add(figure(trade))
        })
    }

    fn standing(&self, figure: impl Fn(&Trade) -> Decimal) -> Decimal {
        self.sum(|settlement| settlement != Settlement::Failed, figure)
    }

    fn failed(&self) -> Decimal {
        self.sum(
            |settlement| settlement == Settlement::Failed,
            |trade| trade.size,
        )
    }

    /// Everything that matched, whether or not it then failed on chain.
    pub fn matched(&self) -> Option<Decimal> {
        self.counted
            .max((!self.trades.is_empty()).then(|| self.sum(|_| true, |trade| trade.size)))
    }

    pub fn filled(&self) -> Option<Decimal> {
        if !self.legs.is_empty() {
            return self.filled_by_legs();
        }
        self.matched()
            .map(|matched| matched.saturating_sub(self.failed()).normalize())
    }

    /// How much of what matched has a price and can no longer fail.
    pub fn settled(&self, intent: &Intent) -> Decimal {
        let by_trades = self.sum(
            |settlement| settlement != Settlement::Pending,
            |trade| trade.size,
        );
        let matched = self.matched().unwrap_or_default();
        if !intent.settles_on_chain {
            return by_trades.max(self.priced.unwrap_or_default().0);
        }
        // Totals and trades are rounded apart, by up to a hundredth of a share.
        let all_told = !self.trades.is_empty()
            && self
                .trades
                .iter()
                .all(|trade| trade.settlement != Settlement::Pending);
        if all_told && matched.saturating_sub(by_trades) <= money::unit(2) {
            matched
        } else {
            by_trades
        }
    }

    pub fn average_price(&self) -> Option<Decimal> {
        let filled = self.filled().filter(|filled| !filled.is_zero())?;
        let traded = self.standing(|trade| trade.size);
        let (size, cost) = match self.priced {
            _ if !self.legs.is_empty() => (filled, self.cost_of_legs()?),
            Some((size, cost)) if size == filled && self.failed().is_zero() => (size, cost),
            _ if traded >= filled.saturating_sub(filled / Decimal::ONE_THOUSAND) => (
                traded,
                self.standing(|trade| trade.size.saturating_mul(trade.price)),
            ),
            _ => return None,
        };
        Some(cost.checked_div(size)?.round_dp(12).normalize())
    }

    pub fn fee(&self) -> Option<Decimal> {
        let stated = self
            .charged
            .filter(|(size, _)| *size >= self.standing(|trade| trade.size));
        let by_trades = self.trades.iter().any(|trade| trade.fee.is_some());
        let by_trades = by_trades.then(|| self.standing(|trade| trade.fee.unwrap_or_default()));
        stated
            .map(|(_, fee)| fee)
            .or(by_trades)
            .map(|fee| fee.normalize())
    }

    pub(super) fn status(&self, intent: &Intent) -> Status {
        match self.fate {
            Fate::Sending => return Status::Pending,
            Fate::Unknown => return Status::Unknown,
            Fate::NotPlaced => return Status::NotPlaced,
            Fate::Rejected => return Status::Rejected,
            Fate::Placed if intent.is_parent() => return self.status_of_legs(intent),
            Fate::Placed => {}
        }
        let filled = self.filled().unwrap_or_default();
        match self.progress {
            // A fill can win against a cancel.
            _ if intent.size.is_some_and(|size| filled >= size) => Status::Filled,
            // What failed on chain does not return to the book.
            Progress::Ended(End::Filled) if !self.failed().is_zero() => Status::Cancelled,
            Progress::Ended(End::Filled) if self.tallied => Status::Filled,
            Progress::Ended(End::Expired) => Status::Expired,
            Progress::Ended(End::Rejected) if filled.is_zero() => Status::Rejected,
            Progress::Ended(End::Cancelled | End::Rejected) => Status::Cancelled,
            _ if self.rested => Status::Open,
            _ => Status::Pending,
        }
    }

    pub(super) fn stage(&self, intent: &Intent) -> Stage {
        let is_settled =
            || self.tallied && self.settled(intent) >= self.matched().unwrap_or_default();
        match self.fate {
            Fate::Sending => Stage::Sending,
            _ if intent.is_parent() && self.routing.is_none() => Stage::Sending,
            Fate::Unknown => Stage::Lost,
            _ if !self.status(intent).is_final() => Stage::Working,
            _ if self.retired || intent.is_parent() => Stage::Done,
            // Absence is strong evidence but no proof, so it is watched a while longer.
            Fate::NotPlaced => Stage::Settling,
            Fate::Placed if self.venue_order_id.is_some() && !is_settled() => Stage::Settling,
            _ => Stage::Done,
        }
    }

    /// Whether a lookup is needed soon even while a stream is up.
    pub fn awaits_figures(&self, intent: &Intent) -> bool {
        self.progress != Progress::Resting
            || self
                .matched()
                .is_none_or(|matched| self.settled(intent) < matched)
    }
}

#[cfg(test)]
#[path = "state_tests.rs"]
mod tests;
