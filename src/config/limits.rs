//! The `limits` table of a client or a venue.

use ordermux_core::settings::{ConfigError, Section};

use super::owned;
use crate::order::Limits;

pub(super) fn read(owner: &Section) -> Result<Limits, ConfigError> {
    let section = owner.table("limits")?;
    let limits = Limits {
        max_order_notional: section.amount("max_order_notional")?,
        max_open_notional: section.amount("max_open_notional")?,
        max_open_orders: section.whole("max_open_orders", 0..=1_000_000_000)?,
        max_daily_notional: section.amount("max_daily_notional")?,
        markets: section.texts("markets")?.as_deref().map(owned),
        price_band_bps: section.whole("price_band_bps", 0..=1_000_000)?,
        max_position_notional: section.amount("max_position_notional")?,
        max_daily_loss: section.amount("max_daily_loss")?,
        exempt_reducing: section.flag("exempt_reducing")?.unwrap_or(false),
    };
    section.finish()?;
    Ok(limits)
}
