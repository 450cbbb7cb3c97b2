//! A background market maker, which moves the books and trades with resting orders.

use std::time::{Duration, Instant};

use rust_decimal::Decimal;

use super::Engine;
use super::book::{Market, floor_to};
use crate::clock;
use crate::random::Random;

const PERIOD: Duration = Duration::from_millis(500);
/// How many level gaps a price may stray from where it started.
const MAX_DRIFT: i64 = 10;
const MAX_FILLS: usize = 100;
/// The chance, at each step, that somebody trades with an order at the best price.
const TOUCH_PER_MILLE: u32 = 150;

pub struct Maker {
    seed: u64,
    stepped: Instant,
    /// One for each condition or symbol, in the order of listing.
    walks: Vec<Walk>,
    takers: Random,
}

/// Venues share the seed, so their first markets move together.
struct Walk {
    random: Random,
    drift: i64,
}

impl Maker {
    pub fn new(seed: u64) -> Self {
        Self {
            seed,
            stepped: clock::now(),
            walks: Vec::new(),
            takers: Random::new(seed),
        }
    }

    pub(super) fn run(&mut self, engine: &mut Engine) {
        if clock::since(self.stepped) < PERIOD {
            return;
        }
        self.stepped = clock::now();
        let groups = engine.markets.iter().filter(|it| it.outcome_index == 0);
        for index in self.walks.len()..groups.count() {
            let random = Random::new(self.seed.wrapping_add(1 + index as u64));
            self.walks.push(Walk { random, drift: 0 });
        }
        let mut walks = self.walks.iter_mut();
        let mut drift = 0;
        let mut fills = Vec::new();
        for market in &mut engine.markets {
            // The second outcome follows the first, and moves the other way.
            drift = match market.outcome_index {
                0 => walks.next().map_or(0, Walk::step),
                _ => -drift,
            };
            if market.accepts_orders() && !market.quiet {
                fills.extend(requote(market, drift, &mut self.takers));
            }
        }
        for (key, size) in fills {
            if let Some(id) = engine.order_at(key).map(|order| order.terms.id.clone()) {
                engine.fill(&id, size, None);
            }
        }
    }
}

impl Walk {
    /// One gap up, one down, or none. The further it has strayed, the likelier it turns back.
    fn step(&mut self) -> i64 {
        if self.random.chance(500) {
            let goes_up = self.random.below(2 * MAX_DRIFT as u64) as i64 >= MAX_DRIFT + self.drift;
            self.drift += if goes_up { 1 } else { -1 };
        }
        self.drift
    }
}

/// Moves the seeded liquidity, and returns the resting orders to fill, with their sizes.
fn requote(market: &mut Market, drift: i64, random: &mut Random) -> Vec<(usize, Decimal)> {
    let ladder = market.ladder;
    let shift = ladder.gap * Decimal::from(drift);
    let step = market.listing.step;
    let mut fills = Vec::new();
    for (buy, best) in [(true, ladder.bid + shift), (false, ladder.ask + shift)] {
        // Orders on the other side that this quote reaches are filled whole.
        let reached: Vec<_> = market.resting_up_to(!buy, best).collect();
        let is_cleared = reached.len() <= MAX_FILLS;
        fills.extend(reached.into_iter().take(MAX_FILLS));
        let mut levels = Vec::new();
        for price in ladder.prices(buy, best).filter(|_| is_cleared) {
            let tenths = Decimal::new(5 + random.below(11) as i64, 1);
            let size = floor_to(ladder.size * tenths, step);
            if floor_to(price, market.tick) == price {
                levels.push((price, size));
            }
        }
        market.seed(buy, levels.into_iter());

        let first = market.resting_up_to(buy, best).next();
        if let Some((key, unfilled)) = first
            && random.chance(TOUCH_PER_MILLE)
        {
            let half = unfilled / Decimal::TWO;
            let part = floor_to(half, step.max(smallest_part(market)));
            fills.push((key, if part.is_zero() { unfilled } else { part }));
        }
    }
    fills
}

/// Prediction markets are traded in lots of their minimum, so that sizes stay round.
fn smallest_part(market: &Market) -> Decimal {
    if market.names.is_some() {
        market.listing.minimum
    } else {
        Decimal::ZERO
    }
}
