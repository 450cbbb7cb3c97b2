//! Reading orders.

use std::sync::Arc;

use ulid::Ulid;

use super::db::{Cell, Db, Error, Result, Row, cells};
use crate::order::{Order, Stage, Status};

pub const SELECT: &str = "SELECT id, version, intent, state FROM orders";
/// Sorts after every id.
const NEWEST: &str = "~";

pub fn decode(row: &Row) -> Result<Arc<Order>> {
    let id = row.text(0).parse().map_err(Error::new)?;
    Ok(Arc::new(Order {
        id,
        version: row.int(1),
        intent: row.json(2)?,
        state: row.json(3)?,
    }))
}

/// Those that exist, in the order asked for.
pub fn by_ids(db: &mut dyn Db, ids: impl IntoIterator<Item = Ulid>) -> Result<Vec<Arc<Order>>> {
    let sets: Vec<_> = ids.into_iter().map(|id| cells![id]).collect();
    if sets.is_empty() {
        return Ok(Vec::new());
    }
    db.query_each(&format!("{SELECT} WHERE id = ?1"), &sets)?
        .iter()
        .map(decode)
        .collect()
}

pub fn by_client_ids<'a>(
    db: &mut dyn Db,
    client: &str,
    ids: impl IntoIterator<Item = &'a String>,
) -> Result<Vec<Arc<Order>>> {
    let sets: Vec<_> = ids
        .into_iter()
        .map(|id| cells![client, id.as_str()])
        .collect();
    if sets.is_empty() {
        return Ok(Vec::new());
    }
    db.query_each(
        &format!("{SELECT} WHERE client = ?1 AND client_order_id = ?2"),
        &sets,
    )?
    .iter()
    .map(decode)
    .collect()
}

/// Ids that count up, as most do, take one lookup for all. Too many others to look up quickly count as used.
pub fn are_unused(db: &mut dyn Db, client: &str, ids: &[&String]) -> Result<bool> {
    let Some((least, most)) = ids.iter().min().zip(ids.iter().max()) else {
        return Ok(true);
    };
    let sql =
        "SELECT 1 FROM orders WHERE client = ?1 AND client_order_id BETWEEN ?2 AND ?3 LIMIT 1";
    Ok(db
        .query(sql, cells![client, least.as_str(), most.as_str()])?
        .is_empty()
        || (ids.len() <= super::MAX_KEYS_A_GLANCE
            && by_client_ids(db, client, ids.iter().copied())?.is_empty()))
}

pub fn legs_of(db: &mut dyn Db, parents: &[Arc<Order>]) -> Result<Vec<Arc<Order>>> {
    by_ids(
        db,
        parents
            .iter()
            .flat_map(|parent| &parent.state.legs)
            .map(|(id, _)| *id),
    )
}

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub client: Option<String>,
    pub account: Option<String>,
    pub venue: Option<String>,
    pub market: Option<String>,
    pub client_order_id: Option<String>,
    pub statuses: Vec<Status>,
    /// Only orders at this stage or an earlier one.
    pub up_to: Option<Stage>,
}

impl Filter {
    /// What may be live, of one client or of all.
    pub fn live(client: Option<&str>) -> Self {
        Self {
            client: client.map(str::to_owned),
            up_to: Some(Stage::Working),
            ..Self::default()
        }
    }
}

pub struct Page {
    pub orders: Vec<Arc<Order>>,
    /// Where to go on. A page can be short, or empty, without being the last.
    pub next: Option<Ulid>,
}

/// Newest first.
pub fn page(db: &mut dyn Db, filter: &Filter, before: Option<Ulid>, limit: usize) -> Result<Page> {
    let mut sql = format!("{SELECT} WHERE id < ?1");
    let mut cells = vec![before.map_or(Cell::from(NEWEST), Cell::from)];
    let unfinished =
        !filter.statuses.is_empty() && filter.statuses.iter().all(|status| !status.is_final());
    if let Some(stage) = filter.up_to.or(unfinished.then_some(Stage::Working)) {
        // The first test is the partial index's own, which SQLite needs to see.
        sql += &format!(" AND stage < 4 AND stage <= {}", stage as i64);
    }
    let equal = [
        ("client", &filter.client),
        ("account", &filter.account),
        ("client_order_id", &filter.client_order_id),
    ];
    for (column, value) in equal
        .into_iter()
        .filter_map(|(column, value)| Some((column, value.as_deref()?)))
    {
        cells.push(value.into());
        sql += &format!(" AND {column} = ?{}", cells.len());
    }
    let names = Status::ALL
        .iter()
        .filter(|status| filter.statuses.contains(status))
        .map(|status| format!("'{}'", status.name()));
    if !filter.statuses.is_empty() {
        sql += &format!(" AND status IN ({})", names.collect::<Vec<_>>().join(", "));
    }
    if let Some(venue) = &filter.venue {
        // Narrows the scan; the exact test follows below.
        cells.push(format!("%\"venue\":\"{venue}\"%").into());
        sql += &format!(" AND intent LIKE ?{}", cells.len());
    }
    cells.push(Cell::Int(limit as i64 + 1));
    let rows = db.query(
        &format!("{sql} ORDER BY id DESC LIMIT ?{}", cells.len()),
        cells,
    )?;
    let mut orders: Vec<_> = rows.iter().take(limit).map(decode).collect::<Result<_>>()?;
    let next = orders
        .last()
        .filter(|_| rows.len() > limit)
        .map(|order| order.id);
    orders.retain(|order| {
        filter
            .venue
            .as_ref()
            .is_none_or(|venue| **venue == *order.intent.venue)
            && filter
                .market
                .as_ref()
                .is_none_or(|market| market.eq_ignore_ascii_case(&order.intent.market))
    });
    Ok(Page { orders, next })
}

/// In flight at a replica that is gone.
pub fn abandoned(db: &mut dyn Db) -> Result<Vec<Arc<Order>>> {
    let sql = format!(
        "{SELECT} WHERE stage < 4 AND stage = 0 AND replica NOT IN (SELECT id FROM replicas) ORDER BY id"
    );
    db.query(&sql, cells![])?.iter().map(decode).collect()
}

pub struct Tally {
    pub account: String,
    pub live: i64,
    pub unknown: i64,
    pub oldest_unknown: Option<Ulid>,
}

pub fn tallies(db: &mut dyn Db) -> Result<Vec<Tally>> {
    let sql = "SELECT account, count(*), count(CASE WHEN stage = 1 THEN 1 END), min(CASE WHEN stage = 1 THEN id END) \
        FROM orders WHERE stage < 4 AND stage < 3 AND account <> '' GROUP BY account";
    let tally = |row: &Row| Tally {
        account: row.text(0).to_owned(),
        live: row.int(1),
        unknown: row.int(2),
        oldest_unknown: row.text(3).parse().ok(),
    };
    Ok(db.query(sql, cells![])?.iter().map(tally).collect())
}
