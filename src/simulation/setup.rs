//! A world's configuration: four venues that differ as the real ones do, and its clients.

use std::collections::BTreeMap;
use std::sync::Arc;

use ordermux_core::budget::{Limit, Refill};
use ordermux_core::grid::Grid;
use ordermux_core::venue::{Capabilities, FoundBy};
use ordermux_core::{Cost, Decimal, Market, TimeInForce};

use super::checks::RateLog;
use super::dice::{Dice, LONG_AGO, MS, SECOND, Time, duration};
use super::venue::Venue;
use crate::engine::{ClientPolicy, InstrumentPolicy, Policy, VenuePolicy};
use crate::order::Limits;

pub const CLIENTS: [&str; 3] = ["ann", "bob", "cy"];
pub const ADMIN: &str = "admin";
pub const MARKETS: [&str; 2] = ["rain", "snow"];
pub const INSTRUMENT: &str = "weather";
pub const VENUE_TIMEOUT: Time = SECOND;
/// Prices have this many decimal places.
pub const PLACES: u32 = 5;

pub fn venues(dice: &mut Dice) -> Vec<Venue> {
    let mut native = capabilities(dice, FoundBy::Digest);
    native.native_replace = true;
    native.native_stop_on_failure = true;
    let mut chain = capabilities(dice, FoundBy::Digest);
    chain.settles_on_chain = true;
    let mut fingerprint = capabilities(dice, FoundBy::Fingerprint);
    fingerprint.settles_on_chain = true;
    let client_id = capabilities(dice, FoundBy::ClientId);
    vec![
        venue(dice, "native", native),
        venue(dice, "client-id", client_id),
        venue(dice, "chain", chain),
        venue(dice, "fingerprint", fingerprint),
    ]
}

fn capabilities(dice: &mut Dice, found_by: FoundBy) -> Capabilities {
    Capabilities {
        max_batch: dice.pick(&[3, 15, 50]),
        time_in_force: TimeInForce::ALL,
        post_only: true,
        reduce_only: false,
        notional: false,
        options: &[],
        native_replace: false,
        native_stop_on_failure: false,
        stream: dice.percent(70),
        heartbeat: false,
        settles_on_chain: false,
        found_by,
        margin_option: None,
    }
}

fn limit(venue: &str, name: &'static str, capacity: u32, refill: Refill) -> Limit {
    Limit {
        name,
        key: format!("{venue} {name}"),
        capacity,
        refill,
        reserve: 0,
    }
}

fn venue(dice: &mut Dice, kind: &'static str, capabilities: Capabilities) -> Venue {
    let per_second = dice.pick(&[10, 25, 100, 100]);
    let window = Refill::Window { millis: 3000 };
    let refill = dice.pick(&[window, Refill::Bucket { per_second }]);
    let mut orders = limit(kind, "orders", 3 * per_second, refill);
    let cancels_share_it = capabilities.native_replace || dice.percent(30);
    if cancels_share_it {
        orders.reserve = orders.capacity / 5;
    }
    let orders = Arc::new(orders);
    let reads = Arc::new(limit(kind, "reads", dice.pick(&[30, 300]), window));
    let mut rate_limits = vec![orders.clone(), reads.clone()];
    let mut cancels = orders.clone();
    if !cancels_share_it {
        cancels = Arc::new(limit(kind, "cancels", 6 * per_second, window));
        rate_limits.push(cancels.clone());
    }

    // Far shorter than anyone would set, so that some presumptions are wrong.
    let silence = dice.between(2 * SECOND, 8 * SECOND);
    let presumes = capabilities.settles_on_chain && dice.percent(40);
    let policy = VenuePolicy {
        presume_absent_after: presumes.then_some(duration(silence)),
        refuses_self_trades: dice.percent(10),
        reconcile_every: Some(duration(30 * SECOND)),
        reconcile_lag: duration(5 * SECOND),
        name: kind.into(),
        account: format!("account at {kind}").as_str().into(),
        adapter_number: 0,
        timeout: duration(VENUE_TIMEOUT),
        order_cost: Cost::new(&[], &[&[orders]]),
        rate_limits: rate_limits.clone(),
        limits: Arc::new(risk_limits(dice)),
        poll_every: duration(dice.pick(&[SECOND, 2 * SECOND])),
        cut_off_after: 5,
        capabilities,
    };
    Venue {
        kind,
        // As with the real venues, those that settle on chain take an order however late it is.
        has_deadline: !policy.capabilities.settles_on_chain,
        policy: Arc::new(policy),
        cancel_cost: Cost::new(&[], &[&[cancels]]),
        read_cost: Cost::new(&[&[reads]], &[]),
        markets: MARKETS.map(market).to_vec(),
        rates: rate_limits.into_iter().map(RateLog::new).collect(),
        down_until: LONG_AGO,
        quiet_until: LONG_AGO,
        resting: Default::default(),
        by_fingerprint: BTreeMap::new(),
        pushes: Vec::new(),
    }
}

fn market(name: &str) -> Arc<Market> {
    Arc::new(Market {
        name: name.to_owned(),
        native_id: name.to_owned(),
        quote: "USD".to_owned(),
        price: Grid::of(Decimal::new(1, PLACES)),
        size: Grid::of(Decimal::ONE),
        notional_step: Decimal::new(1, 2),
        ..Market::default()
    })
}

/// Each limit is of a size that binds now and then.
fn risk_limits(dice: &mut Dice) -> Limits {
    let mut limits = Limits::default();
    if dice.percent(35) {
        limits.max_open_orders = Some(dice.between(20, 90));
    }
    if dice.percent(25) {
        limits.max_open_notional = Some(dice.between(150, 700).into());
    }
    if dice.percent(20) {
        limits.max_daily_notional = Some(dice.between(500, 2000).into());
    }
    if dice.percent(10) {
        limits.max_order_notional = Some(dice.between(7, 100).into());
    }
    if dice.percent(15) {
        limits.max_position_notional = Some(dice.between(40, 200).into());
    }
    if dice.percent(10) {
        limits.max_daily_loss = Some(dice.between(3, 30).into());
    }
    limits.exempt_reducing = dice.percent(10);
    limits
}

pub fn policy(dice: &mut Dice, venues: &[Venue]) -> Policy {
    let mut policy = Policy {
        dollar_assets: vec!["USD".to_owned()],
        ..Policy::default()
    };
    for name in CLIENTS.into_iter().chain([ADMIN]) {
        let client = ClientPolicy {
            may_trade: true,
            venues: None,
            limits: Arc::new(risk_limits(dice)),
        };
        policy.clients.insert(name.into(), client);
    }
    list_venues(&mut policy, venues);
    policy
}

/// Puts the venues into the policy under the names that they have now.
pub fn list_venues(policy: &mut Policy, venues: &[Venue]) {
    policy.venues.clear();
    let mut markets = Vec::new();
    for venue in venues {
        let name = venue.policy.name.clone();
        policy.venues.insert(name.clone(), venue.policy.clone());
        markets.push((name, MARKETS[0].to_owned()));
    }
    let instrument = InstrumentPolicy {
        markets,
        slippage: Decimal::new(1, 2),
        book_timeout: duration(500 * MS),
    };
    policy.instruments.insert(INSTRUMENT.to_owned(), instrument);
}
