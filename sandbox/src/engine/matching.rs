//! Matching an order against the book, and booking the trades.

use rust_decimal::{Decimal, dec};

use super::Engine;
use super::book::{Match, Sweep};
use super::changes::LastTrade;
use super::ledger::Holding;
use super::listing::Fee;
use super::order::{Charge, Event, Order, Settlement, Status, Terms, TimeInForce, Trade};
use crate::clock;
use crate::switches::{Quirk, SelfTrade};

const PLATFORM_COIN: &str = "xt";
/// What one platform coin is worth, in any quote currency.
const PLATFORM_COIN_PRICE: Decimal = dec!(5);

/// Why an order would end on arrival with nothing filled.
#[derive(Clone, Copy)]
pub enum Kill {
    WouldCross,
    NotFullyFilled,
    NoMatch,
}

impl Engine {
    /// For venues that refuse such an order instead of accepting and ending it.
    pub fn would_kill(&self, terms: &Terms) -> Option<Kill> {
        kill(terms, &self.sweep(terms))
    }

    /// Whether the order would reach a resting order of its own account, and not trade with it.
    pub fn would_meet_own(&self, terms: &Terms) -> bool {
        !self.sweep(terms).own_orders.is_empty()
    }

    pub fn would_trade(&self, terms: &Terms) -> bool {
        let sweep = self.sweep(terms);
        kill(terms, &sweep).is_none() && !sweep.matches.is_empty()
    }

    /// How much a reduce-only order may fill. `None` when nothing but its size limits it.
    pub fn reducible(&self, terms: &Terms) -> Option<Decimal> {
        if !terms.reduce_only || !self.has(Quirk::ReduceOnlyChecksPosition) {
            return None;
        }
        Some(self.closable(terms))
    }

    /// A stranger takes up to `size` of a resting order. Returns the trade id.
    pub fn fill(&mut self, id: &str, size: Decimal, fee: Option<Charge>) -> Option<String> {
        let order = self
            .order(id)
            .filter(|order| order.status == Status::Live)?
            .clone();
        let size = size.min(self.reducible(&order.terms).unwrap_or(size));
        if size.is_zero() {
            self.close(order.key, Status::Cancelled);
            return None;
        }
        self.trade_with_stranger(&order, size, fee.unwrap_or_default())
    }

    /// Books a match that was made just before the order was cancelled. Returns the trade id.
    pub fn fill_cancelled(&mut self, id: &str, size: Decimal) -> Option<String> {
        let order = self
            .order(id)
            .filter(|order| order.status == Status::Cancelled)?
            .clone();
        self.trade_with_stranger(&order, size, Charge::default())
    }

    pub(super) fn execute(&mut self, key: usize) {
        let Some(order) = self.orders.get_mut(&key).filter(|order| order.is_open()) else {
            return;
        };
        order.status = Status::Live;
        let terms = order.terms.clone();
        let sweep = self.sweep(&terms);
        let kill = kill(&terms, &sweep);
        let reaches_book = matches!(kill, None | Some(Kill::NoMatch));
        if reaches_book && self.self_trade() == SelfTrade::CancelResting {
            for own in &sweep.own_orders {
                self.close(*own, Status::Cancelled);
            }
        }
        if kill.is_some() {
            return self.close(key, Status::Killed);
        }
        self.take_liquidity(key, &terms, &sweep);
        if terms.time_in_force.rests() && !sweep.is_cut_short {
            self.rest(key);
        } else {
            self.close(key, Status::Killed);
        }
    }

    pub(super) fn sweep(&self, terms: &Terms) -> Sweep {
        let Some(market) = self.market(&terms.listing.name) else {
            return Sweep::default();
        };
        let self_trade = self.self_trade();
        let is_own = |maker: usize| {
            let order = self.orders.get(&maker);
            order.is_some_and(|order| order.terms.account == terms.account)
        };
        let cap = self.reducible(terms).filter(|cap| Some(*cap) < terms.size);
        let Some(cap) = cap else {
            return market.sweep(terms, self_trade, is_own);
        };
        let capped = Terms {
            size: Some(cap),
            ..terms.clone()
        };
        let mut sweep = market.sweep(&capped, self_trade, is_own);
        sweep.is_cut_short |= sweep.complete;
        sweep.complete = false;
        sweep
    }

    fn take_liquidity(&mut self, key: usize, terms: &Terms, sweep: &Sweep) {
        let first_leg = self.trade_count;
        for (index, found) in sweep.matches.iter().enumerate() {
            let mut trade = self.new_trade(terms, terms.buy, found);
            trade.taker = Some(key);
            // A first fill is charged as if it were at least the minimum.
            if let (0, Fee::Quote(rate)) = (index, terms.fee) {
                let least = rate * terms.listing.minimum;
                trade.taker_fee.amount = trade.taker_fee.amount.max(least);
            }
            if self.has(Quirk::GroupedTrades)
                && let Some(first) = self.trades.get(&first_leg)
            {
                trade.id = first.id.clone();
                trade.born = first.born;
            }
            let is_last = index + 1 == sweep.matches.len();
            self.book_trade(trade, sweep.complete && is_last);
        }
    }

    fn rest(&mut self, key: usize) {
        let Some(order) = self.orders.get_mut(&key).filter(|order| order.is_open()) else {
            return;
        };
        let order = order.clone();
        let terms = &order.terms;
        let (Some(market), Some(price)) = (self.market_mut(&terms.listing.name), terms.price)
        else {
            return self.close(key, Status::Killed);
        };
        market.rest(terms.buy, price, key, order.unfilled());
        self.events.push(Event::Rested(order));
    }

    fn trade_with_stranger(&mut self, maker: &Order, size: Decimal, fee: Charge) -> Option<String> {
        let found = Match {
            maker: Some(maker.key),
            price: maker.terms.price?,
            size: size.min(maker.unfilled()),
        };
        let mut trade = self.new_trade(&maker.terms, !maker.terms.buy, &found);
        trade.maker_fee = fee;
        let id = trade.id.clone();
        self.book_trade(trade, false);
        Some(id)
    }

    /// A trade in the market of `terms`, whose taker is a stranger.
    fn new_trade(&self, terms: &Terms, taker_buys: bool, found: &Match) -> Trade {
        let fee = terms.fee;
        let taker_fee = if self.has(Quirk::FeesInPlatformCoin) {
            Charge {
                amount: fee.rate() * found.price * found.size / PLATFORM_COIN_PRICE,
                asset: Some(PLATFORM_COIN.into()),
            }
        } else {
            Charge {
                amount: fee.charge(taker_buys, found.price, found.size),
                asset: None,
            }
        };
        Trade {
            id: (self.rules.trade_id)(self.now_ms, self.trade_count),
            listing: terms.listing.clone(),
            taker: None,
            maker: found.maker,
            taker_buys,
            price: found.price,
            size: found.size,
            taker_fee,
            maker_fee: Charge::default(),
            taker_position: Holding::default(),
            maker_position: Holding::default(),
            settlement: if self.rules.settles_on_chain {
                Settlement::Matched
            } else {
                Settlement::Confirmed
            },
            time_ms: self.now_ms,
            born: clock::now(),
        }
    }

    fn book_trade(&mut self, mut trade: Trade, completes_taker: bool) {
        let serial = self.trade_count;
        self.trade_count += 1;
        if let Some(key) = trade.taker {
            trade.taker_position = self.post(&trade, key);
        }
        if let Some(key) = trade.maker {
            trade.maker_position = self.post(&trade, key);
        }
        let group = &trade.listing.group;
        if let Some(market) = self.market_mut(&trade.listing.name) {
            market.take(!trade.taker_buys, trade.price, trade.maker, trade.size);
            market.changes.last_trade = Some(LastTrade {
                taker_buys: trade.taker_buys,
                price: trade.price,
                size: trade.size,
            });
        }
        let is_first_leg = !self.trade_ids.contains_key(&trade.id);
        if is_first_leg {
            self.trade_ids.insert(trade.id.clone(), serial);
            self.events.push(Event::Trade(trade.clone()));
            if self.rules.settles_on_chain {
                self.settling.push(serial);
            }
        }
        for key in trade.parties() {
            let Some(order) = self.orders.get_mut(&key) else {
                continue;
            };
            order.matched.add(&trade, key);
            order.trades.push(serial);
            order.updated_ms = self.now_ms;
            let is_complete = if trade.taker == Some(key) {
                completes_taker
            } else {
                order.unfilled().is_zero()
            };
            if is_complete {
                if order.is_open() {
                    self.finished.push_back(key);
                }
                order.status = Status::Filled;
                self.open.remove(&order.terms.account, group, key);
            }
            self.traded.insert(&order.terms.account, group, serial);
            self.events
                .push(Event::Filled(order.clone(), trade.clone().into()));
            self.update_hold(key);
        }
        self.traded.insert(Self::EVERYONE, group, serial);
        self.trades.insert(serial, trade);
    }
}

fn kill(terms: &Terms, sweep: &Sweep) -> Option<Kill> {
    let crosses = !sweep.matches.is_empty() || !sweep.own_orders.is_empty();
    match terms.time_in_force {
        _ if terms.post_only && crosses => Some(Kill::WouldCross),
        TimeInForce::Fok if !sweep.complete => Some(Kill::NotFullyFilled),
        TimeInForce::Ioc if sweep.matches.is_empty() => Some(Kill::NoMatch),
        _ => None,
    }
}
