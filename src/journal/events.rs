//! Reading the numbered changes from which streams resume. Their numbers rise, with gaps.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::db::{Db, cells};
use super::{Result, log, orders};
use crate::order::record::Record;
use crate::order::{ClientName, Fill, Order, Snapshot};

/// How many events one read covers, whoever's they are.
const EVENTS_A_READ: i64 = 500;

#[derive(Debug)]
pub struct EventItem {
    pub id: i64,
    pub subject: EventSubject,
}

#[derive(Debug)]
pub enum EventSubject {
    /// As it now stands, and as it stood then.
    Order(Arc<Order>, Snapshot),
    Fill(Box<Fill>),
}

#[derive(Debug)]
pub struct Events {
    pub items: Vec<EventItem>,
    /// The last number covered.
    pub through: i64,
}

/// In the tables, or zero.
pub fn latest(db: &mut dyn Db) -> Result<i64> {
    db.number("SELECT max(seq) FROM events", cells![])
}

fn unfolded_ids(db: &mut dyn Db) -> Result<BTreeSet<i64>> {
    let mut ids = BTreeSet::new();
    for record in log::records(db)? {
        if let Record::Event(event) = record {
            ids.insert(event.id);
        }
    }
    Ok(ids)
}

pub fn start(db: &mut dyn Db, last_event_id: Option<i64>) -> Result<Option<i64>> {
    let unfolded = unfolded_ids(db)?;
    let Some(last) = last_event_id else {
        let newest_unfolded = unfolded.last().copied().unwrap_or(0);
        return Ok(Some(latest(db)?.max(newest_unfolded)));
    };
    let oldest = db.number("SELECT min(seq) FROM events", cells![])?;
    let before_the_oldest = (oldest - 1).max(0);
    if last == 0 || last == before_the_oldest {
        return Ok(Some(before_the_oldest));
    }
    let is_folded = db.number("SELECT count(*) FROM events WHERE seq = ?1", cells![last])? > 0;
    Ok((is_folded || unfolded.contains(&last)).then_some(last))
}

pub fn following(
    db: &mut dyn Db,
    after: i64,
    client: Option<&ClientName>,
    with_fills: bool,
) -> Result<Events> {
    let sql = "SELECT seq, client, order_id, snapshot, fill FROM events \
               WHERE seq > ?1 ORDER BY seq LIMIT ?2";
    let mut rows = db.query(sql, cells![after, EVENTS_A_READ])?;
    let through = rows.last().map_or(after, |row| row.int(0));
    // Format 1 also numbered changes that callers do not see. They have no snapshot.
    rows.retain(|row| !row.text(3).is_empty());
    rows.retain(|row| client.is_none_or(|client| **client == *row.text(1)));
    rows.retain(|row| with_fills || row.text(4).is_empty());

    let ids = rows.iter().map(|row| row.parsed(2));
    let orders = orders::by_ids(db, ids.collect::<Result<BTreeSet<_>>>()?)?;
    let mut items = Vec::with_capacity(rows.len());
    for row in &rows {
        let subject = if !row.text(4).is_empty() {
            EventSubject::Fill(row.json(4)?)
        } else if let Some(order) = orders.get(&row.parsed(2)?) {
            EventSubject::Order(order.clone(), row.json(3)?)
        } else {
            // Its order has been pruned.
            continue;
        };
        let id = row.int(0);
        items.push(EventItem { id, subject });
    }
    Ok(Events { items, through })
}
