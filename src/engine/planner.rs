//! Splitting an immediate order over books. A pure function of what it is given.
//!
//! Taking the cheapest levels first is optimal until grids and minimums get in the way. Where a
//! venue's share is not a size that it takes, both neighbouring sizes are tried, with the other
//! venues making up the difference.

use ordermux_core::market::Class;
use ordermux_core::{Decimal, Level, Market, Side};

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

/// A level with the totals up to its end. Costs are negated on a sell, so that less is always better.
struct Rung {
    price: Decimal,
    unit_cost: Decimal,
    size: Decimal,
    cost: Decimal,
}

struct Ladder<'a> {
    market: &'a Market,
    side: Side,
    rungs: Vec<Rung>,
}

impl<'a> Ladder<'a> {
    fn new(offer: &Offer<'a>, side: Side, wanted: Decimal, limit: Decimal) -> Self {
        let (mut rungs, mut size, mut cost) = (
            Vec::with_capacity(offer.levels.len()),
            Decimal::ZERO,
            Decimal::ZERO,
        );
        for level in offer.levels {
            if size >= wanted
                || if side == Side::Buy {
                    level.price > limit
                } else {
                    level.price < limit
                }
            {
                break;
            }
            let unit_cost =
                offer
                    .market
                    .taker_fee
                    .per_unit(level.price)
                    .saturating_add(if side == Side::Buy {
                        level.price
                    } else {
                        -level.price
                    });
            size = size.saturating_add(level.size);
            cost = cost.saturating_add(unit_cost.saturating_mul(level.size));
            rungs.push(Rung {
                price: level.price,
                unit_cost,
                size,
                cost,
            });
        }
        Self {
            market: offer.market,
            side,
            rungs,
        }
    }

    fn start_of(&self, rung: usize) -> Decimal {
        rung.checked_sub(1)
            .and_then(|before| self.rungs.get(before))
            .map_or(Decimal::ZERO, |before| before.size)
    }

    /// The rung in which `size` ends.
    fn reach(&self, size: Decimal) -> usize {
        self.rungs.partition_point(|rung| rung.size < size)
    }

    fn cost(&self, size: Decimal) -> Decimal {
        let rung = self.rungs.get(self.reach(size)).filter(|_| !size.is_zero());
        rung.map_or(Decimal::ZERO, |rung| {
            rung.cost.saturating_sub(
                rung.unit_cost
                    .saturating_mul(rung.size.saturating_sub(size)),
            )
        })
    }

    /// The sizes that a leg priced at this rung may have, and the least of them that reaches it.
    fn sizes(&self, at: usize, rung: &Rung) -> Option<(ordermux_core::grid::Grid, Decimal)> {
        let market = self.market;
        let grid = market.sizes(self.side, true, Some(rung.price));
        let exempt = market.class == Class::Outcome && self.side == Side::Sell;
        let by_value = if exempt {
            Decimal::ZERO
        } else {
            market.min_notional.checked_div(rung.price)?
        };
        let beyond_the_last = grid.floor(self.start_of(at)).saturating_add(grid.step);
        let on_tick = market.price.clamp(market.price.floor(rung.price)) == rung.price;
        on_tick.then(|| (grid, grid.ceil(by_value.max(grid.min)).max(beyond_the_last)))
    }

    /// The largest size up to `size` that the venue takes, or zero.
    fn down(&self, size: Decimal) -> Decimal {
        let mut rungs = self
            .rungs
            .iter()
            .enumerate()
            .take(self.reach(size) + 1)
            .rev();
        let fit = |(at, rung): (usize, &Rung)| {
            let (grid, least) = self.sizes(at, rung)?;
            Some(grid.floor(size.min(rung.size).min(grid.max.unwrap_or(size))))
                .filter(|size| *size >= least)
        };
        rungs.find_map(fit).unwrap_or_default()
    }

    /// The smallest size from `size` on that the venue takes and its book holds.
    fn up(&self, size: Decimal) -> Option<Decimal> {
        self.rungs
            .iter()
            .enumerate()
            .skip(self.reach(size))
            .find_map(|(at, rung)| {
                let (grid, least) = self.sizes(at, rung)?;
                Some(grid.ceil(size).max(least))
                    .filter(|size| *size <= rung.size && grid.max.is_none_or(|max| *size <= max))
            })
    }
}

struct Search<'a> {
    /// With each one's place among the offers; coarsest step first, so that the finest takes the rest.
    ladders: Vec<(usize, Ladder<'a>)>,
    wanted: Decimal,
    best: (Decimal, Decimal, Vec<Decimal>),
}

impl Search<'_> {
    /// Moves the shares from `free` on, a level at a time, until all add up to what is wanted.
    fn balance(&self, shares: &mut [Decimal], free: usize) {
        let mut lacking = shares
            .iter()
            .fold(self.wanted, |lacking, share| lacking.saturating_sub(*share));
        let adding = lacking > Decimal::ZERO;
        let edge = |(_, ladder): &(usize, Ladder), share: Decimal| match adding {
            true => Some(ladder.rungs.partition_point(|rung| rung.size <= share)),
            false => (!share.is_zero()).then(|| ladder.reach(share)),
        };
        let mut edges: Vec<_> = self
            .ladders
            .iter()
            .zip(shares)
            .skip(free)
            .map(|(ladder, share)| (edge(ladder, *share), &ladder.1, share))
            .collect();
        while !lacking.is_zero() {
            let movable = edges
                .iter_mut()
                .filter_map(|edge| Some((edge.1.rungs.get(edge.0?)?, edge)));
            let next = if adding {
                movable.min_by_key(|(rung, _)| rung.unit_cost)
            } else {
                movable.max_by_key(|(rung, _)| rung.unit_cost)
            };
            let Some((rung, (Some(at), ladder, share))) = next else {
                return;
            };
            let step = match adding {
                true => rung.size.saturating_sub(**share).min(lacking),
                false => ladder.start_of(*at).saturating_sub(**share).max(lacking),
            };
            (**share, lacking) = (share.saturating_add(step), lacking.saturating_sub(step));
            *at = if adding { *at + 1 } else { at.wrapping_sub(1) };
        }
    }

    fn settle(&mut self, shares: Vec<Decimal>, next: usize) {
        let Some(((_, ladder), share)) = self.ladders.get(next).zip(shares.get(next).copied())
        else {
            return self.consider(shares);
        };
        let down = ladder.down(share);
        if down == share {
            return self.settle(shares, next + 1);
        }
        let fixed = shares
            .iter()
            .take(next)
            .fold(Decimal::ZERO, |sum, share| sum.saturating_add(*share));
        for size in [
            Some(down),
            ladder
                .up(share)
                .filter(|up| fixed.saturating_add(*up) <= self.wanted),
        ]
        .into_iter()
        .flatten()
        {
            let mut shares: Vec<_> = (0..)
                .zip(&shares)
                .map(|(at, share)| if at == next { size } else { *share })
                .collect();
            self.balance(&mut shares, next + 1);
            self.settle(shares, next + 1);
        }
    }

    /// Offers any remainder to each venue once more, and keeps the result if it is the best so far.
    fn consider(&mut self, mut shares: Vec<Decimal>) {
        let mut size = shares
            .iter()
            .fold(Decimal::ZERO, |sum, share| sum.saturating_add(*share));
        for ((_, ladder), share) in self.ladders.iter().zip(&mut shares) {
            if size < self.wanted {
                let larger = ladder.down(share.saturating_add(self.wanted - size));
                (size, *share) = (size.saturating_add(larger - *share), larger);
            }
        }
        let cost = self
            .ladders
            .iter()
            .zip(&shares)
            .fold(Decimal::ZERO, |sum, ((_, ladder), share)| {
                sum.saturating_add(ladder.cost(*share))
            });
        if size <= self.wanted && (size, -cost) > (self.best.0, -self.best.1) {
            self.best = (size, cost, shares);
        }
    }

    fn plan(&self, shares: impl Iterator<Item = Decimal>, side: Side) -> Plan {
        let mut plan = Plan::default();
        for ((offer, ladder), size) in self
            .ladders
            .iter()
            .zip(shares)
            .filter(|(_, size)| !size.is_zero())
        {
            let cost = if side == Side::Buy {
                ladder.cost(size)
            } else {
                -ladder.cost(size)
            };
            (plan.size, plan.cost) = (
                plan.size.saturating_add(size).normalize(),
                plan.cost.saturating_add(cost).normalize(),
            );
            plan.legs
                .extend(ladder.rungs.get(ladder.reach(size)).map(|rung| Leg {
                    offer: *offer,
                    price: rung.price,
                    size: size.normalize(),
                }));
        }
        plan.legs.sort_by_key(|leg| leg.offer);
        plan
    }
}

/// The best split found, and the best that one venue can do. Better means more filled, then cheaper.
pub fn plan(offers: &[Offer], side: Side, wanted: Decimal, limit: Decimal) -> (Plan, Plan) {
    let mut ladders: Vec<_> = offers
        .iter()
        .map(|offer| Ladder::new(offer, side, wanted, limit))
        .enumerate()
        .collect();
    ladders.sort_by_key(|(_, ladder)| {
        std::cmp::Reverse((
            ladder.market.whole_cent_buys && side == Side::Buy,
            ladder.market.size.step,
        ))
    });
    let mut search = Search {
        ladders,
        wanted,
        best: Default::default(),
    };
    let alone = |(at, (offer, ladder)): (usize, &(usize, Ladder))| {
        let size = ladder.down(wanted);
        (size, -ladder.cost(size), std::cmp::Reverse(*offer), at)
    };
    let (size, saving, _, at) = search
        .ladders
        .iter()
        .enumerate()
        .map(alone)
        .max()
        .unwrap_or_default();
    search.best = (
        size,
        -saving,
        (0..offers.len())
            .map(|other| if other == at { size } else { Decimal::ZERO })
            .collect(),
    );
    let single = search.plan(search.best.2.iter().copied(), side);
    let mut shares = vec![Decimal::ZERO; offers.len()];
    search.balance(&mut shares, 0);
    search.settle(shares.clone(), 0);
    // If grids left some unfilled, the venues may do better fixed in the opposite order.
    let most = shares
        .iter()
        .fold(Decimal::ZERO, |sum, share| sum.saturating_add(*share));
    if search.best.0 < most {
        search.ladders.reverse();
        search.best.2.reverse();
        shares.reverse();
        search.settle(shares, 0);
    }
    (search.plan(search.best.2.iter().copied(), side), single)
}

/// The largest size whose legs cannot spend more than `budget`, even at their worst prices.
pub fn size_for(offers: &[Offer], budget: Decimal, limit: Decimal, whole_to_one: bool) -> Decimal {
    let cheapest = offers
        .iter()
        .filter_map(|offer| offer.levels.first())
        .map(|level| level.price)
        .min();
    let (mut low, mut high) = (
        Decimal::ZERO,
        cheapest
            .and_then(|price| budget.checked_div(price))
            .unwrap_or_default()
            .round_dp(12),
    );
    let mut size = high;
    for _ in 0..48 {
        let (split, single) = plan(offers, Side::Buy, size, limit);
        *(if worst_spend(if whole_to_one { &single } else { &split }) <= budget {
            &mut low
        } else {
            &mut high
        }) = size;
        size = (low.saturating_add(high) / Decimal::TWO).round_dp(12);
        if size == low {
            break;
        }
    }
    low
}

pub fn worst_spend(plan: &Plan) -> Decimal {
    plan.legs
        .iter()
        .fold(Decimal::ZERO, |sum, leg| {
            sum.saturating_add(leg.price.saturating_mul(leg.size))
        })
        .normalize()
}
