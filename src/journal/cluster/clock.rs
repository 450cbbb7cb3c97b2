//! The database's clock, which is how one replica tells another of a time.
//!
//! Each reading only brackets the offset between the two clocks. Both conversions take the early
//! end, so a time never moves later on its way from one replica to another.

use ordermux_core::clock::Monotonic;
use parking_lot::Mutex;

#[derive(Default)]
pub struct DatabaseClock(Mutex<Offset>);

/// The database's clock less our monotonic one, in microseconds.
#[derive(Clone, Copy, Default)]
struct Offset {
    least: i64,
    most: i64,
}

impl DatabaseClock {
    pub fn observe(&self, asked_at: Monotonic, micros: i64, answered_at: Monotonic) {
        let reading = Offset {
            least: micros.saturating_sub(answered_at.micros()),
            most: micros.saturating_sub(asked_at.micros()),
        };
        let mut offset = self.0.lock();
        let narrowed = Offset {
            least: offset.least.max(reading.least),
            most: offset.most.min(reading.most),
        };
        // Brackets that do not meet mean that a clock has drifted or was set.
        let has_moved = narrowed.least > narrowed.most;
        *offset = if has_moved { reading } else { narrowed };
    }

    pub fn to_database(&self, time: Monotonic) -> i64 {
        time.micros().saturating_add(self.0.lock().least)
    }

    pub fn to_monotonic(&self, micros: i64) -> Monotonic {
        Monotonic::from_micros(micros.saturating_sub(self.0.lock().most))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OFFSET: i64 = 1_000_000_000;

    fn at(micros: i64) -> Monotonic {
        Monotonic::from_micros(micros)
    }

    #[test]
    fn a_time_never_moves_later_and_a_slow_reading_loses_no_precision() {
        let clock = DatabaseClock::default();
        clock.observe(at(1000), OFFSET + 1030, at(1100));
        clock.observe(at(2000), OFFSET + 2050, at(8_000_000));
        assert_eq!(clock.to_database(at(5000)), OFFSET + 5000 - 70);
        assert_eq!(clock.to_monotonic(OFFSET + 5000), at(5000 - 30));
    }

    #[test]
    fn it_follows_a_clock_that_is_set_back() {
        let clock = DatabaseClock::default();
        clock.observe(at(1000), OFFSET + 1050, at(1100));
        clock.observe(at(2000), OFFSET - 30_000_000 + 2050, at(2100));
        assert_eq!(clock.to_database(at(5000)), OFFSET - 30_000_000 + 4950);
    }
}
