//! A model journal: a log, of which a prefix is synced and a prefix is folded into the tables.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use ordermux_core::meter::Meter;

use super::dice::Time;
use super::process::Epoch;
use crate::order::record::{
    Commit, DayTotal, DeadManTimer, Recall, Recalled, Receipt, Record, Recovered, Scope,
};
use crate::order::{
    AccountId, ClientName, ClientOrderId, Halt, HaltId, Order, OrderId, Position, PositionKey,
    Stage, VenueOrderId,
};

#[derive(Default)]
pub struct Journal {
    pub epoch: Epoch,
    log: Vec<(Time, Commit)>,
    synced: usize,
    acknowledged: usize,
    folded: usize,
    /// Each order's first record, with its place in the log.
    intents: BTreeMap<OrderId, (usize, Arc<Order>)>,
    pub tables: Tables,
    pub is_fold_due: bool,
    pub stalled_until: Time,
    pub failing_until: Time,
}

#[derive(Default)]
pub struct Tables {
    pub orders: BTreeMap<OrderId, Arc<Order>>,
    by_client_id: BTreeMap<(ClientName, ClientOrderId), OrderId>,
    by_venue_id: BTreeMap<(AccountId, VenueOrderId), OrderId>,
    pub positions: BTreeMap<PositionKey, Position>,
    last_event: i64,
    day_totals: BTreeMap<(Scope, i64), DayTotal>,
    meters: BTreeMap<String, Meter>,
    halts: BTreeMap<HaltId, Halt>,
    timers: BTreeMap<ClientName, DeadManTimer>,
    receipts: BTreeMap<String, Receipt>,
    /// Two orders that were given the same id, which the real tables' keys would refuse.
    pub clash: Option<[OrderId; 2]>,
}

impl Journal {
    /// The number of the last commit that is in the log.
    pub fn last_commit(&self) -> i64 {
        self.log.last().map_or(0, |(_, commit)| commit.number)
    }

    pub fn append(&mut self, now: Time, commit: Commit, is_acknowledged: bool) {
        if commit.follows < self.last_commit() {
            let failed = self.log.len() - 1;
            self.intents.retain(|_, (place, _)| *place != failed);
        }
        let place = self.log.len();
        for record in &commit.records {
            match record {
                Record::Order(order) => {
                    let first = self.intents.entry(order.id);
                    first.or_insert_with(|| (place, order.clone()));
                }
                Record::Withdrawn(id) => {
                    self.intents.remove(id);
                }
                _ => {}
            }
        }
        if commit.must_sync {
            self.synced = place + 1;
        }
        if is_acknowledged {
            self.acknowledged = place + 1;
        }
        self.log.push((now, commit));
    }

    /// The order, if a power loss now would leave it in the journal.
    pub fn synced_intent(&self, id: OrderId) -> Option<Arc<Order>> {
        let (place, order) = self.intents.get(&id)?;
        (*place < self.synced).then(|| order.clone())
    }

    /// Returns the number of the last commit that the tables hold.
    pub fn fold(&mut self) -> i64 {
        for place in self.folded..self.acknowledged {
            let (_, commit) = &self.log[place];
            // An attempt that seemed to fail gives way to its retry.
            let next = self.log.get(place + 1);
            if next.is_some_and(|(_, next)| next.follows < commit.number) {
                continue;
            }
            // As in the real fold, a withdrawn order first frees its client's id.
            let mut records: Vec<_> = commit.records.iter().collect();
            records.sort_by_key(|record| !matches!(record, Record::Withdrawn(_)));
            for record in records {
                self.tables.apply(record);
            }
        }
        self.folded = self.acknowledged;
        let last = self.log[..self.folded].last();
        last.map_or(0, |(_, commit)| commit.number)
    }

    pub fn close(&mut self) {
        self.synced = self.log.len();
    }

    /// Returns how many commits with records were lost.
    pub fn lose_power(&mut self) -> usize {
        let lost = self.log.split_off(self.synced);
        self.tables = Tables::default();
        self.folded = 0;
        self.acknowledged = 0;
        self.intents.clear();
        for (at, commit) in mem::take(&mut self.log) {
            self.append(at, commit, false);
        }
        self.synced = self.log.len();
        let has_records = |(_, commit): &&(Time, Commit)| !commit.records.is_empty();
        lost.iter().filter(has_records).count()
    }

    pub fn last_stop(&self) -> Option<Time> {
        let last = self.log.iter().rfind(|(_, commit)| commit.has_stop);
        last.map(|(at, _)| *at)
    }

    /// Raises the epoch, which fences every earlier process, and loads.
    pub fn lead(&mut self) -> Recovered {
        self.acknowledged = self.log.len();
        self.fold();
        self.synced = self.log.len();
        let tables = &self.tables;
        let orders = tables.orders.values();
        let unfinished = orders.filter(|order| order.stage() != Stage::Done);
        let recovered = Recovered {
            last_commit: self.last_commit(),
            last_event: (self.epoch > 0).then_some(tables.last_event),
            orders: tables.with_families(unfinished.map(|order| order.id).collect(), false),
            day_totals: tables.day_totals.values().cloned().collect(),
            positions: tables.positions.values().cloned().collect(),
            meters: tables.meters.clone().into_iter().collect(),
            halts: tables.halts.values().cloned().collect(),
            dead_man_timers: tables.timers.values().cloned().collect(),
            signatures: Vec::new(),
            last_stop: None,
        };
        self.epoch += 1;
        recovered
    }
}

impl Tables {
    fn apply(&mut self, record: &Record) {
        match record {
            Record::Order(order) => self.put(order),
            Record::Withdrawn(id) => {
                self.orders.remove(id);
            }
            Record::Event(event) => self.last_event = self.last_event.max(event.id),
            Record::DayTotal(total) => {
                let key = (total.scope.clone(), total.day);
                self.day_totals.insert(key, total.clone());
            }
            Record::Position(position) => {
                self.positions
                    .insert(position.key.clone(), Position::clone(position));
            }
            Record::Meter(key, meter) => {
                self.meters.insert(key.clone(), meter.clone());
            }
            Record::Halt(halt) => {
                self.halts.insert(halt.halt_id, halt.clone());
            }
            Record::Resumed(id) => {
                self.halts.remove(id);
            }
            Record::DeadManArmed(timer) => {
                self.timers.insert(timer.client.clone(), timer.clone());
            }
            Record::DeadManCleared(client) => {
                self.timers.remove(client);
            }
            Record::Receipt(receipt) => {
                self.receipts.insert(receipt.name.clone(), receipt.clone());
            }
            Record::Audit(..) => {}
        }
    }

    fn put(&mut self, order: &Arc<Order>) {
        let before = self.orders.insert(order.id, order.clone());
        let intent = &order.intent;
        let mut others = [None, None];
        if before.is_none()
            && let Some(id) = &intent.client_order_id
        {
            let key = (intent.client.clone(), id.clone());
            others[0] = self.by_client_id.insert(key, order.id);
        }
        if before.is_none_or(|before| before.state.venue_order_id.is_none())
            && let Some(id) = &order.state.venue_order_id
        {
            let key = (order.destination().unwrap().account.clone(), id.clone());
            others[1] = self.by_venue_id.insert(key, order.id);
        }
        for other in others.into_iter().flatten() {
            if other != order.id && self.orders.contains_key(&other) {
                self.clash = Some([other, order.id]);
            }
        }
    }

    fn with_families(&self, mut ids: Vec<OrderId>, with_replacements: bool) -> Vec<Arc<Order>> {
        let mut found = BTreeMap::new();
        while let Some(id) = ids.pop() {
            if let Some(order) = self.orders.get(&id)
                && found.insert(id, order.clone()).is_none()
            {
                ids.extend(order.intent.parent);
                ids.extend(order.leg_ids());
                ids.extend(order.state.replaced_by.filter(|_| with_replacements));
            }
        }
        found.into_values().collect()
    }

    pub fn recall(&self, recall: &Recall) -> Recalled {
        let mut ids = recall.order_ids.clone();
        for key in &recall.client_order_ids {
            ids.extend(self.by_client_id.get(key));
        }
        // The real tables index a venue's id only once the order is final.
        let is_final = |id: &&OrderId| self.orders[*id].status().is_final();
        for key in &recall.venue_order_ids {
            ids.extend(self.by_venue_id.get(key).filter(is_final));
        }
        let receipt = |name: &String| self.receipts.get(name).cloned();
        Recalled {
            orders: self.with_families(ids, true),
            receipts: recall.receipts.iter().filter_map(receipt).collect(),
        }
    }
}
