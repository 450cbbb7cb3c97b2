//! The thread that writes commits to the log, and closes the journal in the end.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender};
use std::thread::JoinHandle;

use super::connection::Connection;
use super::fold_queue::FoldQueue;
use super::mark::Mark;
use super::wal::{self, Wal};
use super::{Appended, Error, Listener, Result, Shared, head, log};
use crate::order::record::Commit;

pub enum Request {
    Append(Commit),
    Close(SyncSender<Result<()>>),
}

/// The files that are beside a SQLite journal while it is written.
pub struct Sidecars {
    pub wal: Wal,
    pub mark: Mark,
}

pub struct Appender {
    pub shared: Arc<Shared>,
    pub epoch: i64,
    pub connection: Connection,
    pub sidecars: Option<Sidecars>,
    pub queue: Arc<FoldQueue>,
    pub folder: JoinHandle<()>,
    pub listener: Arc<dyn Listener>,
}

impl Appender {
    pub fn run(self, requests: &Receiver<Request>) {
        while let Ok(request) = requests.recv() {
            match request {
                Request::Append(commit) => self.append(commit),
                Request::Close(reply) => {
                    // The caller may have stopped waiting.
                    let _ = reply.send(self.close());
                    return;
                }
            }
        }
        self.queue.stop();
    }

    fn append(&self, commit: Commit) {
        let appended = self.write(&commit).unwrap_or_else(Appended::Failed);
        let is_written = matches!(appended, Appended::Written);
        self.listener.appended(appended);
        // Only now, so that the listener never hears of the fold first.
        if is_written {
            self.queue.push(commit);
        } else if self.sidecars.is_some() {
            // A -wal file that cannot grow may still be able to start over.
            let _ = self.connection.with(wal::checkpoint);
        }
    }

    fn write(&self, commit: &Commit) -> Result<Appended> {
        if self.queue.is_full() {
            return Err(Error::new("its tables have fallen too far behind its log"));
        }
        let entry = log::Entry::new(commit)?;
        if !self.connection.with(|db| entry.append(db, self.epoch))? {
            return Ok(Appended::Fenced);
        }
        let Some(sidecars) = &self.sidecars else {
            return Ok(Appended::Written);
        };
        if commit.must_sync || commit.is_critical {
            sidecars.wal.sync()?;
        }
        if commit.is_critical {
            // The commit stands. A mark that lags only notices less.
            let _ = sidecars.mark.write(commit.number);
        }
        Ok(Appended::Written)
    }

    fn close(self) -> Result<()> {
        self.queue.stop();
        let joined = self.folder.join();
        joined.map_err(|_| Error::new("the journal's folder failed"))?;
        self.connection.with(|db| {
            log::fold_all(db, self.epoch)?;
            head::resign(db, self.epoch)
        })?;
        let Some(Sidecars { wal: file, mark }) = self.sidecars else {
            return Ok(());
        };
        file.sync()?;
        self.shared.readers.close()?;
        self.connection.with(wal::empty)?;
        // The last connection to close deletes the -wal and -shm files.
        drop(self.connection);
        mark.remove()?;
        self.shared.lock.lock().take();
        Ok(())
    }
}
