//! When an order is next looked at, and next asked to be cancelled.

use std::time::Duration;

use crate::order::{Fate, Order, Stage};

/// Even a stream that is up can miss something.
pub const SWEEP: Duration = Duration::from_secs(60);
const YOUNG_MS: i64 = 60_000;
const ABSENCE_IS_WATCHED_MS: i64 = 300_000;
const SETTLEMENT_IS_AWAITED_MS: i64 = 3_600_000;

fn back_off(tries: u8, longest: Duration) -> Duration {
    if tries == 0 {
        Duration::ZERO
    } else {
        Duration::from_millis(100 << tries.min(12)).min(longest)
    }
}

/// `streamed` says that a stream has covered the order since it was last read, and `poll` is how
/// often a resting order is read.
pub fn next_look(order: &Order, tries: u8, streamed: bool, poll: Duration, now: i64) -> Duration {
    let second = Duration::from_secs(1);
    // Evidence tends to come within a minute, or hardly ever.
    let longest = if now - order.updated_at() < YOUNG_MS {
        second
    } else {
        30 * second
    };
    let state = &order.state;
    let delay = match order.stage() {
        Stage::Lost => return back_off(tries, longest),
        _ if state.fate == Fate::NotPlaced => SWEEP / 2,
        _ if !state.awaits_figures(&order.intent) => poll,
        // Only settlement is missing.
        _ if order.is_accounted_for() => {
            if streamed {
                10 * second
            } else {
                longest
            }
        }
        Stage::Working if streamed => longest,
        Stage::Working => return back_off(tries, longest.min(poll)),
        _ => return back_off(tries, longest),
    };
    // On a common beat, so that one request reads many orders.
    let beat = i64::try_from(delay.as_millis()).unwrap_or(i64::MAX).max(1);
    let rest = Duration::from_millis((beat - now % beat).unsigned_abs());
    if streamed && delay != poll {
        rest + delay
    } else {
        rest
    }
}

pub fn next_cancel(tries: u8) -> Duration {
    back_off(tries, Duration::from_secs(10))
}

/// Whether a final order has been waited on long enough.
pub fn is_stale(order: &Order, now: i64) -> bool {
    let patience = if order.state.fate == Fate::NotPlaced {
        ABSENCE_IS_WATCHED_MS
    } else {
        SETTLEMENT_IS_AWAITED_MS
    };
    order.stage() == Stage::Settling && now - order.updated_at() > patience
}
