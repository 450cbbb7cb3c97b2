//! An order and a batch as the caller wrote them.

use std::collections::BTreeMap;
use std::time::Duration;

use alloy_primitives::hex;
use ordermux_core::order::Options;
use ordermux_core::{Decimal, OrderRequest, Problem, Side, TimeInForce};
use serde::Serialize;
use serde_json::Value;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::order::view::OrderView;
use crate::order::{Mode, OrderType, is_default};

/// Fields at their default are left out of the digest, so that one added later does not turn a
/// repeat of a stored order into a conflict.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(description = "Decimals may be strings or numbers. An unknown field is an error.")]
pub struct NewOrder {
    /// 1 to 64 printable ASCII characters, unique per client.
    #[serde(skip_serializing_if = "is_default")]
    pub client_order_id: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub venue: Option<String>,
    /// A token id or a symbol.
    #[serde(skip_serializing_if = "is_default")]
    pub market: Option<String>,
    /// In place of `venue` and `market`, to route by price.
    #[serde(skip_serializing_if = "is_default")]
    pub instrument: Option<String>,
    pub side: Side,
    #[serde(rename = "type", default, skip_serializing_if = "is_default")]
    pub order_type: OrderType,
    /// The limit, or a market order's worst price.
    #[serde(skip_serializing_if = "is_default")]
    pub price: Option<Decimal>,
    #[serde(skip_serializing_if = "is_default")]
    pub size: Option<Decimal>,
    /// On a market buy, the quote amount to spend.
    #[serde(skip_serializing_if = "is_default")]
    pub notional: Option<Decimal>,
    #[schema(required = false)]
    pub time_in_force: TimeInForce,
    /// Unix seconds, or an RFC 3339 string.
    #[serde(skip_serializing_if = "is_default")]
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
    #[schema(value_type = Object)]
    pub options: BTreeMap<String, Value>,
    /// Tells a repeat of the order from another order under the same id.
    #[serde(skip)]
    pub digest: String,
}

impl NewOrder {
    pub fn with_digest(self) -> Self {
        let lower = |name: &Option<String>| name.as_ref().map(|name| name.to_ascii_lowercase());
        let (venue, market, instrument) = (
            lower(&self.venue),
            lower(&self.market),
            lower(&self.instrument),
        );
        let (options, digest, mut json) =
            (self.options.clone(), String::new(), Vec::with_capacity(256));
        let canonical = Self {
            client_order_id: None,
            venue,
            market,
            instrument,
            options,
            digest,
            ..self
        };
        // Writing strings and decimals to memory cannot fail.
        let _ = serde_json::to_writer(&mut json, &canonical);
        Self {
            digest: hex::encode(Sha256::digest(json).get(..12).unwrap_or_default()),
            ..self
        }
    }

    pub fn request(&self) -> OrderRequest {
        let Self {
            side,
            price,
            size,
            notional,
            time_in_force,
            expires_at,
            post_only,
            reduce_only,
            round,
            ..
        } = *self;
        let options = Options(self.options.clone());
        OrderRequest {
            side,
            price,
            size,
            notional,
            time_in_force,
            expires_at,
            post_only,
            reduce_only,
            round,
            options,
        }
    }

    pub fn not_sent(&self, error: Option<Problem>) -> OrderView {
        OrderView {
            client_order_id: self.client_order_id.clone(),
            venue: self.venue.clone(),
            market: self.market.clone(),
            instrument: self.instrument.clone(),
            side: Some(self.side),
            order_type: Some(self.order_type),
            time_in_force: Some(self.time_in_force),
            price: self.price,
            size: self.size,
            notional: self.notional,
            error,
            ..OrderView::default()
        }
    }
}

/// An order, or the result for one that could not be read.
pub type Item = Result<NewOrder, Box<OrderView>>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Wait {
    #[default]
    Ack,
    /// Also wait for the fills of `ioc` and `fok` orders.
    Final,
}

#[derive(Debug, ToSchema)]
pub struct Batch {
    #[schema(value_type = Vec<NewOrder>, min_items = 1, max_items = 1000)]
    pub orders: Vec<Item>,
    #[schema(required = false)]
    pub mode: Mode,
    /// How long an order may wait for rate budget.
    #[schema(rename = "max_wait_ms", value_type = u32, required = false, default = 1000, maximum = 60000)]
    pub max_wait: Duration,
    #[schema(required = false)]
    pub wait: Wait,
    /// Check everything and send nothing.
    #[schema(required = false)]
    pub dry_run: bool,
}
