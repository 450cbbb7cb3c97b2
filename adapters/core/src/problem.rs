//! Why an order was not accepted, written for whoever acts next.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::secret;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    InvalidOrder,
    UnknownVenue,
    UnknownMarket,
    UnknownInstrument,
    UnknownOrder,
    Unsupported,
    OffTick,
    OffStep,
    BelowMinimum,
    InsufficientFunds,
    WouldCross,
    NotFilled,
    MarketClosed,
    VenuePaused,
    VenueAuth,
    VenueBlocked,
    VenueUnavailable,
    VenueRefused,
    NoAnswer,
    RateLimited,
    RiskLimit,
    Halted,
    Forbidden,
    IdConflict,
    Skipped,
    JournalUnavailable,
    SelfTrade,
    SignerUnavailable,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Problem {
    pub code: Code,
    /// What happened, and what to change.
    pub message: String,
    /// Whether the same order may succeed later. A `rejected` one needs a new `client_order_id`.
    pub retryable: bool,
    pub venue_code: Option<String>,
    pub venue_message: Option<String>,
}

impl Problem {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        use Code::*;
        let retryable = matches!(
            code,
            VenuePaused | VenueUnavailable | RateLimited | Halted | Skipped | JournalUnavailable
        );
        Self {
            code,
            message: message.into(),
            retryable,
            venue_code: None,
            venue_message: None,
        }
    }

    /// The venue's own words, beside our advice for that kind of answer.
    pub fn from_venue(code: Code, venue_code: &str, venue_message: &str) -> Self {
        Self::new(code, advice(code)).quoting(venue_code, venue_message)
    }

    /// The only way that a venue's text gets into a problem: cut to length, and without our secrets.
    pub fn quoting(mut self, venue_code: &str, venue_message: &str) -> Self {
        let quote = |text: &str, limit| {
            (!text.is_empty()).then(|| secret::redact(text).chars().take(limit).collect::<String>())
        };
        self.venue_code = quote(venue_code, 64);
        self.venue_message = quote(venue_message, 400);
        self
    }

    pub fn retryable(mut self) -> Self {
        self.retryable = true;
        self
    }

    /// For something that the venue does not offer, or that the configuration leaves off.
    pub fn lacking(what: &str) -> Self {
        Self::new(Code::Unsupported, format!("this venue has no {what}"))
    }

    /// A reply to a read that lacks what we need.
    pub fn unreadable(what: &str) -> Self {
        Self::new(
            Code::VenueUnavailable,
            format!("the venue's {what} could not be read"),
        )
    }
}

impl std::fmt::Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)?;
        for text in self.venue_code.iter().chain(&self.venue_message) {
            write!(f, " {text:?}")?;
        }
        Ok(())
    }
}

fn advice(code: Code) -> &'static str {
    match code {
        Code::InvalidOrder => "the venue found the order malformed; see venue_message",
        Code::UnknownMarket => "the venue does not know this market; check its name",
        Code::Unsupported => "the venue does not offer this kind of order here",
        Code::OffTick => {
            "the price is off the venue's tick; read the market's rules again and reprice"
        }
        Code::OffStep => {
            "the size is off the venue's step; read the market's rules again and resize"
        }
        Code::BelowMinimum => "the order is below the venue's minimum; raise its size",
        Code::InsufficientFunds => {
            "the account lacks the balance, allowance or margin; fund it or order less"
        }
        Code::WouldCross => "the post-only order would have traded at once; move its price",
        Code::NotFilled => "the book could not fill the order at its price",
        Code::MarketClosed => "the market is not taking this order",
        Code::VenuePaused => "the venue or market is paused; try again later",
        Code::VenueAuth => {
            "the venue refused our credentials, signature or clock; run `ordermux check --connect`"
        }
        Code::VenueBlocked => "the venue bars this address, account or region",
        Code::VenueUnavailable => "the venue is not available; try again later",
        Code::RateLimited => "the venue's rate limit was reached; try again shortly",
        Code::NoAnswer => "the venue's answer does not say whether the order is live",
        _ => "the venue refused the order; see venue_message",
    }
}
