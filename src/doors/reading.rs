//! Reading a bot's orders and fills.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use ordermux_core::door::{BotFill, BotOrder, Page, Query, State};
use ordermux_core::{Code, Problem};
use ulid::Ulid;

use super::overdue::Owner;
use super::view;
use super::visit::{Visit, unavailable, unreadable};
use crate::journal::FillFilter;
use crate::order::{ClientName, Filter, OrderId, Status};

const PAGE_SIZE: usize = 200;
const OPEN_ORDERS_A_READ: usize = 1000;
const MAX_OPEN_ORDERS: usize = 50_000;
const MAX_OVERDUE_CHECKED: usize = 500;

pub fn own_orders(visit: &Visit, client: &ClientName) -> Filter {
    Filter {
        client: Some(client.clone()),
        venue: Some(visit.venue_filter()),
        ..Filter::default()
    }
}

pub async fn order(
    visit: &Visit,
    client: &ClientName,
    id: &str,
) -> Result<Option<BotOrder>, Problem> {
    // Taken first, since an order is forgotten there only once the journal has it.
    let owner = Owner(client.clone(), visit.venue.name.clone());
    let overdue = visit.overdue.get(&owner, id);
    Ok(recorded(visit, client, id).await?.or(overdue))
}

pub async fn recorded(
    visit: &Visit,
    client: &ClientName,
    id: &str,
) -> Result<Option<BotOrder>, Problem> {
    let filter = Filter {
        client_order_id: Some(id.into()),
        ..own_orders(visit, client)
    };
    let page = visit.runtime.page(filter, None, 1).await;
    let family = page.map_err(unreadable)?.orders.pop();
    Ok(family.map(|family| view::of_order(&family.order)))
}

pub async fn open_orders(visit: &Visit, client: &ClientName) -> Result<Vec<BotOrder>, Problem> {
    let owner = Owner(client.clone(), visit.venue.name.clone());
    let mut waiting = visit.overdue.waiting(&owner);
    let filter = Filter {
        statuses: vec![Status::Pending, Status::Unknown, Status::Open],
        ..own_orders(visit, client)
    };
    let mut orders = Vec::new();
    let mut cursor = None;
    loop {
        let page = visit
            .runtime
            .page(filter.clone(), cursor, OPEN_ORDERS_A_READ);
        let page = page.await.map_err(unreadable)?;
        orders.extend(page.orders.iter().map(|it| view::of_order(&it.order)));
        cursor = page.next;
        if cursor.is_none() {
            break;
        }
        if orders.len() > MAX_OPEN_ORDERS {
            let why = format!("a door lists at most {MAX_OPEN_ORDERS} open orders");
            return Err(unavailable(why));
        }
    }
    orders.reverse();
    waiting.retain(|overdue| orders.iter().all(|order| order.id != overdue.id));
    waiting.sort_by_key(|order| order.created_at);
    // An order may have ended while the rest of its batch is still waiting.
    let unchecked = waiting.split_off(waiting.len().min(MAX_OVERDUE_CHECKED));
    for overdue in waiting {
        let order = recorded(visit, client, &overdue.id).await?;
        let order = order.unwrap_or(overdue);
        if matches!(order.state, State::Undecided | State::Open) {
            orders.push(order);
        } else {
            visit.overdue.forget(&owner, &order.id);
        }
    }
    orders.extend(unchecked);
    Ok(orders)
}

pub async fn history(
    visit: &Visit,
    client: &ClientName,
    query: &Query,
) -> Result<Page<BotOrder>, Problem> {
    let filter = Filter {
        market: query.market.clone(),
        ..own_orders(visit, client)
    };
    let cursor = match &query.cursor {
        Some(text) => Some(text.parse().map_err(|_| bad_cursor())?),
        None => query.to.map(first_id_after),
    };
    let page = visit.runtime.page(filter, cursor, PAGE_SIZE).await;
    let page = page.map_err(unreadable)?;
    let is_recent = |id: &OrderId| query.from.is_none_or(|from| id.created_at() >= from);
    let orders = page.orders.iter().map(|family| &family.order);
    let orders = orders.filter(|order| is_recent(&order.id));
    Ok(Page {
        items: orders.map(|order| view::of_order(order)).collect(),
        next: page.next.filter(is_recent).map(|id| id.to_string()),
    })
}

fn first_id_after(time_ms: i64) -> OrderId {
    const LATEST: i64 = (1 << Ulid::TIME_BITS) - 1;
    let next_ms = time_ms.saturating_add(1).clamp(0, LATEST);
    OrderId(Ulid::from_parts(next_ms.unsigned_abs(), 0))
}

pub async fn fills(
    visit: &Visit,
    client: &ClientName,
    query: &Query,
) -> Result<Page<BotFill>, Problem> {
    let own = Filter {
        market: query.market.clone(),
        ..own_orders(visit, client)
    };
    let filter = FillFilter {
        any_of: vec![own],
        order_id: None,
        from: query.from,
        to: query.to.map(|last| last.saturating_add(1)),
    };
    let cursor = query.cursor.as_deref().map(str::parse).transpose();
    let cursor = cursor.map_err(|()| bad_cursor())?;
    let page = visit.runtime.fills(filter, cursor, PAGE_SIZE).await;
    let page = page.map_err(unreadable)?;
    let mut orders = BTreeMap::new();
    let mut items = Vec::new();
    for fill in page.fills {
        let order = match orders.entry(fill.order_id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(own_order(visit, client, fill.order_id).await?),
        };
        items.extend(order.as_ref().and_then(|it| fill_of(it, &fill.fill_id)));
    }
    let next = page.next.map(|key| key.to_string());
    Ok(Page { items, next })
}

/// A fill's id begins with its order's.
pub async fn fill(
    visit: &Visit,
    client: &ClientName,
    id: &str,
) -> Result<Option<BotFill>, Problem> {
    let order_id = id.split('-').next().and_then(|text| text.parse().ok());
    let Some(order_id) = order_id else {
        return Ok(None);
    };
    let order = own_order(visit, client, order_id).await?;
    Ok(order.and_then(|order| fill_of(&order, id)))
}

pub async fn own_order(
    visit: &Visit,
    client: &ClientName,
    id: OrderId,
) -> Result<Option<BotOrder>, Problem> {
    let family = visit.runtime.order(id).await.map_err(unreadable)?;
    let own = family.filter(|family| own_orders(visit, client).matches(&family.order));
    Ok(own.map(|family| view::of_order(&family.order)))
}

fn fill_of(order: &BotOrder, id: &str) -> Option<BotFill> {
    let trade = order.fills.iter().find(|trade| trade.id == id)?;
    Some(BotFill {
        trade: trade.clone(),
        order: order.clone(),
    })
}

fn bad_cursor() -> Problem {
    Problem::new(Code::InvalidOrder, "the cursor is not from this list")
}
