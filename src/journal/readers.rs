//! The connections on which reads run, and the bounds on them.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use tokio::sync::Semaphore;

use super::db::Db;
use super::{Error, Location, Result};

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_URGENT_READS: usize = 2;
const MAX_HISTORY_READS: usize = 4;

/// Each has connections of its own, so that no listing holds up an order.
#[derive(Clone, Copy)]
pub enum Priority {
    Urgent,
    History,
}

pub struct Readers {
    location: Location,
    idle: Mutex<Vec<Box<dyn Db>>>,
    urgent: Arc<Semaphore>,
    history: Arc<Semaphore>,
    /// Every read holds this shared, so that closing can wait for them.
    is_open: RwLock<bool>,
}

impl Readers {
    pub fn new(location: Location, first: Option<Box<dyn Db>>) -> Self {
        Self {
            location,
            idle: Mutex::new(first.into_iter().collect()),
            urgent: Arc::new(Semaphore::new(MAX_URGENT_READS)),
            history: Arc::new(Semaphore::new(MAX_HISTORY_READS)),
            is_open: RwLock::new(true),
        }
    }

    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        priority: Priority,
        work: impl Fn(&mut dyn Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let permits = match priority {
            Priority::Urgent => self.urgent.clone(),
            Priority::History => self.history.clone(),
        };
        let readers = self.clone();
        let read = async move {
            let permit = permits.acquire_owned().await.map_err(Error::new)?;
            let task = tokio::task::spawn_blocking(move || {
                let _permit = permit;
                readers.read_blocking(work)
            });
            task.await.map_err(Error::new)?
        };
        let answer = tokio::time::timeout(TIMEOUT, read).await;
        answer.map_err(|_| Error::new("a read takes too long"))?
    }

    /// `None` if no connection is idle.
    pub fn read_here<T>(&self, work: impl Fn(&mut dyn Db) -> Result<T>) -> Option<Result<T>> {
        let _open = self.stay_open().ok()?;
        let db = self.idle.lock().pop()?;
        Some(self.read_on(db, &work))
    }

    fn read_blocking<T>(&self, work: impl Fn(&mut dyn Db) -> Result<T>) -> Result<T> {
        let _open = self.stay_open()?;
        let idle = self.idle.lock().pop();
        // An idle connection may have died with its server, so its failure is not the last word.
        if let Some(db) = idle
            && let Ok(value) = self.read_on(db, &work)
        {
            return Ok(value);
        }
        self.read_on(self.location.connect(TIMEOUT)?, &work)
    }

    fn read_on<T>(
        &self,
        mut db: Box<dyn Db>,
        work: &impl Fn(&mut dyn Db) -> Result<T>,
    ) -> Result<T> {
        let value = work(db.as_mut())?;
        self.idle.lock().push(db);
        Ok(value)
    }

    fn stay_open(&self) -> Result<RwLockReadGuard<'_, bool>> {
        let guard = self.is_open.try_read().filter(|is_open| **is_open);
        guard.ok_or_else(|| Error::new("the journal is closed"))
    }

    /// Waits for the reads that are under way, closes every connection and opens no more.
    pub fn close(&self) -> Result<()> {
        let guard = self.is_open.try_write_for(TIMEOUT);
        let mut is_open = guard.ok_or_else(|| Error::new("a read takes too long"))?;
        *is_open = false;
        self.idle.lock().clear();
        Ok(())
    }
}
