//! The CLOBs' markets, and the public routes that describe them.

use alloy_primitives::{U256, hex, keccak256};
use rust_decimal::{Decimal, dec};
use serde_json::{Value, json};

use super::{Clob, error};
use crate::engine::{Engine, Fee, Listing, Market};
use crate::json::{Fields, merged, number, plain};
use crate::markets;
use crate::types::Venue;
use crate::wire::{Answer, Reply, Request};

const MAX_BOOKS: usize = 500;

/// Each condition has a Yes token and a No token, whose id differs in the lowest bit.
pub fn markets(venue: Venue) -> Vec<Market> {
    let (tokens, bid, ask, rate): (&[&str], _, _, _) = match venue {
        Venue::Polymarket => (
            &[
                markets::POLYMARKET,
                markets::POLYMARKET_NEG_RISK,
                markets::POLYMARKET_V3,
            ],
            dec!(0.48),
            dec!(0.52),
            dec!(0.04),
        ),
        Venue::Kuest => (
            &[markets::KUEST, markets::KUEST_OTHER],
            dec!(0.47),
            dec!(0.51),
            dec!(0.04),
        ),
        _ => (
            &[markets::FORKAST, markets::FORKAST_OTHER],
            dec!(0.46),
            dec!(0.53),
            Decimal::ZERO,
        ),
    };
    let outcomes = |yes: &&str| {
        let mirrored = (Decimal::ONE - ask, Decimal::ONE - bid);
        [(yes.to_string(), (bid, ask)), (opposite(yes), mirrored)].map(|(name, best)| {
            let group = condition(yes);
            let fee = Fee::Curve(rate);
            let listing = Listing {
                name,
                group,
                step: dec!(0.000001),
                minimum: dec!(5),
                fee,
            };
            Market::seeded(listing, dec!(0.01), best, dec!(0.01), dec!(1000))
        })
    };
    tokens.iter().flat_map(outcomes).collect()
}

pub fn opposite(token: &str) -> String {
    (token.parse::<U256>().unwrap_or_default() ^ U256::ONE).to_string()
}

fn condition(yes: &str) -> String {
    // A V3 condition id is the position id without its outcome byte: 31 bytes, not 32.
    if yes == markets::POLYMARKET_V3 {
        let id = yes.parse::<U256>().unwrap_or_default().to_be_bytes::<32>();
        return hex::encode_prefixed(id.first_chunk::<31>().unwrap_or(&[0; 31]));
    }
    keccak256(yes).to_string()
}

pub fn is_neg_risk(listing: &Listing) -> bool {
    [
        markets::POLYMARKET_NEG_RISK,
        markets::KUEST_OTHER,
        markets::FORKAST_OTHER,
    ]
    .into_iter()
    .any(|yes| condition(yes) == listing.group)
}

pub fn outcome(engine: &Engine, listing: &Listing) -> &'static str {
    let first = engine.market_in(&listing.group);
    if first.is_some_and(|market| market.listing.name == listing.name) {
        "Yes"
    } else {
        "No"
    }
}

pub fn token<'a>(engine: &'a Engine, id: Option<&str>) -> Result<&'a Market, Reply> {
    let id = id
        .filter(|id| id.bytes().all(|b| b.is_ascii_digit()))
        .ok_or_else(|| error(400, "Invalid token id"))?;
    engine
        .market(id)
        .ok_or_else(|| error(404, "No orderbook exists for the requested token id"))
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
    let summary = json!({
        "c": yes.group, "t": [{"t": yes.name, "o": "Yes"}, {"t": opposite(&yes.name), "o": "No"}],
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
    let market = primary(engine, condition)?;
    let yes = &market.listing;
    Ok(Reply::ok(json!({
        "condition_id": yes.group, "active": true, "closed": false, "accepting_orders": !market.paused,
        "minimum_tick_size": number(market.tick), "minimum_order_size": number(yes.minimum),
        "neg_risk": is_neg_risk(yes),
        "tokens": [{"token_id": yes.name, "outcome": "Yes"}, {"token_id": opposite(&yes.name), "outcome": "No"}],
    })))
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
            .filter_map(|item| engine.market(item.text("token_id")?));
        Ok(Reply::ok(
            markets.map(|market| self.book(engine, market)).collect(),
        ))
    }
}
