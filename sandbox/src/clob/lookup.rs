//! The CLOBs' reads of orders and trades.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::records::{TradeRow, is_pending_settlement, taker_listing};
use super::{Clob, error};
use crate::engine::{Engine, Order, Trade};
use crate::json::Fields;
use crate::switches::Quirk;
use crate::types::Venue;
use crate::wire::{Answer, Reply, Request};

const PAGE: usize = 100;
const END_CURSOR: &str = "LTE=";
const MAX_IDS: usize = 500;
/// Forkast has no paging.
const MAX_UNPAGED: usize = 10_000;
const SHORT_LIST: usize = 20;

impl Clob {
    pub(super) fn order(&self, engine: &Engine, request: &Request) -> Answer {
        let order = match self.venue {
            Venue::Forkast => engine.order(request.last_segment()),
            _ => engine.order_of(&self.caller(engine, request)?.key, request.last_segment()),
        };
        let Some(order) = order.filter(|order| is_readable(engine, order)) else {
            return Ok(self.no_such_order(engine));
        };
        let order = self.order_row(engine, order);
        if self.venue == Venue::Forkast || engine.has(Quirk::CamelCaseOrders) {
            return Ok(Reply::ok(json!({"order": order})));
        }
        Ok(Reply::ok(order))
    }

    fn no_such_order(&self, engine: &Engine) -> Reply {
        if !self.is_polymarket() {
            error(404, "order_not_found")
        } else if engine.has(Quirk::NotFoundIs404) {
            error(404, "Order not found")
        } else if engine.has(Quirk::NotFoundIsEmpty) {
            Reply::text(200, "")
        } else {
            Reply::ok(Value::Null)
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
            match engine.order(id).filter(|order| is_readable(engine, order)) {
                Some(order) => {
                    json!({id_key: id, "status": 200, "order": self.order_row(engine, order)})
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
        let asset = request.param("asset_id");
        if engine.has(Quirk::NewEngine) && asset.is_some() && request.param("market").is_none() {
            return Err(error(400, "market is required with asset_id"));
        }
        let orders = orders.filter(|order| {
            engine.shows(order)
                && !is_pending_settlement(engine, order)
                && passes(asset, &order.terms.listing.name)
                && passes(request.param("maker"), &order.terms.wallet)
        });
        self.page(engine, request, orders, |order| {
            self.order_row(engine, order)
        })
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
        let after = request.number("after");
        let before = request.number("before");
        let wallet = request
            .param("maker_address")
            .or(request.param("maker"))
            .or(request.param("taker"));
        let ours =
            |order: &Order| order.terms.account == *account && passes(wallet, &order.terms.wallet);
        let is_wanted = |trade: &&Trade| {
            before.is_none_or(|before| trade.time_ms / 1000 < before)
                && passes(
                    request.param("asset_id"),
                    &taker_listing(engine, trade).name,
                )
                && engine
                    .legs(trade)
                    .flat_map(|leg| engine.parties(leg))
                    .any(ours)
        };
        let trades = trades
            .take_while(|trade| after.is_none_or(|after| trade.time_ms / 1000 > after))
            .filter(is_wanted);
        let rows = trade_rows(engine, trades);
        self.page(engine, request, rows, |row| {
            self.trade_row(engine, row, account)
        })
    }

    /// The cursor is an offset, so a list that changes between pages skips or repeats rows.
    pub(super) fn page<T>(
        &self,
        engine: &Engine,
        request: &Request,
        rows: impl Iterator<Item = T>,
        show: impl Fn(T) -> Value,
    ) -> Answer {
        if self.venue == Venue::Forkast || engine.has(Quirk::BareLists) {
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
        let next = if rows.next().is_some() {
            STANDARD.encode((offset + PAGE).to_string())
        } else if engine.has(Quirk::EmptyLastCursor) {
            String::new()
        } else {
            END_CURSOR.into()
        };
        Ok(Reply::ok(
            json!({"count": data.len(), "data": data, "next_cursor": next, "limit": PAGE}),
        ))
    }
}

/// Turns matches, newest first, into the rows of a list.
fn trade_rows<'a>(
    engine: &'a Engine,
    trades: impl Iterator<Item = &'a Trade> + 'a,
) -> Box<dyn Iterator<Item = TradeRow<'a>> + 'a> {
    // The legs of one trade are neighbours, and make one row.
    let mut previous = None;
    let trades = trades.filter(move |trade| previous.replace(&trade.id) != Some(&trade.id));
    let rows = trades.flat_map(|trade| {
        let has_two_rows = engine.has(Quirk::SelfTradeHasTwoRows) && engine.is_self_trade(trade);
        let copies: &[bool] = if has_two_rows {
            &[false, true]
        } else {
            &[false]
        };
        copies.iter().map(move |&is_makers_copy| TradeRow {
            trade,
            is_makers_copy,
        })
    });
    let limit = if engine.has(Quirk::ShortTradeList) {
        SHORT_LIST
    } else {
        usize::MAX
    };
    let rows = rows.take(limit);
    if engine.has(Quirk::OldestTradesFirst) {
        return Box::new(rows.collect::<Vec<_>>().into_iter().rev());
    }
    Box::new(rows)
}

fn is_readable(engine: &Engine, order: &Order) -> bool {
    engine.shows(order) && (order.is_open() || !engine.has(Quirk::EndedOrdersUnreadable))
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
