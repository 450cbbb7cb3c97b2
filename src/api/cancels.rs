//! Cancelling: by id, all at once, or when a client falls silent.

use std::sync::Arc;

use axum::http::StatusCode;
use futures_util::future::join_all;
use ordermux_core::{Lane, Problem};
use serde::Serialize;
use utoipa::ToSchema;

use super::auth::{Caller, TRADE};
use super::fields::{Fields, MAX_ITEMS};
use super::orders::OrderRef;
use super::parse;
use super::problem::{Answer, Failure, Json};
use crate::app::App;
use crate::config::{self, Scope, VenueConfig};
use crate::journal::Survives;
use crate::journal::orders::{self, Filter};
use crate::order::Order;
use crate::order::view::{OrderView, Time};
use crate::router::cancel::{self, Target};
use crate::tracker;

#[derive(Default, Serialize, ToSchema)]
pub struct Cancelled {
    results: Vec<OrderView>,
    /// Orders beyond those listed, which are being cancelled too.
    #[serde(skip_serializing_if = "Option::is_none")]
    more: Option<usize>,
    /// With `whole_account`: each venue's answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    wiped: Option<Vec<Wiped>>,
}

#[derive(Serialize, ToSchema)]
struct Wiped {
    venue: String,
    error: Option<Problem>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "describes a body that is read field by field")]
struct CancelOrders {
    orders: Vec<OrderRef>,
}

/// Cancel orders by id
#[utoipa::path(post, path = "/v1/orders/cancel", request_body = CancelOrders,
    responses((status = 200, body = Cancelled), (status = "default", body = Failure)))]
pub async fn cancel(
    Caller {
        app, client, body, ..
    }: Caller<TRADE>,
) -> Answer<Cancelled> {
    let mut fields = Fields::of_body(&body)?;
    let parsed: Vec<_> = fields.orders()?.into_iter().map(parse::target).collect();
    fields.finish()?;
    let targets: Vec<_> = parsed.iter().cloned().map(Result::ok).collect();
    let mut found = cancel::find(&app, &client, &targets).await?;
    let name = |target: &Result<Target, Problem>| match target {
        Ok(Target::ClientOrderId(name)) => Some(name.clone()),
        _ => None,
    };
    // An id that is not in the journal may belong to an order that is still waiting for budget.
    let missing: Vec<_> = parsed
        .iter()
        .zip(&found)
        .filter(|(_, order)| order.is_none())
        .filter_map(|(target, _)| name(target))
        .collect();
    if !missing.is_empty() {
        let owner = client.name.clone();
        let late = app
            .journal
            .write(Survives::AnyCrash, move |tx| tx.bar_ids(&owner, &missing));
        let late = late
            .await
            .inspect_err(|_| app.purge_here(&client.name, None))
            .unwrap_or_default();
        for (order, target) in found
            .iter_mut()
            .zip(&parsed)
            .filter(|(order, _)| order.is_none())
        {
            *order = late
                .iter()
                .find(|order| order.intent.client_order_id == name(target))
                .cloned();
        }
    }
    let mut views = cancel::cancel(&app, found.iter().flatten().cloned().collect())
        .await
        .into_iter();
    let mut results = Vec::with_capacity(parsed.len());
    for (index, (target, order)) in parsed.into_iter().zip(found).enumerate() {
        let client_order_id = name(&target);
        let absent = || OrderView {
            client_order_id,
            error: Some(target.err().unwrap_or_else(cancel::unknown_order)),
            ..OrderView::default()
        };
        results.push(OrderView {
            index: Some(index),
            ..order.and_then(|_| views.next()).unwrap_or_else(absent)
        });
    }
    Ok(Json(Cancelled {
        results,
        ..Cancelled::default()
    }))
}

#[derive(ToSchema)]
struct CancelAll {
    venue: Option<String>,
    market: Option<String>,
    /// For admins: whose orders, in place of the caller's.
    client: Option<String>,
    /// For admins: every order at the venue, whoever placed it. Works without the journal.
    #[schema(required = false)]
    whole_account: bool,
}

/// Cancel all of the caller's orders
#[utoipa::path(post, path = "/v1/orders/cancel-all", request_body = CancelAll,
    responses((status = 200, body = Cancelled), (status = "default", body = Failure)))]
pub async fn cancel_all(
    Caller {
        app, client, body, ..
    }: Caller<TRADE>,
) -> Answer<Cancelled> {
    let mut fields = Fields::of_body(&body)?;
    if fields.has_null() {
        return Err(Failure::bad(
            "a null filter would widen the cancel; leave the field out to mean all",
        ));
    }
    let (venue, market, owner) = (
        fields.name("venue")?,
        fields.name("market")?,
        fields.name("client")?,
    );
    let request = CancelAll {
        venue,
        market,
        client: owner,
        whole_account: fields.flag("whole_account")?,
    };
    fields.finish()?;
    if client.scope < Scope::Admin
        && (request.whole_account
            || request
                .client
                .as_ref()
                .is_some_and(|owner| *owner != client.name))
    {
        return Err(Failure::new(
            StatusCode::FORBIDDEN,
            "cancelling more than one's own orders needs the admin scope",
        ));
    }
    if request.whole_account && request.client.is_some() {
        return Err(Failure::bad(
            "whole_account cancels every client's orders, so it cannot go with client",
        ));
    }
    let config = app.config.load_full();
    let venue = request
        .venue
        .as_deref()
        .map(|name| config::named(&config.venues, name).map_or(name, |venue| &venue.name));
    let owner = (!request.whole_account).then(|| request.client.as_deref().unwrap_or(&client.name));
    let filter = Filter {
        venue: venue.map(str::to_owned),
        market: request.market.clone(),
        ..Filter::live(owner)
    };
    let owners = config
        .clients
        .keys()
        .filter(|name| owner.is_none_or(|owner| owner == *name));
    let purged = join_all(owners.map(|name| app.purge(name, venue, request.market.as_deref())));
    let unknown_venue = venue.is_some_and(|name| !config.venues.contains_key(name));
    let no_such = |what| {
        Failure::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            format!("no {what} has this name, so nothing was cancelled"),
        )
    };
    if request.whole_account {
        if unknown_venue {
            return Err(no_such("venue"));
        }
        let venues = config
            .venues
            .values()
            .filter(|other| venue.is_none_or(|name| name == other.name));
        let wipes = join_all(venues.map(|venue| wipe(venue, request.market.as_deref())));
        // A wipe can weigh more than the reserve for cancels, so single cancels go beside it.
        let (wiped, cancelled) = tokio::join!(wipes, async {
            (purged.await, cancel_each(&app, filter).await).1
        });
        let detail = format!(
            "venue {:?}, market {:?}",
            venue.unwrap_or("all"),
            request.market.as_deref().unwrap_or("all")
        );
        drop(app.journal.write(Survives::AnyCrash, move |tx| {
            tx.audit(&client.name, "wipe", detail)
        }));
        return Ok(Json(Cancelled {
            wiped: Some(wiped),
            ..cancelled.unwrap_or_default()
        }));
    }
    purged.await;
    // A venue or client that has left the configuration may still have orders.
    let cancelled = cancel_each(&app, filter).await?;
    match cancelled.results.is_empty() {
        true if unknown_venue => Err(no_such("venue")),
        true if owner.is_some_and(|owner| !config.clients.contains_key(owner)) => {
            Err(no_such("client"))
        }
        _ => Ok(Json(cancelled)),
    }
}

async fn wipe(venue: &VenueConfig, market: Option<&str>) -> Wiped {
    let wipe = async {
        let _ = venue.link.adapter.ready(Lane::Cancel).await;
        match market {
            Some(name) => {
                venue
                    .link
                    .adapter
                    .wipe(Some(
                        &venue.link.rules(name, Lane::Cancel, None).await?.market,
                    ))
                    .await
            }
            None => venue.link.adapter.wipe(None).await,
        }
    };
    Wiped {
        venue: venue.name.clone(),
        error: wipe.await.err(),
    }
}

/// The newest are cancelled here and listed; any others are marked, and the tracker does the rest.
async fn cancel_each(app: &Arc<App>, filter: Filter) -> Result<Cancelled, Failure> {
    let wanted = filter.clone();
    let page = app
        .journal
        .read(move |db| orders::page(db, &wanted, None, 2 * MAX_ITEMS))
        .await?;
    let (app, is_whole) = (app.clone(), page.next.is_none());
    let work = app.tasks.clone().spawn(async move {
        let is_unlisted = |order: &Order| {
            order.status().is_final() || page.next.is_some_and(|oldest| order.id < oldest)
        };
        let rest = tracker::cancel_matching(&app, filter, is_unlisted);
        tokio::join!(
            cancel::cancel(&app, page.orders.iter().rev().cloned().collect()),
            rest
        )
    });
    let (results, more) = work
        .await
        .map_err(|_| Failure::unavailable("the cancel was interrupted; repeat it"))?;
    let results = results
        .into_iter()
        .enumerate()
        .map(|(index, view)| OrderView {
            index: Some(index),
            ..view
        })
        .collect();
    Ok(Cancelled {
        results,
        more: if is_whole { None } else { Some(more?) },
        wiped: None,
    })
}

#[derive(Serialize, ToSchema)]
pub struct DeadMan {
    /// 0 disarms.
    timeout_ms: u32,
    #[schema(read_only)]
    expires_at: Option<Time>,
}

/// Cancel the caller's orders unless called again in time
#[utoipa::path(put, path = "/v1/dead-man", request_body = DeadMan,
    responses((status = 200, body = DeadMan), (status = "default", body = Failure)))]
pub async fn dead_man(
    Caller {
        app, client, body, ..
    }: Caller<TRADE>,
) -> Answer<DeadMan> {
    let mut fields = Fields::of_body(&body)?;
    let timeout_ms = fields.millis("timeout_ms", 86_400_000)?;
    fields.finish()?;
    let timeout_ms = timeout_ms.ok_or_else(|| Failure::bad("timeout_ms is required; 0 disarms"))?;
    let due_at = app
        .journal
        .write_aside(Survives::PowerLoss, move |tx| {
            tx.arm_dead_man(&client.name, timeout_ms.into())
        })
        .await?;
    Ok(Json(DeadMan {
        timeout_ms,
        expires_at: due_at.map(Time),
    }))
}
