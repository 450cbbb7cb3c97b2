//! Backing up a SQLite journal, and moving one into PostgreSQL. Neither changes the source.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use ordermux_core::clock::whole_millis;

use super::db::{Db, cells};
use super::files::{self, Lock};
use super::format1::Inbox;
use super::sqlite::Sqlite;
use super::tables::{TABLES, Table};
use super::{Error, Location, Result, head, log, open, schema};

const ROWS_A_STEP: i64 = 1000;
/// A replica that was heard of this lately may still be running.
const SILENCE: Duration = Duration::from_secs(10);

fn open_source(file: &Path) -> Result<(Sqlite, i64)> {
    if !file.is_file() || !files::holds_a_database(file)? {
        return Err(Error::new(format_args!(
            "{} is not an ordermux journal",
            file.display()
        )));
    }
    open::open_checked(file)
}

/// A consistent copy in the journal's own format, taken while it may be in use.
pub fn back_up(file: &Path, copy: &Path) -> Result<()> {
    if copy.exists() {
        return Err(Error::new(format_args!(
            "{} exists; name a new file",
            copy.display()
        )));
    }
    // Under another name until it is whole, so that a failure leaves nothing that passes for a backup.
    let partial = files::beside(copy, ".partial");
    files::remove(&partial)?;
    if let Err(error) = write_backup(file, &partial) {
        files::remove(&partial)?;
        return Err(error);
    }
    std::fs::rename(&partial, copy).map_err(|error| files::failure("write", copy, &error))?;
    files::sync_folder_of(copy)
}

fn write_backup(file: &Path, copy: &Path) -> Result<()> {
    let name = std::path::absolute(copy).map_err(Error::new)?;
    let name = name.to_str();
    let name = name.ok_or_else(|| Error::new("the backup's path is not UTF-8"))?;
    let (mut source, format) = open_source(file)?;
    // The inbox first: whatever leaves it meanwhile is in the tables by the time they are copied.
    let inbox = Inbox::read(file)?;
    source.execute("VACUUM INTO ?1", cells![name])?;

    let mut target = Sqlite::open(copy)?;
    target.begin()?;
    if format == 1 {
        inbox.fold_into(&mut target)?;
    } else {
        let epoch = head::read(&mut target)?.epoch;
        while !log::fold_oldest(&mut target, epoch)? {}
        // It needs no file beside it.
        head::resign(&mut target, epoch)?;
    }
    target.commit()?;
    drop(target);
    let synced = File::open(copy).and_then(|copy| copy.sync_all());
    synced.map_err(|error| files::failure("sync", copy, &error))
}

/// Copies everything in one transaction, and returns the number of orders.
pub fn import(file: &Path, target: &Location) -> Result<i64> {
    let _lock = Lock::take(file)?;
    let (mut source, format) = open_source(file)?;
    // This transaction is never committed.
    source.begin()?;
    open::migrate_file(&mut source, file, format)?;
    let head = head::read(&mut source)?;
    while !log::fold_oldest(&mut source, head.epoch)? {}

    open::open_postgres(target)?;
    let mut target = target.connect(open::MIGRATION_TIMEOUT)?;
    let target = target.as_mut();
    schema::begin_migration(target)?;
    // No replica can take the lead until this commits, and none that led can write afterwards.
    target.script("UPDATE head SET epoch = epoch + 1")?;
    check_is_unused(target)?;
    target.script("UPDATE head SET is_open = 0; UPDATE folder SET epoch = epoch + 1")?;
    for table in TABLES {
        copy_table(&mut source, target, table)?;
    }
    let orders = target.number("SELECT count(*) FROM orders", cells![])?;
    target.commit()?;
    Ok(orders)
}

fn check_is_unused(target: &mut dyn Db) -> Result<()> {
    let head = head::read(target)?;
    let has_leader = head.is_open && head.silent_for < SILENCE;
    let heard_since = target.clock_ms()? - whole_millis(SILENCE);
    let sql = "SELECT (SELECT count(*) FROM orders) + (SELECT count(*) FROM positions) \
               + (SELECT count(*) FROM replicas WHERE seen_at > ?1)";
    let is_used = target.number(sql, cells![heard_since])? > 0;
    if has_leader || is_used || !log::recent(target)?.orders.is_empty() {
        return Err(Error::new(
            "the PostgreSQL journal has orders, positions or a running replica; \
             import into an empty one",
        ));
    }
    Ok(())
}

fn copy_table(source: &mut Sqlite, target: &mut dyn Db, table: &Table) -> Result<()> {
    let sql = format!(
        "SELECT {}, rowid FROM {} WHERE rowid > ?1 ORDER BY rowid LIMIT ?2",
        table.columns, table.name
    );
    let columns = table.columns.split(',').count();
    let mut after = 0;
    loop {
        let mut rows = source.query(&sql, cells![after, ROWS_A_STEP])?;
        let Some(last) = rows.last() else {
            return Ok(());
        };
        after = last.int(columns);
        for row in &mut rows {
            row.0.truncate(columns);
        }
        target.run_one(table.write(rows.into_iter().map(|row| row.0)))?;
    }
}
