//! Once faults stop, everything comes to rest in bounded time.
//!
//! First the engine must come to agree with the venues by itself. Then an admin resolves what no
//! lookup can settle, the clients cancel what is left, and the engine must empty.

use std::collections::BTreeMap;
use std::sync::Arc;

use ordermux_core::outcome::Settlement;
use ordermux_core::venue::FoundBy;
use ordermux_core::{Decimal, End};

use crate::engine::{CancelAll, Command, Overview, Resolution};
use crate::order::{Exposure, Filter, Order, OrderId, Status};
use crate::simulation::counts::Count;
use crate::simulation::dice::{MINUTE, Time};
use crate::simulation::placing::Fate;
use crate::simulation::setup::{ADMIN, CLIENTS};
use crate::simulation::world::{Phase, World};

/// A stream that lost a push is made up for by a sweep, once a minute.
const AGREE_WITHIN: Time = 3 * MINUTE;
/// An order that was not placed is watched for five minutes more.
const EMPTY_WITHIN: Time = 7 * MINUTE;
/// A trade that failed is watched for an hour, since it may yet be confirmed.
const EMPTY_AFTER_FAILURE_WITHIN: Time = 63 * MINUTE;

/// What keeps the world from rest.
struct Unrest {
    ticket: Option<usize>,
    text: String,
}

fn unrest(ticket: Option<usize>, text: impl Into<String>) -> Result<(), Unrest> {
    let text = text.into();
    Err(Unrest { ticket, text })
}

fn is_unsettled(order: &Order) -> bool {
    order.status() == Status::Unknown || order.is_presumed()
}

impl World {
    pub(super) fn check_rest(&mut self) {
        let (result, allowed) = match self.phase {
            Phase::Busy | Phase::Done => return,
            Phase::Settling => (self.try_to_settle(), AGREE_WITHIN),
            Phase::Closing if self.has_lasting_failures => {
                (self.try_to_close(), EMPTY_AFTER_FAILURE_WITHIN)
            }
            Phase::Closing => (self.try_to_close(), EMPTY_WITHIN),
        };
        if let Err(Unrest { ticket, text }) = result
            && self.now > self.phase_began + allowed
        {
            fail!(self, ticket.as_slice(), "no rest: {text}");
        }
    }

    fn in_memory(&self, statuses: &[Status], limit: usize) -> Vec<Arc<Order>> {
        let filter = Filter {
            statuses: statuses.to_vec(),
            ..Filter::default()
        };
        let families = self.leader().unwrap().engine.list(&filter, None, limit);
        families.into_iter().map(|family| family.order).collect()
    }

    /// Those that are unknown, or only presumed absent.
    fn unsettled_orders(&self) -> Vec<Arc<Order>> {
        let mut orders = self.in_memory(&[Status::Unknown, Status::NotPlaced], usize::MAX);
        orders.retain(|order| !order.intent.is_parent() && is_unsettled(order));
        orders
    }

    fn read_order(&self, id: OrderId) -> Option<Arc<Order>> {
        let family = self.leader().unwrap().engine.family(id);
        let stored = || self.journal.tables.orders.get(&id).cloned();
        family.map(|family| family.order).or_else(stored)
    }

    fn require_quiet(&self) -> Result<(), Unrest> {
        let Some(leader) = self.leader().filter(|_| self.processes.len() == 1) else {
            return unrest(None, "there is not exactly one engine");
        };
        let is_quiet = leader.unanswered.is_empty()
            && self.travelling == 0
            && self.pending_at_venues == 0
            && self.ledger.timers.is_empty()
            && self.now > self.upset_until;
        if !is_quiet {
            return unrest(None, "requests are still under way");
        }
        Ok(())
    }

    fn try_to_settle(&mut self) -> Result<(), Unrest> {
        self.require_quiet()?;
        self.require_agreement()?;
        let unsettled = self.unsettled_orders();
        for order in &unsettled {
            self.require_excuse(order, &unsettled)?;
        }
        for &placement in &self.ledger.unwanted {
            let sent = &self.placements[placement];
            // Exception: it must wait if it cannot be told from an equal order that is wanted.
            let is_wanted_equal = |other: &Arc<Order>| {
                other.id != sent.order.id
                    && other.destination().unwrap().handle.key == sent.handle.key
                    && !other.state.cancel_requested
                    && !other.is_presumed()
            };
            if self.is_unwanted(placement) && !unsettled.iter().any(is_wanted_equal) {
                let number = sent.ticket;
                return unrest(
                    Some(number),
                    format!("#{number} is unwanted, and still live"),
                );
            }
        }

        note!(self, [], "the engine agrees with the venues");
        self.enter(Phase::Closing);
        for order in unsettled.iter().rev() {
            self.resolve(order.id);
        }
        for client in CLIENTS {
            let cancel_all = CancelAll {
                by: client.into(),
                client: Some(client.into()),
                venue: None,
                market: None,
            };
            self.submit_at_once(Command::CancelAll(cancel_all), Vec::new());
        }
        Ok(())
    }

    /// Exception: a venue with no deadline can never prove an order absent. Nor does a search by
    /// fingerprint list an order that ended untraded, or tell equal orders apart.
    fn require_excuse(&self, order: &Order, unsettled: &[Arc<Order>]) -> Result<(), Unrest> {
        let to = order.destination().unwrap();
        let venue = &self.venues[self.venue_of(&to.account)];
        let booking = self.sent.get(&order.id).and_then(|at| self.booking_of(*at));
        let is_equal = |other: &Arc<Order>| {
            other.id != order.id && other.destination().unwrap().handle.key == to.handle.key
        };
        let is_by_fingerprint = venue.found_by() == FoundBy::Fingerprint;
        let is_untraceable = match booking {
            None => !venue.has_deadline,
            Some(booking) => is_by_fingerprint && !booking.is_live() && booking.matched() == 0,
        };
        let is_ambiguous = is_by_fingerprint && unsettled.iter().any(is_equal);
        let is_due_a_presumption =
            venue.policy.presume_absent_after.is_some() && !order.is_presumed();
        let is_excused = is_ambiguous || is_untraceable && !is_due_a_presumption;
        if !is_excused {
            return unrest(
                self.ticket_behind(order),
                format!("{} is not settled", order.id),
            );
        }
        Ok(())
    }

    /// An admin looks at the venue, and records what is there.
    fn resolve(&mut self, order_id: OrderId) {
        let order = self.read_order(order_id).unwrap();
        let booking = self.sent.get(&order_id).and_then(|at| self.booking_of(*at));
        let status = match booking.map(|booking| booking.end) {
            None => Status::NotPlaced,
            Some(None) => Status::Open,
            Some(Some(End::Filled)) => Status::Filled,
            Some(Some(_)) => Status::Cancelled,
        };
        let resolution = Resolution {
            by: ADMIN.into(),
            order_id,
            status,
            venue_order_id: booking.map(|booking| booking.id.as_str().into()),
            filled_size: booking.map(|booking| booking.matched().into()),
            average_price: None,
            note: None,
        };
        self.counts.add(Count::Resolved);
        let tickets = self.ticket_behind(&order).into_iter().collect();
        self.submit_at_once(Command::Resolve(resolution), tickets);
    }

    /// Goes on from the first placement that did not agree last time.
    fn require_agreement(&mut self) -> Result<(), Unrest> {
        while self.ledger.at_rest < self.placements.len() {
            let placement = self.ledger.at_rest;
            let number = self.placements[placement].ticket;
            let Some(order) = self.read_order(self.placements[placement].order.id) else {
                if self.placements[placement].fate != Fate::NotSent {
                    return unrest(Some(number), format!("#{number} left, and is forgotten"));
                }
                self.ledger.at_rest += 1;
                continue;
            };
            self.check_order(&order);
            if !self.agrees(placement, &order) {
                let status = order.status();
                let filled = order.state.filled().unwrap_or_default();
                let text =
                    format!("#{number} is {status:?} with {filled} filled, unlike at its venue");
                return unrest(Some(number), text);
            }
            self.ledger.at_rest += 1;
        }
        Ok(())
    }

    fn agrees(&self, placement: usize, order: &Order) -> bool {
        let status = order.status();
        if is_unsettled(order) {
            // Whether it may be is judged apart.
            return self.phase == Phase::Settling;
        }
        let Some(at) = self.placements[placement].booking else {
            return status.is_final();
        };
        let booking = &self.bookings[at];
        let filled = order.state.filled().unwrap_or_default();
        let in_time = booking.size_of(|one| !one.is_late && one.settlement != Settlement::Failed);
        let is_late_fill_lost = filled == in_time.into() && !self.is_late_fill_owed(at);
        let has_status = if booking.is_live() {
            status == Status::Open && !order.has_turned_up()
        } else {
            order.is_gone()
        };
        has_status && (filled == booking.filled().into() || is_late_fill_lost)
    }

    fn try_to_close(&mut self) -> Result<(), Unrest> {
        self.require_quiet()?;
        if let Some(order) = self.in_memory(&[], 1).first() {
            let text = format!("{} is still in memory, as {:?}", order.id, order.stage());
            return unrest(self.ticket_behind(order), text);
        }
        // With memory empty, this reads the tables alone.
        self.ledger.at_rest = 0;
        self.require_agreement()?;
        for order in self.journal.tables.orders.values() {
            if order.has_turned_up() {
                self.counts.add(Count::TurnedUp);
            }
            let leg_filled = |id| self.journal.tables.orders[&id].state.filled();
            let by_legs: Decimal = order.leg_ids().filter_map(leg_filled).sum();
            let filled = order.state.filled().unwrap_or_default();
            if !order.status().is_final() || order.intent.is_parent() && filled != by_legs {
                let text = format!(
                    "{} is stored as {:?} with {filled} filled",
                    order.id,
                    order.status()
                );
                return unrest(self.ticket_behind(order), text);
            }
        }
        self.check_positions();
        self.submit_at_once(Command::Inspect, Vec::new());
        self.enter(Phase::Done);
        Ok(())
    }

    /// The totals are what the orders imply, and each of those agrees with its venue.
    pub(super) fn check_totals(&mut self, overview: &Overview) {
        let mut implied: BTreeMap<&str, Exposure> = BTreeMap::new();
        for order in self.journal.tables.orders.values() {
            let Some(to) = order.destination() else {
                continue;
            };
            let venue = &self.venues[self.venue_of(&to.account)];
            for name in [&*order.intent.client, &*venue.policy.name] {
                let total = implied.entry(name).or_default();
                total.day += order.dollars_filled();
            }
        }
        let clients = overview.clients.iter().map(|(name, own)| (&**name, *own));
        let venues = overview
            .venues
            .iter()
            .map(|(name, own)| (&**name, own.exposure));
        let shown: BTreeMap<&str, Exposure> = clients.chain(venues).collect();
        for name in implied.keys().chain(shown.keys()) {
            let implied = implied.get(name).copied().unwrap_or_default();
            let shown = shown.get(name).copied().unwrap_or_default();
            if shown != implied {
                fail!(
                    self,
                    [],
                    "the totals of {name} are {shown:?}, and its orders imply {implied:?}"
                );
            }
        }
    }
}
