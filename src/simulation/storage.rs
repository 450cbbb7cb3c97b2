//! The way between an engine and the journal, which is slow, fails and fences.

use super::counts::Count;
use super::dice::{MS, SECOND, Time};
use super::process::Epoch;
use super::world::{Event, World};
use crate::engine::Input;
use crate::order::record::{Commit, Recall};

impl World {
    fn disk_delay(&mut self) -> Time {
        if self.has_fault(20) {
            return self.dice.between(10 * MS, 400 * MS);
        }
        self.dice.between(100, 3 * MS)
    }

    /// Whether a read or write by this process fails at this moment.
    pub fn is_out_of_reach(&self, epoch: Epoch) -> bool {
        let process = self.processes.get(&epoch);
        let is_cut_off = process.is_some_and(|process| self.now < process.cut_off_until);
        is_cut_off || self.now < self.journal.failing_until
    }

    pub fn append(&mut self, epoch: Epoch, commit: Commit) {
        self.check_commit(epoch, &commit);
        let delay = self.disk_delay();
        self.after(delay, Event::Write(epoch, commit));
    }

    pub fn write(&mut self, epoch: Epoch, commit: Commit) {
        if self.now < self.journal.stalled_until {
            let left = self.journal.stalled_until - self.now;
            return self.after(left, Event::Write(epoch, commit));
        }
        let is_out_of_reach = self.is_out_of_reach(epoch);
        let is_fenced = epoch < self.journal.epoch;
        // What a dead process was writing may land, unless the power took what it follows.
        let has_gap = commit.follows > self.journal.last_commit();
        let fails = is_out_of_reach || is_fenced || has_gap || self.has_fault(2);
        let may_land = !is_out_of_reach && !is_fenced && !has_gap;
        let lands = may_land && (!fails || self.dice.percent(50));

        let number = commit.number;
        if lands {
            self.check_written(&commit);
            if !commit.records.is_empty() {
                self.plan_fold();
            }
            self.journal.append(self.now, commit, !fails);
        }
        let delay = self.disk_delay();
        if !fails {
            return self.after(delay, Event::Input(epoch, Input::Appended(Ok(()))));
        }
        if is_fenced && !is_out_of_reach {
            return self.after(delay, Event::Input(epoch, Input::Deposed));
        }
        self.counts.add(Count::CommitsFailed);
        self.upset_until = self.upset_until.max(self.now);
        if lands {
            self.counts.add(Count::FailedCommitsLanded);
        }
        if may_land {
            note!(self, [], "commit {number} fails; it landed: {lands}");
        }
        let failure = Input::Appended(Err("the model journal failed".to_owned()));
        self.after(delay, Event::Input(epoch, failure));
    }

    fn plan_fold(&mut self) {
        if self.journal.is_fold_due {
            return;
        }
        self.journal.is_fold_due = true;
        let latest = if self.has_fault(30) {
            3 * SECOND
        } else {
            300 * MS
        };
        self.within(0, latest, Event::Fold);
    }

    pub fn fold(&mut self) {
        self.journal.is_fold_due = false;
        let folded = Input::Folded(self.journal.fold());
        self.check_tables();
        self.within(0, 3 * MS, Event::Input(self.journal.epoch, folded));
    }

    pub fn recall(&mut self, epoch: Epoch, recall: Recall) {
        if std::mem::replace(&mut self.process(epoch).is_recalling, true) {
            fail!(self, [], "two recalls are under way");
        }
        let delay = self.disk_delay();
        self.after(delay, Event::Read(epoch, recall));
    }

    pub fn read(&mut self, epoch: Epoch, recall: &Recall) {
        let mut delay = self.disk_delay();
        if self.now < self.journal.stalled_until && self.dice.percent(50) {
            delay += self.journal.stalled_until - self.now;
        }
        let result = if self.is_out_of_reach(epoch) || self.has_fault(5) {
            self.counts.add(Count::RecallsFailed);
            Err("the model journal cannot be read".to_owned())
        } else {
            Ok(self.journal.tables.recall(recall))
        };
        self.after(delay, Event::Input(epoch, Input::Recalled(result)));
    }
}
