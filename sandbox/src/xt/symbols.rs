//! XT's markets, and the public routes that describe them.

use alloy_primitives::keccak256;
use rust_decimal::dec;
use serde_json::{Value, json};

use super::book_stream::last_update_id;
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
        let (base, quote) = name.split_once('_').unwrap_or_default();
        Market::seeded(
            Listing {
                name: name.into(),
                group: name.into(),
                base: base.into(),
                quote: quote.into(),
                is_perp: false,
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
    (&listing.base, &listing.quote)
}

/// `symbols` wins over `symbol`, and gives every market when it names none that exists.
fn named<'a>(engine: &'a Engine, request: &Request) -> Vec<&'a Market> {
    let is_list = request.param("symbols").is_some();
    let key = if is_list { "symbols" } else { "symbol" };
    let mut markets: Vec<_> = engine.markets.iter().collect();
    let is_named = |market: &&Market| request.admits(key, &market.listing.name);
    if !is_list || markets.iter().any(is_named) {
        markets.retain(is_named);
    }
    markets
}

pub fn ticker(engine: &Engine, request: &Request) -> Value {
    let row = |market: &Market| {
        let (bid, bid_size) = market.depth(true).next().unzip();
        let (ask, ask_size) = market.depth(false).next().unzip();
        json!({
            "s": market.listing.name, "t": engine.now_ms, "bp": bid.map(plain), "bq": bid_size.map(plain),
            "ap": ask.map(plain), "aq": ask_size.map(plain),
        })
    };
    named(engine, request).into_iter().map(row).collect()
}

pub fn catalogue(engine: &Engine, request: &Request) -> Value {
    let markets = named(engine, request).into_iter();
    let symbols: Value = markets.map(|market| describe(engine, market)).collect();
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
        "displayName": format!("{base}/{quote}").to_uppercase(), "displayLevel": "FULL", "displayWeight": 0,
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
        "timestamp": engine.now_ms, "lastUpdateId": last_update_id(market), "bids": side(true), "asks": side(false),
    }))
}
