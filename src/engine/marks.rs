//! The latest price of each market in which a position is open, and when it is next read.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ordermux_core::Decimal;
use ordermux_core::clock::Monotonic;

use super::position_table::MarketKey;
use crate::order::AccountId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    Price,
    Payout,
}

pub struct Watched {
    /// With the time at which its read began.
    pub mark: Option<(Decimal, Monotonic)>,
    /// The reads in a row that gave no price.
    pub misses: u32,
    pub price_due: Monotonic,
    pub payout_due: Monotonic,
    pub recorded_at: Monotonic,
}

#[derive(Default)]
pub struct Marks {
    pub markets: BTreeMap<MarketKey, Watched>,
    pub reading: BTreeSet<(AccountId, Subject)>,
}

/// One read of some markets' prices or payouts.
pub struct MarketsRead {
    pub account: AccountId,
    pub markets: Vec<Arc<str>>,
    pub started_at: Monotonic,
}

impl MarketsRead {
    pub fn keys(&self) -> impl Iterator<Item = MarketKey> {
        self.markets.iter().map(|market| MarketKey {
            account: self.account.clone(),
            market: market.clone(),
        })
    }
}
