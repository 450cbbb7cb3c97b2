//! The subscription socket: `order_update`, which needs a login, and `fill`, which does not.

use serde_json::{Value, json};

use super::book_stream::{self, BOOK_DEPTH};
use super::products::{self, x18};
use super::records::{signed_record, with_id};
use super::signing::{self, ENDPOINT, MAX_LEAD_MS, Subaccount};
use super::{Failure, Outcome, fail, need};
use crate::crypto::word;
use crate::engine::{Engine, Event, Order, Trade};
use crate::json::{Fields, merged, scaled};
use crate::protocol::{Push, Session, Subscription};
use crate::switches::Quirk;

const LOGIN: &str = "StreamAuthentication(bytes32 sender,uint64 expiration)";
const ORDER_UPDATE: &str = "order_update";
const FILL: &str = "fill";

pub fn command(engine: &Engine, session: &mut Session, text: &str) -> Value {
    let command: Value = serde_json::from_str(text).unwrap_or_default();
    let outcome = match command.text("method") {
        Some("authenticate") => log_in(engine, session, &command),
        Some("subscribe") => subscribe(engine, session, command.field("stream"), true),
        Some("unsubscribe") => subscribe(engine, session, command.field("stream"), false),
        _ => Err(Failure::Malformed),
    };
    let is_refused_login = command.text("method") == Some("authenticate") && outcome.is_err();
    session.closing = is_refused_login && engine.has(Quirk::RefusedLoginCloses);
    let reply = json!({"result": null, "id": command.field("id")});
    match outcome {
        Ok(()) => reply,
        Err(Failure::Coded(_, text)) => merged(reply, json!({"error": text})),
        Err(_) => merged(reply, json!({"error": "Malformed request."})),
    }
}

fn log_in(engine: &Engine, session: &mut Session, command: &Value) -> Outcome<()> {
    let tx = command.field("tx");
    let sender = Subaccount::read(tx.field("sender"))?;
    let expiration = need(tx.quoted::<u64>("expiration"))?;
    if session.login.is_some() {
        return fail(2038, "The connection is already authenticated.");
    }
    if !(1..=MAX_LEAD_MS.into()).contains(&(i128::from(expiration) - i128::from(engine.now_ms))) {
        return fail(
            2004,
            "The expiration must be in milliseconds and at most 100 seconds ahead.",
        );
    }
    let digest = signing::digest(ENDPOINT, LOGIN, &[sender.0, word(expiration)]);
    // The docs ask for the owner's signature, and no source shows a linked signer logging in.
    let signer = sender.authorise(digest, command.field("signature"))?;
    if signer != sender.owner() && !engine.has(Quirk::LinkedSignerLogsIn) {
        return fail(
            2028,
            "The provided signature does not match with the sender's.",
        );
    }
    session.login = Some(sender.owner().to_string());
    Ok(())
}

fn subscribe(engine: &Engine, session: &mut Session, stream: &Value, wanted: bool) -> Outcome<()> {
    if stream.text("type") == Some(BOOK_DEPTH) {
        return book_stream::subscribe(engine, session, stream, wanted);
    }
    let topic = need(
        [ORDER_UPDATE, FILL]
            .into_iter()
            .find(|topic| stream.text("type") == Some(topic)),
    )?;
    let subaccount = Subaccount::read(stream.field("subaccount"))?;
    if topic == ORDER_UPDATE && session.login != Some(subaccount.owner().to_string()) {
        return fail(
            2028,
            "This stream requires authentication as the subaccount's owner.",
        );
    }
    session.subscribe(
        Subscription {
            topic,
            account: subaccount.hex(),
            group: stream.bare("product_id"),
        },
        wanted,
    );
    Ok(())
}

pub fn events(engine: &Engine, event: &Event) -> Vec<Push> {
    let update = |order: &Order, reason, amount: String| {
        push(
            engine,
            order,
            ORDER_UPDATE,
            json!({"digest": order.terms.id, "reason": reason, "amount": amount}),
        )
    };
    let remaining = |order: &Order| products::signed_x18(order.unfilled(), order.terms.buy);
    match event {
        Event::Accepted(_) | Event::Trade(_) => Vec::new(),
        Event::Rested(order) => vec![update(order, "placed", remaining(order))],
        Event::Filled(order, trade) => {
            vec![
                update(order, "filled", remaining(order)),
                fill(engine, order, trade),
            ]
        }
        Event::Closed(order) => vec![update(order, "cancelled", "0".into())],
    }
}

fn fill(engine: &Engine, order: &Order, trade: &Trade) -> Push {
    let is_positive = order.terms.buy || engine.has(Quirk::UnsignedFillSizes);
    let signed = |size| products::signed_x18(size, is_positive);
    let fields = json!({
        "subaccount": order.terms.account, "order_digest": order.terms.id,
        "appendix": signed_record(order).1.0.to_string(), "filled_qty": signed(trade.size),
        "remaining_qty": signed(order.unfilled()), "original_qty": signed(order.terms.size.unwrap_or_default()),
        "price": x18(trade.price), "is_taker": trade.taker == Some(order.key), "is_bid": order.terms.buy,
        "fee": x18(trade.fee_of(order.key).amount), "submission_idx": trade.id,
    });
    push(engine, order, FILL, fields)
}

fn push(engine: &Engine, order: &Order, topic: &'static str, fields: Value) -> Push {
    let listing = &order.terms.listing;
    let nanos = scaled(engine.now_ms.into(), 6);
    let body = merged(
        fields,
        json!({"type": topic, "timestamp": nanos, "product_id": products::id(listing)}),
    );
    Push {
        topic,
        account: order.terms.account.clone(),
        group: listing.group.clone(),
        body: with_id(body, order),
    }
}
