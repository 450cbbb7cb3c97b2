//! Answering the engine's questions about what has left its memory.

use super::Result;
use super::controls;
use super::db::{Batch, Db, cells};
use super::orders::{self, Orders, SELECT};
use crate::order::Order;
use crate::order::record::{Recall, Recalled};

/// A quote that is replaced all day makes a chain of any length. It is followed for 300 links, which
/// is further than the engine looks.
const FAMILIES: &str = "WITH RECURSIVE family (id, parent, replaced_by, links) AS (
        SELECT id, parent, replaced_by, 0 FROM orders WHERE id $IN_ROWS
        UNION
        SELECT kin.id, kin.parent, kin.replaced_by,
            family.links + CASE WHEN kin.id = family.replaced_by THEN 1 ELSE 0 END
        FROM family JOIN orders AS kin
        ON kin.id = family.parent OR kin.parent = family.id
            OR kin.id = CASE WHEN family.links < 300 THEN family.replaced_by END
    )";

pub fn count_keys(recall: &Recall) -> usize {
    recall.order_ids.len()
        + recall.client_order_ids.len()
        + recall.venue_order_ids.len()
        + recall.receipts.len()
}

/// One round trip, and a second only if an order that was found has relatives.
pub fn recall(db: &mut dyn Db, recall: &Recall) -> Result<Recalled> {
    let client_ids = recall.client_order_ids.iter();
    let by_client_id = Batch::new(
        format!(
            "{SELECT} WHERE (client, client_order_id) $IN_ROWS AND client_order_id IS NOT NULL"
        ),
        client_ids.map(|(client, id)| cells![&**client, &**id]),
    );
    let venue_ids = recall.venue_order_ids.iter();
    let by_venue_id = Batch::new(
        format!(
            "{SELECT} JOIN venue_ids ON venue_ids.order_id = orders.id \
             WHERE (venue_ids.account, venue_ids.venue_order_id) $IN_ROWS"
        ),
        venue_ids.map(|(account, id)| cells![&**account, &**id]),
    );
    let receipts = Batch::new(
        "SELECT name, digest, expires_at FROM receipts WHERE name $IN_ROWS",
        recall.receipts.iter().map(|name| cells![name.as_str()]),
    );
    let by_id = orders::select_by_ids(recall.order_ids.iter().copied());

    let mut answers = db.run(&[by_id, by_client_id, by_venue_id, receipts])?;
    let receipts = answers.pop().unwrap_or_default();
    let mut found = Orders::new();
    for rows in &answers {
        orders::add_rows(&mut found, rows)?;
    }
    add_relatives(db, &mut found)?;
    Ok(Recalled {
        orders: found.into_values().collect(),
        receipts: receipts.iter().map(controls::decode_receipt).collect(),
    })
}

fn lacks_a_relative(order: &Order, found: &Orders) -> bool {
    let mut relatives = order
        .leg_ids()
        .chain(order.intent.parent)
        .chain(order.state.replaced_by);
    relatives.any(|id| !found.contains_key(&id))
}

fn add_relatives(db: &mut dyn Db, found: &mut Orders) -> Result<()> {
    let lacking = found
        .values()
        .filter(|order| lacks_a_relative(order, found));
    let ids: Vec<_> = lacking.map(|order| cells![order.id]).collect();
    if ids.is_empty() {
        return Ok(());
    }
    let sql = format!("{FAMILIES} {SELECT} WHERE id IN (SELECT id FROM family)");
    let rows = db.run_one(Batch::new(sql, ids))?;
    orders::add_rows(found, &rows)
}
