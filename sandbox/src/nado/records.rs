//! An order as the gateway, the archive and the stream show it.

use serde_json::{Value, json};

use super::appendix::Appendix;
use super::products::{self, signed_x18};
use crate::engine::Order;
use crate::json::{Fields, merged};

/// The fields that the gateway's and the archive's records share.
pub fn signed_record(order: &Order) -> (Value, Appendix) {
    let wire = order.terms.wire();
    let signed = wire.field("order");
    let record = json!({
        "product_id": products::id(&order.terms.listing), "digest": order.terms.id,
        "price_x18": signed.field("priceX18"), "amount": signed.field("amount"), "nonce": signed.field("nonce"),
        "expiration": signed.field("expiration"), "appendix": signed.field("appendix"),
    });
    (
        record,
        Appendix(signed.quoted("appendix").unwrap_or_default()),
    )
}

/// Adds the client's `id`, if the order had one.
pub fn with_id(record: Value, order: &Order) -> Value {
    match order
        .terms
        .client_id
        .as_ref()
        .and_then(|id| id.parse::<u64>().ok())
    {
        Some(id) => merged(record, json!({"id": id})),
        None => record,
    }
}

pub fn open_record(order: &Order) -> Value {
    let (record, appendix) = signed_record(order);
    let state = json!({
        "sender": order.terms.account, "unfilled_amount": signed_x18(order.unfilled(), order.terms.buy),
        "order_type": appendix.order_type(), "placed_at": order.created_ms / 1000,
    });
    with_id(merged(record, state), order)
}
