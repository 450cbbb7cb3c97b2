//! Which orders a cancel, cancel-all or halt has stopped, and which engines must know it.

use crate::engine::{CancelAll, Command, Refusal, Reply, Target};
use crate::order::{ClientName, Halt, HaltId, OrderId};
use crate::simulation::counts::Count;
use crate::simulation::dice::{LONG_AGO, MS, Time};
use crate::simulation::process::Epoch;
use crate::simulation::setup::{CLIENTS, MARKETS};
use crate::simulation::world::World;

use super::Ledger;

const HALT_LASTS: Time = 1500 * MS;

/// A field that is left out fits all.
#[derive(Clone, Copy, Default)]
pub struct Scope {
    ticket: Option<usize>,
    client: Option<usize>,
    venue: Option<usize>,
    market: Option<usize>,
}

impl Scope {
    pub fn of_client(client: usize) -> Self {
        Self {
            client: Some(client),
            ..Self::default()
        }
    }
}

pub struct Stop {
    scope: Scope,
    /// It covers the orders whose requests arrived before this.
    arrived_at: Time,
    handled_at: Time,
    /// When a deposed leader's news last brought it to a successor.
    passed_on_at: Time,
    /// The engine that was asked for it, even if that one then refused.
    asked_of: Option<Epoch>,
    /// The engines that were told of it.
    known_to: Vec<Epoch>,
    recorded_in: Option<Epoch>,
}

impl Stop {
    /// Exception: a stop that was not answered yet, or was answered as unrecorded, is lost if its
    /// engine dies. Nor can a deposed leader know of its successor's stops.
    pub fn binds(&self, epoch: Epoch) -> bool {
        self.known_to.contains(&epoch) || self.recorded_in.is_some_and(|own| own < epoch)
    }
}

pub struct HaltInForce {
    stop: usize,
    /// Its end has been written.
    is_lifted: bool,
    /// The admin has been told that it is gone.
    is_resumed: bool,
}

impl Ledger {
    pub fn halt_to_resume(&self, now: Time) -> Option<HaltId> {
        let is_due = |halt: &HaltInForce| {
            !halt.is_resumed && now > self.stops[halt.stop].handled_at + HALT_LASTS
        };
        let due = self.halts.iter().find(|(_, halt)| is_due(halt));
        due.map(|(id, _)| *id)
    }

    pub(super) fn lift(&mut self, id: HaltId) {
        self.halts.get_mut(&id).unwrap().is_lifted = true;
    }
}

fn client_number(name: &ClientName) -> usize {
    CLIENTS.iter().position(|own| *own == &**name).unwrap()
}

impl World {
    fn fits(&self, scope: Scope, placement: usize) -> bool {
        let sent = &self.placements[placement];
        let client = self.tickets[sent.ticket].client;
        scope.ticket.is_none_or(|own| own == sent.ticket)
            && scope.client.is_none_or(|own| own == client)
            && scope.venue.is_none_or(|own| own == sent.venue)
            && scope.market.is_none_or(|own| own == sent.market)
    }

    fn add_stop(&mut self, scope: Scope, arrived_at: Time, known_to: Option<Epoch>) -> usize {
        self.ledger.stops.push(Stop {
            scope,
            arrived_at,
            handled_at: self.now,
            passed_on_at: LONG_AGO,
            asked_of: known_to,
            known_to: known_to.into_iter().collect(),
            recorded_in: None,
        });
        self.ledger.stops.len() - 1
    }

    /// With no engine that is bound by it, it only allows cancels.
    pub(super) fn add_sweep(
        &mut self,
        scope: Scope,
        arrived_at: Time,
        known_to: Option<Epoch>,
    ) -> usize {
        let stop = self.add_stop(scope, arrived_at, known_to);
        self.ledger.sweeps.push(stop);
        let Some(epoch) = known_to else {
            return stop;
        };
        for placement in 0..self.placements.len() {
            let sent = &self.placements[placement];
            if sent.asked_at < arrived_at
                && self.may_be_live(placement)
                && self.fits(scope, placement)
            {
                self.pursue(placement, stop, epoch);
            }
        }
        stop
    }

    /// The order must go, but a request that is still waiting for the ticket may place it.
    pub(super) fn stop_order(&mut self, request: usize, ticket: usize, id: OrderId) {
        let epoch = self.requests[request].epoch;
        let stop = self.add_stop(Scope::default(), LONG_AGO, Some(epoch));
        self.requests[request].stops.push(stop);
        for placement in self.tickets[ticket].placements.clone() {
            if self.placements[placement].root() == id {
                self.pursue(placement, stop, epoch);
            }
        }
    }

    fn stop_ticket(&mut self, request: usize, ticket: usize) {
        let epoch = self.requests[request].epoch;
        let arrived_at = self.requests[request].submission.arrived_at;
        let scope = Scope {
            ticket: Some(ticket),
            ..Scope::default()
        };
        let stop = self.add_stop(scope, arrived_at, Some(epoch));
        self.requests[request].stops.push(stop);
        self.tickets[ticket].stops.push(stop);
        for placement in self.tickets[ticket].placements.clone() {
            if self.placements[placement].asked_at < arrived_at {
                self.pursue(placement, stop, epoch);
            }
        }
    }

    pub(super) fn note_command(&mut self, request: usize) {
        self.requests[request].is_taken = true;
        let epoch = self.requests[request].epoch;
        let submission = &self.requests[request].submission;
        let tickets = submission.tickets.clone();
        match &submission.command {
            Command::Place(place) if place.dry_run => {}
            Command::Place(_) | Command::Replace(_) => {
                self.note_filled_legs(request);
                for ticket in tickets {
                    let own = &mut self.tickets[ticket];
                    own.copies.push(request);
                    // If the new order fails its checks, the old one is left alone.
                    if let Some(old) = own.replaces.filter(|_| !own.is_invalid) {
                        self.tickets[old].was_targeted = true;
                    }
                }
            }
            Command::Cancel(cancel) => {
                for (ticket, target) in tickets.into_iter().zip(cancel.targets.clone()) {
                    self.tickets[ticket].was_targeted = true;
                    match target.unwrap() {
                        Target::OrderId(id) => self.stop_order(request, ticket, id),
                        Target::ClientOrderId(_) => self.stop_ticket(request, ticket),
                    }
                }
            }
            Command::CancelAll(cancel_all) => self.note_cancel_all(request, &cancel_all.clone()),
            Command::Halt(halt) => self.note_halt(request, &halt.clone()),
            Command::ArmDeadMan { client, timeout_ms } => {
                self.arm(request, client_number(client), Time::from(*timeout_ms) * MS);
            }
            Command::Learn(news) => self.note_news(request, epoch, &news.halts.clone()),
            _ => {}
        }
    }

    fn note_cancel_all(&mut self, request: usize, asked: &CancelAll) {
        let epoch = self.requests[request].epoch;
        let mut scope = Scope {
            client: asked.client.as_ref().map(client_number),
            ..Scope::default()
        };
        let mut known_to = Some(epoch);
        if let Some(name) = &asked.venue {
            scope.venue = self
                .venues
                .iter()
                .position(|one| name.starts_with(one.kind));
            // A name that the venue has lost by now may or may not reach its orders.
            if !self.processes[&epoch].policy.venues.contains_key(name) {
                known_to = None;
            }
        }
        if let Some(name) = &asked.market {
            scope.market = MARKETS.iter().position(|market| market == name);
            if scope.market.is_none() {
                return;
            }
        }
        let arrived_at = self.requests[request].submission.arrived_at;
        let stop = self.add_sweep(scope, arrived_at, known_to);
        if known_to.is_some() {
            self.requests[request].stops.push(stop);
        }
    }

    fn scope_of(&self, halt: &Halt) -> Scope {
        Scope {
            client: halt.client.as_ref().map(client_number),
            venue: halt.account.as_ref().map(|account| self.venue_of(account)),
            ..Scope::default()
        }
    }

    fn note_halt(&mut self, request: usize, halt: &Halt) {
        let epoch = self.requests[request].epoch;
        let scope = self.scope_of(halt);
        let stop = if halt.cancel_open {
            let arrived_at = self.requests[request].submission.arrived_at;
            self.add_sweep(scope, arrived_at, Some(epoch))
        } else {
            self.add_stop(scope, LONG_AGO, Some(epoch))
        };
        self.requests[request].stops.push(stop);
        let in_force = HaltInForce {
            stop,
            is_lifted: false,
            is_resumed: false,
        };
        self.ledger.halts.insert(halt.halt_id, in_force);
    }

    /// Every stop that the deposed leader held now binds its successor.
    fn note_news(&mut self, request: usize, epoch: Epoch, halts: &[Halt]) {
        // A halt that it could not lift is in force again, even if its successor has lifted it.
        for halt in halts.iter().filter(|halt| halt.cancel_open) {
            self.add_sweep(self.scope_of(halt), LONG_AGO, None);
        }
        let deposed = self.requests[request].submission.passed_on_by.unwrap();
        for (index, stop) in self.ledger.stops.iter_mut().enumerate() {
            let is_held = stop.known_to.contains(&deposed);
            if is_held || stop.asked_of == Some(deposed) {
                stop.passed_on_at = self.now;
            }
            if !is_held {
                continue;
            }
            // Exception: a cancel-all is passed on with its time by the wall clock. If that has
            // been set back since, it also covers later orders.
            if stop.arrived_at < self.ledger.clock_stepped_at && stop.arrived_at > LONG_AGO {
                stop.handled_at = self.now;
            }
            if !stop.binds(epoch) {
                stop.known_to.push(epoch);
                stop.handled_at = self.now;
                self.requests[request].stops.push(index);
            }
        }
    }

    pub(super) fn note_stops_answered(&mut self, request: usize, reply: &Reply) {
        let epoch = self.requests[request].epoch;
        let is_refused = matches!(reply, Reply::Refused(_));
        if let Command::Resume { halt_id, .. } = self.requests[request].submission.command {
            let is_gone = !is_refused || matches!(reply, Reply::Refused(Refusal::NotFound(_)));
            self.ledger.halts.get_mut(&halt_id).unwrap().is_resumed |= is_gone;
        }
        let is_unrecorded = match reply {
            Reply::Refused(refusal) => matches!(refusal, Refusal::Unrecorded(_)),
            Reply::Cancelled(cancelled) => cancelled.warning.is_some(),
            _ => false,
        };
        if is_unrecorded {
            self.counts.add(Count::UnrecordedStops);
        }
        let is_recorded = !is_refused && !is_unrecorded;
        for &stop in &self.requests[request].stops {
            let stop = &mut self.ledger.stops[stop];
            if is_recorded {
                stop.recorded_in.get_or_insert(epoch);
            } else if is_refused && !is_unrecorded {
                stop.known_to.retain(|own| *own != epoch);
            }
        }
        if is_recorded {
            self.note_arming_recorded(request);
        }
    }

    /// A synced commit must hold every stop that its engine knew of when it made the commit.
    pub(super) fn note_appended(&mut self, epoch: Epoch, is_written: bool) {
        let (is_synced, known) = self.process(epoch).appending.take().unwrap();
        if !is_written || !is_synced {
            return;
        }
        let first = self.ledger.stops_synced.insert(epoch, known).unwrap_or(0);
        for stop in &mut self.ledger.stops[first..known] {
            if stop.known_to.first() == Some(&epoch) {
                stop.recorded_in.get_or_insert(epoch);
            }
        }
    }

    pub(super) fn check_not_halted(&mut self, placement: usize) {
        let sent = &self.placements[placement];
        for (id, halt) in &self.ledger.halts {
            let stop = &self.ledger.stops[halt.stop];
            if !halt.is_lifted && stop.binds(sent.epoch) && self.fits(stop.scope, placement) {
                let number = sent.ticket;
                fail!(self, [number], "#{number} is sent under the halt {id}");
            }
        }
    }

    pub(super) fn is_stopped(&self, placement: usize) -> bool {
        let sent = &self.placements[placement];
        let own = self.tickets[sent.ticket].stops.iter();
        let mut stops = own
            .chain(&self.ledger.sweeps)
            .map(|at| &self.ledger.stops[*at]);
        stops.any(|stop| {
            stop.arrived_at > sent.asked_at
                && stop.binds(sent.epoch)
                && self.fits(stop.scope, placement)
        })
    }

    /// Whether anything that the engine may take for a stop of this client came after `since`.
    pub(super) fn was_swept(&self, client: usize, since: Time, placement: Option<usize>) -> bool {
        let covers = |stop: &Stop| {
            let is_misdated =
                (LONG_AGO + 1..self.ledger.clock_stepped_at).contains(&stop.arrived_at);
            (stop.handled_at >= since || (is_misdated && stop.passed_on_at >= since))
                && stop.scope.client.is_none_or(|own| own == client)
                && placement.is_none_or(|placement| self.fits(stop.scope, placement))
        };
        self.ledger
            .sweeps
            .iter()
            .any(|at| covers(&self.ledger.stops[*at]))
            || self.may_timer_have_fired(client)
    }

    /// Whether the engine has a reason to skip this copy of the order.
    pub(super) fn may_have_been_stopped(&self, request: usize, ticket: usize) -> bool {
        let is_rival = |copy: &usize| *copy != request;
        let request = &self.requests[request];
        let arrived_at = request.submission.arrived_at;
        let own = &self.tickets[ticket];
        own.was_targeted
            || own
                .copies
                .iter()
                .any(|copy| is_rival(copy) && self.was_open_since(*copy, arrived_at))
            || arrived_at < self.processes[&request.epoch].started_at
            || self.was_swept(own.client, arrived_at, None)
            || self.was_sweep_passed_on(own.client, arrived_at)
    }

    /// Exception: a cancel-all that is passed on stops what is waiting then, even if it came later.
    fn was_sweep_passed_on(&self, client: usize, since: Time) -> bool {
        let mut sweeps = self.ledger.sweeps.iter().map(|at| &self.ledger.stops[*at]);
        sweeps.any(|stop| {
            stop.passed_on_at >= since && stop.scope.client.is_none_or(|own| own == client)
        })
    }

    fn was_open_since(&self, request: usize, since: Time) -> bool {
        let answered_at = self.requests[request].answered_at;
        let request_is_alive = self.processes.contains_key(&self.requests[request].epoch);
        answered_at.map_or(request_is_alive, |at| at >= since)
    }
}
