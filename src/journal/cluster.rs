//! Which replicas are alive, and which of them follows each account. A lone process on SQLite is
//! a cluster of one.

use ordermux_core::budget::SLOTS;

use super::Tx;
use super::db::{Result, cells};

/// A replica that has not written for this long is dead or frozen.
const SILENCE_MS: i64 = 5000;

pub struct Standing {
    pub slot: u64,
    /// The accounts that this replica is to follow.
    pub leases: Vec<String>,
    /// Some replica has just been found gone.
    pub buried: bool,
}

impl Tx<'_> {
    /// Shows that this replica is alive, and takes the lease of any account that has none.
    pub fn check_in(&mut self, accounts: &[String], alone: bool) -> Result<Standing> {
        let (db, me) = (&mut *self.db, self.replica);
        let now = db.clock()?;
        let all = db.query("SELECT id, slot FROM replicas ORDER BY seen_at", cells![])?;
        let slot = all
            .iter()
            .find(|row| row.int(0) == me)
            .map(|row| row.int(1))
            .unwrap_or_else(|| {
                let slots = SLOTS.cast_signed();
                let is_free = |slot: &i64| all.iter().all(|row| row.int(1) != *slot);
                (0..slots)
                    .map(|step| (me + step) % slots)
                    .find(is_free)
                    .unwrap_or_default()
            });
        let sql =
            "INSERT INTO replicas VALUES (?1, ?2, ?3) ON CONFLICT (id) DO UPDATE SET seen_at = ?3";
        db.execute(sql, cells![me, slot, now])?;
        let silent_since = if alone { i64::MAX } else { now - SILENCE_MS };
        let buried = db.execute(
            "DELETE FROM replicas WHERE id <> ?1 AND seen_at < ?2",
            cells![me, silent_since],
        )? > 0;
        db.execute(
            "DELETE FROM leases WHERE replica NOT IN (SELECT id FROM replicas)",
            cells![],
        )?;
        let wanted: Vec<_> = accounts
            .iter()
            .map(|account| cells![account.as_str(), me])
            .collect();
        db.execute_each(
            "INSERT INTO leases VALUES (?1, ?2) ON CONFLICT DO NOTHING",
            &wanted,
        )?;
        let leases = db.query("SELECT account FROM leases WHERE replica = ?1", cells![me])?;
        let (leases, unwanted): (Vec<_>, Vec<_>) = leases
            .iter()
            .map(|row| row.text(0).to_owned())
            .partition(|held| accounts.contains(held));
        for account in unwanted {
            db.execute("DELETE FROM leases WHERE account = ?1", cells![account])?;
        }
        Ok(Standing {
            slot: slot.cast_unsigned(),
            leases,
            buried,
        })
    }

    /// Lets the others take over without waiting.
    pub fn check_out(&mut self) -> Result<()> {
        self.db
            .execute(
                "UPDATE replicas SET seen_at = 0 WHERE id = ?1",
                cells![self.replica],
            )
            .map(drop)
    }
}
