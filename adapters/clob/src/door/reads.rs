//! Lookups, open orders and trades. They are answered from the journal, and not by the venue.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;
use ordermux_core::door::{BotOrder, Page, Query, Request};
use serde_json::{Value, json};

use super::auth::Visit;
use super::entrance::Entrance;
use super::refusal::{Answer, Refusal, ok};

const FIRST_PAGE: &str = "MA==";
const NO_MORE_PAGES: &str = "LTE=";

impl Entrance {
    pub async fn order(&self, visit: &Visit, id: &str) -> Answer {
        let not_found = || Refusal::new(404, "Order not found");
        let id = self.ids.read(id).ok_or_else(not_found)?;
        let order = visit.session.order(&id).await?.ok_or_else(not_found)?;
        self.learn_outcomes(vec![&order]).await;
        ok(&self.order_row(visit, &order).ok_or_else(not_found)?)
    }

    /// All in one page, since a list that changes between pages would skip some.
    pub async fn open_orders(&self, visit: &Visit, request: &Request) -> Answer {
        if request.param("next_cursor") == Some(NO_MORE_PAGES) {
            return page(Vec::new(), None);
        }
        let mut orders = visit.session.open_orders().await?;
        orders.retain(|order| is_in_market(order, request));
        if let Some(id) = request.param("id") {
            let id = self.ids.read(id);
            orders.retain(|order| Some(&order.id) == id.as_ref());
        }
        self.learn_outcomes(orders.iter().collect()).await;
        let row = |order| self.order_row(visit, order);
        page(orders.iter().filter_map(row).collect(), None)
    }

    pub async fn trades(&self, visit: &Visit, request: &Request) -> Answer {
        let mut fills = match request.param("id") {
            _ if request.param("next_cursor") == Some(NO_MORE_PAGES) => {
                return page(Vec::new(), None);
            }
            Some(id) => Page {
                items: Vec::from_iter(visit.session.fill(id).await?),
                next: None,
            },
            None => visit.session.fills(&trades_query(request)?).await?,
        };
        let items = &mut fills.items;
        items.retain(|fill| is_in_market(&fill.order, request));
        let orders = items.iter().map(|fill| &fill.order).collect();
        self.learn_outcomes(orders).await;
        let row = |fill| self.trade_row(visit, fill);
        page(items.iter().filter_map(row).collect(), fills.next)
    }
}

/// An order that has not left has no condition yet, so it fits any.
fn is_in_market(order: &BotOrder, request: &Request) -> bool {
    let fits_condition = |condition: &str| {
        order.native_id.is_empty() || order.native_id.eq_ignore_ascii_case(condition)
    };
    let fits_token = |token: &str| order.market == token;
    request.param("market").is_none_or(fits_condition)
        && request.param("asset_id").is_none_or(fits_token)
}

/// Both bounds count, since a bot that asks again from its last trade's second must miss none.
fn trades_query(request: &Request) -> Result<Query, Refusal> {
    let millis = |name: &str| match request.param(name).map(str::parse::<u32>) {
        None => Ok(None),
        Some(Ok(seconds)) => Ok(Some(i64::from(seconds) * 1000)),
        Some(Err(_)) => Err(Refusal::bad(format!("{name} must be in Unix seconds"))),
    };
    let mut cursor = None;
    if let Some(text) = request
        .param("next_cursor")
        .filter(|text| *text != FIRST_PAGE)
    {
        let bytes = URL_SAFE.decode(text).ok();
        let text = bytes.and_then(|bytes| String::from_utf8(bytes).ok());
        cursor = Some(text.ok_or_else(|| Refusal::bad("next_cursor is not from this list"))?);
    }
    Ok(Query {
        market: request.param("asset_id").map(str::to_owned),
        from: millis("after")?,
        to: millis("before")?.map(|start| start + 999),
        cursor,
    })
}

fn page(rows: Vec<Value>, next: Option<String>) -> Answer {
    let next = next.map_or(NO_MORE_PAGES.to_owned(), |next| URL_SAFE.encode(next));
    let count = rows.len();
    ok(&json!({"data": rows, "next_cursor": next, "limit": count.max(100), "count": count}))
}
