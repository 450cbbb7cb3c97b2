//! What passes between a door and its host, in the same terms for every venue.

use crate::{Decimal, FeePaid, OrderRequest, Problem, Trade};

/// An order that a door has decoded.
#[derive(Clone, Debug)]
pub struct Draft {
    /// Its `client_order_id`. A resend must decode to the same draft.
    pub id: String,
    pub market: String,
    pub request: OrderRequest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// It is on its way, or its fate is not told. It may be live.
    Undecided,
    Open,
    Filled,
    Cancelled,
    Expired,
    /// The venue refused it or never got it.
    NotPlaced,
}

#[derive(Clone, Debug)]
pub struct BotOrder {
    /// Its `client_order_id`, which is empty if it has none. It may not have come through a door.
    pub id: String,
    pub market: String,
    /// As in [`Market::native_id`](crate::Market::native_id). Empty until the order has left.
    pub native_id: String,
    pub request: OrderRequest,
    pub state: State,
    /// It has ended, and its figures are the last.
    pub is_final: bool,
    pub filled: Decimal,
    pub average_price: Option<Decimal>,
    pub fees: Vec<FeePaid>,
    /// Oldest first. Each has an id of ordermux's, which differs for two orders in one trade.
    pub fills: Vec<Trade>,
    /// Unix milliseconds.
    pub created_at: i64,
    pub updated_at: i64,
}

impl BotOrder {
    /// What `filled` cost or fetched, before fees. `None` while its price is not known.
    pub fn quote(&self) -> Option<Decimal> {
        if self.filled.is_zero() {
            return Some(Decimal::ZERO);
        }
        self.average_price?.checked_mul(self.filled)
    }
}

#[derive(Clone, Debug)]
pub struct BotFill {
    pub trade: Trade,
    pub order: BotOrder,
}

#[derive(Clone, Debug)]
pub enum Placement {
    /// The venue has it, or may have.
    Taken(Box<BotOrder>),
    /// Nothing is live, and a resend would only replay this.
    Rejected(Problem),
    /// It did not leave, and may be sent again.
    NotSent(Problem),
}

#[derive(Clone, Debug)]
pub enum CancelResult {
    Cancelled,
    Filled,
    NotFound,
    /// It may still be live, for this reason.
    Unconfirmed(String),
}

#[derive(Clone, Debug, Default)]
pub struct Query {
    pub market: Option<String>,
    /// Unix milliseconds. Both ends count.
    pub from: Option<i64>,
    pub to: Option<i64>,
    pub cursor: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// A page can be empty without being the last.
    pub next: Option<String>,
}

#[derive(Clone, Debug)]
pub enum Event {
    Order(Box<BotOrder>),
    Fill(Box<BotFill>),
}
