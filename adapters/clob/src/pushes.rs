//! The user channel's order events, as reports. They may repeat and come in any order.

use ordermux_core::json::Fields;
use ordermux_core::{Decimal, End, Progress, Report};
use serde_json::Value;

use crate::dialect::Dialect;
use crate::records::{self, Reading, Record};

pub fn order_reports(event: &Value, dialect: &Dialect) -> Vec<Report> {
    let Some(record) = Record::read(event, dialect.words) else {
        return Vec::new();
    };
    let order_type = event
        .text(&["order_type", "orderType"])
        .to_ascii_uppercase();
    let filled = record.filled.unwrap_or_default();
    let reading = Reading {
        is_immediate: matches!(order_type.as_str(), "FOK" | "FAK"),
        is_fill_or_kill: order_type == "FOK",
        is_complete: is_complete(event, &order_type, filled, dialect),
    };
    let told = record.progress(reading).unwrap_or(Progress::Taken);
    let has_no_status = event.text(&["status"]).is_empty();
    let progress = match event.text(&["type"]).to_ascii_uppercase().as_str() {
        "CANCELLATION" => told.max(Progress::Ended(End::Cancelled)),
        "PLACEMENT" if has_no_status && !reading.is_immediate => Progress::Resting,
        _ => told,
    };
    if progress <= Progress::Resting || progress == Progress::Ended(End::Filled) {
        return vec![record.report(progress)];
    }
    // Fills can follow a push that ends an order, so its figure is not taken for the last.
    vec![
        record.report(Progress::Taken),
        Report::new(record.id, progress),
    ]
}

/// Whether the fill is all of the order. `None` leaves that to a lookup, which knows our order.
fn is_complete(
    event: &Value,
    order_type: &str,
    filled: Decimal,
    dialect: &Dialect,
) -> Option<bool> {
    let size = event.amount(records::SIZE)?;
    if records::buys(event) == Some(false) || matches!(order_type, "GTC" | "GTD") {
        return Some(records::is_nearly(filled, size));
    }
    if order_type == "FOK" {
        return Some(!filled.is_zero());
    }
    // An immediate buy's size may be its dollars. Under the limit price, more shares than it
    // signed for can still leave dollars unspent, so only a shortfall is certain.
    let most = if order_type == "FAK" && dialect.wire.pushes_buys_in_dollars {
        filled.saturating_mul(event.amount(&["price"])?)
    } else {
        filled
    };
    (!records::is_nearly(most, size)).then_some(false)
}
