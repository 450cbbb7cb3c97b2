//! The risk limits of one client or one venue.

use ordermux_core::Decimal;
use serde::Serialize;
use utoipa::ToSchema;

use super::market_name;

#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct Limits {
    pub max_order_notional: Option<Decimal>,
    pub max_open_notional: Option<Decimal>,
    pub max_open_orders: Option<i64>,
    pub max_daily_notional: Option<Decimal>,
    pub markets: Option<Vec<String>>,
    pub price_band_bps: Option<i64>,
    pub max_position_notional: Option<Decimal>,
    pub max_daily_loss: Option<Decimal>,
    /// Orders that reduce a position also pass the open and daily limits.
    pub exempt_reducing: bool,
}

impl Limits {
    /// Whether an order is held against the orders before it.
    pub fn is_cumulative(&self) -> bool {
        self.max_open_orders.is_some()
            || self.max_open_notional.is_some()
            || self.max_daily_notional.is_some()
    }

    pub fn counts_positions(&self) -> bool {
        self.max_position_notional.is_some() || self.max_daily_loss.is_some()
    }

    pub fn counts_dollars(&self) -> bool {
        self.max_order_notional.is_some()
            || self.max_open_notional.is_some()
            || self.max_daily_notional.is_some()
    }

    /// The entries of `markets` that are names. They allow nothing until ids take their place.
    pub fn market_names(&self) -> impl Iterator<Item = &String> {
        let markets = self.markets.iter().flatten();
        markets.filter(|market| market_name::is_name(market))
    }

    pub fn allows_market(&self, market: &str) -> bool {
        let Some(allowed) = &self.markets else {
            return true;
        };
        allowed.iter().any(|name| name.eq_ignore_ascii_case(market))
    }
}
