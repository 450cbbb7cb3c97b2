//! A book's changes, numbered for the public streams.

use std::collections::BTreeSet;

use rust_decimal::Decimal;

use super::book::Market;

/// What a book has been through since its changes were last taken.
#[derive(Default)]
pub struct Changes {
    /// Counts the levels that have ever changed.
    pub sequence: u64,
    /// When the newest change was taken, in nanoseconds. No two changes share it.
    pub stamp_ns: i128,
    /// By side and price.
    pub(super) touched: BTreeSet<(bool, Decimal)>,
    pub(super) old_tick: Option<Decimal>,
    pub(super) last_trade: Option<LastTrade>,
    /// A bid that the stream reports, and the book does not have.
    phantom: Option<Decimal>,
}

#[derive(Clone, Copy)]
pub struct LastTrade {
    pub taker_buys: bool,
    pub price: Decimal,
    pub size: Decimal,
}

/// A level's new total, which is zero once it has gone.
pub struct LevelChange {
    pub buy: bool,
    pub price: Decimal,
    pub size: Decimal,
}

pub struct BookChange {
    pub levels: Vec<LevelChange>,
    /// The number of the first level; the others follow on.
    pub first_sequence: u64,
    pub previous_stamp_ns: i128,
    /// With the phantom bid, if there is one.
    pub best_bid: Option<Decimal>,
    pub old_tick: Option<Decimal>,
    pub last_trade: Option<LastTrade>,
}

impl Market {
    pub fn set_tick(&mut self, tick: Decimal) {
        if tick != self.tick {
            self.changes.old_tick.get_or_insert(self.tick);
        }
        self.tick = tick;
    }

    /// Makes the stream report a bid above the best ask. False if there is no ask.
    pub fn cross_stream(&mut self) -> bool {
        self.changes.phantom = self.best(false).map(|ask| ask + self.tick);
        self.changes.phantom.is_some()
    }

    pub fn take_change(&mut self, now_ms: i64) -> Option<BookChange> {
        let touched = std::mem::take(&mut self.changes.touched);
        let phantom = self.changes.phantom.take();
        let old_tick = self.changes.old_tick.take();
        if touched.is_empty() && phantom.is_none() && old_tick.is_none() {
            return None;
        }
        let mut levels = Vec::new();
        for (buy, price) in touched {
            let size = self.size_at(buy, price);
            levels.push(LevelChange { buy, price, size });
        }
        if let Some(price) = phantom {
            levels.push(LevelChange {
                buy: true,
                price,
                size: self.listing.step.max(Decimal::TEN),
            });
        }
        let change = BookChange {
            first_sequence: self.changes.sequence + 1,
            previous_stamp_ns: self.changes.stamp_ns,
            best_bid: phantom.or(self.best(true)),
            old_tick,
            last_trade: self.changes.last_trade.take(),
            levels,
        };
        if !change.levels.is_empty() {
            self.changes.sequence += change.levels.len() as u64;
            self.changes.stamp_ns = self.snapshot_stamp_ns(now_ms) + 1;
        }
        Some(change)
    }

    /// No earlier than any change that has been taken, and earlier than the next.
    pub fn snapshot_stamp_ns(&self, now_ms: i64) -> i128 {
        (i128::from(now_ms) * 1_000_000).max(self.changes.stamp_ns)
    }
}

impl BookChange {
    pub fn side(&self, buy: bool) -> impl Iterator<Item = (Decimal, Decimal)> {
        let levels = self.levels.iter().filter(move |level| level.buy == buy);
        levels.map(|level| (level.price, level.size))
    }
}
