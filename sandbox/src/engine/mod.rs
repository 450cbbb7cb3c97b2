//! The matching engine behind every venue. It knows no wire format, and trusts the terms it is given.

mod behaviour;
mod book;
mod changes;
mod funds;
mod history;
mod ledger;
mod listing;
mod lookup;
mod maker;
mod matching;
mod order;
mod queue;
mod resolution;
mod settlement;

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::time::Duration;

use rust_decimal::{Decimal, dec};

pub use behaviour::Behaviour;
pub use book::{Market, floor_to, on_grid};
pub use changes::BookChange;
pub use funds::{Cover, INITIAL_MARGIN, Shortfall, isolated_asset, signed};
pub use ledger::{Holding, Ledger, Wallet};
pub use listing::{Fee, Listing};
use lookup::Index;
pub use maker::Maker;
pub use matching::Kill;
pub use order::{Charge, Event, Order, Settlement, Status, Terms, TimeInForce, Totals, Trade};
use queue::Queue;

use crate::clock;
use crate::switches::{Quirk, SelfTrade};

/// Whatever a wallet holds, no single order may be worth more than this.
pub const FUNDS: Decimal = dec!(10_000_000);
const MATCHING_DELAY: Duration = Duration::from_millis(500);
const CANCEL_DELAY: Duration = Duration::from_millis(300);

/// How one venue's engine differs from the next.
pub struct Rules {
    /// Makes a trade id from the time in milliseconds and a serial number.
    pub trade_id: fn(i64, usize) -> String,
    pub settles_on_chain: bool,
    /// How many seconds before its stated expiry an order ends.
    pub expiry_margin: i64,
}

pub struct Engine {
    pub markets: Vec<Market>,
    /// The venue's clock, as of the last [`Engine::advance`].
    pub now_ms: i64,
    pub lag: Duration,
    pub settlement_held: bool,
    pub events: Vec<Event>,
    /// The switches that a test has set.
    pub chosen: Behaviour,
    /// The switches that chaos has set.
    pub by_chance: Behaviour,
    pub ledger: Ledger,
    /// How many finished orders are kept, with their trades.
    pub history_limit: usize,
    /// Goes up when the public stream starts anew.
    pub book_epoch: u64,
    pub maker: Option<Maker>,
    rules: Rules,
    /// By position in arrival order, like the trades.
    orders: BTreeMap<usize, Order>,
    trades: BTreeMap<usize, Trade>,
    order_count: usize,
    trade_count: usize,
    /// In the order in which they ended.
    finished: VecDeque<usize>,
    order_ids: HashMap<String, usize>,
    client_ids: HashMap<(String, String), usize>,
    trade_ids: HashMap<String, usize>,
    open: Index,
    history: Index,
    traded: Index,
    expiries: BTreeSet<(i64, usize)>,
    delayed: Queue,
    cancelling: Queue,
    settling: Queue,
    reconfirming: Queue,
}

impl Engine {
    pub fn new(markets: Vec<Market>, ledger: Ledger, rules: Rules) -> Self {
        Self {
            markets,
            now_ms: 0,
            lag: Duration::ZERO,
            settlement_held: false,
            events: Vec::new(),
            chosen: Behaviour::default(),
            by_chance: Behaviour::default(),
            book_epoch: 0,
            maker: None,
            rules,
            ledger,
            history_limit: history::DEFAULT_LIMIT,
            orders: BTreeMap::new(),
            trades: BTreeMap::new(),
            order_count: 0,
            trade_count: 0,
            finished: VecDeque::new(),
            order_ids: HashMap::new(),
            client_ids: HashMap::new(),
            trade_ids: HashMap::new(),
            open: Index::default(),
            history: Index::default(),
            traded: Index::default(),
            expiries: BTreeSet::new(),
            delayed: Queue::default(),
            cancelling: Queue::default(),
            settling: Queue::default(),
            reconfirming: Queue::default(),
        }
    }

    pub fn now_seconds(&self) -> i64 {
        self.now_ms / 1000
    }

    pub fn has(&self, quirk: Quirk) -> bool {
        self.chosen.has(quirk) || self.by_chance.has(quirk)
    }

    pub fn self_trade(&self) -> SelfTrade {
        if self.chosen.self_trade != SelfTrade::Match {
            return self.chosen.self_trade;
        }
        if self.has(Quirk::NewEngine) {
            return SelfTrade::CancelIncoming;
        }
        self.by_chance.self_trade
    }

    /// Whether an order with this id would be refused as a repeat.
    pub fn remembers(&self, id: &str) -> bool {
        self.order(id)
            .is_some_and(|order| order.is_open() || !self.has(Quirk::ForgetsEndedIds))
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
        while let Some(key) = self.delayed.pop_after(MATCHING_DELAY) {
            self.execute(key);
        }
        while let Some(key) = self.cancelling.pop_after(CANCEL_DELAY) {
            self.close(key, Status::Cancelled);
        }
        if let Some(mut maker) = self.maker.take() {
            maker.run(self);
            self.maker = Some(maker);
        }
        self.settle_due();
        self.prune();
    }

    pub fn place(&mut self, terms: Terms, delayed: bool) -> Option<&Order> {
        let key = self.order_count;
        self.order_count += 1;
        self.ledger.main.clone_from(&terms.holder);
        self.order_ids.insert(terms.id.clone(), key);
        if let Some(client_id) = &terms.client_id {
            self.client_ids
                .insert((terms.account.clone(), client_id.clone()), key);
        }
        self.open.insert(&terms.account, &terms.listing.group, key);
        self.history
            .insert(&terms.account, &terms.listing.group, key);
        if let Some(end) = self.end_of(&terms) {
            self.expiries.insert((end, key));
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
            held: Decimal::ZERO,
            trades: Vec::new(),
            created_ms: self.now_ms,
            updated_ms: self.now_ms,
            born: clock::now(),
            forgotten: false,
            shown_status: None,
        };
        self.events.push(Event::Accepted(order.clone()));
        self.orders.insert(key, order);
        self.update_hold(key);
        if delayed {
            self.delayed.push(key);
        } else {
            self.execute(key);
        }
        self.orders.get(&key)
    }

    /// Cancels a live order; a delayed one cannot be cancelled yet.
    pub fn cancel(&mut self, key: usize) -> Option<&Order> {
        self.orders
            .get(&key)
            .filter(|order| order.status == Status::Live)?;
        if self.has(Quirk::SlowCancels) {
            self.cancelling.push(key);
        } else {
            self.close(key, Status::Cancelled);
        }
        self.orders.get(&key)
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

    pub fn market_mut(&mut self, name: &str) -> Option<&mut Market> {
        self.markets
            .iter_mut()
            .find(|market| market.listing.name == name)
    }

    /// When an order expires, in Unix seconds.
    fn end_of(&self, terms: &Terms) -> Option<i64> {
        Some(terms.expires_at?.saturating_sub(self.rules.expiry_margin))
    }

    fn close(&mut self, key: usize, status: Status) {
        let Some(order) = self.orders.get_mut(&key).filter(|order| order.is_open()) else {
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
        self.update_hold(key);
        self.finished.push_back(key);
        self.events.push(Event::Closed(order));
    }
}
