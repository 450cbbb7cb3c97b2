//! What one record of the inbox says, and how it is folded into the tables.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use ulid::Ulid;

use crate::journal::db::{Cell, Cells, Db, Error, Result, cells};
use crate::journal::{Tx, intake, orders, updates};
use crate::order::Order;

/// Each with its JSON, which the record and the table share.
pub enum Item {
    /// A new order, with its intent.
    Admitted(Arc<Order>, String),
    /// An order that nothing but the venue's answer has changed, with its state.
    Answered(Arc<Order>, String),
    /// A rate meter, by its name.
    Meter(String, String),
}

pub struct Entry {
    pub at: i64,
    pub items: Vec<Item>,
}

impl Item {
    pub fn order(&self) -> Option<&Arc<Order>> {
        match self {
            Self::Admitted(order, _) | Self::Answered(order, _) => Some(order),
            Self::Meter(..) => None,
        }
    }
}

impl Entry {
    /// The time, and then a line for each item: its kind, its key and its JSON, with tabs between.
    pub fn encode(&self) -> Result<String> {
        let mut text = String::with_capacity(640 * self.items.len());
        text += &self.at.to_string();
        for item in &self.items {
            let (kind, key, json) = match item {
                Item::Admitted(order, intent) => ("\nintent\t", order.id.to_string(), intent),
                Item::Answered(order, state) => ("\nstate\t", order.id.to_string(), state),
                Item::Meter(name, meter) => ("\nmeter\t", serde_json::to_string(name)?, meter),
            };
            text.extend([kind, &key, "\t", json]);
        }
        Ok(text)
    }

    /// Every earlier entry must be in `db` already.
    pub fn decode(record: &[u8], db: &mut dyn Db) -> Result<Self> {
        let unreadable = || Error::new("a record of the inbox is unreadable");
        let mut lines = std::str::from_utf8(record).map_err(Error::new)?.split('\n');
        let at = lines
            .next()
            .and_then(|at| at.parse().ok())
            .ok_or_else(unreadable)?;
        let item = |line: &str| {
            let [kind, key, json] = line.split('\t').collect::<Vec<_>>()[..] else {
                return Err(unreadable());
            };
            let id = || key.parse::<Ulid>().map_err(Error::new);
            Ok(match kind {
                "intent" => Item::Admitted(
                    Order::new(id()?, serde_json::from_str(json)?).into(),
                    json.into(),
                ),
                "state" => {
                    let intent = orders::by_ids(db, [id()?])?
                        .pop()
                        .ok_or_else(unreadable)?
                        .intent
                        .clone();
                    let order = Order {
                        id: id()?,
                        version: 1,
                        intent,
                        state: serde_json::from_str(json)?,
                    };
                    Item::Answered(order.into(), json.into())
                }
                "meter" => Item::Meter(serde_json::from_str(key)?, json.into()),
                _ => return Err(unreadable()),
            })
        };
        Ok(Self {
            at,
            items: lines.map(item).collect::<Result<_>>()?,
        })
    }
}

/// The order as it was before the venue answered.
pub fn unanswered(order: &Order) -> Order {
    Order {
        id: order.id,
        version: 0,
        intent: order.intent.clone(),
        state: Default::default(),
    }
}

impl Tx<'_> {
    /// An order that is both admitted and answered here is written once.
    pub(in crate::journal) fn fold(&mut self, entries: &[&Entry]) -> Result<()> {
        let items = || {
            entries
                .iter()
                .flat_map(|entry| entry.items.iter().map(|item| (entry.at, item)))
        };
        let mut answers = HashMap::new();
        for (at, item) in items() {
            if let Item::Answered(order, state) = item {
                answers.insert(order.id, (at, order, state.as_str()));
            }
        }
        let (mut inserts, mut rewrites, mut claims) = (Vec::new(), Vec::new(), Vec::new());
        let (mut inserted, mut meters) = (HashSet::new(), HashMap::new());
        for (at, item) in items() {
            match item {
                Item::Admitted(order, intent) => {
                    let (at, order, state) =
                        answers.get(&order.id).copied().unwrap_or((at, order, "{}"));
                    inserts.push(intake::row(
                        order,
                        self.replica,
                        at,
                        intent.as_str().into(),
                        state.into(),
                    ));
                    inserted.insert(order.id);
                    self.usage.load(self.db, order)?;
                    self.usage.shift(None, Some(order));
                }
                Item::Answered(order, state) => {
                    let before = unanswered(order);
                    if !inserted.contains(&order.id) {
                        rewrites.push(updates::row(&before, order, at, state.as_str().into()));
                        self.usage.load(self.db, order)?;
                        self.usage.shift(Some(&before), Some(order));
                    }
                    claims.extend(updates::claim(&before, order));
                    self.changed
                        .push((order.clone(), order.state.history.last().cloned()));
                }
                Item::Meter(name, meter) => drop(meters.insert(name.as_str(), meter.as_str())),
            }
        }
        self.db.execute_each(intake::INSERT, &inserts)?;
        self.db.execute_each(updates::UPDATE, &rewrites)?;
        self.db.execute_each(updates::CLAIM, &claims)?;
        self.save_meters(meters.into_iter())
    }
}

/// Has this connection read the entries' orders as if they were folded, for when they cannot be.
pub fn overlay(db: &mut dyn Db, entries: &[&Entry]) -> Result<()> {
    let latest: HashMap<_, _> = entries
        .iter()
        .flat_map(|entry| &entry.items)
        .filter_map(Item::order)
        .map(|order| (order.id, order))
        .collect();
    let replica = db.number("SELECT id FROM replicas", cells![])?;
    let mut rows: Vec<Cells> = Vec::with_capacity(latest.len());
    for order in latest.into_values() {
        let (intent, state) = (
            serde_json::to_string(&order.intent)?,
            serde_json::to_string(&order.state)?,
        );
        rows.push(intake::row(
            order,
            replica,
            order.updated_at(),
            Cell::from(intent),
            Cell::from(state),
        ));
    }
    // A temporary table or view hides a stored one of its name.
    db.script(
        "PRAGMA temp_store = MEMORY; CREATE TEMP TABLE orders AS SELECT * FROM main.orders WHERE 0",
    )?;
    db.execute_each(intake::INSERT, &rows)?;
    db.script(
        "ALTER TABLE temp.orders RENAME TO unfolded;
        DELETE FROM unfolded WHERE version <= (SELECT version FROM main.orders AS o WHERE o.id = unfolded.id);
        CREATE INDEX temp.unfolded_by_id ON unfolded (id);
        CREATE TEMP VIEW orders AS SELECT * FROM unfolded
            UNION ALL SELECT * FROM main.orders WHERE id NOT IN (SELECT id FROM unfolded)",
    )
}
