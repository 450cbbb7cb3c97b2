//! Tables for people.

use ordermux_core::json::Fields;
use serde_json::Value;

use super::say;

const ORDER_HEADINGS: [&str; 12] = [
    "ORDER",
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
    "ERROR",
];
const HALT_HEADINGS: [&str; 6] = ["HALT", "VENUE", "CLIENT", "BY", "AT", "REASON"];
const LONGEST_MARKET_SHOWN: usize = 20;

pub fn orders(orders: &[Value]) {
    let mut rows = Vec::new();
    for order in orders {
        rows.push(order_row(order, order.text(&["client_order_id"])));
        for leg in order.list(&["legs"]).unwrap_or_default() {
            rows.push(order_row(leg, "  leg"));
        }
    }
    print(ORDER_HEADINGS, rows);
}

pub fn halts(halts: &[Value]) {
    if halts.is_empty() {
        say!("No halt is in force.");
        return;
    }
    print(HALT_HEADINGS, halts.iter().map(halt_row).collect());
}

pub fn error(item: &Value) -> Option<String> {
    let error = item.at("error");
    if error.is_null() {
        return None;
    }
    let code = error.text(&["code"]);
    let message = error.text(&["message"]);
    Some(plain(&format!("{code}: {message}")))
}

/// Blanks control characters, so that a venue's or a user's text cannot steer the terminal.
pub fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn order_row(order: &Value, client_id: &str) -> [String; 12] {
    let field = |name| order.text(&[name]).to_owned();
    [
        field("order_id"),
        client_id.to_owned(),
        field("venue"),
        abbreviated(order.text(&["market", "instrument"])),
        field("side"),
        field("price"),
        field("size"),
        field("outcome"),
        field("status"),
        field("filled_size"),
        field("average_price"),
        error(order).unwrap_or_default(),
    ]
}

fn halt_row(halt: &Value) -> [String; 6] {
    let field = |name| halt.at(name).as_str().unwrap_or("all").to_owned();
    ["halt_id", "venue", "client", "by", "at", "reason"].map(field)
}

/// A token id has over 70 digits, of which the ends are enough to tell it by.
fn abbreviated(market: &str) -> String {
    if market.len() > LONGEST_MARKET_SHOWN
        && let Some(start) = market.get(..6)
        && let Some(end) = market.get(market.len() - 4..)
    {
        return format!("{start}…{end}");
    }
    market.to_owned()
}

fn print<const COLUMNS: usize>(headings: [&str; COLUMNS], mut rows: Vec<[String; COLUMNS]>) {
    rows.insert(0, headings.map(str::to_owned));
    let mut widths = [0; COLUMNS];
    for row in &rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    for row in &rows {
        let mut line = String::new();
        for (cell, width) in row.iter().zip(widths) {
            line += &format!("{:width$}  ", plain(cell));
        }
        say!("{}", line.trim_end());
    }
}
