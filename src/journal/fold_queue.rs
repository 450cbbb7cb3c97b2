//! The written commits on their way from the appender to the folder, and when the folder takes them.

use std::collections::VecDeque;
use std::time::Duration;

use ordermux_core::clock::{self, Monotonic};
use parking_lot::{Condvar, Mutex};

use crate::order::record::Commit;

/// The folder starts when the appender has been idle this long, so that it is not in its way...
const IDLE: Duration = Duration::from_millis(2);
/// ...or when a commit has waited this long.
const LONGEST_DELAY: Duration = Duration::from_millis(20);
/// Beyond this, appends are refused until the folder has caught up.
const MAX_RECORDS: usize = 200_000;

struct Waiting {
    commit: Commit,
    since: Monotonic,
}

#[derive(Default)]
struct State {
    commits: VecDeque<Waiting>,
    records: usize,
    /// One that the folder has not seen yet.
    new_retention: Option<Duration>,
    is_stopped: bool,
}

impl State {
    fn fold_at(&self) -> Monotonic {
        match (self.commits.front(), self.commits.back()) {
            (Some(oldest), Some(newest)) => (oldest.since + LONGEST_DELAY).min(newest.since + IDLE),
            _ => Monotonic::NEVER,
        }
    }

    fn take(&mut self, records_a_fold: usize) -> Vec<Commit> {
        // A folder that has fallen behind takes more at once, which costs less for each record.
        let wanted = records_a_fold.max(self.records / 8);
        let mut commits = Vec::new();
        let mut taken = 0;
        while taken < wanted
            && let Some(waiting) = self.commits.pop_front()
        {
            taken += weight(&waiting.commit);
            commits.push(waiting.commit);
        }
        self.records -= taken;
        commits
    }
}

/// An empty commit takes memory too.
fn weight(commit: &Commit) -> usize {
    commit.records.len() + 1
}

pub enum Task {
    Fold(Vec<Commit>),
    Prune,
    SetRetention(Duration),
    Stop,
}

#[derive(Default)]
pub struct FoldQueue {
    state: Mutex<State>,
    changed: Condvar,
}

impl FoldQueue {
    pub fn is_empty(&self) -> bool {
        self.state.lock().commits.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.state.lock().records >= MAX_RECORDS
    }

    pub fn push(&self, commit: Commit) {
        let mut state = self.state.lock();
        state.records += weight(&commit);
        let since = clock::monotonic();
        state.commits.push_back(Waiting { commit, since });
        // Otherwise the folder already waits for an earlier time.
        if state.commits.len() == 1 {
            self.changed.notify_one();
        }
    }

    pub fn set_retention(&self, retention: Duration) {
        self.state.lock().new_retention = Some(retention);
        self.changed.notify_one();
    }

    pub fn stop(&self) {
        self.state.lock().is_stopped = true;
        self.changed.notify_one();
    }

    /// Waits for the folder's next task.
    pub fn next(&self, records_a_fold: usize, prune_at: Monotonic) -> Task {
        let mut state = self.state.lock();
        loop {
            let now = clock::monotonic();
            if state.is_stopped {
                return Task::Stop;
            }
            if let Some(retention) = state.new_retention.take() {
                return Task::SetRetention(retention);
            }
            if prune_at <= now {
                return Task::Prune;
            }
            let fold_at = state.fold_at();
            if fold_at <= now {
                return Task::Fold(state.take(records_a_fold));
            }
            let pause = fold_at.min(prune_at).since(now);
            self.changed
                .wait_for(&mut state, pause.min(Duration::from_secs(60)));
        }
    }

    /// Returns false, perhaps early, if the folder is to stop.
    pub fn pause(&self, pause: Duration) -> bool {
        let mut state = self.state.lock();
        self.changed
            .wait_while_for(&mut state, |state| !state.is_stopped, pause);
        !state.is_stopped
    }
}
