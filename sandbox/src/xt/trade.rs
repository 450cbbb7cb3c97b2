//! Placing and cancelling. An accepted order may still end at once: the reply does not say.

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::{ACCOUNT, INVALID, NO_SUCH_ORDER, Outcome, Refusal, Xt, failure, snowflake, symbols};
use crate::engine::{Cover, Engine, FUNDS, Market, Order, Terms, TimeInForce, on_grid};
use crate::json::{Fields, amount, literal, merged, plain};
use crate::protocol::Context;
use crate::switches::Quirk;
use crate::wire::Reply;

const MAX_BATCH: usize = 100;
const MAX_CANCELS: usize = 299;
const BATCH_ID_LENGTH: usize = 32;
const SINGLE_ID_LENGTH: usize = 22;
const QUOTE_PLACES: u32 = 8;

impl Xt {
    pub(super) fn place_one(&self, context: &mut Context, item: &Value) -> Result<Value, Reply> {
        let Some(error) = context.error_for(0) else {
            return Ok(json!({"orderId": self.place(context.engine, item, SINGLE_ID_LENGTH)?}));
        };
        if error.booked {
            // The injected error stands in for whatever the engine says.
            let _ = self.place(context.engine, item, SINGLE_ID_LENGTH);
        }
        Err(failure(&error.text, None))
    }

    pub(super) fn place_many(&self, context: &mut Context, body: &Value) -> Outcome {
        let items = body
            .list("items")
            .filter(|items| (1..=MAX_BATCH).contains(&items.len()))
            .ok_or(INVALID)?;
        client_id(body.field("clientBatchId"), BATCH_ID_LENGTH)?;
        let batch = snowflake(context.engine.now_ms - 1, context.engine.order_count());
        let mut results = Vec::new();
        for (index, item) in items.iter().enumerate() {
            results.push(self.place_item(context, index, item));
        }
        Ok(json!({"batchId": batch, "items": results}))
    }

    fn place_item(&self, context: &mut Context, index: usize, item: &Value) -> Value {
        let error = context.error_for(index);
        let mut id = None;
        let mut reason = None;
        if error.is_none_or(|error| error.booked) {
            match self.place(context.engine, item, BATCH_ID_LENGTH) {
                Ok(placed) => id = Some(placed),
                Err(Refusal(code, _)) => reason = Some(code),
            }
        }
        if let Some(error) = error {
            id = id.filter(|_| error.with_id);
            reason = Some(error.text.as_str());
        }
        let verdict = if self.page {
            // The docs' sample gives a reason even for an order that was accepted.
            let text = reason.unwrap_or("invalid price precision");
            json!({"index": index.to_string(), "reject": reason.is_some().to_string(), "reason": text})
        } else {
            json!({"index": index, "rejected": reason.is_some(), "reason": reason})
        };
        merged(
            verdict,
            json!({"clientOrderId": item.field("clientOrderId"), "orderId": id}),
        )
    }

    /// Nothing here looks at earlier orders: a repeated client id makes a second order.
    fn place(&self, engine: &mut Engine, item: &Value, id_length: usize) -> Outcome<String> {
        let market = symbols::market(engine, item.text("symbol"))?;
        if market.paused {
            return Err(Refusal("SYMBOL_003", None));
        }
        let buy = one_of(item, "side", &["BUY", "SELL"])? == "BUY";
        let limit = one_of(item, "type", &["LIMIT", "MARKET"])? == "LIMIT";
        let time_in_force = match item.text("timeInForce") {
            Some("GTC" | "GTX") if limit => TimeInForce::Gtc,
            Some("IOC") => TimeInForce::Ioc,
            Some("FOK") => TimeInForce::Fok,
            _ => return Err(INVALID),
        };
        let read = |key, wanted: bool| match item.field(key) {
            value if wanted => amount(value).map(Some).ok_or(INVALID),
            Value::Null => Ok(None),
            _ => Err(INVALID),
        };
        let by_budget = buy && !limit;
        let wallet = one_of(item, "bizType", &["SPOT", "LEVER"])?;
        let terms = Terms {
            id: snowflake(engine.now_ms, engine.order_count()),
            client_id: client_id(item.field("clientOrderId"), id_length)?,
            account: ACCOUNT.into(),
            wallet: wallet.into(),
            holder: wallet.to_lowercase(),
            cover: Cover::Full,
            fee: market.listing.fee,
            listing: market.listing.clone(),
            buy,
            price: read("price", limit)?,
            size: read("quantity", !by_budget)?,
            // The page's sample sends `quoteQty` on a limit order.
            budget: if limit && self.page {
                None
            } else {
                read("quoteQty", by_budget)?
            },
            time_in_force,
            post_only: item.text("timeInForce") == Some("GTX"),
            reduce_only: false,
            expires_at: None,
            wire: item.to_string().into(),
        };
        check_filters(&terms, market)?;
        if engine.shortfall(&terms).is_some() {
            return Err(Refusal("ORDER_002", None));
        }
        engine
            .place(terms, false)
            .map(|order| order.terms.id.clone())
            .ok_or(INVALID)
    }
}

fn one_of<'a>(item: &'a Value, key: &str, allowed: &[&str]) -> Outcome<&'a str> {
    item.text(key)
        .filter(|value| allowed.contains(value))
        .ok_or(INVALID)
}

fn client_id(value: &Value, max_length: usize) -> Outcome<Option<String>> {
    let valid = |id: &str| {
        (4..=max_length).contains(&id.len())
            && id.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
    };
    match value {
        Value::Null => Ok(None),
        Value::String(id) if valid(id) => Ok(Some(id.clone())),
        _ => Err(INVALID),
    }
}

fn check_filters(terms: &Terms, market: &Market) -> Outcome<()> {
    let listing = &market.listing;
    let refuse = |code, argument| Err(Refusal(code, Some(plain(argument))));
    for (value, step, code) in [
        (terms.price, market.tick, "ORDER_F0103"),
        (terms.size, listing.step, "ORDER_F0203"),
    ] {
        match value {
            Some(value) if value.scale() > step.scale() => return Err(Refusal("ORDER_008", None)),
            Some(value) if !on_grid(value, step) => return refuse(code, step),
            _ => {}
        }
    }
    if terms
        .budget
        .is_some_and(|budget| budget.scale() > QUOTE_PLACES)
    {
        return Err(Refusal("ORDER_008", None));
    }
    let size = terms.size.unwrap_or_default();
    let stated = terms.budget.or(terms.price.map(|price| price * size));
    if stated.is_some_and(|value| value < listing.minimum) {
        return refuse("ORDER_F0301", listing.minimum);
    }
    if stated.unwrap_or_else(|| size * market.best(true).unwrap_or(Decimal::ZERO)) > FUNDS {
        return Err(Refusal("ORDER_002", None));
    }
    Ok(())
}

fn cancel(engine: &mut Engine, id: &str) -> Option<usize> {
    engine.cancel(engine.order(id)?.key).map(|order| order.key)
}

pub fn cancel_one(engine: &mut Engine, id: &str) -> Outcome {
    let key = cancel(engine, id).ok_or(NO_SUCH_ORDER)?;
    Ok(json!({"cancelId": snowflake(engine.now_ms + 1, key)}))
}

/// Says nothing about any one id.
pub fn cancel_many(engine: &mut Engine, body: &Value) -> Outcome {
    let ids = body
        .list("orderIds")
        .filter(|ids| (1..=MAX_CANCELS).contains(&ids.len()))
        .ok_or(INVALID)?;
    let is_open = |id| engine.order(id).is_some_and(Order::is_open);
    if engine.has(Quirk::ClosedIdFailsCancel) && !ids.iter().filter_map(literal).all(is_open) {
        return Err(NO_SUCH_ORDER);
    }
    for id in ids.iter().filter_map(literal) {
        cancel(engine, id);
    }
    Ok(Value::Null)
}

pub fn cancel_open(engine: &mut Engine, body: &Value) -> Outcome {
    let wallet = one_of(body, "bizType", &["SPOT", "LEVER"])?;
    if wallet == "LEVER" && engine.has(Quirk::MarginWipeRefused) {
        return Err(Refusal("AUTH_106", None));
    }
    let symbol = body
        .text("symbol")
        .filter(|symbol| !symbol.is_empty())
        .map(str::to_lowercase);
    let chosen = |order: &Order| {
        order.terms.wallet == wallet
            && body
                .text("side")
                .is_none_or(|side| (side == "BUY") == order.terms.buy)
    };
    engine.cancel_where(ACCOUNT, symbol.as_deref(), chosen);
    Ok(json!({}))
}
