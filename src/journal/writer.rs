//! The one thread that writes. Whatever is waiting when it is free shares a transaction and a sync.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Instant;

use ordermux_core::clock::now_ms;
use tokio::sync::oneshot;

use super::Shared;
use super::db::{Db, Result, Survives, cells};
use super::inbox::{Inbox, Turn};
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

impl<'a> Tx<'a> {
    /// `db` has begun a transaction.
    pub(super) fn new(db: &'a mut dyn Db, replica: i64) -> Self {
        Self {
            db,
            now: now_ms(),
            replica,
            usage: Usage::default(),
            changed: Vec::new(),
        }
    }

    /// Returns the orders that changed.
    pub(super) fn commit(mut self) -> Result<Vec<Arc<Order>>> {
        self.usage.save(self.db)?;
        self.save_events()?;
        self.db.execute("COMMIT", cells![])?;
        Ok(self.changed.into_iter().map(|(order, _)| order).collect())
    }
}

/// What a write means for the inbox.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Reach {
    /// It neither reads nor writes what the inbox holds or depends on.
    Aside,
    /// It comes after what the inbox holds so far.
    Fold,
    /// It may change orders or the use of limits.
    Orders,
    /// It may also raise a halt or a barrier, so no later intent may overtake it.
    Anything,
}

pub trait Job: Send {
    fn needs(&self) -> (Reach, Survives);
    fn run(&mut self, tx: &mut Tx) -> Result<()>;
    fn finish(self: Box<Self>, committed: Result<()>);
}

pub struct Call<F, T> {
    pub needs: (Reach, Survives),
    pub work: Option<F>,
    pub value: Option<T>,
    pub reply: oneshot::Sender<Result<T>>,
}

impl<T: Send, F: FnOnce(&mut Tx) -> Result<T> + Send> Job for Call<F, T> {
    fn needs(&self) -> (Reach, Survives) {
        self.needs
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

/// `None` only wakes the thread.
pub type Message = Option<Box<dyn Job>>;

pub fn run(shared: &Shared, db: Box<dyn Db>, jobs: &Receiver<Message>) {
    let (mut connection, inbox) = (Some(db), shared.inbox.as_ref());
    loop {
        let first = match inbox.and_then(Inbox::fold_at) {
            Some(at) => jobs.recv_timeout(at.saturating_duration_since(Instant::now())),
            None => jobs.recv().map_err(Into::into),
        };
        let first = match first {
            Ok(None) => continue,
            Ok(first) => first,
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        let mut group: Vec<_> = first
            .into_iter()
            .chain(jobs.try_iter().take(MAX_JOBS_A_COMMIT).flatten())
            .collect();
        let reaches: Vec<_> = group.iter().map(|job| job.needs().0).collect();
        let survives = group
            .iter()
            .map(|job| job.needs().1)
            .max()
            .unwrap_or(Survives::OurCrash);
        let turn = inbox.map(|inbox| inbox.begin(&reaches, survives));
        let survives = turn.as_ref().map_or(survives, |turn| turn.survives);
        let committed = commit(shared, &mut connection, survives, turn.as_ref(), &mut group);
        inbox
            .zip(turn)
            .into_iter()
            .for_each(|(inbox, turn)| inbox.end(&turn, committed.as_deref().ok()));
        if let Err(error) = &committed {
            let earlier = shared
                .trouble
                .lock()
                .replace((Instant::now(), error.clone()));
            if earlier.is_none_or(|(at, _)| at.elapsed() > super::TROUBLE_LASTS) {
                tracing::error!(%error, "the journal cannot be written");
            }
        }
        for job in group {
            job.finish(committed.as_ref().map(drop).map_err(Clone::clone));
        }
        if let Some(changed) = committed
            .as_ref()
            .ok()
            .filter(|changed| !changed.is_empty())
        {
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
    survives: Survives,
    turn: Option<&Turn>,
    group: &mut [Box<dyn Job>],
) -> Result<Vec<Arc<Order>>> {
    let begun = |mut db: Box<dyn Db>| db.begin(survives).map(|()| db);
    let mut db = match connection.take().map(begun) {
        Some(Ok(db)) => db,
        Some(Err(error)) if !shared.location.is_shared() => return Err(error),
        // The server may have restarted since the last write.
        _ => begun(shared.location.connect()?)?,
    };
    let mut tx = Tx::new(db.as_mut(), shared.replica);
    turn.into_iter().try_for_each(|turn| turn.fold(&mut tx))?;
    group.iter_mut().try_for_each(|job| job.run(&mut tx))?;
    let changed = tx.commit()?;
    *connection = Some(db);
    Ok(changed)
}
