//! An order by instrument, whose state is that of its legs.

use ordermux_core::{Code, Decimal, Problem};

use super::intent::Intent;
use super::state::{Delivery, Leg, State, Status};

impl State {
    fn each_leg(&self) -> impl Iterator<Item = &Leg> {
        self.legs.iter().map(|(_, leg)| leg)
    }

    pub(super) fn gather_legs(&mut self) {
        let any = |delivery| self.each_leg().any(|leg| leg.delivery == delivery);
        let (delivery, problem) = if self.routing.is_none() {
            (Delivery::Sending, None)
        } else if any(Delivery::Unknown) || any(Delivery::Sending) {
            let problem = Problem::new(Code::NoAnswer, "a leg has no answer");
            (Delivery::Unknown, Some(problem))
        } else if any(Delivery::Placed) {
            (Delivery::Placed, None)
        } else if any(Delivery::NotPlaced) || self.legs.is_empty() {
            let problem = Problem::new(Code::NoAnswer, "no leg is live, and nothing filled");
            (Delivery::NotPlaced, Some(problem))
        } else {
            let message = "every leg was refused; see their errors";
            let problem = Problem::new(Code::VenueRefused, message);
            (Delivery::Rejected, Some(problem))
        };
        self.delivery = delivery;
        self.problem = problem.map(Box::new);
        self.fills_are_final = self.legs.iter().all(|(_, leg)| leg.accounted_for);
    }

    pub(super) fn filled_by_legs(&self) -> Option<Decimal> {
        let figures = self.each_leg().filter_map(|leg| leg.filled);
        let filled = figures.reduce(Decimal::saturating_add)?;
        Some(filled.normalize())
    }

    pub(super) fn cost_of_legs(&self) -> Option<Decimal> {
        let mut cost = Decimal::ZERO;
        for leg in self.each_leg() {
            if let Some(size) = leg.filled.filter(|size| !size.is_zero()) {
                cost = cost.checked_add(size.checked_mul(leg.average_price?)?)?;
            }
        }
        Some(cost)
    }

    pub(super) fn status_of_legs(&self, intent: &Intent) -> Status {
        let any = |status| self.each_leg().any(|leg| leg.status == status);
        let unplaced = self.routing.as_ref().and_then(|routing| routing.unplaced);
        let is_complete = match intent.size {
            Some(size) if intent.time_in_force.is_immediate() => self.filled() >= Some(size),
            // A resting order has one live leg, which `round` may have cut.
            Some(_) => any(Status::Filled),
            None => {
                unplaced == Some(Decimal::ZERO)
                    && self.each_leg().all(|leg| leg.status == Status::Filled)
            }
        };
        if any(Status::Pending) {
            Status::Pending
        } else if any(Status::Open) {
            Status::Open
        } else if is_complete {
            Status::Filled
        } else if any(Status::Expired) {
            Status::Expired
        } else {
            Status::Cancelled
        }
    }
}
