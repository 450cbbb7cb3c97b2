//! Virtual time, and the one source of chance.

use std::time::Duration;

/// Microseconds since the world began.
pub type Time = i64;

pub const MS: Time = 1000;
pub const SECOND: Time = 1000 * MS;
pub const MINUTE: Time = 60 * SECOND;
pub const LONG_AGO: Time = -1000 * MINUTE;

pub fn duration(time: Time) -> Duration {
    Duration::from_micros(time.unsigned_abs())
}

pub struct Dice(fastrand::Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    pub fn seed(&mut self) -> u64 {
        self.0.u64(..)
    }

    /// Both ends are included.
    pub fn between(&mut self, low: i64, high: i64) -> i64 {
        low + (self.seed() % (high - low + 1).unsigned_abs()).cast_signed()
    }

    pub fn index(&mut self, len: usize) -> usize {
        (self.seed() % len as u64) as usize
    }

    pub fn percent(&mut self, percent: i64) -> bool {
        self.between(1, 100) <= percent
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.index(items.len())]
    }
}
