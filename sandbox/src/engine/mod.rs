//! The matching engine behind every venue. It knows no wire format, and trusts the terms it is given.

mod book;
mod late;
mod lookup;
mod order;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::time::Duration;

use rust_decimal::{Decimal, dec};

pub use book::{Fee, Listing, Market, floor_to, on_grid};
use book::{Match, Sweep};
use lookup::Index;
pub use order::{Event, Order, Settlement, Status, Terms, TimeInForce, Totals, Trade};

use crate::clock;

/// Balances are unlimited, except that no single order may be worth more than this.
pub const FUNDS: Decimal = dec!(10_000_000);
const MATCHING_DELAY: Duration = Duration::from_millis(500);
const SETTLEMENT_DELAY: Duration = Duration::from_millis(300);

/// How one venue's engine differs from the next.
pub struct Rules {
    /// Makes a trade id from the time in milliseconds and a serial number.
    pub trade_id: fn(i64, usize) -> String,
    pub settles_on_chain: bool,
    /// How many seconds before its stated expiry an order ends.
    pub expiry_margin: i64,
}

/// Why an order would end on arrival with nothing filled.
#[derive(Clone, Copy)]
pub enum Kill {
    WouldCross,
    NotFullyFilled,
    NoMatch,
}

pub struct Engine {
    pub markets: Vec<Market>,
    /// The venue's clock, as of the last [`Engine::advance`].
    pub now_ms: i64,
    pub lag: Duration,
    pub settlement_held: bool,
    pub events: Vec<Event>,
    rules: Rules,
    orders: Vec<Order>,
    trades: Vec<Trade>,
    order_ids: HashMap<String, usize>,
    client_ids: HashMap<(String, String), usize>,
    trade_ids: HashMap<String, usize>,
    open: Index,
    history: Index,
    traded: Index,
    expiries: BTreeSet<(i64, usize)>,
    delayed: VecDeque<usize>,
    settling: VecDeque<usize>,
}

impl Engine {
    pub fn new(markets: Vec<Market>, rules: Rules) -> Self {
        Self {
            markets,
            now_ms: 0,
            lag: Duration::ZERO,
            settlement_held: false,
            events: Vec::new(),
            rules,
            orders: Vec::new(),
            trades: Vec::new(),
            order_ids: HashMap::new(),
            client_ids: HashMap::new(),
            trade_ids: HashMap::new(),
            open: Index::default(),
            history: Index::default(),
            traded: Index::default(),
            expiries: BTreeSet::new(),
            delayed: VecDeque::new(),
            settling: VecDeque::new(),
        }
    }

    pub fn now_seconds(&self) -> i64 {
        self.now_ms / 1000
    }

    /// Sets the clock and does whatever has come due.
    pub fn advance(&mut self, now_ms: i64) {
        self.now_ms = now_ms;
        while let Some(&(_, key)) = self
            .expiries
            .first()
            .filter(|(end, _)| *end <= self.now_seconds())
        {
            self.expiries.pop_first();
            self.close(key, Status::Expired);
        }
        while let Some(key) = self.delayed.pop_front_if(|key| {
            self.orders
                .get(*key)
                .is_none_or(|o| clock::since(o.born) >= MATCHING_DELAY)
        }) {
            self.execute(key);
        }
        while !self.settlement_held
            && let Some(key) = self.settling.pop_front_if(|key| {
                self.trades
                    .get(*key)
                    .is_none_or(|t| clock::since(t.born) >= SETTLEMENT_DELAY)
            })
        {
            self.settle(key, Settlement::Confirmed);
        }
    }

    /// For venues that refuse such an order instead of accepting and ending it.
    pub fn would_kill(&self, terms: &Terms) -> Option<Kill> {
        kill(terms, &self.sweep(terms))
    }

    pub fn place(&mut self, terms: Terms, delayed: bool) -> Option<&Order> {
        let key = self.orders.len();
        self.order_ids.insert(terms.id.clone(), key);
        if let Some(client_id) = &terms.client_id {
            self.client_ids
                .insert((terms.account.clone(), client_id.clone()), key);
        }
        self.open.insert(&terms.account, &terms.listing.group, key);
        self.history
            .insert(&terms.account, &terms.listing.group, key);
        if let Some(expiry) = terms.expires_at {
            self.expiries
                .insert((expiry.saturating_sub(self.rules.expiry_margin), key));
        }
        let order = Order {
            key,
            terms,
            status: if delayed {
                Status::Delayed
            } else {
                Status::Live
            },
            matched: Totals::default(),
            failed: Totals::default(),
            trades: Vec::new(),
            created_ms: self.now_ms,
            updated_ms: self.now_ms,
            born: clock::now(),
            forgotten: false,
        };
        self.events.push(Event::Accepted(order.clone()));
        self.orders.push(order);
        if delayed {
            self.delayed.push_back(key);
        } else {
            self.execute(key);
        }
        self.orders.get(key)
    }

    /// Cancels a live order; a delayed one cannot be cancelled yet.
    pub fn cancel(&mut self, key: usize) -> Option<&Order> {
        self.orders
            .get(key)
            .filter(|order| order.status == Status::Live)?;
        self.close(key, Status::Cancelled);
        self.orders.get(key)
    }

    /// Cancels the account's live orders that `chosen` picks, and returns them.
    pub fn cancel_where(
        &mut self,
        account: &str,
        group: Option<&str>,
        chosen: impl Fn(&Order) -> bool,
    ) -> Vec<Order> {
        let keys: Vec<_> = self
            .open_orders(account, group)
            .filter(|o| chosen(o))
            .map(|o| o.key)
            .collect();
        keys.into_iter()
            .filter_map(|key| self.cancel(key).cloned())
            .collect()
    }

    /// A stranger takes up to `size` of a resting order. Returns the trade id.
    pub fn fill(&mut self, id: &str, size: Decimal) -> Option<String> {
        let order = self
            .order(id)
            .filter(|order| order.status == Status::Live)?;
        let found = Match {
            maker: Some(order.key),
            price: order.terms.price?,
            size: size.min(order.unfilled()),
        };
        let terms = order.terms.clone();
        self.trade_against(&terms, None, found, false);
        self.trades.last().map(|trade| trade.id.clone())
    }

    /// False once the trade is final.
    pub fn fail_trade(&mut self, id: &str) -> bool {
        self.trade_ids
            .get(id)
            .copied()
            .is_some_and(|key| self.settle(key, Settlement::Failed))
    }

    pub fn forget(&mut self, id: &str) {
        if let Some(order) = self
            .order_ids
            .get(id)
            .and_then(|key| self.orders.get_mut(*key))
        {
            order.forgotten = true;
        }
    }

    pub fn market_mut(&mut self, name: &str) -> Option<&mut Market> {
        self.markets
            .iter_mut()
            .find(|market| market.listing.name == name)
    }

    fn sweep(&self, terms: &Terms) -> Sweep {
        self.market(&terms.listing.name)
            .map(|market| market.sweep(terms))
            .unwrap_or_default()
    }

    fn execute(&mut self, key: usize) {
        let Some(order) = self.orders.get_mut(key).filter(|order| order.is_open()) else {
            return;
        };
        order.status = Status::Live;
        let terms = order.terms.clone();
        let sweep = self.sweep(&terms);
        if kill(&terms, &sweep).is_some() {
            return self.close(key, Status::Killed);
        }
        let count = sweep.matches.len();
        for (done, found) in (1..).zip(sweep.matches) {
            self.trade_against(&terms, Some(key), found, sweep.complete && done == count);
        }
        let Some(order) = self
            .orders
            .get(key)
            .filter(|order| order.is_open())
            .cloned()
        else {
            return;
        };
        match (self.market_mut(&terms.listing.name), terms.price) {
            (Some(market), Some(price)) if terms.time_in_force.rests() => {
                market.rest(terms.buy, price, key, order.unfilled());
                self.events.push(Event::Rested(order));
            }
            _ => self.close(key, Status::Killed),
        }
    }

    /// Books one match. `terms` are the taker's, or the maker's when the taker is a stranger.
    fn trade_against(
        &mut self,
        terms: &Terms,
        taker: Option<usize>,
        found: Match,
        completes_taker: bool,
    ) {
        let Match { maker, price, size } = found;
        let (listing, taker_buys) = (&terms.listing, terms.buy == taker.is_some());
        if let Some(market) = self.market_mut(&listing.name) {
            market.take(!taker_buys, price, maker, size);
        }
        let serial = self.trades.len();
        let trade = Trade {
            id: (self.rules.trade_id)(self.now_ms, serial),
            listing: listing.clone(),
            taker,
            maker,
            taker_buys,
            price,
            size,
            taker_fee: listing.fee.charge(taker_buys, price, size),
            settlement: if self.rules.settles_on_chain {
                Settlement::Matched
            } else {
                Settlement::Confirmed
            },
            time_ms: self.now_ms,
            born: clock::now(),
        };
        self.events.push(Event::Trade(trade.clone()));
        for key in trade.parties() {
            let Some(order) = self.orders.get_mut(key) else {
                continue;
            };
            order.matched.add(&trade, key);
            order.trades.push(serial);
            order.updated_ms = self.now_ms;
            let complete = if taker == Some(key) {
                completes_taker
            } else {
                order.unfilled().is_zero()
            };
            if complete {
                order.status = Status::Filled;
                self.open.remove(&order.terms.account, &listing.group, key);
            }
            self.traded
                .insert(&order.terms.account, &listing.group, serial);
            self.events
                .push(Event::Filled(order.clone(), trade.clone()));
        }
        if self.rules.settles_on_chain {
            self.settling.push_back(serial);
        }
        self.traded.insert(Self::EVERYONE, &listing.group, serial);
        self.trade_ids.insert(trade.id.clone(), serial);
        self.trades.push(trade);
    }

    fn close(&mut self, key: usize, status: Status) {
        let Some(order) = self.orders.get_mut(key).filter(|order| order.is_open()) else {
            return;
        };
        order.status = status;
        order.updated_ms = self.now_ms;
        let order = order.clone();
        let terms = &order.terms;
        self.open.remove(&terms.account, &terms.listing.group, key);
        if let (Some(market), Some(price)) = (self.market_mut(&terms.listing.name), terms.price) {
            market.take(terms.buy, price, Some(key), order.unfilled());
        }
        self.events.push(Event::Closed(order));
    }

    fn settle(&mut self, key: usize, outcome: Settlement) -> bool {
        let Some(trade) = self
            .trades
            .get_mut(key)
            .filter(|t| t.settlement == Settlement::Matched)
        else {
            return false;
        };
        trade.settlement = outcome;
        for key in trade.parties().filter(|_| outcome == Settlement::Failed) {
            if let Some(order) = self.orders.get_mut(key) {
                order.failed.add(trade, key);
            }
        }
        self.events.push(Event::Trade(trade.clone()));
        true
    }
}

fn kill(terms: &Terms, sweep: &Sweep) -> Option<Kill> {
    match terms.time_in_force {
        _ if terms.post_only && !sweep.matches.is_empty() => Some(Kill::WouldCross),
        TimeInForce::Fok if !sweep.complete => Some(Kill::NotFullyFilled),
        TimeInForce::Ioc if sweep.matches.is_empty() => Some(Kill::NoMatch),
        _ => None,
    }
}
