//! XT's markets, and the public routes that describe them.

use alloy_primitives::keccak256;
use rust_decimal::dec;
use serde_json::{Value, json};

use super::{INVALID, Outcome, Refusal};
use crate::engine::{Engine, Fee, Listing, Market};
use crate::json::{number, plain};
use crate::switches::Quirk;
use crate::wire::Request;

const HUGE_MAX: &str = "1000000000000000000000000000000";
const FAR_BID: [&str; 2] = ["0.00000000001", "1000000000000000"];

pub fn markets() -> Vec<Market> {
    // Symbol, tick, step, least quote amount, best bid and ask, gap between levels, size of a level.
    [
        (
            "btc_usdt",
            dec!(0.01),
            dec!(0.000001),
            dec!(1),
            (dec!(64995), dec!(65005)),
            dec!(5),
            dec!(100),
        ),
        (
            "eth_usdt",
            dec!(0.01),
            dec!(0.0001),
            dec!(1),
            (dec!(1907), dec!(1907.5)),
            dec!(0.5),
            dec!(1000),
        ),
        (
            "shib_usdt",
            dec!(1e-8),
            dec!(1000),
            dec!(1),
            (dec!(0.00000999), dec!(0.00001001)),
            dec!(1e-8),
            dec!(1e11),
        ),
        (
            "eth_btc",
            dec!(1e-6),
            dec!(0.0001),
            dec!(0.00001),
            (dec!(0.02933), dec!(0.02935)),
            dec!(1e-5),
            dec!(1000),
        ),
    ]
    .into_iter()
    .map(|(name, tick, step, minimum, best, gap, size)| {
        let fee = Fee::Received(dec!(0.002));
        Market::seeded(
            Listing {
                name: name.into(),
                group: name.into(),
                step,
                minimum,
                fee,
            },
            tick,
            best,
            gap,
            size,
        )
    })
    .collect()
}

pub fn market<'a>(engine: &'a Engine, symbol: Option<&str>) -> Outcome<&'a Market> {
    symbol
        .and_then(|symbol| engine.market(&symbol.to_lowercase()))
        .ok_or(Refusal("SYMBOL_001", None))
}

/// Base and quote.
pub fn currencies(listing: &Listing) -> (&str, &str) {
    listing.name.split_once('_').unwrap_or_default()
}

pub fn catalogue(engine: &Engine, request: &Request) -> Value {
    let wanted = request.param("symbols").or(request.param("symbol"));
    let named = |market: &&Market| {
        wanted.is_none_or(|names| {
            names
                .split(',')
                .any(|name| name.eq_ignore_ascii_case(&market.listing.name))
        })
    };
    let symbols: Value = engine
        .markets
        .iter()
        .filter(named)
        .map(|market| describe(engine, market))
        .collect();
    let version = format!("{:x}", keccak256(symbols.to_string()));
    let unchanged = request.param("version") == Some(&version);
    json!({"time": engine.now_ms, "version": version, "symbols": (!unchanged).then_some(symbols)})
}

fn describe(engine: &Engine, market: &Market) -> Value {
    let listing = &market.listing;
    let (base, quote) = currencies(listing);
    let max = engine.has(Quirk::HugeFilterMax).then_some(HUGE_MAX);
    // A filter states a step only where the precision does not imply it.
    let filter = |name, step: rust_decimal::Decimal| {
        let step = (step.mantissa() != 1).then(|| plain(step));
        json!({"filter": name, "min": step, "max": max, "tickSize": step})
    };
    json!({
        "symbol": listing.name, "state": "ONLINE", "tradingEnabled": !market.paused, "openapiEnabled": true,
        "nextState": null, "nextStateTime": null, "baseCurrency": base, "quoteCurrency": quote,
        "baseCurrencyPrecision": 8, "quoteCurrencyPrecision": 8,
        "pricePrecision": market.tick.scale(), "quantityPrecision": listing.step.scale(),
        "orderTypes": ["LIMIT", "MARKET"], "timeInForces": [],
        "makerFeeRate": 0, "takerFeeRate": number(listing.fee.rate()),
        "filters": [
            filter("PRICE", market.tick),
            filter("QUANTITY", listing.step),
            {"filter": "QUOTE_QTY", "min": plain(listing.minimum)},
        ],
    })
}

pub fn depth(engine: &Engine, request: &Request) -> Outcome {
    let market = market(engine, request.param("symbol"))?;
    let limit = Some(request.number("limit").unwrap_or(100))
        .filter(|limit| (1..=500).contains(limit))
        .ok_or(INVALID)?;
    let side = |buy| {
        let mut levels: Vec<_> = market
            .depth(buy)
            .take(limit as usize)
            .map(|(price, size)| [plain(price), plain(size)])
            .collect();
        if buy && engine.has(Quirk::HugeFarBid) && levels.len() < limit as usize {
            levels.push(FAR_BID.map(str::to_owned));
        }
        levels
    };
    Ok(json!({
        "timestamp": engine.now_ms, "lastUpdateId": engine.now_ms << 18, "bids": side(true), "asks": side(false),
    }))
}
