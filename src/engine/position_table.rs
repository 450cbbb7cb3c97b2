//! Every position, and which of them bear on today's limits.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ordermux_core::Decimal;
use ordermux_core::clock::Monotonic;

use crate::order::record::Scope;
use crate::order::{AccountId, Position, PositionKey};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MarketKey {
    pub account: AccountId,
    pub market: Arc<str>,
}

impl MarketKey {
    pub fn of(position: &PositionKey) -> Self {
        Self {
            account: position.account.clone(),
            market: position.market.clone(),
        }
    }
}

/// How much an account's position in a market has moved, in either direction.
#[derive(Clone, Copy, Default)]
pub struct Activity {
    pub changed_at: Monotonic,
    pub size: Decimal,
    pub cash: Decimal,
}

impl Activity {
    pub fn add(&mut self, size: Decimal, cash: Decimal) {
        self.size = self.size.saturating_add(size.abs());
        self.cash = self.cash.saturating_add(cash.abs());
    }
}

#[derive(Default)]
pub struct Positions {
    pub all: BTreeMap<PositionKey, Position>,
    /// Those that are open, or that have changed today.
    pub active: BTreeSet<PositionKey>,
    /// For those markets of `active` that have changed since this engine started.
    pub activity: BTreeMap<MarketKey, Activity>,
    /// Each holder's profit today, so that a batch adds it up once. It is forgotten at each step of
    /// the engine, and whenever a position changes.
    pub day_pnls: RefCell<BTreeMap<Scope, Result<Decimal, String>>>,
}

impl Positions {
    pub fn get(&self, key: &PositionKey) -> Option<&Position> {
        self.all.get(key)
    }

    pub fn all(&self) -> impl Iterator<Item = &Position> {
        self.all.values()
    }

    pub fn active(&self) -> impl Iterator<Item = &Position> {
        self.active.iter().filter_map(|key| self.all.get(key))
    }

    /// The account's position, and then those of its clients.
    pub fn in_market(&self, key: &MarketKey) -> impl Iterator<Item = &Position> {
        let first = PositionKey {
            account: key.account.clone(),
            market: key.market.clone(),
            client: None,
        };
        let onward = self.all.range(first..).map(|(_, position)| position);
        onward.take_while(|own| own.key.account == key.account && own.key.market == key.market)
    }

    pub fn changed_at(&self, key: &MarketKey) -> Option<Monotonic> {
        self.activity.get(key).map(|own| own.changed_at)
    }

    pub fn get_mut(&mut self, key: &PositionKey) -> Option<&mut Position> {
        self.all.get_mut(key)
    }

    pub fn forget_past_days(&mut self, today: i64) {
        let counts = |key: &PositionKey| self.all.get(key).is_some_and(|own| own.counts_on(today));
        self.active.retain(counts);
        let markets: BTreeSet<_> = self.active.iter().map(MarketKey::of).collect();
        self.activity.retain(|key, _| markets.contains(key));
    }
}
