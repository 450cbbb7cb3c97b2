//! Loading what an engine starts from. The log must have been folded.

use std::collections::{BTreeSet, HashSet};
use std::hash::Hash;
use std::sync::Arc;

use super::db::{Db, cells};
use super::head::{self, Head};
use super::orders::{self, Orders};
use super::{Result, controls, events};
use crate::order::record::Recovered;
use crate::order::{AccountId, ClientName, Order, OrderId, Position, VenueName};

const ORDERS_A_STEP: i64 = 2000;
const POSITIONS_A_STEP: i64 = 2000;

pub fn load(db: &mut dyn Db, head: &Head) -> Result<Recovered> {
    let mut orders = unfinished(db, head.epoch)?;
    let parents = orders.values().filter_map(|order| order.intent.parent);
    let parents = parents.collect();
    add_missing(db, &mut orders, parents)?;
    let legs = orders.values().flat_map(|order| order.leg_ids()).collect();
    add_missing(db, &mut orders, legs)?;

    let has_had_a_writer = head.epoch > 1;
    Ok(Recovered {
        last_commit: head.last_commit,
        last_event: has_had_a_writer.then_some(events::latest(db)?),
        orders: orders.into_values().collect(),
        day_totals: controls::day_totals(db)?,
        positions: positions(db, head.epoch)?,
        meters: controls::meters(db)?,
        halts: controls::halts(db)?,
        dead_man_timers: controls::dead_man_timers(db)?,
        signatures: controls::signatures(db)?,
        last_stop: head.last_stop,
    })
}

fn unfinished(db: &mut dyn Db, epoch: i64) -> Result<Orders> {
    let select = orders::SELECT;
    let sql = format!("{select} WHERE stage < 4 AND id > ?1 ORDER BY id LIMIT ?2");
    let mut names = Names::default();
    let mut found = Orders::new();
    let mut after = String::new();
    loop {
        let rows = db.query(&sql, cells![after, ORDERS_A_STEP])?;
        for row in &rows {
            let mut order = orders::decode(row)?;
            names.share(&mut order);
            order.state.history.shrink_to_fit();
            found.insert(order.id, Arc::new(order));
        }
        let Some(last) = rows.get(ORDERS_A_STEP as usize - 1) else {
            return Ok(found);
        };
        after = last.text(0).to_owned();
        // A long load must not look like a dead leader.
        head::renew(db, epoch)?;
    }
}

fn positions(db: &mut dyn Db, epoch: i64) -> Result<Vec<Position>> {
    let sql = "SELECT name, state FROM positions WHERE name > ?1 ORDER BY name LIMIT ?2";
    let mut found = Vec::new();
    let mut after = String::new();
    loop {
        let rows = db.query(sql, cells![after, POSITIONS_A_STEP])?;
        for row in &rows {
            found.push(row.json(1)?);
        }
        let Some(last) = rows.get(POSITIONS_A_STEP as usize - 1) else {
            return Ok(found);
        };
        after = last.text(0).to_owned();
        head::renew(db, epoch)?;
    }
}

fn add_missing(db: &mut dyn Db, found: &mut Orders, ids: BTreeSet<OrderId>) -> Result<()> {
    let missing = ids.into_iter().filter(|id| !found.contains_key(id));
    let missing: Vec<_> = missing.collect();
    for ids in missing.chunks(ORDERS_A_STEP as usize) {
        found.extend(orders::by_ids(db, ids.iter().copied())?);
    }
    Ok(())
}

/// One copy of each name that many orders have.
#[derive(Default)]
struct Names {
    clients: HashSet<ClientName>,
    venues: HashSet<VenueName>,
    accounts: HashSet<AccountId>,
    markets: HashSet<Arc<str>>,
}

impl Names {
    fn share(&mut self, order: &mut Order) {
        let intent = Arc::make_mut(&mut order.intent);
        share(&mut self.clients, &mut intent.client);
        if let Some(destination) = &mut intent.destination {
            share(&mut self.venues, &mut destination.venue);
            share(&mut self.accounts, &mut destination.account);
            share(&mut self.markets, &mut destination.market);
            share(&mut self.markets, &mut destination.native_id);
        }
    }
}

fn share<T: Clone + Eq + Hash>(known: &mut HashSet<T>, name: &mut T) {
    if let Some(first) = known.get(name) {
        *name = first.clone();
    } else {
        known.insert(name.clone());
    }
}
