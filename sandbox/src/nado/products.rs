//! Nado's markets, with mainnet's ids and increments.

use alloy_primitives::Address;
use rust_decimal::{Decimal, dec};
use serde_json::{Value, json};

use super::{Outcome, fail};
use crate::engine::{Engine, Fee, INITIAL_MARGIN, Listing, Market};
use crate::json::{merged, scaled};

/// Product 0.
pub const CASH: &str = "USDT0";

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
            base: name.into(),
            quote: CASH.into(),
            is_perp: name.ends_with("-PERP"),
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

pub fn is_isolated_only(listing: &Listing) -> bool {
    listing.name == "EURUSD-PERP"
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
            "type": if listing.is_perp { "perp" } else { "spot" }, "product_id": id(listing), "symbol": listing.name,
            "maker_fee_rate_x18": "0", "taker_fee_rate_x18": x18(listing.fee.rate()),
            "long_weight_initial_x18": x18(dec!(0.9)), "long_weight_maintenance_x18": x18(dec!(0.95)),
            "max_open_interest_x18": null, "isolated_only": is_isolated_only(listing),
            "trading_status": if market.paused { "not_tradable" } else { "live" },
        }),
    )
}

/// `all_products`, which includes the quote token.
pub fn all(engine: &Engine) -> Value {
    let mut spot = vec![cash_summary()];
    let mut perp = Vec::new();
    for market in &engine.markets {
        if market.listing.is_perp {
            perp.push(summary(market));
        } else {
            spot.push(summary(market));
        }
    }
    json!({"spot_products": spot, "perp_products": perp})
}

/// Lending and funding are not simulated, but the official client insists on their fields.
pub fn summary(market: &Market) -> Value {
    let price = market.mark();
    let common = json!({
        "product_id": id(&market.listing), "oracle_price_x18": x18(price), "risk": risk(price, INITIAL_MARGIN),
        "book_info": merged(increments(market), json!({"collected_fees": "0"})),
    });
    if !market.listing.is_perp {
        return merged(common, lending());
    }
    let funding = json!({"state": {
        "cumulative_funding_long_x18": "0", "cumulative_funding_short_x18": "0",
        "available_settle": "0", "open_interest": "0",
    }});
    merged(common, funding)
}

pub fn cash_summary() -> Value {
    let common = json!({
        "product_id": 0, "oracle_price_x18": x18(Decimal::ONE), "risk": risk(Decimal::ONE, Decimal::ZERO),
        "book_info": {"price_increment_x18": "0", "size_increment": "0", "min_size": "0", "collected_fees": "0"},
    });
    merged(common, lending())
}

/// Maintenance margin is half of the initial one.
fn risk(price: Decimal, initial: Decimal) -> Value {
    let maintenance = initial / Decimal::TWO;
    let weight = |change| x18(Decimal::ONE + change);
    json!({
        "long_weight_initial_x18": weight(-initial), "long_weight_maintenance_x18": weight(-maintenance),
        "short_weight_initial_x18": weight(initial), "short_weight_maintenance_x18": weight(maintenance),
        "price_x18": x18(price),
    })
}

fn lending() -> Value {
    let one = x18(Decimal::ONE);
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
}
