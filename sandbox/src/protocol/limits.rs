//! Rate limits: sliding windows and token buckets. They admit everything unless enforced.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use crate::clock;
use crate::types::Route;

const MAX_VIOLATIONS: usize = 10_000;
/// Buckets count millionths of a token, which is what one microsecond adds at one token a second.
const TOKEN: i64 = 1_000_000;

/// At most `.0` weight in any `.1` seconds.
#[derive(Clone, Copy)]
pub struct Window(pub usize, pub u64);

#[derive(Clone, Copy)]
pub struct Bucket {
    pub per_second: i64,
    pub burst: i64,
}

#[derive(Default)]
struct Usage {
    spent: VecDeque<(Instant, usize)>,
    total: usize,
}

#[derive(Default)]
pub struct Limits {
    pub enforced: bool,
    pub violations: Vec<String>,
    /// Of the request that is being served.
    pub route: Option<Route>,
    windows: HashMap<(String, u64), Usage>,
    buckets: HashMap<String, (Instant, i64)>,
}

impl Limits {
    pub fn new(enforced: bool) -> Self {
        Self {
            enforced,
            ..Self::default()
        }
    }

    /// Spends `weight` in every window or in none. The error is the seconds to wait.
    pub fn admit(&mut self, name: &str, weight: usize, windows: &[Window]) -> Result<(), u32> {
        if !self.enforced {
            return Ok(());
        }
        let now = clock::now();
        for &Window(limit, seconds) in windows {
            let span = Duration::from_secs(seconds);
            let usage = self.windows.entry((name.into(), seconds)).or_default();
            while let Some((_, weight)) = usage.spent.pop_front_if(|(at, _)| now - *at >= span) {
                usage.total -= weight;
            }
            let total = usage.total + weight;
            if total > limit {
                let wait = usage
                    .spent
                    .front()
                    .map_or(span, |(at, _)| span.saturating_sub(now - *at));
                self.violate(format!("{name}: {total} in {seconds} s, limit {limit}"));
                return Err(wait.as_secs() as u32 + 1);
            }
        }
        for &Window(_, seconds) in windows {
            let usage = self.windows.entry((name.into(), seconds)).or_default();
            usage.spent.push_back((now, weight));
            usage.total += weight;
        }
        Ok(())
    }

    /// Takes all of `count` tokens or none. The error is the seconds to wait.
    pub fn take(&mut self, name: &str, count: usize, bucket: Bucket) -> Result<(), u32> {
        let held = self.charge(name, 0, bucket);
        let missing = count as i64 - held;
        if self.enforced && missing > 0 {
            self.violate(format!("{name}: {count} asked of a bucket holding {held}"));
            return Err((missing / bucket.per_second) as u32 + 1);
        }
        self.charge(name, count, bucket);
        Ok(())
    }

    /// Takes tokens even if that leaves a debt, and returns how many remain.
    pub fn charge(&mut self, name: &str, count: usize, bucket: Bucket) -> i64 {
        if !self.enforced {
            return bucket.burst;
        }
        let now = clock::now();
        let full = bucket.burst * TOKEN;
        let (updated, level) = self.buckets.entry(name.into()).or_insert((now, full));
        let refill = ((now - *updated).as_micros() as i64).saturating_mul(bucket.per_second);
        *level = level.saturating_add(refill).min(full) - count as i64 * TOKEN;
        *updated = now;
        level.div_euclid(TOKEN)
    }

    fn violate(&mut self, what: String) {
        if self.violations.len() < MAX_VIOLATIONS {
            let culprit = match self.route {
                Some(Route::Place) => ", by an order",
                Some(Route::Cancel) => ", by a cancel",
                _ => ", by a read",
            };
            self.violations.push(what + culprit);
        }
    }
}
