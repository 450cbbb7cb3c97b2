//! The books of one connection: what its frames do to them, and what the runtime is told.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ordermux_core::clock::{Monotonic, VenueClock};
use ordermux_core::json::Fields;
use ordermux_core::live_book::{BookEvent, is_late};
use ordermux_core::{Book, Market};
use serde_json::Value;

use super::followed::Followed;
use crate::markets::{parse_book, read_tick};

/// Polymarket has lost snapshots on connections with many more. The rest are left to REST.
const MAX_TOKENS: usize = 200;

/// How the list of wanted tokens changed.
pub struct Difference {
    pub added: Vec<String>,
    pub removed: Vec<String>,
}

pub struct Feed {
    /// Kuest does not say what a change's size means, so there a change only outdates the book.
    applies_changes: bool,
    books: BTreeMap<String, Followed>,
    /// Kuest's last `stream_id` and `sequence`.
    last: Option<(String, i64)>,
    /// The last `sequence` about each token, in case that is what it counts.
    sequences: BTreeMap<String, i64>,
    /// The tokens that the stream has said nothing of yet.
    unheard: BTreeSet<String>,
    /// From a late event until one that is on time. No snapshot is taken meanwhile.
    is_behind: bool,
    touched: BTreeSet<String>,
    events: Vec<BookEvent>,
}

impl Feed {
    pub fn new(applies_changes: bool) -> Self {
        Self {
            applies_changes,
            books: BTreeMap::new(),
            last: None,
            sequences: BTreeMap::new(),
            unheard: BTreeSet::new(),
            is_behind: false,
            touched: BTreeSet::new(),
            events: Vec::new(),
        }
    }

    pub fn want(&mut self, markets: &[Arc<Market>], now: Monotonic) -> Difference {
        let wanted: BTreeSet<&String> = markets.iter().map(|market| &market.name).collect();
        let tokens = self.books.keys();
        let removed: Vec<String> = tokens
            .filter(|token| !wanted.contains(token))
            .cloned()
            .collect();
        for token in &removed {
            self.books.remove(token);
            self.sequences.remove(token);
            self.unheard.remove(token);
        }
        let mut added = Vec::new();
        for market in markets {
            let token = &market.name;
            if self.books.len() < MAX_TOKENS && !self.books.contains_key(token) {
                let followed = Followed::new(market.price.step, now);
                self.books.insert(token.clone(), followed);
                self.unheard.insert(token.clone());
                added.push(token.clone());
            }
        }
        Difference { added, removed }
    }

    pub fn is_unheard(&self, token: &str) -> bool {
        self.unheard.contains(token)
    }

    /// Call it before [`Self::read_frame`]. The books share a socket, so all are late if one is.
    pub fn note_delay(&mut self, frame: &Value, clock: &VenueClock, now: Monotonic) {
        for message in messages(frame) {
            let sent_at = message.integer(&["server_ts_ms"]);
            let Some(time) = sent_at.or_else(|| message.integer(&["timestamp"])) else {
                continue;
            };
            // A snapshot's `timestamp` may be that of the book's last change, long ago.
            let shows_delay = sent_at.is_some() || message.text(&["event_type"]) == "price_change";
            if !is_late(time, clock) {
                self.is_behind = false;
            } else if shows_delay {
                self.is_behind = true;
                self.lose_all(now);
            }
        }
    }

    /// Returns whether the frame had any event, and not just a pong.
    pub fn read_frame(&mut self, frame: &Value, now: Monotonic) -> bool {
        let messages = messages(frame);
        for message in messages {
            if self.follows_a_gap(message) {
                self.lose_all(now);
            }
            self.read_message(message, now);
        }
        !messages.is_empty()
    }

    fn read_message(&mut self, message: &Value, now: Monotonic) {
        let token = message.text(&["asset_id"]);
        match message.text(&["event_type"]) {
            "book" => {
                self.read_tick(message, "tick_size");
                let book = parse_book(message).filter(|_| !self.is_behind);
                if let Some(followed) = self.touch(token) {
                    match book {
                        Some(book) => followed.replace(&book, message),
                        None => followed.lose(now),
                    }
                }
            }
            "price_change" => match message.list(&["price_changes"]) {
                Some(changes) => self.read_changes(changes, now),
                None => self.lose_all(now),
            },
            "tick_size_change" => {
                self.read_tick(message, "new_tick_size");
                if let Some(followed) = self.touch(token) {
                    followed.lose(now);
                }
            }
            _ => {}
        }
    }

    fn read_changes(&mut self, changes: &[Value], now: Monotonic) {
        let applies_changes = self.applies_changes;
        for change in changes {
            let Some(token) = change.id(&["asset_id"]) else {
                self.lose_all(now);
                continue;
            };
            match self.touch(token) {
                Some(followed) if applies_changes => followed.apply(change, now),
                Some(followed) => followed.outdate(change, now),
                None => {}
            }
        }
    }

    fn read_tick(&mut self, message: &Value, name: &str) {
        let token = message.text(&["asset_id"]);
        if let Some(followed) = self.books.get_mut(token)
            && let Some(tick) = read_tick(message, &[name])
            && tick != followed.tick
        {
            followed.tick = tick;
            self.events.push(BookEvent::Tick(token.to_owned(), tick));
        }
    }

    /// Kuest does not say whether it counts by connection or by token, so either may go up by one.
    fn follows_a_gap(&mut self, message: &Value) -> bool {
        let Some(sequence) = message.integer(&["sequence"]) else {
            return false;
        };
        let changes = message.list(&["price_changes"]).unwrap_or_default();
        let mut follows_its_token = false;
        for part in changes.iter().chain([message]) {
            let token = part.text(&["asset_id"]);
            if self.books.contains_key(token) {
                let last = self.sequences.insert(token.to_owned(), sequence);
                follows_its_token |= last == Some(sequence.saturating_sub(1));
            }
        }
        let stream = message.text(&["stream_id"]);
        let Some((known, last)) = self.last.replace((stream.to_owned(), sequence)) else {
            return false;
        };
        known != stream || (sequence > last.saturating_add(1) && !follows_its_token)
    }

    fn touch(&mut self, token: &str) -> Option<&mut Followed> {
        let followed = self.books.get_mut(token)?;
        self.unheard.remove(token);
        self.touched.insert(token.to_owned());
        Some(followed)
    }

    pub fn lose_all(&mut self, now: Monotonic) {
        for (token, followed) in &mut self.books {
            followed.lose(now);
            self.touched.insert(token.clone());
        }
    }

    /// Each token with no book, and when a snapshot of it may be asked for.
    pub fn awaited(&self) -> impl Iterator<Item = (Monotonic, &String)> {
        let books = self.books.iter();
        let dues = books.map(|(token, followed)| (followed.snapshot_due(), token));
        dues.filter(|(due, _)| *due != Monotonic::NEVER)
    }

    /// Returns what [`Self::restore`] needs to tell whether the answer is out of date.
    pub fn note_asked(&mut self, token: &str, now: Monotonic) -> Option<u64> {
        let followed = self.books.get_mut(token)?;
        followed.note_asked(now);
        Some(followed.version)
    }

    /// Takes a snapshot that was read over REST, unless the stream has moved on since it was asked for.
    pub fn restore(&mut self, token: &str, version: u64, snapshot: &Book) {
        if let Some(followed) = self.books.get_mut(token)
            && followed.version == version
            && !self.is_behind
        {
            followed.restore(snapshot);
            self.touched.insert(token.to_owned());
        }
    }

    pub fn take_events(&mut self, now: Monotonic) -> Vec<BookEvent> {
        for token in std::mem::take(&mut self.touched) {
            let Some(followed) = self.books.get_mut(&token) else {
                continue;
            };
            let book = followed.settle(now);
            let was_published = std::mem::replace(&mut followed.is_published, book.is_some());
            match book {
                Some(book) => self.events.push(BookEvent::Book(token, book)),
                None if was_published => self.events.push(BookEvent::Lost(token)),
                None => {}
            }
        }
        std::mem::take(&mut self.events)
    }
}

fn messages(frame: &Value) -> &[Value] {
    match frame {
        Value::Array(messages) => messages,
        Value::Object(_) => std::slice::from_ref(frame),
        _ => &[],
    }
}
