//! The orders of each market that may still fill: their sizes by client, and their prices.

use std::collections::BTreeMap;
use std::sync::Arc;

use ordermux_core::{Decimal, OrderRequest, Side, TimeInForce};

use crate::order::{AccountId, ClientName, Order, Stage};

/// What may still fill of some orders on one side of a market.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Unfilled {
    pub size: Decimal,
    pub dollars: Decimal,
    /// Orders that spend an amount, so that the most they can buy is not known.
    pub unsized_orders: i64,
}

impl Unfilled {
    pub fn plus(self, other: Self) -> Self {
        Self {
            size: self.size.saturating_add(other.size),
            dollars: self.dollars.saturating_add(other.dollars),
            unsized_orders: self.unsized_orders + other.unsized_orders,
        }
    }

    pub fn negated(self) -> Self {
        Self {
            size: -self.size,
            dollars: -self.dollars,
            unsized_orders: -self.unsized_orders,
        }
    }

    pub fn at_least_zero(self) -> Self {
        Self {
            size: self.size.max(Decimal::ZERO),
            dollars: self.dollars.max(Decimal::ZERO),
            unsized_orders: self.unsized_orders.max(0),
        }
    }
}

/// One order's part in its market.
#[derive(Clone, Debug, PartialEq)]
pub struct Working {
    pub market: Arc<str>,
    pub side: Side,
    /// The worst price at which it trades.
    pub price: Decimal,
    /// 1 while it may be on the book, and -1 to take that back.
    pub on_book: i64,
    pub unfilled: Unfilled,
}

fn worst_price(side: Side, limit: Option<Decimal>) -> Decimal {
    limit.unwrap_or(match side {
        Side::Buy => Decimal::MAX,
        Side::Sell => Decimal::ZERO,
    })
}

/// On a prediction market, an immediate buy spends size × price, whatever that gets.
fn spends(side: Side, time_in_force: TimeInForce, is_prediction: bool) -> bool {
    is_prediction && side == Side::Buy && time_in_force.is_immediate()
}

impl Working {
    pub fn of_new(
        market: &str,
        order: &OrderRequest,
        dollars: Decimal,
        is_prediction: bool,
    ) -> Self {
        let spends = spends(order.side, order.time_in_force, is_prediction);
        Self {
            market: market.into(),
            side: order.side,
            price: worst_price(order.side, order.price),
            on_book: 1,
            unfilled: Unfilled {
                size: order.size.unwrap_or_default(),
                dollars,
                unsized_orders: (spends || order.size.is_none()).into(),
            },
        }
    }

    /// `None` for a parent. An order that has ended counts until its last fill is known.
    pub fn of(order: &Order) -> Option<Self> {
        let intent = &order.intent;
        let mut unfilled = Unfilled::default();
        if !order.is_gone() && order.stage() != Stage::Done {
            let spends = spends(intent.side, intent.time_in_force, intent.settles_on_chain);
            let filled = order.state.filled().unwrap_or_default();
            unfilled = Unfilled {
                size: intent.size.unwrap_or_default().saturating_sub(filled),
                dollars: intent.dollars.saturating_sub(order.dollars_filled()),
                unsized_orders: (spends || intent.size.is_none()).into(),
            };
        }
        Some(Self {
            market: order.destination()?.market.clone(),
            side: intent.side,
            price: worst_price(intent.side, intent.price),
            on_book: (!order.status().is_final()).into(),
            unfilled: unfilled.at_least_zero(),
        })
    }

    pub fn negated(&self) -> Self {
        Self {
            on_book: -self.on_book,
            unfilled: self.unfilled.negated(),
            ..self.clone()
        }
    }
}

#[derive(Clone, Debug, Default)]
struct OneSide {
    by_client: BTreeMap<ClientName, Unfilled>,
    /// How many orders there are at each price.
    prices: BTreeMap<Decimal, i64>,
}

type SideKey = (AccountId, Arc<str>, bool);

fn key_of(account: &AccountId, market: &Arc<str>, side: Side) -> SideKey {
    (account.clone(), market.clone(), side == Side::Buy)
}

#[derive(Clone, Debug, Default)]
pub struct WorkingOrders(BTreeMap<SideKey, OneSide>);

impl WorkingOrders {
    pub fn add(&mut self, client: &ClientName, account: &AccountId, working: &Working) {
        if working.on_book == 0 && working.unfilled == Unfilled::default() {
            return;
        }
        let key = key_of(account, &working.market, working.side);
        let side = self.0.entry(key.clone()).or_default();
        let unfilled = side.by_client.entry(client.clone()).or_default();
        *unfilled = unfilled.plus(working.unfilled);
        if *unfilled == Unfilled::default() {
            side.by_client.remove(client);
        }
        let count = side.prices.entry(working.price).or_default();
        *count += working.on_book;
        if *count == 0 {
            side.prices.remove(&working.price);
        }
        if side.by_client.is_empty() && side.prices.is_empty() {
            self.0.remove(&key);
        }
    }

    /// Of one client, or with `None` of the whole account.
    pub fn unfilled(
        &self,
        client: Option<&ClientName>,
        account: &AccountId,
        market: &Arc<str>,
        side: Side,
    ) -> Unfilled {
        let Some(side) = self.0.get(&key_of(account, market, side)) else {
            return Unfilled::default();
        };
        if let Some(client) = client {
            return side.by_client.get(client).copied().unwrap_or_default();
        }
        let all = side.by_client.values().copied();
        all.fold(Unfilled::default(), Unfilled::plus)
    }

    /// The prices of a side's orders that trade at `price`, each with its count.
    pub fn reaching(
        &self,
        account: &AccountId,
        market: &Arc<str>,
        side: Side,
        price: Decimal,
    ) -> impl DoubleEndedIterator<Item = (&Decimal, &i64)> {
        let orders = self.0.get(&key_of(account, market, side));
        orders.into_iter().flat_map(move |orders| match side {
            Side::Buy => orders.prices.range(price..),
            Side::Sell => orders.prices.range(..=price),
        })
    }
}
