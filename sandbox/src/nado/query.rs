//! The gateway's reads. It knows resting orders only, and never lags.

use alloy_primitives::hex;
use serde_json::{Map, Value, json};

use super::products::{self, product, x18};
use super::records::open_record;
use super::signing::{self, Subaccount};
use super::{Failure, Outcome, QUERY_WINDOWS, account, envelope, need, not_found, spend};
use crate::crypto;
use crate::engine::{Engine, Market};
use crate::json::{Fields, merged};
use crate::protocol::{Context, Window};
use crate::wire::{Reply, Request};

const MAX_PRODUCTS: usize = 200;

/// A GET's parameters as the body that a POST would carry.
pub fn from_url(request: &Request) -> Value {
    let convert = |(key, value): (&String, &String)| {
        let parsed = match key.as_str() {
            "product_id" | "depth" => value.parse().ok(),
            "product_ids" => format!("[{}]", value.trim_matches(['[', ']'])).parse().ok(),
            _ => None,
        };
        (
            key.clone(),
            parsed.unwrap_or_else(|| Value::from(value.as_str())),
        )
    };
    request.params.iter().map(convert).collect()
}

pub fn gateway(context: &mut Context, query: &Value) -> Reply {
    let kind = query.text("type").unwrap_or_default();
    let count = query.list("product_ids").unwrap_or_default().len();
    let weight = match kind {
        "symbols" | "subaccount_orders" | "nonces" | "subaccount_info" => 2,
        "isolated_positions" => 10,
        "all_products" | "linked_signer" => 5,
        "market_prices" => count,
        "orders" => 2 * count,
        _ => 1,
    };
    let outcome = need((count <= MAX_PRODUCTS).then_some(()))
        .and_then(|()| spend(context, "gateway queries", weight, &QUERY_WINDOWS))
        .and_then(|()| answer(context.engine, kind, query));
    envelope(outcome, json!({"request_type": format!("query_{kind}")}))
}

pub fn edge(context: &mut Context, query: &Value) -> Reply {
    let admitted = spend(
        context,
        "edge queries",
        1,
        &[Window(2000, 10), Window(12_000, 60)],
    );
    let outcome = match (admitted, query.text("type")) {
        (Err(failure), _) => Err(failure),
        (_, Some("time")) => {
            let now = context.engine.now_ms.to_string();
            return Reply::ok(json!({"status": "success", "method": "time", "server_time": now}));
        }
        (_, Some("cached_symbols")) => symbols(context.engine, query),
        (_, Some("cached_prices")) if query.has("product_ids") => {
            answer(context.engine, "market_prices", query)
        }
        (_, Some("cached_prices")) => Ok(
            json!({"market_prices": context.engine.markets.iter().map(prices).collect::<Value>()}),
        ),
        _ => Err(Failure::Malformed),
    };
    envelope(outcome, json!({}))
}

fn answer(engine: &Engine, kind: &str, query: &Value) -> Outcome {
    let market = || product(engine, need(query.bare("product_id"))?);
    let markets = || -> Outcome<Vec<_>> {
        signing::product_ids(query, "product_ids")?
            .into_iter()
            .map(|id| product(engine, id))
            .collect()
    };
    let sender = || Subaccount::read(query.field("sender")).map(Subaccount::hex);
    let subaccount = || Subaccount::read(query.field("subaccount")).map(Subaccount::hex);
    Ok(match kind {
        "status" => "active".into(),
        "contracts" => {
            json!({"chain_id": signing::CHAIN.to_string(), "endpoint_addr": hex::encode_prefixed(signing::ENDPOINT)})
        }
        "symbols" => symbols(engine, query)?,
        "all_products" => products::all(engine),
        "subaccount_info" => account::info(engine, &subaccount()?),
        "isolated_positions" => account::isolated_positions(engine, &subaccount()?),
        "market_price" => prices(market()?),
        "market_prices" => {
            json!({"market_prices": markets()?.into_iter().map(prices).collect::<Value>()})
        }
        "market_liquidity" => liquidity(
            engine,
            market()?,
            need(query.bare("depth").filter(|depth| *depth <= 100))?,
        ),
        "order" => {
            let group = &market()?.listing.group;
            let digest = need(query.text("digest").and_then(crypto::bytes32))?;
            let order = engine
                .order(&digest.to_string())
                .filter(|order| order.terms.listing.group == *group);
            let order = order.filter(|order| order.is_open() && !order.forgotten);
            order.map(open_record).map_or_else(not_found, Ok)?
        }
        "subaccount_orders" => merged(
            resting(engine, &sender()?, market()?),
            json!({"sender": sender()?}),
        ),
        "orders" => {
            let sender = sender()?;
            let lists: Value = markets()?
                .into_iter()
                .map(|market| resting(engine, &sender, market))
                .collect();
            json!({"sender": sender, "product_orders": lists})
        }
        "linked_signer" => {
            let signer = Subaccount::read(query.field("subaccount"))?
                .linked_signer()
                .unwrap_or_default();
            json!({"linked_signer": hex::encode_prefixed(signer)})
        }
        "nonces" => {
            json!({"tx_nonce": "0", "order_nonce": ((engine.now_ms + 90_000) << 20).to_string()})
        }
        _ => return Err(Failure::Malformed),
    })
}

fn symbols(engine: &Engine, query: &Value) -> Outcome {
    let ids = query
        .has("product_ids")
        .then(|| signing::product_ids(query, "product_ids"))
        .transpose()?;
    let wanted = |market: &&Market| {
        ids.as_ref()
            .is_none_or(|ids| ids.contains(&products::id(&market.listing)))
            && query
                .text("product_type")
                .is_none_or(|kind| (kind == "perp") == market.listing.is_perp)
    };
    let entry = |market: &Market| (market.listing.name.clone(), products::symbol(market));
    Ok(json!({"symbols": engine.markets.iter().filter(wanted).map(entry).collect::<Map<_, _>>()}))
}

fn prices(market: &Market) -> Value {
    json!({
        "product_id": products::id(&market.listing), "bid_x18": market.best(true).map_or("0".into(), x18),
        "ask_x18": market.best(false).map_or(i128::MAX.to_string(), x18),
    })
}

fn liquidity(engine: &Engine, market: &Market, depth: usize) -> Value {
    let side = |buy| {
        market
            .depth(buy)
            .take(depth)
            .map(|(price, size)| [x18(price), x18(size)])
            .collect::<Value>()
    };
    json!({
        "product_id": products::id(&market.listing), "bids": side(true), "asks": side(false),
        "timestamp": market.snapshot_stamp_ns(engine.now_ms).to_string(),
    })
}

fn resting(engine: &Engine, sender: &str, market: &Market) -> Value {
    let orders = engine
        .open_orders(sender, Some(&market.listing.group))
        .filter(|order| !order.forgotten);
    json!({"product_id": products::id(&market.listing), "orders": orders.map(open_record).collect::<Value>()})
}
