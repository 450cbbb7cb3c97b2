//! An order as the caller wrote it.

use std::collections::BTreeMap;

use alloy_primitives::hex;
use ordermux_core::order::Options;
use ordermux_core::{Decimal, OrderRequest, Side, TimeInForce};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::ids::ClientOrderId;
use super::intent::{OrderType, is_default};
use super::market_name;

// Stored digests are made from this JSON. So the fields keep their order, and a new one must be
// left out when it is at its default.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NewOrder {
    /// 1 to 64 printable ASCII characters, unique per client.
    #[serde(default, skip_serializing_if = "is_default")]
    pub client_order_id: Option<ClientOrderId>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub venue: Option<String>,
    /// A token id, a symbol or a name.
    #[serde(default, skip_serializing_if = "is_default")]
    pub market: Option<String>,
    /// In place of `venue` and `market`, to route by price.
    #[serde(default, skip_serializing_if = "is_default")]
    pub instrument: Option<String>,
    pub side: Side,
    #[serde(rename = "type", default, skip_serializing_if = "is_default")]
    pub order_type: OrderType,
    /// The limit, or a market order's worst price.
    #[serde(default, skip_serializing_if = "is_default")]
    pub price: Option<Decimal>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub size: Option<Decimal>,
    /// On a market buy, the quote amount to spend.
    #[serde(default, skip_serializing_if = "is_default")]
    pub notional: Option<Decimal>,
    pub time_in_force: TimeInForce,
    /// Unix seconds, or an RFC 3339 string.
    #[serde(default, skip_serializing_if = "is_default")]
    pub expires_at: Option<i64>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub post_only: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub reduce_only: bool,
    /// Move an off-grid price in the caller's favour, and the size down.
    #[serde(default, skip_serializing_if = "is_default")]
    pub round: bool,
    /// The venue's own fields.
    #[serde(default, skip_serializing_if = "is_default")]
    pub options: BTreeMap<String, Value>,
}

impl NewOrder {
    /// Tells a repeat of the order from another order under the same id.
    pub fn digest(&self, deduct_filled: bool) -> String {
        let lower = |name: &Option<String>| name.as_ref().map(|name| name.to_ascii_lowercase());
        let canonical = Self {
            client_order_id: None,
            venue: lower(&self.venue),
            market: lower(&self.market),
            instrument: lower(&self.instrument),
            options: self.options.clone(),
            ..*self
        };
        let mut json = Vec::with_capacity(256);
        // Writing strings and decimals to memory cannot fail.
        let _ = serde_json::to_writer(&mut json, &canonical);
        if deduct_filled {
            json.extend_from_slice(b"deduct_filled");
        }
        hex::encode(Sha256::digest(json).get(..12).unwrap_or_default())
    }

    /// In lower case. `None` unless the market is given by name.
    pub fn market_name(&self) -> Option<String> {
        market_name::folded(self.market.as_deref()?)
    }

    pub fn request(&self) -> OrderRequest {
        OrderRequest {
            side: self.side,
            price: self.price,
            size: self.size,
            notional: self.notional,
            time_in_force: self.time_in_force,
            expires_at: self.expires_at,
            post_only: self.post_only,
            reduce_only: self.reduce_only,
            round: self.round,
            options: Options(self.options.clone()),
        }
    }
}
