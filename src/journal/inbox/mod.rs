//! A short cut to a SQLite journal for the usual order, which nothing stops and which the venue
//! answers. Its intent and its outcome are appended to a file, and folded into the tables behind the reply.
//!
//! The inbox and the tables take turns. A write that touches orders closes the inbox, folds all of
//! it first, and opens it again when it has committed. Whatever the inbox declines goes that way.

mod entry;
mod mirror;
mod recover;
mod ring;
mod syncer;

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use entry::{Entry, Item};
use mirror::Mirror;
use ordermux_core::Outcome;
use ordermux_core::clock::now_ms;
use parking_lot::Mutex;
pub use recover::Remains;
use ring::Ring;
use syncer::Syncer;
use tokio::sync::Notify;

use super::db::{Db, Error, Location, Result, Survives, cells};
use super::intake::Intake;
use super::usage::{Scope, Usage};
use super::writer::Reach;
use super::{Reply, Tx, Update};
use crate::order::{Change, DAY_MS, Order};

/// The longest that an order's event waits. Longer would fold more orders at once.
const FOLD_AFTER: Duration = Duration::from_millis(10);
const RETRY_AFTER: Duration = Duration::from_millis(200);
/// A fold is synced once this much of the ring is waiting to be reused.
const SYNC_AFTER_BYTES: u64 = ring::SIZE / 4;
/// Appending only copies to the system's cache, so async threads do it. On a stalled disk even that may block.
const STALL: Duration = Duration::from_millis(100);

/// An entry, and where it ends in the ring.
type Pending = (Arc<Entry>, u64);

struct State {
    /// `None` once the inbox is given up, until the next start.
    ring: Option<Ring>,
    mirror: Mirror,
    pending: VecDeque<Pending>,
    fold_at: Option<Instant>,
    /// The tables have the turn, or their last write failed.
    closed: bool,
    writing_since: Option<Instant>,
}

pub struct Inbox {
    state: Mutex<State>,
    syncer: Syncer,
    turn_over: Notify,
    /// Has the writer look at `fold_at` again.
    nudge: Box<dyn Fn() + Send + Sync>,
}

/// One transaction's share in the inbox.
pub struct Turn {
    entries: Vec<Pending>,
    pub survives: Survives,
}

pub enum Declined {
    /// Only for as long as a write takes.
    Closed,
    Otherwise,
}

impl Inbox {
    /// Folds in what the last process left. `None` if there is no room for the file.
    pub fn open(
        journal: &Path,
        db: &mut dyn Db,
        nudge: impl Fn() + Send + Sync + 'static,
    ) -> Result<Option<Self>> {
        Remains::of(journal)?.fold_into(db)?;
        let epoch = getrandom::u64().map_err(Error::new)?.cast_signed();
        let opened = Ring::create(&recover::path(journal), epoch)
            .and_then(|ring| Ok((Syncer::start(ring.handle()?)?, ring)));
        let Ok((syncer, ring)) = opened.inspect_err(warn_of_giving_up) else { return Ok(None) };
        db.begin(Survives::PowerLoss)?;
        db.execute("INSERT INTO inbox VALUES (?1, 0)", cells![epoch])?;
        db.script("COMMIT")?;
        let state = State {
            ring: Some(ring),
            mirror: Mirror::new(Location::Sqlite(journal.to_owned()).connect()?),
            pending: VecDeque::new(),
            fold_at: None,
            closed: false,
            writing_since: None,
        };
        Ok(Some(Self { state: Mutex::new(state), syncer, turn_over: Notify::new(), nudge: Box::new(nudge) }))
    }

    /// Today's use of the limits, if none of the client's ids is taken.
    pub fn usage_if_free(&self, client: &str, ids: &[String], scopes: &[Scope]) -> Option<Usage> {
        let mirror = &mut self.state.lock().mirror;
        mirror.are_free(client, ids.iter()).ok()?.then(|| mirror.usage(scopes, now_ms() / DAY_MS).ok())?
    }

    /// Admits all of the orders or none. They are durable once the reply has come.
    pub fn admit(&self, intake: &Intake) -> std::result::Result<Reply<()>, Declined> {
        let item = |order: &Arc<Order>| {
            Some(Item::Admitted(order.clone(), serde_json::to_string(&order.intent).ok()?))
        };
        let items = intake.orders.iter().map(item).collect::<Option<_>>().ok_or(Declined::Otherwise)?;
        self.append(Entry { at: now_ms(), items }, FOLD_AFTER, |mirror| mirror.admits(intake))?;
        Ok(self.syncer.sync())
    }

    /// Takes the venue's answers to orders that were admitted here, all or none.
    pub fn answer(&self, updates: &[Update]) -> std::result::Result<Vec<Arc<Order>>, Declined> {
        let at = now_ms();
        let item = |(order, change): &Update| {
            let Change::Answered(Outcome::Accepted(_) | Outcome::Rejected(_)) = change else { return None };
            let after = order.changed(change, at)?;
            let state = serde_json::to_string(&after.state).ok()?;
            Some(Item::Answered(Arc::new(after), state))
        };
        let items: Vec<_> = updates.iter().map(item).collect::<Option<_>>().ok_or(Declined::Otherwise)?;
        let orders: Vec<_> = items.iter().filter_map(Item::order).cloned().collect();
        // The tracker hears of an order when it is folded, and these have fills to tell at once.
        let is_urgent = orders.iter().any(|order| order.intent.time_in_force.is_immediate());
        self.append(Entry { at, items }, if is_urgent { Duration::ZERO } else { FOLD_AFTER }, |mirror| {
            updates.iter().try_fold(true, |all, (order, _)| Ok(all && mirror.may_answer(order)?))
        })?;
        Ok(orders)
    }

    /// For orders whose answers go to the tables.
    pub fn forget(&self, updates: &[Update]) {
        let untouched = &mut self.state.lock().mirror.untouched;
        updates.iter().for_each(|(order, _)| _ = untouched.remove(&order.id));
    }

    pub fn keep_meters(&self, meters: Vec<(String, String)>) -> bool {
        let items = meters.into_iter().map(|(name, meter)| Item::Meter(name, meter)).collect();
        self.append(Entry { at: now_ms(), items }, FOLD_AFTER, |_| Ok(true)).is_ok()
    }

    fn append(
        &self,
        entry: Entry,
        fold_after: Duration,
        allowed: impl FnOnce(&mut Mirror) -> Result<bool>,
    ) -> std::result::Result<(), Declined> {
        let record = entry.encode().map_err(|_| Declined::Otherwise)?;
        let (state, now) = (&mut *self.state.lock(), Instant::now());
        let (syncing_since, failure) = {
            let health = self.syncer.health.lock();
            (health.syncing_since, health.failure.clone())
        };
        if let Some(error) = failure.filter(|_| state.ring.take().is_some()) {
            warn_of_giving_up(&error);
        }
        let is_stalled =
            [syncing_since, state.writing_since].into_iter().flatten().any(|since| now - since > STALL);
        let Some(ring) = state.ring.as_mut().filter(|_| !is_stalled) else { return Err(Declined::Otherwise) };
        if state.closed && entry.items.iter().any(|item| item.order().is_some()) {
            return Err(if state.writing_since.is_some() { Declined::Closed } else { Declined::Otherwise });
        }
        if !allowed(&mut state.mirror).unwrap_or(false) {
            return Err(Declined::Otherwise);
        }
        let end = ring.append(record.as_bytes()).inspect_err(warn_of_giving_up);
        state.ring.take_if(|_| end.is_err());
        let end = end.ok().flatten().ok_or(Declined::Otherwise)?;
        state.mirror.appended(&entry);
        state.pending.push_back((Arc::new(entry), end));
        if state.fold_at.is_none_or(|at| now + fold_after < at) {
            state.fold_at = Some(now + fold_after);
            (self.nudge)();
        }
        Ok(())
    }

    /// Tries once more after the write that has the turn.
    pub async fn when_open<T>(&self, attempt: impl Fn() -> std::result::Result<T, Declined>) -> Option<T> {
        let turn_over = self.turn_over.notified();
        match attempt() {
            Err(Declined::Closed) => {
                tokio::time::timeout(STALL, turn_over).await.ok().and_then(|()| attempt().ok())
            }
            settled => settled.ok(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.state.lock().pending.is_empty()
    }

    pub fn fold_at(&self) -> Option<Instant> {
        self.state.lock().fold_at
    }

    /// Takes nothing more.
    pub fn shut(&self) {
        self.state.lock().ring = None;
    }

    /// Has this connection read as if everything were folded.
    pub fn overlay(&self, db: &mut dyn Db) -> Result<()> {
        let pending = self.state.lock().pending.clone();
        entry::overlay(db, &pending.iter().map(|(entry, _)| entry.as_ref()).collect::<Vec<_>>())
    }

    pub fn begin(&self, reach: Reach, survives: Survives) -> Turn {
        let (mut state, now) = (self.state.lock(), Instant::now());
        state.writing_since = Some(now);
        state.closed |= reach == Reach::Orders;
        if !state.closed && reach == Reach::Aside && state.fold_at.is_none_or(|at| at > now) {
            return Turn { entries: Vec::new(), survives };
        }
        state.fold_at = None;
        let needs_room = !state.pending.is_empty()
            && state.ring.as_ref().is_some_and(|ring| ring.used() > SYNC_AFTER_BYTES);
        let survives = if needs_room { Survives::PowerLoss } else { survives };
        Turn { entries: state.pending.iter().cloned().collect(), survives }
    }

    /// `changed` is `None` if the commit failed.
    pub fn end(&self, turn: &Turn, changed: Option<&[Arc<Order>]>) {
        let state = &mut *self.state.lock();
        state.writing_since = None;
        if let Some(changed) = changed {
            state.pending.drain(..turn.entries.len()).for_each(|(entry, _)| state.mirror.folded(&entry));
            let synced = turn.entries.last().filter(|_| turn.survives == Survives::PowerLoss);
            state.ring.iter_mut().zip(synced).for_each(|(ring, (_, end))| ring.tail = *end);
            if std::mem::take(&mut state.closed) {
                state.mirror.overtaken(changed);
            }
        } else {
            // It may have gone through all the same.
            state.closed = true;
            state.mirror.untouched.clear();
            state.fold_at = (!state.pending.is_empty()).then(|| Instant::now() + RETRY_AFTER);
        }
        self.turn_over.notify_waiters();
    }
}

fn warn_of_giving_up(error: &impl std::fmt::Display) {
    tracing::warn!(%error, "the journal's inbox cannot be written; until a restart, orders take a slower way");
}

impl Turn {
    pub fn fold(&self, tx: &mut Tx) -> Result<()> {
        let Some((_, end)) = self.entries.last() else { return Ok(()) };
        let folded = tx.db.number("SELECT folded FROM inbox", cells![])?.cast_unsigned();
        let new = self.entries.iter().filter(|(_, end)| *end > folded);
        tx.fold(&new.map(|(entry, _)| entry.as_ref()).collect::<Vec<_>>())?;
        tx.db.execute("UPDATE inbox SET folded = ?1", cells![end.cast_signed()]).map(drop)
    }
}
