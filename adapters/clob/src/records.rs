//! The venues' order and trade records, from REST or the stream, as reports.

use ordermux_core::json::{self, Fields};
use ordermux_core::outcome::Settlement;
use ordermux_core::{Decimal, End, Progress, Report, Trade, money};
use serde_json::Value;

pub struct Record {
    pub report: Report,
    /// The status does not say whether the order rests; only the list of open orders does.
    pub unclear: bool,
}

/// Digests are compared as text, so they are kept in lower case.
pub fn id(object: &Value, names: &[&str]) -> Option<String> {
    object.id(names).map(|id| {
        if id.starts_with("0x") {
            id.to_ascii_lowercase()
        } else {
            id.to_owned()
        }
    })
}

pub fn order(record: &Value) -> Option<Record> {
    let matched = json::field(record, &["size_matched", "sizeMatched"]);
    let filled = if matched == "" {
        Some(Decimal::ZERO)
    } else {
        record.amount(&["size_matched", "sizeMatched"])
    };
    let size = record.amount(&["original_size", "originalSize"]);
    let short_by = size
        .zip(filled)
        .map(|(size, filled)| size.saturating_sub(filled));
    let order_type = record
        .text(&["order_type", "orderType", "type"])
        .to_ascii_uppercase();
    let immediate = matches!(order_type.as_str(), "FOK" | "FAK");
    let event = record.text(&["type"]).to_ascii_uppercase();
    let status = record.text(&["status"]).to_ascii_uppercase();
    let mut unclear = false;
    let progress = match status.trim_start_matches("ORDER_STATUS_") {
        "EXPIRED" | "CANCELED_EXPIRED_ORDER" => Progress::Ended(End::Expired),
        "REJECTED" => Progress::Ended(End::Rejected),
        status
            if status.starts_with("CANCEL") || status == "INVALID" || event == "CANCELLATION" =>
        {
            Progress::Ended(End::Cancelled)
        }
        "FILLED" => Progress::Ended(End::Filled),
        // A fully matched order can fall short by a hundredth of a share.
        "MATCHED" | "PENDING_SETTLEMENT" if short_by.is_some_and(|rest| rest <= money::unit(2)) => {
            Progress::Ended(End::Filled)
        }
        "MATCHED" | "PENDING_SETTLEMENT" if immediate && filled > Some(Decimal::ZERO) => {
            Progress::Ended(End::Cancelled)
        }
        "UNMATCHED" if order_type == "FOK" => Progress::Ended(End::Cancelled),
        "LIVE" => Progress::Resting,
        // Whether an order that awaits the chain is listed as open is not known, so the list shows nothing.
        "DELAYED" | "PENDING_SETTLEMENT" => Progress::Taken,
        "" if event == "PLACEMENT" && !immediate => Progress::Resting,
        _ => {
            unclear = true;
            Progress::Taken
        }
    };
    Some(Record {
        report: Report {
            filled,
            ..Report::new(id(record, &["id"])?, progress)
        },
        unclear,
    })
}

pub fn created_at_ms(record: &Value) -> Option<i64> {
    let text = record.text(&["created_at", "createdAt"]);
    match text.parse::<i64>() {
        Ok(seconds) if seconds < 100_000_000_000 => Some(seconds.saturating_mul(1000)),
        Ok(millis) => Some(millis),
        Err(_) => text
            .parse::<jiff::Timestamp>()
            .ok()
            .map(|time| time.as_millisecond()),
    }
}

/// True as well when the record names no maker.
pub fn is_made_by(record: &Value, maker: &str) -> bool {
    let named = record.text(&["maker_address", "makerAddress"]);
    named.is_empty() || named.eq_ignore_ascii_case(maker)
}

/// Each order of `maker` that may have taken part in the trade, with its share of it.
pub fn trades(trade: &Value, maker: &str) -> Vec<(String, Trade)> {
    let settlement = match trade
        .text(&["status"])
        .to_ascii_uppercase()
        .trim_start_matches("TRADE_STATUS_")
    {
        "CONFIRMED" => Settlement::Confirmed,
        "FAILED" => Settlement::Failed,
        _ => Settlement::Pending,
    };
    let part = |order_id: Option<String>, size: Option<Decimal>, price: Option<Decimal>| {
        let id = trade.id(&["id"])?.to_owned();
        Some((
            order_id?,
            Trade {
                id,
                size: size?,
                price: price?,
                fee: None,
                settlement,
            },
        ))
    };
    let makers = trade.list(&["maker_orders"]).unwrap_or_default();
    let size = trade.amount(&["size"]);
    let price = size
        .and_then(|size| taker_price(trade, makers, size))
        .or(trade.amount(&["price"]));
    let taker = part(id(trade, &["taker_order_id"]), size, price);
    let ours = makers.iter().filter(|order| is_made_by(order, maker));
    let made = ours.map(|order| {
        part(
            id(order, &["order_id"]),
            order.amount(&["matched_amount"]),
            order.amount(&["price"]),
        )
    });
    std::iter::once(taker).chain(made).flatten().collect()
}

/// One trade can sweep several levels, and makers of the opposite outcome quote the complement.
fn taker_price(trade: &Value, makers: &[Value], size: Decimal) -> Option<Decimal> {
    let (mut shares, mut cost) = (Decimal::ZERO, Decimal::ZERO);
    for maker in makers {
        let (amount, price) = (
            maker.amount(&["matched_amount"])?,
            maker.amount(&["price"])?,
        );
        let opposite = maker.id(&["asset_id"])? != trade.id(&["asset_id"])?;
        shares = shares.checked_add(amount)?;
        cost = cost.checked_add(amount.checked_mul(if opposite {
            Decimal::ONE - price
        } else {
            price
        })?)?;
    }
    (shares == size).then(|| Some(cost.checked_div(size)?.round_dp(12).normalize()))?
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn statuses_are_read_in_every_spelling() {
        let progress = |status: &str, matched: &str, order_type: &str| {
            let record = json!({"id": "0xA", "status": status, "original_size": "20",
                "size_matched": matched, "order_type": order_type});
            order(&record)
                .map(|record| (record.report.progress, record.unclear))
                .unwrap()
        };
        assert_eq!(
            progress("ORDER_STATUS_LIVE", "7", "GTC"),
            (Progress::Resting, false)
        );
        assert_eq!(
            progress("MATCHED", "19.99", "GTC"),
            (Progress::Ended(End::Filled), false)
        );
        assert_eq!(
            progress("matched", "7", "FAK"),
            (Progress::Ended(End::Cancelled), false)
        );
        assert_eq!(
            progress("CANCELED_order couldn't be filled", "", "FOK"),
            (Progress::Ended(End::Cancelled), false)
        );
        assert_eq!(progress("unmatched", "0", "GTC"), (Progress::Taken, true));
        assert_eq!(
            progress("pending_settlement", "0", "FOK"),
            (Progress::Taken, false)
        );
        assert_eq!(progress("unmatched", "0", "FAK"), (Progress::Taken, true));
        assert_eq!(progress("parked", "0", "GTC"), (Progress::Taken, true));
    }

    #[test]
    fn a_taker_pays_the_average_of_its_makers() {
        let trade = json!({"id": "t", "taker_order_id": "0xA", "asset_id": "1", "size": "10", "price": "0.6",
            "status": "TRADE_STATUS_FAILED", "maker_orders": [
                {"order_id": "0xB", "maker_address": "them", "asset_id": "1", "matched_amount": "5", "price": "0.5"},
                {"order_id": "0xC", "maker_address": "US", "asset_id": "2", "matched_amount": "5", "price": "0.4"}]});
        let parts: Vec<_> = trades(&trade, "us")
            .into_iter()
            .map(|(id, t)| (id, t.price.to_string(), t.settlement))
            .collect();
        let failed = |id: &str, price: &str| (id.to_owned(), price.to_owned(), Settlement::Failed);
        assert_eq!(parts, [failed("0xa", "0.55"), failed("0xc", "0.4")]);
    }
}
