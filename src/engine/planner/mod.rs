//! Splitting an immediate order over books. A pure function of what it is given.
//!
//! Taking the cheapest levels first is optimal until grids and minimums get in the way. Where a
//! venue's share is not a size that it takes, both neighbouring sizes are tried, with the other
//! venues making up the difference.

mod depth;
mod search;

use std::cmp::Reverse;

use ordermux_core::{Decimal, Level, Market, Side};

use self::depth::Depth;
use self::search::Search;

/// How often `size_for` halves its range, and the decimal places that it keeps.
const BISECTIONS: usize = 48;
const SIZE_PLACES: u32 = 12;

pub struct Offer<'a> {
    pub market: &'a Market,
    /// The side of the book that the order trades with, best first.
    pub levels: &'a [Level],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Leg {
    pub offer: usize,
    /// The worst level that it reaches.
    pub price: Decimal,
    pub size: Decimal,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    pub legs: Vec<Leg>,
    pub size: Decimal,
    /// Paid on a buy and received on a sell, after taker fees.
    pub cost: Decimal,
}

/// The best split found, and the best that one venue can do. Better means more filled, then cheaper.
pub fn plan(offers: &[Offer], side: Side, wanted: Decimal, limit: Decimal) -> (Plan, Plan) {
    let mut books = Vec::with_capacity(offers.len());
    for (index, offer) in offers.iter().enumerate() {
        books.push(Depth::new(index, offer, side, wanted, limit));
    }
    // The coarsest step is fixed first, so that the finest can take the rest.
    books.sort_by_key(|book| {
        let needs_whole_cents = book.market.whole_cent_buys && side == Side::Buy;
        Reverse((needs_whole_cents, book.market.size.step))
    });

    let mut search = Search::from_best_single_venue(books, wanted);
    let single = search.best_plan(side);
    search.try_splits();
    (search.best_plan(side), single)
}

/// The largest size whose legs cannot spend more than `budget`, even at their worst prices.
pub fn size_for(offers: &[Offer], budget: Decimal, limit: Decimal, whole_to_one: bool) -> Decimal {
    let best_levels = offers.iter().filter_map(|offer| offer.levels.first());
    let cheapest = best_levels.map(|level| level.price).min();
    let at_cheapest = cheapest.and_then(|price| budget.checked_div(price));

    let mut low = Decimal::ZERO;
    let mut high = at_cheapest.unwrap_or_default().round_dp(SIZE_PLACES);
    let mut size = high;
    for _ in 0..BISECTIONS {
        let (split, single) = plan(offers, Side::Buy, size, limit);
        let chosen = if whole_to_one { single } else { split };
        if worst_spend(&chosen) <= budget {
            low = size;
        } else {
            high = size;
        }
        size = (low.saturating_add(high) / Decimal::TWO).round_dp(SIZE_PLACES);
        if size == low {
            break;
        }
    }
    low
}

pub fn worst_spend(plan: &Plan) -> Decimal {
    let mut spend = Decimal::ZERO;
    for leg in &plan.legs {
        spend = spend.saturating_add(leg.price.saturating_mul(leg.size));
    }
    spend.normalize()
}
