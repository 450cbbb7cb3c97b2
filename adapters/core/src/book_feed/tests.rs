use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::subscription::Subscription;
use super::{Change, Snapshot};
use crate::clock::Monotonic;
use crate::live_book::BookEvent;
use crate::{Level, Market};

const DEPTH: usize = 5;
/// Beyond 2^53, where neighbours would be equal as floats.
const ORIGIN: u128 = 6_216_559_590_087_220_000;

struct Watch {
    subscription: Subscription,
    now: Monotonic,
}

/// Reads `10x1 9x2` as levels.
fn levels(text: &str) -> Value {
    let pair = |level: &str| Value::from_iter(level.split('x'));
    text.split_whitespace().map(pair).collect()
}

fn shown(event: Option<BookEvent>) -> String {
    let side = |levels: &[Level]| {
        let level = |level: &Level| format!("{}x{}", level.price, level.size);
        levels.iter().map(level).collect::<Vec<_>>().join(" ")
    };
    match event {
        Some(BookEvent::Book(_, book)) => format!("{} | {}", side(&book.bids), side(&book.asks)),
        Some(BookEvent::Lost(_)) => "lost".to_owned(),
        _ => "nothing".to_owned(),
    }
}

impl Watch {
    fn new() -> Self {
        let mut subscription = Subscription::new(1, Arc::new(Market::default()));
        subscription.note_granted();
        Self {
            subscription,
            now: Monotonic::default(),
        }
    }

    fn snapshot(&mut self, position: u128, bids: &str, asks: &str) -> String {
        let reply = json!({"bids": levels(bids), "asks": levels(asks)});
        let snapshot = Snapshot::read(&reply, 0, ORIGIN + position, DEPTH);
        self.subscription.begin_read();
        shown(self.subscription.take_snapshot(snapshot, self.now))
    }

    fn change(&mut self, follows: u128, reaches: u128, bids: &str, asks: &str) -> String {
        let sides = [&levels(bids), &levels(asks)];
        let change = Change::read(ORIGIN + follows, ORIGIN + reaches, sides, 0);
        shown(self.subscription.take_change(change, self.now))
    }

    fn wait_for_read(&mut self) -> Duration {
        let wait = self.subscription.read_due().since(self.now);
        self.now = self.now + wait;
        wait
    }
}

#[test]
fn changes_that_came_before_the_snapshot_bring_it_up_to_date() {
    let mut watch = Watch::new();
    assert_eq!(watch.change(0, 2, "7x7", ""), "nothing");
    assert_eq!(watch.change(2, 5, "10x0 9x3", ""), "nothing");
    assert_eq!(watch.snapshot(3, "10x1", "11x1"), "9x3 | 11x1");
    assert_eq!(watch.change(2, 5, "10x0 9x3", ""), "nothing", "a repeat");
    assert_eq!(watch.change(5, 6, "", "11x4 12x0"), "9x3 | 11x4");
}

#[test]
fn a_snapshot_from_before_a_missed_change_is_not_used() {
    let mut watch = Watch::new();
    watch.change(4, 5, "9x3", "");
    assert_eq!(watch.snapshot(3, "10x1", "11x1"), "nothing");
    assert_eq!(watch.snapshot(4, "10x2", "11x1"), "10x2 9x3 | 11x1");
}

#[test]
fn a_gap_an_overlap_a_crossing_or_nonsense_loses_the_book_until_the_next_snapshot() {
    for (follows, bids) in [(6, "9x1"), (4, "9x1"), (5, "11x1"), (5, "9xmany")] {
        let mut watch = Watch::new();
        watch.snapshot(3, "10x1", "11x1");
        watch.change(3, 5, "10x2", "");
        assert_eq!(watch.change(follows, 7, bids, ""), "lost");
        assert_eq!(watch.change(7, 8, "8x1", ""), "nothing");
        assert_eq!(watch.snapshot(7, "10x5", "12x1"), "10x5 8x1 | 12x1");
    }
}

#[test]
fn prices_are_trusted_only_as_deep_as_a_full_snapshot() {
    let mut watch = Watch::new();
    watch.snapshot(0, "10x1 9x1 8x1 7x1 6x1", "11x1");
    let deeper = watch.change(0, 1, "5x1 10x0 9x0 8x0", "99x1");
    assert_eq!(deeper, "7x1 6x1 | 11x1 99x1");
    assert_eq!(watch.change(1, 2, "", "11x0 99x0"), "7x1 6x1 | ");
    assert_eq!(watch.change(2, 3, "7x0", ""), "lost");
}

#[test]
fn absurd_levels_far_from_the_market_do_not_lose_the_book() {
    let mut watch = Watch::new();
    watch.snapshot(0, "10x1", "11x1");
    assert_eq!(
        watch.change(
            0,
            1,
            "0.00000000001x1000000000000000",
            "100000000000000000000x1"
        ),
        "10x1 0.00000000001x999999999999999 | 11x1"
    );
}

#[test]
fn snapshots_come_ever_more_slowly_until_a_book_has_held() {
    let mut watch = Watch::new();
    let mut waits = Vec::new();
    for _ in 0..9 {
        waits.push(watch.wait_for_read().as_millis());
        assert_eq!(watch.snapshot(0, "11x1", "11x1"), "nothing");
    }
    assert_eq!(waits, [0, 500, 1000, 2000, 4000, 8000, 16000, 30000, 30000]);

    watch.snapshot(0, "10x1", "11x1");
    assert_eq!(watch.wait_for_read().as_secs(), 30, "a quiet book is read");
    assert_eq!(watch.snapshot(0, "10x1", "11x1"), "10x1 | 11x1");
    assert_eq!(watch.change(1, 2, "9x1", ""), "lost");
    assert_eq!(watch.wait_for_read().as_millis(), 500);
}

#[test]
fn no_snapshot_is_read_until_the_subscription_is_granted() {
    let mut subscription = Subscription::new(1, Arc::new(Market::default()));
    let now = Monotonic::default();
    assert!(subscription.request_due() <= now);
    subscription.note_request(now);
    assert_eq!(subscription.read_due(), Monotonic::NEVER);
    assert_eq!(subscription.request_due().since(now).as_secs(), 30);
    subscription.note_granted();
    assert!(subscription.read_due() <= now);
    assert_eq!(subscription.request_due(), Monotonic::NEVER);
}
