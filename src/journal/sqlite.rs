//! The embedded engine.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::Duration;

use rusqlite::types::{Assign, ValueRef};
use rusqlite::{Connection, OpenFlags, ToSql, params_from_iter};

use super::db::{Cell, Cells, Db, Error, Result, Row, Survives, cells};

/// How many pages may gather in the write-ahead log before they are copied back.
const CHECKPOINT_PAGES: i64 = 4000;
const ROWS_A_TURN: usize = 8;
/// SQLite's own checkpoint, which holds up the writer, is only a backstop.
const WRITER_SETTINGS: &str = "PRAGMA journal_mode = WAL; PRAGMA fullfsync = ON; PRAGMA wal_autocheckpoint = 16000; \
    PRAGMA journal_size_limit = 67108864";

pub struct Sqlite {
    connection: Connection,
    /// Whether commits are synced; `None` until the first write.
    syncing: Option<bool>,
    file: PathBuf,
    commits: u32,
    checkpoint: Option<JoinHandle<Result<()>>>,
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        Self::new(error)
    }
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

/// A file that belongs with the journal, by whichever link that is named.
pub fn beside(journal: &Path, suffix: &str) -> PathBuf {
    let mut name = std::fs::canonicalize(journal)
        .unwrap_or_else(|_| journal.to_owned())
        .into_os_string();
    name.push(suffix);
    name.into()
}

/// Keeps any other process off the journal until the file that is returned closes.
pub fn lock(journal: &Path) -> Result<File> {
    let shown = journal.display();
    let file = File::options()
        .create(true)
        .append(true)
        .open(beside(journal, ".lock"));
    let file =
        file.map_err(|error| Error::new(format_args!("cannot write beside {shown}: {error}")))?;
    file.try_lock().map_err(|_| {
        Error::new(format_args!(
            "another ordermux is using {shown}; replicas need a PostgreSQL journal"
        ))
    })?;
    Ok(file)
}

impl Sqlite {
    pub fn open(file: &Path) -> Result<Self> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE
            | OpenFlags::SQLITE_OPEN_CREATE
            | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(file, flags)?;
        connection.busy_timeout(Duration::from_secs(1))?;
        connection.set_prepared_statement_cache_capacity(64);
        Ok(Self {
            connection,
            syncing: None,
            file: file.to_owned(),
            commits: 0,
            checkpoint: None,
        })
    }
}

impl Db for Sqlite {
    fn query_each(&mut self, sql: &str, sets: &[Cells]) -> Result<Vec<Row>> {
        // One snapshot for all, which also takes the read lock once.
        let snapshot = (sets.len() > 1 && self.connection.is_autocommit())
            .then(|| self.connection.unchecked_transaction());
        let _snapshot = snapshot.transpose()?;
        let mut statement = self.connection.prepare_cached(sql)?;
        let (columns, mut all) = (statement.column_count(), Vec::new());
        for cells in sets {
            let mut rows = statement.query(params_from_iter(cells))?;
            while let Some(row) = rows.next()? {
                let cell = |column| match row.get_ref(column)? {
                    ValueRef::Integer(value) => Ok(Cell::Int(value)),
                    ValueRef::Text(text) => Ok(String::from_utf8_lossy(text).into_owned().into()),
                    _ => Ok(Cell::Null),
                };
                all.push(Row((0..columns).map(cell).collect::<Result<_>>()?));
            }
        }
        Ok(all)
    }

    fn execute_each(&mut self, sql: &str, sets: &[Cells]) -> Result<Vec<u64>> {
        let mut statement = self.connection.prepare_cached(sql)?;
        let execute = |(row, cells): (usize, &Cells)| {
            // The scheduler would let a long write finish its slice while a signer or a sync waits for the core.
            if row % ROWS_A_TURN == ROWS_A_TURN - 1 {
                std::thread::yield_now();
            }
            Ok(statement.execute(params_from_iter(cells))? as u64)
        };
        sets.iter().enumerate().map(execute).collect()
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        Ok(self.connection.execute_batch(sql)?)
    }

    fn begin(&mut self, survives: Survives) -> Result<()> {
        if self.syncing.is_none() {
            self.script(WRITER_SETTINGS)?;
        }
        let sync = survives == Survives::PowerLoss;
        if self.syncing != Some(sync) {
            self.script(if sync {
                "PRAGMA synchronous = FULL"
            } else {
                "PRAGMA synchronous = NORMAL"
            })?;
            self.syncing = Some(sync);
        }
        self.execute("BEGIN IMMEDIATE", cells![]).map(drop)
    }

    /// The bulk of a checkpoint runs beside the writer. The writer adds the few pages written
    /// meanwhile, since only a log that is wholly copied back starts over.
    fn tidy(&mut self) -> Result<()> {
        self.commits = self.commits.wrapping_add(1);
        if self
            .checkpoint
            .take_if(|thread| thread.is_finished())
            .is_some()
        {
            return self.script("PRAGMA wal_checkpoint(PASSIVE)");
        }
        if self.checkpoint.is_none() && self.commits.is_multiple_of(16) {
            let log = self.query("PRAGMA wal_checkpoint(NOOP)", cells![])?;
            if log
                .first()
                .is_some_and(|log| log.int(1) - log.int(2) > CHECKPOINT_PAGES)
            {
                let file = self.file.clone();
                let copy = move || {
                    Self::open(&file)?.script("PRAGMA fullfsync = ON; PRAGMA wal_checkpoint(PASSIVE); PRAGMA wal_checkpoint(PASSIVE)")
                };
                self.checkpoint = Some(
                    std::thread::Builder::new()
                        .spawn(copy)
                        .map_err(Error::new)?,
                );
            }
        }
        Ok(())
    }

    fn clock(&mut self) -> Result<i64> {
        Ok(ordermux_core::clock::now_ms())
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        Ok(self.number(
            "SELECT count(*) FROM sqlite_schema WHERE name = ?1",
            cells![name],
        )? > 0)
    }
}
