//! The one file that reads the clocks, and each venue's clock as an offset from ours.
//!
//! Timeouts, backoff and ordering use the monotonic clock. The wall clock can be set back, so it
//! is only for stamps, for display and for the UTC day.

use std::ops::{Add, RangeInclusive, Sub};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use crate::Problem;
use crate::venue::Diagnosis;

/// A venue's clock further from ours than this is a garbled reply.
const MAX_OFFSET_MS: u64 = 24 * 3600 * 1000;
/// `check --connect` reports a skew beyond this.
const NOTABLE_SKEW_MS: u64 = 3000;

/// A reading of the monotonic clock, in microseconds. It means nothing to another process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Monotonic(i64);

impl Monotonic {
    pub const LONG_AGO: Self = Self(i64::MIN);
    pub const NEVER: Self = Self(i64::MAX);

    pub fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub fn micros(self) -> i64 {
        self.0
    }

    pub fn millis(self) -> i64 {
        self.0 / 1000
    }

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        let micros = self.0.saturating_sub(earlier.0).max(0);
        Duration::from_micros(micros.unsigned_abs())
    }
}

fn whole_micros(duration: Duration) -> i64 {
    i64::try_from(duration.as_micros()).unwrap_or(i64::MAX)
}

pub fn whole_millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

impl Add<Duration> for Monotonic {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(whole_micros(duration)))
    }
}

impl Sub<Duration> for Monotonic {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(whole_micros(duration)))
    }
}

/// Both clocks at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub struct Now {
    pub monotonic: Monotonic,
    /// Unix milliseconds.
    pub wall_ms: i64,
}

pub fn now() -> Now {
    Now {
        monotonic: monotonic(),
        wall_ms: now_ms(),
    }
}

#[expect(clippy::disallowed_methods, reason = "the one read of this clock")]
pub fn monotonic() -> Monotonic {
    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    Monotonic(whole_micros(ORIGIN.elapsed()))
}

#[expect(clippy::disallowed_methods, reason = "the one read of this clock")]
pub fn now_ms() -> i64 {
    let since_epoch = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    i64::try_from(since_epoch.as_millis()).unwrap_or(i64::MAX)
}

/// What a reply that has just arrived says of the venue's clock.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// When the request left, on our clock.
    pub asked_at: i64,
    pub venue_ms: i64,
    pub resolution_ms: i64,
    /// The reply's `Age`: how long a cache has held it.
    pub age_seconds: Option<u64>,
    /// Some caches keep the venue's `Date` header, and others write their own.
    pub may_be_restamped: bool,
}

impl Reading {
    /// A slow or coarse reading only brackets the venue's offset from our clock.
    fn offsets(&self, now: i64) -> RangeInclusive<i64> {
        let least = self.venue_ms.saturating_sub(now);
        let latest = self.venue_ms.saturating_add(self.resolution_ms);
        least..=latest.saturating_sub(self.asked_at)
    }

    /// A `Date` that is nearer to the present than half its `Age` is the cache's own. Adding
    /// `Age` to it would put our clock ahead of the venue's, and deadlines would pass early.
    fn was_restamped(&self, venue_now: i64) -> bool {
        let half_its_age_ms = self.age_seconds.unwrap_or(0).saturating_mul(500);
        self.may_be_restamped && self.venue_ms.abs_diff(venue_now) < half_its_age_ms
    }

    /// The reading as it would be now. Caches count in whole seconds, so `Age` may be one off.
    fn aged(self) -> Self {
        let Some(seconds) = self.age_seconds else {
            return self;
        };
        let least = whole_millis(Duration::from_secs(seconds.saturating_sub(1)));
        let most = whole_millis(Duration::from_secs(seconds.saturating_add(1)));
        Self {
            venue_ms: self.venue_ms.saturating_add(least),
            resolution_ms: self.resolution_ms.saturating_add(most - least),
            age_seconds: None,
            ..self
        }
    }
}

#[derive(Default)]
pub struct VenueClock {
    offset_ms: AtomicI64,
    trusted: AtomicBool,
}

impl VenueClock {
    /// Never ahead of the venue by more than the reading's resolution, so a deadline that has
    /// passed on this clock has passed there.
    pub fn now_ms(&self) -> i64 {
        now_ms().saturating_add(self.offset_ms.load(Relaxed))
    }

    pub fn is_trusted(&self) -> bool {
        self.trusted.load(Relaxed)
    }

    /// Has the next order read the clock first.
    pub fn distrust(&self) {
        self.trusted.store(false, Relaxed);
    }

    /// For a venue that does not tell its time: the offset stays as it is.
    pub fn trust(&self) {
        self.trusted.store(true, Relaxed);
    }

    /// Moves the offset only if the reading rules it out.
    pub fn observe(&self, reading: Option<Reading>) -> Result<(), Problem> {
        let reading = reading.ok_or_else(|| Problem::unreadable("clock"))?;
        let now = now_ms();
        let offset = self.offset_ms.load(Relaxed);
        let is_restamped = reading.was_restamped(now.saturating_add(offset));
        let possible = reading.aged().offsets(now);
        if !is_restamped && !possible.contains(&offset) {
            let least = *possible.start();
            if least.unsigned_abs() >= MAX_OFFSET_MS {
                return Err(Problem::unreadable("clock"));
            }
            self.offset_ms.store(least, Relaxed);
        }
        self.trust();
        Ok(())
    }

    pub fn diagnose(&self) -> Diagnosis {
        let offset = self.offset_ms.load(Relaxed);
        if offset.unsigned_abs() <= NOTABLE_SKEW_MS {
            return Diagnosis::Fine("the clocks agree".to_owned());
        }
        let seconds = offset.abs() / 1000;
        let way = if offset > 0 { "behind" } else { "ahead of" };
        Diagnosis::ClockSkew(format!(
            "this machine is about {seconds} s {way} the venue; check NTP"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cached(stated_offset_ms: i64, age_seconds: u64) -> Reading {
        Reading {
            asked_at: now_ms(),
            venue_ms: now_ms() + stated_offset_ms,
            resolution_ms: 1000,
            age_seconds: Some(age_seconds),
            may_be_restamped: false,
        }
    }

    fn offset_after(reading: Reading) -> i64 {
        let clock = VenueClock::default();
        clock.observe(Some(reading)).unwrap();
        assert!(clock.is_trusted());
        clock.offset_ms.load(Relaxed)
    }

    #[test]
    fn a_cached_reading_is_as_old_as_it_says() {
        assert_eq!(offset_after(cached(-300_000, 300)), 0);
        let offset = offset_after(cached(-240_000, 300));
        assert!((57_000..=60_000).contains(&offset), "{offset}");
    }

    #[test]
    fn a_date_is_aged_unless_the_cache_wrote_it() {
        let date = |stated_offset_ms| Reading {
            may_be_restamped: true,
            ..cached(stated_offset_ms, 300)
        };
        assert_eq!(offset_after(date(0)), 0);
        assert_eq!(offset_after(date(-2500)), 0);
        assert_eq!(offset_after(date(-300_000)), 0);
        let offset = offset_after(date(-360_000));
        assert!((-63_000..=-60_000).contains(&offset), "{offset}");
    }

    #[test]
    fn an_absurd_time_or_age_is_no_reading() {
        let long_ago = Reading {
            venue_ms: i64::MIN,
            ..cached(0, 0)
        };
        for reading in [long_ago, cached(0, u64::MAX), cached(0, 1 << 31)] {
            let clock = VenueClock::default();
            assert!(clock.observe(Some(reading)).is_err());
            assert!(!clock.is_trusted());
        }
    }
}
