//! The large faults, of which one strikes every second or two. The small ones, such as a lost
//! answer, are drawn where they happen.

use std::sync::Arc;

use super::counts::Count;
use super::dice::{MS, SECOND, Time};
use super::process::Epoch;
use super::setup::{self, CLIENTS};
use super::trace::clock;
use super::world::{Event, World};
use crate::engine::{Input, Role};
use crate::order::Limits;

impl World {
    pub fn strike(&mut self) {
        if !self.is_busy() {
            return;
        }
        self.within(100 * MS, 4 * SECOND, Event::Fault);
        let is_replicated = self.role == Role::Leader;
        match self.dice.between(1, 100) {
            1..=10 => self.crash(),
            11..=17 => self.lose_power(),
            18..=21 => self.drain(),
            22..=26 => self.freeze(),
            27..=32 if is_replicated => self.cut_off(),
            33..=38 => self.stall_journal(),
            39..=43 => self.fail_journal(),
            44..=54 => self.step_clock(),
            55..=62 => self.rename_venue(),
            63..=69 => self.lower_limit(),
            70..=82 => self.take_venue_down(),
            83..=95 => self.drop_stream(),
            _ => {}
        }
    }

    /// Mostly the leader, but a deposed one that lives on can be struck too.
    fn victim(&mut self) -> Option<Epoch> {
        let epochs: Vec<Epoch> = self.processes.keys().copied().collect();
        (!epochs.is_empty()).then(|| self.dice.pick(&epochs))
    }

    fn upset_for(&mut self, shortest: Time, longest: Time) -> Time {
        let until = self.now + self.dice.between(shortest, longest);
        self.upset_until = self.upset_until.max(until);
        until
    }

    fn crash(&mut self) {
        let Some(epoch) = self.victim() else {
            return;
        };
        note!(self, [], "engine {epoch} is killed");
        if self.role == Role::Alone {
            self.counts.add(Count::Crashes);
        } else if epoch == self.journal.epoch {
            self.counts.add(Count::LeadersKilled);
        }
        self.kill(epoch);
    }

    fn lose_power(&mut self) {
        if self.processes.is_empty() {
            return;
        }
        while let Some(epoch) = self.victim() {
            self.kill(epoch);
        }
        let lost = self.journal.lose_power();
        note!(self, [], "the power fails, and {lost} commits are lost");
        self.counts.add(Count::PowerLosses);
        for _ in 0..lost {
            self.counts.add(Count::CommitsForgotten);
        }
    }

    fn drain(&mut self) {
        if self.leader().is_some() {
            let epoch = self.journal.epoch;
            note!(self, [], "engine {epoch} is told to drain");
            self.upset_for(0, 0);
            self.feed(epoch, Input::Drain);
        }
    }

    fn freeze(&mut self) {
        if self.leader().is_none() {
            return;
        }
        let epoch = self.journal.epoch;
        let until = self.upset_for(200 * MS, 6 * SECOND);
        note!(self, [], "engine {epoch} freezes until {}", clock(until));
        self.process(epoch).frozen_until = until;
        self.after(until - self.now, Event::Thaw(epoch));
        if self.role == Role::Leader {
            self.within(SECOND / 2, 3 * SECOND, Event::Lead(epoch));
        }
    }

    fn cut_off(&mut self) {
        if self.leader().is_none() {
            return;
        }
        let epoch = self.journal.epoch;
        let until = self.upset_for(SECOND, 8 * SECOND);
        let end = clock(until);
        note!(self, [], "engine {epoch} loses the journal until {end}");
        self.process(epoch).cut_off_until = until;
        self.within(SECOND / 2, 3 * SECOND, Event::Lead(epoch));
    }

    fn stall_journal(&mut self) {
        let until = self.upset_for(SECOND / 2, 6 * SECOND);
        note!(self, [], "the journal stalls until {}", clock(until));
        self.counts.add(Count::JournalStalls);
        self.journal.stalled_until = until;
    }

    fn fail_journal(&mut self) {
        let until = self.upset_for(100 * MS, 3 * SECOND);
        note!(self, [], "the journal fails until {}", clock(until));
        self.journal.failing_until = until;
    }

    fn step_clock(&mut self) {
        let size = self.dice.pick(&[500, 30_000, 600_000]);
        let step = self.dice.between(-size, size);
        note!(self, [], "the wall clock steps by {step} ms");
        self.counts.add(Count::ClockSteps);
        self.wall_offset_ms += step;
        self.ledger.clock_stepped_at = self.now;
    }

    fn rename_venue(&mut self) {
        let at = self.dice.index(self.venues.len());
        let venue = &mut self.venues[at];
        let policy = Arc::make_mut(&mut venue.policy);
        policy.name = format!("{}-{}", venue.kind, self.now / MS).as_str().into();
        if self.dice.percent(50) {
            policy.adapter_number += 1;
        }
        note!(self, [], "venue {} is renamed {}", venue.kind, policy.name);
        self.counts.add(Count::Renames);
        self.reload();
    }

    /// Limits only ever fall, so an order can be held to those in force when it passed the gate.
    fn lower_limit(&mut self) {
        let open_orders = self.dice.between(10, 60);
        let whose;
        let limits = if self.dice.percent(50) {
            whose = self.dice.pick(&CLIENTS);
            let clients = &mut Arc::make_mut(&mut self.policy).clients;
            &mut clients.get_mut(whose).unwrap().limits
        } else {
            let at = self.dice.index(self.venues.len());
            whose = self.venues[at].kind;
            &mut Arc::make_mut(&mut self.venues[at].policy).limits
        };
        let limits: &mut Limits = Arc::make_mut(limits);
        let lowered = open_orders.min(limits.max_open_orders.unwrap_or(i64::MAX));
        limits.max_open_orders = Some(lowered);
        note!(self, [], "max_open_orders of {whose} falls to {lowered}");
        self.counts.add(Count::LimitsLowered);
        self.reload();
    }

    fn reload(&mut self) {
        setup::list_venues(Arc::make_mut(&mut self.policy), &self.venues);
        let epochs: Vec<Epoch> = self.processes.keys().copied().collect();
        for epoch in epochs {
            self.feed(epoch, Input::Reloaded(self.policy.clone()));
        }
    }

    fn take_venue_down(&mut self) {
        let until = self.now + self.dice.between(SECOND / 2, 4 * SECOND);
        let at = self.dice.index(self.venues.len());
        let venue = &mut self.venues[at];
        venue.down_until = until;
        let end = clock(until);
        note!(self, [], "venue {} is down until {end}", venue.kind);
        self.counts.add(Count::VenueOutages);
    }

    fn drop_stream(&mut self) {
        let venue = self.dice.index(self.venues.len());
        for epoch in self.listeners(venue) {
            let kind = self.venues[venue].kind;
            note!(self, [], "engine {epoch} loses the stream of {kind}");
            self.counts.add(Count::StreamsDropped);
            self.switch_stream(epoch, venue, false);
            let is_up = true;
            let stream = Event::Stream {
                epoch,
                venue,
                is_up,
            };
            self.within(100 * MS, 6 * SECOND, stream);
        }
    }

    /// Faults at random times seldom fall between a commit and the wire, so some are aimed there.
    pub fn strike_near_commit(&mut self) {
        if !self.has_fault(2) {
            return;
        }
        self.within(0, 6 * MS, Event::Interruption);
    }

    pub fn interrupt(&mut self) {
        match self.dice.between(1, 3) {
            1 => self.crash(),
            2 => self.lose_power(),
            _ => self.freeze(),
        }
    }
}
