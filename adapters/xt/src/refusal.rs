//! XT's error catalogue. What is not listed here may have left an order behind.

use ordermux_core::{Code, Problem};

pub const NO_SUCH_ORDER: &str = "ORDER_005";
/// The signed timestamp is outside the window.
pub const BAD_TIMESTAMP: &str = "AUTH_105";
/// The signed request was turned away before any of its orders was read.
const AUTHENTICATION: [&str; 13] = [
    "AUTH_001", "AUTH_002", "AUTH_003", "AUTH_004", "AUTH_005", "AUTH_006", "AUTH_007", "AUTH_101",
    "AUTH_102", "AUTH_103", "AUTH_104", "AUTH_105", "AUTH_106",
];

pub fn by_code(code: &str) -> Option<Code> {
    Some(match code {
        "AUTH_104" | "SYMBOL_004" => Code::VenueBlocked,
        code if is_batch_wide(code) => Code::VenueAuth,
        "COMMON_001" => Code::VenueAuth,
        "SYMBOL_001" => Code::UnknownMarket,
        "SYMBOL_002" | "SYMBOL_005" | "SYMBOL_010" | "SYMBOL_011" => Code::MarketClosed,
        "SYMBOL_003" | "ORDER_003" => Code::VenuePaused,
        "ORDER_002" => Code::InsufficientFunds,
        "ORDER_F0101" | "ORDER_F0102" | "ORDER_F0103" => Code::OffTick,
        "ORDER_F0203" | "ORDER_008" => Code::OffStep,
        "ORDER_F0201" | "ORDER_F0301" => Code::BelowMinimum,
        "ORDER_F0202" | "CURRENCY_001" => Code::InvalidOrder,
        "ORDER_001" | "ORDER_004" | "ORDER_006" | "ORDER_007" | "SYMBOL_007" => Code::VenueRefused,
        // The filters that go by live prices.
        "ORDER_F0401" | "ORDER_F0501" | "ORDER_F0502" | "ORDER_F0503" | "ORDER_F0504"
        | "ORDER_F0601" | "ORDER_F0704" => Code::VenueRefused,
        _ => return None,
    })
}

/// After any other code, nothing says that the items before the one at fault were rolled back.
pub fn is_batch_wide(code: &str) -> bool {
    AUTHENTICATION.contains(&code)
}

/// Whether the text is written like one of XT's codes, rather than as prose.
pub fn is_code(text: &str) -> bool {
    let fits = |byte: u8| byte.is_ascii_uppercase() || byte.is_ascii_digit() || byte == b'_';
    !text.is_empty() && text.bytes().all(fits)
}

pub fn has_code(problem: &Problem, code: &str) -> bool {
    problem.venue_code.as_deref() == Some(code)
}
