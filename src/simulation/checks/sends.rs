//! What must hold of an order at the moment that it is sent.

use std::mem;

use ordermux_core::venue::BatchMode;
use ordermux_core::{Decimal, Shaped};

use super::{Pursuit, Usage};
use crate::engine::Command;
use crate::order::{Mode, OrderId};
use crate::simulation::counts::Count;
use crate::simulation::placing::{Fate, Placement, Staging};
use crate::simulation::process::Epoch;
use crate::simulation::setup::{CLIENTS, MARKETS};
use crate::simulation::world::World;

impl World {
    /// Checks one request's orders, and makes a placement of each.
    pub fn admit_to_wire(
        &mut self,
        epoch: Epoch,
        staging: &Staging,
        chosen: &[usize],
        order_ids: &[OrderId],
    ) -> Option<Vec<usize>> {
        let max_batch = self.venues[staging.venue].policy.capabilities.max_batch;
        if chosen.len() != order_ids.len() || !(1..=max_batch).contains(&chosen.len()) {
            fail!(self, [], "a request holds {} orders", chosen.len());
        }
        let mut placements = Vec::new();
        for (&position, &id) in chosen.iter().zip(order_ids) {
            let placement = self.identify(epoch, staging, position, id)?;
            self.check_terms(placement, &staging.orders[position]);
            self.check_once(placement);
            self.check_not_halted(placement);
            let request = self.live_request_for(placement)?;
            self.check_spread(placement, request, staging, &placements);
            self.check_replacement(placement, &staging.mode);
            let ticket = self.placements[placement].ticket;
            self.tickets[ticket].placements.push(placement);
            placements.push(placement);
        }
        Some(placements)
    }

    fn identify(
        &mut self,
        epoch: Epoch,
        staging: &Staging,
        position: usize,
        id: OrderId,
    ) -> Option<usize> {
        let order = self.journal.synced_intent(id);
        let parent = order.as_ref().and_then(|order| order.intent.parent);
        let root = parent.map_or(order.clone(), |id| self.journal.synced_intent(id));
        let shaped = &staging.orders[position];
        let (Some(order), Some(root)) = (order, root) else {
            let tickets = self.ticket_priced(shaped.order.price.unwrap());
            fail!(
                self,
                tickets.as_slice(),
                "{id} is sent before its intent is synced"
            );
            return None;
        };
        let Some(ticket) = self.ticket_for(&root.intent) else {
            fail!(self, [], "nobody asked for {:?}", root.intent);
            return None;
        };
        let placement = self.placements.len();
        if self.sent.insert(id, placement).is_some() {
            fail!(self, [ticket], "#{ticket} is placed twice, as {id}");
        }
        let is_own = |market: &&str| *market == shaped.market.name;
        self.placements.push(Placement {
            order,
            ticket,
            epoch,
            asked_at: self.now,
            venue: staging.venue,
            market: MARKETS.iter().position(is_own).unwrap(),
            price: shaped.order.price.unwrap(),
            size: shaped.order.size.unwrap().try_into().unwrap(),
            time_in_force: shaped.order.time_in_force,
            handle: staging.handles[position].clone(),
            is_native_replacement: matches!(staging.mode, BatchMode::Replacing(_)),
            fate: Fate::OnTheWire,
            booking: None,
            was_presumed: false,
            usage: Usage::default(),
            pursuit: Pursuit::default(),
        });
        Some(placement)
    }

    /// What was asked, or nothing; and the record says what went.
    fn check_terms(&mut self, placement: usize, shaped: &Shaped) {
        let sent = &self.placements[placement];
        let number = sent.ticket;
        let ticket = &self.tickets[number];
        let intent = &sent.order.intent;
        let to = sent.order.destination().unwrap();
        let is_as_recorded = to.handle == sent.handle
            && to.account == self.venues[sent.venue].policy.account
            && *to.market == *shaped.market.name
            && *intent.client == *CLIENTS[ticket.client]
            && intent.side == shaped.order.side
            && intent.price == shaped.order.price
            && intent.size == shaped.order.size
            && intent.dollars == sent.price * Decimal::from(sent.size);
        if !is_as_recorded {
            fail!(self, [number], "#{number} is recorded as {intent:?}");
        }

        let asked = &ticket.order;
        let is_as_asked = if ticket.venue.is_some() {
            ticket.venue == Some(sent.venue)
                && asked.market.as_ref() == Some(&shaped.market.name)
                && asked.price == shaped.order.price
                && (ticket.deduct_filled || asked.size == shaped.order.size)
        } else {
            self.counts.add(Count::Legs);
            shaped.order.price <= asked.price
        };
        let is_same_kind =
            asked.side == shaped.order.side && asked.time_in_force == sent.time_in_force;
        if ticket.is_invalid || !is_as_asked || !is_same_kind {
            fail!(self, [number], "#{number} is sent as {:?}", shaped.order);
        }
    }

    /// At most once: only an order that never left frees its id.
    fn check_once(&mut self, placement: usize) {
        let sent = &self.placements[placement];
        let number = sent.ticket;
        let ticket = &self.tickets[number];
        let mut size = sent.size;
        for earlier in ticket.placements.iter().map(|at| &self.placements[*at]) {
            if earlier.fate != Fate::NotSent && earlier.root() != sent.root() {
                fail!(self, [number], "#{number} is placed twice");
            }
            if !matches!(earlier.fate, Fate::NotSent | Fate::Refused) {
                size += earlier.size;
            }
        }
        if size > ticket.size {
            fail!(self, [number], "#{number} sends {size} of {}", ticket.size);
        }
    }

    /// Placing needs a waiting request that nothing has stopped since it arrived.
    fn live_request_for(&mut self, placement: usize) -> Option<usize> {
        let sent = &self.placements[placement];
        let number = sent.ticket;
        let is_waiting = |copy: &usize| {
            let request = &self.requests[*copy];
            request.epoch == sent.epoch && request.answered_at.is_none()
        };
        let waiting = self.tickets[number]
            .copies
            .iter()
            .copied()
            .filter(is_waiting);
        let latest = waiting.max_by_key(|copy| self.requests[*copy].submission.arrived_at);
        let Some(request) = latest else {
            fail!(
                self,
                [number],
                "#{number} is sent, and no request is waiting for it"
            );
            return None;
        };
        let arrived_at = self.requests[request].submission.arrived_at;
        self.placements[placement].asked_at = arrived_at;
        if self.tickets[number].not_sent_at > Some(arrived_at) {
            fail!(
                self,
                [number],
                "#{number} is sent after an answer of not_sent"
            );
        }
        if self.is_stopped(placement) {
            fail!(
                self,
                [number],
                "#{number} is sent after a stop that covers it"
            );
        }
        Some(request)
    }

    fn check_spread(
        &mut self,
        placement: usize,
        request: usize,
        staging: &Staging,
        ahead: &[usize],
    ) {
        let submission = &self.requests[request].submission;
        let Command::Place(place) = &submission.command else {
            return;
        };
        if place.mode != Mode::Independent {
            self.counts.add(Count::SpreadLegs);
        }
        if place.mode == Mode::CancelOnFailure {
            self.ledger.leaving.insert(request);
        }
        if place.mode != Mode::StopOnFailure {
            return;
        }
        let sent = &self.placements[placement];
        let number = sent.ticket;
        let stops_natively = matches!(staging.mode, BatchMode::StopOnFailure);
        let is_accepted = |other: &usize| {
            self.placements[*other].fate == Fate::Booked || stops_natively && ahead.contains(other)
        };
        for &earlier in submission.tickets.iter().take_while(|one| **one != number) {
            let placements = &self.tickets[earlier].placements;
            if !placements.iter().any(is_accepted) {
                let tickets = &submission.tickets;
                fail!(
                    self,
                    tickets,
                    "#{number} is sent, though #{earlier} was not accepted"
                );
            }
            if placements
                .iter()
                .any(|at| self.placements[*at].epoch < sent.epoch)
            {
                self.counts.add(Count::SpreadsResumed);
            }
        }
    }

    pub(super) fn check_spreads_left_together(&mut self) {
        for request in mem::take(&mut self.ledger.leaving) {
            let tickets = &self.requests[request].submission.tickets;
            let stays = |ticket: &&usize| self.tickets[**ticket].placements.is_empty();
            if let Some(left_behind) = tickets.iter().find(stays) {
                fail!(self, tickets, "a spread leaves without #{left_behind}");
            }
        }
    }

    fn check_replacement(&mut self, placement: usize, mode: &BatchMode) {
        let sent = &self.placements[placement];
        let number = sent.ticket;
        let Some(old) = self.tickets[number].replaces else {
            return;
        };
        self.counts.add(Count::Replacements);
        let root = self.journal.synced_intent(sent.root()).unwrap();
        let Some(old_id) = root.intent.replaces else {
            return fail!(
                self,
                [old, number],
                "#{number} is not recorded as a replacement"
            );
        };
        let rivals = self.ledger.replacements.entry(old_id).or_default().clone();
        for rival in rivals {
            let has_traded = self
                .booking_of(rival)
                .is_some_and(|own| own.surely_filled() > 0);
            let other = &self.placements[rival];
            if other.root() != sent.root() && (has_traded || self.may_be_live(rival)) {
                let tickets = [old, other.ticket, number];
                fail!(self, tickets, "#{old} gets a second replacement, #{number}");
            }
        }
        self.ledger
            .replacements
            .entry(old_id)
            .or_default()
            .push(placement);

        if let BatchMode::Replacing(named) = mode {
            self.counts.add(Count::NativeReplacements);
            let is_named = |at: &usize| self.placements[*at].handle == named.handle;
            if !self.tickets[old].placements.iter().any(is_named) {
                fail!(
                    self,
                    [old, number],
                    "#{number} replaces another order than #{old}"
                );
            }
            // The venue sees to the rest: it takes the new order only if nothing of the old filled.
            if self.tickets[number].size != sent.size {
                fail!(
                    self,
                    [old, number],
                    "#{number} is sent with a size of {}",
                    sent.size
                );
            }
        } else {
            self.check_old_order_is_gone(placement, old, old_id);
        }
    }

    fn check_old_order_is_gone(&mut self, placement: usize, old: usize, old_id: OrderId) {
        let sent = &self.placements[placement];
        let number = sent.ticket;
        let family = self.processes[&sent.epoch].engine.family(old_id);
        if family.is_some_and(|family| family.order.is_presumed()) {
            fail!(
                self,
                [old, number],
                "#{number} is sent on a presumption about #{old}"
            );
        }
        let mut least_filled = 0;
        let mut most_filled = 0;
        for &leg in &self.tickets[old].placements {
            if self.placements[leg].root() != old_id {
                continue;
            }
            if self.may_be_live(leg) {
                fail!(
                    self,
                    [old, number],
                    "#{number} is sent while #{old} may be live"
                );
            }
            // Exception: a fill that is booked after the order's final figure, or a trade that
            // fails and is then confirmed, cannot be known when the replacement leaves.
            if let Some(booking) = self.booking_of(leg) {
                least_filled += booking.surely_filled();
                most_filled += booking.matched();
            }
        }
        if least_filled >= self.tickets[old].size {
            fail!(
                self,
                [old, number],
                "#{number} is sent, though #{old} filled completely"
            );
        }
        let ticket = &self.tickets[number];
        if !ticket.deduct_filled {
            return;
        }
        let deducted = ticket.size - sent.size;
        // The legs of an order by instrument may add up to less than was asked.
        let is_too_much = deducted > most_filled && ticket.venue.is_some();
        if deducted < least_filled || is_too_much {
            fail!(
                self,
                [old, number],
                "#{number} deducts {deducted}, but {least_filled} filled"
            );
        }
        if least_filled > 0 {
            self.counts.add(Count::Deductions);
        }
    }
}
