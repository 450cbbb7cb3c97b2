//! An order by instrument, whose state is that of its legs.

use ordermux_core::{Code, Decimal, Problem};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Fate, Intent, Order, State, Status};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leg {
    fate: Fate,
    status: Status,
    filled: Option<Decimal>,
    average_price: Option<Decimal>,
    accounted_for: bool,
}

/// How an order by instrument was routed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Routing {
    /// What the planned legs cost or fetch, taker fees included, if the books hold.
    pub expected_cost: Option<Decimal>,
    pub best_single_venue: Option<Single>,
    /// The part of `size` or `notional` for which no leg was sent.
    pub unplaced: Option<Decimal>,
    pub left_out: Vec<LeftOut>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Single {
    pub venue: String,
    pub size: Decimal,
    pub cost: Decimal,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LeftOut {
    pub venue: String,
    pub error: Problem,
}

impl Order {
    pub fn as_leg(&self) -> Leg {
        Leg {
            fate: self.state.fate,
            status: self.status(),
            filled: self.state.filled(),
            average_price: self.state.average_price(),
            accounted_for: self.is_accounted_for(),
        }
    }
}

impl State {
    fn each_leg(&self) -> impl Iterator<Item = &Leg> {
        self.legs.iter().map(|(_, leg)| leg)
    }

    pub(super) fn gather_legs(&mut self) {
        let any = |fate| self.each_leg().any(|leg| leg.fate == fate);
        let (fate, problem) = if self.routing.is_none() {
            (Fate::Sending, None)
        } else if any(Fate::Unknown) || any(Fate::Sending) {
            (Fate::Unknown, Some((Code::NoAnswer, "a leg has no answer")))
        } else if any(Fate::Placed) {
            (Fate::Placed, None)
        } else if any(Fate::NotPlaced) || self.legs.is_empty() {
            (
                Fate::NotPlaced,
                Some((Code::NoAnswer, "no leg is live, and nothing filled")),
            )
        } else {
            (
                Fate::Rejected,
                Some((
                    Code::VenueRefused,
                    "every leg was refused; see their errors",
                )),
            )
        };
        self.tallied = self.legs.iter().all(|(_, leg)| leg.accounted_for);
        (self.fate, self.problem) = (
            fate,
            problem.map(|(code, message)| Box::new(Problem::new(code, message))),
        );
    }

    pub(super) fn filled_by_legs(&self) -> Option<Decimal> {
        self.each_leg()
            .filter_map(|leg| leg.filled)
            .reduce(Decimal::saturating_add)
            .map(|filled| filled.normalize())
    }

    pub(super) fn cost_of_legs(&self) -> Option<Decimal> {
        let mut filled = self
            .each_leg()
            .filter_map(|leg| Some((leg.filled.filter(|size| !size.is_zero())?, leg)));
        filled.try_fold(Decimal::ZERO, |cost, (size, leg)| {
            cost.checked_add(size.checked_mul(leg.average_price?)?)
        })
    }

    pub(super) fn status_of_legs(&self, intent: &Intent) -> Status {
        let any = |status| self.each_leg().any(|leg| leg.status == status);
        let placed_whole = self
            .routing
            .as_ref()
            .and_then(|routing| routing.unplaced)
            .is_some_and(|rest| rest.is_zero());
        let complete = match intent.size {
            Some(size) if intent.time_in_force.is_immediate() => self.filled() >= Some(size),
            // A resting order has one live leg, which `round` may have cut.
            Some(_) => any(Status::Filled),
            None => placed_whole && self.each_leg().all(|leg| leg.status == Status::Filled),
        };
        [Status::Pending, Status::Open]
            .into_iter()
            .find(|status| any(*status))
            .unwrap_or(match complete {
                true => Status::Filled,
                false if any(Status::Expired) => Status::Expired,
                false => Status::Cancelled,
            })
    }
}
