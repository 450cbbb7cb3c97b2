//! The one gate in front of every request to a venue. Rate budget goes to cancels first, then to
//! orders with clients taking turns, then to background reads.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ordermux_core::clock::Monotonic;
use ordermux_core::{Code, Lane, Problem};

use super::budget::{Awaited, Charges};
use super::policy::VenuePolicy;
use super::problems;
use super::state::{Engine, Phase};
use super::submission::{LegId, LegState, Step, SubmissionId};
use super::ticket::{Cleared, Grouping, Ticket};
use super::totals::{Totals, Usage};
use crate::order::{AccountId, ClientName};

/// While anything waits. Longer gathers more orders into each request.
const RETRY_EVERY: Duration = Duration::from_millis(50);
/// In a shutdown, what has room within this time still goes, so that a spread is not cut in two.
const LAST_CALL: Duration = Duration::from_millis(200);

impl Engine {
    /// Lets checked submissions queue at the gate.
    pub(super) fn release(&mut self, ids: &[SubmissionId], grouping: Grouping) {
        let now = self.now.monotonic;
        let mut tickets: Vec<Ticket> = Vec::new();
        for id in ids {
            self.set_step(*id, Step::Leaving(now));
            let Some(submission) = self.submissions.get_mut(id) else {
                continue;
            };
            let indexes: Vec<_> = submission.next_legs().map(|(index, _)| index).collect();
            for index in indexes {
                let Some(leg) = submission.legs.get_mut(index) else {
                    continue;
                };
                leg.state = LegState::AtGate;
                let leg_id = LegId {
                    submission: *id,
                    index,
                };
                let takes_it = |ticket: &&mut Ticket| {
                    grouping == Grouping::Together || ticket.venue.name == leg.venue.name
                };
                match tickets.iter_mut().find(takes_it) {
                    Some(ticket) => ticket.legs.push_back(leg_id),
                    None => tickets.push(Ticket {
                        client: submission.origin.client.clone(),
                        venue: leg.venue.clone(),
                        grouping,
                        legs: [leg_id].into(),
                        queued_at: now,
                        deadline: now + submission.origin.max_wait,
                    }),
                }
            }
        }
        if !tickets.is_empty() {
            self.queues.tickets.append(&mut tickets);
            self.queues.due = Some(now);
        }
    }

    /// Something has changed that may stop waiting legs.
    pub(super) fn review_queues(&mut self) {
        if !self.queues.tickets.is_empty() {
            self.queues.needs_review = true;
            self.queues.due = Some(self.now.monotonic);
        }
    }

    /// Returns whether the queues were due.
    pub(super) fn serve_queues(&mut self) -> bool {
        let now = self.now.monotonic;
        if self.queues.due.is_none_or(|due| due > now) {
            return false;
        }
        self.queues.due = None;
        if std::mem::take(&mut self.queues.needs_review) {
            self.for_each_ticket(Self::review);
        }
        let mut awaited = Awaited::new();
        let mut asks = std::mem::take(&mut self.queues.asks);
        // One heavy cancel, such as a wipe, must not lose its room to many light ones.
        asks.sort_by_key(|waiting| {
            let weight = waiting.ask.weights.first().copied();
            let is_cancel = waiting.ask.lane == Lane::Cancel;
            (waiting.ask.lane, Reverse(weight.filter(|_| is_cancel)))
        });
        let before_orders = asks.partition_point(|waiting| waiting.ask.lane <= Lane::Order);
        let background = asks.split_off(before_orders);

        self.serve_asks(asks, &mut awaited);
        while self.serve_tickets(&mut awaited) {}
        self.for_each_ticket(Self::expire);
        self.serve_asks(background, &mut awaited);

        let is_waiting = !self.queues.tickets.is_empty() || !self.queues.asks.is_empty();
        if is_waiting && self.queues.due.is_none() {
            self.queues.due = Some(now + RETRY_EVERY);
        }
        true
    }

    /// Tickets that are left with no legs are dropped.
    fn for_each_ticket(&mut self, mut visit: impl FnMut(&mut Self, &mut Ticket)) {
        let mut tickets = std::mem::take(&mut self.queues.tickets);
        for ticket in &mut tickets {
            visit(self, ticket);
        }
        tickets.retain(|ticket| !ticket.legs.is_empty());
        tickets.append(&mut self.queues.tickets);
        self.queues.tickets = tickets;
    }

    /// One round, in which clients that wait for the same account get a turn each, and equal shares.
    /// Returns whether anything left.
    fn serve_tickets(&mut self, awaited: &mut Awaited) -> bool {
        let turns = &self.queues.turns;
        let tickets = &mut self.queues.tickets;
        tickets.sort_by_key(|ticket| (turns.get(&ticket.client).copied(), ticket.queued_at));
        let mut rivals: BTreeMap<AccountId, BTreeSet<ClientName>> = BTreeMap::new();
        for ticket in tickets.iter() {
            let clients = rivals.entry(ticket.venue.account.clone()).or_default();
            clients.insert(ticket.client.clone());
        }
        rivals.retain(|_, clients| clients.len() > 1);

        let mut has_moved = false;
        self.for_each_ticket(|engine, ticket| {
            let mut shares = 1;
            if let Some(clients) = rivals.get_mut(&ticket.venue.account) {
                shares = i64::try_from(clients.len()).unwrap_or(1);
                if !clients.remove(&ticket.client) {
                    return;
                }
            }
            let waiting = ticket.legs.len();
            match ticket.grouping {
                Grouping::Together => engine.serve_together(ticket, awaited),
                _ => engine.serve(ticket, shares, awaited),
            }
            if ticket.legs.len() < waiting {
                let turn = engine.next_number();
                engine.queues.turns.insert(ticket.client.clone(), turn);
                has_moved = true;
            }
        });
        has_moved
    }

    fn weight(&self, leg: LegId, grouping: Grouping) -> u32 {
        let of_cancel = u32::from(matches!(grouping, Grouping::Replacing(_)));
        self.leg(leg).map_or(1, |leg| leg.weight() + of_cancel)
    }

    /// Sends one request's worth of the ticket's legs, if there is budget for at least the first.
    fn serve(&mut self, ticket: &mut Ticket, shares: i64, awaited: &mut Awaited) {
        let now = self.now.monotonic;
        let venue = self
            .policy
            .successor(&ticket.venue)
            .unwrap_or(&ticket.venue);
        let venue = venue.clone();
        let Some(first) = ticket.legs.front() else {
            return;
        };
        let cost = &venue.order_cost;
        let least = Charges::of(cost, &[self.weight(*first, ticket.grouping)]);
        if self.is_paused(&venue) || !self.budget.fits(&least, Lane::Order, awaited, now) {
            return;
        }
        let candidates = ticket.legs.iter().take(venue.capabilities.max_batch);
        let weights = candidates.map(|leg| self.weight(*leg, ticket.grouping));
        let mut weights: Vec<_> = weights.collect();
        let count = self.budget.share(cost, &weights, Lane::Order, shares, now);

        let mut legs = Vec::with_capacity(count);
        let mut usages = Vec::with_capacity(count);
        let mut cleared_weights = Vec::with_capacity(count);
        weights.truncate(count);
        for weight in weights {
            let Some(leg) = ticket.legs.pop_front() else {
                break;
            };
            match self.admit(leg) {
                Ok(usage) => {
                    legs.push(leg);
                    usages.push(usage);
                    cleared_weights.push(weight);
                }
                Err(problem) => {
                    self.refuse_leg(leg, problem);
                    if ticket.grouping == Grouping::InSequence {
                        break;
                    }
                }
            }
        }
        if ticket.grouping == Grouping::InSequence {
            self.hand_back(ticket);
        }
        if !legs.is_empty() {
            let cleared = Cleared {
                charges: Charges::of(cost, &cleared_weights),
                venue: venue.clone(),
                legs,
            };
            self.depart(ticket, vec![cleared], usages);
        }
    }

    /// Clears the leg, and keeps its room under the limits.
    fn admit(&mut self, leg: LegId) -> Result<Usage, Problem> {
        self.free_reserved(leg.submission);
        let usage = self.clear(leg, &Totals::default())?;
        self.reserved.add(&usage);
        Ok(usage)
    }

    /// The rest of a sequence goes back to its request, which waits for the outcomes so far.
    fn hand_back(&mut self, ticket: &mut Ticket) {
        for leg in ticket.legs.drain(..) {
            self.set_leg_state(leg, LegState::Ready);
            self.set_step(leg.submission, Step::Checked);
        }
    }

    fn is_paused(&self, venue: &VenuePolicy) -> bool {
        self.paused_until(venue).is_some()
    }

    fn paused_until(&self, venue: &VenuePolicy) -> Option<Monotonic> {
        let now = self.now.monotonic;
        self.budget.paused_until(&venue.account, Lane::Order, now)
    }

    /// The requests that it takes to send all of the legs at once.
    fn requests_for(&self, ticket: &Ticket) -> Vec<Cleared> {
        let mut requests: Vec<Cleared> = Vec::new();
        for id in &ticket.legs {
            let Some(leg) = self.leg(*id) else {
                continue;
            };
            let venue = self.policy.successor(&leg.venue).unwrap_or(&leg.venue);
            let has_room = |request: &&mut Cleared| {
                request.venue.name == venue.name
                    && request.legs.len() < venue.capabilities.max_batch
            };
            match requests.iter_mut().find(has_room) {
                Some(request) => request.legs.push(*id),
                None => requests.push(Cleared {
                    venue: venue.clone(),
                    legs: vec![*id],
                    charges: Charges::default(),
                }),
            }
        }
        for request in &mut requests {
            let weights = request
                .legs
                .iter()
                .map(|leg| self.weight(*leg, ticket.grouping));
            let weights: Vec<_> = weights.collect();
            request.charges = Charges::of(&request.venue.order_cost, &weights);
        }
        requests
    }

    /// The first leg for which there is no budget now, and whether there ever could be.
    fn first_without_budget(
        &mut self,
        requests: &[Cleared],
        awaited: &mut Awaited,
    ) -> Option<(LegId, bool)> {
        let now = self.now.monotonic;
        let mut total = Charges::default();
        let mut first = None;
        for request in requests {
            total.add_all(&request.charges);
            let leg = *request.legs.first()?;
            if !total.can_ever_fit(Lane::Order) {
                return Some((leg, false));
            }
            let fits = self.budget.fits(&total, Lane::Order, awaited, now);
            if first.is_none() && (!fits || self.is_paused(&request.venue)) {
                first = Some((leg, true));
            }
        }
        first
    }

    fn serve_together(&mut self, ticket: &mut Ticket, awaited: &mut Awaited) {
        let requests = self.requests_for(ticket);
        match self.first_without_budget(&requests, awaited) {
            None => {}
            Some((_, true)) => return,
            Some((leg, false)) => {
                let message = "the batch must leave at once, and is more than the venue's rate \
                               budget ever holds; send fewer orders in it";
                let mut problem = Problem::new(Code::RateLimited, message);
                problem.retryable = false;
                self.refuse_ticket(ticket, leg, &problem);
                return;
            }
        }
        let mut usages: Vec<Usage> = Vec::new();
        for leg in ticket.legs.clone() {
            match self.admit(leg) {
                Ok(usage) => usages.push(usage),
                Err(problem) => {
                    for usage in &usages {
                        self.reserved.add(&usage.negated());
                    }
                    self.refuse_ticket(ticket, leg, &problem);
                    return;
                }
            }
        }
        ticket.legs.clear();
        self.depart(ticket, requests, usages);
    }

    /// Refuses what is left of the ticket, since `culprit` cannot leave.
    fn refuse_ticket(&mut self, ticket: &mut Ticket, culprit: LegId, problem: &Problem) {
        let legs: Vec<_> = ticket.legs.drain(..).collect();
        if ticket.grouping == Grouping::Together {
            self.refuse_together(&legs, culprit, problem);
            return;
        }
        for leg in legs {
            self.refuse_leg(leg, problem.clone());
        }
    }

    /// Refuses now the legs that the gate would refuse once they had budget.
    fn review(&mut self, ticket: &mut Ticket) {
        let mut refused = Vec::new();
        for leg in ticket.legs.iter().copied() {
            // A replacement's own reserved room would count against it.
            let submission = self.submissions.get(&leg.submission);
            let mut trial = Totals::default();
            for usage in submission.iter().flat_map(|own| &own.reserved) {
                trial.add(&usage.negated());
            }
            if let Err(problem) = self.clear(leg, &trial) {
                refused.push((leg, problem));
            }
        }
        for (leg, problem) in refused {
            match ticket.grouping {
                Grouping::Together => self.refuse_ticket(ticket, leg, &problem),
                Grouping::InSequence if ticket.legs.front() != Some(&leg) => {}
                _ => {
                    ticket.legs.retain(|other| *other != leg);
                    self.refuse_leg(leg, problem);
                    if ticket.grouping == Grouping::InSequence {
                        self.hand_back(ticket);
                    }
                }
            }
        }
    }

    /// Refuses a ticket that cannot leave by its deadline.
    fn expire(&mut self, ticket: &mut Ticket) {
        let now = self.now.monotonic;
        let Some(mut culprit) = ticket.legs.front().copied() else {
            return;
        };
        let is_shutting_down =
            matches!(self.phase, Phase::Draining(since) if now >= since + LAST_CALL);
        let is_due = now >= ticket.deadline;
        if ticket.grouping == Grouping::Together {
            let requests = self.requests_for(ticket);
            let short = self.first_without_budget(&requests, &mut Awaited::new());
            culprit = short.map_or(culprit, |(leg, _)| leg);
        }
        let paused_until = self
            .leg(culprit)
            .and_then(|leg| self.paused_until(&leg.venue));
        let problem = match paused_until {
            Some(until) if until > ticket.deadline => problems::asked_for_quiet(until.since(now)),
            _ if is_due => problems::no_budget(),
            _ if is_shutting_down => {
                let message = "ordermux is shutting down; send this order again";
                Problem::new(Code::Halted, message)
            }
            _ => return,
        };
        self.refuse_ticket(ticket, culprit, &problem);
    }
}
