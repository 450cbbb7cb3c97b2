//! Orders and trades as each CLOB shows them.

use alloy_primitives::{Address, keccak256};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::{Clob, catalogue, error, ulid};
use crate::Venue;
use crate::engine::{Engine, Order, Settlement, Status, TimeInForce, Trade};
use crate::json::{Fields, merged, plain};
use crate::wire::{Answer, Reply, Request};

const PAGE: usize = 100;
const END_CURSOR: &str = "LTE=";
const MAX_IDS: usize = 500;
/// Forkast has no paging.
const MAX_UNPAGED: usize = 10_000;
/// The wallet behind seeded liquidity and ordered fills.
const STRANGER: Address = Address::repeat_byte(0x5e);

impl Clob {
    pub(super) fn order(&self, engine: &Engine, request: &Request) -> Answer {
        let order = match self.venue {
            Venue::Forkast => engine.order(request.last_segment()),
            _ => engine.order_of(&self.caller(engine, request)?.key, request.last_segment()),
        };
        match (
            self.venue,
            order
                .filter(|order| engine.shows(order))
                .map(|order| self.order_json(engine, order)),
        ) {
            (Venue::Polymarket, None) => Ok(Reply::ok(Value::Null)),
            (_, None) => Err(error(404, "order_not_found")),
            (Venue::Forkast, Some(order)) => Ok(Reply::ok(json!({"order": order}))),
            (_, Some(order)) => Ok(Reply::ok(order)),
        }
    }

    pub(super) fn orders_by_id(&self, engine: &Engine, request: &Request) -> Answer {
        let id_key = if self.venue == Venue::Forkast {
            "orderId"
        } else {
            "order_id"
        };
        if self.venue != Venue::Forkast {
            self.caller(engine, request)?;
        }
        let wanted = request
            .json
            .as_array()
            .filter(|wanted| (1..=MAX_IDS).contains(&wanted.len()));
        let row = |item: &Value| {
            let id = item.text("orderId").unwrap_or_default();
            match engine.order(id).filter(|order| engine.shows(order)) {
                Some(order) => {
                    json!({id_key: id, "status": 200, "order": self.order_json(engine, order)})
                }
                None if id.is_empty() => {
                    json!({id_key: id, "status": 400, "error": "order_id_cannot_be_empty"})
                }
                None => json!({id_key: id, "status": 404, "error": "order_not_found"}),
            }
        };
        Ok(Reply::json(
            207,
            wanted
                .ok_or_else(|| error(400, "expected 1 to 500 ids"))?
                .iter()
                .map(row)
                .collect(),
        ))
    }

    pub(super) fn open_orders(&self, engine: &Engine, request: &Request) -> Answer {
        let account = &self.caller(engine, request)?.key;
        let orders: Box<dyn Iterator<Item = &Order>> = match request.param("id") {
            Some(id) => Box::new(
                engine
                    .order_of(account, id)
                    .filter(|order| order.is_open())
                    .into_iter(),
            ),
            None => Box::new(engine.open_orders(account, condition(engine, request))),
        };
        let (asset, maker) = (request.param("asset_id"), request.param("maker"));
        let orders = orders.filter(|order| {
            engine.shows(order)
                && passes(asset, &order.terms.listing.name)
                && passes(maker, &order.terms.wallet)
        });
        self.page(request, orders, |order| self.order_json(engine, order))
    }

    pub(super) fn trades(&self, engine: &Engine, request: &Request) -> Answer {
        let account = &self.caller(engine, request)?.key;
        let trades: Box<dyn Iterator<Item = &Trade>> = match request.param("id") {
            Some(id) => Box::new(
                engine
                    .trade(id)
                    .filter(|trade| engine.shows_trade(trade))
                    .into_iter(),
            ),
            None => Box::new(engine.trades_of(account, condition(engine, request))),
        };
        let (after, before) = (request.number("after"), request.number("before"));
        let wallet = request
            .param("maker_address")
            .or(request.param("maker"))
            .or(request.param("taker"));
        let ours =
            |order: &Order| order.terms.account == *account && passes(wallet, &order.terms.wallet);
        let trades = trades
            .take_while(|trade| after.is_none_or(|after| trade.time_ms / 1000 > after))
            .filter(|trade| {
                before.is_none_or(|before| trade.time_ms / 1000 < before)
                    && passes(request.param("asset_id"), &trade.listing.name)
                    && engine.parties(trade).any(ours)
            });
        self.page(request, trades, |trade| {
            self.trade_json(engine, trade, account)
        })
    }

    /// The cursor is an offset, so a list that changes between pages skips or repeats rows.
    fn page<T>(
        &self,
        request: &Request,
        rows: impl Iterator<Item = T>,
        show: impl Fn(T) -> Value,
    ) -> Answer {
        if self.venue == Venue::Forkast {
            return Ok(Reply::ok(rows.take(MAX_UNPAGED).map(show).collect()));
        }
        let decode = |cursor| {
            String::from_utf8(STANDARD.decode(cursor).ok()?)
                .ok()?
                .parse::<usize>()
                .ok()
        };
        let offset = request
            .param("next_cursor")
            .map_or(Some(0), decode)
            .ok_or_else(|| error(400, "invalid cursor"))?;
        let mut rows = rows.skip(offset);
        let data: Vec<_> = rows.by_ref().take(PAGE).map(show).collect();
        let next = rows.next().map_or(END_CURSOR.into(), |_| {
            STANDARD.encode((offset + PAGE).to_string())
        });
        Ok(Reply::ok(
            json!({"count": data.len(), "data": data, "next_cursor": next, "limit": PAGE}),
        ))
    }

    pub(super) fn order_json(&self, engine: &Engine, order: &Order) -> Value {
        let terms = &order.terms;
        let order_type = match terms.time_in_force {
            TimeInForce::Gtc => "GTC",
            TimeInForce::Gtd => "GTD",
            TimeInForce::Ioc => "FAK",
            TimeInForce::Fok => "FOK",
        };
        let trades: Vec<_> = engine.fills(order).map(|trade| trade.id.as_str()).collect();
        let size = terms.size.unwrap_or_default();
        let common = json!({
            "id": terms.id, "status": self.status(order), "market": terms.listing.group, "side": side(terms.buy),
            "owner": self.owner(&terms.account), "outcome": catalogue::outcome(engine, &terms.listing),
            "price": terms.price.map(plain), "expiration": terms.expires_at.unwrap_or(0).to_string(),
        });
        if self.venue == Venue::Forkast {
            let shares = |amount: Decimal| format!("{amount:.6}");
            return merged(
                common,
                json!({
                    "assetId": terms.listing.name, "makerAddress": terms.wallet, "type": order_type,
                    "originalSize": shares(size), "sizeMatched": shares(order.matched.size), "associateTrades": trades,
                    "createdAt": iso(order.created_ms), "updatedAt": iso(order.updated_ms),
                }),
            );
        }
        let common = merged(
            common,
            json!({
                "asset_id": terms.listing.name, "maker_address": terms.wallet, "order_type": order_type,
                "original_size": plain(size), "size_matched": plain(order.matched.size),
            }),
        );
        merged(
            common,
            match self.venue {
                Venue::Kuest => json!({"created_at": iso(order.created_ms)}),
                _ => json!({"created_at": order.created_ms / 1000, "associate_trades": trades}),
            },
        )
    }

    /// The top level describes the taker, whichever side `account` was on.
    pub(super) fn trade_json(&self, engine: &Engine, trade: &Trade, account: &str) -> Value {
        let party =
            |key: Option<usize>, role: &str| match key.and_then(|key| engine.orders().get(key)) {
                Some(Order { terms, .. }) => (
                    terms.id.clone(),
                    terms.wallet.clone(),
                    terms.account.as_str(),
                ),
                None => {
                    let seed = format!("{role} {}", trade.id);
                    let id = if self.is_polymarket() {
                        keccak256(seed).to_string()
                    } else {
                        ulid(trade.time_ms, &seed)
                    };
                    (
                        id,
                        STRANGER.to_string(),
                        "5e5e5e5e-5e5e-4e5e-8e5e-5e5e5e5e5e5e",
                    )
                }
            };
        let (taker_id, taker_wallet, taker) = party(trade.taker, "taker");
        let (maker_id, maker_wallet, maker) = party(trade.maker, "maker");
        let side = |buy| {
            if self.is_polymarket() {
                side(buy).into()
            } else {
                side(buy).to_lowercase()
            }
        };
        let status = match trade.settlement {
            Settlement::Matched => "MATCHED",
            Settlement::Confirmed => "CONFIRMED",
            Settlement::Failed => "FAILED",
        };
        let role_key = if self.is_polymarket() {
            "trader_side"
        } else {
            "type"
        };
        let (asset, price, size) = (&trade.listing.name, plain(trade.price), plain(trade.size));
        let time = (trade.time_ms / 1000).to_string();
        json!({
            "id": trade.id, "taker_order_id": taker_id, "market": trade.listing.group, "asset_id": asset,
            "side": side(trade.taker_buys), "size": size, "price": price, "status": status,
            "fee_rate_bps": self.base_fee().to_string(), "match_time": time, "last_update": time,
            "outcome": catalogue::outcome(engine, &trade.listing), "bucket_index": 0,
            "owner": self.owner(taker), "maker_address": taker_wallet,
            "transaction_hash": keccak256(&trade.id).to_string(),
            role_key: if taker == account { "TAKER" } else { "MAKER" },
            "maker_orders": [{
                "order_id": maker_id, "owner": self.owner(maker), "maker_address": maker_wallet,
                "matched_amount": size, "price": price, "asset_id": asset, "side": side(!trade.taker_buys),
            }],
        })
    }

    fn status(&self, order: &Order) -> &'static str {
        match (self.venue, order.status) {
            (Venue::Polymarket, Status::Delayed) => "DELAYED",
            (Venue::Polymarket, Status::Live) => "LIVE",
            (Venue::Polymarket, Status::Filled) => "MATCHED",
            (Venue::Polymarket, Status::Cancelled | Status::Killed) => "CANCELED",
            (Venue::Polymarket, Status::Expired) => "CANCELED_EXPIRED_ORDER",
            (_, Status::Delayed) => "delayed",
            (_, Status::Live) => "live",
            (_, Status::Filled) => "matched",
            (_, Status::Killed) if order.trades.is_empty() => "unmatched",
            (Venue::Kuest, Status::Expired) => "expired",
            (Venue::Kuest, _) => "canceled",
            _ => "cancelled",
        }
    }

    /// Only Polymarket shows the API key; the others show a user's ULID.
    fn owner(&self, account: &str) -> String {
        if self.is_polymarket() {
            account.into()
        } else {
            ulid(1_700_000_000_000, account)
        }
    }
}

/// The condition that a list is filtered to, by name or through one of its tokens.
fn condition<'a>(engine: &'a Engine, request: &'a Request) -> Option<&'a str> {
    request
        .param("market")
        .or_else(|| Some(&engine.market(request.param("asset_id")?)?.listing.group))
}

fn passes(filter: Option<&str>, value: &str) -> bool {
    filter.is_none_or(|filter| filter.eq_ignore_ascii_case(value))
}

fn side(buy: bool) -> &'static str {
    if buy { "BUY" } else { "SELL" }
}

fn iso(millis: i64) -> String {
    format!(
        "{:.3}",
        Timestamp::from_millisecond(millis).unwrap_or_default()
    )
}
