//! What a venue may still tell of an order after it has ended.

use rust_decimal::Decimal;

use super::{Engine, Event, Match, Settlement, Status};

impl Engine {
    /// Books a match that was made just before the order was cancelled. Returns the trade id.
    pub fn fill_cancelled(&mut self, id: &str, size: Decimal) -> Option<String> {
        let order = self.order(id)?;
        if order.status != Status::Cancelled {
            return None;
        }
        let found = Match {
            maker: Some(order.key),
            price: order.terms.price?,
            size: size.min(order.unfilled()),
        };
        let terms = order.terms.clone();
        self.trade_against(&terms, None, found, false);
        self.trades.last().map(|trade| trade.id.clone())
    }

    /// False unless the trade has failed.
    pub fn confirm_failed_trade(&mut self, id: &str) -> bool {
        let key = self.trade_ids.get(id);
        let Some(trade) = key.and_then(|key| self.trades.get_mut(*key)) else {
            return false;
        };
        if trade.settlement != Settlement::Failed {
            return false;
        }
        trade.settlement = Settlement::Confirmed;
        for key in trade.parties() {
            if let Some(order) = self.orders.get_mut(key) {
                order.failed.size -= trade.size;
                order.failed.quote -= trade.quote();
                order.failed.fee -= trade.fee_of(key);
            }
        }
        self.events.push(Event::Trade(trade.clone()));
        true
    }
}
