//! The tables that records are folded into.

use serde::Serialize;

use super::db::{Batch, Cell, Cells, cells};
use super::{Error, Result};
use crate::order::OrderId;

/// PostgreSQL cannot index a key of some thousand bytes, and no venue's real ids come near this.
const MAX_VENUE_ID_BYTES: usize = 512;

pub struct Table {
    pub name: &'static str,
    /// The primary key's columns come first.
    pub columns: &'static str,
    key: &'static str,
    /// What becomes of a row that exists. Writing a row twice must do no harm.
    on_conflict: &'static str,
}

pub const ORDERS: Table = Table {
    name: "orders",
    columns: "id, client, client_order_id, account, parent, replaced_by, epoch, version, stage, \
              status, updated_at, intent, state",
    key: "id",
    on_conflict: "UPDATE SET replaced_by = excluded.replaced_by, epoch = excluded.epoch, \
                  version = excluded.version, stage = excluded.stage, status = excluded.status, \
                  updated_at = excluded.updated_at, state = excluded.state \
                  WHERE excluded.version >= orders.version",
};

pub const VENUE_IDS: Table = Table {
    name: "venue_ids",
    columns: "account, venue_order_id, order_id",
    key: "account, venue_order_id",
    on_conflict: "NOTHING",
};

pub const EVENTS: Table = Table {
    name: "events",
    columns: "seq, client, order_id, epoch, at, snapshot, fill",
    key: "seq",
    on_conflict: "NOTHING",
};

pub const FILLS: Table = Table {
    name: "fills",
    columns: "sort_key, order_id, parent, client, venue, account, market, fill",
    key: "sort_key",
    on_conflict: "UPDATE SET fill = excluded.fill",
};

pub const POSITIONS: Table = Table {
    name: "positions",
    columns: "name, state",
    key: "name",
    on_conflict: "UPDATE SET state = excluded.state",
};

pub const DAY_TOTALS: Table = Table {
    name: "day_totals",
    columns: "scope, day, notional",
    key: "scope, day",
    on_conflict: "UPDATE SET notional = excluded.notional",
};

pub const BUDGETS: Table = Table {
    name: "budgets",
    columns: "name, meter",
    key: "name",
    on_conflict: "UPDATE SET meter = excluded.meter",
};

pub const HALTS: Table = Table {
    name: "halts",
    columns: "id, halt",
    key: "id",
    on_conflict: "UPDATE SET halt = excluded.halt",
};

pub const DEAD_MAN: Table = Table {
    name: "dead_man",
    columns: "client, due_at, timeout_ms",
    key: "client",
    on_conflict: "UPDATE SET due_at = excluded.due_at, timeout_ms = excluded.timeout_ms",
};

pub const AUDIT: Table = Table {
    name: "audit",
    columns: "id, entry",
    key: "id",
    on_conflict: "NOTHING",
};

pub const RECEIPTS: Table = Table {
    name: "receipts",
    columns: "name, digest, expires_at",
    key: "name",
    on_conflict: "UPDATE SET digest = excluded.digest, expires_at = excluded.expires_at",
};

/// Every table that records are folded into.
pub const TABLES: [&Table; 11] = [
    &ORDERS,
    &VENUE_IDS,
    &EVENTS,
    &FILLS,
    &POSITIONS,
    &DAY_TOTALS,
    &BUDGETS,
    &HALTS,
    &DEAD_MAN,
    &AUDIT,
    &RECEIPTS,
];

impl Table {
    /// No two of the rows may have the same key.
    pub fn write<'a>(&self, rows: impl IntoIterator<Item = Cells<'a>>) -> Batch<'a> {
        let sql = format!(
            "INSERT INTO {} ({}) $ROWS ON CONFLICT ({}) DO {}",
            self.name, self.columns, self.key, self.on_conflict
        );
        Batch::new(sql, rows)
    }

    pub fn delete<'a>(&self, keys: impl IntoIterator<Item = Cells<'a>>) -> Batch<'a> {
        let sql = format!("DELETE FROM {} WHERE ({}) $IN_ROWS", self.name, self.key);
        Batch::new(sql, keys)
    }

    pub fn key_of<'a>(&self, row: &Cells<'a>) -> Cells<'a> {
        let columns = self.key.split(',').count();
        row.iter().take(columns).cloned().collect()
    }
}

pub fn venue_id_row<'a>(account: &'a str, venue_id: &'a str, order: OrderId) -> Option<Cells<'a>> {
    (venue_id.len() <= MAX_VENUE_ID_BYTES).then(|| cells![account, venue_id, order])
}

pub fn json(value: &impl Serialize) -> Result<Cell<'static>> {
    Ok(serde_json::to_string(value).map_err(Error::new)?.into())
}
