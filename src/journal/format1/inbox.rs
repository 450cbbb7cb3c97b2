//! Folding in what a process of format 1 left in its inbox file when it died. The tables keep
//! format 1, so that a backup can still be opened by the version that wrote it.
//!
//! A record is its time, and then a line for each item: its kind, its key and its JSON, with tabs
//! between. An `intent` is a new order, a `state` is the venue's answer to one, and a `meter` is a
//! rate budget.

use std::path::{Path, PathBuf};

use ordermux_core::Decimal;
use serde::Deserialize;

use super::ring::{self, Record, Ring};
use crate::journal::db::{Db, cells};
use crate::journal::{Error, Result, events, files, orders};
use crate::order::{Exposure, Order, OrderId};

/// More events than a power loss could undo, so that no number that a reader has seen is used again.
const EVENT_NUMBERS_SKIPPED: i64 = 1_000_000_000;

/// The contents of a journal's inbox.
pub struct Inbox {
    path: PathBuf,
    bytes: Option<Vec<u8>>,
    /// It was being written while it was read, so a hole in it is no damage.
    is_changing: bool,
}

impl Inbox {
    pub fn read(journal: &Path) -> Result<Self> {
        let path = files::beside(journal, files::INBOX);
        let bytes = files::read(&path)?;
        let is_changing = files::read(&path)? != bytes;
        Ok(Self {
            path,
            bytes,
            is_changing,
        })
    }

    /// Afterwards the tables are whole without the inbox. Call it inside a transaction.
    pub fn fold_into(&self, db: &mut dyn Db) -> Result<()> {
        let Some(open) = db.query("SELECT epoch, folded FROM inbox", cells![])?.pop() else {
            return Ok(());
        };
        let Some(bytes) = &self.bytes else {
            return Err(self.refusal("is missing", "create it empty"));
        };
        let seq = events::latest(db)? + EVENT_NUMBERS_SKIPPED;
        let sql = "INSERT INTO events VALUES (?1, '', '', 0, $NOW / 1000, NULL)";
        db.execute(sql, cells![seq])?;
        // An empty file is the operator's word that it is lost.
        if !bytes.is_empty() {
            let Some(ring) = Ring::new(bytes, open.int(0)) else {
                let sizes = format!("is damaged: it has {} bytes of {}", bytes.len(), ring::SIZE);
                return Err(self.refusal(&sizes, "empty it"));
            };
            for record in self.whole_records(&ring, open.int(1).unsigned_abs())? {
                fold_record(db, &record)?;
            }
        }
        db.script("DELETE FROM inbox")
    }

    /// A torn record ends the inbox. But an intent beyond it may have been synced, and sent.
    fn whole_records<'a>(&self, ring: &'a Ring, folded: u64) -> Result<Vec<Record<'a>>> {
        let records = ring.records_from(folded);
        let end = records.last().map_or(folded, Record::end);
        let has_intent =
            |record: Record| String::from_utf8_lossy(record.payload).contains("\nintent\t");
        if !self.is_changing && ring.records_after(end).any(has_intent) {
            let cause = "is damaged: a record is unreadable, and orders follow it";
            return Err(self.refusal(cause, "empty it"));
        }
        Ok(records)
    }

    fn refusal(&self, cause: &str, way_out: &str) -> Error {
        Error::new(format_args!(
            "{} {cause}, and the newest orders may be in it; put it back, or if it is lost, \
             check the venues for orders that the journal lacks and {way_out}",
            self.path.display()
        ))
    }
}

fn unreadable() -> Error {
    Error::damage("a record of its inbox is unreadable")
}

fn fold_record(db: &mut dyn Db, record: &Record) -> Result<()> {
    let text = std::str::from_utf8(record.payload).map_err(|_| unreadable())?;
    let mut lines = text.split('\n');
    let at = lines.next().and_then(|at| at.parse().ok());
    let at = at.ok_or_else(unreadable)?;
    for line in lines {
        let [kind, key, json] = line.split('\t').collect::<Vec<_>>()[..] else {
            return Err(unreadable());
        };
        let order_id = || key.parse::<OrderId>().map_err(|_| unreadable());
        match kind {
            "intent" => add_order(db, order_id()?, json, at)?,
            "state" => answer_order(db, order_id()?, json, at)?,
            "meter" => {
                let name: String = serde_json::from_str(key)?;
                let sql = "INSERT INTO budgets VALUES (?1, ?2) \
                           ON CONFLICT (name) DO UPDATE SET meter = ?2";
                db.execute(sql, cells![name, json])?;
            }
            _ => return Err(unreadable()),
        }
    }
    Ok(())
}

#[derive(Deserialize)]
struct AccountOnly {
    account: String,
}

fn add_order(db: &mut dyn Db, id: OrderId, json: &str, at: i64) -> Result<()> {
    let AccountOnly { account } = serde_json::from_str(json)?;
    let order = Order::new(id, orders::decode_intent(json, &account)?);
    let client = &*order.intent.client;
    let client_order_id = order.intent.client_order_id.as_deref();

    // An id was given out again only once its last order was withdrawn or pruned. A power loss can
    // undo that write and spare the inbox.
    let sql = format!(
        "{} WHERE client = ?1 AND client_order_id = ?2",
        orders::SELECT
    );
    for row in db.query(&sql, cells![client, client_order_id])? {
        let former = orders::decode(&row)?;
        add_usage(db, &former, former.exposure().negated())?;
        db.execute("DELETE FROM orders WHERE id = ?1", cells![former.id])?;
    }

    let sql = "INSERT INTO orders VALUES (?1, ?2, ?3, ?4, NULL, 0, 0, 0, 'pending', ?5, ?6, '{}')";
    db.execute(sql, cells![id, client, client_order_id, account, at, json])?;
    add_usage(db, &order, order.exposure())
}

fn answer_order(db: &mut dyn Db, id: OrderId, json: &str, at: i64) -> Result<()> {
    let before = orders::by_ids(db, [id])?.remove(&id);
    let before = before.ok_or_else(unreadable)?;
    if before.version > 0 {
        return Ok(());
    }
    let after = Order {
        id,
        version: 1,
        intent: before.intent.clone(),
        state: serde_json::from_str(json)?,
    };
    let sql = "UPDATE orders SET version = 1, stage = ?2, status = ?3, updated_at = ?4, state = ?5 \
               WHERE id = ?1";
    let stage = after.stage() as i64;
    db.execute(sql, cells![id, stage, after.status().name(), at, json])?;
    add_usage(
        db,
        &after,
        after.exposure().plus(before.exposure().negated()),
    )?;

    if let Some(to) = after.destination()
        && let Some(venue_id) = &after.state.venue_order_id
    {
        let sql = "INSERT INTO claims VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING";
        db.execute(sql, cells![&*to.account, &**venue_id, id])?;
    }
    let snapshot = after.state.history.last().map(serde_json::to_string);
    let seq = events::latest(db)? + 1;
    let row = cells![seq, &*after.intent.client, id, at, snapshot.transpose()?];
    db.execute("INSERT INTO events VALUES (?1, ?2, ?3, 0, ?4, ?5)", row)?;
    Ok(())
}

/// Moves the totals of the order's client and venue. Day 0 holds what is open.
fn add_usage(db: &mut dyn Db, order: &Order, change: Exposure) -> Result<()> {
    let Some(to) = order.destination() else {
        return Ok(());
    };
    for scope in [
        format!("client {}", order.intent.client),
        format!("venue {}", to.venue),
    ] {
        add_to_total(db, &scope, 0, change.open_orders, change.open)?;
        add_to_total(db, &scope, order.day(), 0, change.day)?;
    }
    Ok(())
}

fn add_to_total(
    db: &mut dyn Db,
    scope: &str,
    day: i64,
    mut orders: i64,
    mut notional: Decimal,
) -> Result<()> {
    let sql = "SELECT orders, notional FROM usage WHERE scope = ?1 AND day = ?2";
    if let Some(row) = db.query(sql, cells![scope, day])?.pop() {
        orders += row.int(0);
        notional = notional.saturating_add(row.parsed(1)?);
    }
    let sql = "INSERT INTO usage VALUES (?1, ?2, ?3, ?4) \
               ON CONFLICT (scope, day) DO UPDATE SET orders = ?3, notional = ?4";
    db.execute(
        sql,
        cells![scope, day, orders, notional.normalize().to_string()],
    )?;
    Ok(())
}
