//! The thread that writes commits into the tables, prunes them, and checkpoints SQLite.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::{self, Monotonic};

use super::connection::Connection;
use super::db::Db;
use super::fold::Fold;
use super::fold_queue::{FoldQueue, Task};
use super::wal::{self, Wal};
use super::{Listener, Result, head, log, prune};
use crate::order::record::Commit;

/// On SQLite an append waits for the fold that is under way, so folds are small.
const RECORDS_A_FOLD_ON_SQLITE: usize = 64;
const RECORDS_A_FOLD_ON_POSTGRES: usize = 2000;
const RETRY_AFTER: Duration = Duration::from_millis(200);
const PRUNE_MORE_AFTER: Duration = Duration::from_millis(10);
const PRUNE_AGAIN_AFTER: Duration = Duration::from_secs(30);

/// What the folder has on SQLite, to do disk work without holding up an append.
pub struct Checkpointer {
    pub connection: Connection,
    /// Its own handle, so that the appender's still hears of every failed write.
    pub wal: Wal,
}

pub struct Folder {
    pub epoch: i64,
    pub connection: Connection,
    pub checkpointer: Option<Checkpointer>,
    pub queue: Arc<FoldQueue>,
    pub listener: Arc<dyn Listener>,
    /// The log holds no commit up to this one.
    pub deleted_through: i64,
    pub checkpoint_at: Monotonic,
}

impl Folder {
    /// Runs until it is stopped or deposed. What it has not folded by then stays in the log.
    pub fn run(mut self) {
        let records_a_fold = match self.checkpointer {
            Some(_) => RECORDS_A_FOLD_ON_SQLITE,
            None => RECORDS_A_FOLD_ON_POSTGRES,
        };
        let mut retention = Duration::MAX;
        let mut prune_at = Monotonic::NEVER;
        loop {
            match self.queue.next(records_a_fold, prune_at) {
                Task::Fold(commits) => {
                    if !self.fold(&commits) {
                        return;
                    }
                }
                Task::Prune => {
                    let pause = self.prune(retention);
                    prune_at = clock::monotonic() + pause;
                }
                Task::SetRetention(new) => {
                    retention = new;
                    prune_at = Monotonic::LONG_AGO;
                }
                Task::Stop => return,
            }
        }
    }

    /// False if the folder is to stop.
    fn fold(&mut self, commits: &[Commit]) -> bool {
        let Some(last) = commits.last() else {
            return true;
        };
        self.checkpoint_if_due();
        let has_records = commits.iter().any(|commit| !commit.records.is_empty());
        if has_records && !self.write_until_done(commits, last.number) {
            return false;
        }
        self.listener.folded(last.number);
        if let Some(checkpointer) = &self.checkpointer
            && has_records
            && self.queue.is_empty()
        {
            // Otherwise the next order's sync would have to write these pages too.
            let _ = checkpointer.wal.sync();
        }
        true
    }

    /// False if the folder is to stop.
    fn write_until_done(&mut self, commits: &[Commit], through: i64) -> bool {
        let mut has_failed = false;
        loop {
            match self.write(commits, through) {
                Ok(Some(())) => break,
                Ok(None) => return false,
                Err(error) if !has_failed => {
                    tracing::error!(%error, "the journal's tables cannot be written");
                    has_failed = true;
                }
                Err(_) => {}
            }
            if !self.queue.pause(RETRY_AFTER) {
                return false;
            }
            self.checkpoint_if_due();
        }
        self.deleted_through = through;
        true
    }

    /// `None` if another replica leads.
    fn write(&self, commits: &[Commit], through: i64) -> Result<Option<()>> {
        let records = commits.iter().flat_map(|commit| &commit.records);
        // Serialized before the connection is taken.
        let changes = Fold::of(records, self.epoch)?;
        let fold = |db: &mut dyn Db| log::fold(db, &changes, self.deleted_through, through);
        self.connection
            .with(|db| head::fenced(db, self.epoch, fold))
    }

    /// Returns how long to wait before the next step.
    fn prune(&mut self, retention: Duration) -> Duration {
        self.checkpoint_if_due();
        let step = self
            .connection
            .with(|db| head::fenced(db, self.epoch, |db| prune::step(db, retention)));
        match step {
            Ok(Some(true)) => return PRUNE_MORE_AFTER,
            Ok(_) => {}
            Err(error) => tracing::warn!(%error, "the journal could not be pruned"),
        }
        retention.clamp(PRUNE_MORE_AFTER, PRUNE_AGAIN_AFTER)
    }

    fn checkpoint_if_due(&mut self) {
        if clock::monotonic() < self.checkpoint_at {
            return;
        }
        // A full disk or a long reader prevents it. The file then grows, until appends fail.
        if !self.checkpoint().unwrap_or(false) {
            self.checkpoint_at = clock::monotonic() + RETRY_AFTER;
        }
    }

    /// Returns whether nothing is left to do.
    fn checkpoint(&self) -> Result<bool> {
        let Some(checkpointer) = &self.checkpointer else {
            return Ok(true);
        };
        if !checkpointer.connection.with(wal::is_checkpoint_due)? {
            return Ok(true);
        }
        // The second pass copies what was appended during the first.
        checkpointer.connection.with(wal::checkpoint)?;
        checkpointer.connection.with(wal::checkpoint)?;
        // The file starts over only if it is wholly copied, so appends wait for the last few pages.
        self.connection.with(wal::checkpoint)
    }
}
