//! Which books are kept from a venue's stream, and whether each may be used. It does no I/O.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::{Monotonic, Now};
use ordermux_core::{Book, Market};

use super::compare::{agree, fits};

/// Half of what the strictest venue carries on one connection.
const MAX_BOOKS: usize = 100;
const IN_USE_FOR: Duration = Duration::from_secs(300);
/// A book is not used if neither the stream nor REST has vouched for it within this time.
const MAX_AGE: Duration = Duration::from_secs(5);
const CHECK_QUIET_AFTER: Duration = Duration::from_secs(3);
/// A stream that has missed a change goes on sending a wrong book.
const CHECK_BUSY_AFTER: Duration = Duration::from_secs(30);
const CHECK_AGAIN_AFTER: Duration = Duration::from_secs(1);
/// A busy stream that is behind REST is never still, so it never plainly disagrees.
const UNCLEAR_TO_DISTRUST: u32 = 4;
const MAX_STATES_COMPARED: usize = 200;
/// REST can be a moment ahead of the stream, so one disagreement proves nothing.
const DISAGREEMENTS_TO_RECONNECT: u32 = 2;

#[derive(Clone)]
pub struct DatedBook {
    pub book: Arc<Book>,
    /// When it was last known to be right.
    pub as_of: Now,
}

/// Who wants a book, which decides whether it may push another out.
#[derive(Clone, Copy, PartialEq)]
pub enum Demand {
    /// An order or a person.
    Foreground,
    Background,
}

/// Why a book must be read over REST.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fallback {
    Cold,
    Stale,
    Distrusted,
}

struct Entry {
    market: Arc<Market>,
    streamed: Option<DatedBook>,
    wanted_at: Monotonic,
    in_foreground_at: Monotonic,
    /// When REST was last asked.
    checked_at: Monotonic,
    /// In a row. Only an agreement clears them.
    disagreements: u32,
    /// Comparisons in a row that settled nothing.
    unclear: u32,
    /// What the stream has shown since a comparison began. Empty if none is under way.
    states: Vec<Arc<Book>>,
}

/// A book that is being compared with REST.
pub struct Check {
    pub market: Arc<Market>,
    streamed: Arc<Book>,
    started: Now,
}

impl Check {
    pub fn agrees_at_once(&self, read: &Book) -> bool {
        agree(read, &self.streamed)
    }
}

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Agrees,
    /// The book changed meanwhile, and not to what was read. It is compared again soon.
    Unclear,
    Disagrees,
    /// Only a new snapshot can mend it.
    KeepsDisagreeing,
}

#[derive(Default)]
pub struct Table {
    entries: BTreeMap<String, Entry>,
}

impl Table {
    /// Returns whether the list of markets has changed.
    pub fn want(&mut self, market: &Market, demand: Demand, now: Monotonic) -> bool {
        let is_new = !self.entries.contains_key(&market.name);
        if is_new {
            if self.entries.len() >= MAX_BOOKS {
                if demand == Demand::Background {
                    return false;
                }
                self.drop_least_recently_used();
            }
            let entry = Entry {
                market: Arc::new(market.clone()),
                streamed: None,
                wanted_at: now,
                in_foreground_at: Monotonic::LONG_AGO,
                checked_at: now,
                disagreements: 0,
                unclear: 0,
                states: Vec::new(),
            };
            self.entries.insert(market.name.clone(), entry);
        }
        let Some(entry) = self.entries.get_mut(&market.name) else {
            return false;
        };
        entry.wanted_at = now;
        if demand == Demand::Foreground {
            entry.in_foreground_at = now;
        }
        // An adapter may not follow a market while it is closed.
        let has_switched = entry.market.closed != market.closed;
        if has_switched {
            entry.market = Arc::new(market.clone());
        }
        is_new || has_switched
    }

    fn drop_least_recently_used(&mut self) {
        let entries = self.entries.values();
        let oldest = entries.min_by_key(|entry| (entry.in_foreground_at, entry.wanted_at));
        if let Some(market) = oldest.map(|entry| entry.market.clone()) {
            self.entries.remove(&market.name);
        }
    }

    /// Returns whether the list of markets has changed.
    pub fn drop_unused(&mut self, now: Monotonic) -> bool {
        let count = self.entries.len();
        let is_in_use = |entry: &Entry| now.since(entry.wanted_at) < IN_USE_FOR;
        self.entries.retain(|_, entry| is_in_use(entry));
        self.entries.len() < count
    }

    pub fn markets(&self) -> Vec<Arc<Market>> {
        let entries = self.entries.values();
        entries.map(|entry| entry.market.clone()).collect()
    }

    pub fn warm(&self, market: &str, now: Monotonic) -> Result<DatedBook, Fallback> {
        let entry = self.entries.get(market).ok_or(Fallback::Cold)?;
        if entry.disagreements > 0 {
            return Err(Fallback::Distrusted);
        }
        let streamed = entry.streamed.as_ref().ok_or(Fallback::Cold)?;
        if now.since(streamed.as_of.monotonic) > MAX_AGE {
            return Err(Fallback::Stale);
        }
        Ok(streamed.clone())
    }

    pub fn count_warm(&self, now: Monotonic) -> usize {
        let markets = self.entries.keys();
        markets.filter(|name| self.warm(name, now).is_ok()).count()
    }

    pub fn set(&mut self, market: &str, book: Book, now: Now) {
        let best = book.bids.first().zip(book.asks.first());
        let is_crossed = best.is_some_and(|(bid, ask)| bid.price >= ask.price);
        let Some(entry) = self.entries.get_mut(market) else {
            return;
        };
        let book = Arc::new(book);
        if !is_crossed && !entry.states.is_empty() {
            if entry.states.len() == MAX_STATES_COMPARED {
                entry.states.remove(0);
            }
            entry.states.push(book.clone());
        }
        entry.streamed = (!is_crossed).then_some(DatedBook { book, as_of: now });
    }

    pub fn lose(&mut self, market: &str) {
        if let Some(entry) = self.entries.get_mut(market) {
            entry.streamed = None;
        }
    }

    /// The comparisons end with the connection.
    pub fn lose_all(&mut self) {
        for entry in self.entries.values_mut() {
            entry.states.clear();
            entry.streamed = None;
        }
    }

    /// Of the books that are due, the one that an order or a person wanted last.
    pub fn start_check(&mut self, now: Now) -> Option<Check> {
        let entries = self.entries.values_mut();
        let due = entries.filter(|entry| entry.is_due(now.monotonic));
        let entry = due.max_by_key(|entry| {
            let waited = now.monotonic.since(entry.checked_at);
            (entry.in_foreground_at, waited)
        })?;
        entry.checked_at = now.monotonic;
        let streamed = entry.streamed.as_ref()?.book.clone();
        entry.states = vec![streamed.clone()];
        Some(Check {
            market: entry.market.clone(),
            streamed,
            started: now,
        })
    }

    /// For a read that failed.
    pub fn abandon_check(&mut self, check: &Check) {
        if let Some(entry) = self.entries.get_mut(&check.market.name) {
            entry.states.clear();
        }
    }

    pub fn finish_check(&mut self, check: &Check, read: &Book) -> Verdict {
        let Some(entry) = self.entries.get_mut(&check.market.name) else {
            return Verdict::Unclear;
        };
        let states = std::mem::take(&mut entry.states);
        let Some(streamed) = &mut entry.streamed else {
            entry.unclear = entry.unclear.max(1);
            return Verdict::Unclear;
        };
        if check.agrees_at_once(read) || fits(read, &states) {
            entry.unclear = 0;
            entry.disagreements = 0;
            if streamed.as_of.monotonic < check.started.monotonic {
                streamed.as_of = check.started;
            }
            return Verdict::Agrees;
        }
        let has_changed = states.iter().any(|book| !agree(&check.streamed, book));
        entry.unclear = entry.unclear.saturating_add(1);
        if has_changed && entry.unclear < UNCLEAR_TO_DISTRUST {
            return Verdict::Unclear;
        }
        entry.disagreements = entry.disagreements.saturating_add(1);
        if entry.disagreements < DISAGREEMENTS_TO_RECONNECT {
            return Verdict::Disagrees;
        }
        Verdict::KeepsDisagreeing
    }
}

impl Entry {
    fn is_due(&self, now: Monotonic) -> bool {
        let Some(streamed) = &self.streamed else {
            return false;
        };
        if !self.states.is_empty() {
            return false;
        }
        let pause = if self.disagreements > 0 {
            CHECK_BUSY_AFTER.min(CHECK_AGAIN_AFTER.saturating_mul(self.disagreements))
        } else if self.unclear > 0 || now.since(streamed.as_of.monotonic) >= CHECK_QUIET_AFTER {
            CHECK_AGAIN_AFTER
        } else {
            CHECK_BUSY_AFTER
        };
        now.since(self.checked_at) >= pause
    }
}
