//! The numbered record of changes, from which streams resume and replicas learn of each other's work.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::db::{Db, Result, cells};
use super::{Tx, orders};
use crate::order::{Order, Snapshot};

/// How many events one read covers, whoever's they are.
const SPAN: i64 = 500;
/// More events than a power loss or the restoring of a backup could undo.
const NUMBERS_SKIPPED: i64 = 1_000_000_000;

pub fn latest(db: &mut dyn Db) -> Result<i64> {
    db.number("SELECT max(seq) FROM events", cells![])
}

pub fn oldest(db: &mut dyn Db) -> Result<i64> {
    db.number("SELECT min(seq) FROM events", cells![])
}

/// Whether all that follows this event is here.
pub fn can_resume(db: &mut dyn Db, after: i64) -> Result<bool> {
    Ok(after == oldest(db)? - 1
        || db.number("SELECT count(*) FROM events WHERE seq = ?1", cells![after])? > 0)
}

impl Tx<'_> {
    /// For tables that may have lost their newest events: a number that a reader has seen is never used again.
    pub(super) fn skip_event_numbers(&mut self) -> Result<()> {
        let row = cells![latest(self.db)? + NUMBERS_SKIPPED, self.replica, self.now];
        self.db
            .execute("INSERT INTO events VALUES (?1, '', '', ?2, ?3, NULL)", row)
            .map(drop)
    }

    pub(super) fn save_events(&mut self) -> Result<()> {
        if self.changed.is_empty() {
            return Ok(());
        }
        let mut rows = Vec::with_capacity(self.changed.len());
        for ((order, snapshot), seq) in self.changed.iter().zip(latest(self.db)? + 1..) {
            let snapshot = snapshot.as_ref().map(serde_json::to_string).transpose()?;
            rows.push(cells![
                seq,
                &*order.intent.client,
                order.id,
                self.replica,
                self.now,
                snapshot
            ]);
        }
        self.db
            .execute_each("INSERT INTO events VALUES (?1, ?2, ?3, ?4, ?5, ?6)", &rows)
            .map(drop)
    }
}

pub struct Stretch<T> {
    pub items: Vec<T>,
    /// The last number covered.
    pub through: i64,
}

/// One client's events, or everyone's, that follow `after`.
pub fn following(
    db: &mut dyn Db,
    after: i64,
    client: Option<&str>,
) -> Result<Stretch<(i64, Arc<Order>, Snapshot)>> {
    let sql = "SELECT max(seq) FROM (SELECT seq FROM events WHERE seq > ?1 ORDER BY seq LIMIT ?2) AS next";
    let through = db.number(sql, cells![after, SPAN])?.max(after);
    let sql = "SELECT seq, order_id, snapshot FROM events \
        WHERE seq > ?1 AND seq <= ?2 AND snapshot IS NOT NULL AND (client = ?3 OR ?3 = '') ORDER BY seq";
    let rows = db.query(sql, cells![after, through, client.unwrap_or_default()])?;
    let ids: BTreeSet<_> = rows
        .iter()
        .filter_map(|row| row.text(1).parse().ok())
        .collect();
    let orders: HashMap<_, _> = orders::by_ids(db, ids)?
        .into_iter()
        .map(|order| (order.id.to_string(), order))
        .collect();
    let items = rows
        .iter()
        .filter_map(|row| Some((row, orders.get(row.text(1))?.clone())));
    Ok(Stretch {
        items: items
            .map(|(row, order)| Ok((row.int(0), order, row.json(2)?)))
            .collect::<Result<_>>()?,
        through,
    })
}

/// The orders of these accounts that other replicas changed after `after`.
pub fn elsewhere(
    db: &mut dyn Db,
    after: i64,
    replica: i64,
    accounts: &[String],
) -> Result<Stretch<Arc<Order>>> {
    let through = latest(db)?.min(after + 4 * SPAN);
    let sql = format!(
        "{} WHERE account = ?4 AND id IN (SELECT order_id FROM events WHERE seq > ?1 AND seq <= ?2 AND replica <> ?3)",
        orders::SELECT
    );
    let sets: Vec<_> = accounts
        .iter()
        .filter(|_| through > after)
        .map(|account| cells![after, through, replica, account.as_str()])
        .collect();
    Ok(Stretch {
        items: db
            .query_each(&sql, &sets)?
            .iter()
            .map(orders::decode)
            .collect::<Result<_>>()?,
        through,
    })
}
