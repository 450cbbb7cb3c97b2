//! Stopping always works: an unwanted order is pursued until it is gone, and no other is touched.

use ordermux_core::venue::FoundBy;
use ordermux_core::{Lane, Placed};

use crate::order::{Delivery, Family};
use crate::simulation::calls::{Call, Task};
use crate::simulation::counts::Count;
use crate::simulation::dice::{SECOND, Time};
use crate::simulation::process::Epoch;
use crate::simulation::trace::clock;
use crate::simulation::trading::BUSY_SIZE;
use crate::simulation::venue::{Booking, index_in};
use crate::simulation::world::World;

/// From a stop to the first cancel. Neither the journal nor the wall clock may add to it.
const FIRST_CANCEL_WITHIN: Time = SECOND / 2;
/// From one attempt to the next. No fill may add to it.
const RETRY_WITHIN: Time = 6 * SECOND;
/// The same for an order that has not been found, and may not exist.
const SEARCH_WITHIN: Time = 31 * SECOND;

#[derive(Default)]
pub struct Pursuit {
    stops: Vec<usize>,
    /// The end of the last attempt, or of whatever else kept the engine from making one.
    pub waits_from: Time,
    cancels: u32,
    is_under_way: bool,
}

impl World {
    pub(super) fn pursue(&mut self, placement: usize, stop: usize, epoch: Epoch) {
        // A deposed leader cannot know of its successor's orders.
        if !self.may_be_live(placement) || self.placements[placement].epoch > epoch {
            return;
        }
        let is_pursued = self.is_unwanted(placement);
        let pursuit = &mut self.placements[placement].pursuit;
        if !is_pursued {
            pursuit.waits_from = pursuit.waits_from.max(self.now);
        }
        pursuit.stops.push(stop);
        self.ledger.unwanted.insert(placement);
    }

    /// Whether the present leader must know that the order is to go.
    pub fn is_unwanted(&self, placement: usize) -> bool {
        let mut stops = self.placements[placement].pursuit.stops.iter();
        stops.any(|stop| self.ledger.stops[*stop].binds(self.journal.epoch))
    }

    pub fn note_takeover(&mut self) {
        self.inherit_timers();
        for sent in &mut self.placements {
            sent.pursuit.waits_from = self.now;
            sent.pursuit.is_under_way = false;
        }
    }

    fn placements_meant(&self, venue: usize, order: &Placed) -> Vec<usize> {
        let venue = &self.venues[venue];
        if venue.found_by() != FoundBy::Fingerprint {
            let placement = self.stamps[index_in(&order.handle.key)];
            return placement.into_iter().collect();
        }
        match &order.venue_order_id {
            Some(id) => vec![self.bookings[index_in(id)].placement],
            None => {
                let equals = venue.by_fingerprint.get(&order.handle.key);
                equals.cloned().unwrap_or_default()
            }
        }
    }

    pub fn named_by(&self, call: &Call) -> Vec<usize> {
        if let Task::Wipe(market) = &call.task {
            let resting = self.resting_in(call.venue, market.as_deref()).into_iter();
            return resting.map(|at| self.bookings[at].placement).collect();
        }
        let meant = |order| self.placements_meant(call.venue, order);
        call.orders.iter().flat_map(meant).collect()
    }

    /// The placements that the call brings nearer to their end.
    fn pursued_by(&self, call: &Call) -> Vec<usize> {
        if call.epoch != self.journal.epoch {
            return Vec::new();
        }
        if !matches!(call.task, Task::LookUp(_)) {
            return self.named_by(call);
        }
        // An order that is found by digest can be cancelled without being found.
        if self.venues[call.venue].found_by() == FoundBy::Digest {
            return Vec::new();
        }
        let lost = call
            .orders
            .iter()
            .filter(|one| one.venue_order_id.is_none());
        let meant = |order| self.placements_meant(call.venue, order);
        lost.flat_map(meant).collect()
    }

    pub fn check_call(&mut self, call: &Call) {
        let is_search = matches!(call.task, Task::LookUp(_));
        for placement in self.pursued_by(call) {
            let pursuit = &mut self.placements[placement].pursuit;
            pursuit.is_under_way = true;
            pursuit.cancels += u32::from(!is_search);
        }
        if matches!(call.task, Task::Cancel(_)) {
            for placement in self.named_by(call) {
                self.check_cancel_was_asked_for(placement);
            }
        }
    }

    pub fn note_attempt(&mut self, call: &Call, ends_at: Time) {
        for placement in self.pursued_by(call) {
            let pursuit = &mut self.placements[placement].pursuit;
            pursuit.is_under_way = false;
            pursuit.waits_from = pursuit.waits_from.max(ends_at);
        }
    }

    fn may_be_cancelled(&self, placement: usize) -> bool {
        let sent = &self.placements[placement];
        let ticket = &self.tickets[sent.ticket];
        ticket.was_targeted
            || sent.was_presumed
            || self.is_presumed(sent.order.id)
            || ticket.in_spread
            || self.was_swept(ticket.client, ticket.created_at, Some(placement))
    }

    fn check_cancel_was_asked_for(&mut self, placement: usize) {
        let sent = &self.placements[placement];
        if !sent.pursuit.stops.is_empty() || self.may_be_cancelled(placement) {
            return;
        }
        // Exception: it may have swapped ids with an equal order of the same client.
        let number = sent.ticket;
        let client = self.tickets[number].client;
        let equals = self.venues[sent.venue].by_fingerprint.get(&sent.handle.key);
        let explains = |other: &usize| {
            self.tickets[self.placements[*other].ticket].client == client
                && self.may_be_cancelled(*other)
        };
        if !equals.into_iter().flatten().any(explains) {
            fail!(
                self,
                [number],
                "#{number} is cancelled, which nobody asked for"
            );
        }
    }

    pub fn count_cancel(&mut self, epoch: Epoch, booking: usize) {
        self.counts.add(Count::Cancelled);
        if self.now < self.journal.stalled_until {
            self.counts.add(Count::CancelledInStall);
        }
        let sent = &self.placements[self.bookings[booking].placement];
        if sent.size >= BUSY_SIZE && sent.pursuit.cancels > 1 {
            self.counts.add(Count::CancelledWhileFilling);
        }
        if self.venues[sent.venue].found_by() != FoundBy::Digest {
            return;
        }
        let process = self.processes.get(&epoch);
        let family = process.and_then(|process| process.engine.family(sent.order.id));
        if family.is_some_and(|family| family.order.state.delivery == Delivery::Unknown) {
            self.counts.add(Count::CancelledByDigest);
        }
    }

    pub(super) fn check_stops_are_pursued(&mut self) {
        let unwanted: Vec<usize> = self.ledger.unwanted.iter().copied().collect();
        for placement in unwanted {
            if !self.may_be_live(placement) {
                self.ledger.unwanted.remove(&placement);
            } else if self.leader().is_none() || !self.is_unwanted(placement) {
                let pursuit = &mut self.placements[placement].pursuit;
                pursuit.waits_from = pursuit.waits_from.max(self.now);
            } else {
                self.check_pursuit(placement);
            }
        }
    }

    fn check_pursuit(&mut self, placement: usize) {
        let sent = &self.placements[placement];
        let venue = &self.venues[sent.venue];
        let since = sent.pursuit.waits_from.max(venue.quiet_until);
        if sent.pursuit.is_under_way || self.now <= since + FIRST_CANCEL_WITHIN {
            return;
        }
        // Exception: a leader that wakes waits up to a second to learn whether it still leads.
        let leader = self.leader().unwrap();
        if self.now <= leader.frozen_until + SECOND + FIRST_CANCEL_WITHIN {
            return;
        }
        // Cancels may gather behind one that waits for the venue's rate budget.
        let is_ahead = |call: &Call| call.venue == sent.venue && call.lane() == Lane::Cancel;
        if leader.asks.values().any(is_ahead) {
            return;
        }
        let family = leader.engine.family(sent.order.id);
        let has_id = |family: &Family| family.order.state.venue_order_id.is_some();
        let is_found = family.as_ref().is_some_and(has_id);
        let can_be_named = is_found || venue.found_by() == FoundBy::Digest;
        let allowed = if can_be_named && sent.pursuit.cancels == 0 {
            FIRST_CANCEL_WITHIN
        } else if is_found {
            RETRY_WITHIN
        } else {
            SEARCH_WITHIN
        };
        if self.now <= since + allowed {
            return;
        }
        let number = sent.ticket;
        // The engine may have taken an equal order's id for it, and not recorded that yet.
        if let Some(family) = family {
            self.check_order(&family.order);
        }
        if self.booking_of(placement).is_some_and(Booking::is_live) {
            let since = clock(since);
            fail!(
                self,
                [number],
                "#{number} is unwanted, and has not been pursued since {since}"
            );
        }
    }
}
