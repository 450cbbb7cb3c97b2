//! No guess: whatever the engine records or replies of an order is true at its venue.

use std::mem;

use ordermux_core::Decimal;

use crate::order::{Delivery, Order, Status};
use crate::simulation::counts::Count;
use crate::simulation::placing::Fate;
use crate::simulation::venue::Booking;
use crate::simulation::world::World;

impl World {
    pub(super) fn booking_of(&self, placement: usize) -> Option<&Booking> {
        Some(&self.bookings[self.placements[placement].booking?])
    }

    pub(super) fn may_be_live(&self, placement: usize) -> bool {
        let is_live = self.booking_of(placement).is_some_and(Booking::is_live);
        is_live || self.placements[placement].fate == Fate::OnTheWire
    }

    /// The ticket of any order that the engine has, whether or not it was sent.
    pub(super) fn ticket_behind(&self, order: &Order) -> Option<usize> {
        if let Some(&placement) = self.sent.get(&order.id) {
            return Some(self.placements[placement].ticket);
        }
        match order.intent.parent {
            Some(parent) => self.ticket_for(&self.journal.synced_intent(parent)?.intent),
            None => self.ticket_for(&order.intent),
        }
    }

    pub(super) fn check_order(&mut self, order: &Order) {
        if order.intent.is_parent() {
            return self.check_parent(order);
        }
        let mut placement = self.sent.get(&order.id).copied();
        if placement.is_none() && order.state.delivery == Delivery::Placed {
            placement = self.count_as_lost(order);
        }
        let Some(placement) = placement else {
            if order.state.delivery > Delivery::NotPlaced {
                let tickets = self.ticket_behind(order);
                let status = order.status();
                fail!(
                    self,
                    tickets.as_slice(),
                    "{} was never sent, and is {status:?}",
                    order.id
                );
            }
            return;
        };
        if let Some(id) = &order.state.venue_order_id {
            self.check_identity(placement, id);
        }
        if order.is_presumed() || order.has_turned_up() {
            self.check_presumption(placement);
        }
        let status = order.status();
        let matched = order.state.matched().unwrap_or_default();
        let is_true = match self.booking_of(placement) {
            _ if order.state.delivery <= Delivery::Unknown || order.is_presumed() => true,
            Some(booking) => {
                let has_matched = Decimal::from(booking.matched());
                order.state.delivery == Delivery::Placed
                    && matched <= has_matched
                    && !(status.is_final() && booking.is_live())
                    && (status != Status::Filled || booking.matched() == booking.size)
                    && (!order.state.fills_are_final || matched >= booking.surely_filled().into())
            }
            None if status == Status::Rejected => self.placements[placement].fate == Fate::Refused,
            None => status == Status::NotPlaced && !self.may_be_live(placement),
        };
        if !is_true {
            let number = self.placements[placement].ticket;
            fail!(
                self,
                [number],
                "#{number} is shown as {status:?} with {matched} matched, which is untrue"
            );
        }
    }

    fn check_parent(&mut self, parent: &Order) {
        if !parent.status().is_final() || parent.is_presumed() {
            return;
        }
        let Some(number) = self.ticket_for(&parent.intent) else {
            return;
        };
        let is_live_leg =
            |at: &usize| self.placements[*at].root() == parent.id && self.may_be_live(*at);
        if self.tickets[number].placements.iter().any(is_live_leg) {
            fail!(
                self,
                [number],
                "#{number} is shown as ended, and a leg may be live"
            );
        }
    }

    /// Exception: where orders are found by fingerprint, two equal orders of one client cannot be
    /// told apart. The model then takes the engine's word for which is which.
    fn check_identity(&mut self, placement: usize, venue_order_id: &str) {
        let own = self.placements[placement].booking;
        let claimed = self.find_booking(venue_order_id);
        if claimed == own {
            return;
        }
        let number = self.placements[placement].ticket;
        let Some(claimed) = claimed else {
            return fail!(
                self,
                [number],
                "#{number} has an id that the venue never gave"
            );
        };
        let other = self.bookings[claimed].placement;
        let twin = self.placements[other].ticket;
        let is_equal = self.placements[other].handle.key == self.placements[placement].handle.key
            && self.tickets[twin].client == self.tickets[number].client;
        // An order that never arrived may get an id only where absence is presumed.
        let may_swap = own.is_some() || self.presumes(self.placements[placement].venue);
        if !is_equal || !may_swap {
            return fail!(
                self,
                [number, twin],
                "#{number} has taken the id of #{twin}"
            );
        }
        note!(self, [number, twin], "#{number} and #{twin} swap ids");
        self.counts.add(Count::Swaps);
        let own_fate = mem::replace(&mut self.placements[placement].fate, Fate::Booked);
        self.placements[placement].booking = Some(claimed);
        self.bookings[claimed].placement = placement;
        self.placements[other].fate = own_fate;
        self.placements[other].booking = own;
        if let Some(own) = own {
            self.bookings[own].placement = other;
        }
        self.recount(placement);
        self.recount(other);
    }
}
