//! The rate limits that Kuest publishes, and published as Forkast.

use ordermux_core::Cost;
use ordermux_core::settings::{ConfigError, Limits};

use crate::dialect::Costs;

/// Their scope is not stated, so every account at the host shares them. No figure exists for a
/// batch, and ours may go as several requests, so each order counts as a request of its own.
pub fn kuest_costs(limits: &mut Limits, ip: &str, _signer: &str) -> Result<Costs, ConfigError> {
    let all = limits.shared_window("requests", ip, 5000, 10, 10)?;
    let orders = [
        limits.window("orders", ip, 2400, 10)?,
        limits.window("orders_10min", ip, 24_000, 600)?,
    ]
    .concat();
    let cancels = [
        limits.window("cancels", ip, 2400, 10)?,
        limits.window("cancels_10min", ip, 24_000, 600)?,
    ]
    .concat();
    Ok(Costs {
        place: Cost::new(&[], &[&all, &orders]),
        cancel: Cost::new(&[&all], &[&cancels]),
        cancel_all: Cost::new(&[&all], &[&cancels]),
        orders: Cost::new(&[&all], &[]),
        trades: Cost::new(
            &[&all, &limits.shared_window("trade_reads", ip, 150, 10, 10)?],
            &[],
        ),
        book: Cost::new(&[&all, &limits.window("book_reads", ip, 200, 10)?], &[]),
        other: Cost::new(&[&all], &[]),
    })
}
