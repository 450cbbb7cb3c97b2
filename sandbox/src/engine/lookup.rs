//! Reading orders and trades through indexes, so that no request scans the whole history.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};

use super::Engine;
use super::book::Market;
use super::order::{Order, Trade};
use crate::clock;

/// Keys by account, and by account and market group.
#[derive(Default)]
pub(super) struct Index(HashMap<(String, Option<String>), BTreeSet<usize>>);

impl Index {
    pub fn insert(&mut self, account: &str, group: &str, key: usize) {
        for group in [None, Some(group.to_owned())] {
            self.0
                .entry((account.to_owned(), group))
                .or_default()
                .insert(key);
        }
    }

    pub fn remove(&mut self, account: &str, group: &str, key: usize) {
        for group in [None, Some(group.to_owned())] {
            if let Entry::Occupied(mut keys) = self.0.entry((account.to_owned(), group)) {
                keys.get_mut().remove(&key);
                if keys.get().is_empty() {
                    keys.remove();
                }
            }
        }
    }

    fn below<'a>(
        &'a self,
        account: &str,
        group: Option<&str>,
        end: usize,
    ) -> impl DoubleEndedIterator<Item = usize> + use<'a> {
        let keys = self.0.get(&(account.to_owned(), group.map(str::to_owned)));
        keys.into_iter()
            .flat_map(move |keys| keys.range(..end))
            .copied()
    }
}

impl Engine {
    /// Stands for every account in [`Engine::trades_of`].
    pub const EVERYONE: &str = "";

    pub fn market(&self, name: &str) -> Option<&Market> {
        self.markets
            .iter()
            .find(|market| market.listing.name == name)
    }

    pub fn market_in(&self, group: &str) -> Option<&Market> {
        self.markets
            .iter()
            .find(|market| market.listing.group == group)
    }

    /// Oldest first.
    pub fn orders(&self) -> impl Iterator<Item = &Order> {
        self.orders.values()
    }

    /// How many orders there have ever been.
    pub fn order_count(&self) -> usize {
        self.order_count
    }

    pub fn order_at(&self, key: usize) -> Option<&Order> {
        self.orders.get(&key)
    }

    pub fn order(&self, id: &str) -> Option<&Order> {
        self.orders.get(self.order_ids.get(id)?)
    }

    pub fn order_mut(&mut self, id: &str) -> Option<&mut Order> {
        self.orders.get_mut(self.order_ids.get(id)?)
    }

    pub fn order_of(&self, account: &str, id: &str) -> Option<&Order> {
        self.order(id)
            .filter(|order| order.terms.account == account)
    }

    /// The newest order with this client id.
    pub fn order_by_client_id(&self, account: &str, client_id: &str) -> Option<&Order> {
        self.orders.get(
            self.client_ids
                .get(&(account.to_owned(), client_id.to_owned()))?,
        )
    }

    /// Whether a lookup finds the order, given the lag and what was forgotten.
    pub fn shows(&self, order: &Order) -> bool {
        !order.forgotten && (self.lag.is_zero() || clock::since(order.born) >= self.lag)
    }

    pub fn shows_trade(&self, trade: &Trade) -> bool {
        self.lag.is_zero() || clock::since(trade.born) >= self.lag
    }

    /// Oldest first.
    pub fn open_orders<'a>(
        &'a self,
        account: &str,
        group: Option<&str>,
    ) -> impl Iterator<Item = &'a Order> + use<'a> {
        self.open
            .below(account, group, usize::MAX)
            .filter_map(|key| self.orders.get(&key))
    }

    /// Orders that arrived before the key `end`, newest first.
    pub fn history<'a>(
        &'a self,
        account: &str,
        group: Option<&str>,
        end: usize,
    ) -> impl Iterator<Item = &'a Order> + use<'a> {
        self.history
            .below(account, group, end)
            .rev()
            .filter_map(|key| self.orders.get(&key))
    }

    pub fn trade(&self, id: &str) -> Option<&Trade> {
        self.trades.get(self.trade_ids.get(id)?)
    }

    /// The trades that a lookup finds, newest first.
    pub fn trades_of<'a>(
        &'a self,
        account: &str,
        group: Option<&str>,
    ) -> impl Iterator<Item = &'a Trade> + use<'a> {
        let keys = self.traded.below(account, group, usize::MAX).rev();
        keys.filter_map(|key| self.trades.get(&key))
            .filter(|trade| self.shows_trade(trade))
    }

    /// Oldest first.
    pub fn fills<'a>(&'a self, order: &'a Order) -> impl DoubleEndedIterator<Item = &'a Trade> {
        order.trades.iter().filter_map(|key| self.trades.get(key))
    }

    /// Oldest first.
    pub fn trade_ids(&self, order: &Order) -> Vec<String> {
        let mut ids: Vec<_> = self.fills(order).map(|trade| trade.id.clone()).collect();
        ids.dedup();
        ids
    }

    /// Every match that has this trade's id.
    pub fn legs<'a>(&'a self, trade: &'a Trade) -> impl Iterator<Item = &'a Trade> {
        let first = self.trade_ids.get(&trade.id);
        first
            .into_iter()
            .flat_map(|first| self.trades.range(*first..))
            .map(|(_, leg)| leg)
            .take_while(|leg| leg.id == trade.id)
    }

    pub fn is_self_trade(&self, trade: &Trade) -> bool {
        let mut accounts = self.parties(trade).map(|order| &order.terms.account);
        let first = accounts.next();
        first.is_some() && first == accounts.next()
    }

    /// The clients' orders in a trade, taker first.
    pub fn parties<'a>(&'a self, trade: &Trade) -> impl Iterator<Item = &'a Order> + use<'a> {
        trade.parties().filter_map(|key| self.orders.get(&key))
    }
}
