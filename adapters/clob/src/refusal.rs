//! The venues' error texts and statuses: which of them prove that nothing was placed, and why.
//! Words that are not listed here prove nothing.

use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use ordermux_core::{Code, Outcome};

/// Faults after which the order may exist, even if the text also has a refusal's words.
const DOUBTFUL: &[&str] = &[
    "duplicated",
    "already exists",
    "match delayed",
    "order_delayed",
    "error delaying",
    "delaying_order_error",
    "could not run the execution",
    "execution_error",
    "settlement failed",
    "transaction reverted",
    "transport error",
    "dropped response",
    "context canceled",
    "deadline exceeded",
    "internal",
    "timed out",
    "timeout",
];

const HALTED: &[&str] = &[
    "trading is disabled",
    "trading is currently disabled",
    "trading is currently cancel-only",
];

const BAD_CREDENTIALS: &[&str] = &[
    "invalid api key",
    "invalid l1 request headers",
    "invalid_l2",
];

/// Whole phrases, since a single word such as "owner" can turn up in any fault's text.
const REFUSALS: &[(Code, &[&str])] = &[
    (
        Code::OffTick,
        &["breaks minimum tick size", "invalid_order_min_tick_size"],
    ),
    (Code::OffStep, &["supports a max accuracy"]),
    (
        Code::BelowMinimum,
        &[
            "lower than the minimum",
            "invalid amount",
            "invalid_order_min_size",
        ],
    ),
    (
        Code::InsufficientFunds,
        &[
            "not enough balance",
            "not_enough_balance",
            "allowance is not enough",
            "insufficient unlocked",
            "not enough unlocked balance",
            "below required",
            "on-chain precheck failed",
        ],
    ),
    (
        Code::WouldCross,
        &[
            "order crosses book",
            "crosses the book",
            "would cross the best",
        ],
    ),
    (
        Code::NotFilled,
        &[
            "fok orders are fully filled",
            "no orders found to match",
            "fok_order_not_filled",
        ],
    ),
    (
        Code::VenuePaused,
        &[
            "system_paused",
            "condition_paused",
            "post-only mode",
            "post_only_mode",
            "not yet ready to process",
            "not yet accepting orders",
            "market_not_ready",
            "orderbook not ready",
            "unable to derive price for",
            "trading_restarting",
        ],
    ),
    (Code::VenuePaused, HALTED),
    (
        Code::VenueBlocked,
        &[
            "address banned",
            "user_banned",
            "trading restricted",
            "close-only",
            "closed only mode",
        ],
    ),
    (Code::VenueAuth, BAD_CREDENTIALS),
    (
        Code::VenueAuth,
        &[
            "invalid signature",
            "invalid order signature",
            "owner has to be the owner",
            "signer address has to be",
            "owner_address_mismatch",
            "maker address not allowed",
        ],
    ),
    (
        Code::UnknownMarket,
        &[
            "is not registered",
            "no orderbook exists",
            "invalid token id",
        ],
    ),
    (
        Code::RateLimited,
        &["rate limit exceeded", "too many requests"],
    ),
    (
        Code::InvalidOrder,
        &[
            "invalid expiration",
            "invalid_order_expiration",
            "order expired",
            "order_version_mismatch",
            "invalid order payload",
            "too many orders in payload",
            "batch supports at most",
            "unsupported verifying contract",
            "requires gtc or gtd",
            "invalid post-only order",
        ],
    ),
];

/// Plain validation on Kuest and Forkast, but a fault of the engine on Polymarket.
const INSERT_FAILED: &[&str] = &["could not insert order", "invalid_order_error"];

fn mentions(text: &str, phrases: &[&str]) -> bool {
    phrases.iter().any(|phrase| text.contains(phrase))
}

/// `None` when the words leave room for a live order. `strict` is for Polymarket.
pub fn classify(code: &str, message: &str, strict: bool) -> Option<Code> {
    let text = format!("{code} {message}").to_lowercase();
    if mentions(&text, DOUBTFUL) {
        return None;
    }
    if strict && mentions(&text, INSERT_FAILED) {
        return None;
    }
    for (refusal, phrases) in REFUSALS {
        if mentions(&text, phrases) {
            return Some(*refusal);
        }
    }
    mentions(&text, INSERT_FAILED).then_some(Code::VenueRefused)
}

/// What a reply other than 2xx means for every order in the request.
pub fn whole_request(reply: &Reply, strict: bool) -> Outcome {
    let body = reply.json();
    let raw = reply.text();
    let stated = body.text(&["error", "errorMsg"]);
    let message = if stated.is_empty() { &raw } else { stated };
    // An edge server's page is not the venue's word, whatever it happens to contain.
    let said = classify(body.text(&["code"]), stated, strict);
    let from_signer_bucket = reply
        .headers
        .keys()
        .any(|name| name.as_str().starts_with("poly-ratelimit"));
    let is_halted = HALTED
        .iter()
        .any(|words| stated.to_lowercase().starts_with(words));
    let refusal = match reply.status {
        400 => said,
        // Polymarket answers 401 to any fault whose text has the word "unauthorized".
        401 if strict => said.filter(|code| *code == Code::VenueAuth),
        401 => Some(Code::VenueAuth),
        403 if said == Some(Code::VenueAuth) => said,
        403 => Some(Code::VenueBlocked),
        409 => said.filter(|code| *code == Code::VenuePaused),
        // Any other 503 may come from a gateway that has passed the request on.
        503 if body.text(&["code"]) == "post_only_mode" => Some(Code::VenuePaused),
        503 if strict && is_halted => Some(Code::VenuePaused),
        425 if !strict => Some(Code::VenuePaused),
        429 if !strict || from_signer_bucket => Some(Code::RateLimited),
        _ => None,
    };
    Outcome::judged(refusal, &reply.status.to_string(), message)
}
