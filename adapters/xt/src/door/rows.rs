//! A bot's orders and trades, as XT shows them.

use ordermux_core::door::{BotFill, BotOrder, State};
use ordermux_core::outcome::Liquidity;
use ordermux_core::{Decimal, FeePaid, Side, TimeInForce};
use serde_json::{Value, json};

use super::ids;
use crate::place;

/// An average price is kept to 12 decimals, so its product with a size has noise in the last ones.
const QUOTE_PLACES: u32 = 10;

/// Whether a word passes a filter, which may be absent.
pub fn is(wanted: Option<&str>, word: &str) -> bool {
    wanted.is_none_or(|wanted| wanted.eq_ignore_ascii_case(word))
}

pub fn side(order: &BotOrder) -> &'static str {
    match order.request.side {
        Side::Buy => "BUY",
        Side::Sell => "SELL",
    }
}

pub fn biz_type(order: &BotOrder) -> &'static str {
    place::biz_type(&order.request).unwrap_or("SPOT")
}

pub fn order_type(order: &BotOrder) -> &'static str {
    match order.request.price {
        Some(_) => "LIMIT",
        None => "MARKET",
    }
}

/// Bots stop reading an order that has ended, so it works on until its last figures are known.
pub fn state(order: &BotOrder) -> &'static str {
    match order.state {
        State::Filled if order.is_final => "FILLED",
        State::Cancelled if order.is_final => "CANCELED",
        State::Expired if order.is_final => "EXPIRED",
        State::NotPlaced => "REJECTED",
        _ if order.filled.is_zero() => "NEW",
        _ => "PARTIALLY_FILLED",
    }
}

pub fn order(order: &BotOrder) -> Value {
    let request = &order.request;
    let time_in_force = match request.time_in_force {
        TimeInForce::Ioc => "IOC",
        TimeInForce::Fok => "FOK",
        _ if request.post_only => "GTX",
        _ => "GTC",
    };
    let quote = order.quote().map(|quote| quote.round_dp(QUOTE_PLACES));
    // A market buy counts in the quote currency.
    let (asked, executed) = match request.notional {
        Some(notional) => (notional, quote.unwrap_or_default()),
        None => (request.size.unwrap_or_default(), order.filled),
    };
    let mut left = asked.saturating_sub(executed).max(Decimal::ZERO);
    if order.is_final {
        left = Decimal::ZERO;
    }
    let worth = Option::zip(request.price, request.size);
    let worth = worth.and_then(|(price, size)| price.checked_mul(size));
    // Where there is such a list, it stands in place of `fee`.
    let mut deductions = Vec::new();
    if order.fees.len() > 1 {
        let row = |fee: &FeePaid| json!({"fee": text(fee.amount), "feeCurrency": currency(fee)});
        deductions.extend(order.fees.iter().map(row));
    }
    let fee = order.fees.first();
    let (base_currency, quote_currency) = order.market.split_once('_').unzip();
    json!({
        "symbol": order.market,
        "orderId": order.id,
        "clientOrderId": request.options.0.get("reference"),
        "baseCurrency": base_currency,
        "quoteCurrency": quote_currency,
        "side": side(order),
        "type": order_type(order),
        "timeInForce": time_in_force,
        "bizType": biz_type(order),
        "price": request.price.map(text),
        "origQty": request.size.map(text),
        "origQuoteQty": request.notional.or(worth).map(text),
        "executedQty": text(executed),
        "leavingQty": text(left),
        "tradeBase": text(order.filled),
        "tradeQuote": quote.map(text),
        "avgPrice": order.average_price.map(text),
        "fee": fee.map(|fee| text(fee.amount)),
        "feeCurrency": fee.and_then(currency),
        "deductServices": deductions,
        "state": state(order),
        "closed": order.is_final,
        "time": order.created_at,
        "updatedTime": order.updated_at,
    })
}

pub fn trade(fill: &BotFill) -> Value {
    let BotFill { trade, order } = fill;
    let fee = trade.fees.first();
    let role = trade.liquidity.map(|liquidity| match liquidity {
        Liquidity::Maker => "MAKER",
        Liquidity::Taker => "TAKER",
    });
    let (base_currency, quote_currency) = order.market.split_once('_').unzip();
    json!({
        "symbol": order.market,
        "tradeId": ids::of(&trade.id),
        "orderId": order.id,
        "baseCurrency": base_currency,
        "quoteCurrency": quote_currency,
        "orderSide": side(order),
        "orderType": order_type(order),
        "bizType": biz_type(order),
        "time": trade.at.unwrap_or(order.updated_at),
        "price": text(trade.price),
        "quantity": text(trade.size),
        "quoteQty": trade.price.checked_mul(trade.size).map(text),
        "fee": fee.map(|fee| text(fee.amount)),
        "feeCurrency": fee.and_then(currency),
        "takerMaker": role,
    })
}

fn text(amount: Decimal) -> String {
    amount.normalize().to_string()
}

fn currency(fee: &FeePaid) -> Option<String> {
    fee.asset.as_deref().map(str::to_ascii_lowercase)
}
