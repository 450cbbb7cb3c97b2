//! The thread that syncs the inbox. Whoever is waiting when it is free shares a sync.

use std::fs::File;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::journal::db::{Error, Result};
use crate::journal::{MAX_QUEUED_WRITES, Reply};

#[derive(Default)]
pub struct Health {
    pub syncing_since: Option<Instant>,
    /// After a failed sync the system may drop the pages, so no later one proves anything.
    pub failure: Option<Error>,
}

pub struct Syncer {
    waiting: SyncSender<oneshot::Sender<Result<()>>>,
    pub health: Arc<Mutex<Health>>,
}

impl Syncer {
    pub fn start(file: File) -> std::io::Result<Self> {
        let (waiting, queue) = sync_channel(MAX_QUEUED_WRITES);
        let syncer = Self { waiting, health: Arc::default() };
        let health = syncer.health.clone();
        std::thread::Builder::new().name("inbox".to_owned()).spawn(move || {
            while let Ok(first) = queue.recv() {
                let group: Vec<_> =
                    std::iter::once(first).chain(queue.try_iter().take(MAX_QUEUED_WRITES)).collect();
                health.lock().syncing_since = Some(Instant::now());
                let failure = file.sync_data().err().map(Error::new);
                let synced = {
                    let mut health = health.lock();
                    *health = Health { syncing_since: None, failure: health.failure.take().or(failure) };
                    health.failure.clone().map_or(Ok(()), Err)
                };
                // A caller may have stopped waiting.
                group.into_iter().for_each(|reply| drop(reply.send(synced.clone())));
            }
        })?;
        Ok(syncer)
    }

    /// Answers once all that has been appended so far survives a power loss.
    pub fn sync(&self) -> Reply<()> {
        let (reply, answer) = oneshot::channel();
        self.waiting.try_send(reply).ok()?;
        // If the thread woke on this core, it starts the disk before the signing begins.
        std::thread::yield_now();
        Some(answer)
    }
}
