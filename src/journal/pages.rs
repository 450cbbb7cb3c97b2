//! Orders as callers read them: the tables, with what is not yet folded laid over them.

use std::collections::HashSet;
use std::sync::Arc;

use super::Result;
use super::db::{Cells, Db, cells};
use super::orders::{self, Orders};
use crate::order::record::Recent;
use crate::order::{Family, Filter, Order, OrderId, Status};

/// Sorts after every id.
const NEWEST: &str = "~";

#[derive(Debug)]
pub struct Page {
    pub orders: Vec<Family>,
    /// Where to go on. A page can be short, or empty, without being the last.
    pub next: Option<OrderId>,
}

/// [`Recent`], by id.
pub struct Overlay {
    pub orders: Orders,
    withdrawn: HashSet<OrderId>,
}

fn keep_newer(orders: &mut Orders, order: &Arc<Order>) {
    let known = orders.entry(order.id).or_insert_with(|| order.clone());
    if order.version > known.version {
        *known = order.clone();
    }
}

impl Overlay {
    pub fn new(recent: &Recent) -> Self {
        let mut orders = Orders::new();
        for order in &recent.orders {
            keep_newer(&mut orders, order);
        }
        Self {
            orders,
            withdrawn: recent.withdrawn.iter().copied().collect(),
        }
    }

    /// Brings the order with this id up to date, adds it or removes it.
    fn apply(&self, id: OrderId, orders: &mut Orders) {
        if self.withdrawn.contains(&id) {
            orders.remove(&id);
        } else if let Some(order) = self.orders.get(&id) {
            keep_newer(orders, order);
        }
    }

    fn read(&self, db: &mut dyn Db, ids: &[OrderId]) -> Result<Orders> {
        let mut found = orders::by_ids(db, ids.iter().copied())?;
        for id in ids {
            self.apply(*id, &mut found);
        }
        Ok(found)
    }

    fn with_legs(&self, db: &mut dyn Db, orders: Vec<Arc<Order>>) -> Result<Vec<Family>> {
        let ids: Vec<_> = orders.iter().flat_map(|order| order.leg_ids()).collect();
        let all_legs = self.read(db, &ids)?;
        let mut families = Vec::with_capacity(orders.len());
        for order in orders {
            let legs = order.leg_ids().filter_map(|id| all_legs.get(&id).cloned());
            let legs = legs.collect();
            families.push(Family { order, legs });
        }
        Ok(families)
    }
}

pub fn order(db: &mut dyn Db, id: OrderId, recent: &Recent) -> Result<Option<Family>> {
    let overlay = Overlay::new(recent);
    let found = overlay.read(db, &[id])?.into_values().collect();
    Ok(overlay.with_legs(db, found)?.pop())
}

pub fn page(
    db: &mut dyn Db,
    filter: &Filter,
    cursor: Option<OrderId>,
    limit: usize,
    recent: &Recent,
) -> Result<Page> {
    let overlay = Overlay::new(recent);
    let limit = limit.max(1);
    let (sql, cells) = select(filter, cursor, limit.saturating_add(1));
    let mut rows = db.query(&sql, cells)?;
    let has_more = rows.len() > limit;
    rows.truncate(limit);
    let mut found = Orders::new();
    orders::add_rows(&mut found, &rows)?;
    let mut next = found.keys().next().copied().filter(|_| has_more);

    for id in found.keys().copied().collect::<Vec<_>>() {
        overlay.apply(id, &mut found);
    }
    // The tables may hold a newer version of these, which the filter left out.
    let mut others = Vec::new();
    for order in overlay.orders.values() {
        let is_in_range = cursor.is_none_or(|cursor| order.id < cursor) && Some(order.id) > next;
        if is_in_range && filter.matches(order) && !found.contains_key(&order.id) {
            others.push(order.id);
        }
    }
    found.extend(overlay.read(db, &others)?);

    let newest_first = found.into_values().rev();
    let mut orders: Vec<_> = newest_first.filter(|order| filter.matches(order)).collect();
    if orders.len() > limit {
        orders.truncate(limit);
        next = orders.last().map(|order| order.id);
    }
    Ok(Page {
        orders: overlay.with_legs(db, orders)?,
        next,
    })
}

/// A query that narrows the scan. [`Filter::matches`] has the last word.
fn select(filter: &Filter, cursor: Option<OrderId>, limit: usize) -> (String, Cells<'_>) {
    let mut sql = format!("{} WHERE id < ?1", orders::SELECT);
    let mut cells = cells![cursor.map_or(NEWEST.to_owned(), |id| id.to_string())];
    if let Some(client) = &filter.client {
        cells.push((&**client).into());
        sql += &format!(" AND client = ?{}", cells.len());
    }
    if let Some(id) = &filter.client_order_id {
        cells.push((&**id).into());
        sql += &format!(" AND client_order_id = ?{}", cells.len());
    }
    if let Some(venue) = &filter.venue {
        cells.push(venue.account.as_deref().into());
        sql += &format!(" AND (account = ?{}", cells.len());
        cells.push(format!("%\"venue\":\"{}\"%", venue.name).into());
        sql += &format!(" OR intent LIKE ?{})", cells.len());
    }
    if !filter.statuses.is_empty() {
        let wanted = Status::ALL
            .iter()
            .filter(|status| filter.statuses.contains(status));
        let names: Vec<_> = wanted.map(|status| status.name()).collect();
        sql += &format!(" AND status IN ('{}')", names.join("', '"));
        if !filter.statuses.iter().any(|status| status.is_final()) {
            // The partial index's own test, without which it is not used.
            sql += " AND stage < 4";
        }
    }
    cells.push(i64::try_from(limit).unwrap_or(i64::MAX).into());
    sql += &format!(" ORDER BY id DESC LIMIT ?{}", cells.len());
    (sql, cells)
}
