//! The one file that reads the clocks, and each venue's clock as an offset from ours.
//!
//! Timeouts, backoff and ordering use the monotonic clock. The wall clock can be set back, so it
//! is only for stamps, for display and for the UTC day.

use std::ops::{Add, Sub};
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

    /// Takes a reading that was asked for at `asked_at` on our clock and has just arrived.
    pub fn observe(
        &self,
        asked_at: i64,
        venue_ms: Option<i64>,
        resolution_ms: i64,
    ) -> Result<(), Problem> {
        let now = now_ms();
        let venue_ms = venue_ms.filter(|ms| ms.abs_diff(now) < MAX_OFFSET_MS);
        let venue_ms = venue_ms.ok_or_else(|| Problem::unreadable("clock"))?;
        // A slow or coarse reading only brackets the offset; move no further than it proves.
        let (least, most) = (venue_ms - now, venue_ms + resolution_ms - asked_at);
        if !(least..=most).contains(&self.offset_ms.load(Relaxed)) {
            self.offset_ms.store(least, Relaxed);
        }
        self.trusted.store(true, Relaxed);
        Ok(())
    }

    pub fn diagnose(&self) -> Diagnosis {
        let offset = self.offset_ms.load(Relaxed);
        if offset.unsigned_abs() <= NOTABLE_SKEW_MS {
            return Diagnosis::Fine("the clocks agree".to_owned());
        }
        let (seconds, way) = (
            offset.abs() / 1000,
            if offset > 0 { "behind" } else { "ahead of" },
        );
        Diagnosis::ClockSkew(format!(
            "this machine is about {seconds} s {way} the venue; check NTP"
        ))
    }
}
