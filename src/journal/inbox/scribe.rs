//! The thread that writes and syncs the inbox. Whoever is waiting when it is free shares a write and a sync.

use std::fs::File;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::ring::Stretch;
use crate::journal::db::{Error, Result, Survives};
use crate::journal::{MAX_QUEUED_WRITES, Reply};

#[derive(Clone, Default)]
pub struct Health {
    pub busy_since: Option<Instant>,
    /// After a failure the file has a gap, or the system may have dropped pages, so nothing later counts.
    pub failure: Option<Error>,
}

struct Task {
    stretch: Stretch,
    survives: Survives,
    reply: oneshot::Sender<Result<()>>,
}

pub struct Scribe {
    tasks: SyncSender<Task>,
    health: Arc<Mutex<Health>>,
}

impl Scribe {
    pub fn start(file: File) -> std::io::Result<Self> {
        let (tasks, queue) = sync_channel::<Task>(MAX_QUEUED_WRITES);
        let scribe = Self {
            tasks,
            health: Arc::default(),
        };
        let health = scribe.health.clone();
        std::thread::Builder::new()
            .name("inbox".to_owned())
            .spawn(move || {
                let finish = |tasks: Vec<Task>, done: std::io::Result<()>| {
                    let failure = {
                        let failure = &mut health.lock().failure;
                        *failure = failure.take().or(done.err().map(Error::new));
                        failure.clone()
                    };
                    // A caller may have stopped waiting.
                    tasks.into_iter().for_each(|task| {
                        drop(task.reply.send(failure.clone().map_or(Ok(()), Err)))
                    });
                };
                while let Ok(first) = queue.recv() {
                    health.lock().busy_since = Some(Instant::now());
                    let group: Vec<_> = std::iter::once(first)
                        .chain(queue.try_iter().take(MAX_QUEUED_WRITES))
                        .collect();
                    let written = group
                        .iter()
                        .try_for_each(|task| task.stretch.write_to(&file));
                    let (to_sync, others): (Vec<_>, _) = group
                        .into_iter()
                        .partition(|task| task.survives == Survives::PowerLoss);
                    finish(others, written);
                    if !to_sync.is_empty() {
                        finish(to_sync, file.sync_data());
                    }
                    health.lock().busy_since = None;
                }
            })?;
        Ok(scribe)
    }

    pub fn health(&self) -> Health {
        self.health.lock().clone()
    }

    /// Stretches must come in order.
    pub fn write(&self, stretch: Stretch, survives: Survives) -> Reply<()> {
        let (reply, answer) = oneshot::channel();
        let queued = self.tasks.try_send(Task {
            stretch,
            survives,
            reply,
        });
        if queued.is_err() {
            self.health
                .lock()
                .failure
                .get_or_insert_with(|| Error::new("too many writes are waiting"));
        }
        queued.ok().map(|()| answer)
    }
}
