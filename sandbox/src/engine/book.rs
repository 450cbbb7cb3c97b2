//! One market: its rules and its resting liquidity in price-time order.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use rust_decimal::Decimal;

use super::changes::Changes;
use super::listing::Listing;
use super::order::Terms;
use crate::switches::SelfTrade;
use crate::types::NamedMarket;

pub struct Market {
    pub listing: Arc<Listing>,
    pub tick: Decimal,
    pub paused: bool,
    /// Whether the background traders stay away.
    pub quiet: bool,
    /// Only a prediction market has names.
    pub names: Option<Arc<NamedMarket>>,
    pub outcome_index: usize,
    /// Whether this outcome won, once its market has resolved.
    pub won: Option<bool>,
    pub changes: Changes,
    pub(super) ladder: Ladder,
    /// Keyed by [`rank`].
    bids: BTreeMap<Decimal, Level>,
    asks: BTreeMap<Decimal, Level>,
}

/// The seeded liquidity that a market starts with.
#[derive(Clone, Copy)]
pub(super) struct Ladder {
    pub bid: Decimal,
    pub ask: Decimal,
    pub gap: Decimal,
    pub size: Decimal,
}

impl Ladder {
    /// Five prices, from `best` away from the other side.
    pub fn prices(self, buy: bool, best: Decimal) -> impl Iterator<Item = Decimal> {
        (0..5).map(move |level| best + rank(buy, self.gap) * Decimal::from(level))
    }
}

/// Seeded size stands ahead of clients' orders, which queue by arrival.
#[derive(Default)]
struct Level {
    seeded: Decimal,
    queued: Decimal,
    orders: BTreeMap<usize, Decimal>,
}

pub(super) struct Match {
    /// `None` for seeded liquidity.
    pub maker: Option<usize>,
    pub price: Decimal,
    pub size: Decimal,
}

/// What an order would trade right now.
#[derive(Default)]
pub(super) struct Sweep {
    pub matches: Vec<Match>,
    pub complete: bool,
    /// The account's own resting orders that it would reach, and not trade with.
    pub own_orders: Vec<usize>,
    /// Whether it would stop while it still crosses the book, so that its remainder cannot rest.
    pub is_cut_short: bool,
}

/// Sorts the best price first on either side. Its own inverse.
fn rank(buy: bool, price: Decimal) -> Decimal {
    if buy { -price } else { price }
}

impl Market {
    /// A market with five levels of `size` a side, `gap` apart.
    pub fn seeded(
        listing: Listing,
        tick: Decimal,
        best: (Decimal, Decimal),
        gap: Decimal,
        size: Decimal,
    ) -> Self {
        let (bid, ask) = best;
        let ladder = Ladder {
            bid,
            ask,
            gap,
            size,
        };
        let mut market = Self {
            listing: Arc::new(listing),
            tick,
            paused: false,
            quiet: false,
            names: None,
            outcome_index: 0,
            won: None,
            changes: Changes::default(),
            ladder,
            bids: BTreeMap::new(),
            asks: BTreeMap::new(),
        };
        for (buy, best) in [(true, ladder.bid), (false, ladder.ask)] {
            market.seed(buy, ladder.prices(buy, best).map(|price| (price, size)));
        }
        market
    }

    /// Replaces one side's seeded liquidity.
    pub fn seed(&mut self, buy: bool, levels: impl Iterator<Item = (Decimal, Decimal)>) {
        let mut touched = Vec::new();
        let side = self.side_mut(buy);
        side.retain(|key, level| {
            if !level.seeded.is_zero() {
                touched.push((buy, rank(buy, *key)));
            }
            level.seeded = Decimal::ZERO;
            !level.orders.is_empty()
        });
        for (price, size) in levels {
            side.entry(rank(buy, price)).or_default().seeded += size;
            touched.push((buy, price));
        }
        self.changes.touched.extend(touched);
    }

    pub(super) fn size_at(&self, buy: bool, price: Decimal) -> Decimal {
        let level = self.side(buy).get(&rank(buy, price));
        level.map_or(Decimal::ZERO, |level| level.seeded + level.queued)
    }

    /// The clients' orders at this price or a better one, best first, with their unfilled sizes.
    pub(super) fn resting_up_to(
        &self,
        buy: bool,
        price: Decimal,
    ) -> impl Iterator<Item = (usize, Decimal)> {
        let levels = self.side(buy).range(..=rank(buy, price));
        levels.flat_map(|(_, level)| level.orders.iter().map(|(key, size)| (*key, *size)))
    }

    /// Price and size, best first.
    pub fn depth(&self, buy: bool) -> impl DoubleEndedIterator<Item = (Decimal, Decimal)> {
        self.side(buy)
            .iter()
            .map(move |(key, level)| (rank(buy, *key), level.seeded + level.queued))
    }

    pub fn best(&self, buy: bool) -> Option<Decimal> {
        self.depth(buy).next().map(|(price, _)| price)
    }

    /// The middle of the book, or whichever side is left.
    pub fn middle(&self) -> Option<Decimal> {
        let bid = self.best(true);
        let ask = self.best(false);
        Some((bid.or(ask)? + ask.or(bid)?) / Decimal::TWO)
    }

    /// The price at which holdings are valued.
    pub fn mark(&self) -> Decimal {
        let first_price = (self.ladder.bid + self.ladder.ask) / Decimal::TWO;
        match self.won {
            Some(won) => u8::from(won).into(),
            None => self.middle().unwrap_or(first_price),
        }
    }

    pub fn accepts_orders(&self) -> bool {
        !self.paused && self.won.is_none()
    }

    /// All blank, unless it is a prediction market.
    pub fn names(&self) -> &NamedMarket {
        static BLANK: LazyLock<NamedMarket> = LazyLock::new(NamedMarket::default);
        self.names.as_deref().unwrap_or(&BLANK)
    }

    pub fn outcome(&self) -> &str {
        let name = self.names().outcomes.get(self.outcome_index);
        name.map_or("", String::as_str)
    }

    pub fn crosses(&self, buy: bool, limit: Decimal) -> bool {
        self.best(!buy)
            .is_some_and(|best| rank(buy, limit) <= rank(buy, best))
    }

    pub(super) fn sweep(
        &self,
        terms: &Terms,
        self_trade: SelfTrade,
        is_own: impl Fn(usize) -> bool,
    ) -> Sweep {
        let mut sweep = Sweep::default();
        let mut left = terms.budget.or(terms.size).unwrap_or_default();
        for (key, level) in self.side(!terms.buy) {
            let price = rank(!terms.buy, *key);
            if terms
                .price
                .is_some_and(|limit| rank(terms.buy, limit) > rank(terms.buy, price))
            {
                break;
            }
            let seeded = Some((None, level.seeded)).filter(|(_, size)| !size.is_zero());
            let queued = level.orders.iter().map(|(key, size)| (Some(*key), *size));
            for (maker, offered) in seeded.into_iter().chain(queued) {
                let wanted = if terms.budget.is_some() {
                    floor_to(left / price, self.listing.step)
                } else {
                    left
                };
                let own = maker.filter(|maker| self_trade != SelfTrade::Match && is_own(*maker));
                if let Some(own) = own
                    && wanted > Decimal::ZERO
                {
                    sweep.own_orders.push(own);
                    if self_trade == SelfTrade::CancelResting {
                        continue;
                    }
                    sweep.is_cut_short = true;
                    return sweep;
                }
                let size = wanted.min(offered);
                if size > Decimal::ZERO {
                    left -= if terms.budget.is_some() {
                        size * price
                    } else {
                        size
                    };
                    sweep.matches.push(Match { maker, price, size });
                }
                if wanted <= offered {
                    sweep.complete = !sweep.matches.is_empty();
                    return sweep;
                }
            }
        }
        sweep
    }

    pub(super) fn rest(&mut self, buy: bool, price: Decimal, key: usize, size: Decimal) {
        let level = self.side_mut(buy).entry(rank(buy, price)).or_default();
        level.queued += size;
        level.orders.insert(key, size);
        self.changes.touched.insert((buy, price));
    }

    /// Takes up to `size` from a resting order, or from the seeded liquidity.
    pub(super) fn take(&mut self, buy: bool, price: Decimal, maker: Option<usize>, size: Decimal) {
        let side = self.side_mut(buy);
        let Some(level) = side.get_mut(&rank(buy, price)) else {
            return;
        };
        match maker {
            None => level.seeded -= size,
            Some(key) => {
                let Some(resting) = level.orders.remove(&key) else {
                    return;
                };
                level.queued -= size.min(resting);
                if resting > size {
                    level.orders.insert(key, resting - size);
                }
            }
        }
        if level.seeded.is_zero() && level.orders.is_empty() {
            side.remove(&rank(buy, price));
        }
        self.changes.touched.insert((buy, price));
    }

    fn side(&self, buy: bool) -> &BTreeMap<Decimal, Level> {
        if buy { &self.bids } else { &self.asks }
    }

    fn side_mut(&mut self, buy: bool) -> &mut BTreeMap<Decimal, Level> {
        if buy { &mut self.bids } else { &mut self.asks }
    }
}

pub fn floor_to(amount: Decimal, step: Decimal) -> Decimal {
    (amount - amount.checked_rem(step).unwrap_or_default()).normalize()
}

pub fn on_grid(amount: Decimal, step: Decimal) -> bool {
    amount.checked_rem(step).is_some_and(|rest| rest.is_zero())
}
