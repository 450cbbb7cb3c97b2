//! Our copy of a market's rules.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use moka::future::Cache;
use ordermux_core::clock::Monotonic;
use ordermux_core::market::Class;
use ordermux_core::{Decimal, Market};

#[derive(Clone)]
pub struct Rules {
    pub market: Arc<Market>,
    /// When the read began.
    pub read_at: Monotonic,
    pub is_used: Arc<AtomicBool>,
}

/// By market, in lower case.
pub type RulesCache = Cache<String, Rules>;

/// Puts a tick that the venue's stream has announced into our copy of the market's rules.
pub async fn take_tick(markets: &RulesCache, name: &str, tick: Decimal) {
    let key = name.to_ascii_lowercase();
    let Some(mut rules) = markets.get(&key).await else {
        return;
    };
    if rules.market.price.step == tick {
        return;
    }
    // An outcome's prices lie a tick inside 0 and 1. For anything else, the rules are read again.
    let is_usual = tick > Decimal::ZERO && tick < Decimal::ONE && tick.normalize().scale() <= 4;
    if rules.market.class != Class::Outcome || !is_usual {
        markets.invalidate(&key).await;
        return;
    }
    let price = &mut Arc::make_mut(&mut rules.market).price;
    price.step = tick.normalize();
    price.min = price.step;
    price.max = Some(Decimal::ONE - price.step);
    markets.insert(key, rules).await;
}
