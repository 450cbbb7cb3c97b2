//! What still has to be recorded, and how far the journal has got.
//!
//! A change only marks its key. The record is made when the commit is, so it holds the newest
//! state, and a journal that is down costs no more memory than what has changed.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ordermux_core::clock::Monotonic;
use ulid::Ulid;

use crate::order::record::{AuditEntry, Record, Scope};
use crate::order::{ClientName, ClientOrderId, Filter, HaltId, OrderId, PositionKey};

/// A commit that takes longer than this has stalled.
pub const STALLS_AFTER: Duration = Duration::from_secs(3);
/// A full disk may let a small write through, so one success does not end the trouble.
const TROUBLE_LASTS: Duration = Duration::from_secs(2);
/// Past this many unwritten events and audit entries, further ones are dropped. Orders never are.
const MAX_ENTRIES: usize = 500_000;
const MAX_CANCEL_ALLS: usize = 1000;
const MAX_CANCELLED_IDS: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Order(OrderId),
    DayTotal(Scope, i64),
    Position(PositionKey),
    Meter(String),
    Halt(HaltId),
    DeadMan(ClientName),
    Receipt(String),
}

/// How soon and how surely a change must be written. Each includes those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// It goes with whatever commit comes next.
    #[default]
    Lazy,
    /// It must survive our own crash.
    Written,
    /// It must survive a power loss.
    Synced,
    /// Losing it could double an order or lift a halt.
    Critical,
}

/// The changes that share a commit.
#[derive(Default)]
pub struct Changes {
    pub keys: BTreeSet<Key>,
    /// Events and audit entries, in order.
    pub entries: Vec<Record>,
    /// These two are kept only to be passed on if this engine is deposed.
    pub cancel_alls: Vec<(Filter, i64)>,
    pub cancelled_ids: Vec<((ClientName, ClientOrderId), i64)>,
    pub urgency: Urgency,
    pub has_stop: bool,
}

impl Changes {
    pub fn append(&mut self, mut later: Self) {
        self.keys.append(&mut later.keys);
        self.entries.append(&mut later.entries);
        self.entries.truncate(MAX_ENTRIES);
        self.cancel_alls.append(&mut later.cancel_alls);
        self.cancel_alls.truncate(MAX_CANCEL_ALLS);
        self.cancelled_ids.append(&mut later.cancelled_ids);
        self.cancelled_ids.truncate(MAX_CANCELLED_IDS);
        self.urgency = self.urgency.max(later.urgency);
        self.has_stop |= later.has_stop;
    }
}

/// Where a commit stands. A failed one is tried again, so it may yet become `Written`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Pending,
    Written,
    Failed,
}

#[derive(Default)]
pub struct Log {
    pub pending: Changes,
    pub in_flight: Option<Changes>,
    /// The number of the commit that `pending` will go in.
    pub next: i64,
    pub written: i64,
    pub failed: i64,
    pub folded: i64,
    /// When the latest commit began.
    pub appended_at: Monotonic,
    pub synced_at: Monotonic,
    /// A commit has been written since the last one that was synced.
    pub is_unsynced: bool,
    pub last_failure: Option<(Monotonic, String)>,
    pub first_event: i64,
    pub next_event: i64,
    /// The orders that the tables may be behind on, with their latest commits.
    pub unfolded_orders: BTreeMap<OrderId, i64>,
    pub unfolded_audit: Vec<(i64, Ulid, AuditEntry)>,
}

impl Log {
    /// Returns the number of the commit that will hold the change, as the next two do.
    pub fn mark(&mut self, key: Key, urgency: Urgency) -> i64 {
        if let Key::Order(id) = &key {
            self.unfolded_orders.insert(*id, self.next);
        }
        self.pending.keys.insert(key);
        self.hurry(urgency)
    }

    pub fn add(&mut self, entry: Record, urgency: Urgency) -> i64 {
        if self.pending.entries.len() < MAX_ENTRIES {
            if let Record::Audit(id, audit) = &entry {
                self.unfolded_audit.push((self.next, *id, audit.clone()));
            }
            self.pending.entries.push(entry);
        }
        self.hurry(urgency)
    }

    pub fn hurry(&mut self, urgency: Urgency) -> i64 {
        self.pending.urgency = self.pending.urgency.max(urgency);
        self.next
    }

    pub fn add_cancel_all(&mut self, filter: Filter, wall_ms: i64) {
        if self.pending.cancel_alls.len() < MAX_CANCEL_ALLS {
            self.pending.cancel_alls.push((filter, wall_ms));
        }
    }

    pub fn add_cancelled_id(&mut self, id: (ClientName, ClientOrderId), wall_ms: i64) {
        if self.pending.cancelled_ids.len() < MAX_CANCELLED_IDS {
            self.pending.cancelled_ids.push((id, wall_ms));
        }
    }

    pub fn is_failing(&self) -> bool {
        self.failed > self.written
    }

    pub fn is_stalled(&self, now: Monotonic) -> bool {
        self.in_flight.is_some() && now.since(self.appended_at) > STALLS_AFTER
    }

    pub fn verdict(&self, commit: i64, now: Monotonic) -> Verdict {
        if self.written >= commit {
            Verdict::Written
        } else if self.failed >= commit || self.is_stalled(now) {
            Verdict::Failed
        } else {
            Verdict::Pending
        }
    }

    /// Why the journal cannot be written, if it cannot.
    pub fn trouble(&self, now: Monotonic) -> Option<String> {
        if self.is_stalled(now) {
            return Some("a write takes too long".to_owned());
        }
        let (failed_at, cause) = self.last_failure.as_ref()?;
        let is_current = self.is_failing() || now.since(*failed_at) < TROUBLE_LASTS;
        is_current.then(|| cause.clone())
    }

    /// Why a commit that somebody waited for was not written in time.
    pub fn cause(&self, now: Monotonic) -> String {
        let trouble = self.trouble(now);
        trouble.unwrap_or_else(|| "a write takes too long".to_owned())
    }

    pub fn fold(&mut self, through: i64) {
        let folded = self.folded.max(through);
        self.folded = folded;
        self.unfolded_orders.retain(|_, commit| *commit > folded);
        self.unfolded_audit.retain(|(commit, ..)| *commit > folded);
    }
}
