//! A short cut to a SQLite journal for the usual order, which nothing stops and which the venue
//! answers. Its intent and its outcome are appended to a file, and folded into the tables behind the reply.

mod entry;
mod mirror;
mod recover;
mod ring;
mod scribe;
mod turns;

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
use scribe::Scribe;
use tokio::sync::Notify;
pub use turns::Turn;

use super::db::{Db, Error, Location, Result, Survives, cells};
use super::intake::Intake;
use super::usage::{Scope, Usage};
use super::{Reply, Update};
use crate::order::{Change, DAY_MS, Order};

/// An order's event, and the tracker, wait for its fold. Folding more at once costs less for each.
const FOLD_AFTER: Duration = Duration::from_millis(50);
const FOLD_FOR_LISTENERS_AFTER: Duration = Duration::from_millis(2);
/// Once a write has taken this long, nothing more piles up behind it.
const STALL: Duration = Duration::from_millis(100);
/// Meters are written with the next intent, unless this much of them has gathered.
const MAX_WAITING_BYTES: usize = 1 << 16;

/// An entry, and where it ends in the ring.
type Pending = (Arc<Entry>, u64);

struct State {
    /// `None` once the inbox is given up, until the next start.
    ring: Option<Ring>,
    mirror: Mirror,
    pending: VecDeque<Pending>,
    fold_at: Option<Instant>,
    /// The tables have the turn, or had it and failed.
    closed: bool,
    /// How many writes that no intent may overtake are waiting for the turn.
    queued: usize,
    last_write_failed: bool,
    writing_since: Option<Instant>,
    unsynced_since: Option<Instant>,
}

pub struct Inbox {
    state: Mutex<State>,
    scribe: Scribe,
    turn_over: Notify,
    /// Has the writer look at `fold_at` again.
    nudge: Box<dyn Fn() + Send + Sync>,
}

type Taken<T> = std::result::Result<T, Declined>;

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
        let opened = ring::open(&recover::path(journal)).and_then(Scribe::start);
        let Ok(scribe) = opened.inspect_err(warn_of_giving_up) else {
            return Ok(None);
        };
        db.begin(Survives::PowerLoss)?;
        db.execute("INSERT INTO inbox VALUES (?1, 0)", cells![epoch])?;
        db.script("COMMIT")?;
        let state = State {
            ring: Some(Ring::new(epoch)),
            mirror: Mirror::new(Location::Sqlite(journal.to_owned()).connect()?),
            pending: VecDeque::new(),
            fold_at: None,
            closed: false,
            queued: 0,
            last_write_failed: false,
            writing_since: None,
            unsynced_since: None,
        };
        Ok(Some(Self {
            state: Mutex::new(state),
            scribe,
            turn_over: Notify::new(),
            nudge: Box::new(nudge),
        }))
    }

    /// Today's use of the limits, if none of the client's ids is taken.
    pub fn usage_if_free(&self, client: &str, ids: &[String], scopes: &[Scope]) -> Option<Usage> {
        let mirror = &mut self.state.lock().mirror;
        mirror
            .are_free(client, ids.iter())
            .ok()?
            .then(|| mirror.usage(scopes, now_ms() / DAY_MS).ok())?
    }

    /// Admits all of the orders or none. They are durable once the reply has come.
    pub fn admit(&self, intake: &Intake) -> Taken<Reply<()>> {
        let item = |order: &Arc<Order>| {
            Some(Item::Admitted(
                order.clone(),
                serde_json::to_string(&order.intent).ok()?,
            ))
        };
        let items = intake
            .orders
            .iter()
            .map(item)
            .collect::<Option<_>>()
            .ok_or(Declined::Otherwise)?;
        self.append(
            Entry {
                at: now_ms(),
                items,
            },
            Some(Survives::PowerLoss),
            FOLD_AFTER,
            |state| match (state.last_write_failed, state.closed || state.queued > 0) {
                (false, true) => Err(Declined::Closed),
                (false, false) if state.mirror.admits(intake).unwrap_or(false) => Ok(()),
                _ => Err(Declined::Otherwise),
            },
        )
    }

    /// Takes the venue's answers to orders that were admitted here, all or none. They outlive this
    /// process once the reply has come.
    pub fn answer(
        &self,
        updates: &[Update],
        has_listeners: bool,
    ) -> Taken<(Vec<Arc<Order>>, Reply<()>)> {
        let at = now_ms();
        let item = |(order, change): &Update| {
            let Change::Answered(Outcome::Accepted(_) | Outcome::Rejected(_)) = change else {
                return None;
            };
            let after = order.changed(change, at)?;
            let state = serde_json::to_string(&after.state).ok()?;
            Some(Item::Answered(Arc::new(after), state))
        };
        let items: Vec<_> = updates
            .iter()
            .map(item)
            .collect::<Option<_>>()
            .ok_or(Declined::Otherwise)?;
        let orders: Vec<_> = items.iter().filter_map(Item::order).cloned().collect();
        let fold_after = match orders
            .iter()
            .any(|order| order.intent.time_in_force.is_immediate())
        {
            // They have fills to tell.
            true => Duration::ZERO,
            false if has_listeners => FOLD_FOR_LISTENERS_AFTER,
            false => FOLD_AFTER,
        };
        let reply = self.append(
            Entry { at, items },
            Some(Survives::AnyCrash),
            fold_after,
            |state| {
                let mut may_answer =
                    |(order, _): &Update| state.mirror.may_answer(order).unwrap_or(false);
                match state.closed {
                    true if !state.last_write_failed => Err(Declined::Closed),
                    false if updates.iter().all(&mut may_answer) => Ok(()),
                    _ => Err(Declined::Otherwise),
                }
            },
        )?;
        Ok((orders, reply))
    }

    /// For orders whose answers go to the tables.
    pub fn forget(&self, updates: &[Update]) {
        let untouched = &mut self.state.lock().mirror.untouched;
        updates
            .iter()
            .for_each(|(order, _)| _ = untouched.remove(&order.id));
    }

    pub fn keep_meters(&self, meters: Vec<(String, String)>, at_once: bool) -> Taken<Reply<()>> {
        let items = meters
            .into_iter()
            .map(|(name, meter)| Item::Meter(name, meter))
            .collect();
        self.append(
            Entry {
                at: now_ms(),
                items,
            },
            at_once.then_some(Survives::OurCrash),
            FOLD_AFTER,
            |_| Ok(()),
        )
    }

    /// Without `survives`, the entry is written along with the next one.
    fn append(
        &self,
        entry: Entry,
        survives: Option<Survives>,
        fold_after: Duration,
        allowed: impl FnOnce(&mut State) -> Taken<()>,
    ) -> Taken<Reply<()>> {
        let record = entry.encode().map_err(|_| Declined::Otherwise)?;
        let (state, now, health) = (
            &mut *self.state.lock(),
            Instant::now(),
            self.scribe.health(),
        );
        if let Some(error) = health.failure.filter(|_| state.ring.take().is_some()) {
            warn_of_giving_up(&error);
        }
        let is_stalled = [health.busy_since, state.writing_since]
            .into_iter()
            .flatten()
            .any(|since| now - since > STALL);
        if is_stalled || state.ring.is_none() {
            return Err(Declined::Otherwise);
        }
        allowed(state)?;
        let ring = state.ring.as_mut().ok_or(Declined::Otherwise)?;
        let end = ring.append(record.as_bytes()).ok_or(Declined::Otherwise)?;
        let survives =
            survives.or((ring.waiting() > MAX_WAITING_BYTES).then_some(Survives::OurCrash));
        let reply = survives.and_then(|survives| self.scribe.write(ring.take(), survives));
        state.mirror.appended(&entry);
        state.pending.push_back((Arc::new(entry), end));
        if state.fold_at.is_none_or(|at| now + fold_after < at) {
            state.fold_at = Some(now + fold_after);
            (self.nudge)();
        }
        Ok(reply)
    }

    /// Tries once more after the write that has the turn.
    pub async fn when_open<T>(&self, attempt: impl Fn() -> Taken<T>) -> Option<T> {
        let turn_over = self.turn_over.notified();
        match attempt() {
            Err(Declined::Closed) => tokio::time::timeout(STALL, turn_over)
                .await
                .ok()
                .and_then(|()| attempt().ok()),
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
        entry::overlay(
            db,
            &pending
                .iter()
                .map(|(entry, _)| entry.as_ref())
                .collect::<Vec<_>>(),
        )
    }
}

fn warn_of_giving_up(error: &impl std::fmt::Display) {
    tracing::warn!(%error, "the journal's inbox cannot be written; until a restart, orders take a slower way");
}
