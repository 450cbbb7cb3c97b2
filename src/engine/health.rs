//! One venue's circuit breaker, and when it is next probed.

use std::time::Duration;

use ordermux_core::clock::Monotonic;
use ordermux_core::{Code, Problem};

/// Under the transport's idle limit, so that a connection stays warm.
const PROBE_EVERY: Duration = Duration::from_secs(20);
const PROBE_IN_DOUBT_EVERY: Duration = Duration::from_secs(2);

pub struct Health {
    pub adapter_number: u64,
    failures: u32,
    /// How often it has been cut off with no success between.
    relapses: u32,
    pub is_cut_off: bool,
    pub last_error: Option<Problem>,
    /// Whether the last probe was answered. `None` before the first.
    pub is_reachable: Option<bool>,
    next_probe: Monotonic,
    probed_at: Monotonic,
    is_probing: bool,
}

/// A refusal is an answer, and so no failure.
pub fn is_outage(problem: &Problem) -> bool {
    matches!(problem.code, Code::NoAnswer | Code::VenueUnavailable)
}

impl Health {
    pub fn new(adapter_number: u64) -> Self {
        Self {
            adapter_number,
            failures: 0,
            relapses: 0,
            is_cut_off: false,
            last_error: None,
            is_reachable: None,
            next_probe: Monotonic::LONG_AGO,
            probed_at: Monotonic::LONG_AGO,
            is_probing: false,
        }
    }

    pub fn note_success(&mut self) {
        self.failures = 0;
        self.relapses = 0;
        self.last_error = None;
    }

    /// Returns whether this failure cut the venue off.
    pub fn note_failure(&mut self, problem: &Problem, cut_off_after: u32, now: Monotonic) -> bool {
        self.failures = self.failures.saturating_add(1);
        self.last_error = Some(problem.clone());
        if self.failures < cut_off_after || self.is_cut_off {
            self.probe_soon();
            return false;
        }
        self.is_cut_off = true;
        self.next_probe = now + Duration::from_secs(1 << self.relapses.min(5));
        self.relapses = self.relapses.saturating_add(1);
        true
    }

    /// Something failed, and a replica that cannot reach the venue should soon know it.
    pub fn probe_soon(&mut self) {
        if !self.is_cut_off {
            self.next_probe = self.next_probe.min(self.probed_at + PROBE_IN_DOUBT_EVERY);
        }
    }

    /// Whether it is time to probe. If so, the probe counts as under way.
    pub fn start_probe(&mut self, now: Monotonic) -> bool {
        if self.is_probing || now < self.next_probe {
            return false;
        }
        self.is_probing = true;
        self.probed_at = now;
        self.next_probe = now + PROBE_EVERY;
        true
    }

    /// Returns whether this let the venue back in. It is on trial: its count of failures stays, so
    /// one more cuts it off again.
    pub fn finish_probe(&mut self, result: Result<(), Problem>) -> bool {
        self.is_probing = false;
        self.last_error = result.err();
        let Some(problem) = &self.last_error else {
            self.is_reachable = Some(true);
            return std::mem::take(&mut self.is_cut_off);
        };
        // A probe that found no room in the rate budget says nothing about the way to the venue.
        if problem.code != Code::RateLimited {
            self.is_reachable = Some(false);
        }
        if self.is_cut_off || is_outage(problem) {
            self.next_probe = self.probed_at + PROBE_IN_DOUBT_EVERY;
        }
        false
    }
}
