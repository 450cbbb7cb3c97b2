//! Reading orders from their table.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use super::Result;
use super::db::{Batch, Db, Row, cells};
use crate::order::{Intent, Order, OrderId};

/// The columns that [`decode`] reads.
pub const SELECT: &str =
    "SELECT orders.id, orders.version, orders.account, orders.intent, orders.state FROM orders";

pub type Orders = BTreeMap<OrderId, Arc<Order>>;

/// Format 1 kept the destination's fields among the intent's own, and its rows stay as they are.
pub fn decode_intent(json: &str, account: &str) -> Result<Intent> {
    let mut intent: Intent = serde_json::from_str(json)?;
    if intent.destination.is_none() && !account.is_empty() {
        intent.destination = Some(serde_json::from_str(json)?);
    }
    Ok(intent)
}

pub fn decode(row: &Row) -> Result<Order> {
    Ok(Order {
        id: row.parsed(0)?,
        version: row.int(1),
        intent: Arc::new(decode_intent(row.text(3), row.text(2))?),
        state: row.json(4)?,
    })
}

/// Adds the rows that `orders` lacks.
pub fn add_rows(orders: &mut Orders, rows: &[Row]) -> Result<()> {
    for row in rows {
        if let Entry::Vacant(entry) = orders.entry(row.parsed(0)?) {
            entry.insert(Arc::new(decode(row)?));
        }
    }
    Ok(())
}

pub fn select_by_ids(ids: impl IntoIterator<Item = OrderId>) -> Batch<'static> {
    let keys = ids.into_iter().map(|id| cells![id]);
    Batch::new(format!("{SELECT} WHERE id $IN_ROWS"), keys)
}

/// Those that exist.
pub fn by_ids(db: &mut dyn Db, ids: impl IntoIterator<Item = OrderId>) -> Result<Orders> {
    let mut orders = Orders::new();
    let batch = select_by_ids(ids);
    if !batch.rows.is_empty() {
        add_rows(&mut orders, &db.run_one(batch)?)?;
    }
    Ok(orders)
}
