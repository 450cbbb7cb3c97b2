//! The journal's format. A change to it, or to the JSON stored in it, is a new migration at the end
//! of the list; one that has been released is never edited.

use super::db::{Db, Error, Result, Survives, cells};

/// `$KEY` is text compared bytewise, and `$SERIAL` an integer key that we number ourselves.
const MIGRATIONS: &[&str] = &[include_str!("migrations/1.sql")];

/// Every table that outlives a process, with its columns, for copying a journal.
pub const TABLES: &[(&str, &str)] = &[
    (
        "orders",
        "id, client, client_order_id, account, parent, replica, intent, version, stage, status, updated_at, state",
    ),
    ("events", "seq, client, order_id, replica, at, snapshot"),
    ("claims", "account, venue_order_id, order_id"),
    ("usage", "scope, day, orders, notional"),
    ("budgets", "name, meter"),
    ("halts", "id, halt"),
    ("audit", "id, entry"),
    ("dead_man", "client, due_at"),
    ("receipts", "name, digest, expires_at"),
];

pub fn version(db: &mut dyn Db) -> Result<usize> {
    let version = match db.has_table("journal_format")? {
        true => db.number("SELECT version FROM journal_format", cells![])?,
        false => 0,
    };
    usize::try_from(version)
        .ok()
        .filter(|version| *version <= MIGRATIONS.len())
        .ok_or_else(|| {
            let known = MIGRATIONS.len();
            Error::new(format_args!(
                "the journal has format {version} and this ordermux knows only {known}; upgrade it"
            ))
        })
}

pub fn migrate(db: &mut dyn Db, shared: bool) -> Result<()> {
    // Read first, so that a journal from a newer version is refused untouched.
    if version(db)? == MIGRATIONS.len() {
        return Ok(());
    }
    db.begin(Survives::PowerLoss)?;
    let (key, serial) = if shared {
        ("TEXT COLLATE \"C\"", "BIGINT")
    } else {
        ("TEXT", "INTEGER")
    };
    // And again under the lock, since another replica may just have done the work.
    for migration in MIGRATIONS.iter().skip(version(db)?) {
        db.script(&migration.replace("$KEY", key).replace("$SERIAL", serial))?;
    }
    db.execute(
        "UPDATE journal_format SET version = ?1",
        cells![MIGRATIONS.len() as i64],
    )?;
    db.script("COMMIT")
}
