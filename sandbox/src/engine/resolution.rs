//! The end of a prediction market.

use std::iter::empty;

use rust_decimal::Decimal;

use super::Engine;
use super::ledger::Holding;
use super::order::Status;

impl Engine {
    /// Ends the market's orders, with `status` as their word if there is one.
    /// False unless `winner` is an outcome of a market that is still open.
    pub fn resolve(&mut self, winner: &str, status: Option<&str>) -> bool {
        let market = self.market(winner);
        let Some(market) = market.filter(|it| it.names.is_some() && it.won.is_none()) else {
            return false;
        };
        let group = market.listing.group.clone();
        let mut ended = Vec::new();
        for order in self.orders.values_mut() {
            if order.is_open() && order.terms.listing.group == group {
                order.shown_status = status.map(str::to_owned);
                ended.push(order.key);
            }
        }
        for key in ended {
            self.close(key, Status::Cancelled);
        }
        for market in &mut self.markets {
            if market.listing.group == group {
                market.won = Some(market.listing.name == winner);
                market.seed(true, empty());
                market.seed(false, empty());
            }
        }
        true
    }

    /// Pays every wallet for its shares of both outcomes. False unless the market has resolved.
    pub fn redeem(&mut self, token: &str) -> bool {
        let Some(market) = self.market(token).filter(|it| it.won.is_some()) else {
            return false;
        };
        let group = market.listing.group.clone();
        let holders: Vec<_> = self.ledger.wallets().keys().cloned().collect();
        for market in self.markets.iter().filter(|it| it.listing.group == group) {
            let listing = &market.listing;
            let payout = Decimal::from(u8::from(market.won == Some(true)));
            for holder in &holders {
                let shares = self.ledger.holding(holder, &listing.base).amount;
                self.ledger
                    .change(holder, &listing.quote, |cash| cash.add(shares * payout));
            }
            self.ledger.set(None, &listing.base, Holding::default());
        }
        true
    }
}
