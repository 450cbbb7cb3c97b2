//! Nado's error catalogue. What is not listed here may have left an order behind.

use ordermux_core::{Code, Problem};

const NOT_FOUND: &str = "2020";
/// The deadline in the nonce had passed, or lay too far ahead.
const CLOCK_CODES: [&str; 2] = ["2011", "2012"];
const CLOCK_WORDS: [&str; 2] = ["received after", "100 seconds"];

/// A refusal by its codes and, since a batch's items carry none, by a part of its message.
struct Refusal {
    kind: Code,
    codes: &'static [i64],
    words: &'static [&'static str],
}

const REFUSALS: &[Refusal] = &[
    Refusal {
        kind: Code::RateLimited,
        codes: &[1000, 1015],
        words: &["too many requests"],
    },
    Refusal {
        kind: Code::VenueBlocked,
        codes: &[1001, 1002, 1003, 2021, 2023],
        words: &[],
    },
    Refusal {
        kind: Code::VenuePaused,
        codes: &[1004],
        words: &[],
    },
    Refusal {
        kind: Code::OffTick,
        codes: &[2000],
        words: &["price_increment_x18"],
    },
    Refusal {
        kind: Code::OffStep,
        codes: &[2001],
        words: &["size_increment"],
    },
    Refusal {
        kind: Code::BelowMinimum,
        codes: &[2002, 2003, 2094],
        words: &["amount is zero", "min_size"],
    },
    Refusal {
        kind: Code::InsufficientFunds,
        codes: &[2006, 2017, 2024, 2036, 2071],
        words: &[
            "account health",
            "insufficient margin",
            "borrowing limit",
            "no previous deposits",
            "maximum utilization",
        ],
    },
    Refusal {
        kind: Code::WouldCross,
        codes: &[2008],
        words: &["post-only and crosses"],
    },
    Refusal {
        kind: Code::NotFilled,
        codes: &[2031, 2056],
        words: &["fill or kill", "does not cross"],
    },
    Refusal {
        kind: Code::VenueAuth,
        codes: &[2011, 2012],
        words: &CLOCK_WORDS,
    },
    Refusal {
        kind: Code::VenueAuth,
        codes: &[2027, 2028, 2034, 2035],
        words: &["signature does not match"],
    },
    Refusal {
        kind: Code::UnknownMarket,
        codes: &[2015, 2016],
        words: &[],
    },
    Refusal {
        kind: Code::MarketClosed,
        codes: &[2069, 2070, 2117, 2119, 2122],
        words: &["trading is blocked", "maximum open interest"],
    },
    Refusal {
        kind: Code::InvalidOrder,
        codes: &[
            2004, 2009, 2018, 2019, 2022, 2032, 2033, 2038, 2055, 2065, 2067, 2072, 2091, 2095,
            2111, 2114, 2118,
        ],
        words: &[
            "already expired",
            "not currently supported",
            "must be greater than 0",
            "only taker orders",
            "amount is too large",
            "invalid order version",
            "invalid builder",
        ],
    },
    Refusal {
        kind: Code::VenueRefused,
        codes: &[
            2005, 2007, 2064, 2066, 2081, 2082, 2083, 2086, 2087, 2120, 2121, 2125,
        ],
        words: &[
            "maximum number of open orders",
            "oracle price",
            "increases position",
            "isolated subaccount",
            "isolated orders cannot",
            "isolated margin must",
        ],
    },
];

/// A failure during matching may leave earlier matches standing, whatever else its message says.
const DURING_MATCHING: [&str; 4] = ["matching", "self-match", "slippage", "revert"];

/// These refuse a batch before any of its orders. Our batches have one sender and one key.
const BATCH_WIDE: [i64; 13] = [
    1000, 1001, 1002, 1003, 1004, 1015, 2021, 2023, 2024, 2028, 2072, 2111, 2114,
];

/// How the gateway's JSON parser words the plain text of an HTTP 400.
const MALFORMED: [&str; 6] = [
    "deserialize",
    "failed to parse",
    "malformed",
    "missing field",
    "unknown variant",
    "invalid type",
];

fn mentions(message: &str, words: &[&str]) -> bool {
    let message = message.to_lowercase();
    words.iter().any(|words| message.contains(words))
}

pub fn by_code(code: i64) -> Option<Code> {
    let mut refusals = REFUSALS.iter();
    let refusal = refusals.find(|refusal| refusal.codes.contains(&code))?;
    Some(refusal.kind)
}

pub fn by_words(message: &str) -> Option<Code> {
    if mentions(message, &DURING_MATCHING) {
        return None;
    }
    let mut refusals = REFUSALS.iter();
    let refusal = refusals.find(|refusal| mentions(message, refusal.words))?;
    Some(refusal.kind)
}

pub fn is_batch_wide(code: i64) -> bool {
    BATCH_WIDE.contains(&code)
}

pub fn says_malformed(text: &str) -> bool {
    !text.contains("<html") && mentions(text, &MALFORMED)
}

pub fn blames_the_clock(problem: &Problem) -> bool {
    match (&problem.venue_code, &problem.venue_message) {
        (Some(code), _) => CLOCK_CODES.contains(&code.as_str()),
        (None, Some(message)) => mentions(message, &CLOCK_WORDS),
        (None, None) => false,
    }
}

pub fn is_not_found(problem: &Problem) -> bool {
    problem.venue_code.as_deref() == Some(NOT_FOUND)
}
