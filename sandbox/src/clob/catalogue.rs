//! The CLOBs' markets, and the public routes that describe them.

use std::sync::LazyLock;

use alloy_primitives::{U256, hex, keccak256};
use rust_decimal::dec;
use serde_json::{Value, json};

use super::{Clob, error};
use crate::engine::{Engine, Listing, Market};
use crate::json::{Fields, merged, number, plain};
use crate::markets;
use crate::types::Venue;
use crate::wire::{Answer, Reply, Request};

const MAX_BOOKS: usize = 500;

pub fn opposite(token: &str) -> String {
    (token.parse::<U256>().unwrap_or_default() ^ U256::ONE).to_string()
}

pub fn condition(yes: &str) -> String {
    // A V3 condition id is the position id without its outcome byte: 31 bytes, not 32.
    if yes == markets::POLYMARKET_V3 {
        let id = yes.parse::<U256>().unwrap_or_default().to_be_bytes::<32>();
        return hex::encode_prefixed(id.first_chunk::<31>().unwrap_or(&[0; 31]));
    }
    keccak256(yes).to_string()
}

pub fn is_neg_risk(listing: &Listing) -> bool {
    static CONDITIONS: LazyLock<[String; 4]> = LazyLock::new(|| {
        [
            markets::POLYMARKET_NEG_RISK,
            markets::POLYMARKET_RIVAL,
            markets::KUEST_OTHER,
            markets::FORKAST_OTHER,
        ]
        .map(condition)
    });
    CONDITIONS.contains(&listing.group)
}

pub fn outcome<'a>(engine: &'a Engine, listing: &Listing) -> &'a str {
    engine.market(&listing.name).map_or("", Market::outcome)
}

/// Both outcomes of a market, in order.
pub fn outcomes<'a>(engine: &'a Engine, market: &'a Market) -> impl Iterator<Item = &'a Market> {
    let markets = engine.markets.iter();
    markets.filter(|other| other.listing.group == market.listing.group)
}

pub fn token<'a>(engine: &'a Engine, id: Option<&str>) -> Result<&'a Market, Reply> {
    let id = id
        .filter(|id| id.bytes().all(|b| b.is_ascii_digit()))
        .ok_or_else(|| error(400, "Invalid token id"))?;
    engine.market(id).ok_or_else(no_book)
}

fn no_book() -> Reply {
    error(404, "No orderbook exists for the requested token id")
}

/// The Yes market of a condition.
fn primary<'a>(engine: &'a Engine, condition: &str) -> Result<&'a Market, Reply> {
    engine
        .market_in(&condition.to_lowercase())
        .ok_or_else(|| error(404, "market not found"))
}

pub fn by_token(engine: &Engine, id: &str) -> Answer {
    let yes = &primary(engine, &token(engine, Some(id))?.listing.group)?.listing;
    Ok(Reply::ok(json!({
        "condition_id": yes.group, "primary_token_id": yes.name, "secondary_token_id": opposite(&yes.name),
    })))
}

pub fn summary(engine: &Engine, condition: &str) -> Answer {
    let market = primary(engine, condition)?;
    let yes = &market.listing;
    let tokens =
        outcomes(engine, market).map(|it| json!({"t": it.listing.name, "o": it.outcome()}));
    let summary = json!({
        "c": yes.group, "t": tokens.collect::<Value>(),
        "mts": number(market.tick), "mos": number(yes.minimum), "fd": fee_curve(yes),
    });
    // An absent flag means false.
    Ok(Reply::ok(if is_neg_risk(yes) {
        merged(summary, json!({"nr": true}))
    } else {
        summary
    }))
}

pub fn record(engine: &Engine, condition: &str) -> Answer {
    Ok(Reply::ok(record_json(engine, primary(engine, condition)?)))
}

pub fn record_json(engine: &Engine, market: &Market) -> Value {
    let yes = &market.listing;
    let names = market.names();
    let mirrors = names.mirror_of.iter();
    let mut mirrors = mirrors.flat_map(|first| [first.clone(), opposite(first)]);
    let mut tokens = Vec::new();
    for outcome in outcomes(engine, market) {
        let token = json!({
            "token_id": outcome.listing.name, "outcome": outcome.outcome(), "price": number(outcome.mark()),
            "winner": outcome.won == Some(true),
        });
        tokens.push(match mirrors.next() {
            Some(mirror) => merged(token, json!({"mirror_token_id": mirror})),
            None => token,
        });
    }
    json!({
        "condition_id": yes.group, "question": names.question, "slug": names.slug, "active": true,
        "closed": market.won.is_some(), "accepting_orders": market.accepts_orders(),
        "minimum_tick_size": number(market.tick), "minimum_order_size": number(yes.minimum),
        "neg_risk": is_neg_risk(yes), "tokens": tokens,
    })
}

pub fn tick_size(market: &Market) -> Reply {
    Reply::ok(json!({"minimum_tick_size": number(market.tick)}))
}

pub fn neg_risk(market: &Market) -> Reply {
    Reply::ok(json!({"neg_risk": is_neg_risk(&market.listing)}))
}

fn fee_curve(listing: &Listing) -> Value {
    json!({"r": number(listing.fee.rate()), "e": 1, "to": true})
}

impl Clob {
    /// The `feeRateBps` that a V1 order signs, which is not the fee charged.
    pub(super) fn base_fee(&self) -> u32 {
        match self.venue {
            Venue::Polymarket => 1000,
            Venue::Kuest => 400,
            _ => 0,
        }
    }

    pub(super) fn fee_rate(&self, market: &Market) -> Reply {
        let base = json!({"base_fee": self.base_fee()});
        Reply::ok(if self.is_polymarket() {
            base
        } else {
            merged(base, json!({"fd": fee_curve(&market.listing)}))
        })
    }

    /// For an unregistered builder.
    pub(super) fn builder_fees(&self) -> Reply {
        Reply::ok(if self.is_polymarket() {
            json!({"builder_taker_fee_rate_bps": 0, "builder_maker_fee_rate_bps": 0})
        } else {
            json!({"builder_taker_fee_share_bps": 3000, "builder_maker_flat_fee_bps": 0})
        })
    }

    /// Polymarket takes a book down when its market resolves.
    pub(super) fn has_book(&self, market: &Market) -> bool {
        !self.is_polymarket() || market.won.is_none()
    }

    pub(super) fn one_book(&self, engine: &Engine, market: &Market) -> Answer {
        if !self.has_book(market) {
            return Err(no_book());
        }
        Ok(Reply::ok(self.book(engine, market)))
    }

    pub(super) fn book(&self, engine: &Engine, market: &Market) -> Value {
        let listing = &market.listing;
        let side = |buy| {
            let levels = market
                .depth(buy)
                .map(|(price, size)| json!({"price": plain(price), "size": plain(size)}));
            // Only Forkast lists the best level first.
            if self.venue == Venue::Forkast {
                levels.collect::<Value>()
            } else {
                levels.rev().collect()
            }
        };
        let bids = side(true);
        let asks = side(false);
        let mut trades = engine
            .trades_of(Engine::EVERYONE, Some(&listing.group))
            .take(100);
        let last = trades
            .find(|trade| trade.listing.name == listing.name)
            .map_or(dec!(0.5), |trade| trade.price);
        json!({
            "market": listing.group, "asset_id": listing.name, "timestamp": engine.now_ms.to_string(),
            "hash": hex::encode(keccak256(format!("{bids}{asks}"))), "bids": bids, "asks": asks,
            "min_order_size": plain(listing.minimum), "tick_size": plain(market.tick),
            "neg_risk": is_neg_risk(listing), "last_trade_price": plain(last),
        })
    }

    pub(super) fn books(&self, engine: &Engine, request: &Request) -> Answer {
        let wanted = request
            .json
            .as_array()
            .filter(|wanted| wanted.len() <= MAX_BOOKS);
        let wanted = wanted.ok_or_else(|| error(400, "Invalid payload"))?;
        let markets = wanted
            .iter()
            .filter_map(|item| engine.market(item.text("token_id")?))
            .filter(|market| self.has_book(market));
        Ok(Reply::ok(
            markets.map(|market| self.book(engine, market)).collect(),
        ))
    }
}
