//! The rate limits that were exceeded, but for the exceptions in docs/reliability.md.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::Duration;

use crate::harness::*;

/// How well the leader knows what has been spent.
#[derive(Clone, Copy, Default)]
pub enum Count {
    #[default]
    Exact,
    /// Two replicas may be leading, each with a count of its own.
    Split,
    /// What the last cancels spent before this may have been forgotten.
    LostAt(Stopwatch),
}

/// The sandbox does not date a violation, so each is judged as soon as it is seen.
#[derive(Default)]
pub struct Rates {
    count: Cell<Count>,
    judged: RefCell<HashMap<&'static str, usize>>,
    faults: RefCell<Vec<String>>,
}

impl Rates {
    pub fn change(&self, stage: &Stage, count: Count) {
        self.judge_new(stage);
        self.count.set(count);
    }

    pub fn faults(&self, stage: &Stage) -> Vec<String> {
        self.judge_new(stage);
        self.faults.borrow().clone()
    }

    pub fn judge_new(&self, stage: &Stage) {
        for venue in Venue::ALL {
            let violations = stage.sandbox.violations(venue);
            let mut judged = self.judged.borrow_mut();
            let earlier = judged.insert(venue.name(), violations.len());
            for violation in violations.into_iter().skip(earlier.unwrap_or_default()) {
                if !self.is_allowed(&violation) {
                    self.faults.borrow_mut().push(violation);
                }
            }
        }
    }

    fn is_allowed(&self, violation: &str) -> bool {
        let is_cancel = violation.ends_with("by a cancel");
        match self.count.get() {
            Count::Exact => false,
            Count::Split => is_cancel || violation.ends_with("by a read"),
            Count::LostAt(since) => is_cancel && since.elapsed() <= memory_of(violation),
        }
    }
}

/// How long the limit remembers a request, and 3 s for one that was stalled on its way.
fn memory_of(violation: &str) -> Duration {
    let seconds = match violation.split_once(" s, limit") {
        Some((window, _)) => window.rsplit(' ').next().unwrap().parse().unwrap(),
        // Every bucket refills sooner.
        None => 10,
    };
    Duration::from_secs(seconds + 3)
}
