//! What each client and venue has used of its limits. It moves in the same transaction as the
//! orders that it sums, so it needs no rebuilding.

use ordermux_core::Decimal;

use super::db::{Db, Error, Result, cells};
use crate::order::{DAY_MS, Order};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope<'a> {
    Client(&'a str),
    Venue(&'a str),
}

impl<'a> Scope<'a> {
    pub fn both(order: &'a Order) -> [Self; 2] {
        [
            Self::Client(&order.intent.client),
            Self::Venue(&order.intent.venue),
        ]
    }

    pub fn parts(self) -> (&'static str, &'a str) {
        match self {
            Self::Client(name) => ("client", name),
            Self::Venue(name) => ("venue", name),
        }
    }
}

/// In place of a day, for what is open.
pub const OPEN: i64 = 0;

#[derive(Clone, Debug)]
struct Entry {
    kind: &'static str,
    name: String,
    day: i64,
    orders: i64,
    notional: Decimal,
    /// As the journal has them.
    stored: (i64, Decimal),
}

impl Entry {
    fn is(&self, scope: Scope, day: i64) -> bool {
        self.day == day && (self.kind, self.name.as_str()) == scope.parts()
    }
}

/// The rows that have been read so far.
#[derive(Clone, Debug, Default)]
pub struct Usage(Vec<Entry>);

pub fn day_of(order: &Order) -> i64 {
    order.created_at() / DAY_MS
}

impl Usage {
    pub fn load_scopes(&mut self, db: &mut dyn Db, scopes: &[Scope], day: i64) -> Result<()> {
        let wanted = scopes
            .iter()
            .flat_map(|scope| [(*scope, OPEN), (*scope, day)]);
        let missing: Vec<_> = wanted
            .filter(|(scope, day)| !self.0.iter().any(|entry| entry.is(*scope, *day)))
            .collect();
        if missing.is_empty() {
            return Ok(());
        }
        let key = |scope: Scope| format!("{} {}", scope.parts().0, scope.parts().1);
        let sets: Vec<_> = missing
            .iter()
            .map(|(scope, day)| cells![key(*scope), *day])
            .collect();
        let rows = db.query_each(
            "SELECT scope, day, orders, notional FROM usage WHERE scope = ?1 AND day = ?2",
            &sets,
        )?;
        for (scope, day) in missing {
            let stored = match rows
                .iter()
                .find(|row| row.int(1) == day && row.text(0).split_once(' ') == Some(scope.parts()))
            {
                Some(row) => (row.int(2), row.text(3).parse().map_err(Error::new)?),
                None => (0, Decimal::ZERO),
            };
            let (kind, name) = scope.parts();
            self.0.push(Entry {
                kind,
                name: name.to_owned(),
                day,
                orders: stored.0,
                notional: stored.1,
                stored,
            });
        }
        Ok(())
    }

    pub fn load(&mut self, db: &mut dyn Db, order: &Order) -> Result<()> {
        if order.intent.is_parent() {
            Ok(())
        } else {
            self.load_scopes(db, &Scope::both(order), day_of(order))
        }
    }

    pub fn only(&self, scopes: &[Scope]) -> Self {
        let is_wanted = |entry: &&Entry| scopes.iter().any(|scope| entry.is(*scope, entry.day));
        Self(self.0.iter().filter(is_wanted).cloned().collect())
    }

    pub fn get(&self, scope: Scope, day: i64) -> (i64, Decimal) {
        self.0
            .iter()
            .find(|entry| entry.is(scope, day))
            .map(|entry| (entry.orders, entry.notional))
            .unwrap_or_default()
    }

    /// Moves the rows that are loaded from one state of an order to the next.
    pub fn shift(&mut self, before: Option<&Order>, after: Option<&Order>) {
        let (old, new) = (
            before.map(Order::exposure).unwrap_or_default(),
            after.map(Order::exposure).unwrap_or_default(),
        );
        let Some(order) = before.or(after).filter(|_| old != new) else {
            return;
        };
        let open = (
            OPEN,
            new.open_orders - old.open_orders,
            new.open.saturating_sub(old.open),
        );
        for (day, orders, notional) in [open, (day_of(order), 0, new.day.saturating_sub(old.day))] {
            for entry in self
                .0
                .iter_mut()
                .filter(|entry| Scope::both(order).iter().any(|scope| entry.is(*scope, day)))
            {
                entry.orders += orders;
                entry.notional = entry.notional.saturating_add(notional).normalize();
            }
        }
    }

    pub(super) fn save(&self, db: &mut dyn Db) -> Result<()> {
        let moved = self
            .0
            .iter()
            .filter(|entry| entry.stored != (entry.orders, entry.notional));
        let row = |entry: &Entry| {
            cells![
                format!("{} {}", entry.kind, entry.name),
                entry.day,
                entry.orders,
                entry.notional.to_string()
            ]
        };
        let rows: Vec<_> = moved.map(row).collect();
        let sql = "INSERT INTO usage VALUES (?1, ?2, ?3, ?4) ON CONFLICT (scope, day) DO UPDATE SET orders = ?3, notional = ?4";
        if rows.is_empty() {
            Ok(())
        } else {
            db.execute_each(sql, &rows).map(drop)
        }
    }
}
