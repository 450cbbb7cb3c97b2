//! A bot's orders and trades, as the venue shows them in reads and on its stream.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use ordermux_core::door::{BotFill, BotOrder, State};
use ordermux_core::outcome::{Liquidity, Settlement};
use ordermux_core::{Decimal, Side, TimeInForce, money};
use serde_json::{Value, json};

use super::auth::Visit;
use super::entrance::Entrance;
use crate::terms::PLACES;

const MAX_MARKETS_READ_AT_ONCE: usize = 32;

impl Entrance {
    /// Reads the names that these orders' rows need. One that cannot be read is shown as empty.
    pub async fn learn_outcomes(&self, orders: Vec<&BotOrder>) {
        let mut conditions = BTreeSet::new();
        for order in orders {
            if !order.native_id.is_empty() && !self.outcomes.contains_key(&order.market) {
                conditions.insert(&order.native_id);
            }
        }
        let mut reads = Vec::new();
        for condition in conditions.into_iter().take(MAX_MARKETS_READ_AT_ONCE) {
            reads.push(self.read_outcomes(condition));
        }
        join_all(reads).await;
    }

    /// `None` for an order that did not come through this door.
    pub fn order_row(&self, visit: &Visit, order: &BotOrder) -> Option<Value> {
        let request = &order.request;
        let order_type = match request.time_in_force {
            TimeInForce::Gtc => "GTC",
            TimeInForce::Gtd => "GTD",
            TimeInForce::Ioc => "FAK",
            TimeInForce::Fok => "FOK",
        };
        let account = &self.clob.account;
        let expiration = request.expires_at.map(|end| end + account.gtd_buffer);
        let trades: Vec<_> = order.fills.iter().map(|trade| &trade.id).collect();
        Some(json!({
            "id": self.ids.show(&order.id)?,
            "status": self.status(order),
            "owner": visit.api_key,
            "maker_address": account.maker_text,
            "market": order.native_id,
            "asset_id": order.market,
            "outcome": self.outcome(order),
            "side": side(request.side),
            "price": request.price.unwrap_or_default().to_string(),
            "original_size": shares(order).unwrap_or_default().to_string(),
            "size_matched": order.filled.to_string(),
            "order_type": order_type,
            "expiration": expiration.unwrap_or(0).to_string(),
            "created_at": order.created_at / 1000,
            "associate_trades": trades,
        }))
    }

    /// The top level describes the taker. ordermux keeps nothing of the other party, so a maker's
    /// row has the mirror of its own fill there, and a taker's row lists no makers.
    pub fn trade_row(&self, visit: &Visit, fill: &BotFill) -> Option<Value> {
        let BotFill { trade, order } = fill;
        let order_id = self.ids.show(&order.id)?;
        let own_side = order.request.side;
        let wallet = &self.clob.account.maker_text;
        let time = (trade.at.unwrap_or(order.updated_at) / 1000).to_string();
        let status = match trade.settlement {
            Settlement::Pending => "MATCHED",
            Settlement::Failed => "FAILED",
            Settlement::Confirmed => "CONFIRMED",
        };
        let is_taker = match trade.liquidity {
            Some(liquidity) => liquidity == Liquidity::Taker,
            None => order.request.time_in_force.is_immediate(),
        };
        let party = if is_taker {
            json!({
                "taker_order_id": order_id,
                "side": side(own_side),
                "owner": visit.api_key,
                "maker_address": wallet,
                "maker_orders": [],
            })
        } else {
            json!({
                "taker_order_id": "",
                "side": side(opposite(own_side)),
                "owner": visit.api_key,
                "maker_address": alloy_primitives::Address::ZERO,
                "maker_orders": [{
                    "order_id": order_id,
                    "owner": visit.api_key,
                    "maker_address": wallet,
                    "matched_amount": trade.size.to_string(),
                    "price": trade.price.to_string(),
                    "fee_rate_bps": "0",
                    "asset_id": order.market,
                    "outcome": self.outcome(order),
                    "side": side(own_side),
                }],
            })
        };
        let role_key = if self.is_polymarket() {
            "trader_side"
        } else {
            "type"
        };
        let row = json!({
            "id": trade.id,
            "status": status,
            "market": order.native_id,
            "asset_id": order.market,
            "outcome": self.outcome(order),
            "size": trade.size.to_string(),
            "price": trade.price.to_string(),
            "fee_rate_bps": "0",
            "match_time": time,
            "last_update": time,
            "bucket_index": 0,
            "transaction_hash": "",
            role_key: if is_taker { "TAKER" } else { "MAKER" },
        });
        Some(merged(row, party))
    }

    fn status(&self, order: &BotOrder) -> String {
        let word = match order.state {
            State::Undecided => "DELAYED",
            State::Open => "LIVE",
            State::Filled => "MATCHED",
            State::Cancelled | State::Expired | State::NotPlaced => "CANCELED",
        };
        if self.is_polymarket() {
            word.to_owned()
        } else {
            word.to_ascii_lowercase()
        }
    }

    fn outcome(&self, order: &BotOrder) -> String {
        self.outcomes.get(&order.market).unwrap_or_default()
    }
}

/// `row` with these fields set.
pub fn merged(mut row: Value, fields: Value) -> Value {
    if let (Some(row), Value::Object(fields)) = (row.as_object_mut(), fields) {
        row.extend(fields);
    }
    row
}

fn shares(order: &BotOrder) -> Option<Decimal> {
    let request = &order.request;
    if request.size.is_some() {
        return request.size;
    }
    let places = request.options.whole("share_decimals", PLACES.into());
    let places = u32::try_from(places.ok()??).ok()?;
    let shares = request.notional?.checked_div(request.price?)?;
    Some(money::floor_places(shares, places))
}

fn side(side: Side) -> &'static str {
    match side {
        Side::Buy => "BUY",
        Side::Sell => "SELL",
    }
}

fn opposite(side: Side) -> Side {
    match side {
        Side::Buy => Side::Sell,
        Side::Sell => Side::Buy,
    }
}
