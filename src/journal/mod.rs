//! The durable record of every order, and the only thing that replicas share. It takes records in
//! and gives records out, and decides nothing.
//!
//! The appender writes each commit as one row of the log. The folder follows a few milliseconds
//! behind: it writes the commits into the tables that queries read, and deletes them from the log.

mod appender;
pub mod cluster;
mod connection;
mod controls;
pub mod copy;
mod db;
mod error;
mod events;
mod files;
mod fill_pages;
mod fills;
mod fold;
mod fold_queue;
mod folder;
mod format1;
mod head;
mod load;
mod location;
mod log;
mod mark;
mod open;
mod orders;
mod pages;
mod postgres;
mod prune;
mod readers;
mod recall;
mod schema;
mod sqlite;
mod tables;
#[cfg(test)]
mod tests;
mod wal;
mod writer;

use std::sync::Arc;

pub use error::{Error, Result};
pub use events::{EventSubject, Events};
pub use fill_pages::{FillFilter, FillPage};
pub use fills::FillKey;
pub use location::{Location, inspect};
pub use pages::Page;
use parking_lot::Mutex;
use readers::{Priority, Readers};
pub use writer::{Appended, Listener, Writer};

use crate::order::record::{AuditEntry, Recall, Recalled, Recent, Recovered};
use crate::order::{ClientName, Family, Filter, Halt, OrderId};

/// More lookups than this take longer than a hand-off to another thread.
const MAX_KEYS_AT_ONCE: usize = 100;

struct Shared {
    location: Location,
    is_new: bool,
    readers: Arc<Readers>,
    /// Keeps other processes off a SQLite journal, until it is closed.
    lock: Mutex<Option<files::Lock>>,
}

#[derive(Clone)]
pub struct Journal {
    shared: Arc<Shared>,
}

impl Journal {
    /// Locks the journal, checks it for damage and migrates it. It blocks.
    pub fn open(location: Location) -> Result<Self> {
        let opened = open::open(&location)?;
        let shared = Shared {
            readers: Arc::new(Readers::new(location.clone(), opened.db)),
            location,
            is_new: opened.is_new,
            lock: Mutex::new(opened.lock),
        };
        Ok(Self {
            shared: Arc::new(shared),
        })
    }

    pub fn is_shared(&self) -> bool {
        self.shared.location.is_shared()
    }

    /// Whether opening it created it.
    pub fn is_new(&self) -> bool {
        self.shared.is_new
    }

    /// Raises the epoch if it still is `seen_epoch`, folds the log and loads what an engine starts
    /// from. `None` if another replica was first. It blocks.
    pub fn lead(
        &self,
        replica: i64,
        seen_epoch: Option<i64>,
        listener: Arc<dyn Listener>,
    ) -> Result<Option<(Writer, Recovered)>> {
        writer::lead(&self.shared, replica, seen_epoch, listener)
    }

    /// From the tables alone: the engine still holds whatever is not folded.
    pub async fn recall(&self, recall: Recall) -> Result<Recalled> {
        let read = move |db: &mut dyn db::Db| recall::recall(db, &recall);
        self.readers().read(Priority::Urgent, read).await
    }

    /// Answers on the caller's thread, if that is quicker than a hand-off.
    pub fn recall_at_once(&self, recall: &Recall) -> Option<Result<Recalled>> {
        if self.is_shared() || recall::count_keys(recall) > MAX_KEYS_AT_ONCE {
            return None;
        }
        self.readers().read_here(|db| recall::recall(db, recall))
    }

    /// What is in the log and not yet in the tables.
    pub async fn unfolded(&self) -> Result<Recent> {
        self.history(log::recent).await
    }

    pub async fn order(&self, id: OrderId, recent: Recent) -> Result<Option<Family>> {
        self.history(move |db| pages::order(db, id, &recent)).await
    }

    /// Newest first, from the order before `cursor`.
    pub async fn page(
        &self,
        filter: Filter,
        cursor: Option<OrderId>,
        limit: usize,
        recent: Recent,
    ) -> Result<Page> {
        self.history(move |db| pages::page(db, &filter, cursor, limit, &recent))
            .await
    }

    /// Newest first, from the fill before `cursor`.
    pub async fn fills(
        &self,
        filter: FillFilter,
        cursor: Option<FillKey>,
        limit: usize,
        recent: Recent,
    ) -> Result<FillPage> {
        self.history(move |db| fill_pages::page(db, &filter, cursor.as_ref(), limit, &recent))
            .await
    }

    /// The latest entries, newest first.
    pub async fn audit_trail(&self, recent: Recent) -> Result<Vec<AuditEntry>> {
        self.history(move |db| controls::audit_trail(db, &recent))
            .await
    }

    /// Counts those that are still in the log.
    pub async fn halts(&self) -> Result<Vec<Halt>> {
        self.history(controls::latest_halts).await
    }

    /// The event after which a stream starts. `None` if the journal lacks `last_event_id`, so that
    /// the reader may have missed events.
    pub async fn event_start(&self, last_event_id: Option<i64>) -> Result<Option<i64>> {
        self.history(move |db| events::start(db, last_event_id))
            .await
    }

    /// The next events of one client, or of all.
    pub async fn events(
        &self,
        after: i64,
        client: Option<ClientName>,
        with_fills: bool,
    ) -> Result<Events> {
        self.history(move |db| events::following(db, after, client.as_ref(), with_fills))
            .await
    }

    fn readers(&self) -> &Arc<Readers> {
        &self.shared.readers
    }

    async fn history<T: Send + 'static>(
        &self,
        read: impl Fn(&mut dyn db::Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.readers().read(Priority::History, read).await
    }
}
