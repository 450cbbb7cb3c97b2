//! Pre-trade limits. Whatever a limit depends on and cannot be known refuses the order.

use ordermux_core::settings::{ConfigError, Section};
use ordermux_core::{Book, Code, Decimal, Market, OrderRequest, Problem, Side};
use serde::Serialize;
use utoipa::ToSchema;

use crate::journal::usage::{OPEN, Scope, Usage, day_of};
use crate::order::Order;

const MAX_DOLLARS: i64 = 1_000_000_000_000_000;

#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct Limits {
    pub max_order_notional: Option<Decimal>,
    pub max_open_notional: Option<Decimal>,
    pub max_open_orders: Option<i64>,
    pub max_daily_notional: Option<Decimal>,
    pub markets: Option<Vec<String>>,
    pub price_band_bps: Option<i64>,
}

impl Limits {
    pub fn read(parent: &Section) -> Result<Self, ConfigError> {
        let section = parent.table("limits")?;
        let limits = Self {
            max_order_notional: section.amount("max_order_notional")?,
            max_open_notional: section.amount("max_open_notional")?,
            max_open_orders: section.whole("max_open_orders", 0..=1_000_000_000)?,
            max_daily_notional: section.amount("max_daily_notional")?,
            markets: section
                .texts("markets")?
                .map(|markets| markets.into_iter().map(str::to_owned).collect()),
            price_band_bps: section.whole("price_band_bps", 0..=1_000_000)?,
        };
        section.finish().map(|()| limits)
    }

    pub fn is_cumulative(&self) -> bool {
        self.max_open_orders.is_some()
            || self.max_open_notional.or(self.max_daily_notional).is_some()
    }

    fn counts_dollars(&self) -> bool {
        self.max_order_notional
            .or(self.max_open_notional)
            .or(self.max_daily_notional)
            .is_some()
    }

    pub fn check_order_notional(&self, owner: &str, dollars: Decimal) -> Result<(), Problem> {
        match self.max_order_notional.filter(|max| dollars > *max) {
            Some(max) => Err(refusal(format!(
                "the order is worth ${dollars}, above the {owner}'s max_order_notional of {max}"
            ))),
            None => Ok(()),
        }
    }
}

/// The limits of one client at one venue.
#[derive(Clone, Debug, Default)]
pub struct Rules {
    pub client: std::sync::Arc<Limits>,
    pub venue: std::sync::Arc<Limits>,
}

fn refusal(message: String) -> Problem {
    Problem::new(Code::RiskLimit, message)
}

impl Rules {
    fn each(&self) -> [(&'static str, &Limits); 2] {
        [("client", &self.client), ("venue", &self.venue)]
    }

    fn counts_dollars(&self) -> bool {
        self.client.counts_dollars() || self.venue.counts_dollars()
    }

    pub fn has_band(&self) -> bool {
        self.client
            .price_band_bps
            .or(self.venue.price_band_bps)
            .is_some()
    }

    pub fn needs_book(&self, side: Side) -> bool {
        self.has_band() || (side == Side::Sell && self.counts_dollars())
    }

    pub fn check_market(&self, market: &str) -> Result<(), Problem> {
        let bars = |limits: &Limits| {
            limits
                .markets
                .as_ref()
                .is_some_and(|all| !all.iter().any(|name| name.eq_ignore_ascii_case(market)))
        };
        match self.each().into_iter().find(|(_, limits)| bars(limits)) {
            Some((owner, _)) => Err(refusal(format!(
                "this market is not among the {owner}'s allowed markets"
            ))),
            None => Ok(()),
        }
    }

    /// Holds one order to the limits that need no history, and returns what it counts for.
    pub fn appraise(
        &self,
        order: &OrderRequest,
        market: &Market,
        book: Option<Result<&Book, &Problem>>,
        dollar_assets: &[String],
    ) -> Result<Decimal, Problem> {
        let book = match book {
            Some(Err(problem)) if self.needs_book(order.side) => {
                return Err(refusal(format!(
                    "a limit needs a fresh book, which could not be read: {}",
                    problem.message
                ))
                .retryable());
            }
            book => book.and_then(Result::ok),
        };
        for (owner, limits) in self.each() {
            limits
                .price_band_bps
                .into_iter()
                .try_for_each(|bps| check_band(order, book, bps, owner))?;
        }
        // A sell trades at the bids, however low its own price.
        let best_bid = book
            .and_then(|book| book.bids.first())
            .map(|level| level.price)
            .filter(|_| order.side == Side::Sell);
        let worth = order
            .notional
            .or_else(|| order.price.max(best_bid)?.checked_mul(order.size?));
        let in_dollars = dollar_assets
            .iter()
            .any(|asset| asset.eq_ignore_ascii_case(&market.quote));
        let dollars = match worth.filter(|_| in_dollars) {
            Some(worth) => worth
                .round_dp_with_strategy(6, rust_decimal::RoundingStrategy::AwayFromZero)
                .normalize(),
            None if !self.counts_dollars() => Decimal::ZERO,
            None if in_dollars => {
                return Err(refusal(
                    "a dollar limit applies, and the order cannot be valued; give a price"
                        .to_owned(),
                ));
            }
            None => {
                return Err(refusal(format!(
                    "a dollar limit applies, and {} is not among risk.dollar_assets",
                    market.quote
                )));
            }
        };
        // Which also keeps the running totals exact.
        if dollars > Decimal::from(MAX_DOLLARS) {
            return Err(Problem::new(
                Code::InvalidOrder,
                "the order is worth more than any venue could take",
            ));
        }
        self.each()
            .into_iter()
            .try_for_each(|(owner, limits)| limits.check_order_notional(owner, dollars))?;
        Ok(dollars)
    }

    /// The limit that this order would pass, on top of `usage`.
    pub fn overrun(&self, usage: &Usage, order: &Order) -> Option<Problem> {
        let dollars = order.intent.dollars;
        let mut scopes = self.each().into_iter().zip(Scope::both(order));
        scopes.find_map(|((owner, limits), scope)| {
            let ((orders, open), (_, today)) = (usage.get(scope, OPEN), usage.get(scope, day_of(order)));
            let checks = [
                ("max_open_orders", limits.max_open_orders.map(Decimal::from), orders.into(), Decimal::ONE),
                ("max_open_notional", limits.max_open_notional, open, dollars),
                ("max_daily_notional", limits.max_daily_notional, today, dollars),
            ];
            checks.into_iter().filter(|_| !order.intent.is_parent()).find_map(|(name, max, used, more)| {
                let max = max.filter(|max| used.saturating_add(more) > *max)?;
                Some(refusal(format!(
                    "the {owner}'s {name} is {max}, with {used} in use, and the order needs {more}"
                )))
            })
        })
    }
}

fn check_band(
    order: &OrderRequest,
    book: Option<&Book>,
    bps: i64,
    owner: &str,
) -> Result<(), Problem> {
    let best = |side| {
        book.and_then(|book| book.facing(side).first())
            .map(|level| level.price)
    };
    let (bid, ask) = (best(Side::Sell), best(Side::Buy));
    let Some((price, (bid, ask))) = order.price.zip(bid.or(ask).zip(ask.or(bid))) else {
        return Err(refusal(format!(
            "the {owner}'s price_band_bps needs an order with a price and a book with quotes"
        )));
    };
    let width = Decimal::new(bps, 4);
    let (low, high) = (
        bid.saturating_mul(Decimal::ONE - width).normalize(),
        ask.saturating_mul(Decimal::ONE + width).normalize(),
    );
    match (low..=high).contains(&price) {
        true => Ok(()),
        false => Err(refusal(format!(
            "price {price} is outside the {owner}'s price band of {low} to {high}"
        ))),
    }
}
