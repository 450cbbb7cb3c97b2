//! From a new order to one that may go to the gate: access, market rules and risk limits.

use std::collections::BTreeMap;
use std::sync::Arc;

use ordermux_core::{Code, Problem, Side};

use super::health::is_outage;
use super::io::{Draft, Effect, Prepare, Prepared};
use super::state::{Engine, Job};
use super::submission::{Leg, LegId, LegState, Origin, Route, Step, Submission, SubmissionId};
use super::totals::Totals;
use crate::order::{ClientName, NewOrder, OrderId, Routing};

impl Engine {
    /// Takes a new order in. Nothing is checked until `start_checking`.
    pub(super) fn submit(
        &mut self,
        origin: &Origin,
        order: NewOrder,
        deduct_filled: bool,
    ) -> SubmissionId {
        let digest = match order.client_order_id {
            Some(_) => order.digest(deduct_filled),
            None => String::new(),
        };
        let id = SubmissionId(self.next_number());
        let name = order.client_order_id.as_ref();
        let is_overtaken = self
            .stops
            .stops_order(&origin.client, name, origin.arrived_at);
        if let Some(name) = &order.client_order_id
            && !origin.dry_run
        {
            let key = (origin.client.clone(), name.clone());
            self.pending_ids.insert(key, id);
        }
        let submission = Submission {
            origin: origin.clone(),
            order,
            digest,
            deduct_filled,
            replaces: None,
            was_reduced: false,
            is_overtaken,
            step: Step::Checking,
            legs: Vec::new(),
            route: None,
            requests: vec![origin.request],
            commit: 0,
            reserved: Vec::new(),
        };
        self.submissions.insert(id, submission);
        id
    }

    pub(super) fn start_checking(&mut self, id: SubmissionId) {
        if let Err(problem) = self.make_legs(id) {
            self.finish_unsent(id, Some(problem));
            return;
        }
        self.apply_earlier_stops(id);
        for leg in self.legs_in(id, &LegState::Preparing) {
            self.check_leg(leg);
        }
        self.continue_checking(id);
    }

    fn make_legs(&mut self, id: SubmissionId) -> Result<(), Problem> {
        let Some(submission) = self.submissions.get_mut(&id) else {
            return Ok(());
        };
        let order = &submission.order;
        let Some(name) = &order.instrument else {
            let name = order.venue.as_deref().unwrap_or_default();
            let Some(venue) = self.policy.venue(name) else {
                let client = submission.origin.client.clone();
                let name = name.to_owned();
                return Err(self.unknown_venue(&client, &name));
            };
            let market = order.market.as_deref().unwrap_or_default();
            submission.legs = vec![Leg::new(venue.clone(), market, order)];
            return Ok(());
        };
        let Some(instrument) = self.policy.instrument(name) else {
            let names = self.policy.instruments.keys();
            let message =
                format!("no instrument is named {name:?}; those configured are {names:?}");
            return Err(Problem::new(Code::UnknownInstrument, message));
        };
        for (venue, market) in &instrument.markets {
            if let Some(venue) = self.policy.venues.get(venue) {
                submission.legs.push(Leg::new(venue.clone(), market, order));
            }
        }
        submission.route = Some(Box::new(Route {
            instrument: instrument.clone(),
            routing: Routing::default(),
            parent: None,
        }));
        Ok(())
    }

    pub(super) fn unknown_venue(&self, client: &ClientName, name: &str) -> Problem {
        let client = self.policy.clients.get(client);
        let mut names: Vec<_> = self.policy.venues.keys().collect();
        names.retain(|name| client.is_some_and(|client| client.may_use(name)));
        let message = format!("no venue is named {name:?}; use one of {names:?}");
        Problem::new(Code::UnknownVenue, message)
    }

    /// Marks the legs that a cancel overtook on their way to the engine.
    pub(super) fn apply_earlier_stops(&mut self, id: SubmissionId) {
        let Some(submission) = self.submissions.get_mut(&id) else {
            return;
        };
        let origin = &submission.origin;
        // A filter that has made room for newer ones stops all of its client's orders.
        let stops_all = submission.is_overtaken
            || self
                .stops
                .stops_order(&origin.client, None, origin.arrived_at);
        for leg in &mut submission.legs {
            let mut filters = self.stops.filters_since(origin.arrived_at);
            leg.is_stopped |= stops_all
                || filters.any(|own| own.covers_client(&origin.client) && leg.is_covered_by(own));
        }
    }

    pub(super) fn legs_in(&self, id: SubmissionId, state: &LegState) -> Vec<LegId> {
        let mut ids = Vec::new();
        if let Some(submission) = self.submissions.get(&id) {
            for (index, leg) in submission.legs.iter().enumerate() {
                if leg.state == *state {
                    ids.push(LegId {
                        submission: id,
                        index,
                    });
                }
            }
        }
        ids
    }

    pub(super) fn set_leg_state(&mut self, id: LegId, state: LegState) {
        if let Some(leg) = self.leg_mut(id) {
            leg.state = state;
        }
    }

    /// Asks for what the leg needs next: a book if it is part of a split, and else its rules.
    pub(super) fn check_leg(&mut self, id: LegId) {
        let access = if self.leg(id).is_some_and(Leg::is_unresolved) {
            self.check_before_resolving(id)
        } else {
            self.check_access(id)
        };
        if let Err(problem) = access {
            self.set_leg_state(id, LegState::Refused(problem));
            return;
        }
        let submission = self.submissions.get(&id.submission);
        if submission.is_some_and(Submission::is_split) {
            self.ask_for_quote(id);
        } else {
            self.prepare(id);
        }
    }

    pub(super) fn prepare(&mut self, id: LegId) {
        self.set_leg_state(id, LegState::Preparing);
        self.unprepared.push(id);
    }

    /// One request's orders for one venue are prepared together. Its names there are resolved
    /// together first, which the orders by id do not wait for.
    pub(super) fn send_preparations(&mut self) {
        let mut groups: BTreeMap<_, Vec<LegId>> = BTreeMap::new();
        for id in std::mem::take(&mut self.unprepared) {
            let Some((submission, leg)) = self.submissions.get(&id.submission).zip(self.leg(id))
            else {
                continue;
            };
            if leg.state == LegState::Preparing && !submission.is_finished() {
                let routed = submission.route.as_ref().map(|_| id.submission);
                let venue = leg.venue.name.clone();
                let key = (
                    submission.origin.request,
                    routed,
                    venue,
                    leg.is_unresolved(),
                );
                groups.entry(key).or_default().push(id);
            }
        }
        for ((.., is_unresolved), legs) in groups {
            if is_unresolved {
                self.resolve_legs(legs);
            } else if let Some(prepare) = self.preparation(&legs) {
                for id in &legs {
                    if let Some(leg) = self.leg_mut(*id) {
                        leg.prepared_by = prepare.venue.clone();
                    }
                }
                let job = self.start_job(Job::Prepare(legs));
                self.effects.push(Effect::Prepare(job, prepare));
            }
        }
    }

    fn preparation(&self, legs: &[LegId]) -> Option<Prepare> {
        let first = *legs.first()?;
        let submission = self.submissions.get(&first.submission)?;
        let venue = &self.leg(first)?.venue;
        let rules = self.rules(&submission.origin.client, venue);
        let mut orders = Vec::with_capacity(legs.len());
        for id in legs {
            let leg = self.leg(*id)?;
            // A sell that opens a position is valued at the bids.
            let values_sell = leg.request.side == Side::Sell && rules.limits_position();
            orders.push(Draft {
                market: leg.market.clone(),
                request: leg.request.clone(),
                needs_book: values_sell || rules.needs_book(leg.request.side),
            });
        }
        // A split's venues have already answered within the timeout.
        let route = submission.route.as_ref().filter(|_| !submission.is_split());
        Some(Prepare {
            venue: venue.clone(),
            orders,
            has_band: rules.has_band() || submission.origin.must_reduce,
            with_preview: submission.origin.dry_run,
            arrived_at: submission.origin.arrived_at,
            timeout: route.map(|route| route.instrument.book_timeout),
        })
    }

    pub(super) fn take_prepared(
        &mut self,
        legs: &[LegId],
        results: Vec<Result<Prepared, Problem>>,
    ) {
        self.note_preparation(legs, &results);
        let mut results = results.into_iter();
        for id in legs {
            let missing = || Err(Problem::unreadable("market"));
            let result = results.next().unwrap_or_else(missing);
            let submission = self.submissions.get(&id.submission);
            if submission.is_none_or(Submission::is_finished) {
                continue;
            }
            let is_closing = submission.is_some_and(|own| own.origin.must_reduce);
            let state = match result.and_then(|prepared| self.accept(*id, prepared)) {
                Ok(()) => LegState::Ready,
                Err(problem) if is_closing && problem.code == Code::BelowMinimum => {
                    let message = "the position is smaller than the market's smallest order, so \
                                   no order can close it; an admin can adjust it away";
                    LegState::Refused(Problem::new(Code::BelowMinimum, message))
                }
                Err(problem) => LegState::Refused(problem),
            };
            self.set_leg_state(*id, state);
            self.continue_checking(id.submission);
        }
    }

    /// A venue that gives no rules for any order of a batch is failing.
    fn note_preparation(&mut self, legs: &[LegId], results: &[Result<Prepared, Problem>]) {
        let is_failure = |result: &Result<_, _>| result.as_ref().is_err_and(is_outage);
        let Some((first, Err(problem))) = legs.first().zip(results.first()) else {
            return;
        };
        let submission = self.submissions.get(&first.submission);
        // An instrument's timeout may be far shorter than the venue's own.
        let is_direct = submission.is_some_and(|submission| submission.route.is_none());
        if is_direct
            && results.iter().all(is_failure)
            && let Some(venue) = self.leg(*first).map(|leg| Arc::clone(&leg.venue))
        {
            self.note_failure(&venue, problem);
        }
    }

    fn accept(&mut self, id: LegId, prepared: Prepared) -> Result<(), Problem> {
        if let Some(leg) = self.leg_mut(id) {
            leg.prepared = Some(prepared);
        }
        self.appraise(id)?;
        let Some((submission, leg)) = self.submissions.get(&id.submission).zip(self.leg(id)) else {
            return Ok(());
        };
        // A replacement may need the room that the old order holds, so it is checked with that.
        let has_own_room = submission.replaces.is_none();
        let usage = self.usage_of(submission, leg);
        if !submission.is_split() && has_own_room {
            self.check_limits(&usage, &Totals::default())?;
        }
        if submission.is_split() {
            if has_own_room {
                self.check_venue_limits(&usage, &Totals::default())?;
            }
            self.check_budget_ahead(&leg.venue, &[leg.weight()], submission.origin.max_wait)?;
        }
        Ok(())
    }

    /// Moves on once no leg is waiting for a venue.
    pub(super) fn continue_checking(&mut self, id: SubmissionId) {
        let Some(submission) = self.submissions.get(&id) else {
            return;
        };
        let is_waiting =
            submission.has_leg(&LegState::Quoting) || submission.has_leg(&LegState::Preparing);
        if is_waiting || !matches!(submission.step, Step::Checking) {
            return;
        }
        if submission.route.is_some() {
            self.continue_routing(id);
            return;
        }
        match submission.legs.first().map(|leg| &leg.state) {
            Some(LegState::Refused(problem)) => self.finish_unsent(id, Some(problem.clone())),
            _ => self.set_step(id, Step::Checked),
        }
    }

    pub(super) fn set_step(&mut self, id: SubmissionId, step: Step) {
        if let Some(submission) = self.submissions.get_mut(&id) {
            submission.step = step;
            self.woken.extend(&submission.requests);
        }
    }

    /// The submission's orders whose intents stand.
    pub(super) fn orders_of(&self, id: SubmissionId) -> Vec<OrderId> {
        let Some(submission) = self.submissions.get(&id) else {
            return Vec::new();
        };
        match &submission.route {
            Some(route) => route.parent.into_iter().collect(),
            None => {
                let legs = submission.legs.iter();
                legs.filter_map(|leg| leg.order_id).collect()
            }
        }
    }
}
