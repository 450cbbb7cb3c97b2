//! Our clock, and each venue's as an offset from it.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::time::{SystemTime, UNIX_EPOCH};

use crate::Problem;
use crate::venue::Diagnosis;

/// A venue's clock further from ours than this is a garbled reply.
const MAX_OFFSET_MS: u64 = 24 * 3600 * 1000;
/// `check --connect` reports a skew beyond this.
const NOTABLE_SKEW_MS: u64 = 3000;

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
