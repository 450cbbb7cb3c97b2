//! The journal through its interface, on both databases.

#[allow(dead_code, reason = "the end-to-end tests use the rest")]
#[path = "../../../tests/e2e/harness/postgres.rs"]
mod cluster;
mod damage;
mod fencing;
mod holdings;
mod migrating;
mod reading;
mod writing;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use cluster::Cluster;
use ordermux_core::clock::now_ms;
use ordermux_core::secret::Secret;
use serde_json::{Value, json};
use ulid::Ulid;

use super::db::{Db, cells};
use super::{Appended, Journal, Listener, Location, Result, Writer, files, head, log};
use crate::order::record::{Commit, Event, Recall, Recent, Record, Recovered};
use crate::order::{Filter, Order, OrderId, Snapshot};

const PATIENCE: Duration = Duration::from_secs(60);

/// Runs each function as two tests, with a [`Site`] of either kind.
macro_rules! on_both_databases {
    ($($test:ident),* $(,)?) => {
        mod sqlite {
            $(#[test]
            fn $test() {
                super::$test(&super::Site::sqlite());
            })*
        }
        mod postgres {
            $(#[test]
            #[ignore = "needs PostgreSQL"]
            fn $test() {
                super::$test(&super::Site::postgres());
            })*
        }
    };
}
use on_both_databases;

fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_all().build().unwrap().block_on(future)
}

/// A place for one journal.
struct Site {
    location: Location,
    folder: tempfile::TempDir,
    cluster: Option<Cluster>,
}

impl Site {
    fn sqlite() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            location: Location::Sqlite(folder.path().join("journal.db")),
            folder,
            cluster: None,
        }
    }

    fn postgres() -> Self {
        let cluster = block_on(Cluster::start());
        Self {
            location: Location::Postgres {
                url: Secret::new(&cluster.url()),
                ca_file: None,
            },
            folder: tempfile::tempdir().unwrap(),
            cluster: Some(cluster),
        }
    }

    fn file(&self, suffix: &str) -> PathBuf {
        self.folder.path().join(format!("journal.db{suffix}"))
    }

    fn file_names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.folder.path()).unwrap();
        let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.collect();
        names.sort();
        names
    }

    fn db(&self) -> Box<dyn Db> {
        self.location.connect(PATIENCE).unwrap()
    }

    fn open(&self) -> Journal {
        Journal::open(self.location.clone()).unwrap()
    }

    fn refusal(&self) -> String {
        let opened = Journal::open(self.location.clone());
        opened.err().expect("it was opened").to_string()
    }

    fn lead(&self) -> Run {
        Run::start(self.open(), None).unwrap()
    }

    /// Puts a commit into the log without the folder's knowing. Returns whether it landed.
    fn log_only(&self, commit: &Commit) -> bool {
        let mut db = self.db();
        let epoch = head::read(db.as_mut()).unwrap().epoch;
        let entry = log::Entry::new(commit).unwrap();
        entry.append(db.as_mut(), epoch).unwrap()
    }

    /// A SQLite journal's files as a kill would leave them now.
    fn copy(&self, suffixes: &[&str]) -> Self {
        let copy = Self::sqlite();
        for suffix in suffixes {
            std::fs::copy(self.file(suffix), copy.file(suffix)).unwrap();
        }
        copy
    }
}

struct Channels {
    appended: Sender<Appended>,
    folded: Sender<i64>,
}

impl Listener for Channels {
    fn appended(&self, result: Appended) {
        let _ = self.appended.send(result);
    }

    fn folded(&self, through: i64) {
        let _ = self.folded.send(through);
    }
}

/// A journal with its writer.
struct Run {
    journal: Journal,
    writer: Writer,
    recovered: Recovered,
    last_attempt: i64,
    last_written: i64,
    appended: Receiver<Appended>,
    folded: Receiver<i64>,
}

impl Run {
    fn start(journal: Journal, seen_epoch: Option<i64>) -> Option<Self> {
        let (tell_appended, appended) = channel();
        let (tell_folded, folded) = channel();
        let listener = Arc::new(Channels {
            appended: tell_appended,
            folded: tell_folded,
        });
        let (writer, recovered) = journal.lead(7, seen_epoch, listener).unwrap()?;
        Some(Self {
            journal,
            writer,
            last_attempt: recovered.last_commit,
            last_written: recovered.last_commit,
            recovered,
            appended,
            folded,
        })
    }

    fn next_commit(&mut self, records: Vec<Record>) -> Commit {
        self.last_attempt += 1;
        Commit {
            number: self.last_attempt,
            follows: self.last_written,
            must_sync: true,
            is_critical: true,
            has_stop: false,
            records,
        }
    }

    fn append(&mut self, commit: Commit) -> Appended {
        let number = commit.number;
        self.writer.append(commit);
        let appended = self.appended.recv_timeout(PATIENCE).unwrap();
        if matches!(appended, Appended::Written) {
            self.last_written = number;
        }
        appended
    }

    fn attempt(&mut self, records: Vec<Record>) -> Appended {
        let commit = self.next_commit(records);
        self.append(commit)
    }

    fn wait_for_fold(&self) {
        while self.folded.recv_timeout(PATIENCE).unwrap() < self.last_written {}
    }

    /// Returns once the records are in the tables.
    fn write(&mut self, records: Vec<Record>) {
        let appended = self.attempt(records);
        assert!(matches!(appended, Appended::Written), "{appended:?}");
        self.wait_for_fold();
    }

    fn recall(&self, recall: Recall) -> Vec<Arc<Order>> {
        block_on(self.journal.recall(recall)).unwrap().orders
    }

    fn with_client_id(&self, id: &str) -> Option<Arc<Order>> {
        let recall = Recall {
            client_order_ids: vec![("desk".into(), id.into())],
            ..Recall::default()
        };
        self.recall(recall).pop()
    }

    fn all_orders(&self) -> Vec<Arc<Order>> {
        let page = self
            .journal
            .page(Filter::default(), None, 10_000, Recent::default());
        let families = block_on(page).unwrap().orders;
        families.into_iter().map(|family| family.order).collect()
    }

    /// Returns once the journal's threads have ended.
    fn crash(self) {
        drop(self.writer);
        while self.folded.recv().is_ok() {}
        // The appender lets go of the lock only after it has let go of the listener.
        self.journal.shared.lock.lock().take();
    }
}

fn id(number: u64) -> OrderId {
    OrderId(Ulid::from_parts(1_000_000, number.into()))
}

fn numbers<'a>(orders: impl IntoIterator<Item = &'a Arc<Order>>) -> Vec<u64> {
    let numbers = orders.into_iter().map(|order| order.id.0.random() as u64);
    numbers.collect()
}

fn merge(base: &mut Value, more: Value) {
    for (key, value) in more.as_object().unwrap() {
        base[key] = value.clone();
    }
}

/// The order `id(number)`, whose client's id is its number, with more fields in its intent.
fn order_with(number: u64, version: i64, state: Value, more: Value) -> Arc<Order> {
    let mut intent = json!({
        "client": "desk", "client_order_id": number.to_string(), "request_digest": "digest",
        "destination": {
            "venue": "xt", "account": "account", "market": "btc_usdt", "native_id": "btc_usdt",
            "handle": {"key": format!("key {number}"), "stamped_at": 0},
        },
        "side": "buy", "time_in_force": "gtc", "price": "10", "size": "2", "dollars": "20",
    });
    merge(&mut intent, more);
    let order = json!({"id": id(number), "version": version, "intent": intent, "state": state});
    serde_json::from_str(&order.to_string()).unwrap()
}

fn resting(number: u64) -> Value {
    json!({"fate": "placed", "progress": "resting", "rested": true, "venue_order_id": format!("v{number}")})
}

fn ended(number: u64) -> Value {
    let mut state = resting(number);
    merge(
        &mut state,
        json!({"progress": {"ended": "cancelled"}, "tallied": true}),
    );
    state
}

fn sending(number: u64) -> Arc<Order> {
    order_with(number, 0, json!({}), json!({}))
}

fn open(number: u64) -> Arc<Order> {
    order_with(number, 1, resting(number), json!({}))
}

fn cancelled(number: u64) -> Arc<Order> {
    order_with(number, 2, ended(number), json!({}))
}

/// A finished order by instrument.
fn parent(number: u64, legs: &[&Arc<Order>]) -> Arc<Order> {
    let legs: Vec<_> = legs
        .iter()
        .map(|leg| json!([leg.id, cancelled(0).as_leg()]))
        .collect();
    let state = json!({"fate": "placed", "legs": legs, "routing": {"left_out": []}});
    order_with(number, 3, state, json!({"destination": null}))
}

fn leg(number: u64, state: Value, parent: u64) -> Arc<Order> {
    order_with(number, 1, state, json!({"parent": id(parent)}))
}

fn records(orders: impl IntoIterator<Item = Arc<Order>>) -> Vec<Record> {
    orders.into_iter().map(Record::Order).collect()
}

fn event(number: i64, order: &Order) -> Record {
    Record::Event(Event {
        fill: None,
        id: number,
        client: order.intent.client.clone(),
        order: order.id,
        snapshot: Snapshot {
            at: now_ms(),
            status: order.status(),
            filled: None,
            average_price: None,
            fees: Vec::new(),
            single_fee: None,
        },
    })
}

fn count(site: &Site, table: &str) -> i64 {
    let sql = format!("SELECT count(*) FROM {table}");
    site.db().number(&sql, cells![]).unwrap()
}

fn until(what: &str, done: impl Fn() -> bool) {
    for _ in 0..PATIENCE.as_millis() / 10 {
        if done() {
            return;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    panic!("gave up waiting for {what}");
}

fn message<T>(result: Result<T>) -> String {
    result.err().expect("it succeeded").to_string()
}
