//! Telling a refusal for a stale timestamp from one for a wrong key, by reading the clock again.

use std::time::Duration;

use ordermux_core::clock::now_ms;
use ordermux_core::{Code, Lane, Outcome, Problem};

use crate::client::Clob;

/// The other results of the request wait meanwhile.
pub const LONGEST_READ: Duration = Duration::from_secs(1);
/// Two readings of one clock can differ by its resolution.
const CLOCK_HAS_MOVED_MS: u64 = 1000;

impl Clob {
    pub(crate) fn clock_offset_ms(&self) -> i64 {
        self.clock.now_ms().saturating_sub(now_ms())
    }

    /// After a 401 to a request that was signed at this offset. If the clock has moved, the
    /// request was turned away for its timestamp alone, and its orders' ids stay free.
    pub(crate) async fn explain_by_clock(&self, signed_at_offset: i64, outcomes: &mut [Outcome]) {
        if self.read_clock(Lane::Order).await.is_err()
            || self.clock_offset_ms().abs_diff(signed_at_offset) <= CLOCK_HAS_MOVED_MS
        {
            return;
        }
        for outcome in outcomes {
            if let Outcome::Rejected(problem) = outcome
                && problem.code == Code::VenueAuth
            {
                let message = "the venue's clock had moved, so it refused the request's timestamp; \
                    send the order again";
                *outcome = Outcome::NotSent(Problem {
                    message: message.to_owned(),
                    ..problem.clone().retryable()
                });
            }
        }
    }
}
