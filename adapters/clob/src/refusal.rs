//! The venues' error texts and statuses: which of them prove that nothing was placed, and why.

use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use ordermux_core::{Code, Outcome};

/// Faults after which the order may exist all the same.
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
    "internal",
    "timed out",
    "timeout",
];

const HALTED: &[&str] =
    &["trading is disabled", "trading is currently disabled", "trading is currently cancel-only"];

const REFUSALS: &[(Code, &[&str])] = &[
    (Code::OffTick, &["minimum tick size", "min_tick_size"]),
    (Code::OffStep, &["max accuracy"]),
    (Code::BelowMinimum, &["lower than the minimum", "invalid amount", "min_size"]),
    (
        Code::InsufficientFunds,
        &["not enough balance", "not_enough_balance", "insufficient", "precheck failed"],
    ),
    (Code::WouldCross, &["crosses book", "crosses the book", "would cross"]),
    (Code::NotFilled, &["fully filled", "no orders found to match", "fok_order_not_filled"]),
    (
        Code::VenuePaused,
        &["_paused", "post-only mode", "post_only_mode", "not yet", "not_ready", "restarting"],
    ),
    (Code::VenuePaused, HALTED),
    (Code::VenueBlocked, &["banned", "restricted", "close-only", "closed only"]),
    (
        Code::VenueAuth,
        &["signature", "owner", "signer", "api key", "invalid_l2", "maker address not allowed"],
    ),
    (Code::UnknownMarket, &["not registered", "no orderbook", "invalid token"]),
    (Code::RateLimited, &["rate limit", "too many requests"]),
    (Code::InvalidOrder, &["expir", "version_mismatch", "payload", "verifying contract", "requires gtc"]),
];

/// `None` when the words leave room for a live order. `strict` is for Polymarket, where a failed
/// insert is an engine fault; elsewhere it is plain validation.
pub fn classify(code: &str, message: &str, strict: bool) -> Option<Code> {
    let text = format!("{code} {message}").to_lowercase();
    let mentions = |fragments: &[&str]| fragments.iter().any(|fragment| text.contains(fragment));
    if mentions(DOUBTFUL) || (strict && text.contains("could not insert")) {
        return None;
    }
    Some(
        REFUSALS
            .iter()
            .find(|(_, fragments)| mentions(fragments))
            .map_or(Code::VenueRefused, |(code, _)| *code),
    )
}

/// What a reply other than 2xx means for every order in the request.
pub fn whole_request(reply: &Reply, strict: bool) -> Outcome {
    let (body, raw) = (reply.json(), reply.text());
    let message = Some(body.text(&["error", "errorMsg"])).filter(|text| !text.is_empty()).unwrap_or(&raw);
    let said = classify(body.text(&["code"]), message, strict);
    let from_signer_bucket = || reply.headers.keys().any(|name| name.as_str().starts_with("poly-ratelimit"));
    let is_halted = HALTED.iter().any(|words| body.text(&["error"]).to_lowercase().starts_with(words));
    let refusal = match reply.status {
        400 => said,
        401 => Some(Code::VenueAuth),
        403 => said.filter(|code| *code == Code::VenueAuth).or(Some(Code::VenueBlocked)),
        409 => said.filter(|code| *code == Code::VenuePaused),
        // A gateway's 503 may come after it has passed the request on.
        503 => {
            (body.text(&["code"]) == "post_only_mode" || (strict && is_halted)).then_some(Code::VenuePaused)
        }
        425 if !strict => Some(Code::VenuePaused),
        429 if !strict || from_signer_bucket() => Some(Code::RateLimited),
        _ => None,
    };
    Outcome::judged(refusal, &reply.status.to_string(), message)
}
