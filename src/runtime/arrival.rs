//! Noticing that the process was frozen. A request that lay in a socket meanwhile may since have
//! been repeated at another replica and answered `not_sent`, so it must not count as new.

use std::ops::Range;
use std::time::Duration;

use ordermux_core::clock::Monotonic;
use parking_lot::Mutex;

/// No call for this long means that the process was frozen.
const FREEZE: Duration = Duration::from_secs(2);
/// By then, whatever piled up during a freeze has been read.
const CATCHING_UP: Duration = Duration::from_secs(1);

pub struct FreezeDetector(Mutex<State>);

struct State {
    last_call: Monotonic,
    /// From the start of the last freeze until the process had caught up.
    frozen: Range<Monotonic>,
}

impl FreezeDetector {
    pub fn new(now: Monotonic) -> Self {
        Self(Mutex::new(State {
            last_call: now,
            frozen: now..now,
        }))
    }

    /// It must be called several times a second, which is how a freeze is noticed.
    pub fn earliest_arrival(&self, now: Monotonic) -> Monotonic {
        let mut state = self.0.lock();
        if now.since(state.last_call) > FREEZE {
            // Frozen again before it had caught up, it may still hold requests from the first time.
            if !state.frozen.contains(&state.last_call) {
                state.frozen.start = state.last_call;
            }
            state.frozen.end = now + CATCHING_UP;
        }
        state.last_call = state.last_call.max(now);
        if state.frozen.contains(&now) {
            return state.frozen.start;
        }
        now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: i64) -> Monotonic {
        Monotonic::from_micros(millis * 1000)
    }

    #[test]
    fn a_request_read_just_after_a_freeze_dates_from_its_start() {
        let freezes = FreezeDetector::new(at(0));
        assert_eq!(freezes.earliest_arrival(at(250)), at(250));
        assert_eq!(freezes.earliest_arrival(at(9000)), at(250));
        assert_eq!(freezes.earliest_arrival(at(9900)), at(250));
        assert_eq!(freezes.earliest_arrival(at(10_100)), at(10_100));
    }

    #[test]
    fn two_freezes_in_a_row_count_as_one() {
        let freezes = FreezeDetector::new(at(0));
        assert_eq!(freezes.earliest_arrival(at(5000)), at(0));
        assert_eq!(freezes.earliest_arrival(at(9000)), at(0));
    }
}
