//! Placing, replacing and reading orders.

use std::sync::Arc;

use alloy_primitives::hex;
use axum::extract::Path;
use axum::http::StatusCode;
use ordermux_core::clock::now_ms;
use serde::Serialize;
use sha2::{Digest, Sha256};
use tracing::Instrument;
use ulid::Ulid;
use utoipa::ToSchema;

use super::auth::{Caller, READ, TRADE};
use super::fields::{Fields, MAX_ITEMS, is_client_order_id, shown};
use super::parse;
use super::problem::{Answer, Failure, Json};
use crate::app::App;
use crate::journal::Survives;
use crate::journal::orders::{self, Filter};
use crate::order::view::{OrderView, Verdict};
use crate::order::{Mode, Order, Status, next_id};
use crate::router::cancel::{self, Target};
use crate::router::replace::Replaced;
use crate::router::spec::{Batch, NewOrder};
use crate::router::{self, Context};

#[derive(Serialize, ToSchema)]
pub struct Summary {
    accepted: usize,
    rejected: usize,
    not_sent: usize,
    unknown: usize,
}

#[derive(Serialize, ToSchema)]
pub struct Placed {
    #[schema(value_type = String)]
    batch_id: Ulid,
    summary: Summary,
    results: Vec<OrderView>,
}

/// Runs the work in a task of its own, so that it reaches its end even if the caller hangs up.
async fn to_the_end<T: Send + 'static>(
    app: &Arc<App>,
    work: impl Future<Output = T> + Send + 'static,
) -> Result<T, Failure> {
    if app.stopping.is_cancelled() {
        return Err(Failure::unavailable(
            "ordermux is shutting down; nothing was sent",
        ));
    }
    let turn =
        app.batches.clone().try_acquire_owned().map_err(|_| {
            Failure::unavailable("too many batches are under way; nothing was sent")
        })?;
    let task = app
        .tasks
        .spawn(async move { (work.await, turn).0 }.in_current_span());
    task.await.map_err(|_| {
        Failure::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            "orders may have been sent; repeat only those with ids",
        )
    })
}

/// Gives the orders without ids ones made from the key, and holds the key to this body.
async fn apply_idempotency_key(caller: &Caller<TRADE>, batch: &mut Batch) -> Result<(), Failure> {
    let Some(key) = caller
        .head
        .headers
        .get("idempotency-key")
        .filter(|_| !batch.dry_run)
    else {
        return Ok(());
    };
    if !(1..=255).contains(&key.len()) {
        return Err(Failure::bad("Idempotency-Key must be 1 to 255 characters"));
    }
    let key = hex::encode(Sha256::digest(key).get(..16).unwrap_or_default());
    for (index, order) in batch
        .orders
        .iter_mut()
        .enumerate()
        .filter_map(|(index, item)| Some((index, item.as_mut().ok()?)))
    {
        order
            .client_order_id
            .get_or_insert_with(|| format!("key-{key}-{index}"));
    }
    let (name, digest) = (
        format!("key {} {key}", caller.client.name),
        hex::encode(Sha256::digest(&caller.body)),
    );
    let expires_at = now_ms().saturating_add(
        caller
            .app
            .config
            .load()
            .retention
            .as_millis()
            .try_into()
            .unwrap_or(i64::MAX),
    );
    let differs = caller
        .app
        .journal
        .write_aside(Survives::AnyCrash, move |tx| {
            Ok(tx
                .receipt(&name, &digest, expires_at)?
                .is_some_and(|first| first != digest))
        });
    // Without a journal, each order says so itself.
    match differs.await {
        Ok(true) => Err(Failure::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            "this Idempotency-Key was used with a different body",
        )),
        _ => Ok(()),
    }
}

/// Place a batch of orders
#[utoipa::path(post, path = "/v1/orders", request_body = Batch,
    params(("Idempotency-Key" = Option<String>, Header, description = "Gives ids to orders that have none")),
    responses((status = 200, body = Placed), (status = "default", body = Failure)))]
pub async fn place(caller: Caller<TRADE>) -> Answer<Placed> {
    let mut batch = parse::batch(&caller.body)?;
    let context = Context::new(
        caller.app.clone(),
        caller.client.clone(),
        next_id(),
        batch.mode,
        batch.max_wait,
    );
    let batch_id = context.batch_id;
    apply_idempotency_key(&caller, &mut batch).await?;
    let results = to_the_end(
        &caller.app,
        async move { router::place(&context, batch).await },
    )
    .await?;
    let count = |outcome| {
        results
            .iter()
            .filter(|result| result.outcome == outcome)
            .count()
    };
    let [accepted, rejected, not_sent, unknown] = [
        Verdict::Accepted,
        Verdict::Rejected,
        Verdict::NotSent,
        Verdict::Unknown,
    ]
    .map(count);
    tracing::debug!(batch = %batch_id, accepted, rejected, not_sent, unknown, "placed");
    Ok(Json(Placed {
        batch_id,
        summary: Summary {
            accepted,
            rejected,
            not_sent,
            unknown,
        },
        results,
    }))
}

/// One of the two ids.
#[derive(ToSchema)]
#[expect(dead_code, reason = "describes a body that is read field by field")]
pub struct OrderRef {
    order_id: Option<String>,
    client_order_id: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "describes a body that is read field by field")]
struct Replacement {
    cancel: OrderRef,
    place: NewOrder,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "describes a body that is read field by field")]
struct Replacements {
    orders: Vec<Replacement>,
    max_wait_ms: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct ReplaceResults {
    results: Vec<Replaced>,
}

/// Replace orders
#[utoipa::path(post, path = "/v1/orders/replace", request_body = Replacements,
    responses((status = 200, body = ReplaceResults), (status = "default", body = Failure)))]
pub async fn replace(
    Caller {
        app, client, body, ..
    }: Caller<TRADE>,
) -> Answer<ReplaceResults> {
    let mut fields = Fields::of_body(&body)?;
    let (items, max_wait) = (fields.orders()?, parse::max_wait(&mut fields)?);
    fields.finish()?;
    let pair = |item| {
        let halves = Fields::of(item).and_then(|mut fields| {
            let halves = fields.raw("cancel").zip(fields.raw("place"));
            fields
                .finish()
                .and(halves.ok_or_else(|| "give both cancel and place".to_owned()))
        });
        match halves.map_err(parse::invalid) {
            Ok((cancel, place)) => (parse::target(cancel), parse::order(place)),
            Err(problem) => (
                Err(problem.clone()),
                Err(OrderView {
                    error: Some(problem),
                    ..OrderView::default()
                }
                .into()),
            ),
        }
    };
    let pairs = items.into_iter().map(pair).collect();
    let context = Context::new(app.clone(), client, next_id(), Mode::Independent, max_wait);
    Ok(Json(ReplaceResults {
        results: to_the_end(&app, async move {
            router::replace::replace(&context, pairs).await
        })
        .await??,
    }))
}

pub async fn find<const SCOPE: u8>(
    caller: &Caller<SCOPE>,
    order_id: &str,
) -> Result<Arc<Order>, Failure> {
    let found = cancel::find(
        &caller.app,
        &caller.client,
        &[order_id.parse().ok().map(Target::OrderId)],
    )
    .await?;
    found
        .into_iter()
        .flatten()
        .next()
        .ok_or_else(|| Failure::not_found(cancel::unknown_order().message))
}

/// One order, with its history
#[utoipa::path(get, path = "/v1/orders/{order_id}", params(("order_id" = String, Path)),
    responses((status = 200, body = OrderView), (status = "default", body = Failure)))]
pub async fn get(Path(order_id): Path<String>, caller: Caller<READ>) -> Answer<OrderView> {
    let order = find(&caller, &order_id).await?;
    let mut view = OrderView::of(&order).with_history(&order);
    router::attach_legs(&caller.app, std::slice::from_mut(&mut view)).await;
    Ok(Json(view))
}

#[derive(Serialize, ToSchema)]
pub struct Listing {
    orders: Vec<OrderView>,
    /// Null on the last page.
    #[schema(value_type = Option<String>)]
    next_cursor: Option<Ulid>,
}

/// List orders, newest first
#[utoipa::path(get, path = "/v1/orders",
    params(
        ("status" = Option<String>, Query, description = "One status, or several with commas"),
        ("venue" = Option<String>, Query), ("market" = Option<String>, Query), ("client_order_id" = Option<String>, Query),
        ("client" = Option<String>, Query, description = "For admins"),
        ("cursor" = Option<String>, Query), ("limit" = Option<u32>, Query, description = "1 to 1000; 100 by default"),
    ),
    responses((status = 200, body = Listing), (status = "default", body = Failure)))]
pub async fn list(
    Caller {
        app, client, head, ..
    }: Caller<READ>,
) -> Answer<Listing> {
    let (mut filter, mut cursor, mut limit) = (
        Filter {
            client: client.sees().map(str::to_owned),
            ..Filter::default()
        },
        None,
        100,
    );
    for (key, value) in url::form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes())
    {
        let bad = |expected: &str| Failure::bad(format!("{key} must be {expected}"));
        let name = || {
            ordermux_core::json::is_plain_name(&value)
                .then(|| value.to_string())
                .ok_or_else(|| bad("a name"))
        };
        let status = |word: &str| {
            Status::ALL
                .into_iter()
                .find(|status| status.name().eq_ignore_ascii_case(word))
        };
        match &*key {
            "status" => {
                let statuses = value.split(',').map(status).collect::<Option<Vec<_>>>();
                filter.statuses.extend(
                    statuses.ok_or_else(|| {
                        bad(&format!("among {:?}", Status::ALL.map(Status::name)))
                    })?,
                );
            }
            "venue" => {
                filter.venue = Some(
                    crate::config::named(&app.config.load().venues, &value)
                        .map_or_else(name, |venue| Ok(venue.name.clone()))?,
                )
            }
            "market" => filter.market = Some(name()?),
            "client" if client.sees().is_none_or(|own| own == value) => {
                filter.client = Some(name()?)
            }
            "client" => {
                return Err(Failure::new(
                    StatusCode::FORBIDDEN,
                    "another client's orders need the admin scope",
                ));
            }
            "client_order_id" if is_client_order_id(&value) => {
                filter.client_order_id = Some(value.to_string())
            }
            "client_order_id" => return Err(bad("1 to 64 printable ASCII characters")),
            "cursor" => {
                cursor = Some(
                    value
                        .parse()
                        .map_err(|_| bad("a next_cursor from an earlier page"))?,
                )
            }
            "limit" => {
                limit = value
                    .parse()
                    .ok()
                    .filter(|limit| (1..=MAX_ITEMS).contains(limit))
                    .ok_or_else(|| bad("from 1 to 1000"))?
            }
            _ => {
                return Err(Failure::bad(format!(
                    "unknown parameter {}; use status, venue, market, client, client_order_id, cursor or limit",
                    shown(&key)
                )));
            }
        }
    }
    let page = app
        .journal
        .read(move |db| orders::page(db, &filter, cursor, limit))
        .await?;
    let orders = app.journal.with_unwritten(page.orders);
    let mut orders: Vec<_> = orders.iter().map(|order| OrderView::of(order)).collect();
    router::attach_legs(&app, &mut orders).await;
    Ok(Json(Listing {
        orders,
        next_cursor: page.next,
    }))
}
