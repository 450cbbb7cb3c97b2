//! Pre-trade limits. Whatever a limit depends on and cannot be known refuses the order.

use ordermux_core::{Code, Decimal, OrderRequest, Problem, Side};
use rust_decimal::RoundingStrategy;

use super::io::{BestPrices, Prepared};
use super::policy::Policy;
use crate::order::{Exposure, Limits};

/// Also keeps the running totals exact.
const MAX_DOLLARS: i64 = 1_000_000_000_000_000;

pub fn refusal(message: String) -> Problem {
    Problem::new(Code::RiskLimit, message)
}

fn no_book(cause: &str) -> Problem {
    let message = format!("a limit needs a fresh book, which could not be read: {cause}");
    refusal(message).retryable()
}

fn no_price() -> Problem {
    refusal("a dollar limit applies, and the order cannot be valued; give a price".to_owned())
}

fn not_in_dollars(quote: &str) -> Problem {
    refusal(format!(
        "a dollar limit applies, and {quote} is not among risk.dollar_assets"
    ))
}

/// The limits of one client at one venue.
pub struct Rules<'a> {
    pub client: &'a Limits,
    pub venue: &'a Limits,
    pub policy: &'a Policy,
}

impl Rules<'_> {
    fn each(&self) -> [(&'static str, &Limits); 2] {
        [("client", self.client), ("venue", self.venue)]
    }

    fn counts_dollars(&self) -> bool {
        self.client.counts_dollars() || self.venue.counts_dollars()
    }

    pub fn has_band(&self) -> bool {
        self.client.price_band_bps.is_some() || self.venue.price_band_bps.is_some()
    }

    pub fn needs_book(&self, side: Side) -> bool {
        self.has_band() || (side == Side::Sell && self.counts_dollars())
    }

    pub fn limits_position(&self) -> bool {
        self.client.max_position_notional.is_some() || self.venue.max_position_notional.is_some()
    }

    /// Why a limit on positions could not count the order. That stops no order which reduces one.
    pub fn unvalued(&self, prepared: &Prepared) -> Option<Problem> {
        if !self.client.counts_positions() && !self.venue.counts_positions() {
            return None;
        }
        let order = &prepared.shaped.order;
        let quote = &prepared.shaped.market.quote;
        if !self.policy.is_dollar(quote) {
            return Some(not_in_dollars(quote));
        }
        if order.side == Side::Buy || !self.limits_position() {
            return None;
        }
        match &prepared.best_prices {
            Some(Ok(best)) if order.price.or(best.bid).is_none() => Some(no_price()),
            Some(Ok(_)) => None,
            Some(Err(problem)) => Some(no_book(&problem.message)),
            None => Some(no_book("the limit was set while the order waited")),
        }
    }

    pub fn check_market(&self, market: &str) -> Result<(), Problem> {
        for (owner, limits) in self.each() {
            if !limits.allows_market(market) {
                let message = format!("{market} is not among the {owner}'s allowed markets");
                if let Some(name) = limits.market_names().next() {
                    let message = format!("{message}, of which {name:?} is not resolved yet");
                    return Err(refusal(message).retryable());
                }
                return Err(refusal(message));
            }
        }
        Ok(())
    }

    /// Holds one order to the limits that need no history, and returns what it counts for.
    pub fn appraise(&self, prepared: &Prepared, is_closing: bool) -> Result<Decimal, Problem> {
        let order = &prepared.shaped.order;
        let best = self.best_prices(prepared)?;
        for (owner, limits) in self.each() {
            if let Some(bps) = limits.price_band_bps {
                check_band(order, best, bps, owner)?;
            }
        }
        let dollars = self.dollars(order, &prepared.shaped.market.quote, best)?;
        if dollars > Decimal::from(MAX_DOLLARS) {
            let message = "the order is worth more than any venue could take";
            return Err(Problem::new(Code::InvalidOrder, message));
        }
        for (owner, limits) in self.each() {
            // Nobody typed the size of a closing order, and it is the only one that `close` sends.
            if !(is_closing && limits.exempt_reducing) {
                check_order_notional(limits, owner, dollars)?;
            }
        }
        Ok(dollars)
    }

    fn best_prices(&self, prepared: &Prepared) -> Result<BestPrices, Problem> {
        let cause = match &prepared.best_prices {
            Some(Ok(best)) => return Ok(*best),
            _ if !self.needs_book(prepared.shaped.order.side) => return Ok(BestPrices::default()),
            Some(Err(problem)) => problem.message.as_str(),
            None => "the limit was set while the order waited",
        };
        Err(no_book(cause))
    }

    fn dollars(
        &self,
        order: &OrderRequest,
        quote: &str,
        best: BestPrices,
    ) -> Result<Decimal, Problem> {
        // A sell trades at the bids, however low its own price.
        let price = match order.side {
            Side::Buy => order.price,
            Side::Sell => order.price.max(best.bid),
        };
        let worth = order.notional.or_else(|| price?.checked_mul(order.size?));
        let is_in_dollars = self.policy.is_dollar(quote);
        match worth {
            Some(worth) if is_in_dollars => {
                let dollars = worth.round_dp_with_strategy(6, RoundingStrategy::AwayFromZero);
                Ok(dollars.normalize())
            }
            _ if !self.counts_dollars() => Ok(Decimal::ZERO),
            _ if is_in_dollars => Err(no_price()),
            _ => Err(not_in_dollars(quote)),
        }
    }
}

pub fn check_order_notional(limits: &Limits, owner: &str, dollars: Decimal) -> Result<(), Problem> {
    match limits.max_order_notional {
        Some(max) if dollars > max => Err(refusal(format!(
            "the order is worth ${dollars}, above the {owner}'s max_order_notional of {max}"
        ))),
        _ => Ok(()),
    }
}

/// Whether there is room for `more` on top of `used`.
pub fn check_room(
    limits: &Limits,
    owner: &str,
    used: Exposure,
    more: Exposure,
) -> Result<(), Problem> {
    let check = |name: &str, max: Option<Decimal>, used: Decimal, more: Decimal| match max {
        Some(max) if used.saturating_add(more) > max => Err(refusal(format!(
            "the {owner}'s {name} is {max}, with {} in use, and the order needs {more}",
            used.normalize()
        ))),
        _ => Ok(()),
    };
    check(
        "max_open_orders",
        limits.max_open_orders.map(Decimal::from),
        used.open_orders.into(),
        more.open_orders.into(),
    )?;
    let max_open = limits.max_open_notional;
    check("max_open_notional", max_open, used.open, more.open)?;
    let max_daily = limits.max_daily_notional;
    check("max_daily_notional", max_daily, used.day, more.day)
}

fn check_band(
    order: &OrderRequest,
    best: BestPrices,
    bps: i64,
    owner: &str,
) -> Result<(), Problem> {
    let bid = best.bid.or(best.ask);
    let ask = best.ask.or(best.bid);
    let (Some(price), Some(bid), Some(ask)) = (order.price, bid, ask) else {
        return Err(refusal(format!(
            "the {owner}'s price_band_bps needs an order with a price and a book with quotes"
        )));
    };
    let width = Decimal::new(bps, 4);
    let low = bid.saturating_mul(Decimal::ONE - width).normalize();
    let high = ask.saturating_mul(Decimal::ONE + width).normalize();
    if !(low..=high).contains(&price) {
        return Err(refusal(format!(
            "price {price} is outside the {owner}'s price band of {low} to {high}"
        )));
    }
    Ok(())
}
