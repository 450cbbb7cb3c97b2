//! Which table each kind of record goes to.
//!
//! A new kind of record needs a [`Table`], a line in [`TABLES`] and an arm in [`Changes::add`].

use std::collections::BTreeMap;

use ordermux_core::clock::now_ms;

use super::Result;
use super::db::{Batch, Cells, Db, cells};
use super::fills::{self, OrderFills};
use super::tables::{
    AUDIT, BUDGETS, DAY_TOTALS, DEAD_MAN, EVENTS, HALTS, ORDERS, POSITIONS, RECEIPTS, TABLES,
    Table, VENUE_IDS, json, venue_id_row,
};
use crate::order::record::Record;
use crate::order::{Order, OrderId};

/// The last word on each row that some records touch.
#[derive(Default)]
struct Changes<'a> {
    /// By table and by key. `None` deletes the row.
    rows: BTreeMap<&'static str, BTreeMap<Cells<'a>, Option<Cells<'a>>>>,
    /// Apart from the rest, so that only the newest snapshot of each is serialized.
    orders: BTreeMap<OrderId, &'a Order>,
}

impl<'a> Changes<'a> {
    fn put(&mut self, table: &Table, row: Cells<'a>) {
        let rows = self.rows.entry(table.name).or_default();
        rows.insert(table.key_of(&row), Some(row));
    }

    fn delete(&mut self, table: &Table, key: Cells<'a>) {
        self.rows.entry(table.name).or_default().insert(key, None);
    }

    fn add(&mut self, record: &'a Record, epoch: i64) -> Result<()> {
        match record {
            Record::Order(order) => {
                let newest = self.orders.entry(order.id).or_insert(order);
                if order.version >= newest.version {
                    *newest = order;
                }
            }
            Record::Withdrawn(id) => {
                self.orders.remove(id);
                self.delete(&ORDERS, cells![*id]);
            }
            Record::Position(position) => {
                self.put(&POSITIONS, cells![json(&position.key)?, json(position)?]);
            }
            Record::Event(event) => {
                let snapshot = json(&event.snapshot)?;
                let at = event.snapshot.at;
                let fill = event.fill.as_ref().map(json).transpose()?;
                let client = &*event.client;
                let row = cells![event.id, client, event.order, epoch, at, snapshot, fill];
                self.put(&EVENTS, row);
            }
            Record::DayTotal(total) => {
                let row = cells![json(&total.scope)?, total.day, total.notional.to_string()];
                self.put(&DAY_TOTALS, row);
            }
            Record::Meter(key, meter) => self.put(&BUDGETS, cells![key.as_str(), json(meter)?]),
            Record::Halt(halt) => self.put(&HALTS, cells![halt.halt_id.to_string(), json(halt)?]),
            Record::Resumed(id) => self.delete(&HALTS, cells![id.to_string()]),
            Record::DeadManArmed(timer) => {
                let row = cells![&*timer.client, timer.due_at, timer.timeout_ms];
                self.put(&DEAD_MAN, row);
            }
            Record::DeadManCleared(client) => self.delete(&DEAD_MAN, cells![&**client]),
            Record::Audit(id, entry) => self.put(&AUDIT, cells![id.to_string(), json(entry)?]),
            Record::Receipt(receipt) => {
                let row = cells![&*receipt.name, &*receipt.digest, receipt.expires_at];
                self.put(&RECEIPTS, row);
            }
        }
        Ok(())
    }

    fn put_order(&mut self, order: &'a Order, epoch: i64, now: i64) -> Result<()> {
        let intent = &order.intent;
        let account = order.destination().map_or("", |to| &*to.account);
        let status = order.status();
        let row = cells![
            order.id,
            &*intent.client,
            intent.client_order_id.as_deref(),
            account,
            intent.parent,
            order.state.replaced_by,
            epoch,
            order.version,
            order.stage() as i64,
            status.name(),
            now,
            json(intent)?,
            json(&order.state)?,
        ];
        self.put(&ORDERS, row);
        // Until it has ended the engine holds the order, and needs no index to find it.
        if status.is_final()
            && let Some(venue_id) = &order.state.venue_order_id
            && let Some(row) = venue_id_row(account, venue_id, order.id)
        {
            self.put(&VENUE_IDS, row);
        }
        Ok(())
    }

    fn into_batches(mut self) -> Vec<Batch<'a>> {
        let mut batches = Vec::new();
        for table in TABLES {
            let Some(rows) = self.rows.remove(table.name) else {
                continue;
            };
            let mut deleted = Vec::new();
            let mut written = Vec::new();
            for (key, row) in rows {
                match row {
                    Some(row) => written.push(row),
                    None => deleted.push(key),
                }
            }
            // Deletions first: a withdrawn order frees its client's id for a later one.
            batches.push(table.delete(deleted));
            batches.push(table.write(written));
        }
        batches
    }
}

/// What brings the tables up to date with some records.
pub struct Fold<'a> {
    batches: Vec<Batch<'a>>,
    fills: Vec<OrderFills>,
}

impl<'a> Fold<'a> {
    pub fn of(records: impl IntoIterator<Item = &'a Record>, epoch: i64) -> Result<Self> {
        let mut changes = Changes::default();
        for record in records {
            changes.add(record, epoch)?;
        }
        let now = now_ms();
        let mut fills = Vec::new();
        for order in std::mem::take(&mut changes.orders).into_values() {
            changes.put_order(order, epoch, now)?;
            if fills::has_traded(order) {
                fills.push(OrderFills::of(order)?);
            }
        }
        Ok(Self {
            batches: changes.into_batches(),
            fills,
        })
    }

    /// Call it inside a transaction.
    pub fn write(&self, db: &mut dyn Db) -> Result<()> {
        db.run(&self.batches)?;
        fills::write(db, &self.fills)
    }
}
