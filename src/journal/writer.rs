//! Becoming the journal's one writer, and the handle that the writer holds.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use ordermux_core::clock::Monotonic;

use super::appender::{Appender, Request, Sidecars};
use super::connection::Connection;
use super::db::Db;
use super::fold_queue::FoldQueue;
use super::folder::{Checkpointer, Folder};
use super::mark::Mark;
use super::wal::{self, Wal};
use super::{Error, Location, Result, Shared, head, load, log};
use crate::order::record::{Commit, Recovered};

const APPEND_TIMEOUT: Duration = Duration::from_secs(5);
const FOLD_TIMEOUT: Duration = Duration::from_secs(15);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub enum Appended {
    Written,
    /// The commit may have been written all the same.
    Failed(Error),
    /// It was not written, and no later one will be: another replica leads, or the database has
    /// lost commits that it had confirmed.
    Fenced,
}

/// Called on the journal's threads.
pub trait Listener: Send + Sync {
    /// Once for each commit, in order.
    fn appended(&self, result: Appended);
    /// The tables hold every commit up to this one.
    fn folded(&self, through: i64);
}

/// Dropping it ends its threads, and leaves the journal as a crash would.
pub struct Writer {
    /// The engine has one commit in flight at a time, which bounds this queue.
    requests: Sender<Request>,
    queue: Arc<FoldQueue>,
}

impl Writer {
    /// It never blocks, and may be called from inside the listener.
    pub fn append(&self, commit: Commit) {
        // The appender runs for as long as this sender exists.
        let _ = self.requests.send(Request::Append(commit));
    }

    /// Nothing is pruned until this is called.
    pub fn set_retention(&self, retention: Duration) {
        self.queue.set_retention(retention);
    }

    /// Folds everything and resigns. A SQLite journal is left as one file, and can be read no more.
    /// It blocks.
    pub fn close(self) -> Result<()> {
        let (reply, answer) = mpsc::sync_channel(1);
        let _ = self.requests.send(Request::Close(reply));
        let closed = answer.recv_timeout(CLOSE_TIMEOUT);
        closed.map_err(|_| Error::new("closing it takes too long"))?
    }
}

pub(super) fn lead(
    shared: &Arc<Shared>,
    replica: i64,
    seen_epoch: Option<i64>,
    listener: Arc<dyn Listener>,
) -> Result<Option<(Writer, Recovered)>> {
    let location = &shared.location;
    let for_folds = Connection::new(location, FOLD_TIMEOUT);
    let mut mark = None;
    if let Location::Sqlite(file) = location {
        mark = Some((file, Mark::create(file)?));
    }
    let Some((epoch, recovered)) = for_folds.with(|db| take_over(db, replica, seen_epoch))? else {
        return Ok(None);
    };

    let mut sidecars = None;
    let mut checkpointer = None;
    let mut for_appends = Connection::new(location, APPEND_TIMEOUT);
    if let Some((file, mark)) = mark {
        let wal = for_folds.with(|db| prepare_wal(db, file))?;
        mark.start_at(recovered.last_commit)?;
        sidecars = Some(Sidecars { wal, mark });
        checkpointer = Some(Checkpointer {
            connection: Connection::new(location, FOLD_TIMEOUT),
            wal: Wal::open(file)?,
        });
        // SQLite has one writer at a time, and a second connection would lose its cache each turn.
        for_appends = for_folds.clone();
    }

    let queue = Arc::new(FoldQueue::default());
    let folder = Folder {
        epoch,
        connection: for_folds,
        checkpointer,
        queue: queue.clone(),
        listener: listener.clone(),
        deleted_through: recovered.last_commit,
        checkpoint_at: Monotonic::LONG_AGO,
    };
    let appender = Appender {
        shared: shared.clone(),
        epoch,
        connection: for_appends,
        sidecars,
        queue: queue.clone(),
        folder: spawn("journal-fold", move || folder.run())?,
        listener,
    };
    let (requests, received) = mpsc::channel();
    spawn("journal-append", move || appender.run(&received)).inspect_err(|_| queue.stop())?;
    let writer = Writer { requests, queue };
    Ok(Some((writer, recovered)))
}

fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let builder = thread::Builder::new().name(name.to_owned());
    builder.spawn(run).map_err(Error::new)
}

/// Returns the new epoch and what its engine starts from.
fn take_over(
    db: &mut dyn Db,
    replica: i64,
    seen_epoch: Option<i64>,
) -> Result<Option<(i64, Recovered)>> {
    let Some(head) = head::raise_epoch(db, replica, seen_epoch)? else {
        return Ok(None);
    };
    let epoch = head.epoch;
    log::fold_all(db, epoch)?;
    let recovered = load::load(db, &head)?;
    if !head::renew(db, epoch)? {
        return Ok(None);
    }
    Ok(Some((epoch, recovered)))
}

fn prepare_wal(db: &mut dyn Db, journal: &Path) -> Result<Wal> {
    // The database file now says that it is open, so a copy of it alone will be noticed.
    wal::checkpoint(db)?;
    let file = Wal::open(journal)?;
    db.begin()?;
    if let Err(error) = file.reserve() {
        tracing::warn!(%error, "no room can be reserved for the journal's -wal file, so writes are slower");
    }
    db.commit()?;
    file.sync()?;
    Ok(file)
}
