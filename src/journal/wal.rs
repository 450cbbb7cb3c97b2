//! Syncing and checkpointing SQLite's write-ahead log.
//!
//! The writer's connection never syncs a commit, and never checkpoints by itself. The appender
//! syncs the file after it has let go of the connection. The folder checkpoints.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::db::{Db, cells};
use super::{Error, Result, files};

pub const WRITER_SETTINGS: &str = "PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0;
    PRAGMA journal_size_limit = 33554432";

/// The file is copied back and starts over once it holds this many pages.
const CHECKPOINT_PAGES: i64 = 4000;
const RESERVED_BYTES: u64 = 20 << 20;
const PAGE: usize = 4096;

pub struct Wal {
    path: PathBuf,
    file: File,
}

impl Wal {
    /// A connection must be open, and stay so, since the last one deletes the file.
    pub fn open(journal: &Path) -> Result<Self> {
        let path = files::beside(journal, files::WAL);
        let opened = File::options().write(true).open(&path);
        let file = opened.map_err(|error| files::failure("open", &path, &error))?;
        Ok(Self { path, file })
    }

    /// Makes every commit so far survive a power loss.
    pub fn sync(&self) -> Result<()> {
        let synced = self.file.sync_data();
        synced.map_err(|error| files::failure("sync", &self.path, &error))
    }

    /// Gives the file its blocks in advance, so that a sync has no metadata to write. SQLite
    /// ignores what follows its last commit. Call it inside a write transaction.
    pub fn reserve(&self) -> io::Result<()> {
        let length = self.file.metadata()?.len();
        // Page by page, which keeps the cache's pages small and so each sync short.
        for offset in (length..RESERVED_BYTES).step_by(PAGE) {
            if let Err(error) = self.file.write_all_at(&[0; PAGE], offset) {
                // The database needs the room more.
                self.file.set_len(length)?;
                return Err(error);
            }
        }
        Ok(())
    }
}

/// How many pages the file holds, and how many of them the database file lacks.
struct Progress {
    pages: i64,
    uncopied: i64,
}

fn run_checkpoint(db: &mut dyn Db, sql: &str) -> Result<Progress> {
    let rows = db.query(sql, cells![])?;
    let pages = rows.first().map_or(0, |row| row.int(1));
    let copied = rows.first().map_or(0, |row| row.int(2));
    Ok(Progress {
        pages,
        uncopied: pages - copied,
    })
}

pub fn is_checkpoint_due(db: &mut dyn Db) -> Result<bool> {
    let progress = run_checkpoint(db, "PRAGMA wal_checkpoint(NOOP)")?;
    Ok(progress.pages >= CHECKPOINT_PAGES && progress.uncopied > 0)
}

/// Copies back what no reader still needs, and waits for nobody. Returns whether that was all.
pub fn checkpoint(db: &mut dyn Db) -> Result<bool> {
    let progress = run_checkpoint(db, "PRAGMA wal_checkpoint(PASSIVE)")?;
    Ok(progress.uncopied == 0)
}

/// Leaves everything in the database file.
pub fn empty(db: &mut dyn Db) -> Result<()> {
    let is_busy = db.number("PRAGMA wal_checkpoint(TRUNCATE)", cells![])? != 0;
    if is_busy {
        return Err(Error::new(
            "another program is reading it, so its -wal file is still needed",
        ));
    }
    Ok(())
}
