//! From a request's body to orders. A malformed order fails alone.

use std::collections::BTreeMap;
use std::time::Duration;

use ordermux_core::{Code, Problem, Side, TimeInForce};
use serde_json::Value;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::fields::{Fields, Parsed};
use super::schemas;
use crate::engine::Target;
use crate::order::{ClientOrderId, Mode, NewOrder, OrderType};

/// Any later number is a time in milliseconds by mistake.
const LAST_UNIX_SECOND: i64 = u32::MAX as i64 - 1;
const MAX_OPTIONS_BYTES: usize = 4096;

const MODES: &[(&str, Mode)] = &[
    ("independent", Mode::Independent),
    ("stop_on_failure", Mode::StopOnFailure),
    ("cancel_on_failure", Mode::CancelOnFailure),
];
const WAITS: &[(&str, Wait)] = &[("ack", Wait::Ack), ("final", Wait::Final)];
const SIDES: &[(&str, Side)] = &[("buy", Side::Buy), ("sell", Side::Sell)];
const ORDER_TYPES: &[(&str, OrderType)] =
    &[("limit", OrderType::Limit), ("market", OrderType::Market)];
const TIMES_IN_FORCE: &[(&str, TimeInForce)] = &[
    ("gtc", TimeInForce::Gtc),
    ("gtd", TimeInForce::Gtd),
    ("ioc", TimeInForce::Ioc),
    ("fak", TimeInForce::Ioc),
    ("fok", TimeInForce::Fok),
];

pub type Item = Result<NewOrder, Unreadable>;

/// An item that is not a valid order.
#[derive(Debug)]
pub struct Unreadable {
    /// If that much could be read.
    pub client_order_id: Option<ClientOrderId>,
    pub problem: Problem,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ToSchema)]
#[schema(rename_all = "snake_case")]
pub enum Wait {
    #[default]
    Ack,
    /// Also wait for the fills of `ioc` and `fok` orders.
    Final,
}

#[derive(Debug, ToSchema)]
pub struct Batch {
    #[schema(value_type = Vec<schemas::NewOrder>, min_items = 1, max_items = 1000)]
    pub orders: Vec<Item>,
    #[schema(required = false)]
    pub mode: Mode,
    /// How long an order may wait for rate budget.
    #[schema(
        rename = "max_wait_ms",
        value_type = u32,
        required = false,
        default = 1000,
        maximum = 60000
    )]
    pub max_wait: Duration,
    #[schema(required = false)]
    pub wait: Wait,
    /// Check everything and send nothing.
    #[schema(required = false)]
    pub dry_run: bool,
}

pub fn batch(body: &[u8]) -> Parsed<Batch> {
    let mut fields = Fields::of_body(body)?;
    // Its error comes last, so that a misspelt `orders` is named as an unknown field.
    let orders = fields.orders();
    let mode = fields.word("mode", MODES)?.unwrap_or_default();
    let max_wait = max_wait(&mut fields)?;
    let wait = fields.word("wait", WAITS)?.unwrap_or_default();
    let dry_run = fields.flag("dry_run")?;
    fields.finish()?;
    Ok(Batch {
        orders: orders?.into_iter().map(order).collect(),
        mode,
        max_wait,
        wait,
        dry_run,
    })
}

pub fn max_wait(fields: &mut Fields) -> Parsed<Duration> {
    let millis = fields.millis("max_wait_ms", 60_000)?.unwrap_or(1000);
    Ok(Duration::from_millis(millis.into()))
}

pub fn invalid(message: impl Into<String>) -> Problem {
    Problem::new(Code::InvalidOrder, message)
}

pub fn order(value: &RawValue) -> Item {
    read_order(value).map_err(|message| Unreadable {
        client_order_id: client_order_id_of(value),
        problem: invalid(message),
    })
}

/// The order to cancel or replace.
pub fn target(value: &RawValue) -> Result<Target, Problem> {
    read_target(value).map_err(invalid)
}

fn client_order_id_of(value: &RawValue) -> Option<ClientOrderId> {
    Fields::of(value).ok()?.client_order_id().ok()?
}

fn read_order(value: &RawValue) -> Parsed<NewOrder> {
    let mut fields = Fields::of(value)?;
    let side = fields.word("side", SIDES)?;
    let order_type = fields.word("type", ORDER_TYPES)?.unwrap_or_default();
    let time_in_force = fields.word("time_in_force", TIMES_IN_FORCE)?;
    let expected = "Unix seconds, or an RFC 3339 time with its offset";
    let expires_at = fields.scalar("expires_at", expected, parse_expiry)?;
    let options = fields.read("options", "a JSON object of at most 4 KiB", parse_options)?;
    let client_order_id = fields.client_order_id()?;
    let venue = fields.name("venue")?;
    let market = fields.market()?;
    let instrument = fields.name("instrument")?;
    let price = fields.positive("price")?;
    let size = fields.positive("size")?;
    let notional = fields.positive("notional")?;
    let post_only = fields.flag("post_only")?;
    let reduce_only = fields.flag("reduce_only")?;
    let round = fields.flag("round")?;
    fields.finish()?;

    let implied_time_in_force = match order_type {
        OrderType::Market => TimeInForce::Ioc,
        OrderType::Limit if expires_at.is_some() => TimeInForce::Gtd,
        OrderType::Limit => TimeInForce::Gtc,
    };
    let order = NewOrder {
        client_order_id,
        venue,
        market,
        instrument,
        side: side.ok_or("side is required: buy or sell")?,
        order_type,
        price,
        size,
        notional,
        time_in_force: time_in_force.unwrap_or(implied_time_in_force),
        expires_at,
        post_only,
        reduce_only,
        round,
        options: options.unwrap_or_default(),
    };
    check_consistency(&order)?;
    Ok(order)
}

fn parse_expiry(text: &str) -> Option<i64> {
    let seconds = match text.parse() {
        Ok(seconds) => seconds,
        Err(_) => text.parse::<jiff::Timestamp>().ok()?.as_second(),
    };
    (1..=LAST_UNIX_SECOND).contains(&seconds).then_some(seconds)
}

fn parse_options(value: &RawValue) -> Option<BTreeMap<String, Value>> {
    // `Fields` refuses a repeated name, which a map would pass over.
    if value.get().len() > MAX_OPTIONS_BYTES || Fields::of(value).is_err() {
        return None;
    }
    let mut options: BTreeMap<String, Value> = serde_json::from_str(value.get()).ok()?;
    options.retain(|_, value| !value.is_null());
    Some(options)
}

fn check_consistency(order: &NewOrder) -> Result<(), &'static str> {
    let is_market = order.order_type == OrderType::Market;
    let is_immediate = order.time_in_force.is_immediate();
    let is_by_instrument = order.instrument.is_some();

    if order.venue.is_some() == is_by_instrument || order.market.is_some() == is_by_instrument {
        return Err("give venue and market, or instrument alone");
    }
    if order.size.is_some() == order.notional.is_some() {
        return Err("give size, or on a market buy notional, but not both");
    }
    if order.notional.is_some() && !(is_market && order.side == Side::Buy) {
        return Err("notional is for market buys; give a size");
    }
    if !is_market && order.price.is_none() {
        return Err("a limit order needs a price");
    }
    if is_market && !is_immediate {
        return Err("a market order is ioc or fok");
    }
    if order.post_only && is_immediate {
        return Err("post_only cannot go with ioc, fok or a market order");
    }
    if order.expires_at.is_some() != (order.time_in_force == TimeInForce::Gtd) {
        return Err("expires_at and time_in_force gtd go together");
    }
    if is_by_instrument && !order.options.is_empty() {
        return Err("options are one venue's own, so an order by instrument takes none");
    }
    Ok(())
}

fn read_target(value: &RawValue) -> Parsed<Target> {
    let mut fields = Fields::of(value)?;
    let expected = "the id that ordermux gave the order";
    let order_id = fields.scalar("order_id", expected, |text| text.parse().ok())?;
    let client_order_id = fields.client_order_id()?;
    fields.finish()?;
    match (order_id, client_order_id) {
        (Some(id), None) => Ok(Target::OrderId(id)),
        (None, Some(id)) => Ok(Target::ClientOrderId(id)),
        _ => Err("give either order_id or client_order_id".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use alloy_primitives::hex;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use sha2::{Digest, Sha256};

    use super::*;

    const SAMPLE: &str = r#"{"orders":[{"client_order_id":"a","venue":"XT","market":"BTC_usdt",
        "side":"BUY","price":16.90,"size":"1e-3","expires_at":"2030-01-01T00:00:00+01:00",
        "post_only":null}],"max_wait_ms":5}"#;

    #[test]
    fn one_order_in_two_spellings_has_one_digest_which_stored_orders_rely_on() {
        let plain = r#"{"orders":[{"venue":"xt","market":"btc_usdt","side":"buy","type":"limit",
            "price":"16.9","size":0.001,"time_in_force":"gtd","expires_at":1893452400,
            "round":false}]}"#;
        let canonical = concat!(
            r#"{"venue":"xt","market":"btc_usdt","side":"buy","price":"16.9","size":"0.001","#,
            r#""time_in_force":"gtd","expires_at":1893452400}"#,
        );
        let expected = hex::encode(&Sha256::digest(canonical)[..12]);
        for body in [SAMPLE, plain] {
            let batch = batch(body.as_bytes()).unwrap();
            let order = batch.orders[0].as_ref().unwrap();
            assert_eq!(order.digest(false), expected);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 2000,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn any_bytes_are_refused_or_give_sound_orders(
            noise: Vec<u8>,
            at in 0..SAMPLE.len(),
            typed in "[-0-9eE.\"{}\\[\\],:]{0,3}",
        ) {
            prop_assert!(batch(&noise).is_err());

            let mut body = SAMPLE.as_bytes().to_vec();
            body.splice(at..=at, typed.bytes());
            let items = batch(&body).map(|batch| batch.orders).unwrap_or_default();
            for order in items.into_iter().flatten() {
                prop_assert!(order.size.unwrap().is_sign_positive());
                prop_assert!(!order.price.unwrap().is_zero());
            }
        }
    }
}
