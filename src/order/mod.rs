//! An order as the journal keeps it: what was asked, which never changes, and what is known of it.

mod parent;
mod state;
pub mod view;

use std::sync::Arc;

use ordermux_core::{Decimal, Handle, Placed, Side, TimeInForce};
pub use parent::{LeftOut, Routing, Single};
use serde::{Deserialize, Serialize};
pub use state::{Change, Fate, Snapshot, Stage, State, Status};
use ulid::Ulid;
use utoipa::ToSchema;

pub const DAY_MS: i64 = 24 * 3600 * 1000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum OrderType {
    #[default]
    Limit,
    Market,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    #[default]
    Independent,
    StopOnFailure,
    CancelOnFailure,
}

pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Intent {
    /// Like the other names, shared by the orders of a batch.
    pub client: Arc<str>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub client_order_id: Option<String>,
    /// Tells a repeat of this order from another order under the same id.
    pub request_digest: String,
    /// These four and `handle` are empty on the parent of an order by instrument.
    pub venue: Arc<str>,
    pub account: Arc<str>,
    pub market: Arc<str>,
    pub native_id: Arc<str>,
    pub handle: Handle,
    #[serde(default, skip_serializing_if = "is_default")]
    pub instrument: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub parent: Option<Ulid>,
    /// The batch, where its orders stand or fall together.
    #[serde(default, skip_serializing_if = "is_default")]
    pub spread: Option<(Mode, Ulid)>,
    pub side: Side,
    #[serde(default, skip_serializing_if = "is_default")]
    pub order_type: OrderType,
    pub time_in_force: TimeInForce,
    pub price: Option<Decimal>,
    pub size: Option<Decimal>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub notional: Option<Decimal>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub expires_at: Option<i64>,
    /// What the order counts for against risk limits.
    pub dollars: Decimal,
    #[serde(default, skip_serializing_if = "is_default")]
    pub settles_on_chain: bool,
}

impl Intent {
    pub fn is_parent(&self) -> bool {
        self.account.is_empty()
    }
}

#[derive(Clone, Debug)]
pub struct Order {
    pub id: Ulid,
    /// Counts the writes, so that one made from a stale copy is noticed.
    pub version: i64,
    pub intent: Arc<Intent>,
    pub state: State,
}

/// What an order holds of its client's and its venue's limits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Exposure {
    pub open_orders: i64,
    pub open: Decimal,
    /// What has filled or still may, counted on the day that it was placed.
    pub day: Decimal,
}

impl Order {
    pub fn new(id: Ulid, intent: Intent) -> Self {
        Self {
            id,
            version: 0,
            intent: Arc::new(intent),
            state: State::default(),
        }
    }

    pub fn created_at(&self) -> i64 {
        self.id.timestamp_ms().cast_signed()
    }

    pub fn updated_at(&self) -> i64 {
        self.state
            .history
            .last()
            .map_or(self.created_at(), |last| last.at)
    }

    pub fn status(&self) -> Status {
        self.state.status(&self.intent)
    }

    pub fn stage(&self) -> Stage {
        self.state.stage(&self.intent)
    }

    /// Whether the order has ended and its fill and price are known.
    pub fn is_accounted_for(&self) -> bool {
        let priced = || {
            self.state.filled().is_none_or(|filled| filled.is_zero())
                || self.state.average_price().is_some()
        };
        self.status().is_final()
            && (self.state.fate != Fate::Placed || (self.state.tallied && priced()))
    }

    /// `None` if the change tells nothing new.
    pub fn changed(&self, change: &Change, now: i64) -> Option<Self> {
        let mut state = self.state.clone();
        state.apply(&self.intent, change, now);
        (state != self.state).then(|| Self {
            id: self.id,
            version: self.version + 1,
            intent: self.intent.clone(),
            state,
        })
    }

    pub fn exposure(&self) -> Exposure {
        let Intent { dollars, size, .. } = *self.intent;
        let filled = self.state.filled().unwrap_or_default();
        let part = |size: Decimal| dollars.checked_mul(filled.min(size))?.checked_div(size);
        let used = if filled.is_zero() {
            filled
        } else {
            size.and_then(part).map_or(dollars, |used| used.round_dp(6))
        };
        match self.status().is_final() {
            _ if self.intent.is_parent() => Exposure::default(),
            true if self.state.fate == Fate::Placed && !self.state.tallied => Exposure {
                day: dollars,
                ..Exposure::default()
            },
            true => Exposure {
                day: used,
                ..Exposure::default()
            },
            false => Exposure {
                open_orders: 1,
                open: dollars.saturating_sub(used),
                day: dollars,
            },
        }
    }

    pub fn placed(&self) -> Placed {
        let (intent, state) = (&self.intent, &self.state);
        Placed {
            market: intent.market.to_string(),
            native_id: intent.native_id.to_string(),
            side: intent.side,
            price: intent.price,
            size: intent.size,
            notional: intent.notional,
            time_in_force: intent.time_in_force,
            handle: intent.handle.clone(),
            venue_order_id: state.venue_order_id.clone(),
            lead: state.lead.clone(),
            filled: state.matched().unwrap_or_default(),
            settled: state.settled(intent),
            cancel_requested: state.cancel_requested,
            ended: self.status().is_final(),
            tallied: state.tallied,
            quiet_ms: ordermux_core::clock::now_ms() - self.updated_at(),
        }
    }
}

/// Ids that sort in the order in which this process made them.
pub fn next_id() -> Ulid {
    static LAST: parking_lot::Mutex<Ulid> = parking_lot::Mutex::new(Ulid::nil());
    let mut last = LAST.lock();
    let fresh = Ulid::generate();
    *last = if fresh.timestamp_ms() == last.timestamp_ms() {
        Ulid(last.0.wrapping_add(1))
    } else {
        fresh
    };
    *last
}
