//! A book that is kept from a venue's public stream.

use std::collections::BTreeMap;
use std::sync::Arc;

use rust_decimal::Decimal;
use tokio::sync::watch;

use crate::clock::VenueClock;
use crate::{Book, Level, Market, Side};

/// The levels that are kept on each side. Those furthest from the market are dropped.
const MAX_LEVELS: usize = 1000;

/// An event that took longer shows a stream that has fallen behind.
const MAX_DELAY_MS: i64 = 2000;

/// Whether an event with this time of the venue's has come too late to price an order.
pub fn is_late(sent_at_ms: i64, clock: &VenueClock) -> bool {
    clock.now_ms().saturating_sub(sent_at_ms) > MAX_DELAY_MS
}

/// The markets whose books are wanted. The list changes while a connection is up.
pub type WantedBooks = watch::Receiver<Vec<Arc<Market>>>;

/// Each names its market as [`Market::name`] does.
#[derive(Debug)]
pub enum BookEvent {
    /// The whole book as it now stands. It is not crossed, and no change was missed.
    Book(String, Book),
    /// There was a gap, a crossed book or a late event. It is unknown until the next `Book`.
    Lost(String),
    /// The market has this tick from now on.
    Tick(String, Decimal),
}

#[derive(Clone, Debug, Default)]
pub struct LiveBook {
    bids: BTreeMap<Decimal, Decimal>,
    asks: BTreeMap<Decimal, Decimal>,
}

impl LiveBook {
    pub fn of(snapshot: &Book) -> Self {
        let mut book = Self::default();
        for level in &snapshot.bids {
            book.set(Side::Buy, *level);
        }
        for level in &snapshot.asks {
            book.set(Side::Sell, *level);
        }
        book
    }

    /// The size is the level's new total, and zero removes it.
    pub fn set(&mut self, side: Side, level: Level) {
        let levels = match side {
            Side::Buy => &mut self.bids,
            Side::Sell => &mut self.asks,
        };
        if level.size <= Decimal::ZERO || level.price <= Decimal::ZERO {
            levels.remove(&level.price);
            return;
        }
        levels.insert(level.price, level.size);
        if levels.len() > MAX_LEVELS {
            match side {
                Side::Buy => levels.pop_first(),
                Side::Sell => levels.pop_last(),
            };
        }
    }

    /// Drops the levels of one side whose price fails the test.
    pub fn retain(&mut self, side: Side, keep: impl Fn(Decimal) -> bool) {
        match side {
            Side::Buy => self.bids.retain(|price, _| keep(*price)),
            Side::Sell => self.asks.retain(|price, _| keep(*price)),
        }
    }

    pub fn is_crossed(&self) -> bool {
        let bid = self.bids.keys().next_back();
        let ask = self.asks.keys().next();
        bid.zip(ask).is_some_and(|(bid, ask)| bid >= ask)
    }

    pub fn book(&self) -> Book {
        let level = |(price, size): (&Decimal, &Decimal)| Level {
            price: *price,
            size: *size,
        };
        Book {
            bids: self.bids.iter().rev().map(level).collect(),
            asks: self.asks.iter().map(level).collect(),
        }
    }
}
