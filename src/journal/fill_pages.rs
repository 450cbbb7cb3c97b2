//! Fills as callers read them: the table, with the orders that are not yet folded laid over it.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Result;
use super::db::{Cells, Db, cells};
use super::fills::{self, FillKey};
use super::pages::Overlay;
use crate::order::record::Recent;
use crate::order::{Fill, Filter, OrderId};

/// Which fills are meant.
#[derive(Clone, Debug)]
pub struct FillFilter {
    /// A fill must fit the client, venue and market of one of these.
    pub any_of: Vec<Filter>,
    /// An order by instrument stands for its legs.
    pub order_id: Option<OrderId>,
    /// Unix milliseconds. `from` is included, and `to` is not.
    pub from: Option<i64>,
    pub to: Option<i64>,
}

#[derive(Debug)]
pub struct FillPage {
    pub fills: Vec<Fill>,
    /// Where to go on. A page can be short, or empty, without being the last.
    pub next: Option<FillKey>,
}

/// Columns with values, of which a row must have one.
type Condition = Vec<(&'static str, String)>;

impl FillFilter {
    fn matches(&self, fill: &Fill) -> bool {
        let fits = |filter: &Filter| {
            filter.covers_client(&fill.client)
                && filter.covers_market(&fill.venue, &fill.account, &fill.market)
        };
        let is_its = |id: OrderId| id == fill.order_id || Some(id) == fill.parent_id;
        self.order_id.is_none_or(is_its) && self.any_of.iter().any(fits)
    }

    fn range(&self, cursor: Option<&FillKey>) -> Range<FillKey> {
        let mut end = self.to.map_or_else(FillKey::after_all, FillKey::start_of);
        if let Some(cursor) = cursor {
            end = end.min(cursor.clone());
        }
        FillKey::start_of(self.from.unwrap_or(0))..end
    }

    /// The narrowest first.
    fn conditions(&self, filter: &Filter) -> Vec<Condition> {
        let mut conditions = Vec::new();
        if let Some(id) = self.order_id {
            conditions.push(vec![
                ("order_id", id.to_string()),
                ("parent", id.to_string()),
            ]);
        }
        if let Some(market) = &filter.market {
            conditions.push(vec![("market", market.to_ascii_lowercase())]);
        }
        if let Some(client) = &filter.client {
            conditions.push(vec![("client", client.to_string())]);
        }
        if let Some(venue) = &filter.venue {
            let mut either = vec![("venue", venue.name.to_string())];
            either.extend(venue.account.iter().map(|id| ("account", id.to_string())));
            conditions.push(either);
        }
        conditions
    }
}

/// One read down one index.
struct Scan<'a> {
    sql: String,
    cells: Cells<'a>,
}

impl<'a> Scan<'a> {
    fn new(range: &Range<FillKey>) -> Self {
        Self {
            sql: "SELECT sort_key, fill FROM fills WHERE sort_key > ?1 AND sort_key < ?2".into(),
            cells: cells![range.start.to_string(), range.end.to_string()],
        }
    }

    fn by_index(&mut self, column: &str, value: &'a str) {
        self.cells.push(value.into());
        self.sql += &format!(" AND {column} = ?{}", self.cells.len());
    }

    /// The `|| ''` keeps the database from choosing this column's index in place of a narrower one.
    fn narrow(&mut self, condition: &'a Condition) {
        let mut tests = Vec::new();
        for (column, value) in condition {
            self.cells.push(value.as_str().into());
            tests.push(format!("{column} || '' = ?{}", self.cells.len()));
        }
        self.sql += &format!(" AND ({})", tests.join(" OR "));
    }

    fn run(mut self, db: &mut dyn Db, count: usize, found: &mut Found) -> Result<()> {
        let count = i64::try_from(count).unwrap_or(i64::MAX);
        self.cells.push(count.into());
        self.sql += &format!(" ORDER BY sort_key DESC LIMIT ?{}", self.cells.len());
        for row in db.query(&self.sql, self.cells)? {
            found.insert(row.parsed(0)?, row.json(1)?);
        }
        Ok(())
    }
}

type Found = BTreeMap<FillKey, Fill>;

/// At least the newest `count` that fit. Each side of an "or" has a scan of its own, since only then
/// does an index give the rows in order.
fn stored(
    db: &mut dyn Db,
    filter: &FillFilter,
    range: &Range<FillKey>,
    count: usize,
) -> Result<Found> {
    let mut found = Found::new();
    for own in &filter.any_of {
        let conditions = filter.conditions(own);
        let Some((narrowest, others)) = conditions.split_first() else {
            Scan::new(range).run(db, count, &mut found)?;
            continue;
        };
        for (column, value) in narrowest {
            let mut scan = Scan::new(range);
            scan.by_index(column, value);
            for condition in others {
                scan.narrow(condition);
            }
            scan.run(db, count, &mut found)?;
        }
    }
    Ok(found)
}

/// If there are too many, drops the oldest and returns the last that is kept.
fn keep_newest(found: &mut Found, limit: usize) -> Option<FillKey> {
    if found.len() <= limit {
        return None;
    }
    while found.len() > limit {
        found.pop_first();
    }
    found.keys().next().cloned()
}

pub fn page(
    db: &mut dyn Db,
    filter: &FillFilter,
    cursor: Option<&FillKey>,
    limit: usize,
    recent: &Recent,
) -> Result<FillPage> {
    let limit = limit.max(1);
    let mut range = filter.range(cursor);
    let mut found = stored(db, filter, &range, limit.saturating_add(1))?;
    let next = keep_newest(&mut found, limit);
    if let Some(next) = &next {
        range.start = next.clone();
    }

    // All of an order's fills come from one version of it, so that they add up.
    let mut unfolded = Overlay::new(recent).orders;
    unfolded.retain(|_, order| fills::has_traded(order));
    found.retain(|_, fill| !unfolded.contains_key(&fill.order_id));
    for fill in unfolded.values().flat_map(|order| order.fills()) {
        let key = FillKey::of(&fill);
        if range.contains(&key) && filter.matches(&fill) {
            found.insert(key, fill);
        }
    }
    Ok(FillPage {
        next: keep_newest(&mut found, limit).or(next),
        fills: found.into_values().rev().collect(),
    })
}
