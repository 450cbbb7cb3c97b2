//! Forgetting what is finished and old, a little at a time so that orders never wait long for it.

use std::time::Duration;

use ordermux_core::clock::{now_ms, whole_millis};
use ulid::Ulid;

use super::Result;
use super::db::{Batch, Db, cells};
use crate::order::{DAY_MS, OrderId};

const ROWS_A_STEP: i64 = 200;

/// Returns whether there may be more. Fills, positions and the audit trail are never pruned.
pub fn step(db: &mut dyn Db, retention: Duration) -> Result<bool> {
    let now = now_ms();
    let cutoff = now.saturating_sub(whole_millis(retention)).max(0);
    let orders = prune_orders(db, cutoff)?;
    let events = prune_events(db, cutoff)?;
    let sql = "DELETE FROM receipts WHERE name IN \
               (SELECT name FROM receipts WHERE expires_at < ?1 LIMIT ?2)";
    let receipts = db.execute(sql, cells![now, ROWS_A_STEP])?;
    let yesterday = now / DAY_MS - 1;
    db.execute("DELETE FROM day_totals WHERE day < ?1", cells![yesterday])?;
    Ok([orders, events, receipts].contains(&ROWS_A_STEP.unsigned_abs()))
}

/// A leg stays as long as its parent does, and a parent as long as a leg is unfinished.
fn prune_orders(db: &mut dyn Db, cutoff: i64) -> Result<u64> {
    let sql = "SELECT id FROM orders AS old WHERE id < ?1 AND stage = 4 AND updated_at < ?2
        AND NOT EXISTS (SELECT 1 FROM orders AS parent WHERE parent.id = old.parent)
        AND NOT EXISTS (SELECT 1 FROM orders AS leg WHERE leg.parent = old.id AND leg.stage <> 4)
        ORDER BY id LIMIT ?3";
    let first_to_keep = OrderId(Ulid::from_parts(cutoff.unsigned_abs(), 0));
    let rows = db.query(sql, cells![first_to_keep, cutoff, ROWS_A_STEP])?;
    let ids: Vec<_> = rows.into_iter().map(|row| row.0).collect();
    let count = ids.len() as u64;
    db.run(&[
        Batch::new("DELETE FROM venue_ids WHERE order_id $IN_ROWS", ids.clone()),
        Batch::new("DELETE FROM orders WHERE id $IN_ROWS", ids),
    ])?;
    Ok(count)
}

/// Always from the oldest on, since a reader could not tell a hole from a gap in the numbers. The
/// newest stays, since the next one's number follows from it.
fn prune_events(db: &mut dyn Db, cutoff: i64) -> Result<u64> {
    let sql = "SELECT seq, at FROM events ORDER BY seq LIMIT ?1";
    let mut oldest = db.query(sql, cells![ROWS_A_STEP + 1])?;
    oldest.pop();
    match oldest.iter().rfind(|row| row.int(1) < cutoff) {
        Some(last) => db.execute("DELETE FROM events WHERE seq <= ?1", cells![last.int(0)]),
        None => Ok(0),
    }
}
