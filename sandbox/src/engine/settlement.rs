//! What becomes of a match on chain.

use std::time::Duration;

use super::Engine;
use super::order::{Event, Settlement, Trade};
use crate::switches::Quirk;

const SETTLEMENT_DELAY: Duration = Duration::from_millis(300);

impl Engine {
    /// False unless the trade is still only matched.
    pub fn fail_trade(&mut self, id: &str) -> bool {
        let key = self.trade_ids.get(id).copied();
        key.is_some_and(|key| self.settle(key, Settlement::Matched, Settlement::Failed))
    }

    /// False unless the trade has failed.
    pub fn confirm_failed_trade(&mut self, id: &str) -> bool {
        let key = self.trade_ids.get(id).copied();
        key.is_some_and(|key| self.settle(key, Settlement::Failed, Settlement::Confirmed))
    }

    pub(super) fn settle_due(&mut self) {
        if self.settlement_held {
            return;
        }
        while let Some(key) = self.settling.pop_after(SETTLEMENT_DELAY) {
            if !self.has(Quirk::TradesFailFirst) {
                self.settle(key, Settlement::Matched, Settlement::Confirmed);
            } else if self.settle(key, Settlement::Matched, Settlement::Failed) {
                self.reconfirming.push(key);
            }
        }
        while let Some(key) = self.reconfirming.pop_after(SETTLEMENT_DELAY) {
            self.settle(key, Settlement::Failed, Settlement::Confirmed);
        }
    }

    /// Moves every leg of a trade. False unless it stood at `from`.
    fn settle(&mut self, key: usize, from: Settlement, to: Settlement) -> bool {
        let Some(trade) = self
            .trades
            .get(&key)
            .filter(|it| it.settlement == from)
            .cloned()
        else {
            return false;
        };
        let mut legs = Vec::new();
        for (_, leg) in self.trades.range_mut(key..) {
            if leg.id != trade.id {
                break;
            }
            leg.settlement = to;
            legs.push(leg.clone());
        }
        for leg in &legs {
            for party in leg.parties() {
                let Some(order) = self.orders.get_mut(&party) else {
                    continue;
                };
                if to == Settlement::Failed {
                    order.failed.add(leg, party);
                    self.unpost(leg, party);
                } else if from == Settlement::Failed {
                    order.failed.remove(leg, party);
                    self.post(leg, party);
                }
            }
        }
        if to == Settlement::Confirmed && self.has(Quirk::SettlementSteps) {
            self.report_settlement(&trade, Settlement::Retrying);
            if !self.has(Quirk::NewEngine) {
                self.report_settlement(&trade, Settlement::Mined);
            }
        }
        self.report_settlement(&trade, to);
        true
    }

    fn report_settlement(&mut self, trade: &Trade, settlement: Settlement) {
        self.events.push(Event::Trade(Trade {
            settlement,
            ..trade.clone()
        }));
    }
}
