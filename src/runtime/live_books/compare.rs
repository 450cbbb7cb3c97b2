//! Whether a book from REST bears out the stream's.

use std::sync::Arc;

use ordermux_core::{Book, Decimal, Level};

const LEVELS_COMPARED: usize = 10;
/// A compared price may be further down in another book.
const LEVELS_SEARCHED: usize = 50;

pub fn agree(one: &Book, other: &Book) -> bool {
    best(&one.bids) == best(&other.bids) && best(&one.asks) == best(&other.asks)
}

/// `streamed` is what the stream showed around the time of the read. A stream gathers its changes,
/// so a busy book can be read in a state that it never shows.
pub fn fits(read: &Book, streamed: &[Arc<Book>]) -> bool {
    if streamed.iter().any(|book| agree(read, book)) {
        return true;
    }
    let bids: Vec<_> = streamed.iter().map(|book| book.bids.as_slice()).collect();
    let asks: Vec<_> = streamed.iter().map(|book| book.asks.as_slice()).collect();
    side_fits(&read.bids, &bids) && side_fits(&read.asks, &asks)
}

fn side_fits(read: &[Level], streamed: &[&[Level]]) -> bool {
    let Some(first) = streamed.first() else {
        return false;
    };
    let mut levels = best(read).iter().chain(best(first));
    levels.all(|level| level_fits(level.price, read, streamed))
}

/// The size may be outside the stream's range by as much as it moved. One that stood must be equal.
fn level_fits(price: Decimal, read: &[Level], streamed: &[&[Level]]) -> bool {
    let sizes = streamed.iter().map(|side| size_at(price, side));
    let least = sizes.clone().min().unwrap_or_default();
    let most = sizes.max().unwrap_or_default();
    let swing = most.saturating_sub(least);
    let likely = least.saturating_sub(swing)..=most.saturating_add(swing);
    likely.contains(&size_at(price, read))
}

fn size_at(price: Decimal, side: &[Level]) -> Decimal {
    let mut levels = side.iter().take(LEVELS_SEARCHED);
    let level = levels.find(|level| level.price == price);
    level.map_or(Decimal::ZERO, |level| level.size)
}

fn best(side: &[Level]) -> &[Level] {
    side.get(..LEVELS_COMPARED).unwrap_or(side)
}
