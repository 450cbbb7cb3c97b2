//! The one transition table. Facts only grow, so changes may repeat and arrive in any order and
//! still give the same result.

use ordermux_core::{Code, End, Outcome, Problem, Progress, Report, Trade};

use super::fees::CumulativeFees;
use super::ids::OrderId;
use super::intent::Intent;
use super::routing::Routing;
use super::state::{Delivery, Leg, Presumption, Snapshot, State};

const MAX_HISTORY: usize = 50;
const MAX_TRADES: usize = 5000;
/// An order cancelled by nobody this close to its end has expired.
const EXPIRY_SLACK_MS: i64 = 2000;

#[derive(Clone, Debug)]
pub enum Change {
    Answered(Outcome),
    Seen(Report),
    /// The process that was sending it is gone.
    Abandoned,
    Absent,
    /// Clean reads have not shown it for a long time.
    PresumedAbsent,
    CancelRequested,
    /// `None` if the replacement never left.
    ReplacedBy(Option<OrderId>),
    /// An admin's word on how the order stands at the venue, or `None` for not placed.
    Resolved(Option<Report>),
    /// Nothing more is expected to be heard of it.
    Retired,
    /// What a former leader knew of the order and could not record.
    Merged(Box<State>),
    /// For a parent: one leg as it stands, or `None` if it never left.
    Leg(OrderId, Option<Leg>),
    /// For a parent: no further leg will be sent.
    Routed(Box<Routing>),
}

fn no_answer(message: &str) -> Problem {
    Problem::new(Code::NoAnswer, message)
}

impl State {
    pub(super) fn apply(&mut self, intent: &Intent, change: &Change, now: i64) {
        match change {
            Change::Abandoned if intent.is_parent() => {
                self.routing.get_or_insert_default();
            }
            Change::Abandoned => {
                let problem = no_answer("ordermux stopped while the order was in flight");
                self.raise_delivery(Delivery::Unknown, &problem);
            }
            Change::Answered(outcome) => self.take_answer(intent, outcome, now),
            Change::Seen(report) => self.see(intent, report, now),
            Change::Absent => self.find_absent("the order is not live, and nothing of it filled"),
            Change::PresumedAbsent if self.delivery == Delivery::Unknown => {
                self.find_absent("the order is presumed not placed, since the venue has long shown nothing of it");
                self.presumption = Presumption::Presumed;
            }
            Change::PresumedAbsent => {}
            Change::CancelRequested => {
                // An order that was not found may yet appear.
                let may_appear = self.delivery == Delivery::NotPlaced;
                self.cancel_requested |= may_appear || !self.status(intent).is_final();
            }
            Change::ReplacedBy(replacement) => self.replaced_by = *replacement,
            Change::Resolved(Some(report)) => self.see(intent, report, now),
            Change::Resolved(None) => self.find_absent("an admin found the order not placed"),
            Change::Retired => self.retired |= self.status(intent).is_final(),
            Change::Merged(other) => self.merge(other, now),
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
        if self.delivery == Delivery::Unknown && intent.spread.is_some() {
            self.cancel_requested = true;
        }
        self.extend_history(intent, now);
    }

    fn take_answer(&mut self, intent: &Intent, outcome: &Outcome, now: i64) {
        match outcome {
            Outcome::Accepted(report) => self.see(intent, report, now),
            Outcome::Rejected(problem) => self.raise_delivery(Delivery::Rejected, problem),
            Outcome::NotSent(problem) => self.raise_delivery(Delivery::NotPlaced, problem),
            Outcome::Unknown {
                problem,
                unconfirmed_venue_id,
                ..
            } => {
                self.raise_delivery(Delivery::Unknown, problem);
                if self.unconfirmed_venue_id.is_none() {
                    self.unconfirmed_venue_id = unconfirmed_venue_id.as_deref().map(Into::into);
                }
            }
        }
    }

    fn raise_delivery(&mut self, delivery: Delivery, problem: &Problem) {
        if delivery > self.delivery {
            self.delivery = delivery;
            self.problem = Some(Box::new(problem.clone()));
        }
    }

    /// What the venue said when the order was sent, if anything, is now the reason.
    fn find_absent(&mut self, message: &str) {
        let mut problem = no_answer(message);
        if let Some(earlier) = &self.problem {
            problem.venue_code = earlier.venue_code.clone();
            problem.venue_message = earlier.venue_message.clone();
        }
        if self.delivery == Delivery::NotPlaced && self.presumption == Presumption::Presumed {
            self.presumption = Presumption::Confirmed;
            self.problem = Some(Box::new(problem));
            return;
        }
        self.raise_delivery(Delivery::NotPlaced, &problem);
    }

    fn mark_placed(&mut self) {
        if self.delivery != Delivery::Placed {
            // The caller may have placed another order in its stead.
            self.cancel_requested |= self.presumption != Presumption::None;
            self.delivery = Delivery::Placed;
            self.problem = None;
            self.retired = false;
        }
    }

    fn see(&mut self, intent: &Intent, report: &Report, now: i64) {
        self.mark_placed();
        if self.venue_order_id.is_none() && !report.venue_order_id.is_empty() {
            self.venue_order_id = Some(report.venue_order_id.as_str().into());
        }

        let progress = match report.progress {
            // Most venues report expiry as a cancellation.
            Progress::Ended(End::Cancelled) if self.has_run_out(intent, now) => {
                Progress::Ended(End::Expired)
            }
            Progress::Ended(End::Expired) if intent.time_in_force.is_immediate() => {
                Progress::Ended(End::Cancelled)
            }
            progress => progress,
        };
        self.progress = self.progress.max(progress);
        self.has_rested |= progress == Progress::Resting;
        self.fills_are_final |= progress > Progress::Resting && report.filled.is_some();

        let filled = report.filled.filter(|filled| !filled.is_zero());
        self.close_step(report.filled);
        self.cumulative_size = self.cumulative_size.max(report.filled);
        self.cumulative_cost = self.cumulative_cost.max(filled.zip(report.quote));
        self.add_fees(CumulativeFees::of(report));
        self.fee_asset = self.fee_asset.take().max(report.fee_asset.clone());
        self.add_trades(&report.trades, now);
    }

    fn has_run_out(&self, intent: &Intent, now: i64) -> bool {
        let Some(end) = intent.expires_at else {
            return false;
        };
        now + EXPIRY_SLACK_MS >= end.saturating_mul(1000)
            && !self.cancel_requested
            && self.progress <= Progress::Resting
    }

    fn add_trades(&mut self, trades: &[Trade], now: i64) {
        for trade in trades {
            let place = self
                .trades
                .binary_search_by(|known| known.id.cmp(&trade.id));
            match place {
                Ok(at) => {
                    if let Some(known) = self.trades.get_mut(at) {
                        known.settlement = known.settlement.max(trade.settlement);
                        known.liquidity = known.liquidity.or(trade.liquidity);
                        if known.fees.is_empty() {
                            known.fees = trade.fees.clone();
                        }
                    }
                }
                Err(at) if self.trades.len() < MAX_TRADES => {
                    let mut trade = trade.clone();
                    trade.at.get_or_insert(now);
                    self.trades.insert(at, trade);
                }
                // The running total still counts it.
                Err(_) => {}
            }
        }
    }

    fn merge(&mut self, other: &Self, now: i64) {
        if other.delivery == Delivery::Placed {
            self.mark_placed();
        } else if other.presumption == Presumption::Presumed {
            // A presumption is no fact, and this engine makes its own.
        } else if let Some(problem) = &other.problem {
            self.raise_delivery(other.delivery, problem);
        }
        if self.venue_order_id.is_none() {
            self.venue_order_id = other.venue_order_id.clone();
        }
        self.progress = self.progress.max(other.progress);
        self.has_rested |= other.has_rested;
        self.fills_are_final |= other.fills_are_final;
        self.close_step(other.cumulative_size);
        self.cumulative_size = self.cumulative_size.max(other.cumulative_size);
        self.cumulative_cost = self.cumulative_cost.max(other.cumulative_cost);
        self.add_fees(other.cumulative_fees.clone());
        self.fee_asset = self.fee_asset.take().max(other.fee_asset.clone());
        self.add_trades(&other.trades, now);
    }

    fn extend_history(&mut self, intent: &Intent, now: i64) {
        if self.delivery == Delivery::Sending {
            return;
        }
        let snapshot = Snapshot {
            at: now,
            status: self.status(intent),
            filled: self.filled(),
            average_price: self.average_price(),
            fees: self.fees(),
            single_fee: None,
        };
        if let Some(last) = self.history.last()
            && last.status == snapshot.status
            && last.filled == snapshot.filled
            && last.average_price == snapshot.average_price
            && self.fees_at(last) == snapshot.fees
        {
            return;
        }
        if self.history.len() == MAX_HISTORY {
            self.history.remove(1);
        }
        self.history.reserve_exact(1);
        self.history.push(snapshot);
    }
}
