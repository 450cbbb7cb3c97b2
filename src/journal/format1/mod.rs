//! What migrating a journal of format 1 takes, beyond the changes to its tables.

mod holdings;
mod inbox;
mod ring;

use std::time::Duration;

pub use inbox::Inbox;
use serde::Deserialize;

use super::db::{Db, cells};
use super::{Error, Result, tables};
use crate::order::DAY_MS;
use crate::order::record::{DayTotal, Record, Scope};

/// A replica of format 1 that has not checked in for this long is dead or frozen.
const SILENCE_MS: i64 = 5000;
const ROWS_A_STEP: i64 = 5000;

/// Advice that doubles an order with no id, and what takes its place. The longest comes first.
const UNSAFE_ADVICE: [(&str, &str); 4] = [
    (
        "; the order may be live, so repeat the same request to learn its fate",
        "",
    ),
    (
        "a leg may be live; repeat the same request to learn its fate",
        "a leg has no answer",
    ),
    ("; repeat the same request to learn its fate", ""),
    ("; repeat the same request", ""),
];

/// `None` if no replica has checked in lately.
pub fn time_until_replicas_are_gone(db: &mut dyn Db) -> Result<Option<Duration>> {
    let last_seen = db.number("SELECT max(seen_at) FROM replicas", cells![])?;
    let silent_for = db.clock_ms()?.saturating_sub(last_seen);
    // A check-in far in the future was made before the clock was set back.
    if !(-SILENCE_MS..SILENCE_MS).contains(&silent_for) {
        return Ok(None);
    }
    let left = SILENCE_MS - silent_for;
    Ok(Some(Duration::from_millis(left.unsigned_abs() + 1)))
}

/// Call it before the tables change.
pub fn day_totals(db: &mut dyn Db) -> Result<Vec<Record>> {
    // Day 0 holds what is open, which the engine counts from the orders.
    let sql = "SELECT scope, day, notional FROM usage WHERE day > 0";
    let mut totals = Vec::new();
    for row in db.query(sql, cells![])? {
        let scope = match row.text(0).split_once(' ') {
            Some(("client", name)) => Scope::Client(name.into()),
            Some(("venue", name)) => Scope::Venue(name.into(), None),
            _ => return Err(Error::damage("a daily total belongs to no client or venue")),
        };
        totals.push(Record::DayTotal(DayTotal {
            scope,
            day: row.int(1),
            notional: row.parsed(2)?,
        }));
    }
    Ok(totals)
}

/// Call it once the tables have format 2.
pub fn convert(db: &mut dyn Db, day_totals: &[Record]) -> Result<()> {
    // All of format 1 counts as the first epoch.
    db.script("UPDATE head SET epoch = 1")?;
    super::fold::Fold::of(day_totals, 1)?.write(db)?;

    let now = db.clock_ms()?;
    // Format 1 kept no timeout, so what is left of it takes its place.
    let sql = "UPDATE dead_man SET timeout_ms = due_at - ?1 WHERE due_at > ?1";
    db.execute(sql, cells![now])?;

    // Only an order with no answer has the advice. The first test is the partial index's own.
    let sql = "UPDATE orders SET state = replace(state, ?1, ?2) \
               WHERE stage < 4 AND stage < 2 AND state <> replace(state, ?1, ?2)";
    for (advice, in_its_place) in UNSAFE_ADVICE {
        db.execute(sql, cells![advice, in_its_place])?;
    }
    index_venue_ids(db, now - DAY_MS)?;
    holdings::build(db)
}

#[derive(Deserialize)]
struct VenueIdOnly {
    venue_order_id: Option<String>,
}

/// Format 1 indexed only the ids that equal orders could confuse. A late fill needs any of them.
fn index_venue_ids(db: &mut dyn Db, ended_since: i64) -> Result<()> {
    let sql = "SELECT id, account, state FROM orders \
               WHERE id > ?1 AND stage > 2 AND updated_at >= ?2 ORDER BY id LIMIT ?3";
    let mut after = String::new();
    loop {
        let rows = db.query(sql, cells![after, ended_since, ROWS_A_STEP])?;
        let Some(last) = rows.last() else {
            return Ok(());
        };
        after = last.text(0).to_owned();
        let states = rows.iter().map(|row| row.json::<VenueIdOnly>(2));
        let states = states.collect::<Result<Vec<_>>>()?;
        let mut ids = Vec::new();
        for (row, state) in rows.iter().zip(&states) {
            if let Some(venue_id) = &state.venue_order_id {
                ids.extend(tables::venue_id_row(row.text(1), venue_id, row.parsed(0)?));
            }
        }
        db.run_one(tables::VENUE_IDS.write(ids))?;
    }
}
