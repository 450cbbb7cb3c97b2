//! Lookups, lists and trades. They are answered from the journal, and not by the venue.

use ordermux_core::door::{BotFill, BotOrder, Query, Request};
use serde_json::Value;

use super::auth::Visit;
use super::envelope::{Answer, Refusal, ok};
use super::paging::Pager;
use super::{ids, rows};

const MAX_IDS: usize = 150;
/// How many of the host's pages one of XT's may be cut from.
const MAX_PAGES_READ: usize = 100;

async fn find(visit: &Visit, id: &str) -> Result<Option<BotOrder>, Refusal> {
    if !ids::is_minted(id) {
        return Ok(None);
    }
    Ok(visit.session.order(id).await?)
}

pub async fn by_id(visit: &Visit, id: &str) -> Answer {
    let order = find(visit, id).await?;
    ok(&rows::order(&order.ok_or_else(Refusal::no_such_order)?))
}

pub async fn by_query(visit: &Visit, request: &Request) -> Answer {
    match (request.param("orderId"), request.param("clientOrderId")) {
        (Some(id), _) => by_id(visit, id).await,
        (None, Some(given)) => by_id(visit, &ids::of(given)).await,
        (None, None) => Err(Refusal::invalid("give orderId or clientOrderId")),
    }
}

pub async fn by_ids(visit: &Visit, request: &Request) -> Answer {
    let ids: Vec<_> = request.param("orderIds").unwrap_or("").split(',').collect();
    if ids.len() > MAX_IDS {
        let text = format!("orderIds must list at most {MAX_IDS} ids");
        return Err(Refusal::invalid(text));
    }
    let mut found = Vec::new();
    for id in ids {
        found.extend(find(visit, id).await?.as_ref().map(rows::order));
    }
    ok(&Value::Array(found))
}

pub async fn open(visit: &Visit, request: &Request) -> Answer {
    let mut orders = visit.session.open_orders().await?;
    orders.retain(|order| passes(order, request));
    ok(&orders.iter().map(rows::order).collect())
}

pub async fn history(visit: &Visit, request: &Request) -> Answer {
    let mut pager = Pager::new(request)?;
    let mut query = query(request)?;
    if let Some(id) = pager.older_than()
        && let Some(order) = find(visit, id).await?
    {
        query.to = Some(order.created_at);
    }
    let hides_cancelled = matches!(request.param("hiddenCanceled"), Some("true" | "True"));
    let is_wanted = |order: &&BotOrder| {
        let state = rows::state(order);
        let is_hidden = state == "NEW" || (hides_cancelled && state == "CANCELED");
        !is_hidden && rows::is(request.param("state"), state) && passes(order, request)
    };
    for _ in 0..MAX_PAGES_READ {
        let page = visit.session.history(&query).await?;
        for order in &page.items {
            pager.offer(&order.id, Some(order).filter(is_wanted).map(rows::order));
        }
        query.cursor = page.next;
        if pager.is_done() || query.cursor.is_none() {
            return pager.finish();
        }
    }
    Err(too_far_back())
}

pub async fn trades(visit: &Visit, request: &Request) -> Answer {
    let mut pager = Pager::new(request)?;
    let mut query = query(request)?;
    let offer = |pager: &mut Pager, fills: &[BotFill]| {
        for fill in fills {
            let row = passes(&fill.order, request).then(|| rows::trade(fill));
            pager.offer(&ids::of(&fill.trade.id), row);
        }
    };
    if let Some(id) = request.param("orderId") {
        let order = find(visit, id).await?;
        offer(
            &mut pager,
            &order.map_or(Vec::new(), |it| fills_of(&it, &query)),
        );
        return pager.finish();
    }
    for _ in 0..MAX_PAGES_READ {
        let page = visit.session.fills(&query).await?;
        offer(&mut pager, &page.items);
        query.cursor = page.next;
        if pager.is_done() || query.cursor.is_none() {
            return pager.finish();
        }
    }
    Err(too_far_back())
}

/// Newest first.
fn fills_of(order: &BotOrder, query: &Query) -> Vec<BotFill> {
    let span = query.from.unwrap_or(i64::MIN)..=query.to.unwrap_or(i64::MAX);
    let mut fills = Vec::new();
    for trade in order.fills.iter().rev() {
        if span.contains(&trade.at.unwrap_or(order.updated_at)) {
            fills.push(BotFill {
                trade: trade.clone(),
                order: order.clone(),
            });
        }
    }
    fills
}

fn passes(order: &BotOrder, request: &Request) -> bool {
    let either = |one, other| request.param(one).or(request.param(other));
    ids::is_minted(&order.id)
        && rows::is(request.param("symbol"), &order.market)
        && rows::is(request.param("orderId"), &order.id)
        && rows::is(request.param("bizType"), rows::biz_type(order))
        && rows::is(either("side", "orderSide"), rows::side(order))
        && rows::is(either("type", "orderType"), rows::order_type(order))
}

fn query(request: &Request) -> Result<Query, Refusal> {
    let time = |name: &str| {
        let parsed = request.param(name).map(str::parse).transpose();
        parsed.map_err(|_| Refusal::invalid(format!("{name} must be in Unix milliseconds")))
    };
    Ok(Query {
        market: request.param("symbol").map(str::to_ascii_lowercase),
        from: time("startTime")?,
        to: time("endTime")?,
        cursor: None,
    })
}

fn too_far_back() -> Refusal {
    Refusal::invalid("this page is too far back; narrow it with startTime and endTime")
}
