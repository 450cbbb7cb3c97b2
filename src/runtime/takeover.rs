//! When a standby takes over. A takeover at the wrong time costs a pause and never an order, since
//! the epoch fences the old leader.

use std::time::Duration;

use ordermux_core::clock::Monotonic;

use crate::journal::cluster::Survey;

/// A leader appends at least once a second.
const LONGEST_SILENCE: Duration = Duration::from_secs(4);
/// After the database has been away, the leader has this long to come back to it.
const GRACE_AFTER_OUTAGE: Duration = Duration::from_secs(3);
/// A leader whose connection was cut has this long to take its lock again.
const GRACE_FOR_THE_LOCK: Duration = Duration::from_millis(300);
/// How long the others hold back for the replica that a leader stepped down for.
const HEAD_START: Duration = Duration::from_secs(2);

pub struct Takeover {
    replica: i64,
    /// The epoch that has had no leader in every survey since this time.
    vacancy: Option<(i64, Monotonic)>,
}

impl Takeover {
    pub fn new(replica: i64) -> Self {
        Self {
            replica,
            vacancy: None,
        }
    }

    /// A replica that restarts after its own crash leads before it listens.
    pub fn is_due_at_start(survey: &Survey) -> bool {
        survey.has_resigned || survey.is_lock_free
    }

    pub fn is_due(&mut self, survey: &Survey, now: Monotonic) -> bool {
        let Some(mut wait) = wait_for_leader(survey) else {
            self.vacancy = None;
            return false;
        };
        if survey.successor.is_some_and(|named| named != self.replica) {
            wait = HEAD_START;
        }
        let since = match self.vacancy {
            Some((epoch, since)) if epoch == survey.epoch => since,
            _ => now,
        };
        self.vacancy = Some((survey.epoch, since));
        now.since(since) >= wait
    }
}

/// `None` unless the leader seems to be gone.
fn wait_for_leader(survey: &Survey) -> Option<Duration> {
    if survey.has_resigned {
        return Some(Duration::ZERO);
    }
    if survey.reachable_for < GRACE_AFTER_OUTAGE {
        return None;
    }
    if survey.silent_for >= LONGEST_SILENCE {
        return Some(Duration::ZERO);
    }
    survey.is_lock_free.then_some(GRACE_FOR_THE_LOCK)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: i64) -> Monotonic {
        Monotonic::from_micros(millis * 1000)
    }

    fn healthy() -> Survey {
        Survey {
            epoch: 7,
            reachable_for: Duration::from_secs(60),
            ..Survey::default()
        }
    }

    #[test]
    fn a_lock_must_stay_free_for_a_moment() {
        let free = Survey {
            is_lock_free: true,
            ..healthy()
        };
        let mut takeover = Takeover::new(1);
        assert!(!takeover.is_due(&free, at(0)));
        assert!(!takeover.is_due(&healthy(), at(200)));
        assert!(!takeover.is_due(&free, at(400)));
        assert!(takeover.is_due(&free, at(700)));
    }

    #[test]
    fn a_restart_of_the_database_deposes_nobody() {
        let mut survey = Survey {
            is_lock_free: true,
            silent_for: Duration::from_secs(30),
            reachable_for: Duration::from_secs(2),
            ..healthy()
        };
        let mut takeover = Takeover::new(1);
        assert!(!takeover.is_due(&survey, at(0)));
        survey.reachable_for = Duration::from_secs(3);
        assert!(takeover.is_due(&survey, at(1000)));
    }

    #[test]
    fn the_named_successor_goes_first() {
        let resigned = Survey {
            has_resigned: true,
            successor: Some(2),
            ..healthy()
        };
        assert!(Takeover::new(2).is_due(&resigned, at(0)));
        let mut other = Takeover::new(1);
        assert!(!other.is_due(&resigned, at(0)));
        assert!(other.is_due(&resigned, at(2000)));
    }
}
