//! An order as the caller asked for it, and as it will be sent.

use std::collections::BTreeMap;
use std::sync::Arc;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{Code, Market, Problem, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Side {
    Buy,
    Sell,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TimeInForce {
    Gtc,
    Gtd,
    Ioc,
    Fok,
}

impl TimeInForce {
    pub const ALL: &[Self] = &[Self::Gtc, Self::Gtd, Self::Ioc, Self::Fok];

    /// Whether the order trades at once or not at all.
    pub fn is_immediate(self) -> bool {
        matches!(self, Self::Ioc | Self::Fok)
    }
}

/// Exactly one of `size` and `notional` is set; `price` is absent only on a market order.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct OrderRequest {
    pub side: Side,
    pub price: Option<Decimal>,
    pub size: Option<Decimal>,
    pub notional: Option<Decimal>,
    pub time_in_force: TimeInForce,
    /// Unix seconds, without any venue's safety buffer.
    pub expires_at: Option<i64>,
    pub post_only: bool,
    pub reduce_only: bool,
    pub round: bool,
    pub options: Options,
}

impl OrderRequest {
    pub fn limit(side: Side, price: Decimal, size: Decimal) -> Self {
        Self {
            side,
            price: Some(price),
            size: Some(size),
            notional: None,
            time_in_force: TimeInForce::Gtc,
            expires_at: None,
            post_only: false,
            reduce_only: false,
            round: false,
            options: Options::default(),
        }
    }
}

/// An order that its market's rules admit, with the price and size that will go on the wire.
#[derive(Clone, Debug)]
pub struct Shaped {
    pub order: OrderRequest,
    pub market: Arc<Market>,
    /// What the order counts for in the venue's rate budget.
    pub weight: u32,
}

/// One venue's own order fields.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Options(pub BTreeMap<String, Value>);

impl Options {
    /// Reads an option, or refuses the order saying what was `expected`.
    pub fn read<T>(
        &self,
        name: &str,
        expected: &str,
        read: impl FnOnce(&Value) -> Option<T>,
    ) -> Result<Option<T>, Problem> {
        let invalid = || {
            Problem::new(
                Code::InvalidOrder,
                format!("options.{name} must be {expected}"),
            )
        };
        self.0
            .get(name)
            .map(|value| read(value).ok_or_else(invalid))
            .transpose()
    }

    pub fn flag(&self, name: &str) -> Result<Option<bool>, Problem> {
        self.read(name, "true or false", Value::as_bool)
    }

    pub fn whole(&self, name: &str, max: u64) -> Result<Option<u64>, Problem> {
        if !self.0.contains_key(name) {
            return Ok(None);
        }
        let read = |value: &Value| {
            json::text(value)?
                .parse()
                .ok()
                .filter(|number| *number <= max)
        };
        self.read(name, &format!("a whole number from 0 to {max}"), read)
    }
}
