//! Orders, as people read them.

use std::collections::BTreeSet;

use ordermux_core::json::Fields;
use serde_json::Value;

use super::table::{self, Table, cell, plain, time};

const HEADINGS: [&str; 16] = [
    "ROW",
    "ORDER",
    "CREATED",
    "CLIENT",
    "CLIENT ID",
    "VENUE",
    "MARKET",
    "SIDE",
    "PRICE",
    "SIZE",
    "OUTCOME",
    "STATUS",
    "FILLED",
    "AVERAGE",
    "NOTES",
    "ERROR",
];
const MAY_BE_LIVE: &str = "The order may be live";

/// One row for each order, with a split's legs under it.
pub fn list(orders: &[Value]) -> String {
    if orders.is_empty() {
        return "No orders.".to_owned();
    }
    let mut table = Table::new(HEADINGS);
    for order in without_repeated_legs(orders) {
        let client_id = match order.id(&["parent_order_id"]) {
            Some(parent) => format!("leg of {parent}"),
            None => cell(order, "client_order_id"),
        };
        table.add(row(order, client_id));
        for leg in legs(order) {
            table.add(row(leg, "  leg".to_owned()));
        }
    }
    table.to_string()
}

/// The API lists a leg by itself as well as inside its parent.
pub fn without_repeated_legs(orders: &[Value]) -> Vec<&Value> {
    let mut nested = BTreeSet::new();
    for leg in orders.iter().flat_map(legs) {
        nested.extend(leg.id(&["order_id"]));
    }
    let is_nested = |order: &Value| nested.contains(order.text(&["order_id"]));
    orders.iter().filter(|order| !is_nested(order)).collect()
}

pub fn legs(order: &Value) -> &[Value] {
    order.list(&["legs"]).unwrap_or_default()
}

/// Every field that is set, unabbreviated, and then the legs and the history.
pub fn details(order: &Value) -> String {
    let mut lines = Vec::new();
    for (name, value) in order.as_object().into_iter().flatten() {
        let text = match (name.as_str(), value) {
            ("legs" | "history", _) | (_, Value::Null | Value::Bool(false)) => continue,
            ("error", _) => error(order),
            (_, Value::String(text)) => text.clone(),
            _ => value.to_string(),
        };
        lines.push(plain(&format!("{name:<17} {text}")));
    }
    if !legs(order).is_empty() {
        lines.push(format!("\n{}", list(legs(order))));
    }
    let mut history = Table::new(["AT", "STATUS", "FILLED", "AVERAGE"]);
    for step in order.list(&["history"]).unwrap_or_default() {
        history.add(["at", "status", "filled_size", "average_price"].map(|name| cell(step, name)));
    }
    lines.push(format!("\n{history}"));
    lines.join("\n")
}

fn row(order: &Value, client_id: String) -> [String; 16] {
    [
        cell(order, "row"),
        cell(order, "order_id"),
        time(order, "created_at"),
        cell(order, "client"),
        client_id,
        cell(order, "venue"),
        table::market(order),
        cell(order, "side"),
        price(order),
        size(order),
        cell(order, "outcome"),
        cell(order, "status"),
        cell(order, "filled_size"),
        cell(order, "average_price"),
        notes(order).join(", "),
        error(order),
    ]
}

pub fn price(order: &Value) -> String {
    if order.at("price").is_null() {
        return cell(order, "type");
    }
    cell(order, "price")
}

pub fn size(order: &Value) -> String {
    match order.text(&["notional"]) {
        "" => cell(order, "size"),
        notional => format!("{notional} quote"),
    }
}

/// Whatever sets the order apart from a new, plain, good-till-cancelled one.
pub fn notes(order: &Value) -> Vec<String> {
    let is_set = |name| order.flag(&[name]) == Some(true);
    let mut notes = Vec::new();
    if is_set("replayed") {
        notes.push("replayed".to_owned());
    }
    match order.text(&["time_in_force"]) {
        "" | "gtc" => {}
        "gtd" => notes.push(format!("until {}", time(order, "expires_at"))),
        other => notes.push(other.to_owned()),
    }
    for flag in ["post_only", "reduce_only", "round", "presumed"] {
        if is_set(flag) {
            notes.push(flag.to_owned());
        }
    }
    if let Some(mode) = order.id(&["mode"]) {
        notes.push(mode.to_owned());
    }
    for link in ["replaces", "replaced_by"] {
        if let Some(id) = order.id(&[link]) {
            notes.push(format!("{link} {id}"));
        }
    }
    if is_set("cancel_requested") && is_live(order) {
        notes.push("cancel_requested".to_owned());
    }
    notes
}

pub fn is_live(order: &Value) -> bool {
    matches!(order.text(&["status"]), "pending" | "unknown" | "open")
}

/// Leaves out the API's advice to send the order again. `place` makes up an id for an order that
/// has none, so running it again would not be a repeat. It gives advice of its own.
fn error(order: &Value) -> String {
    let text = table::problem(order.at("error"));
    match text.rsplit_once(MAY_BE_LIVE) {
        Some((cause, _)) => format!("{cause}{MAY_BE_LIVE}"),
        None => text,
    }
}
