//! Where `presume_absent_after` is set, a lost order is settled with no proof.
//!
//! Exception: a presumption may be wrong, and frees the order's room under the limits all the same.
//! It must say that it is one, come no sooner than configured, and let no replacement go. An order
//! that turns up must be cancelled, and its fills counted.

use std::sync::Arc;

use super::{Pursuit, Usage};
use crate::order::{Order, OrderId};
use crate::simulation::counts::Count;
use crate::simulation::dice::duration;
use crate::simulation::placing::{Fate, Placement};
use crate::simulation::setup::MARKETS;
use crate::simulation::world::World;

impl World {
    pub(super) fn presumes(&self, venue: usize) -> bool {
        self.venues[venue].policy.presume_absent_after.is_some()
    }

    pub(super) fn check_presumption(&mut self, placement: usize) {
        let sent = &mut self.placements[placement];
        if std::mem::replace(&mut sent.was_presumed, true) {
            return;
        }
        self.counts.add(Count::Presumed);
        let number = sent.ticket;
        let stamped_at = sent.handle.stamped_at;
        let span = self.venues[sent.venue].policy.presume_absent_after;
        let age = duration((self.venue_ms() + 1 - stamped_at) * 1000);
        if span.is_none_or(|span| age < span) {
            fail!(self, [number], "#{number} is presumed absent too soon");
        }
        self.recount(placement);
    }

    /// Whether any engine has presumed it absent, even if that is not recorded yet.
    pub(super) fn is_presumed(&self, id: OrderId) -> bool {
        let engines = self.processes.values().map(|process| &process.engine);
        let mut families = engines.filter_map(|engine| engine.family(id));
        families.any(|family| family.order.is_presumed() || family.order.has_turned_up())
    }

    /// An order that was recorded just before a crash, and never sent, is lost like any other. So
    /// it too can be given the id of an equal order.
    pub(super) fn count_as_lost(&mut self, order: &Order) -> Option<usize> {
        let to = order.destination()?;
        let venue = self.venue_of(&to.account);
        let ticket = self.ticket_behind(order).filter(|_| self.presumes(venue))?;
        let placement = self.placements.len();
        let equals = self.venues[venue].by_fingerprint.get_mut(&to.handle.key)?;
        equals.push(placement);
        self.sent.insert(order.id, placement);
        self.tickets[ticket].placements.push(placement);
        self.placements.push(Placement {
            order: Arc::new(order.clone()),
            ticket,
            epoch: self.journal.epoch,
            asked_at: self.now,
            venue,
            market: MARKETS.iter().position(|market| **market == *to.market)?,
            price: order.intent.price?,
            size: order.intent.size?.try_into().ok()?,
            time_in_force: order.intent.time_in_force,
            handle: to.handle.clone(),
            is_native_replacement: false,
            fate: Fate::Lost,
            booking: None,
            was_presumed: false,
            usage: Usage::default(),
            pursuit: Pursuit::default(),
        });
        Some(placement)
    }
}
