//! Nonces that cannot collide: two equal orders with one nonce would be one order.
//!
//! The top 44 bits are the deadline for arrival, in milliseconds. Below them come ten bits that
//! count within the millisecond and ten that name the replica.

use std::collections::BTreeMap;

use ordermux_core::budget::SLOTS;
use parking_lot::Mutex;

const COUNT_BITS: u32 = 10;
/// The venue refuses a deadline further ahead than this.
const LONGEST_WINDOW_MS: u64 = 100_000;

/// By host rather than by adapter, so that it outlives a reload and spans venues on one wallet.
static LAST: Mutex<BTreeMap<String, u64>> = Mutex::new(BTreeMap::new());

pub fn next(host: &str, slot: u64, now_ms: u64, window_ms: u64) -> u64 {
    let mut all = LAST.lock();
    let fresh = (now_ms + window_ms) << COUNT_BITS;
    // The count never steps back with the clock, unless what it issued can only have been refused.
    let last = all
        .get(host)
        .filter(|last| **last >> COUNT_BITS <= now_ms + LONGEST_WINDOW_MS);
    let count = last.map_or(fresh, |last| fresh.max(last + 1));
    all.insert(host.to_owned(), count);
    count * SLOTS + slot % SLOTS
}

pub fn deadline_ms(nonce: u64) -> i64 {
    (nonce >> 20).cast_signed()
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn nonces_differ_within_a_millisecond_across_replicas_and_when_the_clock_steps_back() {
        let now = 1_797_811_200_000;
        let mut seen = HashSet::new();
        for (host, slot) in [("replica-a", 1), ("replica-b", 2)] {
            for now in [now, now + 5, now] {
                for _ in 0..3000 {
                    let nonce = next(host, slot, now, 10_000);
                    assert!(seen.insert(nonce));
                    assert!((10_000..10_020).contains(&(deadline_ms(nonce) - now.cast_signed())));
                }
            }
        }
    }
}
