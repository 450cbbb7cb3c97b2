//! A connection to a SQLite file.

use std::path::Path;
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::types::{Assign, ValueRef};
use rusqlite::{Connection, OpenFlags, Statement, ToSql, params_from_iter};

use super::db::{Batch, Cell, Cells, Db, Row, cells};
use super::{Error, Result};

const BUSY_TIMEOUT: Duration = Duration::from_secs(1);
const NOW: &str = "CAST(unixepoch('subsec') * 1000000 AS INTEGER)";

pub struct Sqlite {
    connection: Connection,
}

impl ToSql for Cell<'_> {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Null => parameter.assign_null(),
            Self::Int(value) => parameter.assign_int(*value),
            Self::Text(value) => parameter.assign_transient_text(value),
        }
    }
}

impl Sqlite {
    pub fn open(file: &Path) -> Result<Self> {
        Self::open_with(file, OpenFlags::empty())
    }

    pub fn open_or_create(file: &Path) -> Result<Self> {
        Self::open_with(file, OpenFlags::SQLITE_OPEN_CREATE)
    }

    fn open_with(file: &Path, more: OpenFlags) -> Result<Self> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX | more;
        // SQLite would take a relative name that starts with "file:" for a URI.
        let file = std::path::absolute(file).map_err(Error::new)?;
        let connection = Connection::open_with_flags(file, flags)?;
        connection.busy_timeout(BUSY_TIMEOUT)?;
        connection.set_prepared_statement_cache_capacity(64);
        connection.execute_batch("PRAGMA fullfsync = ON")?;
        Ok(Self { connection })
    }

    /// Otherwise the last connection to close copies the `-wal` file back and deletes it.
    pub fn keep_wal_on_close(&self, keep: bool) -> Result<()> {
        let setting = DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
        self.connection.set_db_config(setting, keep)?;
        Ok(())
    }

    fn run_batch(&self, batch: &Batch) -> Result<Vec<Row>> {
        let mut found = Vec::new();
        let Some(first) = batch.rows.first() else {
            return Ok(found);
        };
        let marks = vec!["?"; first.len()].join(", ");
        let sql = batch
            .sql
            .replace("$ROWS", &format!("VALUES ({marks})"))
            .replace("$IN_ROWS", &format!("= ({marks})"));
        let mut statement = self.connection.prepare_cached(&sql)?;
        for cells in &batch.rows {
            read_rows(&mut statement, cells, &mut found)?;
        }
        Ok(found)
    }
}

fn read_rows(statement: &mut Statement, cells: &Cells, found: &mut Vec<Row>) -> Result<()> {
    let columns = statement.column_count();
    let mut rows = statement.query(params_from_iter(cells))?;
    while let Some(row) = rows.next()? {
        let mut cells = Vec::with_capacity(columns);
        for column in 0..columns {
            cells.push(match row.get_ref(column)? {
                ValueRef::Integer(value) => Cell::Int(value),
                ValueRef::Text(text) => String::from_utf8_lossy(text).into_owned().into(),
                _ => Cell::Null,
            });
        }
        found.push(Row(cells));
    }
    Ok(())
}

impl Db for Sqlite {
    fn is_shared(&self) -> bool {
        false
    }

    fn query(&mut self, sql: &str, cells: Cells) -> Result<Vec<Row>> {
        let mut statement = self.connection.prepare_cached(&sql.replace("$NOW", NOW))?;
        let mut found = Vec::new();
        read_rows(&mut statement, &cells, &mut found)?;
        Ok(found)
    }

    fn execute(&mut self, sql: &str, cells: Cells) -> Result<u64> {
        let mut statement = self.connection.prepare_cached(&sql.replace("$NOW", NOW))?;
        Ok(statement.execute(params_from_iter(cells))? as u64)
    }

    fn run(&mut self, batches: &[Batch]) -> Result<Vec<Vec<Row>>> {
        // One transaction for all, which takes the file's lock once.
        let mut own_transaction = None;
        if self.connection.is_autocommit() {
            own_transaction = Some(self.connection.unchecked_transaction()?);
        }
        let found = batches.iter().map(|batch| self.run_batch(batch));
        let found = found.collect::<Result<_>>()?;
        if let Some(transaction) = own_transaction {
            transaction.commit()?;
        }
        Ok(found)
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        Ok(self.connection.execute_batch(sql)?)
    }

    fn begin(&mut self) -> Result<()> {
        self.execute("BEGIN IMMEDIATE", cells![])?;
        Ok(())
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        let sql = "SELECT count(*) FROM sqlite_schema WHERE name = ?1";
        Ok(self.number(sql, cells![name])? > 0)
    }
}
