//! A market's rules and its book, in the same terms for every venue.

use rust_decimal::Decimal;
use serde_json::Value;

use crate::grid::Grid;
use crate::json::{self, Fields};
use crate::{Side, money};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Class {
    /// A share that pays out at most one dollar.
    #[default]
    Outcome,
    Spot,
    Perpetual,
}

/// A taker's fee per unit traded.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Fee {
    #[default]
    Free,
    /// rate × price
    Proportional(Decimal),
    /// rate × (price × (1 − price))^exponent
    Curve { rate: Decimal, exponent: u32 },
    /// rate × min(price, 1 − price)
    Tent(Decimal),
}

impl Fee {
    pub fn per_unit(self, price: Decimal) -> Decimal {
        let complement = || Decimal::ONE.saturating_sub(price).max(Decimal::ZERO);
        match self {
            Self::Free => Decimal::ZERO,
            Self::Proportional(rate) => rate.saturating_mul(price),
            Self::Tent(rate) => rate.saturating_mul(price.min(complement())),
            Self::Curve { rate, exponent } => {
                let base = price.saturating_mul(complement());
                (0..exponent.min(8)).fold(rate, |fee, _| fee.saturating_mul(base))
            }
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Market {
    /// The token id or symbol, as the venue spells it.
    pub name: String,
    /// The venue's second name for it, where requests need one: a condition id or a product id.
    pub native_id: String,
    pub class: Class,
    /// On a prediction market, the token of the other outcome.
    pub opposite: Option<String>,
    /// The asset that prices are quoted in, in upper case.
    pub quote: String,
    pub price: Grid,
    pub size: Grid,
    pub min_notional: Decimal,
    /// The step of a market buy's `notional`.
    pub notional_step: Decimal,
    /// Whether size × price of an immediate buy must be whole cents.
    pub whole_cent_buys: bool,
    pub taker_fee: Fee,
    pub closed: bool,
    pub neg_risk: bool,
    pub isolated_only: bool,
    /// The fee rate that is part of the signed order, in the layouts that have one.
    pub signed_fee_bps: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level {
    pub price: Decimal,
    pub size: Decimal,
}

/// Both sides, best level first.
#[derive(Clone, Debug, Default)]
pub struct Book {
    pub bids: Vec<Level>,
    pub asks: Vec<Level>,
}

impl Book {
    /// Sorts the levels, since venues disagree on which end is best, and drops empty ones.
    pub fn new(mut bids: Vec<Level>, mut asks: Vec<Level>) -> Self {
        for side in [&mut bids, &mut asks] {
            side.retain(|level| level.price > Decimal::ZERO && level.size > Decimal::ZERO);
            side.sort_by_key(|level| level.price);
        }
        bids.reverse();
        Self { bids, asks }
    }

    /// Reads `bids` and `asks` as `[price, size]` pairs, best first, in units of 10^-`places`.
    pub fn read(book: &Value, places: u32) -> Option<Self> {
        let bids = book.list(&["bids"]);
        let asks = book.list(&["asks"]);
        bids.or(asks)?;
        let bids = read_side(bids.unwrap_or_default(), places)?;
        let asks = read_side(asks.unwrap_or_default(), places)?;
        Some(Self::new(bids, asks))
    }

    /// The levels that an order on `side` would trade with.
    pub fn facing(&self, side: Side) -> &[Level] {
        match side {
            Side::Buy => &self.asks,
            Side::Sell => &self.bids,
        }
    }
}

/// Anyone can rest an absurd order far from the market, so an unreadable level only ends its side.
/// `None` if it is the best one.
fn read_side(pairs: &[Value], places: u32) -> Option<Vec<Level>> {
    let read = |pair| read_level(pair, places);
    let levels: Vec<_> = pairs.iter().map_while(read).collect();
    (levels.is_empty() == pairs.is_empty()).then_some(levels)
}

pub(crate) fn read_level(pair: &Value, places: u32) -> Option<Level> {
    let figure = |index: usize| {
        let text = json::text(pair.get(index)?)?;
        if places == 0 {
            return Some(text.to_owned());
        }
        Some(format!("{text}e-{places}"))
    };
    Some(Level {
        price: money::parse(&figure(0)?)?,
        size: money::parse_capped(&figure(1)?)?,
    })
}
