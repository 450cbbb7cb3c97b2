//! Frames in, events out.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::{Monotonic, VenueClock};
use ordermux_core::grid::Grid;
use ordermux_core::live_book::BookEvent;
use ordermux_core::{Level, Market, money};
use serde_json::{Value, json};

use super::feed::Feed;
use crate::markets::parse_book;

const POLYMARKET: bool = true;
const KUEST: bool = false;

fn feed(applies_changes: bool) -> Feed {
    let market = |name: &str| {
        Arc::new(Market {
            name: name.into(),
            price: Grid::of(money::unit(2)),
            ..Market::default()
        })
    };
    let mut feed = Feed::new(applies_changes);
    feed.want(&[market("1"), market("2")], Monotonic::default());
    feed
}

fn with(mut message: Value, more: &Value) -> Value {
    let fields = message.as_object_mut().unwrap();
    fields.extend(more.as_object().unwrap().clone());
    message
}

/// With the best level last, as the venues send it.
fn book(token: &str, more: &Value) -> Value {
    let message = json!({"event_type": "book", "asset_id": token,
        "bids": [{"price": ".47", "size": "7"}, {"price": ".48", "size": "8"}],
        "asks": [{"price": "0.53", "size": "3"}, {"price": "0.52", "size": "2"}]});
    with(message, more)
}

fn change(side: &str, price: &str, size: &str, more: &Value) -> Value {
    let entry = json!({"asset_id": "1", "side": side, "price": price, "size": size});
    json!({"event_type": "price_change", "price_changes": [with(entry, more)]})
}

fn told(feed: &mut Feed) -> Vec<String> {
    let side = |levels: &[Level]| {
        let text = |level: &Level| format!("{}x{}", level.price, level.size);
        levels.iter().map(text).collect::<Vec<_>>().join(" ")
    };
    let describe = |event| match event {
        BookEvent::Book(token, book) => {
            format!("{token}: {} | {}", side(&book.bids), side(&book.asks))
        }
        BookEvent::Lost(token) => format!("{token} lost"),
        BookEvent::Tick(token, tick) => format!("{token} tick {tick}"),
    };
    let events = feed.take_events(Monotonic::default());
    events.into_iter().map(describe).collect()
}

fn read(feed: &mut Feed, frame: &Value) -> Vec<String> {
    feed.note_delay(frame, &VenueClock::default(), Monotonic::default());
    feed.read_frame(frame, Monotonic::default());
    told(feed)
}

const FIRST: &str = "1: 0.48x8 0.47x7 | 0.52x2 0.53x3";

#[test]
fn a_change_is_a_levels_new_total_and_needs_a_snapshot_before_it() {
    let feed = &mut feed(POLYMARKET);
    let plain = &json!({});
    assert!(read(feed, &change("BUY", "0.49", "1", plain)).is_empty());
    assert_eq!(
        read(feed, &json!([book("1", plain), book("9", plain)])),
        [FIRST]
    );
    let frame = json!([
        change("BUY", "0.48", "5", plain),
        change("SELL", "0.52", "0", plain)
    ]);
    assert_eq!(read(feed, &frame), ["1: 0.48x5 0.47x7 | 0.53x3"]);
}

#[test]
fn a_match_is_cut_to_its_stated_best_prices() {
    let feed = &mut feed(POLYMARKET);
    read(feed, &book("1", &json!({})));
    let after = json!({"best_bid": "0.52", "best_ask": "0.53"});
    let remainder = change("BUY", "0.52", "4", &after);
    assert_eq!(read(feed, &remainder), ["1: 0.52x4 0.48x8 0.47x7 | 0.53x3"]);
    let swept = json!({"best_bid": "0.52", "best_ask": "1"});
    let last = change("SELL", "0.53", "0", &swept);
    assert_eq!(read(feed, &last), ["1: 0.52x4 0.48x8 0.47x7 | "]);
}

#[test]
fn any_doubt_loses_the_book_until_its_next_snapshot() {
    let at = |epoch: &str, seq: i64| json!({"epoch": epoch, "seq": seq});
    for doubt in [
        change("BUY", "0.4", "1", &at("a", 8)),
        change("BUY", "0.4", "1", &at("b", 7)),
        change("BUY", "0.4", "1", &at("a", 2)),
        change("BUY", "0.52", "1", &json!({})),
        change("BUY", "0.4", "1", &json!({"best_bid": "0.5"})),
        change("BUY", "0.4", "many", &json!({})),
        change("UP", "0.4", "1", &json!({})),
        book("1", &json!({"bids": [{"price": "0.6", "size": "1"}]})),
        book("1", &json!({"asks": "none"})),
    ] {
        let feed = &mut feed(POLYMARKET);
        read(feed, &book("1", &at("a", 5)));
        // The snapshot already has this one.
        assert_eq!(
            read(feed, &change("BUY", "0.48", "1", &at("a", 4))),
            [FIRST]
        );
        assert_eq!(
            read(feed, &change("BUY", "0.48", "8", &at("a", 6))),
            [FIRST]
        );
        assert_eq!(read(feed, &doubt), ["1 lost"], "{doubt}");
        assert!(read(feed, &change("BUY", "0.4", "1", &at("a", 7))).is_empty());
        assert_eq!(read(feed, &book("1", &at("c", 1))), [FIRST]);
    }
}

#[test]
fn a_new_tick_is_told_once_and_takes_a_new_snapshot() {
    let feed = &mut feed(POLYMARKET);
    assert_eq!(
        read(feed, &book("1", &json!({"tick_size": "0.01"}))),
        [FIRST]
    );
    let tick = json!({"event_type": "tick_size_change", "asset_id": "1", "new_tick_size": "0.001"});
    assert_eq!(read(feed, &tick), ["1 tick 0.001", "1 lost"]);
    assert_eq!(
        read(feed, &book("1", &json!({"tick_size": "0.001"}))),
        [FIRST]
    );
}

#[test]
fn snapshots_are_asked_for_ever_less_often() {
    let feed = &mut feed(POLYMARKET);
    read(feed, &book("2", &json!({})));
    let mut pauses = Vec::new();
    for _ in 0..7 {
        let now = feed.awaited().next().unwrap().0;
        feed.note_asked("1", now);
        pauses.push(feed.awaited().next().unwrap().0.since(now));
    }
    assert_eq!(pauses, [1, 2, 4, 8, 16, 30, 30].map(Duration::from_secs));
}

#[test]
fn on_kuest_a_change_outdates_the_book_and_any_read_that_began_before_it() {
    let feed = &mut feed(KUEST);
    let now = Monotonic::default();
    let snapshot = parse_book(&book("1", &json!({}))).unwrap();
    read(feed, &book("1", &json!({})));
    let deep = change("BUY", "0.4", "1", &json!({"best_bid": "0.48"}));
    assert_eq!(read(feed, &deep), ["1 lost"]);

    let overtaken = feed.note_asked("1", now).unwrap();
    read(
        feed,
        &change("BUY", "0.49", "1", &json!({"best_bid": "0.49"})),
    );
    feed.restore("1", overtaken, &snapshot);
    assert!(told(feed).is_empty());

    let lagging = feed.note_asked("1", now).unwrap();
    feed.restore("1", lagging, &snapshot);
    assert!(told(feed).is_empty());

    read(
        feed,
        &change("BUY", "0.49", "0", &json!({"best_bid": "0.48"})),
    );
    let current = feed.note_asked("1", now).unwrap();
    feed.restore("1", current, &snapshot);
    assert_eq!(told(feed), [FIRST]);
}

#[test]
fn on_kuest_a_gap_or_a_new_stream_loses_the_other_books() {
    let at = |stream: &str, sequence: i64| json!({"stream_id": stream, "sequence": sequence});
    for (next, is_a_gap) in [
        (at("a", 3), false),
        (at("a", 11), false),
        (at("a", 12), true),
        (at("b", 3), true),
    ] {
        let feed = &mut feed(KUEST);
        read(feed, &book("1", &at("a", 10)));
        read(feed, &book("2", &at("a", 2)));
        let mut expected = vec![FIRST];
        expected.extend(is_a_gap.then_some("2 lost"));
        assert_eq!(read(feed, &book("1", &next)), expected, "{next}");
    }
}

#[test]
fn a_late_event_loses_the_books_until_one_is_on_time() {
    let now = VenueClock::default().now_ms();
    // Ahead of the clock, so that a slow test does not make it late.
    let [late, timely] = [now - 10_000, now + 600_000];
    for (venue, key) in [(POLYMARKET, "timestamp"), (KUEST, "server_ts_ms")] {
        let feed = &mut feed(venue);
        let long_unchanged = book("1", &json!({"timestamp": "1000"}));
        assert_eq!(read(feed, &long_unchanged), [FIRST]);

        let late = json!({key: late.to_string()});
        let change = change("BUY", "0.4", "1", &json!({"asset_id": "2"}));
        assert_eq!(read(feed, &with(change, &late)), ["1 lost"]);
        assert!(read(feed, &book("1", &late)).is_empty());
        let version = feed.note_asked("1", Monotonic::default()).unwrap();
        feed.restore("1", version, &parse_book(&long_unchanged).unwrap());
        assert!(told(feed).is_empty());

        assert_eq!(read(feed, &book("1", &json!({key: timely}))), [FIRST]);
    }
}
