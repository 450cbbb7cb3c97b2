//! The kill switch, and settling an order by hand.

use axum::extract::Path;
use axum::http::StatusCode;
use ordermux_core::venue::FoundBy;
use ordermux_core::{Decimal, End, Progress, Report, money};
use serde::Serialize;
use utoipa::ToSchema;

use super::auth::{ADMIN, Caller};
use super::fields::Fields;
use super::problem::{Answer, Failure, Json};
use crate::journal::controls::{self, Halt};
use crate::journal::{Survives, orders};
use crate::order::view::OrderView;
use crate::order::{Change, Fate, Order, Status, next_id};
use crate::{config, tracker};

const MAX_HALTS: usize = 100;

fn unprocessable(detail: &str) -> Failure {
    Failure::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
}

#[derive(Serialize, ToSchema)]
pub struct Halts {
    halts: Vec<Halt>,
}

/// The halts in force
#[utoipa::path(get, path = "/v1/halts", responses((status = 200, body = Halts), (status = "default", body = Failure)))]
pub async fn halts(caller: Caller<ADMIN>) -> Answer<Halts> {
    Ok(Json(Halts {
        halts: caller.app.journal.read(controls::halts).await?,
    }))
}

#[derive(ToSchema)]
struct NewHalt {
    reason: String,
    venue: Option<String>,
    client: Option<String>,
    #[schema(required = false)]
    cancel_open: bool,
}

/// Halt everything, a venue or a client
#[utoipa::path(post, path = "/v1/halts", request_body = NewHalt, responses((status = 200, body = Halt), (status = "default", body = Failure)))]
pub async fn halt(
    Caller {
        app,
        client: admin,
        body,
        ..
    }: Caller<ADMIN>,
) -> Answer<Halt> {
    let (mut fields, config) = (Fields::of_body(&body)?, app.config.load_full());
    let (reason, venue, client) = (
        fields.sentence("reason")?,
        fields.name("venue")?,
        fields.name("client")?,
    );
    let cancel_open = fields.flag("cancel_open")?;
    fields.finish()?;
    let request = NewHalt {
        reason: reason.ok_or_else(|| Failure::bad("reason is required"))?,
        venue,
        client,
        cancel_open,
    };
    // A misspelt name would halt nothing, and look as if it had.
    let venue = request
        .venue
        .map(|name| config::named(&config.venues, &name).map(|venue| venue.name.clone()));
    let client = request
        .client
        .map(|name| config::named(&config.clients, &name).map(|client| client.name.clone()));
    let halt = Halt {
        halt_id: next_id(),
        reason: request.reason,
        venue: venue
            .map(|name| {
                name.ok_or_else(|| unprocessable("no venue has this name, so nothing was halted"))
            })
            .transpose()?,
        client: client
            .map(|name| {
                name.ok_or_else(|| unprocessable("no client has this name, so nothing was halted"))
            })
            .transpose()?,
        cancel_open: request.cancel_open,
        by: admin.name.clone(),
        at: controls::now_text(),
    };
    if app.halts.load().len() >= MAX_HALTS {
        return Err(unprocessable("100 halts are in force; lift some first"));
    }
    let (task, stored) = (app.clone(), halt.clone());
    let work = app.tasks.spawn(async move {
        let filter = orders::Filter {
            venue: stored.venue.clone(),
            ..orders::Filter::live(stored.client.as_deref())
        };
        let [venue, client] =
            [&stored.venue, &stored.client].map(|name| name.as_deref().unwrap_or("all"));
        let detail = format!(
            "{}: venue {venue}, client {client}, cancel_open {cancel_open}: {}",
            stored.halt_id, stored.reason
        );
        task.journal
            .write(Survives::PowerLoss, move |tx| {
                tx.add_halt(&stored)
                    .and_then(|()| tx.audit(&stored.by, "halt", detail))
            })
            .await?;
        task.refresh_halts().await?;
        if cancel_open {
            tracker::cancel_matching(&task, filter, |_| true).await
        } else {
            Ok(0)
        }
    });
    work.await
        .map_err(|_| Failure::unavailable("the halt was interrupted; repeat it"))??;
    Ok(Json(halt))
}

/// Lift a halt, and list those that remain
#[utoipa::path(delete, path = "/v1/halts/{halt_id}", params(("halt_id" = String, Path)),
    responses((status = 200, body = Halts), (status = "default", body = Failure)))]
pub async fn resume(
    Path(halt_id): Path<String>,
    Caller { app, client, .. }: Caller<ADMIN>,
) -> Answer<Halts> {
    let absent = || Failure::not_found("no such halt is in force");
    let id = halt_id.parse().map_err(|_| absent())?;
    let lift = move |tx: &mut crate::journal::Tx| {
        tx.remove_halt(id)?
            .then(|| tx.audit(&client.name, "resume", id.to_string()))
            .transpose()
    };
    app.journal
        .write(Survives::PowerLoss, lift)
        .await?
        .ok_or_else(absent)?;
    app.refresh_halts().await?;
    Ok(Json(Halts {
        halts: app.halts.load().to_vec(),
    }))
}

#[derive(ToSchema)]
struct Resolution {
    /// `not_placed`, `open`, `filled` or `cancelled`.
    status: Status,
    /// Needed for `open`, unless the venue knows orders by digest.
    venue_order_id: Option<String>,
    /// Needed for `cancelled`; for `filled` it defaults to the order's size.
    filled_size: Option<Decimal>,
    average_price: Option<Decimal>,
    note: Option<String>,
}

impl Resolution {
    fn parse(body: &[u8]) -> Result<Self, Failure> {
        let mut fields = Fields::of_body(body)?;
        let statuses = [
            Status::NotPlaced,
            Status::Open,
            Status::Filled,
            Status::Cancelled,
        ]
        .map(|status| (status.name(), status));
        let (status, venue_order_id) = (
            fields.word("status", &statuses)?,
            fields.name("venue_order_id")?,
        );
        let not_negative = |text: &str| money::parse(text).filter(|size| *size >= Decimal::ZERO);
        let filled_size = fields.scalar(
            "filled_size",
            "a decimal that is not negative",
            not_negative,
        )?;
        let (average_price, note) = (fields.positive("average_price")?, fields.sentence("note")?);
        fields.finish()?;
        let status = status.ok_or_else(|| {
            Failure::bad("status is required: not_placed, open, filled or cancelled")
        })?;
        Ok(Self {
            status,
            venue_order_id,
            filled_size,
            average_price,
            note,
        })
    }

    fn report(&self, order: &Order, by_digest: bool) -> Result<Option<Report>, &'static str> {
        let digest = by_digest.then(|| order.intent.handle.key.clone());
        let id = order
            .state
            .venue_order_id
            .clone()
            .or(self.venue_order_id.clone())
            .or(digest);
        let (progress, filled) = match self.status {
            Status::Open if id.is_none() => return Err("an open order needs its venue_order_id"),
            Status::Open => (Progress::Resting, self.filled_size),
            Status::Filled => (
                Progress::Ended(End::Filled),
                Some(
                    self.filled_size
                        .or(order.intent.size)
                        .ok_or("give filled_size")?,
                ),
            ),
            Status::Cancelled => (
                Progress::Ended(End::Cancelled),
                Some(
                    self.filled_size
                        .ok_or("give filled_size, even if it is 0")?,
                ),
            ),
            _ if order.state.fate == Fate::Placed => {
                return Err("the venue has confirmed this order, so it was placed");
            }
            _ => return Ok(None),
        };
        let quote = filled
            .zip(self.average_price)
            .map(|(size, price)| size.saturating_mul(price));
        Ok(Some(Report {
            filled,
            quote,
            ..Report::new(id.unwrap_or_default(), progress)
        }))
    }
}

/// Settle by hand an order that no lookup can
#[utoipa::path(post, path = "/v1/orders/{order_id}/resolve", params(("order_id" = String, Path)), request_body = Resolution,
    responses((status = 200, body = OrderView), (status = "default", body = Failure)))]
pub async fn resolve(Path(order_id): Path<String>, caller: Caller<ADMIN>) -> Answer<OrderView> {
    let (resolution, order) = (
        Resolution::parse(&caller.body)?,
        super::orders::find(&caller, &order_id).await?,
    );
    let link = caller.app.tracker.link(&order.intent.account);
    let by_digest =
        link.is_some_and(|link| link.adapter.profile().capabilities.found_by == FoundBy::Digest);
    let resolve = caller.app.journal.write(Survives::PowerLoss, move |tx| {
        let order = orders::by_ids(tx.db, [order.id])?.pop().unwrap_or(order);
        let report = match resolution.report(&order, by_digest) {
            _ if order.intent.is_parent() => {
                return Ok(Err("resolve the order's legs, and it follows them"));
            }
            _ if order.state.fate == Fate::Sending || order.status().is_final() => {
                return Ok(Err("the order is in flight, or already settled"));
            }
            Ok(report) => report,
            Err(why) => return Ok(Err(why)),
        };
        let new_id = report
            .iter()
            .map(|report| report.venue_order_id.as_str())
            .filter(|_| order.state.venue_order_id.is_none());
        if !tx.claimed(&order.intent.account, new_id)?.is_empty() {
            return Ok(Err("that venue_order_id belongs to another order"));
        }
        tx.audit(
            &caller.client.name,
            "resolve",
            format!(
                "{} as {}: {}",
                order.id,
                resolution.status.name(),
                resolution.note.unwrap_or_default()
            ),
        )?;
        Ok(tx
            .apply(&[(order, Change::Resolved(report))])?
            .pop()
            .ok_or("the order is gone"))
    });
    let order = resolve.await?.map_err(unprocessable)?;
    Ok(Json(OrderView::of(&order).with_history(&order)))
}
