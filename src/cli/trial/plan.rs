//! The trial's orders: the smallest buys that the market allows, far below its price.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::holdings::OpenOrder;
use ordermux_core::market::Class;
use ordermux_core::venue::FoundBy;
use ordermux_core::{Decimal, Lane, Market, Problem, Side, TimeInForce};
use rust_decimal::RoundingStrategy;

use super::baseline::Baseline;
use super::desk::{Desk, until_every};
use crate::cli::say;
use crate::cli::table::plain;
use crate::engine::OrderResult;
use crate::order::{NewOrder, OrderType};

/// Venues refuse a price that is too far from the market, so this is no further than it must be.
const DISTANCE_BPS: i64 = 1000;
const LEAST_DISTANCE_BPS: i64 = 100;
/// The first order, the batch's sound one and the replacement.
const SOUND_ORDERS: i64 = 3;
/// The names in a venue's `markets` limit are resolved in the background.
const WAIT_FOR_LIMITS: Duration = Duration::from_secs(5);
const WAIT_FOR_THE_LIST: Duration = Duration::from_secs(1);
const BETWEEN_TRIES: Duration = Duration::from_millis(500);

pub struct Plan {
    market: Arc<Market>,
    best_price: Decimal,
    sound: Terms,
    unsound: Terms,
    /// Which rule `unsound` breaks.
    pub flaw: &'static str,
    pub sound_order: NewOrder,
    pub unsound_order: NewOrder,
}

#[derive(Clone, Copy)]
struct Terms {
    price: Decimal,
    size: Decimal,
}

impl Plan {
    pub async fn make(desk: &Desk, name: &str) -> Result<Self, String> {
        let market = desk.runtime.market(&desk.venue, name).await;
        let market = market.map_err(|problem| plain(&format!("cannot read {name}: {problem}")))?;
        let best_price = best_price(desk, &market).await?;
        let price = far_price(&market, best_price, desk.venue.policy.limits.price_band_bps);
        if !is_far(price, best_price) {
            return Err(format!(
                "the lowest price that the market and any price_band_bps allow is {price}, which \
                 is too near the market's {best_price}; choose another market, or widen the band"
            ));
        }
        let size = smallest_size(&market, price).ok_or("the market's minimum cannot be met")?;
        let open = desk.witness.adapter.open_orders().await.unwrap_or_default();
        let size = unlike_open_orders(desk, &market, &open, size);
        let sound = Terms { price, size };
        let (unsound, flaw, looser) = break_a_rule(&market, sound);
        *desk.witness.exemption.lock() = Some((unsound.price, unsound.size, Arc::new(looser)));
        let plan = Self {
            sound_order: new_order(desk, &market, sound),
            unsound_order: new_order(desk, &market, unsound),
            market,
            best_price,
            sound,
            unsound,
            flaw,
        };
        plan.rehearse(desk).await?;
        Ok(plan)
    }

    /// A dry run of the most that is ever open at once, so that a limit stops the trial now.
    async fn rehearse(&self, desk: &Desk) -> Result<(), String> {
        let orders = [&self.sound_order, &self.sound_order, &self.unsound_order];
        let mut outcome = Ok(None);
        let is_settled = async || {
            outcome = desk.place(&orders, true).await.map(first_problem);
            !matches!(&outcome, Ok(Some(problem)) if problem.retryable)
        };
        until_every(BETWEEN_TRIES, WAIT_FOR_LIMITS, is_settled).await;
        match outcome? {
            Some(problem) => Err(plain(&format!(
                "the trial's orders cannot go to this market: {problem}"
            ))),
            None => Ok(()),
        }
    }

    pub async fn check_distance(&self, desk: &Desk) -> Result<(), String> {
        let best_price = best_price(desk, &self.market).await?;
        if is_far(self.sound.price, best_price) {
            return Ok(());
        }
        Err(format!(
            "the market has fallen to {best_price}, so nothing was placed; start again"
        ))
    }

    /// Call it just before the first order.
    pub async fn take_baseline(&self, desk: &Desk) -> Baseline {
        let mut open_orders = None;
        let is_read = async || {
            let Ok(mut open) = desk.witness.adapter.open_orders().await else {
                return false;
            };
            open.retain(|order| order.market == self.market.name);
            open_orders = Some(open.into_iter().map(|order| order.venue_order_id).collect());
            true
        };
        until_every(BETWEEN_TRIES, WAIT_FOR_THE_LIST, is_read).await;
        Baseline {
            own_orders: desk.earlier.iter().map(|order| order.id).collect(),
            open_orders,
        }
    }

    /// If every order filled, and paid a taker's fee.
    fn most_cost(&self) -> Decimal {
        let cost = |terms: Terms| {
            let fee = self.market.taker_fee.per_unit(terms.price);
            terms.price.saturating_add(fee).saturating_mul(terms.size)
        };
        let sound = cost(self.sound).saturating_mul(SOUND_ORDERS.into());
        let total = sound.saturating_add(cost(self.unsound));
        let places = self.market.price.step.scale().max(2);
        total.round_dp_with_strategy(places, RoundingStrategy::AwayFromZero)
    }

    pub fn announce(&self, desk: &Desk) {
        let Terms { price, size } = self.sound;
        let name = plain(&self.market.name);
        let quote = plain(&self.market.quote);
        let kind = if self.sound_order.post_only {
            "They are post-only"
        } else {
            "This venue has no post-only orders"
        };
        say!(
            "This places REAL orders on {}, in {name}:\n",
            desk.venue.name
        );
        say!(
            "  - {SOUND_ORDERS} buys of {size} at {price}: one alone, one in a batch, and one as a replacement"
        );
        say!(
            "  - 1 buy of {} at {} in that batch, which the venue must refuse as {}\n",
            self.unsound.size,
            self.unsound.price,
            self.flaw
        );
        say!("The market is at {}. {kind}.", self.best_price);
        say!("The trial cancels its orders, on Ctrl-C too, and touches no others.");
        say!("If it is killed, run it again: it first cancels what it left.");
        say!(
            "It should cost nothing. If every order filled, it would cost at most {} {quote}.\n",
            self.most_cost()
        );
    }
}

fn first_problem(results: Vec<OrderResult>) -> Option<Problem> {
    results.into_iter().find_map(|result| match result {
        OrderResult::NotSent(unsent) => unsent.error,
        OrderResult::NoOrder(problem) => Some(problem),
        OrderResult::Sent { .. } => None,
    })
}

/// The best bid, or with no bids the best ask.
async fn best_price(desk: &Desk, market: &Market) -> Result<Decimal, String> {
    let book = desk.witness.adapter.book(market, Lane::Order).await;
    let book = book.map_err(|problem| plain(&format!("cannot read the book: {problem}")))?;
    let best = book.bids.first().into_iter().chain(book.asks.first());
    let lowest = best.map(|level| level.price.normalize()).min();
    Ok(
        lowest
            .ok_or("the book is empty, so no price is known to be safe; choose another market")?,
    )
}

fn below(price: Decimal, bps: i64) -> Decimal {
    price.saturating_mul(Decimal::ONE - Decimal::new(bps, 4))
}

fn is_far(price: Decimal, best_price: Decimal) -> bool {
    price <= below(best_price, LEAST_DISTANCE_BPS)
}

fn far_price(market: &Market, best_price: Decimal, band_bps: Option<i64>) -> Decimal {
    let mut price = match market.class {
        Class::Outcome => market.price.lowest(),
        Class::Spot | Class::Perpetual => market.price.floor(below(best_price, DISTANCE_BPS)),
    };
    if let Some(band_bps) = band_bps {
        // A little inside the band, since the market moves.
        price = price.max(market.price.ceil(below(best_price, band_bps * 9 / 10)));
    }
    market.price.clamp(price).normalize()
}

fn smallest_size(market: &Market, price: Decimal) -> Option<Decimal> {
    let mut for_notional = Decimal::ZERO;
    // A prediction market's least amount binds only the buys that trade at once.
    if market.class != Class::Outcome {
        let exact = market.min_notional.checked_div(price)?;
        let rounded = exact.round_dp_with_strategy(18, RoundingStrategy::AwayFromZero);
        for_notional = market.size.ceil(rounded);
    }
    Some(for_notional.max(market.size.lowest()).normalize())
}

/// Where a lost order is found by its terms, another order with the same terms could pass for it.
fn unlike_open_orders(
    desk: &Desk,
    market: &Market,
    open: &[OpenOrder],
    mut size: Decimal,
) -> Decimal {
    let found_by = desk.venue.policy.capabilities.found_by;
    if found_by != FoundBy::Fingerprint {
        return size;
    }
    let here = open.iter().filter(|order| order.market == market.name);
    let taken: BTreeSet<_> = here.map(|order| order.remaining).collect();
    for other in taken {
        if other == size {
            size = size.saturating_add(market.size.step).normalize();
        }
    }
    size
}

/// An order that is as far from the price as the others and no larger, so that it does no harm
/// if the venue takes it. Also gives its flaw, and rules that it would fit.
fn break_a_rule(market: &Market, sound: Terms) -> (Terms, &'static str, Market) {
    let mut looser = market.clone();
    let half = market.size.floor(sound.size / Decimal::TWO);
    let is_below_notional =
        market.class != Class::Outcome && half.saturating_mul(sound.price) < market.min_notional;
    if half > Decimal::ZERO && (half < market.size.min || is_below_notional) {
        looser.size.min = Decimal::ZERO;
        looser.min_notional = Decimal::ZERO;
        return (
            Terms {
                size: half,
                ..sound
            },
            "too small",
            looser,
        );
    }
    looser.price.step = market.price.step / Decimal::TEN;
    let price = sound.price.saturating_add(looser.price.step).normalize();
    (Terms { price, ..sound }, "off the tick", looser)
}

fn new_order(desk: &Desk, market: &Market, terms: Terms) -> NewOrder {
    NewOrder {
        client_order_id: None,
        venue: Some(desk.venue.name.to_string()),
        market: Some(market.name.clone()),
        instrument: None,
        side: Side::Buy,
        order_type: OrderType::Limit,
        price: Some(terms.price),
        size: Some(terms.size),
        notional: None,
        time_in_force: TimeInForce::Gtc,
        expires_at: None,
        post_only: desk.venue.policy.capabilities.post_only,
        reduce_only: false,
        round: false,
        options: Default::default(),
    }
}

#[cfg(test)]
mod tests {
    use ordermux_core::grid::Grid;

    use super::*;

    #[test]
    fn a_market_with_no_minimum_gets_an_order_off_its_tick() {
        let market = Market {
            class: Class::Spot,
            price: Grid::of(Decimal::ONE),
            size: Grid::of(Decimal::TEN),
            ..Market::default()
        };
        let price = far_price(&market, 105.into(), None);
        let size = smallest_size(&market, price).unwrap();
        let (unsound, flaw, _) = break_a_rule(&market, Terms { price, size });
        assert_eq!((price, size), (94.into(), Decimal::TEN));
        assert_eq!((unsound.price, unsound.size), (Decimal::new(941, 1), size));
        assert_eq!(flaw, "off the tick");
    }
}
