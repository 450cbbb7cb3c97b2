//! Opening a journal: a damaged one or a newer one is refused untouched, and an older one migrated.

use std::path::Path;
use std::time::Duration;

use super::db::{Db, cells};
use super::files::{self, Lock};
use super::format1::{self, Inbox};
use super::mark::Reading;
use super::sqlite::Sqlite;
use super::{Error, Location, Result, head, schema, wal};

/// For one statement of a migration, or the wait for another replica's.
pub const MIGRATION_TIMEOUT: Duration = Duration::from_secs(1800);
/// Checking every page of a larger file would hold up the start.
const MAX_BYTES_CHECKED: u64 = 32 << 20;

pub struct Opened {
    /// A connection that reads may go on using.
    pub db: Option<Box<dyn Db>>,
    pub lock: Option<Lock>,
    pub is_new: bool,
}

pub fn open(location: &Location) -> Result<Opened> {
    let Location::Sqlite(file) = location else {
        return Ok(Opened {
            db: None,
            lock: None,
            is_new: open_postgres(location)?,
        });
    };
    let lock = Lock::take(file)?;
    let is_new = !files::holds_a_database(file)?;
    let mut db = if is_new {
        create(file)?
    } else {
        upgrade(file)?
    };
    // Only now, so that a file in this mode always has its tables.
    let mode = db.query("PRAGMA journal_mode = WAL", cells![])?;
    if mode.first().is_none_or(|row| row.text(0) != "wal") {
        return Err(Error::new(format_args!(
            "{} cannot have a write-ahead log; put it on a local disk",
            file.display()
        )));
    }
    // A read opens the -wal file, and this connection keeps it open.
    head::read(&mut db)?;
    // What came from the inbox is in the database file before the inbox goes.
    wal::checkpoint(&mut db)?;
    files::remove(&files::beside(file, files::INBOX))?;
    Ok(Opened {
        db: Some(Box::new(db)),
        lock: Some(lock),
        is_new,
    })
}

fn create(file: &Path) -> Result<Sqlite> {
    let mut db = Sqlite::open_or_create(file)?;
    db.begin()?;
    schema::migrate(&mut db, 0)?;
    db.commit()?;
    Ok(db)
}

fn upgrade(file: &Path) -> Result<Sqlite> {
    let (mut db, format) = open_checked(file)?;
    if format < schema::FORMAT {
        db.begin()?;
        migrate_file(&mut db, file, format)?;
        db.commit()?;
        tracing::info!(from = format, to = schema::FORMAT, "migrated the journal");
    }
    db.keep_wal_on_close(false)?;
    Ok(db)
}

/// Call it inside a transaction.
pub fn migrate_file(db: &mut Sqlite, file: &Path, format: i64) -> Result<()> {
    if format == 1 {
        Inbox::read(file)?.fold_into(db)?;
    }
    schema::migrate(db, format)
}

/// Opens a file that holds a database, which may be in use, and returns its format. Closing the
/// connection leaves the files as they were.
pub fn open_checked(file: &Path) -> Result<(Sqlite, i64)> {
    let mark = Reading::of(file)?;
    let has_wal = files::beside(file, files::WAL).exists();
    let mut db = Sqlite::open(file)?;
    db.keep_wal_on_close(has_wal)?;
    let format = schema::format(&mut db)?;
    if format == 0 {
        return Err(Error::new(format_args!(
            "{} is not an ordermux journal, or has lost its -wal file; \
             correct journal.url, or restore a backup",
            file.display()
        )));
    }
    if format >= 2 {
        mark.check(file, &head::read(&mut db)?)?;
    }
    // What is left after a loss need not fit together.
    if matches!(mark, Reading::Emptied) || files::length(file) <= MAX_BYTES_CHECKED {
        check_every_page(&mut db)?;
    }
    Ok((db, format))
}

fn check_every_page(db: &mut Sqlite) -> Result<()> {
    let rows = db.query("PRAGMA integrity_check(1)", cells![])?;
    match rows.first().map(|row| row.text(0)) {
        Some("ok") | None => Ok(()),
        Some(finding) => Err(Error::damage(finding.replace('\n', " "))),
    }
}

/// Returns whether the journal is new.
pub fn open_postgres(location: &Location) -> Result<bool> {
    // Read first, so that a newer journal is refused untouched and a hung server soon.
    let first_look = schema::format(location.connect(Duration::from_secs(15))?.as_mut())?;
    if first_look == schema::FORMAT {
        return Ok(false);
    }
    let mut db = location.connect(MIGRATION_TIMEOUT)?;
    let db = db.as_mut();
    let mut format = schema::begin_migration(db)?;
    if format == 1
        && let Some(pause) = format1::time_until_replicas_are_gone(db)?
    {
        // One that has just been killed looks alive for a few seconds more.
        db.script("ROLLBACK")?;
        std::thread::sleep(pause);
        format = schema::begin_migration(db)?;
    }
    if format == 1 && format1::time_until_replicas_are_gone(db)?.is_some() {
        return Err(Error::new(
            "an older ordermux is still running on this journal; stop every older replica, \
             and then start this one, which migrates the journal",
        ));
    }
    schema::migrate(db, format)?;
    db.commit()?;
    if format == 1 {
        tracing::info!(from = format, to = schema::FORMAT, "migrated the journal");
    }
    Ok(format == 0)
}
