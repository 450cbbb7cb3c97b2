//! The durable record of every order, and the only thing that replicas share.

pub mod barriers;
pub mod cluster;
pub mod controls;
pub mod copy;
pub mod db;
pub mod events;
pub mod intake;
pub mod orders;
mod postgres;
pub mod prune;
mod schema;
mod sqlite;
mod updates;
pub mod usage;
mod writer;

use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

pub use db::{Db, Error, Location, Result, Survives};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot, watch};
pub use writer::Tx;

use crate::order::{Change, Order};

const MAX_QUEUED_WRITES: usize = 8192;
const MAX_READERS: usize = 6;
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// A full disk may let a small write through, so one success does not end the trouble.
const TROUBLE_LASTS: Duration = Duration::from_secs(2);
/// While writes fail no order is admitted, so only what was in flight can pile up.
const MAX_BACKLOG: usize = 200_000;

pub type Update = (Arc<Order>, Change);
type Listener = Box<dyn Fn(&[Arc<Order>]) + Send + Sync>;

struct Shared {
    location: Location,
    replica: i64,
    trouble: Mutex<Option<(Instant, Error)>>,
    listener: OnceLock<Listener>,
    changes: watch::Sender<()>,
    idle_readers: Mutex<Vec<Box<dyn Db>>>,
    readers: Arc<Semaphore>,
    /// Outcomes in hand that could not be written yet.
    backlog: Mutex<Vec<Update>>,
    _lock: Option<std::fs::File>,
}

impl Shared {
    fn announce(&self, orders: &[Arc<Order>]) {
        self.listener.get().into_iter().for_each(|listener| listener(orders));
        self.changes.send_replace(());
    }

    fn read<T>(&self, work: impl Fn(&mut dyn Db) -> Result<T>) -> Result<T> {
        let attempt = |mut db: Box<dyn Db>| {
            let value = work(db.as_mut())?;
            self.idle_readers.lock().push(db);
            Ok(value)
        };
        let idle = self.idle_readers.lock().pop();
        // An idle connection may have died with its server.
        idle.and_then(|db| attempt(db).ok()).map_or_else(|| attempt(self.location.connect()?), Ok)
    }
}

#[derive(Clone)]
pub struct Journal {
    shared: Arc<Shared>,
    jobs: SyncSender<Box<dyn writer::Job>>,
}

impl Journal {
    /// Blocks, so it is called off the async threads.
    pub fn open(location: Location) -> Result<Self> {
        let lock = match &location {
            Location::Sqlite(file) => Some(sqlite::lock(file)?),
            Location::Postgres { .. } => None,
        };
        let mut db = location.connect()?;
        schema::migrate(db.as_mut(), location.is_shared())?;
        let shared = Arc::new(Shared {
            location,
            replica: (getrandom::u64().map_err(Error::new)? >> 16).cast_signed(),
            trouble: Mutex::default(),
            listener: OnceLock::new(),
            changes: watch::Sender::new(()),
            idle_readers: Mutex::default(),
            readers: Arc::new(Semaphore::new(MAX_READERS)),
            backlog: Mutex::default(),
            _lock: lock,
        });
        let (jobs, queue) = sync_channel(MAX_QUEUED_WRITES);
        let thread = std::thread::Builder::new().name("journal".to_owned());
        let journal = Self { shared: shared.clone(), jobs };
        thread.spawn(move || writer::run(&shared, db, &queue)).map_err(Error::new)?;
        Ok(journal)
    }

    pub fn is_shared(&self) -> bool {
        self.shared.location.is_shared()
    }

    pub fn replica(&self) -> i64 {
        self.shared.replica
    }

    pub fn trouble(&self) -> Option<Error> {
        self.shared
            .trouble
            .lock()
            .clone()
            .filter(|(at, _)| at.elapsed() < TROUBLE_LASTS)
            .map(|(_, error)| error)
    }

    /// Whether there was trouble that is now over. Each spell is told once.
    pub fn take_past_trouble(&self) -> bool {
        self.shared.trouble.lock().take_if(|(at, _)| at.elapsed() >= TROUBLE_LASTS).is_some()
    }

    /// Names the one function that hears of every changed order.
    pub fn listen(&self, listener: impl Fn(&[Arc<Order>]) + Send + Sync + 'static) {
        self.shared.listener.get_or_init(|| Box::new(listener));
    }

    /// Passes on what other replicas changed.
    pub fn announce(&self, orders: &[Arc<Order>]) {
        self.shared.announce(orders);
    }

    pub fn changes(&self) -> watch::Receiver<()> {
        self.shared.changes.subscribe()
    }

    /// Queues the work at once, whether or not the result is awaited. After an error it may still
    /// have been committed, or be so later.
    pub fn write<T, F>(&self, survives: Survives, work: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&mut Tx) -> Result<T> + Send + 'static,
    {
        let (reply, answer) = oneshot::channel();
        let queued = self
            .jobs
            .try_send(Box::new(writer::Call { survives, work: Some(work), value: None, reply }))
            .is_ok();
        let shared = self.shared.clone();
        async move {
            if let Ok(Ok(answer)) = tokio::time::timeout(LONGEST_WAIT, answer).await {
                return answer;
            }
            let error =
                Error::new(if queued { "a write takes too long" } else { "too many writes are waiting" });
            *shared.trouble.lock() = Some((Instant::now(), error.clone()));
            Err(error)
        }
    }

    pub async fn read<T: Send + 'static>(
        &self,
        work: impl Fn(&mut dyn Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let shared = self.shared.clone();
        let read = async move {
            let turn = shared.readers.clone().acquire_owned().await.map_err(Error::new)?;
            let read = move || (shared.read(work), turn).0;
            tokio::task::spawn_blocking(read).await.map_err(Error::new)?
        };
        tokio::time::timeout(LONGEST_WAIT, read).await.map_err(|_| Error::new("a read takes too long"))?
    }

    /// For a few lookups by key, which take SQLite less time than a hop between threads would.
    pub async fn glance<T: Send + 'static>(
        &self,
        keys: usize,
        work: impl Fn(&mut dyn Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if self.is_shared() || keys > 50 { self.read(work).await } else { self.shared.read(work) }
    }

    /// Applies the changes and returns each order as it then stands. If they cannot be written
    /// now, they are kept and written when they can.
    pub async fn record(&self, updates: Vec<Update>) -> Vec<Arc<Order>> {
        if updates.is_empty() {
            return Vec::new();
        }
        let updates = Arc::new(updates);
        let writing = updates.clone();
        self.write(Survives::AnyCrash, move |tx| tx.apply(&writing)).await.unwrap_or_else(|_| {
            let mut backlog = self.shared.backlog.lock();
            let room = MAX_BACKLOG.saturating_sub(backlog.len());
            backlog.extend(updates.iter().take(room).cloned());
            updates.iter().map(in_memory).collect()
        })
    }

    /// The client's orders whose outcome only this process knows.
    pub fn unwritten(&self, client: &str) -> Vec<Arc<Order>> {
        let backlog = self.shared.backlog.lock();
        backlog
            .iter()
            .filter(|update| update.0.intent.client == client && !updates::is_withdrawal(update))
            .map(in_memory)
            .collect()
    }

    /// Returns whether nothing is left.
    pub async fn write_backlog(&self) -> bool {
        let oldest: Vec<Update> = self.shared.backlog.lock().iter().take(5000).cloned().collect();
        let count = oldest.len();
        if count > 0 && self.write(Survives::AnyCrash, move |tx| tx.apply(&oldest)).await.is_ok() {
            self.shared.backlog.lock().drain(..count);
        }
        self.shared.backlog.lock().is_empty()
    }
}

fn in_memory((order, change): &Update) -> Arc<Order> {
    // No stored order has this version, so a later write from this copy reads the order first.
    let changed = order.changed(change, ordermux_core::clock::now_ms());
    changed.map_or_else(|| order.clone(), |changed| Arc::new(Order { version: -2, ..changed }))
}
