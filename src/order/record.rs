//! What the engine and the journal say to each other.
//!
//! A record holds the whole of something as it now stands, so writing one twice does no harm.
//! The JSON of [`Record`] is stored.

use std::sync::Arc;

use ordermux_core::Decimal;
use ordermux_core::clock::Monotonic;
use ordermux_core::meter::Meter;
use serde::{Deserialize, Serialize};
use ulid::Ulid;
use utoipa::ToSchema;

use super::fills::Fill;
use super::halt::Halt;
use super::ids::{AccountId, ClientName, ClientOrderId, HaltId, OrderId, VenueName, VenueOrderId};
use super::position::Position;
use super::state::Snapshot;
use super::stored::Order;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Record {
    Order(Arc<Order>),
    /// The order never left, and its client's id is free again.
    Withdrawn(OrderId),
    Event(Event),
    DayTotal(DayTotal),
    Position(Box<Position>),
    /// A rate budget by its key, on the wall clock.
    Meter(String, Meter),
    Halt(Halt),
    Resumed(HaltId),
    DeadManArmed(DeadManTimer),
    DeadManCleared(ClientName),
    Audit(Ulid, AuditEntry),
    Receipt(Receipt),
}

/// A change that callers can see, numbered for `/v1/events`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    pub id: i64,
    pub client: ClientName,
    pub order: OrderId,
    pub snapshot: Snapshot,
    /// Set if the event is of one fill, and not of its order. A fill that is void has size zero.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fill: Option<Box<Fill>>,
}

/// Whose limits something counts against.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    Client(ClientName),
    /// Journal format 1 kept no account with a total.
    Venue(VenueName, Option<AccountId>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DayTotal {
    pub scope: Scope,
    pub day: i64,
    pub notional: Decimal,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeadManTimer {
    pub client: ClientName,
    /// Unix milliseconds.
    pub due_at: i64,
    /// No more than this is left after a restart, wherever the wall clock then stands.
    pub timeout_ms: i64,
}

impl DeadManTimer {
    pub fn armed_at(&self) -> i64 {
        self.due_at.saturating_sub(self.timeout_ms)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AuditEntry {
    pub at: String,
    /// A client's name, or what set off a reload.
    pub by: String,
    pub action: String,
    pub detail: String,
}

/// An idempotency key or a request's signature that has been used.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Receipt {
    pub name: String,
    /// Of the body that an idempotency key came with.
    pub digest: String,
    /// Unix milliseconds.
    pub expires_at: i64,
}

impl Receipt {
    /// How the name of a signature's receipt starts.
    pub const SIGNATURE: &str = "signature ";
}

/// Records that are written together or not at all.
#[derive(Clone, Debug)]
pub struct Commit {
    /// Rises with every attempt. After a failure, the next one holds the same records again.
    pub number: i64,
    /// The last commit that is known to have been written.
    pub follows: i64,
    /// It must survive a power loss, and not only our own crash.
    pub must_sync: bool,
    /// Losing it could double an order or lift a halt.
    pub is_critical: bool,
    /// Orders that arrived before it have been stopped.
    pub has_stop: bool,
    pub records: Vec<Record>,
}

/// What an engine starts from.
#[derive(Debug, Default)]
pub struct Recovered {
    pub last_commit: i64,
    /// `None` for a journal that no engine has written to.
    pub last_event: Option<i64>,
    /// Every unfinished order, with its parent and that parent's legs.
    pub orders: Vec<Arc<Order>>,
    pub day_totals: Vec<DayTotal>,
    pub positions: Vec<Position>,
    pub meters: Vec<(String, Meter)>,
    pub halts: Vec<Halt>,
    pub dead_man_timers: Vec<DeadManTimer>,
    pub signatures: Vec<Receipt>,
    /// When an earlier leader last stopped waiting orders.
    pub last_stop: Option<Monotonic>,
}

/// A question about what has left the engine's memory.
#[derive(Clone, Debug, Default)]
pub struct Recall {
    pub order_ids: Vec<OrderId>,
    pub client_order_ids: Vec<(ClientName, ClientOrderId)>,
    pub venue_order_ids: Vec<(AccountId, VenueOrderId)>,
    pub receipts: Vec<String>,
}

impl Recall {
    pub fn is_empty(&self) -> bool {
        self.order_ids.is_empty()
            && self.client_order_ids.is_empty()
            && self.venue_order_ids.is_empty()
            && self.receipts.is_empty()
    }

    pub fn append(&mut self, mut other: Self) {
        self.order_ids.append(&mut other.order_ids);
        self.client_order_ids.append(&mut other.client_order_ids);
        self.venue_order_ids.append(&mut other.venue_order_ids);
        self.receipts.append(&mut other.receipts);
    }
}

#[derive(Clone, Debug, Default)]
pub struct Recalled {
    /// Those that were found, with their parents, legs and replacements.
    pub orders: Vec<Arc<Order>>,
    pub receipts: Vec<Receipt>,
}

/// What the tables may lack. A read lays it over them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Recent {
    pub orders: Vec<Arc<Order>>,
    pub withdrawn: Vec<OrderId>,
    pub audit: Vec<(Ulid, AuditEntry)>,
}

impl Recent {
    pub fn add(&mut self, record: Record) {
        match record {
            Record::Order(order) => self.orders.push(order),
            Record::Withdrawn(id) => self.withdrawn.push(id),
            Record::Audit(id, entry) => self.audit.push((id, entry)),
            _ => {}
        }
    }
}

/// Unix milliseconds as RFC 3339.
pub fn time_text(wall_ms: i64) -> String {
    let time = jiff::Timestamp::from_millisecond(wall_ms).unwrap_or_default();
    format!("{time:.3}")
}
