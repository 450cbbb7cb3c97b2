//! One account's unfinished orders, in memory, with what is due for each and when.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::Report;
use ordermux_core::clock::now_ms;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};
use ulid::Ulid;

use super::schedule;
use crate::journal::Update;
use crate::order::{Change, Order, Stage};

const MAX_ORDERS_A_ROUND: usize = 20_000;
/// Reports for orders that are not ours, or not yet: a push can beat the placement's reply.
const MAX_EARLY_REPORTS: usize = 8192;

/// Each has a loop of its own, so that a slow search never holds up a cancel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Duty {
    Find,
    Poll,
    Cancel,
}

#[derive(Clone, Copy, Default)]
struct Timer {
    due: Option<(Duty, Instant)>,
    tries: u8,
}

struct Entry {
    order: Arc<Order>,
    look: Timer,
    cancel: Timer,
    /// The stream connection, by its start, that has covered the order since it was last read.
    covered_by: Option<i64>,
}

#[derive(Default)]
struct List {
    /// `None` while this replica does not follow the account.
    poll: Option<Duration>,
    /// Earlier than anything that is due.
    started: Option<Instant>,
    stream_since: Option<i64>,
    /// Not every venue acknowledges a subscription, so only a report shows that it works.
    stream_is_proven: bool,
    entries: HashMap<Ulid, Entry>,
    due: BTreeSet<(Duty, Instant, Ulid)>,
    /// By the hash of the venue's id, or of the handle while there is none.
    names: HashMap<u64, Ulid>,
    hasher: RandomState,
    early: HashMap<u64, Vec<Report>>,
    early_order: VecDeque<u64>,
    heard: Vec<Update>,
}

#[derive(Default)]
pub struct Watchlist {
    list: Mutex<List>,
    sooner: Notify,
}

fn name(order: &Order) -> &str {
    order
        .state
        .venue_order_id
        .as_deref()
        .unwrap_or(&order.intent.handle.key)
}

impl Timer {
    fn set(
        &mut self,
        queue: &mut BTreeSet<(Duty, Instant, Ulid)>,
        id: Ulid,
        due: Option<(Duty, Instant)>,
    ) {
        if let Some((duty, at)) = std::mem::replace(&mut self.due, due) {
            queue.remove(&(duty, at, id));
        }
        queue.extend(due.map(|(duty, at)| (duty, at, id)));
    }
}

impl List {
    /// Returns whether it is due before the loops would next wake by themselves.
    fn plan(&mut self, id: Ulid, cancel: bool, at_once: bool) -> bool {
        let (Some(entry), Some(poll)) = (self.entries.get_mut(&id), self.poll) else {
            return false;
        };
        let (order, stage) = (&entry.order, entry.order.stage());
        let (timer, due) = if cancel {
            let wanted = order.state.cancel_requested && stage == Stage::Working;
            let delay = schedule::next_cancel(entry.cancel.tries);
            (&mut entry.cancel, wanted.then_some((Duty::Cancel, delay)))
        } else {
            let streamed = self.stream_since.is_some() && entry.covered_by == self.stream_since;
            let poll = if streamed && self.stream_is_proven {
                poll.max(schedule::SWEEP)
            } else {
                poll
            };
            let delay = schedule::next_look(order, entry.look.tries, streamed, poll, now_ms());
            let duty = if order.state.venue_order_id.is_some() {
                Duty::Poll
            } else {
                Duty::Find
            };
            (
                &mut entry.look,
                Some((duty, if at_once { Duration::ZERO } else { delay })),
            )
        };
        timer.set(
            &mut self.due,
            id,
            due.map(|(duty, delay)| (duty, Instant::now() + delay)),
        );
        due.is_some_and(|(_, delay)| delay < Duration::from_secs(1))
    }

    fn update(&mut self, order: &Arc<Order>) -> bool {
        if self
            .entries
            .get(&order.id)
            .is_some_and(|entry| entry.order.version >= order.version)
            || order.version < 0
        {
            return false;
        }
        let covered_by = self
            .stream_since
            .filter(|since| *since <= order.created_at());
        let mut entry = match self.entries.remove(&order.id) {
            Some(old) => {
                self.names.remove(&self.hasher.hash_one(name(&old.order)));
                Entry {
                    order: order.clone(),
                    ..old
                }
            }
            None => Entry {
                order: order.clone(),
                look: Timer::default(),
                cancel: Timer::default(),
                covered_by,
            },
        };
        if matches!(order.stage(), Stage::Sending | Stage::Done) {
            entry.look.set(&mut self.due, order.id, None);
            entry.cancel.set(&mut self.due, order.id, None);
            return false;
        }
        entry.look.tries = 0;
        let key = self.hasher.hash_one(name(order));
        self.entries.insert(order.id, entry);
        self.names.insert(key, order.id);
        let early = self
            .early
            .remove(&key)
            .unwrap_or_default()
            .into_iter()
            .filter(|report| report.venue_order_id == name(order));
        self.heard
            .extend(early.map(|report| (order.clone(), Change::Seen(report))));
        self.plan(order.id, false, false)
            | self.plan(order.id, true, false)
            | !self.heard.is_empty()
    }

    fn named(&self, text: &str) -> Option<&Arc<Order>> {
        let entry = self
            .entries
            .get(self.names.get(&self.hasher.hash_one(text))?)?;
        Some(&entry.order).filter(|order| name(order) == text)
    }
}

impl Watchlist {
    /// Starts afresh, or with `None` stops.
    pub fn reset(&self, poll: Option<Duration>) {
        *self.list.lock() = List {
            poll,
            started: Some(Instant::now()),
            ..List::default()
        };
    }

    pub fn is_empty(&self) -> bool {
        self.list.lock().entries.is_empty()
    }

    pub fn is_streaming(&self) -> bool {
        self.list.lock().stream_since.is_some()
    }

    pub fn has_id(&self, venue_order_id: &str) -> bool {
        self.list.lock().named(venue_order_id).is_some()
    }

    pub fn update(&self, orders: &[Arc<Order>]) {
        let mut list = self.list.lock();
        if list.poll.is_some()
            && orders
                .iter()
                .fold(false, |soon, order| list.update(order) | soon)
        {
            self.sooner.notify_waiters();
        }
    }

    /// A stream came up or went down, so whatever happened meanwhile must be read.
    pub fn set_streaming(&self, streaming: bool) {
        let mut list = self.list.lock();
        if streaming || list.stream_since.is_some() {
            (list.stream_since, list.stream_is_proven) = (streaming.then(now_ms), false);
            for id in list.entries.keys().copied().collect::<Vec<_>>() {
                list.plan(id, false, true);
            }
            self.sooner.notify_waiters();
        }
    }

    pub fn hear(&self, report: Report) {
        let list = &mut *self.list.lock();
        list.stream_is_proven = true;
        if let Some(order) = list
            .named(&report.venue_order_id)
            .or_else(|| list.named(report.handle.as_deref()?))
            .cloned()
        {
            list.heard.push((order, Change::Seen(report)));
            return;
        }
        let key = list.hasher.hash_one(report.venue_order_id.as_str());
        list.early.entry(key).or_default().push(report);
        list.early_order.push_back(key);
        if list.early_order.len() > MAX_EARLY_REPORTS {
            list.early_order
                .pop_front()
                .map(|oldest| list.early.remove(&oldest));
        }
    }

    pub fn take_heard(&self) -> Vec<Update> {
        std::mem::take(&mut self.list.lock().heard)
    }

    pub async fn until_heard(&self) {
        loop {
            let sooner = self.sooner.notified();
            if !self.list.lock().heard.is_empty() {
                return;
            }
            sooner.await;
        }
    }

    /// Waits for orders to fall due. They are shuffled, so that a venue that can be asked about
    /// only so many gets to each in turn. Also returns the stream connection that is up.
    pub async fn take_due(&self, duty: Duty) -> (Vec<Arc<Order>>, Option<i64>) {
        loop {
            let (sooner, now) = (self.sooner.notified(), Instant::now());
            let next = {
                let list = &mut *self.list.lock();
                let first = (duty, list.started.unwrap_or(now), Ulid::nil());
                let mut queue = list
                    .due
                    .range(first..)
                    .take_while(|(other, ..)| *other == duty);
                let next = queue.clone().next().map(|(_, at, _)| *at);
                let ids: Vec<Ulid> = queue
                    .by_ref()
                    .take_while(|(_, at, _)| *at <= now)
                    .take(MAX_ORDERS_A_ROUND)
                    .map(|(.., id)| *id)
                    .collect();
                let mut orders = Vec::with_capacity(ids.len());
                for id in ids {
                    let Some(entry) = list.entries.get_mut(&id) else {
                        continue;
                    };
                    let timer = if duty == Duty::Cancel {
                        &mut entry.cancel
                    } else {
                        &mut entry.look
                    };
                    timer.set(&mut list.due, id, None);
                    timer.tries = timer.tries.saturating_add(1);
                    orders.push(entry.order.clone());
                }
                if !orders.is_empty() {
                    let shuffle = RandomState::new();
                    orders.sort_by_cached_key(|order| shuffle.hash_one(order.id));
                    return (orders, list.stream_since);
                }
                next
            };
            let soonest_unannounced = now + Duration::from_secs(1);
            let _ = timeout_at(
                next.map_or(soonest_unannounced, |next| next.min(soonest_unannounced)),
                sooner,
            )
            .await;
        }
    }

    /// Plans the next turn of orders that were taken, each with the connection that it was seen under.
    pub fn put_back(&self, duty: Duty, orders: impl Iterator<Item = (Ulid, Option<i64>)>) {
        let mut list = self.list.lock();
        for (id, seen_under) in orders {
            if let Some(entry) = list.entries.get_mut(&id) {
                entry.covered_by = seen_under.max(entry.covered_by);
                list.plan(id, duty == Duty::Cancel, false);
            }
        }
    }
}
