//! What must hold of commits, events, reads and the log.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::mem;

use crate::order::record::{Commit, Record};
use crate::simulation::placing::Fate;
use crate::simulation::process::Epoch;
use crate::simulation::world::World;

/// The engine never sees a key or a signature, so there is little here to check. The nearest thing
/// that passes through it is a preview's payload, which is for its caller alone.
pub const SECRET: &str = "planted in a preview";

impl World {
    pub fn check_secrets(&mut self, place: &str, what: &dyn Debug) {
        if format!("{what:?}").contains(SECRET) {
            fail!(self, [], "a preview has reached {place}");
        }
    }

    /// As the engine hands it over.
    pub fn check_commit(&mut self, epoch: Epoch, commit: &Commit) {
        let appending = (commit.must_sync, self.ledger.stops.len());
        if self.process(epoch).appending.replace(appending).is_some() {
            fail!(self, [], "two commits are under way");
        }
        if self.now < self.ledger.preview_fresh_until {
            self.check_secrets("the journal", commit);
        }
        for record in &commit.records {
            match record {
                Record::Order(order) => {
                    self.check_order(order);
                    self.check_fills_add_up(order);
                }
                Record::Withdrawn(id) => {
                    let sent = self.sent.get(id).map(|at| &self.placements[*at]);
                    if let Some(sent) = sent.filter(|sent| sent.fate != Fate::NotSent) {
                        let number = sent.ticket;
                        fail!(self, [number], "#{number} is withdrawn, though it left");
                    }
                }
                _ => {}
            }
        }
    }

    /// As it lands, from when readers can see it.
    pub fn check_written(&mut self, commit: &Commit) {
        if commit.number <= self.journal.last_commit() {
            fail!(self, [], "commit {} is written twice", commit.number);
        }
        for record in &commit.records {
            match record {
                Record::Order(order) if self.trace.is_on() => {
                    let Some(number) = self.ticket_behind(order) else {
                        continue;
                    };
                    note!(
                        self,
                        [number],
                        "#{number}: commit {} has {} as {:?}, {:?} filled, cancel requested: {}",
                        commit.number,
                        order.id,
                        order.status(),
                        order.state.filled(),
                        order.state.cancel_requested
                    );
                }
                Record::Event(event) => {
                    let highest = self.ledger.events.last_key_value().map(|(id, _)| *id);
                    // The commit after a failed one holds the same events again.
                    let is_sound = match self.ledger.events.insert(event.id, event.clone()) {
                        Some(old) => old.order == event.order && old.snapshot == event.snapshot,
                        None => highest < Some(event.id),
                    };
                    if !is_sound {
                        fail!(self, [], "event id {} repeats or falls", event.id);
                    }
                }
                Record::Resumed(halt_id) => self.ledger.lift(*halt_id),
                _ => {}
            }
        }
    }

    pub fn check_tables(&mut self) {
        if let Some(ids) = self.journal.tables.clash {
            let orders = ids
                .iter()
                .filter_map(|id| self.journal.tables.orders.get(id));
            let tickets: Vec<usize> = orders.filter_map(|one| self.ticket_behind(one)).collect();
            fail!(self, tickets, "{ids:?} share a client's id or a venue's");
        }
    }

    /// A read shows every change that a caller was told of.
    pub(super) fn check_reads(&mut self) {
        let shown = mem::take(&mut self.ledger.shown);
        let Some(leader) = self.leader().filter(|_| !shown.is_empty()) else {
            return;
        };
        let recent = leader.engine.recent();
        let mut versions = BTreeMap::new();
        for order in &recent.orders {
            let version = versions.entry(order.id).or_insert(order.version);
            *version = order.version.max(*version);
        }
        for (epoch, id, version) in shown {
            let stored = self.journal.tables.orders.get(&id);
            let read = versions
                .get(&id)
                .copied()
                .max(stored.map(|one| one.version));
            let is_withdrawn =
                self.journal.synced_intent(id).is_none() || recent.withdrawn.contains(&id);
            if epoch == self.journal.epoch && read < Some(version) && !is_withdrawn {
                let tickets = stored.and_then(|order| self.ticket_behind(order));
                fail!(
                    self,
                    tickets.as_slice(),
                    "a read of {id} is older than a reply"
                );
            }
        }
    }
}
