//! Reading halts, the audit trail, dead-man timers, receipts, totals and meters.

use std::collections::BTreeMap;

use ordermux_core::clock::now_ms;
use ordermux_core::meter::Meter;
use ulid::Ulid;

use super::db::{Db, Row, cells};
use super::{Result, log};
use crate::order::Halt;
use crate::order::record::{AuditEntry, DayTotal, DeadManTimer, Receipt, Recent, Record};

const AUDIT_ENTRIES_SHOWN: usize = 200;

pub fn halts(db: &mut dyn Db) -> Result<Vec<Halt>> {
    let rows = db.query("SELECT halt FROM halts ORDER BY id", cells![])?;
    rows.iter().map(|row| row.json(0)).collect()
}

/// The table's halts, with the log laid over them.
pub fn latest_halts(db: &mut dyn Db) -> Result<Vec<Halt>> {
    let unfolded = log::records(db)?;
    let mut latest = BTreeMap::new();
    for halt in halts(db)? {
        latest.insert(halt.halt_id, halt);
    }
    for record in unfolded {
        match record {
            Record::Halt(halt) => latest.insert(halt.halt_id, halt),
            Record::Resumed(id) => latest.remove(&id),
            _ => None,
        };
    }
    Ok(latest.into_values().collect())
}

pub fn audit_trail(db: &mut dyn Db, recent: &Recent) -> Result<Vec<AuditEntry>> {
    let sql = "SELECT id, entry FROM audit ORDER BY id DESC LIMIT ?1";
    let mut entries: BTreeMap<Ulid, AuditEntry> = recent.audit.iter().cloned().collect();
    for row in db.query(sql, cells![AUDIT_ENTRIES_SHOWN as i64])? {
        entries.insert(row.parsed(0)?, row.json(1)?);
    }
    let newest_first = entries.into_values().rev();
    Ok(newest_first.take(AUDIT_ENTRIES_SHOWN).collect())
}

pub fn dead_man_timers(db: &mut dyn Db) -> Result<Vec<DeadManTimer>> {
    let sql = "SELECT client, due_at, timeout_ms FROM dead_man ORDER BY client";
    let decode = |row: &Row| DeadManTimer {
        client: row.text(0).into(),
        due_at: row.int(1),
        timeout_ms: row.int(2),
    };
    Ok(db.query(sql, cells![])?.iter().map(decode).collect())
}

pub fn decode_receipt(row: &Row) -> Receipt {
    Receipt {
        name: row.text(0).to_owned(),
        digest: row.text(1).to_owned(),
        expires_at: row.int(2),
    }
}

/// Those that have not expired.
pub fn signatures(db: &mut dyn Db) -> Result<Vec<Receipt>> {
    let sql = "SELECT name, digest, expires_at FROM receipts \
               WHERE name > ?1 AND name < ?2 AND expires_at >= ?3";
    let after_the_last = format!("{}{}", Receipt::SIGNATURE, char::MAX);
    let rows = db.query(sql, cells![Receipt::SIGNATURE, after_the_last, now_ms()])?;
    Ok(rows.iter().map(decode_receipt).collect())
}

pub fn day_totals(db: &mut dyn Db) -> Result<Vec<DayTotal>> {
    let sql = "SELECT scope, day, notional FROM day_totals ORDER BY day, scope";
    let mut totals = Vec::new();
    for row in db.query(sql, cells![])? {
        totals.push(DayTotal {
            scope: row.json(0)?,
            day: row.int(1),
            notional: row.parsed(2)?,
        });
    }
    Ok(totals)
}

pub fn meters(db: &mut dyn Db) -> Result<Vec<(String, Meter)>> {
    let mut meters = Vec::new();
    for row in db.query("SELECT name, meter FROM budgets ORDER BY name", cells![])? {
        meters.push((row.text(0).to_owned(), row.json(1)?));
    }
    Ok(meters)
}
