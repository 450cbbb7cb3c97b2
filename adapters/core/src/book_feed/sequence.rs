//! A snapshot, and the unbroken run of changes that follows it.

use rust_decimal::Decimal;
use serde_json::Value;

use crate::json::{self, Fields};
use crate::live_book::LiveBook;
use crate::market::read_level;
use crate::{Book, Level, Side, money};

/// A [`LiveBook`] drops levels past a thousand, which would leave holes in it.
const MAX_LEVELS: usize = 900;

/// The levels that changed between two positions in a market's stream.
#[derive(Clone, Debug)]
pub struct Change {
    /// Where the change before it ended.
    follows: u128,
    reaches: u128,
    bids: Vec<Level>,
    asks: Vec<Level>,
}

impl Change {
    /// Either side may be missing. Figures are in units of 10^-`places`.
    pub fn read(follows: u128, reaches: u128, sides: [&Value; 2], places: u32) -> Option<Self> {
        let [bids, asks] = sides;
        Some(Self {
            follows,
            reaches,
            bids: read_changed(bids, places)?,
            asks: read_changed(asks, places)?,
        })
    }
}

fn read_changed(side: &Value, places: u32) -> Option<Vec<Level>> {
    if side.is_null() {
        return Some(Vec::new());
    }
    let pairs = side.as_array().filter(|pairs| pairs.len() <= MAX_LEVELS)?;
    let pairs = pairs.iter().filter(|pair| !is_out_of_reach(pair, places));
    pairs.map(|pair| read_level(pair, places)).collect()
}

/// Anyone can rest an order at a price too large to hold, and no order of ours can meet it.
fn is_out_of_reach(pair: &Value, places: u32) -> bool {
    let price = pair.get(0).and_then(json::text).unwrap_or_default();
    let price = format!("{price}e-{places}");
    money::parse(&price).is_none() && money::parse_capped(&price).is_some()
}

/// Where a snapshot stopped short of a side's end. Nothing is known of the prices beyond it.
#[derive(Clone, Copy, Debug)]
struct Cut {
    price: Decimal,
    levels: usize,
}

impl Cut {
    fn of(levels: &[Level], listed: Option<&[Value]>, depth: usize) -> Option<Self> {
        let listed = listed.unwrap_or_default().len();
        let cut = Self {
            price: levels.last()?.price,
            levels: levels.len(),
        };
        (listed >= depth || listed > levels.len()).then_some(cut)
    }
}

/// A book as of one position in its market's stream.
#[derive(Clone, Debug)]
pub struct Snapshot {
    levels: LiveBook,
    position: u128,
    /// Until a change is applied, the position may lie inside the next one.
    is_between_changes: bool,
    bids_cut: Option<Cut>,
    asks_cut: Option<Cut>,
}

/// The book can no longer be vouched for.
pub struct Gap;

impl Snapshot {
    /// `reply` is as for [`Book::read`], and answers a request for `depth` levels.
    pub fn read(reply: &Value, places: u32, position: u128, depth: usize) -> Option<Self> {
        let book = Book::read(reply, places)?;
        Some(Self {
            levels: LiveBook::of(&book),
            position,
            is_between_changes: false,
            bids_cut: Cut::of(&book.bids, reply.list(&["bids"]), depth),
            asks_cut: Cut::of(&book.asks, reply.list(&["asks"]), depth),
        })
    }

    /// Returns whether the change was new.
    pub(super) fn apply(&mut self, change: &Change) -> Result<bool, Gap> {
        if change.reaches <= self.position {
            return Ok(false);
        }
        let overlaps = change.follows < self.position;
        if change.follows > self.position || (overlaps && self.is_between_changes) {
            return Err(Gap);
        }
        for level in &change.bids {
            if self.bids_cut.is_none_or(|cut| level.price >= cut.price) {
                self.levels.set(Side::Buy, *level);
            }
        }
        for level in &change.asks {
            if self.asks_cut.is_none_or(|cut| level.price <= cut.price) {
                self.levels.set(Side::Sell, *level);
            }
        }
        self.position = change.reaches;
        self.is_between_changes = true;
        Ok(true)
    }

    pub(super) fn book(&self) -> Result<Book, Gap> {
        let book = self.levels.book();
        // With three quarters of a side gone, the market is near what the snapshot left out.
        let is_known = |levels: &[Level], cut: Option<Cut>| {
            levels.len() < MAX_LEVELS && cut.is_none_or(|cut| levels.len() * 4 >= cut.levels)
        };
        let is_whole = is_known(&book.bids, self.bids_cut) && is_known(&book.asks, self.asks_cut);
        if !is_whole || self.levels.is_crossed() {
            return Err(Gap);
        }
        Ok(book)
    }
}
