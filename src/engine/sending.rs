//! From the gate to the venue's answer: stamp, record while signing, check again, and send once.

use std::time::Duration;

use ordermux_core::venue::BatchMode;
use ordermux_core::{Decimal, End, Handle, Outcome, Problem, Progress, Report};

use super::health::is_outage;
use super::io::{Effect, JobId};
use super::log::{Urgency, Verdict};
use super::problems;
use super::state::{Engine, Job};
use super::submission::{LegId, LegState};
use super::ticket::{Cleared, Departure, Flight, Grouping, SentFlight, Ticket};
use super::totals::Usage;
use crate::order::{Change, OrderId};

/// A stamp older than this means that the disk stalled or the process was frozen. A successor may
/// by then have taken the order for abandoned, so it stays here.
const STAMP_LASTS: Duration = Duration::from_secs(3);

impl Engine {
    pub(super) fn depart(&mut self, ticket: &Ticket, requests: Vec<Cleared>, reserved: Vec<Usage>) {
        let now = self.now.monotonic;
        let key = JobId(self.next_number());
        let mut arrived_at = now;
        let mut flights = Vec::with_capacity(requests.len());
        for request in requests {
            let mut orders = Vec::with_capacity(request.legs.len());
            for id in &request.legs {
                self.set_leg_state(*id, LegState::InFlight);
                let prepared = self.leg(*id).and_then(|leg| leg.prepared.as_ref());
                orders.extend(prepared.map(|prepared| prepared.shaped.clone()));
                if let Some(submission) = self.submissions.get(&id.submission) {
                    arrived_at = submission.origin.arrived_at;
                }
            }
            let first = request.legs.first().and_then(|id| self.leg(*id));
            let venue = first.map_or(&request.venue, |leg| &leg.prepared_by).clone();
            let job = self.start_job(Job::Stage(key));
            self.effects.push(Effect::Stage {
                job,
                venue,
                orders,
                mode: self.batch_mode(ticket.grouping),
            });
            flights.push(Flight {
                job,
                venue: request.venue,
                legs: request.legs,
                // The spend goes in the same commit as the intents.
                hold: self.hold(request.charges, Urgency::Lazy),
                handles: None,
                is_signed: false,
            });
        }
        let departure = Departure {
            grouping: ticket.grouping,
            flights,
            reserved,
            left_gate_at: now,
            arrived_at,
            waited: now.since(ticket.queued_at),
            commit: None,
        };
        self.departures.insert(key, departure);
    }

    fn batch_mode(&self, grouping: Grouping) -> BatchMode {
        match grouping {
            Grouping::Independent | Grouping::Together => BatchMode::Independent,
            Grouping::InSequence => BatchMode::StopOnFailure,
            Grouping::Replacing(old) => {
                let old = self.orders.get(&old);
                let placed = old.and_then(|old| old.placed(self.now.monotonic));
                placed.map_or(BatchMode::Independent, |old| {
                    BatchMode::Replacing(old.into())
                })
            }
        }
    }

    fn take_departure(&mut self, job: JobId) -> Option<(JobId, Departure)> {
        let Some(Job::Stage(key)) = self.jobs.get(&job) else {
            return None;
        };
        self.departures.remove_entry(key)
    }

    pub(super) fn take_staged(&mut self, job: JobId, result: Result<Vec<Handle>, Problem>) {
        let Some((key, mut departure)) = self.take_departure(job) else {
            return;
        };
        let Some(flight) = departure.flight(job) else {
            return;
        };
        let culprit = flight.legs.first().copied();
        match result {
            Ok(handles) if handles.len() == flight.legs.len() => flight.handles = Some(handles),
            Ok(_) => return self.call_off(departure, culprit, &Problem::unreadable("order id")),
            Err(problem) => {
                // Nothing was staged, so there is nothing to discard.
                self.jobs.remove(&job);
                return self.call_off(departure, culprit, &problem);
            }
        }
        if departure.flights.iter().all(|own| own.handles.is_some()) {
            self.record_intents(&mut departure);
        }
        self.departures.insert(key, departure);
    }

    /// Record first: after a crash, these handles are the only way to find the orders again.
    fn record_intents(&mut self, departure: &mut Departure) {
        for usage in departure.reserved.drain(..) {
            self.reserved.add(&usage.negated());
        }
        for flight in &mut departure.flights {
            let handles = flight.handles.as_mut().map(std::mem::take);
            for (leg, handle) in flight.legs.iter().zip(handles.unwrap_or_default()) {
                self.record_intent(*leg, handle);
            }
        }
        departure.commit = Some(self.log.next);
    }

    fn record_intent(&mut self, id: LegId, handle: Handle) {
        let Some(submission) = self.submissions.get(&id.submission) else {
            return;
        };
        if submission
            .route
            .as_ref()
            .is_some_and(|route| route.parent.is_none())
        {
            let parent = self.create(submission.intent());
            self.watch_for(id.submission, parent);
            let submission = self.submissions.get_mut(&id.submission);
            if let Some(route) = submission.and_then(|submission| submission.route.as_mut()) {
                route.parent = Some(parent);
            }
        }
        let both = self.submissions.get(&id.submission).zip(self.leg(id));
        let Some(intent) = both.and_then(|(submission, leg)| submission.intent_of(leg, handle))
        else {
            return;
        };
        let order_id = self.create(intent);
        self.watch_for(id.submission, order_id);
        if let Some(leg) = self.leg_mut(id) {
            leg.order_id = Some(order_id);
        }
    }

    pub(super) fn take_signed(&mut self, job: JobId, result: Result<(), Problem>) {
        let Some((key, mut departure)) = self.take_departure(job) else {
            return;
        };
        let mut culprit = None;
        if let Some(flight) = departure.flight(job) {
            flight.is_signed = result.is_ok();
            culprit = flight.legs.first().copied();
        }
        if let Err(problem) = result {
            return self.call_off(departure, culprit, &problem);
        }
        self.send_if_ready(key, departure);
    }

    pub(super) fn advance_departures(&mut self) {
        for (key, departure) in std::mem::take(&mut self.departures) {
            self.send_if_ready(key, departure);
        }
    }

    /// Whether a flight is being stamped. Its intents are about to join the next commit.
    pub(super) fn is_staging(&self) -> bool {
        self.departures.values().any(|own| own.commit.is_none())
    }

    fn send_if_ready(&mut self, key: JobId, departure: Departure) {
        let now = self.now.monotonic;
        let verdict = departure.commit.map(|commit| self.log.verdict(commit, now));
        let is_signed = departure.flights.iter().all(|flight| flight.is_signed);
        let is_stale = now.since(departure.left_gate_at) >= STAMP_LASTS;
        if self.is_ending() {
            self.call_off(departure, None, &problems::deposed());
        } else if is_stale || verdict == Some(Verdict::Failed) {
            let problem = problems::journal_unavailable(&self.log.cause(now));
            self.call_off(departure, None, &problem);
        } else if is_signed && verdict == Some(Verdict::Written) {
            self.send(departure);
        } else {
            self.departures.insert(key, departure);
        }
    }

    /// Sends nothing of the departure.
    fn call_off(&mut self, mut departure: Departure, culprit: Option<LegId>, problem: &Problem) {
        for usage in departure.reserved.drain(..) {
            self.reserved.add(&usage.negated());
        }
        for flight in &departure.flights {
            self.discard(flight);
        }
        let legs = departure.legs();
        match culprit.or(legs.first().copied()) {
            Some(culprit) if departure.grouping == Grouping::Together => {
                self.refuse_together(&legs, culprit, problem);
            }
            _ => {
                for leg in legs {
                    self.refuse_leg(leg, problem.clone());
                }
            }
        }
    }

    fn discard(&mut self, flight: &Flight) {
        self.end_hold(&flight.hold, None);
        if self.jobs.remove(&flight.job).is_some() {
            self.effects.push(Effect::Discard(flight.job));
        }
    }

    /// A halt or a cancel may have come while the intents were being written.
    fn send(&mut self, departure: Departure) {
        if departure.grouping == Grouping::Together {
            for leg in departure.legs() {
                if let Err(problem) = self.check_controls(leg) {
                    return self.call_off(departure, Some(leg), &problem);
                }
            }
        }
        let now = self.now.monotonic;
        let added = now
            .since(departure.arrived_at)
            .saturating_sub(departure.waited);
        for mut flight in departure.flights {
            let chosen = self.choose(&mut flight, departure.grouping);
            if chosen.is_empty() {
                self.discard(&flight);
                continue;
            }
            let legs = flight.legs.iter().filter_map(|leg| self.leg(*leg));
            let order_ids: Vec<_> = legs.filter_map(|leg| leg.order_id).collect();
            for id in &order_ids {
                if let Some(tracked) = self.orders.get_mut(id) {
                    tracked.sent_at = Some(now);
                }
            }
            let job = flight.job;
            let sent = SentFlight {
                flight,
                grouping: departure.grouping,
                sent_at: now,
                added,
            };
            self.jobs.insert(job, Job::Send(Box::new(sent)));
            self.effects.push(Effect::Send {
                job,
                chosen,
                order_ids,
            });
        }
    }

    /// Drops the legs that have been stopped, and returns the positions of the others.
    fn choose(&mut self, flight: &mut Flight, grouping: Grouping) -> Vec<usize> {
        let mut chosen = Vec::with_capacity(flight.legs.len());
        for (position, leg) in std::mem::take(&mut flight.legs).into_iter().enumerate() {
            let result = if grouping == Grouping::InSequence && chosen.len() < position {
                Err(problems::spread_failed())
            } else {
                self.check_controls(leg)
            };
            match result {
                Ok(()) => {
                    chosen.push(position);
                    flight.legs.push(leg);
                }
                Err(problem) => self.refuse_leg(leg, problem),
            }
        }
        chosen
    }

    pub(super) fn take_outcomes(&mut self, sent: SentFlight, mut outcomes: Vec<Outcome>) {
        let now = self.now.monotonic;
        let flight = sent.flight;
        outcomes.resize_with(flight.legs.len(), Outcome::unmatched);
        let is_unknown = |outcome: &Outcome| matches!(outcome, Outcome::Unknown { .. });
        if !outcomes.iter().any(is_unknown) {
            self.end_hold(&flight.hold, Some(now));
        }
        match outage(&outcomes) {
            Some(problem) => self.note_failure(&flight.venue, problem),
            None => self.note_success(&flight.venue),
        }
        self.effects.push(Effect::Timed {
            venue: flight.venue.name.clone(),
            added: sent.added,
            at_venue: now.since(sent.sent_at),
        });
        for (leg, outcome) in flight.legs.into_iter().zip(outcomes) {
            if let Grouping::Replacing(old) = sent.grouping {
                self.end_replaced(old, &outcome);
            }
            self.take_outcome(leg, outcome);
        }
    }

    fn take_outcome(&mut self, leg: LegId, outcome: Outcome) {
        if let Outcome::NotSent(problem) = outcome {
            self.refuse_leg(leg, problem);
            return;
        }
        if let Some(order_id) = self.leg(leg).and_then(|leg| leg.order_id) {
            self.apply(order_id, &Change::Answered(outcome));
        }
        self.set_leg_state(leg, LegState::Sent);
        self.conclude(leg.submission);
    }

    /// What the answer to a native replace says of the old order.
    fn end_replaced(&mut self, old: OrderId, outcome: &Outcome) {
        match outcome {
            Outcome::NotSent(_) => {}
            // The venue places the new order only if it cancelled the old one with nothing filled.
            Outcome::Accepted(_) => {
                let mut report = Report::new("", Progress::Ended(End::Cancelled));
                report.filled = Some(Decimal::ZERO);
                self.apply(old, &Change::CancelRequested);
                self.apply(old, &Change::Seen(report));
            }
            // As on other venues, the old order goes whatever becomes of the new one.
            Outcome::Rejected(_) | Outcome::Unknown { .. } => self.request_cancel(old),
        }
    }
}

/// The failure, if no order of a request got an answer.
fn outage(outcomes: &[Outcome]) -> Option<&Problem> {
    let mut first = None;
    for outcome in outcomes {
        match outcome {
            Outcome::NotSent(problem)
            | Outcome::Unknown {
                problem,
                was_answered: false,
                ..
            } if is_outage(problem) => {
                first = first.or(Some(problem));
            }
            _ => return None,
        }
    }
    first
}
