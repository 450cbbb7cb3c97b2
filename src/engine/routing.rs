//! Orders by instrument: choosing the venues, and what follows when a leg has its outcome.

use ordermux_core::{Code, Decimal, OrderRequest, Problem, Side, TimeInForce};

use super::io::{Effect, Quote};
use super::planner::{self, Offer, Plan};
use super::risk::check_order_notional;
use super::state::{Engine, Job};
use super::submission::{LegId, LegState, Step, Submission, SubmissionId};
use super::ticket::Grouping;
use super::totals::Totals;
use crate::order::{Change, Delivery, LeftOut, NewOrder, Routing, Single};

/// The worst price that `slippage` allows from the best one.
pub fn slip(side: Side, best: Decimal, slippage: Decimal) -> Decimal {
    let factor = match side {
        Side::Buy => Decimal::ONE + slippage,
        Side::Sell => Decimal::ONE - slippage,
    };
    best.saturating_mul(factor)
}

/// Why nothing could be sent: the venues' common reason, if they have one.
fn dead_end(routing: &Routing) -> Problem {
    let mut reasons = routing.left_out.iter().map(|left| &left.error);
    match reasons.next() {
        Some(first) if reasons.all(|other| other.code == first.code) => first.clone(),
        _ => {
            let message = "no venue of the instrument can take the order; see routing.left_out";
            Problem::new(Code::VenueUnavailable, message)
        }
    }
}

/// Lists the legs that have just been refused. Returns whether there were any.
fn leave_out_refused(submission: &mut Submission) -> bool {
    let has_left = submission.is_split() && matches!(submission.step, Step::Leaving(_));
    let Some(route) = &mut submission.route else {
        return false;
    };
    let routing = &mut route.routing;
    let count = routing.left_out.len();
    for leg in &mut submission.legs {
        let LegState::Refused(error) = &leg.state else {
            continue;
        };
        routing.left_out.push(LeftOut {
            venue: leg.venue.name.to_string(),
            error: error.clone(),
        });
        leg.state = LegState::LeftOut;
        if has_left && let Some(unplaced) = &mut routing.unplaced {
            let mut missed = leg.request.size.unwrap_or_default();
            if submission.order.size.is_none() {
                missed = missed.saturating_mul(leg.request.price.unwrap_or_default());
            }
            *unplaced = unplaced.saturating_add(missed).normalize();
        }
    }
    routing.left_out.len() > count
}

/// Plans a split over the legs that have a book, and notes its figures in the routing. The plan's
/// offers are those legs, in order.
fn plan_split(submission: &mut Submission) -> Result<Plan, Problem> {
    let order = &submission.order;
    let mut offers = Vec::new();
    let mut venues = Vec::new();
    for leg in &submission.legs {
        if let (LegState::Quoted, Some(quote)) = (&leg.state, &leg.quote) {
            offers.push(Offer {
                market: &quote.market,
                levels: quote.book.facing(order.side),
            });
            venues.push(&leg.venue.name);
        }
    }
    let Some(route) = &mut submission.route else {
        return Ok(Plan::default());
    };
    let best = best_price(&offers, order.side).ok_or_else(|| dead_end(&route.routing))?;
    let worst = slip(order.side, best, route.instrument.slippage);
    let limit = order.price.unwrap_or(worst);
    let is_whole = order.time_in_force == TimeInForce::Fok;
    let notional = order.notional.unwrap_or_default();
    let by_notional = || planner::size_for(&offers, notional, limit, is_whole);
    let size = order.size.unwrap_or_else(by_notional);

    let (split, single) = planner::plan(&offers, order.side, size, limit);
    let single_venue = single.legs.first().and_then(|leg| venues.get(leg.offer));
    route.routing.best_single_venue = single_venue.map(|venue| Single {
        venue: venue.to_string(),
        size: single.size,
        cost: single.cost,
    });
    let plan = if is_whole { single } else { split };
    let unplaced = match order.size {
        Some(size) => size - plan.size,
        None => notional - planner::worst_spend(&plan),
    };
    let falls_short =
        is_whole && !unplaced.is_zero() && is_book_short(order, &offers, &plan, limit);
    if plan.legs.is_empty() || falls_short {
        let what = if is_whole { "it whole in one" } else { "any" };
        let limit = limit.normalize();
        let message = format!("the books cannot fill {what} valid leg within the price of {limit}");
        return Err(Problem::new(Code::NotFilled, message));
    }
    route.routing.expected_cost = Some(plan.cost);
    route.routing.unplaced = Some(unplaced.normalize());
    Ok(plan)
}

fn best_price(offers: &[Offer], side: Side) -> Option<Decimal> {
    let levels = offers.iter().filter_map(|offer| offer.levels.first());
    let prices = levels.map(|level| level.price);
    match side {
        Side::Buy => prices.min(),
        Side::Sell => prices.max(),
    }
}

fn is_book_short(order: &NewOrder, offers: &[Offer], plan: &Plan, limit: Decimal) -> bool {
    if let Some(size) = order.size {
        return plan.size < size;
    }
    // By notional, the book was deep enough if one more step would have been too much to spend.
    let (_, deepest) = planner::plan(offers, order.side, Decimal::MAX, limit);
    deepest.size <= plan.size
}

impl Engine {
    pub(super) fn ask_for_quote(&mut self, id: LegId) {
        let submission = self.submissions.get(&id.submission);
        let route = submission.and_then(|submission| submission.route.as_ref());
        let Some((route, leg)) = route.zip(self.leg(id)) else {
            return;
        };
        let timeout = route.instrument.book_timeout;
        let venue = leg.venue.clone();
        let market = leg.market.clone();
        self.set_leg_state(id, LegState::Quoting);
        let job = self.start_job(Job::Quote(id));
        self.effects.push(Effect::Quote {
            job,
            venue,
            market,
            timeout,
        });
    }

    pub(super) fn take_quote(&mut self, id: LegId, result: Result<Quote, Problem>) {
        let Some(leg) = self.leg_mut(id) else {
            return;
        };
        leg.state = match result {
            Ok(quote) if quote.book.facing(leg.request.side).is_empty() => {
                let message = "the book has nothing to trade with";
                LegState::Refused(Problem::new(Code::NotFilled, message))
            }
            Ok(quote) => {
                leg.quote = Some(quote);
                LegState::Quoted
            }
            Err(problem) => LegState::Refused(problem),
        };
        self.continue_checking(id.submission);
    }

    /// Every leg has its book, or has been checked against its market's rules.
    pub(super) fn continue_routing(&mut self, id: SubmissionId) {
        let Some(submission) = self.submissions.get_mut(&id) else {
            return;
        };
        let has_dropped_out = leave_out_refused(submission);
        let has_legs = submission.has_leg(&LegState::Ready);
        let result = if !submission.is_split() {
            self.line_up(id, has_legs)
        } else if has_dropped_out || !has_legs {
            self.split(id)
        } else {
            self.accept_split(id)
        };
        if let Err(problem) = result {
            self.finish_unsent(id, Some(problem));
        }
    }

    /// A resting order goes to the first venue that takes it.
    fn line_up(&mut self, id: SubmissionId, has_legs: bool) -> Result<(), Problem> {
        let submission = self.submissions.get_mut(&id);
        if let Some(route) = submission.and_then(|submission| submission.route.as_mut()) {
            if !has_legs {
                return Err(dead_end(&route.routing));
            }
            route.routing.unplaced = Some(Decimal::ZERO);
        }
        self.set_step(id, Step::Checked);
        Ok(())
    }

    /// Plans from the start. If a venue fails a check on its leg, the others are planned again.
    fn split(&mut self, id: SubmissionId) -> Result<(), Problem> {
        for leg in self.legs_in(id, &LegState::Ready) {
            self.set_leg_state(leg, LegState::Quoted);
        }
        let offers = self.legs_in(id, &LegState::Quoted);
        let Some(submission) = self.submissions.get_mut(&id) else {
            return Ok(());
        };
        let plan = plan_split(submission)?;
        let request = submission.order.request();
        // Before any venue can drop out over it, which would shrink the order to fit.
        let client = submission.origin.client.clone();
        let limits = self.client_limits(&client);
        check_order_notional(limits, "client", planner::worst_spend(&plan))?;
        for planned in &plan.legs {
            let Some(id) = offers.get(planned.offer).copied() else {
                continue;
            };
            if let Some(leg) = self.leg_mut(id) {
                leg.request = OrderRequest {
                    price: Some(planned.price),
                    size: Some(planned.size),
                    notional: None,
                    round: false,
                    ..request.clone()
                };
            }
            self.prepare(id);
        }
        Ok(())
    }

    /// The client's limits see the legs as the one order that they are.
    fn accept_split(&mut self, id: SubmissionId) -> Result<(), Problem> {
        if let Some(submission) = self.submissions.get(&id) {
            let limits = self.client_limits(&submission.origin.client);
            check_order_notional(limits, "client", submission.split_dollars())?;
            if submission.replaces.is_none() {
                self.try_limits(&self.planned_usage(id), &mut Totals::default())?;
            }
        }
        self.set_step(id, Step::Checked);
        Ok(())
    }

    /// No leg is at the gate or in flight any more.
    pub(super) fn conclude_route(&mut self, id: SubmissionId) {
        let Some(submission) = self.submissions.get_mut(&id) else {
            return;
        };
        leave_out_refused(submission);
        let Some(route) = &submission.route else {
            return;
        };
        let routing = route.routing.clone();
        let parent = route.parent;
        let has_next_choice = !submission.is_split() && submission.has_leg(&LegState::Ready);
        let order_ids: Vec<_> = submission
            .legs
            .iter()
            .filter_map(|leg| leg.order_id)
            .collect();
        let mut sent = order_ids.iter().filter_map(|id| self.order(*id));
        // A resting order moves on only after a sure refusal.
        if has_next_choice && sent.all(|leg| leg.state.delivery == Delivery::Rejected) {
            self.release(&[id], Grouping::Independent);
            return;
        }
        match parent {
            Some(parent) if !order_ids.is_empty() => {
                self.apply(parent, &Change::Routed(Box::new(routing)));
                self.finish_sent(id, parent);
            }
            _ => self.finish_unsent(id, Some(dead_end(&routing))),
        }
    }
}
