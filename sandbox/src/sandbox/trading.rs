//! Controls that act on markets, orders and trades.

use rust_decimal::Decimal;

use super::Sandbox;
use crate::engine::{Charge, Market};
use crate::json::in_range;
use crate::types::Venue;

impl Sandbox {
    pub fn pause_market(&self, venue: Venue, market: &str, paused: bool) {
        self.change_group(venue, market, |market| market.paused = paused);
    }

    /// While a Nado market is quiet, the archive shows no background matches for it.
    pub fn set_quiet(&self, market: &str, quiet: bool) {
        self.change_group(Venue::Nado, market, |market| market.quiet = quiet);
    }

    pub fn set_tick(&self, venue: Venue, market: &str, tick: Decimal) {
        if in_range(tick) {
            self.change_group(venue, market, |market| market.set_tick(tick.normalize()));
        }
    }

    /// Replaces the seeded liquidity with these `(price, size)` levels. Resting orders do not trade with them.
    pub fn set_book(
        &self,
        venue: Venue,
        market: &str,
        bids: &[(Decimal, Decimal)],
        asks: &[(Decimal, Decimal)],
    ) {
        self.with(venue, |state| {
            let Some(market) = state.engine.market_mut(market) else {
                return;
            };
            for (buy, levels) in [(true, bids), (false, asks)] {
                market.seed(
                    buy,
                    levels
                        .iter()
                        .copied()
                        .filter(|(price, size)| in_range(*price) && in_range(*size)),
                );
            }
        });
    }

    /// Someone takes up to `size` of a resting order at its price. Returns the trade id.
    pub fn fill(&self, venue: Venue, venue_order_id: &str, size: Decimal) -> Option<String> {
        if !in_range(size) {
            return None;
        }
        self.with(venue, |state| state.engine.fill(venue_order_id, size, None))
    }

    /// Like [`Sandbox::fill`], and the resting order pays `fee`. Only XT shows the asset.
    pub fn fill_with_fee(
        &self,
        venue: Venue,
        venue_order_id: &str,
        size: Decimal,
        fee: Decimal,
        asset: &str,
    ) -> Option<String> {
        if !in_range(size) || !in_range(fee) {
            return None;
        }
        let charge = Charge {
            amount: fee,
            asset: Some(asset.into()),
        };
        self.with(venue, |state| {
            state.engine.fill(venue_order_id, size, Some(charge))
        })
    }

    /// While held, CLOB trades stay `MATCHED`.
    pub fn hold_settlement(&self, venue: Venue, held: bool) {
        self.with(venue, |state| state.engine.settlement_held = held);
    }

    /// Fails a CLOB trade on chain. False unless the trade is still `MATCHED`.
    pub fn fail_trade(&self, venue: Venue, trade_id: &str) -> bool {
        self.with(venue, |state| state.engine.fail_trade(trade_id))
    }

    /// Confirms a CLOB trade after all. False unless the trade has failed.
    pub fn confirm_failed_trade(&self, venue: Venue, trade_id: &str) -> bool {
        self.with(venue, |state| state.engine.confirm_failed_trade(trade_id))
    }

    /// Tells of a match after the order's cancellation. Returns the trade id.
    pub fn fill_cancelled(&self, venue: Venue, order_id: &str, size: Decimal) -> Option<String> {
        if !in_range(size) {
            return None;
        }
        self.with(venue, |state| state.engine.fill_cancelled(order_id, size))
    }

    /// The ids of an order's trades, oldest first.
    pub fn trade_ids(&self, venue: Venue, venue_order_id: &str) -> Vec<String> {
        self.with(venue, |state| {
            let order = state.engine.order(venue_order_id);
            order
                .map(|order| state.engine.trade_ids(order))
                .unwrap_or_default()
        })
    }

    /// Order lookups and lists miss this order from now on. Its trades stay, and it can still be cancelled.
    pub fn forget(&self, venue: Venue, venue_order_id: &str) {
        self.with(venue, |state| {
            if let Some(order) = state.engine.order_mut(venue_order_id) {
                order.forgotten = true;
            }
        });
    }

    /// Cancels a resting order as another program, or the venue itself, would. False if none rests.
    pub fn cancel_elsewhere(&self, venue: Venue, venue_order_id: &str) -> bool {
        self.with(venue, |state| {
            let key = state.engine.order(venue_order_id).map(|order| order.key);
            key.is_some_and(|key| state.engine.cancel(key).is_some())
        })
    }

    /// Reads and pushes give this word as the order's status, whatever it is. Nado has no statuses.
    pub fn set_status(&self, venue: Venue, venue_order_id: &str, status: Option<&str>) {
        self.with(venue, |state| {
            if let Some(order) = state.engine.order_mut(venue_order_id) {
                order.shown_status = status.map(str::to_owned);
            }
        });
    }

    /// Changes the named market, and the other outcome of its condition.
    pub(super) fn change_group(&self, venue: Venue, name: &str, change: impl Fn(&mut Market)) {
        self.with(venue, |state| {
            let group = match state.engine.market(name) {
                Some(market) => market.listing.group.clone(),
                None => name.to_owned(),
            };
            for market in &mut state.engine.markets {
                if market.listing.group == group {
                    change(market);
                }
            }
        });
    }
}
