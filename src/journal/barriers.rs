//! An order that waits for budget is not in the journal yet, and may be waiting at another replica.
//! A barrier stops it there, after a cancel or once a repeat of it was answered `not_sent`.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use super::db::{Result, cells};
use super::{Tx, orders};
use crate::order::{Intent, Order};

/// Longer than any order can wait.
pub const LAST_MS: i64 = 600_000;
/// One further ahead than this was raised before the clock was set back.
const MAX_SKEW_US: i64 = 5_000_000;

pub fn now_us() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_micros()
        .try_into()
        .unwrap_or(i64::MAX)
}

impl Tx<'_> {
    /// Stops the client's orders that have arrived by now, at one venue or market or at all.
    pub fn bar_all(
        &mut self,
        client: &str,
        venue: Option<&str>,
        market: Option<&str>,
    ) -> Result<()> {
        self.db
            .execute(
                "INSERT INTO barriers VALUES (?1, ?2, ?3, ?4, NULL)",
                cells![client, now_us(), venue, market],
            )
            .map(drop)
    }

    /// Stops the orders with these ids that have arrived by now, and returns those that are past stopping.
    pub fn bar_ids(&mut self, client: &str, ids: &[String]) -> Result<Vec<Arc<Order>>> {
        let rows: Vec<_> = ids
            .iter()
            .map(|id| cells![client, now_us(), id.as_str()])
            .collect();
        self.db.execute_each(
            "INSERT INTO barriers VALUES (?1, ?2, NULL, NULL, ?3)",
            &rows,
        )?;
        orders::by_client_ids(self.db, client, ids)
    }

    /// The test for the client's orders that arrived at `received_us`.
    pub(super) fn barriers(
        &mut self,
        client: &str,
        received_us: i64,
    ) -> Result<impl Fn(&Intent) -> bool + use<>> {
        let sql = "SELECT venue, market, client_order_id FROM barriers WHERE client = ?1 AND at > ?2 AND at < ?3";
        let rows = self
            .db
            .query(sql, cells![client, received_us, now_us() + MAX_SKEW_US])?;
        Ok(move |intent: &Intent| {
            rows.iter().any(|row| {
                let fits = |column, same: &dyn Fn(&str) -> bool| {
                    row.text(column).is_empty() || same(row.text(column))
                };
                fits(0, &|venue| *venue == *intent.venue)
                    && fits(1, &|market| market.eq_ignore_ascii_case(&intent.market))
                    && fits(2, &|id| Some(id) == intent.client_order_id.as_deref())
            })
        })
    }
}
