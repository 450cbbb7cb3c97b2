//! The one row that says who writes the journal, and how far it has come.

use std::time::Duration;

use ordermux_core::clock::{self, Monotonic};

use super::db::{Db, Row, cells};
use super::{Error, Result};

const COLUMNS: &str = "epoch, last_commit, appended_at, stopped_at, is_open, $NOW";

pub struct Head {
    /// Zero until a replica has led.
    pub epoch: i64,
    pub last_commit: i64,
    /// Since the last append, by the database's clock.
    pub silent_for: Duration,
    pub last_stop: Option<Monotonic>,
    /// A writer has the journal, or had it when it died.
    pub is_open: bool,
}

impl Head {
    fn from_row(row: &Row) -> Self {
        let now = row.int(5);
        let since = |at: i64| Duration::from_micros(now.saturating_sub(at).max(0).unsigned_abs());
        let stopped_at = row.int(3);
        // The answer took time to come, so the stop seems later than it was, which stops more.
        let last_stop = (stopped_at > 0).then(|| clock::monotonic() - since(stopped_at));
        Self {
            epoch: row.int(0),
            last_commit: row.int(1),
            silent_for: since(row.int(2)),
            last_stop,
            is_open: row.flag(4),
        }
    }
}

pub fn read(db: &mut dyn Db) -> Result<Head> {
    let rows = db.query(&format!("SELECT {COLUMNS} FROM head"), cells![])?;
    let row = rows.first();
    let row = row.ok_or_else(|| Error::damage("its head row is missing"))?;
    Ok(Head::from_row(row))
}

/// After this no earlier leader can append or fold. `None` if the epoch is not `seen_epoch`.
pub fn raise_epoch(db: &mut dyn Db, replica: i64, seen_epoch: Option<i64>) -> Result<Option<Head>> {
    let sql = format!(
        "UPDATE head SET epoch = epoch + 1, leader = ?1, appended_at = $NOW, is_open = 1 \
         WHERE epoch BETWEEN ?2 AND ?3 RETURNING {COLUMNS}"
    );
    let least = seen_epoch.unwrap_or(0);
    let most = seen_epoch.unwrap_or(i64::MAX);
    let rows = db.query(&sql, cells![replica, least, most])?;
    let Some(head) = rows.first().map(Head::from_row) else {
        return Ok(None);
    };
    // This waits for a fold that is under way.
    let sql = "UPDATE folder SET epoch = ?1 WHERE epoch < ?1";
    db.execute(sql, cells![head.epoch])?;
    Ok(Some(head))
}

/// Shows that a leader is alive while it does not append. False if it has been deposed.
pub fn renew(db: &mut dyn Db, epoch: i64) -> Result<bool> {
    let sql = "UPDATE head SET appended_at = $NOW WHERE epoch = ?1";
    Ok(db.execute(sql, cells![epoch])? > 0)
}

pub fn resign(db: &mut dyn Db, epoch: i64) -> Result<()> {
    let sql = "UPDATE head SET is_open = 0 WHERE epoch = ?1";
    db.execute(sql, cells![epoch])?;
    Ok(())
}

/// Runs `work` in a transaction that no successor's can overlap. `None` if there is a successor.
/// The lock is on a row of its own, so that it holds up no append.
pub fn fenced<T>(
    db: &mut dyn Db,
    epoch: i64,
    work: impl FnOnce(&mut dyn Db) -> Result<T>,
) -> Result<Option<T>> {
    db.begin()?;
    let sql = "UPDATE folder SET epoch = ?1 WHERE epoch = ?1";
    if db.execute(sql, cells![epoch])? == 0 {
        db.script("ROLLBACK")?;
        return Ok(None);
    }
    let value = work(db)?;
    db.commit()?;
    Ok(Some(value))
}
