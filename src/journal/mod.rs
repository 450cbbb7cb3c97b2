//! The durable record of every order, and the only thing that replicas share.

mod backlog;
pub mod barriers;
pub mod cluster;
pub mod controls;
pub mod copy;
pub mod db;
pub mod events;
mod inbox;
pub mod intake;
pub mod orders;
mod placing;
mod postgres;
pub mod prune;
mod reads;
mod schema;
mod sqlite;
mod updates;
pub mod usage;
mod writer;

use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

pub use db::{Db, Error, Location, Result, Survives};
use inbox::Inbox;
use parking_lot::Mutex;
pub use placing::Limited;
use tokio::sync::{Semaphore, oneshot, watch};
use writer::Reach;
pub use writer::Tx;

use crate::cores::Sidekick;
use crate::order::{Change, Order};

const MAX_QUEUED_WRITES: usize = 8192;
const MAX_READERS: usize = 6;
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// A full disk may let a small write through, so one success does not end the trouble.
const TROUBLE_LASTS: Duration = Duration::from_secs(2);
/// More lookups than this are not done on an async thread.
const MAX_KEYS_A_GLANCE: usize = 100;

/// `None` if the queue was full.
type Reply<T> = Option<oneshot::Receiver<Result<T>>>;
pub type Update = (Arc<Order>, Change);
type Listener = Box<dyn Fn(&[Arc<Order>]) + Send + Sync>;

struct Shared {
    location: Location,
    replica: i64,
    inbox: Option<Inbox>,
    trouble: Mutex<Option<(Instant, Error)>>,
    listener: OnceLock<Listener>,
    changes: watch::Sender<()>,
    idle_readers: Mutex<Vec<Box<dyn Db>>>,
    readers: Arc<Semaphore>,
    backlog: Mutex<Vec<Update>>,
    _lock: Option<std::fs::File>,
}

impl Shared {
    fn announce(&self, orders: &[Arc<Order>]) {
        self.listener
            .get()
            .into_iter()
            .for_each(|listener| listener(orders));
        self.changes.send_replace(());
    }

    async fn wait<T>(&self, reply: Reply<T>) -> Result<T> {
        let error = match reply {
            None => Error::new("too many writes are waiting"),
            Some(reply) => match tokio::time::timeout(LONGEST_WAIT, reply).await {
                Ok(Ok(answer)) => return answer,
                _ => Error::new("a write takes too long"),
            },
        };
        *self.trouble.lock() = Some((Instant::now(), error.clone()));
        Err(error)
    }
}

#[derive(Clone)]
pub struct Journal {
    shared: Arc<Shared>,
    jobs: SyncSender<writer::Message>,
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
        let (jobs, queue) = sync_channel(MAX_QUEUED_WRITES);
        let (writer, sidekick) = (jobs.clone(), Arc::new(Sidekick::default()));
        let folder = sidekick.clone();
        let nudge = move || {
            folder.keep_off_this_core();
            // A writer with a full queue needs no waking.
            drop(writer.try_send(None));
        };
        let inbox = match &location {
            Location::Sqlite(file) => Inbox::open(file, db.as_mut(), nudge)?,
            Location::Postgres { .. } => None,
        };
        let shared = Arc::new(Shared {
            location,
            inbox,
            replica: (getrandom::u64().map_err(Error::new)? >> 16).cast_signed(),
            trouble: Mutex::default(),
            listener: OnceLock::new(),
            changes: watch::Sender::new(()),
            idle_readers: Mutex::default(),
            readers: Arc::new(Semaphore::new(MAX_READERS)),
            backlog: Mutex::default(),
            _lock: lock,
        });
        let thread = std::thread::Builder::new().name("journal".to_owned());
        let journal = Self {
            shared: shared.clone(),
            jobs,
        };
        let write = move || {
            sidekick.is_this_thread();
            writer::run(&shared, db, &queue);
        };
        thread.spawn(write).map_err(Error::new)?;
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
        self.shared
            .trouble
            .lock()
            .take_if(|(at, _)| at.elapsed() >= TROUBLE_LASTS)
            .is_some()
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
    pub fn write<T, F>(
        &self,
        survives: Survives,
        work: F,
    ) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&mut Tx) -> Result<T> + Send + 'static,
    {
        self.queue((Reach::Anything, survives), work)
    }

    /// Likewise, for work that touches no order, halt, barrier, meter or use of a limit.
    pub fn write_aside<T, F>(
        &self,
        survives: Survives,
        work: F,
    ) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&mut Tx) -> Result<T> + Send + 'static,
    {
        self.queue((Reach::Aside, survives), work)
    }

    fn queue<T, F>(
        &self,
        needs: (Reach, Survives),
        work: F,
    ) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&mut Tx) -> Result<T> + Send + 'static,
    {
        let (reply, answer) = oneshot::channel();
        let call = writer::Call {
            needs,
            work: Some(work),
            value: None,
            reply,
        };
        let (queue, shared) = (
            || self.jobs.try_send(Some(Box::new(call))).is_ok(),
            self.shared.clone(),
        );
        let queued = match shared.inbox.as_ref().filter(|_| needs.0 == Reach::Anything) {
            Some(inbox) => inbox.hold_back_for(queue),
            None => queue(),
        };
        async move { shared.wait(queued.then_some(answer)).await }
    }

    /// Lets other replicas take over, and leaves nothing in the inbox.
    pub async fn close(&self) -> Result<()> {
        self.shared.inbox.iter().for_each(Inbox::shut);
        self.write(Survives::PowerLoss, |tx| {
            tx.db.script("DELETE FROM inbox")?;
            tx.check_out()
        })
        .await?;
        if self.is_shared() {
            return Ok(());
        }
        // Until this, a copy of the database file alone lacks whatever is in its write-ahead log.
        self.read_folded(|db| {
            let busy = db.number("PRAGMA wal_checkpoint(TRUNCATE)", Vec::new())?;
            if busy != 0 {
                return Err(Error::new(
                    "another program is reading it, so its -wal file is still needed",
                ));
            }
            Ok(())
        })
        .await
    }
}
