//! Orders and trades as XT shows them.

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::{ACCOUNT, INVALID, NO_SUCH_ORDER, Outcome, symbols};
use crate::engine::{Engine, Order, Status, TimeInForce, Trade};
use crate::json::{merged, plain};
use crate::switches::Quirk;
use crate::wire::Request;

const MAX_IDS: usize = 150;
/// Rows come in order of arrival, so their times are out of order where the clock was set back.
const CLOCK_SLACK_MS: i64 = 60_000;

pub fn by_query(engine: &Engine, request: &Request) -> Outcome {
    match (request.param("orderId"), request.param("clientOrderId")) {
        (Some(id), _) => by_id(engine, id),
        (None, Some(client_id)) => shown(engine, engine.order_by_client_id(ACCOUNT, client_id)),
        (None, None) => Err(INVALID),
    }
}

pub fn by_id(engine: &Engine, id: &str) -> Outcome {
    shown(engine, engine.order(id))
}

/// Unknown ids are left out.
pub fn by_ids(engine: &Engine, request: &Request) -> Outcome {
    let ids = request
        .param("orderIds")
        .filter(|ids| ids.split(',').count() <= MAX_IDS)
        .ok_or(INVALID)?;
    Ok(ids
        .split(',')
        .filter_map(|id| by_id(engine, id).ok())
        .collect())
}

pub fn open(engine: &Engine, request: &Request) -> Value {
    let orders = engine.open_orders(ACCOUNT, symbol(request).as_deref());
    orders
        .filter(|order| engine.shows(order) && passes(engine, request, order, "side", "type"))
        .map(|order| order_json(engine, order))
        .collect()
}

/// Newest first, and without the orders that are still `NEW`.
pub fn history(engine: &Engine, request: &Request) -> Outcome {
    let from = request
        .param("fromId")
        .filter(|_| !pages_back(request))
        .and_then(|id| engine.order(id));
    let orders = engine.history(
        ACCOUNT,
        symbol(request).as_deref(),
        from.map_or(usize::MAX, |order| order.key + 1),
    );
    page(
        engine,
        request,
        orders.map(|order| (&order.terms.id, order.created_ms, order)),
        |order| order_json(engine, order),
        |order| {
            let state = state(engine, order);
            let hidden = state == "NEW"
                || state == "CANCELED" && request.param("hiddenCanceled") == Some("true");
            engine.shows(order)
                && !hidden
                && request.param("state").is_none_or(|wanted| wanted == state)
                && passes(engine, request, order, "side", "type")
        },
    )
}

pub fn trades(engine: &Engine, request: &Request) -> Outcome {
    let fills: Box<dyn Iterator<Item = (&Trade, &Order)>> = match request.param("orderId") {
        Some(id) => {
            let order = engine.order(id).into_iter();
            Box::new(
                order.flat_map(|order| engine.fills(order).rev().map(move |trade| (trade, order))),
            )
        }
        None => {
            let trades = engine.trades_of(ACCOUNT, symbol(request).as_deref());
            Box::new(
                trades.flat_map(|trade| engine.parties(trade).map(move |order| (trade, order))),
            )
        }
    };
    page(
        engine,
        request,
        fills.map(|fill| (&fill.0.id, fill.0.time_ms, fill)),
        fill_json,
        |(trade, order)| {
            engine.shows_trade(trade) && passes(engine, request, order, "orderSide", "orderType")
        },
    )
}

fn pages_back(request: &Request) -> bool {
    request.param("direction") == Some("PREV")
}

/// One page of `rows`, which are id, time and item, newest first.
fn page<'a, T: Copy>(
    engine: &Engine,
    request: &Request,
    rows: impl Iterator<Item = (&'a String, i64, T)>,
    show: impl Fn(T) -> Value,
    wanted: impl Fn(T) -> bool,
) -> Outcome {
    let limit =
        Some(request.number("limit").unwrap_or(20)).filter(|limit| (1..=100).contains(limit));
    let limit = limit.ok_or(INVALID)? as usize;
    let start = request.number("startTime").unwrap_or(0);
    let end = request.number("endTime").unwrap_or(i64::MAX);
    let from = request.number("fromId");
    let rows = rows
        .take_while(|(_, time, _)| *time >= start.saturating_sub(CLOCK_SLACK_MS))
        .filter(|(_, time, item)| (start..=end).contains(time) && wanted(*item));
    let rows = rows.map(|(id, _, item)| (id.parse::<i64>().unwrap_or_default(), item));
    let reply = |rows: Vec<(i64, T)>, has_prev: bool, has_next: bool| {
        let items: Value = rows.into_iter().map(|(_, item)| show(item)).collect();
        Ok(json!({"hasPrev": has_prev, "hasNext": has_next, "items": items}))
    };
    if let Some(from) = from.filter(|_| pages_back(request)) {
        let mut newer: Vec<_> = rows.take_while(|(id, _)| *id > from).collect();
        let nearest = newer.split_off(newer.len().saturating_sub(limit));
        return reply(nearest, !newer.is_empty(), true);
    }
    let is_inclusive = engine.has(Quirk::InclusiveFromId);
    let is_older = |id: i64| from.is_none_or(|from| id < from || is_inclusive && id == from);
    let mut older = rows.filter(|(id, _)| is_older(*id));
    let nearest = older.by_ref().take(limit).collect();
    reply(nearest, from.is_some(), older.next().is_some())
}

fn symbol(request: &Request) -> Option<String> {
    request.param("symbol").map(str::to_lowercase)
}

fn passes(
    engine: &Engine,
    request: &Request,
    order: &Order,
    side_key: &str,
    type_key: &str,
) -> bool {
    let is_unasked_margin = order.terms.wallet == "LEVER" && request.param("bizType").is_none();
    if is_unasked_margin && engine.has(Quirk::ListsOmitMargin) {
        return false;
    }
    [
        ("bizType", order.terms.wallet.as_str()),
        (side_key, side(order)),
        (type_key, kind(order)),
    ]
    .into_iter()
    .all(|(key, value)| request.param(key).is_none_or(|wanted| wanted == value))
}

fn shown(engine: &Engine, order: Option<&Order>) -> Outcome {
    order
        .filter(|order| engine.shows(order))
        .map(|order| order_json(engine, order))
        .ok_or(NO_SUCH_ORDER)
}

fn side(order: &Order) -> &'static str {
    if order.terms.buy { "BUY" } else { "SELL" }
}

fn kind(order: &Order) -> &'static str {
    if order.terms.price.is_some() {
        "LIMIT"
    } else {
        "MARKET"
    }
}

fn state<'a>(engine: &Engine, order: &'a Order) -> &'a str {
    if let Some(word) = &order.shown_status {
        return word;
    }
    match order.status {
        Status::Delayed | Status::Live if order.trades.is_empty() => "NEW",
        Status::Delayed | Status::Live => "PARTIALLY_FILLED",
        Status::Filled => "FILLED",
        Status::Cancelled => "CANCELED",
        Status::Killed if engine.has(Quirk::KilledIsCanceled) => "CANCELED",
        Status::Expired | Status::Killed => "EXPIRED",
    }
}

/// Fees come out of what the order receives, unless they are paid in another coin.
fn fee_currency<'a>(trade: &'a Trade, order: &'a Order) -> &'a str {
    if let Some(asset) = &trade.fee_of(order.key).asset {
        return asset;
    }
    let (base, quote) = symbols::currencies(&order.terms.listing);
    if order.terms.buy { base } else { quote }
}

/// What the order has paid in each currency, in the order of first use.
fn fees<'a>(engine: &'a Engine, order: &'a Order) -> Vec<(&'a str, Decimal)> {
    let mut fees: Vec<(&str, Decimal)> = Vec::new();
    for trade in engine.fills(order) {
        let currency = fee_currency(trade, order);
        let amount = trade.fee_of(order.key).amount;
        match fees.iter_mut().find(|(known, _)| *known == currency) {
            Some((_, total)) => *total += amount,
            None => fees.push((currency, amount)),
        }
    }
    if fees.len() > 1 {
        fees.retain(|(_, total)| !total.is_zero());
    }
    fees
}

/// `fee` has room for one currency, so `deductServices` lists them all once another coin has paid.
fn fee_fields(engine: &Engine, order: &Order) -> Value {
    let mut listed = Vec::new();
    for (currency, total) in fees(engine, order) {
        listed.push(json!({"fee": plain(total), "feeCurrency": currency}));
    }
    let unpaid = json!({"fee": null, "feeCurrency": null});
    let first = listed.first().cloned().unwrap_or(unpaid);
    if engine.has(Quirk::NoDeductServices) {
        return first;
    }
    let names_asset = |trade: &Trade| trade.fee_of(order.key).asset.is_some();
    if !engine.fills(order).any(names_asset) {
        listed.clear();
    }
    merged(first, json!({"deductServices": listed}))
}

pub fn order_json(engine: &Engine, order: &Order) -> Value {
    let terms = &order.terms;
    let matched = order.matched;
    let time_in_force = match terms.time_in_force {
        _ if terms.post_only => "GTX",
        TimeInForce::Gtc | TimeInForce::Gtd => "GTC",
        TimeInForce::Ioc => "IOC",
        TimeInForce::Fok => "FOK",
    };
    // A market buy counts its progress in the quote currency.
    let executed = if terms.budget.is_some() {
        matched.quote
    } else {
        matched.size
    };
    let asked = terms.budget.or(terms.size).unwrap_or_default();
    let traded = !order.trades.is_empty();
    let record = json!({
        "symbol": terms.listing.name, "orderId": terms.id, "clientOrderId": terms.client_id,
        "side": side(order), "type": kind(order), "timeInForce": time_in_force, "bizType": terms.wallet,
        "price": terms.price.map(plain), "origQty": terms.size.map(plain),
        "origQuoteQty": terms.budget.or(terms.price.map(|price| price * asked)).map(plain),
        "executedQty": plain(executed),
        "leavingQty": plain(if order.is_open() { asked - executed } else { Decimal::ZERO }),
        "tradeBase": plain(matched.size), "tradeQuote": plain(matched.quote),
        "avgPrice": matched.quote.checked_div(matched.size).map(|price| plain(price.round_dp(12))),
        "state": state(engine, order), "closed": !order.is_open(), "time": order.created_ms,
        "updatedTime": (traded || !order.is_open()).then_some(order.updated_ms),
    });
    merged(record, fee_fields(engine, order))
}

fn fill_json((trade, order): (&Trade, &Order)) -> Value {
    json!({
        "symbol": trade.listing.name, "tradeId": trade.id, "orderId": order.terms.id, "orderSide": side(order),
        "orderType": kind(order), "bizType": order.terms.wallet, "time": trade.time_ms,
        "baseCurrency": trade.listing.base, "quoteCurrency": trade.listing.quote,
        "price": plain(trade.price), "quantity": plain(trade.size), "quoteQty": plain(trade.quote()),
        "fee": plain(trade.fee_of(order.key).amount), "feeCurrency": fee_currency(trade, order),
        "takerMaker": if trade.taker == Some(order.key) { "TAKER" } else { "MAKER" },
    })
}
