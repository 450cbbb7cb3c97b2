//! Moving a SQLite journal into PostgreSQL, and backing one up.

use std::path::Path;

use super::db::{Db, Error, Location, Result, Survives, cells};
use super::inbox::Remains;
use super::{schema, sqlite};

const ROWS_A_STEP: i64 = 1000;

fn open_existing(file: &Path) -> Result<Box<dyn Db>> {
    let mut db = file
        .is_file()
        .then(|| Location::Sqlite(file.to_owned()).connect())
        .transpose()?;
    match db
        .as_mut()
        .map(|db| schema::version(db.as_mut()))
        .transpose()?
    {
        Some(1..) => db.ok_or_else(|| Error::new("the journal closed")),
        _ => Err(Error::new(format_args!(
            "{} is not an ordermux journal",
            file.display()
        ))),
    }
}

/// Copies everything in one transaction, and returns the number of orders.
pub fn import(file: &Path, target: &Location) -> Result<i64> {
    let mut source = open_existing(file)?;
    let _lock = sqlite::lock(file)?;
    schema::migrate(source.as_mut(), false)?;
    Remains::of(file)?.fold_into(source.as_mut())?;
    let mut target = target.connect()?;
    schema::migrate(target.as_mut(), true)?;
    target.begin(Survives::PowerLoss)?;
    let now = target.clock()?;
    let in_use =
        "SELECT (SELECT count(*) FROM orders) + (SELECT count(*) FROM replicas WHERE seen_at > ?1)";
    if target.number(in_use, cells![now - 10_000])? > 0 {
        return Err(Error::new(
            "the PostgreSQL journal has orders or a running replica; import into an empty one",
        ));
    }
    for (table, columns) in schema::TABLES {
        let marks: Vec<_> = (1..=columns.split(',').count())
            .map(|number| format!("?{number}"))
            .collect();
        let insert = format!(
            "INSERT INTO {table} ({columns}) VALUES ({}) ON CONFLICT DO NOTHING",
            marks.join(", ")
        );
        let select = format!(
            "SELECT {columns}, rowid FROM {table} WHERE rowid > ?1 ORDER BY rowid LIMIT ?2"
        );
        let mut after = 0;
        loop {
            let rows = source.query(&select, cells![after, ROWS_A_STEP])?;
            let Some(last) = rows.last() else { break };
            after = last.int(marks.len());
            let rows: Vec<_> = rows
                .into_iter()
                .map(|row| row.0.into_iter().take(marks.len()).collect())
                .collect();
            target.execute_each(&insert, &rows)?;
        }
    }
    target.script("COMMIT")?;
    target.number("SELECT count(*) FROM orders", cells![])
}

/// A consistent copy, taken while the journal may be in use.
pub fn back_up(file: &Path, copy: &Path) -> Result<()> {
    if copy.exists() {
        return Err(Error::new(format_args!(
            "{} exists; name a new file",
            copy.display()
        )));
    }
    let name = copy
        .to_str()
        .ok_or_else(|| Error::new("the backup's path is not UTF-8"))?;
    // The inbox first: whatever leaves it meanwhile is in the tables by the time they are copied.
    let (mut source, remains) = (open_existing(file)?, Remains::of(file)?);
    source.execute("VACUUM INTO ?1", cells![name])?;
    remains.fold_into(open_existing(copy)?.as_mut())?;
    std::fs::File::open(copy)
        .and_then(|copy| copy.sync_all())
        .map_err(Error::new)
}
