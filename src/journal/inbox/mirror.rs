//! What admitting an order depends on, as it stands with the inbox counted in. Whatever is not here
//! is read from the tables: no entry that waits to be folded has touched it.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use ulid::Ulid;

use super::entry::{Entry, Item};
use crate::journal::controls::{self, Halt};
use crate::journal::db::{Db, Result, cells};
use crate::journal::intake::Intake;
use crate::journal::orders;
use crate::journal::usage::{Scope, Usage};
use crate::order::Order;

const MAX_FREE_IDS: usize = 1 << 16;

pub struct Mirror {
    db: Box<dyn Db>,
    hasher: RandomState,
    /// By their hash: clients' ids that only the inbox has, and ids that have been found unused.
    unfolded: HashSet<u64>,
    free: HashSet<u64>,
    halts: Option<Vec<Halt>>,
    /// When each client's last barrier was raised.
    barriers: HashMap<Arc<str>, i64>,
    usage: Usage,
    /// Orders that were admitted here, and that nothing has changed since.
    pub untouched: HashSet<Ulid>,
}

impl Mirror {
    pub fn new(db: Box<dyn Db>) -> Self {
        let (hasher, unfolded, free, halts, barriers, usage, untouched) = Default::default();
        Self {
            db,
            hasher,
            unfolded,
            free,
            halts,
            barriers,
            usage,
            untouched,
        }
    }

    fn key(&self, order: &Order) -> Option<u64> {
        Some(self.hasher.hash_one((
            &*order.intent.client,
            order.intent.client_order_id.as_ref()?,
        )))
    }

    pub fn are_free<'a>(
        &mut self,
        client: &str,
        ids: impl Iterator<Item = &'a String>,
    ) -> Result<bool> {
        let keyed = ids.map(|id| (self.hasher.hash_one((client, id)), id));
        let (keys, ids): (Vec<_>, Vec<_>) =
            keyed.filter(|(key, _)| !self.free.contains(key)).unzip();
        let free = !keys.iter().any(|key| self.unfolded.contains(key))
            && orders::are_unused(self.db.as_mut(), client, &ids)?;
        if self.free.len() > MAX_FREE_IDS {
            self.free.clear();
        }
        self.free.extend(keys.into_iter().filter(|_| free));
        Ok(free)
    }

    pub fn usage(&mut self, scopes: &[Scope], day: i64) -> Result<Usage> {
        self.usage.load_scopes(self.db.as_mut(), scopes, day)?;
        Ok(self.usage.only(scopes))
    }

    /// Whether every one of the orders may go. Which may not, and why, is for the tables to say.
    pub fn admits(
        &mut self,
        Intake {
            orders,
            rules,
            received_us,
            ..
        }: &Intake,
    ) -> Result<bool> {
        let Some(first) = orders.first() else {
            return Ok(false);
        };
        let (client, venue) = (&first.intent.client, &first.intent.venue);
        let halts = match &mut self.halts {
            Some(halts) => halts,
            unread => unread.insert(controls::halts(self.db.as_mut())?),
        };
        if !self.barriers.contains_key(client) {
            let last = self.db.number(
                "SELECT max(at) FROM barriers WHERE client = ?1",
                cells![&**client],
            )?;
            self.barriers.insert(client.clone(), last);
        }
        if halts.iter().any(|halt| halt.stops(client, venue).is_some())
            || self.barriers.get(client).is_some_and(|at| at > received_us)
            || orders
                .iter()
                .any(|order| order.intent.parent.is_some() || order.intent.is_parent())
            || !self.are_free(
                client,
                orders
                    .iter()
                    .filter_map(|order| order.intent.client_order_id.as_ref()),
            )?
        {
            return Ok(false);
        }
        orders
            .iter()
            .try_for_each(|order| self.usage.load(self.db.as_mut(), order))?;
        let mut usage = self.usage.only(&Scope::both(first));
        Ok(orders.iter().all(|order| {
            let fits = rules.overrun(&usage, order).is_none();
            usage.shift(None, Some(order));
            fits
        }))
    }

    pub fn may_answer(&mut self, order: &Order) -> Result<bool> {
        self.usage.load(self.db.as_mut(), order)?;
        Ok(order.version == 0 && self.untouched.contains(&order.id))
    }

    pub fn appended(&mut self, entry: &Entry) {
        for item in &entry.items {
            match item {
                Item::Admitted(order, _) => {
                    if let Some(key) = self.key(order) {
                        self.free.remove(&key);
                        self.unfolded.insert(key);
                    }
                    self.untouched.insert(order.id);
                    self.usage.shift(None, Some(order));
                }
                Item::Answered(order, _) => {
                    self.untouched.remove(&order.id);
                    self.usage
                        .shift(Some(&super::entry::unanswered(order)), Some(order));
                }
                Item::Meter(..) => {}
            }
        }
    }

    pub fn folded(&mut self, entry: &Entry) {
        for key in entry
            .items
            .iter()
            .filter_map(Item::order)
            .filter_map(|order| self.key(order))
            .collect::<Vec<_>>()
        {
            self.unfolded.remove(&key);
        }
    }

    /// After a write to the tables, with nothing left to fold.
    pub fn overtaken(&mut self, changed: &[Arc<Order>]) {
        (self.halts, self.barriers, self.usage) = Default::default();
        self.free.clear();
        changed
            .iter()
            .for_each(|order| _ = self.untouched.remove(&order.id));
    }
}
