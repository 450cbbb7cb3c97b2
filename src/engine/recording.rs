//! The one write path. One commit is under way at a time, and whatever waits shares the next.

use std::time::Duration;

use ordermux_core::clock::Monotonic;

use super::io::{Effect, Notice, Role};
use super::log::{Changes, Key, Urgency};
use super::state::{Engine, Phase};
use crate::order::record::{Commit, DayTotal, Record};

/// Even with nothing to write, a commit tests the journal, renews the lease and syncs.
const COMMIT_EVERY: Duration = Duration::from_secs(1);
const RETRY_AFTER: Duration = Duration::from_millis(100);

impl Engine {
    pub(super) fn is_recording(&self) -> bool {
        self.role != Role::Standby && !matches!(self.phase, Phase::Deposed | Phase::Drained)
    }

    /// Starts a commit if one is due, and returns when the next one will be.
    pub(super) fn commit(&mut self) -> Monotonic {
        let now = self.now.monotonic;
        if !self.is_recording() {
            self.pass_on();
            return Monotonic::NEVER;
        }
        if self.log.in_flight.is_some() {
            return Monotonic::NEVER;
        }
        let due = match &self.log.last_failure {
            Some((failed_at, _)) if self.log.is_failing() => *failed_at + RETRY_AFTER,
            // Stamping takes no I/O, and its intents would otherwise wait for a second commit.
            _ if self.log.pending.urgency > Urgency::Lazy && !self.is_staging() => now,
            _ => self.log.appended_at + COMMIT_EVERY,
        };
        if due > now {
            return due;
        }
        let changes = std::mem::take(&mut self.log.pending);
        let records = self.records(&changes);
        let has_unsynced = self.log.is_unsynced || !records.is_empty();
        let is_sync_due = now >= self.log.synced_at + COMMIT_EVERY;
        let must_sync = changes.urgency >= Urgency::Synced || (has_unsynced && is_sync_due);
        self.effects.push(Effect::Append(Commit {
            number: self.log.next,
            follows: self.log.written,
            must_sync,
            is_critical: changes.urgency == Urgency::Critical,
            has_stop: changes.has_stop,
            records,
        }));
        self.log.is_unsynced = has_unsynced && !must_sync;
        if must_sync {
            self.log.synced_at = now;
        }
        self.log.in_flight = Some(changes);
        self.log.appended_at = now;
        self.log.next += 1;
        Monotonic::NEVER
    }

    fn records(&self, changes: &Changes) -> Vec<Record> {
        let mut records = Vec::with_capacity(changes.keys.len() + changes.entries.len());
        records.extend(changes.keys.iter().filter_map(|key| self.record(key)));
        records.extend(changes.entries.iter().cloned());
        records
    }

    /// What the key stands for, as it is now.
    fn record(&self, key: &Key) -> Option<Record> {
        let record = match key {
            Key::Order(id) => match self.order(*id) {
                Some(order) => Record::Order(order.clone()),
                None => Record::Withdrawn(*id),
            },
            Key::DayTotal(scope, day) => Record::DayTotal(DayTotal {
                scope: scope.clone(),
                day: *day,
                notional: self.totals.of_day(scope, *day),
            }),
            Key::Position(key) => Record::Position(Box::new(self.positions.get(key)?.clone())),
            Key::Meter(key) => {
                let to_wall_clock = self.now.wall_ms - self.now.monotonic.millis();
                let meter = self.budget.meters.get(key)?.clone();
                Record::Meter(key.clone(), meter.shifted(to_wall_clock))
            }
            Key::Halt(id) => match self.halts.get(id) {
                Some(halt) if !self.lifting.contains(id) => Record::Halt(halt.clone()),
                _ => Record::Resumed(*id),
            },
            Key::DeadMan(client) => match self.dead_man.get(client) {
                Some((_, timer)) => Record::DeadManArmed(timer.clone()),
                None => Record::DeadManCleared(client.clone()),
            },
            Key::Receipt(name) => Record::Receipt(self.receipt(name)?),
        };
        Some(record)
    }

    pub(super) fn take_appended(&mut self, result: Result<(), String>) {
        let Some(mut changes) = self.log.in_flight.take() else {
            return;
        };
        let number = self.log.next - 1;
        let was_failing = self.log.is_failing();
        match result {
            Ok(()) => {
                self.log.written = number;
                if was_failing {
                    self.effects.push(Effect::Log(Notice::JournalMended));
                }
            }
            Err(cause) => {
                if !was_failing {
                    self.effects
                        .push(Effect::Log(Notice::JournalFailed(cause.clone())));
                }
                self.log.failed = number;
                self.log.is_unsynced = true;
                self.log.last_failure = Some((self.now.monotonic, cause));
                changes.append(std::mem::take(&mut self.log.pending));
                self.log.pending = changes;
            }
        }
        self.review_commits();
    }

    /// Moves on whatever waits for a commit.
    pub(super) fn review_commits(&mut self) {
        self.check_lease();
        self.advance_departures();
        self.release_grants();
        self.release_replies();
        if !self.lifting.is_empty() {
            self.wake_all();
        }
    }
}
