//! Dead-man timers run out on time, whatever the wall clock does, and then act as a cancel-all.

use super::stops::Scope;
use crate::simulation::counts::Count;
use crate::simulation::dice::{LONG_AGO, MS, SECOND, Time};
use crate::simulation::process::{Epoch, Process};
use crate::simulation::setup::CLIENTS;
use crate::simulation::world::{Event, World};

/// Exception: a leader that wakes waits this long for the journal before it fires a timer. An
/// order that comes meanwhile is stopped too, and a new arming puts the timer off.
const WAIT_AFTER_A_FREEZE: Time = SECOND + MS;

#[derive(Clone, Copy)]
pub struct Timer {
    epoch: Epoch,
    /// It fires between these two, which differ only if it was armed in an earlier epoch.
    earliest: Time,
    latest: Time,
    timeout: Time,
    /// The request that armed it, until that is answered as recorded.
    unrecorded: Option<usize>,
}

impl World {
    pub(super) fn arm(&mut self, request: usize, client: usize, timeout: Time) {
        let epoch = self.requests[request].epoch;
        self.ledger.first_armed_in.entry(client).or_insert(epoch);
        let before = self.ledger.timers.remove(&client);
        if before.is_some_and(|timer| timer.earliest <= self.now) {
            self.add_sweep(Scope::of_client(client), LONG_AGO, None);
        }
        if timeout == 0 {
            return;
        }
        let timer = Timer {
            epoch,
            earliest: self.now + timeout - MS,
            latest: self.now + timeout + MS,
            timeout,
            unrecorded: Some(request),
        };
        self.ledger.timers.insert(client, timer);
        self.after(timeout + MS, Event::TimerRunsOut(client));
    }

    pub fn run_out_timer(&mut self, client: usize) {
        let Some(&timer) = self.ledger.timers.get(&client) else {
            return;
        };
        if self.now < timer.latest {
            return;
        }
        if self.leader().is_none() || timer.epoch != self.journal.epoch {
            return self.after(SECOND / 10, Event::TimerRunsOut(client));
        }
        let is_checking_its_lease =
            |leader: &Process| self.now < leader.frozen_until + WAIT_AFTER_A_FREEZE;
        if self.leader().is_some_and(is_checking_its_lease) {
            return self.after(SECOND / 10, Event::TimerRunsOut(client));
        }
        note!(
            self,
            [],
            "the dead-man timer of {} has run out",
            CLIENTS[client]
        );
        self.counts.add(Count::TimersRunOut);
        self.ledger.timers.remove(&client);
        self.add_sweep(Scope::of_client(client), timer.earliest, Some(timer.epoch));
    }

    /// A recorded timer passes to the new engine, with no more than its whole timeout left.
    pub(super) fn inherit_timers(&mut self) {
        self.ledger
            .timers
            .retain(|_, timer| timer.unrecorded.is_none());
        for (client, mut timer) in self.ledger.timers.clone() {
            timer.epoch = self.journal.epoch;
            timer.earliest = timer.earliest.min(self.now);
            timer.latest = self.now + timer.timeout + MS;
            self.ledger.timers.insert(client, timer);
            self.after(timer.timeout + MS, Event::TimerRunsOut(client));
        }
    }

    pub(super) fn note_arming_recorded(&mut self, request: usize) {
        for timer in self.ledger.timers.values_mut() {
            timer.unrecorded.take_if(|own| *own == request);
        }
    }

    /// Exception: once an engine has been replaced, a timer may fire early. The wall clock may
    /// have stepped, a later arming may be lost, or a deposed leader may not hear of one.
    pub(super) fn may_timer_have_fired(&self, client: usize) -> bool {
        let timer = self.ledger.timers.get(&client);
        let first_armed_in = self.ledger.first_armed_in.get(&client);
        timer.is_some_and(|timer| timer.earliest <= self.now)
            || first_armed_in.is_some_and(|epoch| *epoch < self.journal.epoch)
    }
}
