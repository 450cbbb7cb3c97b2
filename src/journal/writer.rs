//! The one thread that writes. Whatever is waiting when it is free shares a transaction and a sync.

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Instant;

use ordermux_core::clock::now_ms;
use tokio::sync::oneshot;

use super::Shared;
use super::db::{Db, Result, Survives, cells};
use super::usage::Usage;
use crate::order::{Order, Snapshot};

const MAX_JOBS_A_COMMIT: usize = 256;

pub struct Tx<'a> {
    pub db: &'a mut dyn Db,
    pub now: i64,
    pub replica: i64,
    pub usage: Usage,
    /// Each order as it was written, with what callers saw change.
    pub(super) changed: Vec<(Arc<Order>, Option<Snapshot>)>,
}

pub trait Job: Send {
    fn survives(&self) -> Survives;
    fn run(&mut self, tx: &mut Tx) -> Result<()>;
    fn finish(self: Box<Self>, committed: Result<()>);
}

pub struct Call<F, T> {
    pub survives: Survives,
    pub work: Option<F>,
    pub value: Option<T>,
    pub reply: oneshot::Sender<Result<T>>,
}

impl<T: Send, F: FnOnce(&mut Tx) -> Result<T> + Send> Job for Call<F, T> {
    fn survives(&self) -> Survives {
        self.survives
    }

    fn run(&mut self, tx: &mut Tx) -> Result<()> {
        self.value = self.work.take().map(|work| work(tx)).transpose()?;
        Ok(())
    }

    fn finish(self: Box<Self>, committed: Result<()>) {
        let Self { value, reply, .. } = *self;
        if let Some(answer) = committed.map(|()| value).transpose() {
            // The caller may have stopped waiting.
            let _ = reply.send(answer);
        }
    }
}

pub fn run(shared: &Shared, db: Box<dyn Db>, jobs: &Receiver<Box<dyn Job>>) {
    let mut connection = Some(db);
    while let Ok(first) = jobs.recv() {
        let mut group: Vec<_> =
            std::iter::once(first).chain(jobs.try_iter().take(MAX_JOBS_A_COMMIT)).collect();
        let committed = commit(shared, &mut connection, &mut group);
        if let Err(error) = &committed {
            let earlier = shared.trouble.lock().replace((Instant::now(), error.clone()));
            if earlier.is_none_or(|(at, _)| at.elapsed() > super::TROUBLE_LASTS) {
                tracing::error!(%error, "the journal cannot be written");
            }
        }
        for job in group {
            job.finish(committed.as_ref().map(drop).map_err(Clone::clone));
        }
        if let Some(changed) = committed.as_ref().ok().filter(|changed| !changed.is_empty()) {
            shared.announce(changed);
        }
        if let Some(Err(error)) = connection.as_mut().map(|db| db.tidy()) {
            tracing::warn!(%error, "the journal's housekeeping failed");
        }
    }
}

/// On any error the connection is dropped, which rolls back, and the next group opens a new one.
fn commit(
    shared: &Shared,
    connection: &mut Option<Box<dyn Db>>,
    group: &mut [Box<dyn Job>],
) -> Result<Vec<Arc<Order>>> {
    let survives = group.iter().map(|job| job.survives()).max().unwrap_or(Survives::PowerLoss);
    let begun = |mut db: Box<dyn Db>| db.begin(survives).map(|()| db);
    let mut db = match connection.take().map(begun) {
        Some(Ok(db)) => db,
        Some(Err(error)) if !shared.location.is_shared() => return Err(error),
        // The server may have restarted since the last write.
        _ => begun(shared.location.connect()?)?,
    };
    let mut tx = Tx {
        db: db.as_mut(),
        now: now_ms(),
        replica: shared.replica,
        usage: Usage::default(),
        changed: Vec::new(),
    };
    group.iter_mut().try_for_each(|job| job.run(&mut tx))?;
    tx.usage.save(tx.db)?;
    tx.save_events()?;
    let changed = tx.changed.into_iter().map(|(order, _)| order).collect();
    db.execute("COMMIT", cells![])?;
    *connection = Some(db);
    Ok(changed)
}
