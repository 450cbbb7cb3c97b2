//! The venues' order records, from REST or the stream.

use ordermux_core::json::{self, Fields};
use ordermux_core::{Decimal, End, Progress, Report, money};
use serde_json::Value;

use crate::words::{Status, Words};

pub const TOKEN: &[&str] = &["asset_id", "assetId"];
pub const SIZE: &[&str] = &["original_size", "originalSize"];
pub const ORDER_TYPE: &[&str] = &["order_type", "orderType", "type"];
const MATCHED: &[&str] = &["size_matched", "sizeMatched"];

#[derive(Clone, Debug)]
pub struct Record {
    pub id: String,
    pub status: Status,
    /// In shares.
    pub filled: Option<Decimal>,
}

/// What a status must be read against. It comes from our own order wherever that is at hand.
#[derive(Clone, Copy)]
pub struct Reading {
    pub is_immediate: bool,
    pub is_fill_or_kill: bool,
    /// Whether the fill is all of the order. `None` if that cannot be told yet.
    pub is_complete: Option<bool>,
}

impl Record {
    pub fn read(record: &Value, words: &Words) -> Option<Self> {
        let filled = if json::field(record, MATCHED) == "" {
            Some(Decimal::ZERO)
        } else {
            record.amount(MATCHED)
        };
        Some(Self {
            id: id(record, &["id"])?,
            status: words.status(record.text(&["status"])),
            filled,
        })
    }

    /// `None` when the record does not say whether the order rests.
    pub fn progress(&self, reading: Reading) -> Option<Progress> {
        let has_fill = self.filled > Some(Decimal::ZERO);
        let is_filled = has_fill && reading.is_complete == Some(true);
        let can_rest = self.status == Status::Matched && !reading.is_immediate;
        let end = match self.status {
            Status::Live => return Some(Progress::Resting),
            Status::Settling | Status::Matched | Status::MatchedAndEnded if is_filled => {
                End::Filled
            }
            Status::Delayed | Status::Settling => return Some(Progress::Taken),
            Status::Matched | Status::MatchedAndEnded if !has_fill || can_rest => return None,
            Status::Matched | Status::MatchedAndEnded if reading.is_complete.is_none() => {
                return Some(Progress::Taken);
            }
            Status::Matched | Status::MatchedAndEnded => End::Cancelled,
            Status::Undecided | Status::ProbablyEnded if reading.is_fill_or_kill => End::Cancelled,
            Status::Undecided | Status::ProbablyEnded | Status::Unfamiliar => return None,
            Status::Filled => End::Filled,
            Status::Cancelled => End::Cancelled,
            Status::Expired => End::Expired,
            Status::Rejected => End::Rejected,
        };
        Some(Progress::Ended(end))
    }

    pub fn report(&self, progress: Progress) -> Report {
        Report {
            filled: self.filled,
            ..Report::new(self.id.clone(), progress)
        }
    }
}

/// A full match can fall short by a hundredth of a share, or by a cent.
pub fn is_nearly(part: Decimal, whole: Decimal) -> bool {
    whole.saturating_sub(part) <= money::unit(2)
}

/// Digests are compared as text, so they are kept in lower case.
pub fn normalize_id(id: &str) -> String {
    if id.starts_with("0x") {
        id.to_ascii_lowercase()
    } else {
        id.to_owned()
    }
}

pub fn id(object: &Value, names: &[&str]) -> Option<String> {
    object.id(names).map(normalize_id)
}

/// A time in Unix seconds, Unix milliseconds or RFC 3339, as Unix milliseconds.
pub fn time_ms(object: &Value, names: &[&str]) -> Option<i64> {
    let text = object.text(names);
    match text.parse::<i64>() {
        Ok(seconds) if seconds < 100_000_000_000 => Some(seconds.saturating_mul(1000)),
        Ok(millis) => Some(millis),
        Err(_) => Some(text.parse::<jiff::Timestamp>().ok()?.as_millisecond()),
    }
}

/// True as well when the record names no maker.
pub fn is_made_by(record: &Value, maker: &str) -> bool {
    let named = record.text(&["maker_address", "makerAddress"]);
    named.is_empty() || named.eq_ignore_ascii_case(maker)
}

/// `None` when the record names no side.
pub fn buys(record: &Value) -> Option<bool> {
    match record.text(&["side"]).to_ascii_lowercase().as_str() {
        "buy" => Some(true),
        "sell" => Some(false),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::words::{KUEST, POLYMARKET};

    const CANCELLED: Option<Progress> = Some(Progress::Ended(End::Cancelled));
    const FILLED: Option<Progress> = Some(Progress::Ended(End::Filled));
    const TAKEN: Option<Progress> = Some(Progress::Taken);

    fn progress(words: &Words, status: &str, matched: &str, kind: &str) -> Option<Progress> {
        let record = json!({"id": "0xA", "status": status, "size_matched": matched});
        let record = Record::read(&record, words).unwrap();
        record.progress(Reading {
            is_immediate: kind != "GTC",
            is_fill_or_kill: kind == "FOK",
            is_complete: Some(is_nearly(record.filled.unwrap(), 20.into())),
        })
    }

    #[test]
    fn polymarkets_statuses() {
        let cases = [
            ("ORDER_STATUS_LIVE", "7", "GTC", Some(Progress::Resting)),
            ("MATCHED", "19.99", "GTC", FILLED),
            ("MATCHED", "7", "GTC", CANCELLED),
            ("MATCHED", "0", "GTC", None),
            ("CANCELED_order couldn't be filled", "", "FOK", CANCELLED),
            ("CANCEL_PENDING", "0", "GTC", None),
            ("UNMATCHED", "0", "FOK", CANCELLED),
            ("UNMATCHED", "0", "FAK", None),
            ("DELAYED", "0", "FAK", TAKEN),
        ];
        for (status, matched, kind, expected) in cases {
            assert_eq!(
                progress(&POLYMARKET, status, matched, kind),
                expected,
                "{status}"
            );
        }
    }

    #[test]
    fn kuests_statuses() {
        let cases = [
            ("matched", "7", "FAK", CANCELLED),
            ("matched", "7", "GTC", None),
            ("unmatched", "0", "GTC", None),
            ("pending_settlement", "7", "FAK", TAKEN),
            ("pending_settlement", "20", "GTC", FILLED),
            ("cancelling", "0", "GTC", None),
        ];
        for (status, matched, kind, expected) in cases {
            assert_eq!(
                progress(&KUEST, status, matched, kind),
                expected,
                "{status}"
            );
        }
    }
}
