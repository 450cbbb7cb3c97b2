//! An order as the gateway and the archive show it.

use ordermux_core::json::Fields;
use ordermux_core::{Decimal, FeePaid, Progress, Report};
use serde_json::Value;

use crate::terms::{REDUCE_ONLY_BIT, magnitude, signed};

/// Every price and fee is in this asset, on spot too.
pub const QUOTE_ASSET: &str = "USDT0";
pub const QUOTE_PRODUCT: u32 = 0;

pub fn product_id(record: &Value) -> Option<u32> {
    record.text(&["product_id"]).parse().ok()
}

pub fn digest_of(record: &Value) -> Option<String> {
    let digest = record.id(&["digest", "order_digest"])?;
    Some(digest.to_ascii_lowercase())
}

/// What a reduce-only order has left may be cut when the position shrinks, so the difference from
/// its size need not have filled.
pub fn is_reduce_only(record: &Value) -> bool {
    let appendix: u128 = record.text(&["appendix"]).parse().unwrap_or_default();
    appendix & (1 << REDUCE_ONLY_BIT) != 0
}

/// The gateway's record of an order that rests, or that rested until a cancel.
pub fn open_record(record: &Value) -> Option<Report> {
    let size = magnitude(record.at("amount"))?;
    let unfilled = magnitude(record.at("unfilled_amount"))?;
    let taken = size.checked_sub(unfilled)?.max(Decimal::ZERO).normalize();
    let mut report = Report::new(digest_of(record)?, Progress::Resting);
    if taken.is_zero() || !is_reduce_only(record) {
        report.filled = Some(taken);
    }
    Some(report)
}

/// The archive's totals, which say nothing of whether the order still rests.
pub fn archived_record(record: &Value) -> Option<Report> {
    let fee = signed(record.at("fee"))?;
    // The signed quote has the fee taken out already.
    let quote = signed(record.at("quote_filled"))?.checked_add(fee)?;
    Some(Report {
        filled: Some(magnitude(record.at("base_filled"))?),
        quote: Some(quote.abs().normalize()),
        fees: vec![FeePaid::stated(fee, Some(QUOTE_ASSET))],
        ..Report::new(digest_of(record)?, Progress::Taken)
    })
}
