//! Orders that give their market by name.
//!
//! A new order's name is resolved before it is checked, apart from the orders by id. Its digest is
//! then that of the same order by id, and its intent keeps the name. So a repeat by that name, or
//! by id, is recognised with no catalogue, and cannot go to another market.

use std::sync::Arc;

use ordermux_core::{Code, Problem};

use super::io::{Effect, JobId, RequestId};
use super::policy::VenuePolicy;
use super::problems;
use super::request::{Request, Respelt, Slot};
use super::state::{Engine, Job};
use super::submission::{LegId, LegState, Submission};
use crate::order::{NewOrder, OrderId, market_name};

type Found = Result<String, Problem>;

fn digest_in(market: &str, order: &NewOrder, deduct_filled: bool) -> String {
    let mut order = order.clone();
    order.market = Some(market.to_owned());
    order.digest(deduct_filled)
}

/// The id is taken, and whether by this very order cannot be told.
fn cannot_compare() -> Problem {
    let message = "this client_order_id is in use, by an order that gave its market another way \
                   and may be live; repeat that order as it was first sent";
    Problem::new(Code::IdConflict, message)
}

/// Whether the order is a copy of one that is on its way.
pub(super) fn check_copy(
    first: &Submission,
    order: &NewOrder,
    deduct_filled: bool,
) -> Result<(), Problem> {
    if order.digest(deduct_filled) == first.digest {
        return Ok(());
    }
    let market = first.order.market.as_deref().unwrap_or_default();
    if digest_in(market, order, deduct_filled) != first.digest {
        return Err(problems::id_conflict());
    }
    let first_name = first.legs.first().and_then(|leg| leg.market_name.clone());
    let first_name = first_name.or_else(|| market_name::folded(market));
    match order.market_name() {
        Some(name) if Some(&name) == first_name.as_ref() => Ok(()),
        None if !market_name::is_name(market) => Err(problems::id_conflict()),
        _ => Err(cannot_compare()),
    }
}

impl Engine {
    /// The slot of an order whose id belongs to the recorded order `first`.
    pub(super) fn sort_repeat(
        &mut self,
        request: RequestId,
        first: OrderId,
        order: NewOrder,
        deduct_filled: bool,
    ) -> Slot {
        let Some(known) = self.order(first) else {
            return Slot::refused(order, problems::id_conflict());
        };
        let name = order.market_name();
        let digest = match (&name, known.destination()) {
            (Some(_), Some(to)) => digest_in(&to.market, &order, deduct_filled),
            _ => order.digest(deduct_filled),
        };
        if digest != known.intent.request_digest {
            return Slot::refused(order, problems::id_conflict());
        }
        let new_name = name.filter(|name| known.intent.market_name.as_ref() != Some(name));
        self.watch(first, request);
        let Some(name) = new_name else {
            return Slot::Replayed(first);
        };
        let venue = order.venue.as_deref().unwrap_or_default();
        let Some(venue) = self.policy.venue(venue).cloned() else {
            return Slot::refused(order, cannot_compare());
        };
        let job = self.find_markets(Job::CompareMarket(request), venue, vec![name]);
        Slot::Respelt(Box::new(Respelt { job, first, order }))
    }

    pub(super) fn take_market_to_compare(&mut self, id: RequestId, job: JobId, found: Vec<Found>) {
        if let Some((request, _)) = self.requests.get_mut(&id) {
            let missing = || Err(Problem::unreadable("catalogue"));
            let found = found.into_iter().next().unwrap_or_else(missing);
            request.found_markets.insert(job, found);
            self.woken.insert(id);
        }
    }

    /// Makes a respelt repeat a replay or a conflict, once its market is known. It is never placed.
    pub(super) fn settle_respelt(&self, request: &Request, slot: &mut Slot) {
        let Slot::Respelt(repeat) = slot else {
            return;
        };
        let Some(found) = request.found_markets.get(&repeat.job) else {
            return;
        };
        let first = self.order(repeat.first);
        let destination = first.and_then(|order| order.destination());
        *slot = match (found, destination) {
            (Ok(market), Some(to)) if to.market.eq_ignore_ascii_case(market) => {
                Slot::Replayed(repeat.first)
            }
            (Ok(_), _) => Slot::refused(repeat.order.clone(), problems::id_conflict()),
            (Err(_), _) => Slot::refused(repeat.order.clone(), cannot_compare()),
        };
    }

    /// In place of `check_access`, for a leg whose market is still a name.
    pub(super) fn check_before_resolving(&mut self, id: LegId) -> Result<(), Problem> {
        self.check_controls(id)?;
        let submission = self.submissions.get(&id.submission);
        match submission.zip(self.leg(id)) {
            // The runtime resolves the configuration's names, once and for good.
            Some((submission, leg)) if submission.route.is_some() => {
                let name = &leg.market;
                let message = format!("the instrument's market {name:?} is not resolved yet");
                Err(Problem::new(Code::UnknownMarket, message).retryable())
            }
            _ => Ok(()),
        }
    }

    /// The legs are one request's, for one venue.
    pub(super) fn resolve_legs(&mut self, legs: Vec<LegId>) {
        let mut names = Vec::new();
        let mut venue = None;
        for leg in legs.iter().filter_map(|id| self.leg(*id)) {
            names.push(leg.market.clone());
            venue = Some(leg.venue.clone());
        }
        if let Some(venue) = venue {
            self.find_markets(Job::FindMarkets(legs), venue, names);
        }
    }

    fn find_markets(&mut self, job: Job, venue: Arc<VenuePolicy>, names: Vec<String>) -> JobId {
        let job = self.start_job(job);
        self.effects.push(Effect::FindMarkets { job, venue, names });
        job
    }

    pub(super) fn take_markets(&mut self, legs: &[LegId], found: Vec<Found>) {
        let mut found = found.into_iter();
        for id in legs {
            let missing = || Err(Problem::unreadable("catalogue"));
            let found = found.next().unwrap_or_else(missing);
            let submission = self.submissions.get(&id.submission);
            if submission.is_none_or(Submission::is_finished) {
                continue;
            }
            match found {
                Ok(market) => {
                    self.set_market(*id, market);
                    // A cancel-all may have given the market's id meanwhile.
                    self.apply_earlier_stops(id.submission);
                    self.check_leg(*id);
                }
                Err(problem) => self.set_leg_state(*id, LegState::Refused(problem)),
            }
            self.continue_checking(id.submission);
        }
    }

    fn set_market(&mut self, id: LegId, market: String) {
        if let Some(submission) = self.submissions.get_mut(&id.submission) {
            submission.order.market = Some(market.clone());
            if submission.order.client_order_id.is_some() {
                submission.digest = submission.order.digest(submission.deduct_filled);
            }
        }
        if let Some(leg) = self.leg_mut(id) {
            leg.market = market;
        }
    }
}
