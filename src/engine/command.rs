//! What callers ask of the engine. A standby hands a command to the leader as JSON.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::{Decimal, Problem};
use serde::{Deserialize, Serialize};

use crate::order::record::{AuditEntry, DeadManTimer, Receipt};
use crate::order::{
    BatchId, ClientName, ClientOrderId, Filter, Halt, HaltId, Mode, NewOrder, Order, OrderId,
    Status, VenueName, VenueOrderId,
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    /// Gives `Reply::Placed`.
    Place(Place),
    /// Gives `Reply::Replaced`.
    Replace(Replace),
    /// Gives `Reply::Cancelled`, with one result for each target.
    Cancel(Cancel),
    /// Gives `Reply::Cancelled`.
    CancelAll(CancelAll),
    /// Gives `Reply::DeadMan`. A timeout of zero disarms the timer.
    ArmDeadMan { client: ClientName, timeout_ms: u32 },
    /// Gives `Reply::Done`.
    Halt(Halt),
    /// Gives `Reply::Halts`.
    Resume { halt_id: HaltId, by: ClientName },
    /// Gives `Reply::Resolved`.
    Resolve(Resolution),
    /// Gives `Reply::Done` the first time that the signature is used.
    UseSignature { receipt: Receipt, purpose: Purpose },
    /// Keeps a receipt in the journal. Gives `Reply::Done` once it is written.
    Remember(Receipt),
    /// Gives `Reply::Done` at once.
    Audit(AuditEntry),
    /// Gives `Reply::Done`.
    Learn(News),
    /// Gives `Reply::Placed`, with one result for each position.
    Close(Close),
    /// Gives `Reply::Adjusted`.
    Adjust(Adjustment),
    /// Gives `Reply::Positions` at once, by the filter's client, venue and market.
    Positions(Filter),
    /// Gives `Reply::Balances`.
    Balances(Vec<VenueName>),
    /// Reads these venues now, and gives `Reply::Reconciled`.
    Reconcile(Vec<VenueName>),
    /// Gives `Reply::Overview` at once.
    Inspect,
}

impl Command {
    /// Whether running it a second time does no harm.
    pub fn is_repeatable(&self) -> bool {
        match self {
            Self::Cancel(_)
            | Self::CancelAll(_)
            | Self::ArmDeadMan { .. }
            | Self::Halt(_)
            | Self::Learn(_)
            | Self::Positions(_)
            | Self::Balances(_)
            | Self::Reconcile(_)
            | Self::Remember(_)
            | Self::Inspect => true,
            Self::Place(_)
            | Self::Replace(_)
            | Self::Close(_)
            | Self::Adjust(_)
            | Self::Resume { .. }
            | Self::Resolve(_)
            | Self::UseSignature { .. }
            | Self::Audit(_) => false,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Caller {
    pub name: ClientName,
    /// An admin may name any client's order by its `order_id`.
    pub is_admin: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Place {
    pub client: ClientName,
    pub batch_id: BatchId,
    /// An order that could not be read keeps its place, since it fails a spread.
    pub orders: Vec<Result<NewOrder, Problem>>,
    pub mode: Mode,
    /// How long an order may wait for rate budget.
    pub max_wait: Duration,
    /// Also wait for the fills of `ioc` and `fok` orders.
    pub wait_for_fills: bool,
    pub dry_run: bool,
    pub idempotency_key: Option<Receipt>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Target {
    OrderId(OrderId),
    ClientOrderId(ClientOrderId),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Replace {
    pub caller: Caller,
    pub replacements: Vec<Replacement>,
    pub max_wait: Duration,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Replacement {
    pub cancel: Result<Target, Problem>,
    pub place: Result<NewOrder, Problem>,
    /// The new size is less whatever the old order had filled.
    pub deduct_filled: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cancel {
    pub caller: Caller,
    pub targets: Vec<Result<Target, Problem>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CancelAll {
    pub by: ClientName,
    /// Whose orders. `None` wipes the whole account at the venue, whoever placed its orders.
    pub client: Option<ClientName>,
    /// As the caller spelt it. A venue that has left the configuration may still have orders.
    pub venue: Option<VenueName>,
    pub market: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Close {
    pub client: ClientName,
    pub venue: Option<VenueName>,
    pub market: Option<String>,
    /// The closing orders' ids are made from its name.
    pub key: Receipt,
    pub max_wait: Duration,
}

/// An admin's change to a position, with no order.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Adjustment {
    pub by: ClientName,
    pub client: ClientName,
    pub venue: VenueName,
    /// As the venue spells it.
    pub market: String,
    /// Negative to take away.
    pub size: Decimal,
    pub price: Decimal,
    pub note: String,
    /// A repeat under this key adds nothing.
    pub key: Option<Receipt>,
}

/// An admin's word on an order that no lookup can settle.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Resolution {
    pub by: ClientName,
    pub order_id: OrderId,
    pub status: Status,
    pub venue_order_id: Option<VenueOrderId>,
    pub filled_size: Option<Decimal>,
    pub average_price: Option<Decimal>,
    pub note: Option<String>,
}

/// What a signed request is for, which decides how long its signature's record is waited for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    Read,
    Change,
    /// A cancel, halt or dead-man switch, which waits for no disk.
    Stop,
}

/// What a deposed leader knew and could not record.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct News {
    pub orders: Vec<Arc<Order>>,
    /// These never left, though their intents may have been recorded.
    pub withdrawn: Vec<OrderId>,
    pub halts: Vec<Halt>,
    pub dead_man_timers: Vec<DeadManTimer>,
    /// Cancel-alls, each with its time in Unix milliseconds.
    pub cancel_alls: Vec<(Filter, i64)>,
    /// Cancels by a client's id, likewise. The successor may have the order, or a copy on its way.
    pub cancelled_ids: Vec<((ClientName, ClientOrderId), i64)>,
    pub audit: Vec<AuditEntry>,
}

impl News {
    pub fn is_empty(&self) -> bool {
        self.orders.is_empty()
            && self.withdrawn.is_empty()
            && self.halts.is_empty()
            && self.dead_man_timers.is_empty()
            && self.cancel_alls.is_empty()
            && self.cancelled_ids.is_empty()
            && self.audit.is_empty()
    }
}
