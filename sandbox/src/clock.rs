//! The sandbox's own reads of the clocks. It shares none with the product.
#![expect(clippy::disallowed_methods, reason = "the sandbox's one clock")]

use std::time::{Duration, Instant};

pub fn now() -> Instant {
    Instant::now()
}

pub fn since(earlier: Instant) -> Duration {
    earlier.elapsed()
}

/// Unix milliseconds.
pub fn wall_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}
