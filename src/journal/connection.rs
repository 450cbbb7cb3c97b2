//! A connection for writing, which outlives failures.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::db::Db;
use super::{Location, Result, wal};

/// Clones take turns on the same connection.
#[derive(Clone)]
pub struct Connection {
    location: Location,
    timeout: Duration,
    db: Arc<Mutex<Option<Box<dyn Db>>>>,
}

impl Connection {
    /// It connects when it is first used.
    pub fn new(location: &Location, timeout: Duration) -> Self {
        Self {
            location: location.clone(),
            timeout,
            db: Arc::default(),
        }
    }

    /// After an error, no transaction is left open.
    pub fn with<T>(&self, work: impl FnOnce(&mut dyn Db) -> Result<T>) -> Result<T> {
        let mut slot = self.db.lock();
        let db = match &mut *slot {
            Some(db) => db,
            empty => empty.insert(self.connect()?),
        };
        let result = work(db.as_mut());
        if result.is_err() {
            if db.is_shared() {
                // It may be dead, or still busy with the statement.
                *slot = None;
            } else {
                // This fails if SQLite has rolled back by itself.
                let _ = db.script("ROLLBACK");
            }
        }
        result
    }

    fn connect(&self) -> Result<Box<dyn Db>> {
        let mut db = self.location.connect(self.timeout)?;
        if !db.is_shared() {
            db.script(wal::WRITER_SETTINGS)?;
        }
        Ok(db)
    }
}
