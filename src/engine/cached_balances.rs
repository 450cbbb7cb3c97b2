//! One account's balances as they were last read.

use std::time::Duration;

use ordermux_core::Problem;
use ordermux_core::clock::Monotonic;
use ordermux_core::holdings::Balance;

const BALANCES_LAST: Duration = Duration::from_secs(5);
/// After a fill. A busy account is still read no more often than this.
const BALANCES_LAST_AT_LEAST: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct CachedBalances {
    /// The last that were read, with the time in Unix milliseconds.
    pub figures: Option<(Vec<Balance>, i64)>,
    /// Why the latest read failed.
    pub error: Option<Problem>,
    /// When the latest read that has ended began.
    pub read_at: Option<Monotonic>,
    pub filled_at: Option<Monotonic>,
    pub is_reading: bool,
}

impl CachedBalances {
    pub fn is_fresh_at(&self, time: Monotonic) -> bool {
        let lasts = if self.filled_at >= self.read_at {
            BALANCES_LAST_AT_LEAST
        } else {
            BALANCES_LAST
        };
        self.read_at.is_some_and(|at| time < at + lasts)
    }
}
