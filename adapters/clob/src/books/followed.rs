//! One token's book as the stream has it, and whether it can be trusted.

use std::time::Duration;

use ordermux_core::clock::Monotonic;
use ordermux_core::json::Fields;
use ordermux_core::live_book::LiveBook;
use ordermux_core::{Book, Decimal, Level, Side, money};
use serde_json::Value;

use crate::records;

/// A snapshot often comes unasked: on subscribing, and after a trade.
const FIRST_SNAPSHOT_IS_AWAITED: Duration = Duration::from_secs(1);
const NEXT_SNAPSHOT_IS_AWAITED: Duration = Duration::from_millis(100);
const SHORTEST_BETWEEN_SNAPSHOTS: Duration = Duration::from_secs(1);
const LONGEST_BETWEEN_SNAPSHOTS: Duration = Duration::from_secs(30);

/// The best prices that a change says the book has after it. An inner `None` is an empty side.
#[derive(Clone, Copy, Debug, Default)]
pub struct Top {
    bid: Option<Option<Decimal>>,
    ask: Option<Option<Decimal>>,
}

impl Top {
    pub fn read(change: &Value) -> Self {
        let best = |name| {
            let price = change.amount(&[name])?;
            Some((price > Decimal::ZERO && price < Decimal::ONE).then_some(price))
        };
        Self {
            bid: best("best_bid"),
            ask: best("best_ask"),
        }
    }

    fn fits(self, book: &Book) -> bool {
        let bid = book.bids.first().map(|level| level.price);
        let ask = book.asks.first().map(|level| level.price);
        self.bid.is_none_or(|stated| stated == bid) && self.ask.is_none_or(|stated| stated == ask)
    }

    /// One match is a burst of changes, and the first already has the prices after the last.
    fn cut(self, book: &mut LiveBook) {
        if let Some(best) = self.bid {
            book.retain(Side::Buy, |price| best.is_some_and(|best| price <= best));
        }
        if let Some(best) = self.ask {
            book.retain(Side::Sell, |price| best.is_some_and(|best| price >= best));
        }
    }
}

/// Where Polymarket's numbered changes have got to.
struct Position {
    epoch: String,
    seq: i64,
}

impl Position {
    fn read(message: &Value) -> Option<Self> {
        Some(Self {
            epoch: message.id(&["epoch"])?.to_owned(),
            seq: message.integer(&["seq"])?,
        })
    }
}

pub struct Followed {
    /// `None` until a snapshot, and from any doubt until the next.
    book: Option<LiveBook>,
    position: Option<Position>,
    has_changed_since_snapshot: bool,
    top: Top,
    /// Counts whatever a snapshot that was read earlier may lack.
    pub version: u64,
    pub tick: Decimal,
    /// The last that the runtime was told is a `Book`.
    pub is_published: bool,
    /// When to ask for a snapshot, if none has come by then.
    snapshot_due: Monotonic,
    asked_at: Monotonic,
    backoff: Duration,
}

impl Followed {
    pub fn new(tick: Decimal, now: Monotonic) -> Self {
        Self {
            book: None,
            position: None,
            has_changed_since_snapshot: false,
            top: Top::default(),
            version: 0,
            tick,
            is_published: false,
            snapshot_due: now + FIRST_SNAPSHOT_IS_AWAITED,
            asked_at: Monotonic::LONG_AGO,
            backoff: SHORTEST_BETWEEN_SNAPSHOTS,
        }
    }

    /// `message` is the stream's `book` event.
    pub fn replace(&mut self, snapshot: &Book, message: &Value) {
        self.top = Top::default();
        self.position = Position::read(message);
        self.restore(snapshot);
    }

    /// Takes a snapshot from elsewhere, which must still agree with the last change's best prices.
    pub fn restore(&mut self, snapshot: &Book) {
        self.book = Some(LiveBook::of(snapshot));
        self.has_changed_since_snapshot = false;
        self.version += 1;
        self.backoff = SHORTEST_BETWEEN_SNAPSHOTS;
    }

    pub fn lose(&mut self, now: Monotonic) {
        self.version += 1;
        self.top = Top::default();
        if self.book.take().is_some() {
            let earliest = self.asked_at + SHORTEST_BETWEEN_SNAPSHOTS;
            self.snapshot_due = earliest.max(now + NEXT_SNAPSHOT_IS_AWAITED);
        }
    }

    /// For a change that is only taken as a sign that the book is out of date.
    pub fn outdate(&mut self, change: &Value, now: Monotonic) {
        self.lose(now);
        self.top = Top::read(change);
    }

    pub fn apply(&mut self, change: &Value, now: Monotonic) {
        if self.try_apply(change).is_none() {
            self.lose(now);
        }
    }

    /// `None` if the change cannot be read, or if one before it was missed.
    fn try_apply(&mut self, change: &Value) -> Option<()> {
        let book = self.book.as_mut()?;
        if let Some(next) = Position::read(change) {
            if let Some(last) = &self.position {
                if next.epoch != last.epoch || next.seq > last.seq.saturating_add(1) {
                    return None;
                }
                // Only a snapshot can be ahead of a change. The changes of one message may share
                // a number.
                if next.seq < last.seq {
                    return (!self.has_changed_since_snapshot).then_some(());
                }
            }
            self.position = Some(next);
        }
        let side = if records::buys(change)? {
            Side::Buy
        } else {
            Side::Sell
        };
        let level = Level {
            price: change.amount(&["price"])?,
            size: money::parse_capped(change.text(&["size"]))?,
        };
        book.set(side, level);
        self.top = Top::read(change);
        self.has_changed_since_snapshot = true;
        Some(())
    }

    /// The book, if it can be trusted. Call it once all of a frame has been applied.
    pub fn settle(&mut self, now: Monotonic) -> Option<Book> {
        let live = self.book.as_mut()?;
        if self.has_changed_since_snapshot {
            self.top.cut(live);
        }
        let book = live.book();
        if live.is_crossed() || !self.top.fits(&book) {
            self.lose(now);
            return None;
        }
        Some(book)
    }

    /// `NEVER` while the book is known.
    pub fn snapshot_due(&self) -> Monotonic {
        match self.book {
            Some(_) => Monotonic::NEVER,
            None => self.snapshot_due,
        }
    }

    pub fn note_asked(&mut self, now: Monotonic) {
        self.asked_at = now;
        self.snapshot_due = now + self.backoff;
        self.backoff = (self.backoff * 2).min(LONGEST_BETWEEN_SNAPSHOTS);
    }
}
