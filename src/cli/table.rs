//! Tables for people.

use ordermux_core::json::Fields;
use serde_json::Value;

use super::say;

/// A venue's or a user's text cannot steer the terminal.
pub fn plain(text: &str) -> String {
    text.chars()
        .map(|letter| if letter.is_control() { ' ' } else { letter })
        .collect()
}

fn print(heads: &[&str], rows: Vec<Vec<String>>) {
    let rows: Vec<Vec<String>> =
        std::iter::once(heads.iter().map(|head| head.to_string()).collect())
            .chain(rows)
            .collect();
    let width = |column| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell: &String| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..heads.len()).map(width).collect();
    for row in &rows {
        let cells: Vec<_> = row
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{:width$}", plain(cell)))
            .collect();
        say!("{}", cells.join("  ").trim_end());
    }
}

pub fn error(item: &Value) -> Option<String> {
    let error = item.get("error").filter(|error| !error.is_null())?;
    Some(plain(&format!(
        "{}: {}",
        error.text(&["code"]),
        error.text(&["message"])
    )))
}

pub fn orders(orders: &[Value]) {
    let row = |order: &Value, is_leg: bool| {
        let market = order.text(&["market", "instrument"]);
        let ends = market
            .get(..6)
            .zip(market.get(market.len().saturating_sub(4)..))
            .filter(|_| market.len() > 20);
        let mut cells = ["order_id", "client_order_id", "venue"]
            .map(|name| order.text(&[name]).to_owned())
            .to_vec();
        cells
            .iter_mut()
            .skip(1)
            .take(usize::from(is_leg))
            .for_each(|cell| *cell = "  leg".to_owned());
        cells.push(ends.map_or(market.to_owned(), |(start, end)| format!("{start}…{end}")));
        cells.extend(
            [
                "side",
                "price",
                "size",
                "outcome",
                "status",
                "filled_size",
                "average_price",
            ]
            .map(|name| order.text(&[name]).to_owned()),
        );
        cells.extend(error(order));
        cells
    };
    let with_legs = |order| {
        std::iter::once(row(order, false)).chain(
            order
                .list(&["legs"])
                .unwrap_or_default()
                .iter()
                .map(|leg| row(leg, true)),
        )
    };
    let heads = [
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
    print(&heads, orders.iter().flat_map(with_legs).collect());
}

pub fn halts(halts: &[Value]) {
    if halts.is_empty() {
        return say!("No halt is in force.");
    }
    let cell = |halt: &Value, name| {
        Some(halt.text(&[name]))
            .filter(|text| !text.is_empty())
            .unwrap_or("all")
            .to_owned()
    };
    let rows = halts.iter().map(|halt| {
        ["halt_id", "venue", "client", "by", "at", "reason"]
            .map(|name| cell(halt, name))
            .to_vec()
    });
    print(
        &["HALT", "VENUE", "CLIENT", "BY", "AT", "REASON"],
        rows.collect(),
    );
}
