//! The public reads: market rules, books and the clock.

use ordermux_core::grid::Grid;
use ordermux_core::json::Fields;
use ordermux_core::market::Fee;
use ordermux_core::transport::Call;
use ordermux_core::{Book, Code, Cost, Decimal, Lane, Level, Market, Problem, Side, money};
use serde_json::Value;

use crate::client::Clob;
use crate::dialect::Layout;
use crate::terms::{PLACES, parse_token};
use crate::tokens;

impl Clob {
    async fn get(&self, lane: Lane, cost: &Cost, target: &str) -> Result<Value, Problem> {
        let reply = self
            .transport
            .fetch(lane, cost, 1, || {
                Call::get(format!("{}{target}", self.base))
            })
            .await?;
        match reply.status {
            200..300 => Ok(reply.json()),
            400 | 404 => Err(Problem::from_venue(
                Code::UnknownMarket,
                &reply.status.to_string(),
                &reply.text(),
            )),
            _ => Err(reply.failure()),
        }
    }

    pub(crate) async fn read_clock(&self, lane: Lane) -> Result<(), Problem> {
        let has_time_route = self.dialect.routes.full;
        let path = if has_time_route { "/time" } else { "/" };
        let call = || Call::get(format!("{}{path}", self.base));
        let reply = self
            .transport
            .fetch(lane, &self.costs.other, 1, call)
            .await?;
        if !reply.is_success() {
            return Err(reply.failure());
        }
        if has_time_route && let Ok(seconds) = reply.text().trim().parse::<i64>() {
            let reading = reply.stated_time(seconds.saturating_mul(1000), 1000);
            return self.clock.observe(Some(reading));
        }
        // Forkast has no route for the time, and need not send a Date header.
        if !has_time_route && reply.date().is_none() {
            self.clock.trust();
            return Ok(());
        }
        self.clock.observe(reply.date())
    }

    pub(crate) async fn read_market(&self, token: &str, lane: Lane) -> Result<Market, Problem> {
        if parse_token(token).is_none() {
            return Err(Problem::new(
                Code::UnknownMarket,
                "a market here is a token id: a long decimal number",
            ));
        }
        let unreadable = || Problem::unreadable("market rules");
        let (condition, rules) = if self.dialect.routes.full {
            let parent = self
                .get(
                    lane,
                    &self.costs.other,
                    &format!("/markets-by-token/{token}"),
                )
                .await?;
            let condition = parent
                .id(&["condition_id"])
                .ok_or_else(unreadable)?
                .to_owned();
            let rules = self
                .get(
                    lane,
                    &self.costs.other,
                    &format!("/clob-markets/{condition}"),
                )
                .await?;
            (condition, rules)
        } else {
            let book = self
                .get(lane, &self.costs.book, &format!("/book?token_id={token}"))
                .await?;
            (
                book.id(&["market"]).ok_or_else(unreadable)?.to_owned(),
                book,
            )
        };
        let signed_fee_bps = match self.account.fee_rate_bps {
            Some(bps) => bps,
            None if self.dialect.exchange.layout == Layout::V2 => 0,
            None => {
                let rate = self
                    .get(
                        lane,
                        &self.costs.other,
                        &format!("/fee-rate?token_id={token}"),
                    )
                    .await?;
                rate.text(&["base_fee"]).parse().map_err(|_| unreadable())?
            }
        };
        let market = self.market_from(token, &condition, &rules, signed_fee_bps);
        let mut market = market.ok_or_else(unreadable)?;
        if self.dialect.routes.full {
            self.fees.note_rules(&condition, &rules);
        } else {
            market.opposite = self.pair_by_condition(token, &condition);
        }
        Ok(market)
    }

    /// `rules` is the venue's description of the market, or its book.
    pub fn market_from(
        &self,
        token: &str,
        condition: &str,
        rules: &Value,
        signed_fee_bps: u64,
    ) -> Option<Market> {
        let own = &self.dialect.rules;
        let tick = read_tick(rules, &["mts", "tick_size"])?;
        let curve = rules.at("fd");
        let taker_fee = match curve.amount(&["r"]) {
            Some(rate) => Fee::Curve {
                rate: rate
                    .checked_div(Decimal::new(own.fee_share_percent.into(), 2))?
                    .round_dp(10),
                exponent: curve.text(&["e"]).parse().unwrap_or(1),
            },
            None if self.dialect.routes.full => Fee::Free,
            None => Fee::Tent(money::from_units(signed_fee_bps.into(), 4)?),
        };
        let min_size = rules.amount(&["mos", "min_order_size"]).unwrap_or_default();
        Some(Market {
            name: token.to_owned(),
            native_id: condition.to_owned(),
            opposite: tokens::read_tokens(rules).and_then(|all| tokens::opposite(token, &all)),
            quote: self.dialect.collateral().to_owned(),
            price: Grid {
                min: tick,
                max: Some(Decimal::ONE - tick),
                ..Grid::of(tick)
            },
            size: Grid {
                min: min_size,
                ..Grid::of(money::unit(own.size_places))
            },
            min_notional: if own.whole_cent_buys {
                Decimal::ONE
            } else {
                Decimal::ZERO
            },
            notional_step: money::unit(own.size_places),
            whole_cent_buys: own.whole_cent_buys,
            taker_fee,
            neg_risk: rules.flag(&["nr", "neg_risk"]).unwrap_or(false),
            signed_fee_bps,
            ..Market::default()
        })
    }

    pub(crate) async fn read_book(&self, market: &Market, lane: Lane) -> Result<Book, Problem> {
        let book = self
            .get(
                lane,
                &self.costs.book,
                &format!("/book?token_id={}", market.name),
            )
            .await?;
        parse_book(&book).ok_or_else(|| Problem::unreadable("book"))
    }
}

pub fn read_tick(object: &Value, names: &[&str]) -> Option<Decimal> {
    let tick = object.amount(names)?;
    (!tick.is_zero() && tick < Decimal::ONE && tick.scale() <= PLACES.min(4)).then_some(tick)
}

pub fn parse_book(book: &Value) -> Option<Book> {
    let bids = read_side(book, "bids", Side::Buy)?;
    let asks = read_side(book, "asks", Side::Sell)?;
    Some(Book::new(bids, asks))
}

/// A level whose size is beyond our range is left out, unless it is the best: a market order's
/// price is set from that one.
fn read_side(book: &Value, name: &str, side: Side) -> Option<Vec<Level>> {
    if book.get(name)?.is_null() {
        return Some(Vec::new());
    }
    let mut levels = Vec::new();
    let mut left_out = Vec::new();
    for level in book.list(&[name])? {
        let price = level.amount(&["price"])?;
        match level.amount(&["size"]) {
            Some(size) => levels.push(Level { price, size }),
            None => left_out.push(price),
        }
    }
    let is_behind_another = |price: &Decimal| {
        levels.iter().any(|level| match side {
            Side::Buy => level.price > *price,
            Side::Sell => level.price < *price,
        })
    };
    left_out.iter().all(is_behind_another).then_some(levels)
}
