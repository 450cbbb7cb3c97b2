//! What a dry run's orders would cost, each and together.

use std::collections::BTreeMap;

use ordermux_core::Decimal;
use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::{Client, Request, segment};
use super::order_table::{self, legs};
use super::report;
use super::table::{self, Table, cell, plain};

const UNKNOWN_ASSET: &str = "of an unknown asset";

/// Each market's rules, by venue and market. Null if they could not be read.
type Markets = BTreeMap<(String, String), Value>;

pub async fn table(client: &Client, results: &[Value]) -> String {
    let markets = report::with_progress("reading markets", read_markets(client, results)).await;
    let mut table = Table::new([
        "ROW",
        "CLIENT ID",
        "VENUE",
        "MARKET",
        "SIDE",
        "PRICE",
        "SIZE",
        "COST",
        "NOTES",
        "ERROR",
    ]);
    let mut totals: BTreeMap<(&str, &str), Decimal> = BTreeMap::new();
    let mut left_out = 0;
    for result in results {
        let is_new = result.at("error").is_null() && result.flag(&["replayed"]) != Some(true);
        let mut is_counted = is_new;
        for order in std::iter::once(result).chain(legs(result)) {
            let market = markets.get(&place_of(order)).unwrap_or(&Value::Null);
            let quote = market.at("quote").as_str().unwrap_or(UNKNOWN_ASSET);
            let cost = cost(order).filter(|_| is_new);
            table.add(row(
                order,
                market,
                cost.map(|cost| format!("{cost} {quote}")),
            ));
            match cost {
                Some(cost) => {
                    let total = totals.entry((order.text(&["side"]), quote)).or_default();
                    *total = total.saturating_add(cost);
                }
                None => is_counted &= !legs(order).is_empty(),
            }
        }
        left_out += usize::from(!is_counted);
    }

    let mut lines = vec![table.to_string(), String::new()];
    for ((side, quote), total) in totals {
        lines.push(plain(&format!(
            "Total to {side}: {} {quote}",
            total.normalize()
        )));
    }
    if left_out > 0 {
        let left_out = report::orders(left_out);
        lines.push(format!("Not in the total: {left_out}, with no cost above."));
    }
    lines.join("\n")
}

/// At the order's limit, before fees. An order by instrument has its cost on its legs.
fn cost(order: &Value) -> Option<Decimal> {
    if !order.at("instrument").is_null() && !legs(order).is_empty() {
        return None;
    }
    if let Some(notional) = order.amount(&["notional"]) {
        return Some(notional.normalize());
    }
    let price = order.amount(&["price"])?;
    let size = order.amount(&["size"])?;
    Some(price.checked_mul(size)?.normalize())
}

fn row(order: &Value, market: &Value, cost: Option<String>) -> [String; 10] {
    let name = match market.text(&["label"]) {
        "" => table::market(order),
        label => label.to_owned(),
    };
    [
        cell(order, "row"),
        cell(order, "client_order_id"),
        cell(order, "venue"),
        name,
        cell(order, "side"),
        order_table::price(order),
        order_table::size(order),
        cost.unwrap_or_default(),
        order_table::notes(order).join(", "),
        table::problem(order.at("error")),
    ]
}

fn place_of(order: &Value) -> (String, String) {
    (cell(order, "venue"), cell(order, "market"))
}

/// The dry run has just put them in the proxy's cache, so this asks no venue.
async fn read_markets(client: &Client, results: &[Value]) -> Markets {
    let mut markets = Markets::new();
    for order in results.iter().chain(results.iter().flat_map(legs)) {
        let (venue, market) = place_of(order);
        let is_wanted = order.at("error").is_null() && !market.is_empty();
        if is_wanted && !markets.contains_key(&place_of(order)) {
            let target = format!(
                "/v1/venues/{}/markets/{}",
                segment(&venue),
                segment(&market)
            );
            let rules = client.call(Request::get(&target, "quote")).await;
            markets.insert((venue, market), rules.unwrap_or_default());
        }
    }
    markets
}
