//! What was asked of a venue. It never changes once the order is recorded.

use std::collections::BTreeMap;
use std::sync::Arc;

use ordermux_core::{Decimal, Handle, Side, TimeInForce};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::ids::{AccountId, BatchId, ClientName, ClientOrderId, OrderId, VenueName};

pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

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

/// Where an order went, and how to find it there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Destination {
    /// What the venue was called when the order left.
    pub venue: VenueName,
    pub account: AccountId,
    pub market: Arc<str>,
    pub native_id: Arc<str>,
    pub handle: Handle,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Intent {
    pub client: ClientName,
    #[serde(default, skip_serializing_if = "is_default")]
    pub client_order_id: Option<ClientOrderId>,
    /// Tells a repeat of this order from another order under the same id.
    pub request_digest: String,
    /// `None` on the parent of an order by instrument, whose legs go to the venues.
    #[serde(default, skip_serializing_if = "is_default")]
    pub destination: Option<Destination>,
    /// The name that the caller gave in place of the market's id, in lower case.
    #[serde(default, skip_serializing_if = "is_default")]
    pub market_name: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub instrument: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub parent: Option<OrderId>,
    /// The batch, where its orders stand or fall together.
    #[serde(default, skip_serializing_if = "is_default")]
    pub spread: Option<(Mode, BatchId)>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub replaces: Option<OrderId>,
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
    #[serde(default, skip_serializing_if = "is_default")]
    pub post_only: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub reduce_only: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub round: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub options: BTreeMap<String, Value>,
    /// What the order counts for against risk limits.
    pub dollars: Decimal,
    #[serde(default, skip_serializing_if = "is_default")]
    pub settles_on_chain: bool,
}

impl Intent {
    pub fn is_parent(&self) -> bool {
        self.destination.is_none()
    }
}
