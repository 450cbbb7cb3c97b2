//! What is known of an order: a set of facts that only ever grow.
//!
//! The JSON of these types is stored, so a field that is renamed keeps its stored name.

use ordermux_core::{Decimal, FeePaid, Problem, Progress, Trade};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::fees::CumulativeFees;
use super::fills::Step;
use super::ids::{OrderId, VenueOrderId};
use super::intent::is_default;
use super::routing::Routing;

/// Whether the order reached the venue. A later variant overrules an earlier one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Delivery {
    #[default]
    Sending,
    Unknown,
    NotPlaced,
    Rejected,
    Placed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Pending,
    Unknown,
    Open,
    Filled,
    Cancelled,
    Expired,
    Rejected,
    NotPlaced,
}

impl Status {
    pub const ALL: [Self; 8] = [
        Self::Pending,
        Self::Unknown,
        Self::Open,
        Self::Filled,
        Self::Cancelled,
        Self::Expired,
        Self::Rejected,
        Self::NotPlaced,
    ];

    pub fn is_final(self) -> bool {
        !matches!(self, Self::Pending | Self::Unknown | Self::Open)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Unknown => "unknown",
            Self::Open => "open",
            Self::Filled => "filled",
            Self::Cancelled => "cancelled",
            Self::Expired => "expired",
            Self::Rejected => "rejected",
            Self::NotPlaced => "not_placed",
        }
    }
}

/// What ordermux still has to do. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Sending = 0,
    /// Sent, with no answer.
    Lost = 1,
    Working = 2,
    /// Final, but its figures may still move.
    Settling = 3,
    Done = 4,
}

/// Whether an order's absence was only presumed. A later variant overrules an earlier one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Presumption {
    #[default]
    None,
    Presumed,
    /// Evidence or an admin has since borne it out.
    Confirmed,
}

/// What callers see change. Each one is an event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    pub at: i64,
    pub status: Status,
    #[serde(default, skip_serializing_if = "is_default")]
    pub filled: Option<Decimal>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub average_price: Option<Decimal>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub fees: Vec<FeePaid>,
    /// Only read: older journals hold one fee, in the order's `fee_asset`, in place of `fees`.
    #[serde(default, rename = "fee", skip_serializing_if = "is_default")]
    pub single_fee: Option<Decimal>,
}

/// What a parent knows of one of its legs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leg {
    #[serde(rename = "fate")]
    pub(super) delivery: Delivery,
    pub(super) status: Status,
    pub(super) filled: Option<Decimal>,
    pub(super) average_price: Option<Decimal>,
    pub(super) accounted_for: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) presumed: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    #[serde(rename = "fate")]
    pub delivery: Delivery,
    pub(super) progress: Progress,
    #[serde(rename = "rested", skip_serializing_if = "is_default")]
    pub(super) has_rested: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub venue_order_id: Option<VenueOrderId>,
    /// An id that came with an unclear answer. A lookup must show that it is this order's.
    #[serde(rename = "lead", skip_serializing_if = "is_default")]
    pub unconfirmed_venue_id: Option<VenueOrderId>,
    #[serde(skip_serializing_if = "is_default")]
    pub problem: Option<Box<Problem>>,
    /// The highest running total that the venue has stated.
    #[serde(rename = "counted", skip_serializing_if = "is_default")]
    pub(super) cumulative_size: Option<Decimal>,
    /// The highest running total that came with its cost, and that cost.
    #[serde(rename = "priced", skip_serializing_if = "is_default")]
    pub(super) cumulative_cost: Option<(Decimal, Decimal)>,
    /// The highest running total that came with its fees, and those fees.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) cumulative_fees: Option<CumulativeFees>,
    /// Only read: older journals hold a running total and one fee in place of `cumulative_fees`.
    #[serde(rename = "charged", skip_serializing_if = "is_default")]
    pub(super) single_fee: Option<(Decimal, Decimal)>,
    /// The asset of `single_fee` and of the trades' fees.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) fee_asset: Option<String>,
    /// The earlier running totals of an order that has no trades.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) steps: Vec<Step>,
    /// Sorted by id.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) trades: Vec<Trade>,
    /// The venue has given its final figure.
    #[serde(rename = "tallied", skip_serializing_if = "is_default")]
    pub fills_are_final: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub cancel_requested: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) presumption: Presumption,
    /// The latest order that was sent in this one's place.
    #[serde(skip_serializing_if = "is_default")]
    pub replaced_by: Option<OrderId>,
    /// Nothing more is expected to be heard of it.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) retired: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub legs: Vec<(OrderId, Leg)>,
    #[serde(skip_serializing_if = "is_default")]
    pub routing: Option<Box<Routing>>,
    pub history: Vec<Snapshot>,
}
