//! How much of one limit is spent. The venue may count a request at any moment until its reply,
//! so a spend is held whole until then, and only afterwards starts to age.

use serde::{Deserialize, Serialize};

use crate::budget::{Limit, Refill};

/// A spend whose reply is later than this, or whose process died, starts to age anyway.
pub const LONGEST_HOLD_MS: i64 = 5000;
/// For rounding, and for a successor's clock being a little apart from ours.
const MARGIN_MS: i64 = 20;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Meter {
    /// When each was taken, and how much.
    held: Vec<(i64, i64)>,
    /// For a window: when each leaves it, and how much.
    spent: Vec<(i64, i64)>,
    /// For a bucket: thousandths still to drain, as of `at`.
    level: i64,
    at: i64,
}

impl Meter {
    /// The same meter on a clock that is `millis` ahead.
    pub fn shifted(mut self, millis: i64) -> Self {
        for (at, _) in self.held.iter_mut().chain(&mut self.spent) {
            *at = at.saturating_add(millis);
        }
        self.at = self.at.saturating_add(millis);
        self
    }

    /// Ages the meter to `now`, and returns how much of the capacity is left.
    pub fn left(&mut self, limit: &Limit, now: i64) -> i64 {
        // A meter that was saved before the wall clock was set back lies in the future.
        let step = self.at.saturating_sub(now);
        if step > LONGEST_HOLD_MS {
            *self = std::mem::take(self).shifted(-step);
        }
        while let Some(&(taken, amount)) = self.held.first() {
            let hold_ends = taken + LONGEST_HOLD_MS;
            if hold_ends > now {
                break;
            }
            self.release(limit, taken, amount, Some(hold_ends));
        }
        self.drain(limit, now);
        self.spent.retain(|(leaves_at, _)| *leaves_at > now);
        let mut counted = (self.level + 999) / 1000;
        for (_, amount) in self.held.iter().chain(&self.spent) {
            counted += amount;
        }
        i64::from(limit.capacity) - counted
    }

    fn drain(&mut self, limit: &Limit, now: i64) {
        let thousandths_per_ms = match limit.refill {
            Refill::Bucket { per_second } => per_second.into(),
            Refill::Window { .. } => i64::MAX,
        };
        let elapsed = (now - self.at).max(0);
        let drained = thousandths_per_ms.saturating_mul(elapsed);
        self.level = self.level.saturating_sub(drained).max(0);
        self.at = self.at.max(now);
    }

    pub fn hold(&mut self, amount: i64, now: i64) {
        match self.held.last_mut() {
            Some((taken, held)) if *taken == now => *held += amount,
            _ => self.held.push((now, amount)),
        }
    }

    /// Ends a hold, as spent at `answered_at` or, without one, as never sent.
    pub fn release(&mut self, limit: &Limit, taken: i64, amount: i64, answered_at: Option<i64>) {
        let Some((_, held)) = self.held.iter_mut().find(|(at, _)| *at == taken) else {
            return;
        };
        let amount = amount.min(*held);
        *held -= amount;
        self.held.retain(|(_, held)| *held > 0);
        match (answered_at, limit.refill) {
            (None, _) => {}
            (Some(at), Refill::Bucket { .. }) => {
                self.drain(limit, at);
                self.level += amount * 1000;
            }
            (Some(at), Refill::Window { millis }) => {
                // Rounded up to a hundredth of the window, which bounds the list.
                let grain = (millis / 100).max(1);
                let leaves_at = ((at + millis + MARGIN_MS) / grain + 1) * grain;
                match self.spent.last_mut() {
                    Some((last, spent)) if *last >= leaves_at => *spent += amount,
                    _ => self.spent.push((leaves_at, amount)),
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn limit(capacity: u32, refill: Refill) -> Limit {
        Limit {
            name: "test",
            key: String::new(),
            capacity,
            refill,
            reserve: 0,
        }
    }

    #[test]
    fn a_bucket_gives_its_burst_at_once_and_refills_only_after_the_reply() {
        let (limit, mut meter) = (
            limit(60, Refill::Bucket { per_second: 40 }),
            Meter::default(),
        );
        assert_eq!(meter.left(&limit, 1000), 60);
        meter.hold(60, 1000);
        assert_eq!(meter.left(&limit, 1500), 0);
        meter.release(&limit, 1000, 60, Some(1500));
        assert_eq!(
            (meter.left(&limit, 2000), meter.left(&limit, 9000)),
            (20, 60)
        );
    }

    #[test]
    fn a_hold_whose_process_died_ages_and_one_never_sent_is_refunded() {
        let (limit, mut meter) = (
            limit(100, Refill::Window { millis: 10_000 }),
            Meter::default(),
        );
        meter.hold(70, 0);
        meter.hold(30, 1);
        meter.release(&limit, 1, 30, None);
        assert_eq!(
            (meter.left(&limit, 14_999), meter.left(&limit, 15_200)),
            (30, 100)
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn no_window_at_the_venue_holds_more_than_the_limit(
            steps in prop::collection::vec((0i64..3000, 1i64..60, 0i64..900), 1..80),
        ) {
            let (limit, mut meter) = (limit(100, Refill::Window { millis: 10_000 }), Meter::default());
            let (mut now, mut arrivals) = (0, Vec::new());
            for (pause, wanted, transit) in steps {
                now += pause;
                let amount = wanted.min(meter.left(&limit, now));
                if amount > 0 {
                    meter.hold(amount, now);
                    arrivals.push((now + transit, amount));
                    meter.release(&limit, now, amount, Some(now + transit));
                }
            }
            for (start, _) in &arrivals {
                let within = arrivals.iter().filter(|(at, _)| (*start..=start + 10_000).contains(at));
                prop_assert!(within.map(|(_, amount)| amount).sum::<i64>() <= 100);
            }
        }
    }
}
