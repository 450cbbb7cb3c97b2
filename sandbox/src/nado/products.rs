//! Nado's markets, with mainnet's ids and increments.

use alloy_primitives::Address;
use rust_decimal::{Decimal, dec};
use serde_json::{Value, json};

use super::{Outcome, fail};
use crate::engine::{Engine, Fee, Listing, Market};
use crate::json::{merged, scaled};

pub fn markets() -> Vec<Market> {
    // Symbol, product id, tick, step, best bid and ask, gap between levels, size of a level.
    [
        (
            "KBTC",
            1,
            dec!(1),
            dec!(0.00005),
            (dec!(64990), dec!(65010)),
            dec!(10),
            dec!(100),
        ),
        (
            "BTC-PERP",
            2,
            dec!(1),
            dec!(0.00005),
            (dec!(64990), dec!(65010)),
            dec!(10),
            dec!(100),
        ),
        (
            "XPL-PERP",
            50,
            dec!(0.00001),
            dec!(20),
            (dec!(0.2499), dec!(0.2501)),
            dec!(0.0001),
            dec!(10_000_000),
        ),
        (
            "EURUSD-PERP",
            92,
            dec!(0.00001),
            dec!(1),
            (dec!(1.0799), dec!(1.0801)),
            dec!(0.0001),
            dec!(1_000_000),
        ),
        (
            "wAAPLx",
            143,
            dec!(0.01),
            dec!(0.001),
            (dec!(229.95), dec!(230.05)),
            dec!(0.05),
            dec!(10_000),
        ),
    ]
    .into_iter()
    .map(|(name, id, tick, step, best, gap, size)| {
        let fee = Fee::Quote(dec!(0.00035));
        let listing = Listing {
            name: name.into(),
            group: id.to_string(),
            step,
            minimum: dec!(100),
            fee,
        };
        Market::seeded(listing, tick, best, gap, size)
    })
    .collect()
}

pub fn product(engine: &Engine, id: u32) -> Outcome<&Market> {
    match engine.market_in(&id.to_string()) {
        Some(market) => Ok(market),
        None => fail(
            2015,
            format!("The market for the given product ID {id} was not found."),
        ),
    }
}

pub fn id(listing: &Listing) -> u32 {
    listing.group.parse().unwrap_or_default()
}

pub fn is_perp(listing: &Listing) -> bool {
    listing.name.ends_with("-PERP")
}

pub fn is_isolated_only(listing: &Listing) -> bool {
    listing.name == "EURUSD-PERP"
}

/// The middle of the book, or whichever side is left.
pub fn oracle(market: &Market) -> Option<Decimal> {
    let bid = market.best(true);
    let ask = market.best(false);
    Some((bid.or(ask)? + ask.or(bid)?) / Decimal::TWO)
}

pub fn x18(amount: Decimal) -> String {
    scaled(amount, 18)
}

/// Positive for a buy, negative for a sell.
pub fn signed_x18(amount: Decimal, buy: bool) -> String {
    x18(if buy { amount } else { -amount })
}

fn increments(market: &Market) -> Value {
    json!({
        "price_increment_x18": x18(market.tick), "size_increment": x18(market.listing.step),
        "min_size": x18(market.listing.minimum),
    })
}

pub fn symbol(market: &Market) -> Value {
    let listing = &market.listing;
    merged(
        increments(market),
        json!({
            "type": if is_perp(listing) { "perp" } else { "spot" }, "product_id": id(listing), "symbol": listing.name,
            "maker_fee_rate_x18": "0", "taker_fee_rate_x18": x18(listing.fee.rate()),
            "long_weight_initial_x18": x18(dec!(0.9)), "long_weight_maintenance_x18": x18(dec!(0.95)),
            "max_open_interest_x18": null, "isolated_only": is_isolated_only(listing),
            "trading_status": if market.paused { "not_tradable" } else { "live" },
        }),
    )
}

/// Lending and funding are not simulated, but the official client insists on their fields.
pub fn summary(market: &Market) -> Value {
    let price = x18(oracle(market).unwrap_or_default());
    let one = x18(Decimal::ONE);
    let common = json!({
        "product_id": id(&market.listing), "oracle_price_x18": price,
        "book_info": merged(increments(market), json!({"collected_fees": "0"})),
        "risk": {
            "long_weight_initial_x18": x18(dec!(0.9)), "long_weight_maintenance_x18": x18(dec!(0.95)),
            "short_weight_initial_x18": x18(dec!(1.1)), "short_weight_maintenance_x18": x18(dec!(1.05)),
            "price_x18": price,
        },
    });
    let own = if is_perp(&market.listing) {
        json!({"state": {
            "cumulative_funding_long_x18": "0", "cumulative_funding_short_x18": "0",
            "available_settle": "0", "open_interest": "0",
        }})
    } else {
        json!({
            "config": {
                "token": Address::ZERO.to_string(), "interest_inflection_util_x18": "0",
                "interest_floor_x18": "0", "interest_small_cap_x18": "0", "interest_large_cap_x18": "0",
                "withdraw_fee_x18": "0", "min_deposit_rate_x18": "0",
            },
            "state": {
                "cumulative_deposits_multiplier_x18": one, "cumulative_borrows_multiplier_x18": one,
                "total_deposits_normalized": "0", "total_borrows_normalized": "0",
            },
        })
    };
    merged(common, own)
}
