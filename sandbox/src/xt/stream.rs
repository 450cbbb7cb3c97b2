//! The private stream's `order` and `trade` topics.

use serde_json::{Value, json};

use super::{ACCOUNT, lookup, symbols};
use crate::engine::{Engine, Event, Order, Trade};
use crate::json::{Fields, plain};
use crate::protocol::{ListenKey, Push, Session, Subscription};
use crate::switches::Quirk;

const ORDER: &str = "order";
const TRADE: &str = "trade";

pub fn command(key: &ListenKey, session: &mut Session, text: &str) -> String {
    if text == "ping" {
        return "pong".into();
    }
    let command: Value = serde_json::from_str(text).unwrap_or_default();
    let (code, message) = match (command.text("method"), command.list("params")) {
        _ if command.text("listenKey") != Some(&key.current()) => (2, "invalid_listen_key"),
        (Some(method @ ("subscribe" | "unsubscribe")), Some(topics)) => {
            session.login = Some(ACCOUNT.into());
            for topic in [ORDER, TRADE]
                .into_iter()
                .filter(|topic| topics.iter().any(|named| named == topic))
            {
                session.subscribe(
                    Subscription {
                        topic,
                        account: ACCOUNT.into(),
                        group: None,
                    },
                    method == "subscribe",
                );
            }
            (0, "success")
        }
        _ => (1, "failed"),
    };
    json!({"id": command.field("id"), "code": code, "msg": message}).to_string()
}

pub fn events(engine: &Engine, event: &Event) -> Vec<Push> {
    match event {
        Event::Rested(_) | Event::Trade(_) => Vec::new(),
        Event::Accepted(order) | Event::Closed(order) => vec![order_push(engine, order)],
        Event::Filled(order, trade) => vec![trade_push(order, trade), order_push(engine, order)],
    }
}

fn order_push(engine: &Engine, order: &Order) -> Push {
    let record = lookup::order_json(engine, order);
    let of = |key| record.field(key);
    if engine.has(Quirk::ShortOrderPushes) {
        let data = json!({"s": of("symbol"), "i": of("orderId"), "st": of("state")});
        return push(ORDER, order, data);
    }
    let (base, quote) = symbols::currencies(&order.terms.listing);
    let data = json!({
        "s": of("symbol"), "i": of("orderId"), "ci": of("clientOrderId"), "st": of("state"), "sd": of("side"),
        "tp": of("type"), "p": of("price"), "oq": of("origQty"), "oqq": bare(record.text("origQuoteQty")),
        "eq": of("executedQty"), "lq": of("leavingQty"), "ap": of("avgPrice"), "f": of("fee"),
        "t": order.updated_ms, "ct": order.created_ms, "bc": base, "qc": quote,
    });
    push(ORDER, order, data)
}

/// Unlike REST, this push leaves its ids unquoted although they exceed 2^53.
fn trade_push(order: &Order, trade: &Trade) -> Push {
    let data = json!({
        "s": trade.listing.name, "i": bare(Some(&trade.id)), "oi": bare(Some(&order.terms.id)), "t": trade.time_ms,
        "p": plain(trade.price), "q": plain(trade.size), "v": plain(trade.quote()), "b": !trade.taker_buys,
        "tm": if trade.taker == Some(order.key) { 1 } else { 2 },
    });
    push(TRADE, order, data)
}

fn bare(digits: Option<&str>) -> Value {
    digits
        .and_then(|digits| digits.parse().ok())
        .map_or(Value::Null, Value::Number)
}

fn push(topic: &'static str, order: &Order, data: Value) -> Push {
    let body = json!({"topic": topic, "event": topic, "data": data});
    Push {
        topic,
        account: ACCOUNT.into(),
        group: order.terms.listing.group.clone(),
        body,
    }
}
