//! Forgetting what is finished and old, a little at a time so that orders never wait long for it.

use ulid::Ulid;

use super::db::{Result, cells};
use super::{Tx, events};
use crate::order::DAY_MS;

const ROWS_A_STEP: i64 = 500;

impl Tx<'_> {
    /// Returns whether there may be more. The audit trail is never pruned.
    pub fn prune(&mut self, retention_ms: i64) -> Result<bool> {
        let (db, cutoff) = (&mut *self.db, self.now - retention_ms);
        // A leg stays for as long as its parent does.
        let sql = "SELECT id FROM orders AS o WHERE id < ?1 AND stage = 4 AND updated_at < ?2 \
            AND NOT EXISTS (SELECT 1 FROM orders AS p WHERE p.id = o.parent) ORDER BY id LIMIT ?3";
        let old = db.query(
            sql,
            cells![
                Ulid::from_parts(cutoff.max(0).cast_unsigned(), 0),
                cutoff,
                ROWS_A_STEP
            ],
        )?;
        let ids: Vec<_> = old.into_iter().map(|row| row.0).collect();
        db.execute_each("DELETE FROM orders WHERE id = ?1", &ids)?;
        db.execute_each("DELETE FROM claims WHERE order_id = ?1", &ids)?;
        // The newest event stays, since the next one's number follows from it.
        let end = events::latest(db)?.min(events::oldest(db)? + ROWS_A_STEP);
        let events = db.execute(
            "DELETE FROM events WHERE seq < ?1 AND at < ?2",
            cells![end, cutoff],
        )?;
        let sql = "DELETE FROM receipts WHERE name IN (SELECT name FROM receipts WHERE expires_at < ?1 LIMIT ?2)";
        let receipts = db.execute(sql, cells![self.now, ROWS_A_STEP])?;
        db.execute(
            "DELETE FROM barriers WHERE at < ?1",
            cells![(self.now - super::barriers::LAST_MS) * 1000],
        )?;
        db.execute(
            "DELETE FROM usage WHERE day > 0 AND day < ?1",
            cells![self.now / DAY_MS - 1],
        )?;
        Ok([ids.len() as u64, events, receipts].contains(&ROWS_A_STEP.cast_unsigned()))
    }
}
