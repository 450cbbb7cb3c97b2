//! Orders, trades and the events that report on them.

use std::sync::Arc;
use std::time::Instant;

use rust_decimal::Decimal;

use super::funds::Cover;
use super::ledger::Holding;
use super::listing::{Fee, Listing};
use crate::types::OrderRecord;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TimeInForce {
    Gtc,
    Gtd,
    Ioc,
    Fok,
}

impl TimeInForce {
    pub fn rests(self) -> bool {
        matches!(self, Self::Gtc | Self::Gtd)
    }
}

/// What the client asked for.
#[derive(Clone)]
pub struct Terms {
    pub id: String,
    pub client_id: Option<String>,
    /// Who may see and cancel the order: an API key or a Nado subaccount.
    pub account: String,
    /// Where the funds are: a CLOB maker, Nado's margin mode or XT's `bizType`.
    pub wallet: String,
    /// Whose holdings it trades, in lower case: a CLOB maker, a Nado subaccount or XT's `bizType`.
    pub holder: String,
    pub cover: Cover,
    /// What it pays as a taker.
    pub fee: Fee,
    pub listing: Arc<Listing>,
    pub buy: bool,
    pub price: Option<Decimal>,
    pub size: Option<Decimal>,
    /// When set, this quote amount limits the order instead of `size`.
    pub budget: Option<Decimal>,
    pub time_in_force: TimeInForce,
    pub post_only: bool,
    pub reduce_only: bool,
    /// Unix seconds, as sent.
    pub expires_at: Option<i64>,
    /// The item as received. As text it takes a fraction of the memory of a tree.
    pub wire: Arc<str>,
}

impl Terms {
    pub fn wire(&self) -> serde_json::Value {
        serde_json::from_str(&self.wire).unwrap_or_default()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Delayed,
    Live,
    Filled,
    Cancelled,
    Expired,
    /// Ended on arrival by its time in force, its post-only flag or a self-trade.
    Killed,
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub size: Decimal,
    pub quote: Decimal,
    pub fee: Decimal,
}

impl Totals {
    pub fn add(&mut self, trade: &Trade, key: usize) {
        self.size += trade.size;
        self.quote += trade.quote();
        self.fee += trade.fee_of(key).amount;
    }

    pub fn remove(&mut self, trade: &Trade, key: usize) {
        self.size -= trade.size;
        self.quote -= trade.quote();
        self.fee -= trade.fee_of(key).amount;
    }
}

#[derive(Clone)]
pub struct Order {
    /// Position in arrival order.
    pub key: usize,
    pub terms: Terms,
    pub status: Status,
    /// Every match, including those that later failed on chain.
    pub matched: Totals,
    pub failed: Totals,
    /// What it holds of its wallet.
    pub(super) held: Decimal,
    pub trades: Vec<usize>,
    pub created_ms: i64,
    pub updated_ms: i64,
    pub(super) born: Instant,
    pub forgotten: bool,
    /// A word that stands in for its status.
    pub shown_status: Option<String>,
}

impl Order {
    pub fn is_open(&self) -> bool {
        matches!(self.status, Status::Delayed | Status::Live)
    }

    pub fn unfilled(&self) -> Decimal {
        (self.terms.size.unwrap_or_default() - self.matched.size).max(Decimal::ZERO)
    }

    pub fn record(&self) -> OrderRecord {
        let terms = &self.terms;
        OrderRecord {
            id: terms.id.clone(),
            client_id: terms.client_id.clone(),
            market: terms.listing.name.clone(),
            buy: terms.buy,
            price: terms.price,
            size: terms.size,
            notional: terms.budget,
            time_in_force: match terms.time_in_force {
                TimeInForce::Gtc => "gtc",
                TimeInForce::Gtd => "gtd",
                TimeInForce::Ioc => "ioc",
                TimeInForce::Fok => "fok",
            },
            post_only: terms.post_only,
            reduce_only: terms.reduce_only,
            expires_at: terms.expires_at,
            open: self.is_open(),
            filled: (self.matched.size - self.failed.size).normalize(),
            filled_quote: (self.matched.quote - self.failed.quote).normalize(),
            wire: terms.wire(),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Settlement {
    Matched,
    /// Only events have this step and the next.
    Retrying,
    Mined,
    Confirmed,
    Failed,
}

/// The fee that one side of a trade paid.
#[derive(Clone, Default)]
pub struct Charge {
    pub amount: Decimal,
    /// `None` for the asset in which the venue usually charges.
    pub asset: Option<Arc<str>>,
}

/// One taker against one maker. A side is `None` when it is not a client.
///
/// Neighbours that share an id are the legs of one trade at the venue, and settle together.
#[derive(Clone)]
pub struct Trade {
    pub id: String,
    pub listing: Arc<Listing>,
    pub taker: Option<usize>,
    pub maker: Option<usize>,
    pub taker_buys: bool,
    pub price: Decimal,
    pub size: Decimal,
    pub taker_fee: Charge,
    pub maker_fee: Charge,
    /// Each side's position before the trade.
    pub taker_position: Holding,
    pub maker_position: Holding,
    pub settlement: Settlement,
    pub time_ms: i64,
    pub(super) born: Instant,
}

impl Trade {
    pub fn quote(&self) -> Decimal {
        self.price * self.size
    }

    pub fn fee_of(&self, key: usize) -> &Charge {
        if self.taker == Some(key) {
            &self.taker_fee
        } else {
            &self.maker_fee
        }
    }

    pub fn parties(&self) -> impl Iterator<Item = usize> + use<> {
        self.taker.into_iter().chain(self.maker)
    }
}

/// Events hold copies, so each shows the order as it was at that moment.
pub enum Event {
    Accepted(Order),
    Rested(Order),
    Filled(Order, Box<Trade>),
    /// Ended with something unfilled.
    Closed(Order),
    /// A new trade, or a change in its settlement.
    Trade(Trade),
}
