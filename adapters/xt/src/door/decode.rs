//! From a bot's JSON to an order.

use ordermux_core::door::{Draft, Keys};
use ordermux_core::json::{self, Fields, is_plain_name};
use ordermux_core::order::Options;
use ordermux_core::{Decimal, OrderRequest, Side, TimeInForce};
use serde_json::Value;

use super::envelope::Refusal;
use super::ids;

const MAX_ID_CHARACTERS: usize = 64;
const FIELDS: [&str; 11] = [
    "symbol",
    "clientOrderId",
    "side",
    "type",
    "timeInForce",
    "bizType",
    "price",
    "quantity",
    "quoteQty",
    "media",
    // ccxt repeats its header here.
    "recvWindow",
];

pub fn order(item: &Value, keys: &Keys) -> Result<Draft, Refusal> {
    let Some(fields) = item.as_object() else {
        return Err(Refusal::invalid("an order must be a JSON object"));
    };
    for (name, value) in fields {
        if !value.is_null() && !FIELDS.contains(&name.as_str()) {
            let name: String = name.chars().take(64).collect();
            let text = format!("a door cannot honour the field {name:?}");
            return Err(Refusal::invalid(text));
        }
    }
    check_texts(item, &FIELDS)?;
    let Some(symbol) = item.id(&["symbol"]) else {
        return Err(Refusal::new("SYMBOL_001", "symbol must name a market"));
    };
    let mut request = match word(item, "type").as_str() {
        "LIMIT" => limit_order(item)?,
        "MARKET" => market_order(item)?,
        _ => return Err(Refusal::invalid("type must be LIMIT or MARKET")),
    };

    let options = &mut request.options.0;
    match word(item, "bizType").as_str() {
        "SPOT" | "" => {}
        "LEVER" => {
            options.insert("biz_type".to_owned(), "lever".into());
        }
        _ => return Err(Refusal::invalid("bizType must be SPOT or LEVER")),
    }
    if let Some(media) = item.id(&["media"]).filter(|_| keys.keep_builder) {
        options.insert("media".to_owned(), media.into());
    }
    let id = match client_order_id(item, keys)? {
        Some(given) => {
            options.insert("reference".to_owned(), given.into());
            ids::of(given)
        }
        None => ids::random()?,
    };
    Ok(Draft {
        id,
        market: symbol.to_ascii_lowercase(),
        request,
    })
}

/// A value of another type would be read as absent, and so as its field's default.
pub fn check_texts(item: &Value, names: &[&str]) -> Result<(), Refusal> {
    for name in names {
        let value = item.at(name);
        if !value.is_null() && json::text(value).is_none() {
            let text = format!("{name} must be a string or a number");
            return Err(Refusal::invalid(text));
        }
    }
    Ok(())
}

fn client_order_id<'a>(item: &'a Value, keys: &Keys) -> Result<Option<&'a str>, Refusal> {
    let given = item.text(&["clientOrderId"]);
    if given.is_empty() && !keys.require_client_order_id {
        return Ok(None);
    }
    if given.is_empty() {
        return Err(Refusal::invalid(
            "clientOrderId is required, since without it a resend would be placed twice; \
             the operator can waive this with door_require_client_order_id = false",
        ));
    }
    if given.len() > MAX_ID_CHARACTERS || !is_plain_name(&format!("a{given}")) {
        let text = "clientOrderId must be at most 64 letters, digits, `_`, `-` or `.`";
        return Err(Refusal::invalid(text));
    }
    Ok(Some(given))
}

/// XT's page has a limit order carry a `quoteQty` as well, which means nothing.
fn limit_order(item: &Value) -> Result<OrderRequest, Refusal> {
    let price = positive(item, "price")?;
    let size = positive(item, "quantity")?;
    let mut request = OrderRequest::limit(side(item)?, price, size);
    match word(item, "timeInForce").as_str() {
        "GTC" | "" => {}
        "GTX" => request.post_only = true,
        "IOC" => request.time_in_force = TimeInForce::Ioc,
        "FOK" => request.time_in_force = TimeInForce::Fok,
        _ => return Err(Refusal::invalid("timeInForce must be GTC, GTX, IOC or FOK")),
    }
    Ok(request)
}

/// pyxt adds `GTC` and a `price`, neither of which XT's market orders have.
fn market_order(item: &Value) -> Result<OrderRequest, Refusal> {
    let time_in_force = match word(item, "timeInForce").as_str() {
        "IOC" | "GTC" | "" => TimeInForce::Ioc,
        "FOK" => TimeInForce::Fok,
        _ => return Err(Refusal::invalid("a market order is IOC or FOK")),
    };
    let side = side(item)?;
    let (wanted, unwanted) = match side {
        Side::Buy => ("quoteQty", "quantity"),
        Side::Sell => ("quantity", "quoteQty"),
    };
    if !item.at(unwanted).is_null() {
        let text = format!("a market order on this side takes {wanted}, and no {unwanted}");
        return Err(Refusal::invalid(text));
    }
    let amount = positive(item, wanted)?;
    Ok(OrderRequest {
        side,
        price: None,
        size: (side == Side::Sell).then_some(amount),
        notional: (side == Side::Buy).then_some(amount),
        time_in_force,
        expires_at: None,
        post_only: false,
        reduce_only: false,
        round: false,
        options: Options::default(),
    })
}

fn word(item: &Value, name: &str) -> String {
    item.text(&[name]).to_ascii_uppercase()
}

fn side(item: &Value) -> Result<Side, Refusal> {
    match word(item, "side").as_str() {
        "BUY" => Ok(Side::Buy),
        "SELL" => Ok(Side::Sell),
        _ => Err(Refusal::invalid("side must be BUY or SELL")),
    }
}

fn positive(item: &Value, name: &str) -> Result<Decimal, Refusal> {
    let amount = item.amount(&[name]).filter(|amount| !amount.is_zero());
    amount.ok_or_else(|| Refusal::invalid(format!("{name} must be a decimal above zero")))
}
