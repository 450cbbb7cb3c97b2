//! What a venue says about an order: when it is placed, and whenever it is seen afterwards.

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Code, Problem, Side, TimeInForce};

/// Placing returns this rather than a `Result`, so that no `?` can turn doubt into failure.
#[must_use]
#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    Accepted(Report),
    /// The venue said no.
    Rejected(Problem),
    /// Nothing left this process.
    NotSent(Problem),
    /// It may be live. `unconfirmed_venue_id` is an id that the venue mentioned and that a lookup must confirm.
    Unknown {
        problem: Problem,
        unconfirmed_venue_id: Option<String>,
        /// The venue answered readably, in words that are no verdict. That is no outage.
        was_answered: bool,
    },
}

impl Outcome {
    pub fn unknown(venue_code: &str, venue_message: &str) -> Self {
        Self::Unknown {
            problem: Problem::from_venue(Code::NoAnswer, venue_code, venue_message),
            unconfirmed_venue_id: None,
            was_answered: false,
        }
    }

    /// For a readable answer whose words are not known to mean a refusal.
    pub fn unclear(venue_code: &str, venue_message: &str) -> Self {
        Self::Unknown {
            problem: Problem::from_venue(Code::NoAnswer, venue_code, venue_message),
            unconfirmed_venue_id: None,
            was_answered: true,
        }
    }

    /// For an order that a readable reply does not surely mention.
    pub fn unmatched() -> Self {
        let message = "no item of the venue's reply is surely this order's";
        Self::Unknown {
            problem: Problem::new(Code::NoAnswer, message),
            unconfirmed_venue_id: None,
            was_answered: false,
        }
    }

    /// For a refusal that blames only the request's timestamp. The venue never looked at the
    /// order, so its id stays free. The adapter must read the venue's clock before the next one.
    pub fn refused_for_the_clock(mut problem: Problem) -> Self {
        problem.message =
            "the venue's clock has moved, and it did not admit the request; send the order again"
                .to_owned();
        Self::NotSent(problem.retryable())
    }

    /// If all of these answers are refusals, it does not matter which order got which.
    pub fn shared_refusal(outcomes: &[Self]) -> Option<Self> {
        let first = outcomes.first().filter(|_| {
            outcomes
                .iter()
                .all(|other| matches!(other, Self::Rejected(_)))
        })?;
        let message =
            "the venue refused the order, in a reply too disordered to tell for which reason";
        let alike = outcomes.iter().all(|other| other == first);
        Some(if alike {
            first.clone()
        } else {
            Self::Rejected(Problem::new(Code::VenueRefused, message))
        })
    }

    /// A refusal if the venue's words are known to mean one, and unknown otherwise.
    pub fn judged(refusal: Option<Code>, venue_code: &str, venue_message: &str) -> Self {
        match refusal {
            Some(code) => Self::Rejected(Problem::from_venue(code, venue_code, venue_message)),
            None => Self::unknown(venue_code, venue_message),
        }
    }
}

/// How an order stopped working. Where reports disagree, the later variant wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum End {
    Rejected,
    Cancelled,
    Expired,
    Filled,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Progress {
    /// The venue has the order and has not told its fate.
    #[default]
    Taken,
    Resting,
    Ended(End),
}

/// One sighting of an order. Totals are cumulative, so reports may repeat and arrive in any order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    pub venue_order_id: String,
    /// The [`Handle::key`], where the venue echoes it.
    pub handle: Option<String>,
    pub progress: Progress,
    /// Base units so far. With `Progress::Ended`, the final figure.
    pub filled: Option<Decimal>,
    /// What `filled` cost or fetched, before fees.
    pub quote: Option<Decimal>,
    /// What `filled` was charged, with one entry for each asset.
    pub fees: Vec<FeePaid>,
    /// The asset of the fees in `trades`.
    pub fee_asset: Option<String>,
    pub trades: Vec<Trade>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[schema(as = Fee)]
pub struct FeePaid {
    /// Negative for a rebate.
    pub amount: Decimal,
    /// In upper case. Null if the venue does not name it.
    pub asset: Option<String>,
    /// The figure was computed from a rate, and is not the venue's own.
    pub estimated: bool,
}

impl FeePaid {
    /// A fee as the venue states it.
    pub fn stated(amount: Decimal, asset: Option<&str>) -> Self {
        Self {
            amount: amount.normalize(),
            asset: asset.map(str::to_ascii_uppercase),
            estimated: false,
        }
    }
}

impl Report {
    pub fn new(venue_order_id: impl Into<String>, progress: Progress) -> Self {
        Self {
            venue_order_id: venue_order_id.into(),
            progress,
            ..Self::default()
        }
    }
}

/// A match may fail on chain, and a failed one may still be confirmed. A later variant
/// supersedes an earlier one.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Settlement {
    #[default]
    Pending,
    Failed,
    Confirmed,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Trade {
    pub id: String,
    pub size: Decimal,
    pub price: Decimal,
    /// Only read: older journals hold one fee, in the order's `fee_asset`, in place of `fees`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fee: Option<Decimal>,
    /// With one entry for each asset. A fee in an outcome's shares names the token as its asset.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fees: Vec<FeePaid>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub liquidity: Option<Liquidity>,
    /// When it matched, in Unix milliseconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<i64>,
    pub settlement: Settlement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Liquidity {
    Maker,
    Taker,
}

/// How to find an order again. Known before it is signed, and holds no secret.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Handle {
    /// A digest, our client id at the venue, or a fingerprint.
    pub key: String,
    /// Milliseconds on the venue's clock, as is `deadline`.
    pub stamped_at: i64,
    /// After this the order can no longer enter the book.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deadline: Option<i64>,
    /// A short hash of the credentials that placed it, where a venue may hide it from others.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub placed_by: Option<u32>,
}

/// An order that was, or may have been, sent.
#[derive(Clone, Debug)]
pub struct Placed {
    pub market: String,
    pub native_id: String,
    pub side: Side,
    pub price: Option<Decimal>,
    pub size: Option<Decimal>,
    pub notional: Option<Decimal>,
    pub time_in_force: TimeInForce,
    /// The order's `builder` option, on which its fees may depend.
    pub builder: Option<serde_json::Value>,
    pub handle: Handle,
    /// `None` while the outcome is unknown.
    pub venue_order_id: Option<String>,
    pub unconfirmed_venue_id: Option<String>,
    /// The most that has been reported filled, and how much of that has a price and is past failing.
    pub filled: Decimal,
    pub settled: Decimal,
    pub cancel_requested: bool,
    /// The order is known to have ended; and with its final figure, so that only settlement is awaited.
    pub ended: bool,
    pub fills_are_final: bool,
    /// Since anything about it last changed.
    pub quiet_ms: i64,
    /// It was sent before a restart or a change of leader, so what reads showed of it is not known.
    pub is_inherited: bool,
}

/// What a search by fingerprint found. Any of it may belong to an equal order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Search {
    /// The orders with our fingerprint, oldest first.
    pub candidates: Vec<Report>,
    /// The ids of orders that cannot be ruled out, and are too little known to be adopted.
    pub suspects: Vec<String>,
    /// Every read came back clean and whole, so there is nothing besides these.
    pub is_whole: bool,
}

/// The result of looking for an order.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Finding {
    /// The lookup failed, was put off, or proves nothing.
    #[default]
    Nothing,
    Seen(Report),
    /// Every read for a lost order came back clean and whole, and none shows it. That is no proof.
    Silent,
    /// A search by fingerprint found orders that may be this one.
    Candidates(Search),
    /// The venue's own standard of evidence is met: not live, never will be, nothing filled.
    Absent,
    /// It was placed with other credentials, so these ones may be unable to see its end or cancel it.
    Hidden,
}
