//! From a request's body to orders. A malformed order fails alone.

use std::collections::BTreeMap;
use std::time::Duration;

use ordermux_core::{Code, Problem, Side, TimeInForce};
use serde_json::Value;
use serde_json::value::RawValue;

use super::fields::{Fields, Parsed};
use crate::order::view::OrderView;
use crate::order::{Mode, OrderType};
use crate::router::cancel::Target;
use crate::router::spec::{Batch, Item, NewOrder, Wait};

/// Any later number is a time in milliseconds by mistake.
const LAST_UNIX_SECOND: i64 = u32::MAX as i64 - 1;
const MAX_OPTIONS_BYTES: usize = 4096;

pub fn max_wait(fields: &mut Fields) -> Parsed<Duration> {
    Ok(Duration::from_millis(
        fields.millis("max_wait_ms", 60_000)?.unwrap_or(1000).into(),
    ))
}

pub fn batch(body: &[u8]) -> Parsed<Batch> {
    let mut fields = Fields::of_body(body)?;
    let modes = [
        ("independent", Mode::Independent),
        ("stop_on_failure", Mode::StopOnFailure),
        ("cancel_on_failure", Mode::CancelOnFailure),
    ];
    let orders = fields.orders();
    let (mode, max_wait) = (
        fields.word("mode", &modes)?.unwrap_or_default(),
        max_wait(&mut fields)?,
    );
    let wait = fields
        .word("wait", &[("ack", Wait::Ack), ("final", Wait::Final)])?
        .unwrap_or_default();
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

pub fn invalid(message: String) -> Problem {
    Problem::new(Code::InvalidOrder, message)
}

pub fn order(value: &RawValue) -> Item {
    read_order(value).map_err(|message| {
        let client_order_id = Fields::of(value)
            .and_then(|mut fields| fields.client_order_id())
            .ok()
            .flatten();
        Box::new(OrderView {
            client_order_id,
            error: Some(invalid(message)),
            ..OrderView::default()
        })
    })
}

fn read_order(value: &RawValue) -> Parsed<NewOrder> {
    use TimeInForce::*;
    let mut fields = Fields::of(value)?;
    let side = fields.word("side", &[("buy", Side::Buy), ("sell", Side::Sell)])?;
    let order_type = fields
        .word(
            "type",
            &[("limit", OrderType::Limit), ("market", OrderType::Market)],
        )?
        .unwrap_or_default();
    let stated = fields.word(
        "time_in_force",
        &[
            ("gtc", Gtc),
            ("gtd", Gtd),
            ("ioc", Ioc),
            ("fak", Ioc),
            ("fok", Fok),
        ],
    )?;
    let expires_at = fields.scalar(
        "expires_at",
        "Unix seconds, or an RFC 3339 time with its offset",
        |text| {
            let seconds = text
                .parse()
                .ok()
                .or_else(|| Some(text.parse::<jiff::Timestamp>().ok()?.as_second()));
            seconds.filter(|seconds| (1..=LAST_UNIX_SECOND).contains(seconds))
        },
    )?;
    let options = fields.read("options", "a JSON object of at most 4 KiB", |value| {
        let mut options: BTreeMap<String, Value> = serde_json::from_str(value.get()).ok()?;
        options.retain(|_, value| !value.is_null());
        (value.get().len() <= MAX_OPTIONS_BYTES && Fields::of(value).is_ok()).then_some(options)
    })?;
    let order = NewOrder {
        client_order_id: fields.client_order_id()?,
        venue: fields.name("venue")?,
        market: fields.name("market")?,
        instrument: fields.name("instrument")?,
        side: side.unwrap_or(Side::Buy),
        order_type,
        price: fields.positive("price")?,
        size: fields.positive("size")?,
        notional: fields.positive("notional")?,
        time_in_force: stated.unwrap_or(match order_type {
            OrderType::Market => Ioc,
            OrderType::Limit if expires_at.is_some() => Gtd,
            OrderType::Limit => Gtc,
        }),
        expires_at,
        post_only: fields.flag("post_only")?,
        reduce_only: fields.flag("reduce_only")?,
        round: fields.flag("round")?,
        options: options.unwrap_or_default(),
        digest: String::new(),
    };
    fields.finish()?;
    side.ok_or("side is required: buy or sell")?;
    contradiction(&order).map_or_else(
        || Ok(order.with_digest()),
        |message| Err(message.to_owned()),
    )
}

fn contradiction(order: &NewOrder) -> Option<&'static str> {
    let (is_market, immediate) = (
        order.order_type == OrderType::Market,
        order.time_in_force.is_immediate(),
    );
    let by_instrument = order.instrument.is_some();
    let faults = [
        (
            order.venue.is_some() == by_instrument || order.market.is_some() == by_instrument,
            "give venue and market, or instrument alone",
        ),
        (
            order.size.is_some() == order.notional.is_some(),
            "give size, or on a market buy notional, but not both",
        ),
        (
            order.notional.is_some() && !(is_market && order.side == Side::Buy),
            "notional is for market buys; give a size",
        ),
        (
            !is_market && order.price.is_none(),
            "a limit order needs a price",
        ),
        (is_market && !immediate, "a market order is ioc or fok"),
        (
            order.post_only && immediate,
            "post_only cannot go with ioc, fok or a market order",
        ),
        (
            order.expires_at.is_some() != (order.time_in_force == TimeInForce::Gtd),
            "expires_at and time_in_force gtd go together",
        ),
        (
            by_instrument && !order.options.is_empty(),
            "options are one venue's own, so an order by instrument takes none",
        ),
    ];
    faults
        .into_iter()
        .find(|(applies, _)| *applies)
        .map(|(_, message)| message)
}

pub fn target(value: &RawValue) -> Result<Target, Problem> {
    let mut fields = Fields::of(value).map_err(invalid)?;
    let order_id = fields
        .scalar("order_id", "the id that ordermux gave the order", |text| {
            text.parse().ok()
        })
        .map_err(invalid)?;
    let client_order_id = fields.client_order_id().map_err(invalid)?;
    fields.finish().map_err(invalid)?;
    match (order_id, client_order_id) {
        (Some(id), None) => Ok(Target::OrderId(id)),
        (None, Some(id)) => Ok(Target::ClientOrderId(id)),
        _ => Err(invalid(
            "give either order_id or client_order_id".to_owned(),
        )),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SAMPLE: &str = r#"{"orders":[{"client_order_id":"a","venue":"XT","market":"BTC_usdt","side":"BUY",
        "price":16.90,"size":"1e-3","expires_at":"2030-01-01T00:00:00+01:00","post_only":null}],"max_wait_ms":5}"#;

    #[test]
    fn one_order_in_two_spellings_has_one_digest_which_stored_orders_rely_on() {
        let plain = r#"{"orders":[{"venue":"xt","market":"btc_usdt","side":"buy","type":"limit","price":"16.9",
            "size":0.001,"time_in_force":"gtd","expires_at":1893452400,"round":false}]}"#;
        let canonical = r#"{"venue":"xt","market":"btc_usdt","side":"buy","price":"16.9","size":"0.001","time_in_force":"gtd","expires_at":1893452400}"#;
        let expected =
            alloy_primitives::hex::encode(&<sha2::Sha256 as sha2::Digest>::digest(canonical)[..12]);
        for body in [SAMPLE, plain] {
            assert_eq!(
                batch(body.as_bytes()).unwrap().orders[0]
                    .as_ref()
                    .unwrap()
                    .digest,
                expected
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 2000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn any_bytes_are_refused_or_give_sound_orders(noise: Vec<u8>, at in 0..SAMPLE.len(), typed in "[-0-9eE.\"{}\\[\\],:]{0,3}") {
            prop_assert!(batch(&noise).is_err());
            let mut body = SAMPLE.as_bytes().to_vec();
            body.splice(at..=at, typed.bytes());
            for order in batch(&body).into_iter().flat_map(|batch| batch.orders).flatten() {
                prop_assert!(order.size.unwrap().is_sign_positive() && !order.price.unwrap().is_zero());
            }
        }
    }
}
