//! Forgetting the oldest finished orders, so that a long run takes bounded memory.

use super::Engine;
use super::order::Order;

/// How many finished orders a venue keeps, unless it is told otherwise.
pub(super) const DEFAULT_LIMIT: usize = 100_000;

impl Engine {
    pub(super) fn prune(&mut self) {
        while self.finished.len() > self.history_limit {
            let oldest = self.finished.pop_front();
            if let Some(order) = oldest.and_then(|key| self.orders.remove(&key)) {
                self.unindex(&order);
                for serial in &order.trades {
                    self.release_trade(*serial, &order);
                }
            }
        }
    }

    fn unindex(&mut self, order: &Order) {
        let terms = &order.terms;
        self.history
            .remove(&terms.account, &terms.listing.group, order.key);
        // A later order may have taken over either id.
        if self.order_ids.get(&terms.id) == Some(&order.key) {
            self.order_ids.remove(&terms.id);
        }
        if let Some(client_id) = &terms.client_id {
            let name = (terms.account.clone(), client_id.clone());
            if self.client_ids.get(&name) == Some(&order.key) {
                self.client_ids.remove(&name);
            }
        }
        if let Some(end) = self.end_of(terms) {
            self.expiries.remove(&(end, order.key));
        }
    }

    /// A trade stays for as long as one of its orders does.
    fn release_trade(&mut self, serial: usize, gone: &Order) {
        let Some(trade) = self.trades.get(&serial) else {
            return;
        };
        let id = trade.id.clone();
        let group = &gone.terms.listing.group;
        let other = self.parties(trade).next();
        let other_account = other.map(|order| order.terms.account.clone());
        if other_account.as_ref() != Some(&gone.terms.account) {
            self.traded.remove(&gone.terms.account, group, serial);
        }
        if other_account.is_some() {
            return;
        }
        self.traded.remove(Self::EVERYONE, group, serial);
        self.trades.remove(&serial);
        if self.trade_ids.get(&id) != Some(&serial) {
            return;
        }
        match self.trades.range(serial..).next() {
            Some((next, leg)) if leg.id == id => self.trade_ids.insert(id, *next),
            _ => self.trade_ids.remove(&id),
        };
    }
}
