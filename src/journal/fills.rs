//! Keeping the table of fills equal to what their orders say. It outlives the orders.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::str::FromStr;

use alloy_primitives::hex;
use sha2::{Digest, Sha256};

use super::Result;
use super::db::{Batch, Cells, Db, cells};
use super::tables::{FILLS, json};
use crate::order::{Fill, Order, OrderId};

const LATEST_TIME: i64 = 9_999_999_999_999;
const TIME_DIGITS: usize = 13;
const MAX_ID_BYTES: usize = 128;

/// Where a fill stands among all fills: by time, and then by id. It is also the cursor of a page.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FillKey(String);

fn is_plain_id(id: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
    (1..=MAX_ID_BYTES).contains(&id.len()) && id.bytes().all(is_plain)
}

impl FillKey {
    pub(super) fn of(fill: &Fill) -> Self {
        let time = Self::start_of(fill.at);
        if is_plain_id(&fill.fill_id) {
            return Self(format!("{time}-{}", fill.fill_id));
        }
        // A trade's id is the venue's text, which may fit neither an index nor a URL.
        let digest = hex::encode(Sha256::digest(&fill.fill_id));
        Self(format!("{time}-{}-{digest}", fill.order_id))
    }

    /// Sorts before every fill of this millisecond, and after every earlier one.
    pub(super) fn start_of(wall_ms: i64) -> Self {
        Self(format!("{:0TIME_DIGITS$}", wall_ms.clamp(0, LATEST_TIME)))
    }

    pub(super) fn after_all() -> Self {
        Self("~".to_owned())
    }
}

impl fmt::Display for FillKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl FromStr for FillKey {
    type Err = ();

    fn from_str(text: &str) -> std::result::Result<Self, ()> {
        let (time, id) = text.split_once('-').ok_or(())?;
        let is_time = time.len() == TIME_DIGITS && time.bytes().all(|byte| byte.is_ascii_digit());
        let is_key = is_time && is_plain_id(id);
        is_key.then(|| Self(text.to_owned())).ok_or(())
    }
}

/// Whether the order has fills, or had some that then failed on chain.
pub fn has_traded(order: &Order) -> bool {
    let matched = order.state.matched().unwrap_or_default();
    !order.intent.is_parent() && !matched.is_zero()
}

/// The rows that one version of an order should have.
pub struct OrderFills {
    order: OrderId,
    version: i64,
    pub rows: Vec<Cells<'static>>,
}

impl OrderFills {
    pub fn of(order: &Order) -> Result<Self> {
        let mut rows = Vec::new();
        for fill in order.fills() {
            rows.push(cells![
                FillKey::of(&fill).0,
                fill.order_id,
                fill.parent_id,
                fill.client.to_string(),
                fill.venue.to_string(),
                fill.account.to_string(),
                fill.market.to_ascii_lowercase(),
                json(&fill)?,
            ]);
        }
        Ok(Self {
            order: order.id,
            version: order.version,
            rows,
        })
    }
}

/// Writes only the rows that differ, since an order of many trades changes with each one. Call it
/// inside a transaction, once the orders are written.
pub fn write(db: &mut dyn Db, orders: &[OrderFills]) -> Result<()> {
    if orders.is_empty() {
        return Ok(());
    }
    let ids = || orders.iter().map(|own| cells![own.order]);
    let mut answers = db.run(&[
        Batch::new("SELECT id, version FROM orders WHERE id $IN_ROWS", ids()),
        Batch::new(
            "SELECT order_id, sort_key, fill FROM fills WHERE order_id $IN_ROWS",
            ids(),
        ),
    ])?;
    let stored_rows = answers.pop().unwrap_or_default();
    let mut stored: HashMap<OrderId, BTreeMap<_, _>> = HashMap::new();
    for row in &stored_rows {
        if let [_, key, fill] = row.0.as_slice() {
            stored.entry(row.parsed(0)?).or_default().insert(key, fill);
        }
    }
    let mut versions = HashMap::new();
    for row in answers.pop().unwrap_or_default() {
        versions.insert(row.parsed::<OrderId>(0)?, row.int(1));
    }

    let mut written = Vec::new();
    let mut void = Vec::new();
    for wanted in orders {
        // The table of orders has kept a newer version.
        if versions.get(&wanted.order) > Some(&wanted.version) {
            continue;
        }
        let mut unclaimed = stored.remove(&wanted.order).unwrap_or_default();
        for row in &wanted.rows {
            if row.first().and_then(|key| unclaimed.remove(key)) != row.last() {
                written.push(row.clone());
            }
        }
        void.extend(unclaimed.into_keys().map(|key| vec![key.clone()]));
    }
    db.run(&[FILLS.delete(void), FILLS.write(written)])?;
    Ok(())
}
