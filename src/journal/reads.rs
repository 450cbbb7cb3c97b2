//! Where a read runs, and how it comes to see what is still in the inbox.

use std::time::Duration;

use super::inbox::Inbox;
use super::writer::Reach;
use super::{Db, Error, Journal, LONGEST_WAIT, MAX_KEYS_A_GLANCE, Result, Shared, Survives};

/// After this a read goes round a writer that is stuck.
const PATIENCE_WITH_A_FOLD: Duration = Duration::from_millis(250);

impl Shared {
    fn read<T>(&self, work: impl Fn(&mut dyn Db) -> Result<T>) -> Result<T> {
        let attempt = |mut db: Box<dyn Db>| {
            let value = work(db.as_mut())?;
            self.idle_readers.lock().push(db);
            Ok(value)
        };
        let idle = self.idle_readers.lock().pop();
        // An idle connection may have died with its server.
        idle.and_then(|db| attempt(db).ok())
            .map_or_else(|| attempt(self.location.connect()?), Ok)
    }
}

impl Journal {
    /// Sees every write that has returned.
    pub async fn read<T: Send + 'static>(
        &self,
        work: impl Fn(&mut dyn Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let fold = async || {
            let folded = self.queue((Reach::Fold, Survives::OurCrash), |_| Ok(()));
            matches!(
                tokio::time::timeout(PATIENCE_WITH_A_FOLD, folded).await,
                Ok(Ok(()))
            )
        };
        if self.is_folded() || (self.trouble().is_none() && fold().await) {
            return self.read_folded(work).await;
        }
        self.on_a_thread(move |shared| {
            let mut db = shared.location.connect()?;
            shared
                .inbox
                .iter()
                .try_for_each(|inbox| inbox.overlay(db.as_mut()))?;
            work(db.as_mut())
        })
        .await
    }

    /// Sees all that has been announced, which is at most a few milliseconds less.
    pub async fn read_folded<T: Send + 'static>(
        &self,
        work: impl Fn(&mut dyn Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.on_a_thread(move |shared| shared.read(work)).await
    }

    fn is_folded(&self) -> bool {
        self.shared.inbox.as_ref().is_none_or(Inbox::is_empty)
    }

    async fn on_a_thread<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Shared) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let shared = self.shared.clone();
        let read = async move {
            let turn = shared
                .readers
                .clone()
                .acquire_owned()
                .await
                .map_err(Error::new)?;
            tokio::task::spawn_blocking(move || (work(&shared), turn).0)
                .await
                .map_err(Error::new)?
        };
        tokio::time::timeout(LONGEST_WAIT, read)
            .await
            .map_err(|_| Error::new("a read takes too long"))?
    }

    /// For a few lookups by key, which take SQLite less time than a hop between threads would.
    pub async fn glance<T: Send + 'static>(
        &self,
        keys: usize,
        work: impl Fn(&mut dyn Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let is_quick = !self.is_shared() && keys <= MAX_KEYS_A_GLANCE && self.is_folded();
        if is_quick {
            self.shared.read(work)
        } else {
            self.read(work).await
        }
    }
}
