//! What the engine answers. The leader hands a reply back to a standby as JSON.

use std::collections::BTreeMap;
use std::sync::Arc;

use ordermux_core::holdings::Balance;
use ordermux_core::{Decimal, Problem};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::order::{
    AccountId, ClientName, Exposure, Family, Halt, NewOrder, Order, OrderId, Position, Routing,
    VenueName,
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Reply {
    /// One result for each order, in the order given.
    Placed(Vec<OrderResult>),
    Replaced(Vec<ReplaceResult>),
    Cancelled(Cancelled),
    /// When the timer runs out, in Unix milliseconds.
    DeadMan(Option<i64>),
    /// The halts that remain.
    Halts(Vec<Halt>),
    Resolved(Family),
    Adjusted(Box<ValuedPosition>),
    /// The open ones first.
    Positions(Vec<ValuedPosition>),
    Balances(Vec<VenueBalances>),
    Reconciled(Reconciliation),
    Overview(Box<Overview>),
    Done,
    Refused(Refusal),
}

impl Reply {
    /// Every order that it shows, with their legs.
    pub(super) fn orders(&self) -> impl Iterator<Item = &Arc<Order>> {
        let results: Vec<&OrderResult> = match self {
            Self::Placed(results) | Self::Cancelled(Cancelled { results, .. }) => {
                results.iter().collect()
            }
            Self::Replaced(pairs) => {
                let halves = pairs.iter().flat_map(|pair| [&pair.cancel, &pair.place]);
                halves.collect()
            }
            _ => Vec::new(),
        };
        let families = results.into_iter().filter_map(|result| match result {
            OrderResult::Sent { family, .. } => Some(family),
            OrderResult::NotSent(_) | OrderResult::NoOrder(_) => None,
        });
        families.flat_map(|family| family.legs.iter().chain([&family.order]))
    }

    /// The results of a request that placed orders.
    pub(super) fn results_mut(&mut self) -> Vec<&mut OrderResult> {
        let mut all = Vec::new();
        match self {
            Self::Placed(results) => all.extend(results),
            Self::Replaced(pairs) => {
                for pair in pairs {
                    all.extend([&mut pair.cancel, &mut pair.place]);
                }
            }
            _ => {}
        }
        all
    }
}

/// Why a command failed as a whole. The text is for the caller.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Refusal {
    NotFound(String),
    Unprocessable(String),
    Unavailable(String),
    /// The command is in effect, but a restart before the journal mends would forget it.
    Unrecorded(String),
    SignatureUsed,
    /// This engine has been deposed, and the command may be handed to its successor.
    NotLeader,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum OrderResult {
    /// The order left, now or earlier.
    Sent {
        family: Family,
        /// Its id was already used for it, and nothing was sent now.
        replayed: bool,
        /// Why its cancel has not gone through yet.
        cancel_failure: Option<Problem>,
    },
    NotSent(Box<Unsent>),
    /// The item could not be read, or names no order.
    NoOrder(Problem),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Unsent {
    /// Once it has passed its market's rules, with the names, price and size that would be sent.
    pub order: NewOrder,
    /// Set once it has passed its market's rules.
    pub client: Option<ClientName>,
    /// `None` in a dry run that found nothing wrong.
    pub error: Option<Problem>,
    /// In a dry run: the venue's payload, unsigned.
    pub preview: Option<Value>,
    /// For an order by instrument, as is `routing`.
    pub legs: Option<Vec<Unsent>>,
    pub routing: Option<Routing>,
}

impl Unsent {
    /// Of an order that has not passed its market's rules.
    pub fn of(order: NewOrder, error: Option<Problem>) -> Self {
        Self {
            order,
            client: None,
            error,
            preview: None,
            legs: None,
            routing: None,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReplaceResult {
    pub cancel: OrderResult,
    pub place: OrderResult,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Cancelled {
    pub results: Vec<OrderResult>,
    /// Orders beyond those listed, which are being cancelled too.
    pub more: Option<usize>,
    /// For a whole account: each venue, and why its wipe failed.
    pub wiped: Option<Vec<(VenueName, Option<Problem>)>>,
    /// Nothing matched and the market's name may be misspelt, or the cancel is not recorded yet.
    pub warning: Option<String>,
}

/// How things stand, for the status routes and the metrics.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Overview {
    pub halts: Vec<Halt>,
    /// What each configured client has used of its limits.
    pub clients: BTreeMap<ClientName, Exposure>,
    pub venues: BTreeMap<VenueName, VenueOverview>,
    pub accounts: BTreeMap<AccountId, AccountOverview>,
    pub client_positions: BTreeMap<ClientName, PositionTotals>,
    /// What the latest reads of the venues found.
    pub reconciliation: Reconciliation,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct VenueOverview {
    pub exposure: Exposure,
    pub positions: PositionTotals,
    pub cut_off: bool,
    pub paused: bool,
    pub last_error: Option<Problem>,
    /// `None` on a standby.
    pub streaming: Option<bool>,
    /// What is left of each rate limit, by its name.
    pub remaining: BTreeMap<String, i64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AccountOverview {
    pub live: i64,
    pub unknown: i64,
    pub oldest_unknown: Option<OrderId>,
    /// Orders that are presumed absent and still watched.
    pub presumed: usize,
    /// Presumed orders that have been found within the last hour.
    pub turned_up: usize,
    /// No adapter can follow or cancel its orders.
    pub stranded: bool,
    /// Orders of other credentials that are live, or whose fill is not final.
    #[serde(default)]
    pub hidden: i64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ValuedPosition {
    /// With its venue's present name.
    pub position: Position,
    /// `None` with no fresh price, and then so are the next two for an open position.
    pub mark_price: Option<Decimal>,
    pub unrealized_pnl: Option<Decimal>,
    /// Realized and unrealized, after fees, since UTC midnight.
    pub day_pnl: Option<Decimal>,
    /// Its quote asset counts as dollars.
    pub in_dollars: bool,
}

/// All of a client's or a venue's positions. The amounts are dollars.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PositionTotals {
    pub open: usize,
    /// How many of those have no fresh price.
    pub unmarked: usize,
    pub cost: Decimal,
    /// `None` if it cannot be known, and then `max_daily_loss` refuses orders.
    pub day_pnl: Option<Decimal>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct VenueBalances {
    pub venue: VenueName,
    /// From the last read that succeeded, even if there is an error now.
    pub balances: Vec<Balance>,
    /// Unix milliseconds.
    pub as_of: Option<i64>,
    pub error: Option<Problem>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Reconciliation {
    pub differences: Vec<Difference>,
    /// Differences that have not outlasted their venue's lag yet.
    pub suspected: Vec<Difference>,
    pub errors: Vec<(VenueName, Problem)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Difference {
    pub venue: VenueName,
    /// For a spot asset that was never traded here, the asset.
    pub market: String,
    pub kind: DifferenceKind,
    /// A position's size, or what is left of an order. Both are negative for the selling side.
    pub ours: Decimal,
    pub theirs: Decimal,
    pub venue_order_id: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum DifferenceKind {
    Position,
    OutsideOrder,
}
