//! Reading orders.

use axum::extract::Path;
use ordermux_core::json::is_plain_name;
use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{Caller, READ};
use super::fields::{MAX_ITEMS, parse_client_order_id, shown};
use super::problem::{Answer, Failure, Json};
use super::schemas::{ClientOrderId, MarketRef, PlainName};
use super::view::OrderView;
use super::{by_name, labels};
use crate::config::{self, Client, Config};
use crate::order::{Filter, OrderId, Status, VenueFilter, market_name};

const DEFAULT_LIMIT: usize = 100;

pub fn no_such_order() -> Failure {
    Failure::not_found("this client has no such order")
}

/// One order, with its history
#[utoipa::path(
    get,
    path = "/v1/orders/{order_id}",
    tag = "orders",
    params(("order_id" = String, Path)),
    responses(
        (status = 200, description = "The order", body = OrderView),
        Failure,
    )
)]
pub async fn get(Path(order_id): Path<String>, caller: Caller<READ>) -> Answer<OrderView> {
    let order_id = order_id.parse().map_err(|_| no_such_order())?;
    let Some(family) = caller.runtime.order(order_id).await? else {
        return Err(no_such_order());
    };
    // Another client's order is as absent as one that never was.
    if !caller.client.is_admin() && family.order.intent.client != caller.client.name {
        return Err(no_such_order());
    }
    let mut view = OrderView::with_history(&family);
    labels::fetch(&caller.runtime, std::slice::from_mut(&mut view)).await;
    Ok(Json(view))
}

#[derive(Serialize, ToSchema)]
pub struct Listing {
    orders: Vec<OrderView>,
    /// Null on the last page.
    #[schema(value_type = Option<String>)]
    next_cursor: Option<OrderId>,
}

/// List orders, newest first
#[utoipa::path(
    get,
    path = "/v1/orders",
    tag = "orders",
    params(
        (
            "status" = Option<String>,
            Query,
            pattern = "^(pending|unknown|open|filled|cancelled|expired|rejected|not_placed)(,(pending|unknown|open|filled|cancelled|expired|rejected|not_placed))*$",
            description = "One status, or several with commas",
        ),
        ("venue" = Option<PlainName>, Query),
        ("market" = Option<MarketRef>, Query),
        ("client_order_id" = Option<ClientOrderId>, Query),
        ("client" = Option<PlainName>, Query, description = "For admins"),
        (
            "cursor" = Option<String>,
            Query,
            pattern = "^[0-7][0-9A-HJKMNP-TV-Z]{25}$",
            description = "A next_cursor from an earlier page",
        ),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses(
        (status = 200, description = "One page of orders", body = Listing),
        Failure,
    )
)]
pub async fn list(caller: Caller<READ>) -> Answer<Listing> {
    let runtime = &caller.runtime;
    let query = caller.head.uri.query().unwrap_or_default();
    let query = ListQuery::parse(query, &caller.client, &runtime.config())?;
    let ListQuery {
        filter,
        cursor,
        limit,
    } = query;
    let page = if filter.market.as_deref().is_some_and(market_name::is_name) {
        by_name::page(&caller, filter, cursor, limit).await?
    } else {
        runtime.page(filter, cursor, limit).await?
    };
    let mut orders: Vec<_> = page.orders.iter().map(OrderView::of_family).collect();
    labels::fetch(runtime, &mut orders).await;
    Ok(Json(Listing {
        orders,
        next_cursor: page.next,
    }))
}

struct ListQuery {
    filter: Filter,
    cursor: Option<OrderId>,
    limit: usize,
}

impl ListQuery {
    fn parse(query: &str, client: &Client, config: &Config) -> Result<Self, Failure> {
        let mut filter = Filter {
            client: client.sees(),
            ..Filter::default()
        };
        let mut cursor = None;
        let mut limit = DEFAULT_LIMIT;
        for (key, value) in url::form_urlencoded::parse(query.as_bytes()) {
            let must_be = |expected: &str| {
                Failure::bad(format!(
                    "{key} must be {expected}, and is {}",
                    shown(&value)
                ))
            };
            match &*key {
                "status" => {
                    for word in value.split(',') {
                        filter.statuses.push(parse_status(word)?);
                    }
                }
                "client" if !client.is_admin() && *value != *client.name => {
                    let detail = "another client's orders need the admin scope";
                    return Err(Failure::forbidden(detail));
                }
                "market" if !market_name::is_valid(&value) => {
                    return Err(must_be(market_name::EXPECTED));
                }
                "client" | "venue" if !is_plain_name(&value) => {
                    return Err(must_be("a name"));
                }
                "client" => filter.client = Some(value.as_ref().into()),
                "venue" => filter.venue = Some(venue_filter(config, &value)),
                "market" => filter.market = Some(value.into_owned()),
                "client_order_id" => {
                    let id = parse_client_order_id(&value);
                    let id = id.ok_or_else(|| must_be("1 to 64 printable ASCII characters"))?;
                    filter.client_order_id = Some(id);
                }
                "cursor" => {
                    let id = value.parse();
                    cursor = Some(id.map_err(|_| must_be("a next_cursor from an earlier page"))?);
                }
                "limit" => match value.parse() {
                    Ok(number @ 1..=MAX_ITEMS) => limit = number,
                    _ => return Err(must_be("from 1 to 1000")),
                },
                _ => return Err(unknown_parameter(&key)),
            }
        }
        Ok(Self {
            filter,
            cursor,
            limit,
        })
    }
}

fn parse_status(word: &str) -> Result<Status, Failure> {
    for status in Status::ALL {
        if status.name().eq_ignore_ascii_case(word) {
            return Ok(status);
        }
    }
    let names = Status::ALL.map(Status::name);
    Err(Failure::bad(format!(
        "status must be among {names:?}, and is {}",
        shown(word)
    )))
}

/// The account finds the orders from before a rename. A name that has left the configuration may
/// still have orders.
pub fn venue_filter(config: &Config, name: &str) -> VenueFilter {
    match config::named(&config.venues, name) {
        Some(venue) => VenueFilter {
            name: venue.name.clone(),
            account: Some(venue.policy.account.clone()),
        },
        None => VenueFilter {
            name: name.into(),
            account: None,
        },
    }
}

fn unknown_parameter(key: &str) -> Failure {
    let known = "status, venue, market, client, client_order_id, cursor or limit";
    Failure::bad(format!("unknown parameter {}; use {known}", shown(key)))
}
