//! One venue's book with running totals: what a size costs there, and which sizes it takes.

use ordermux_core::grid::Grid;
use ordermux_core::market::Class;
use ordermux_core::{Decimal, Market, Side};

use super::Offer;

/// Costs include the taker fee, and are negated on a sell, so that less is always better.
pub struct DepthLevel {
    pub price: Decimal,
    pub unit_cost: Decimal,
    pub cumulative_size: Decimal,
    cumulative_cost: Decimal,
}

pub struct Depth<'a> {
    /// Its place among the offers.
    pub offer: usize,
    pub market: &'a Market,
    pub levels: Vec<DepthLevel>,
    side: Side,
}

/// The sizes that a leg priced at one level may have.
struct ValidSizes {
    grid: Grid,
    /// The smallest that meets the market's minimums and reaches that level.
    least: Decimal,
}

impl<'a> Depth<'a> {
    /// Keeps the levels that an order for `wanted` can reach within `limit`.
    pub fn new(
        index: usize,
        offer: &Offer<'a>,
        side: Side,
        wanted: Decimal,
        limit: Decimal,
    ) -> Self {
        let mut levels = Vec::with_capacity(offer.levels.len());
        let mut size = Decimal::ZERO;
        let mut cost = Decimal::ZERO;
        for level in offer.levels {
            let (is_past_limit, signed_price) = match side {
                Side::Buy => (level.price > limit, level.price),
                Side::Sell => (level.price < limit, -level.price),
            };
            if size >= wanted || is_past_limit {
                break;
            }
            let fee = offer.market.taker_fee.per_unit(level.price);
            let unit_cost = fee.saturating_add(signed_price);
            size = size.saturating_add(level.size);
            cost = cost.saturating_add(unit_cost.saturating_mul(level.size));
            levels.push(DepthLevel {
                price: level.price,
                unit_cost,
                cumulative_size: size,
                cumulative_cost: cost,
            });
        }
        Self {
            offer: index,
            market: offer.market,
            levels,
            side,
        }
    }

    /// The size of all the levels before this one.
    pub fn size_before(&self, index: usize) -> Decimal {
        let previous = index.checked_sub(1).and_then(|at| self.levels.get(at));
        previous.map_or(Decimal::ZERO, |level| level.cumulative_size)
    }

    /// The level in which an order for `size` ends.
    pub fn last_level(&self, size: Decimal) -> usize {
        self.levels
            .partition_point(|level| level.cumulative_size < size)
    }

    /// The first level that an order for `size` does not empty.
    pub fn next_level(&self, size: Decimal) -> usize {
        self.levels
            .partition_point(|level| level.cumulative_size <= size)
    }

    pub fn cost(&self, size: Decimal) -> Decimal {
        if size.is_zero() {
            return Decimal::ZERO;
        }
        let Some(level) = self.levels.get(self.last_level(size)) else {
            return Decimal::ZERO;
        };
        let untaken = level.cumulative_size.saturating_sub(size);
        let untaken_cost = level.unit_cost.saturating_mul(untaken);
        level.cumulative_cost.saturating_sub(untaken_cost)
    }

    /// The largest size up to `size` that the venue takes, or zero.
    pub fn round_down(&self, size: Decimal) -> Decimal {
        let reached = self.last_level(size) + 1;
        for (index, level) in self.levels.iter().enumerate().take(reached).rev() {
            let Some(valid) = self.valid_sizes(index, level) else {
                continue;
            };
            let most = valid.grid.max.unwrap_or(size);
            let rounded = valid.grid.floor(size.min(level.cumulative_size).min(most));
            if rounded >= valid.least {
                return rounded;
            }
        }
        Decimal::ZERO
    }

    /// The smallest size from `size` on that the venue takes and its book holds.
    pub fn round_up(&self, size: Decimal) -> Option<Decimal> {
        for (index, level) in self.levels.iter().enumerate().skip(self.last_level(size)) {
            let Some(valid) = self.valid_sizes(index, level) else {
                continue;
            };
            let rounded = valid.grid.ceil(size).max(valid.least);
            let is_allowed = valid.grid.max.is_none_or(|max| rounded <= max);
            if is_allowed && rounded <= level.cumulative_size {
                return Some(rounded);
            }
        }
        None
    }

    /// `None` if no order can be priced at this level.
    fn valid_sizes(&self, index: usize, level: &DepthLevel) -> Option<ValidSizes> {
        let market = self.market;
        let on_tick = market.price.clamp(market.price.floor(level.price));
        if on_tick != level.price {
            return None;
        }
        let grid = market.sizes(self.side, true, Some(level.price));
        let has_no_min_notional = market.class == Class::Outcome && self.side == Side::Sell;
        let by_notional = if has_no_min_notional {
            Decimal::ZERO
        } else {
            market.min_notional.checked_div(level.price)?
        };
        let by_minimums = grid.ceil(by_notional.max(grid.min));
        let before = grid.floor(self.size_before(index));
        let least = by_minimums.max(before.saturating_add(grid.step));
        Some(ValidSizes { grid, least })
    }
}
