//! Checking a normalized order against the venue's rules, and turning it into [`Terms`].

use alloy_primitives::{Address, B256};
use ordermux_core::grid::{self, Minimums};
use ordermux_core::{Code, Market, OrderRequest, Problem, Side, TimeInForce, money};
use serde_json::Value;

use crate::client::Clob;
use crate::dialect::Layout;
use crate::terms::{PLACES, Terms, parse_builder, parse_token};

const MAX_METADATA_BYTES: usize = 1024;

impl Clob {
    pub(crate) fn fit(
        &self,
        request: &OrderRequest,
        market: &Market,
    ) -> Result<OrderRequest, Problem> {
        // Whether the share minimum binds immediate orders is not known, so the venue decides.
        let immediate = request.time_in_force.is_immediate();
        let minimums = Minimums {
            size: !immediate,
            notional: immediate && request.side == Side::Buy,
        };
        let order = grid::fit(request, market, minimums)?;
        let shortest = self.dialect.rules.shortest_expiry - self.account.gtd_buffer;
        if order
            .expires_at
            .is_some_and(|end| end < self.clock.now_ms() / 1000 + shortest)
        {
            let message = format!("this venue needs expires_at to be at least {shortest} s ahead");
            return Err(Problem::new(Code::InvalidOrder, message));
        }
        self.terms(&order, market)?;
        Ok(order)
    }

    pub(crate) fn terms(&self, order: &OrderRequest, market: &Market) -> Result<Terms, Problem> {
        let too_small = || {
            Problem::new(
                Code::BelowMinimum,
                "the order's amounts come to nothing; raise its size",
            )
        };
        let share_places = order.options.whole("share_decimals", PLACES.into())?;
        let share_places = share_places.and_then(|places| u32::try_from(places).ok());
        if share_places.is_some() && order.notional.is_none() {
            let message = "options.share_decimals is for a market buy by notional";
            return Err(Problem::new(Code::InvalidOrder, message));
        }
        let (shares, dollars) = self
            .amounts(order, market, share_places)
            .ok_or_else(too_small)?;
        let buys = order.side == Side::Buy;
        let end = order
            .expires_at
            .map(|end| end.saturating_add(self.account.gtd_buffer).unsigned_abs());
        let mut terms = Terms {
            token: parse_token(&market.name).ok_or_else(|| Problem::unreadable("token id"))?,
            buys,
            maker_amount: if buys { dollars } else { shares },
            taker_amount: if buys { shares } else { dollars },
            order_type: match order.time_in_force {
                TimeInForce::Gtc => "GTC",
                TimeInForce::Gtd => "GTD",
                TimeInForce::Ioc => "FAK",
                TimeInForce::Fok => "FOK",
            },
            expiration: end.unwrap_or(0),
            post_only: order.post_only,
            fee_rate_bps: market.signed_fee_bps,
            ..Terms::default()
        };
        if !order.options.0.is_empty() {
            self.read_options(order, &mut terms)?;
        }
        Ok(terms)
    }

    /// Shares and dollars in millionths.
    fn amounts(
        &self,
        order: &OrderRequest,
        market: &Market,
        share_places: Option<u32>,
    ) -> Option<(u128, u128)> {
        let units = |value| u128::try_from(money::to_units(value, PLACES)?).ok();
        let price = units(order.price?)?;
        let one = 10u128.pow(PLACES);
        let (shares, dollars) = match (order.size, order.notional) {
            (Some(size), _) => (units(size)?, units(size)?.checked_mul(price)? / one),
            (None, notional) => {
                let rules = &self.dialect.rules;
                let by_tick = if rules.places_follow_tick {
                    market.price.step.scale() + 2
                } else {
                    PLACES
                };
                let places = share_places.unwrap_or(by_tick.min(rules.market_buy_places));
                let step = 10u128.pow(PLACES - places.min(PLACES));
                // Down, never up: one unit more would put the implied price under the ask.
                let dollars = units(notional?)?;
                (
                    dollars.checked_mul(one)?.checked_div(price)? / step * step,
                    dollars,
                )
            }
        };
        (shares > 0 && dollars > 0).then_some((shares, dollars))
    }

    fn read_options(&self, order: &OrderRequest, terms: &mut Terms) -> Result<(), Problem> {
        let options = &order.options;
        let address = |value: &Value| value.as_str()?.parse::<Address>().ok();
        let word = |value: &Value| value.as_str()?.parse::<B256>().ok();
        if self.dialect.exchange.layout == Layout::V2 {
            terms.metadata = options
                .read("metadata", "0x and 64 hex digits", word)?
                .unwrap_or_default();
        } else {
            terms.unsigned_metadata =
                options.read("metadata", "a JSON object of at most 1 KiB", |value| {
                    Some(value.to_string())
                        .filter(|text| value.is_object() && text.len() <= MAX_METADATA_BYTES)
                })?;
        }
        terms.builder = options
            .read("builder", "0x and 40 or 64 hex digits", parse_builder)?
            .unwrap_or_default();
        terms.referrer = options
            .read("referrer", "an address", address)?
            .unwrap_or_default();
        terms.affiliate = options
            .read("affiliate", "an address", address)?
            .unwrap_or_default();
        terms.affiliate_percentage = options.whole("affiliate_percentage", 10_000)?.unwrap_or(0);
        Ok(())
    }
}
