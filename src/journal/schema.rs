//! The journal's format. A change to it, or to the JSON stored in it, is a new migration; one that
//! has been released is never edited.

use super::db::{Db, cells};
use super::{Error, Result, format1};

pub const FORMAT: i64 = 2;

/// Every version of ordermux takes this lock to migrate, and format 1 takes it for every write.
const LOCK: &str = "SET LOCAL idle_in_transaction_session_timeout = '60s';
    SELECT pg_advisory_xact_lock(hashtext('ordermux ' || current_schema()))";

/// Zero if there are no tables yet. A newer format is refused.
pub fn format(db: &mut dyn Db) -> Result<i64> {
    if !db.has_table("journal_format")? {
        return Ok(0);
    }
    match db.number("SELECT version FROM journal_format", cells![])? {
        format @ 1..=FORMAT => Ok(format),
        format @ ..1 => Err(Error::damage(format_args!("its format is {format}"))),
        format => Err(Error::new(format_args!(
            "the journal has format {format} and this ordermux knows only {FORMAT}; upgrade it"
        ))),
    }
}

/// Starts a transaction during which no other process migrates, and returns the format.
pub fn begin_migration(db: &mut dyn Db) -> Result<i64> {
    db.begin()?;
    if db.is_shared() {
        db.script(LOCK)?;
    }
    format(db)
}

/// Call it inside a transaction. The inbox of a format-1 journal must have been folded.
pub fn migrate(db: &mut dyn Db, from: i64) -> Result<()> {
    if from < 1 {
        run(db, include_str!("migrations/1.sql"))?;
    }
    if from < 2 {
        let day_totals = format1::day_totals(db)?;
        run(db, include_str!("migrations/2.sql"))?;
        if db.is_shared() {
            run(db, include_str!("migrations/2-postgres.sql"))?;
            run(db, include_str!("migrations/2-cluster.sql"))?;
        }
        if from == 1 {
            format1::convert(db, &day_totals)?;
        }
    }
    db.execute("UPDATE journal_format SET version = ?1", cells![FORMAT])?;
    Ok(())
}

/// `$KEY` is text compared bytewise, and `$SERIAL` an integer key that we number ourselves.
pub fn run(db: &mut dyn Db, migration: &str) -> Result<()> {
    let (key, serial) = if db.is_shared() {
        ("TEXT COLLATE \"C\"", "BIGINT")
    } else {
        ("TEXT", "INTEGER")
    };
    db.script(&migration.replace("$KEY", key).replace("$SERIAL", serial))
}
