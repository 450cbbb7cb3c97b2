//! Cancelling, by id or all at once.

use ordermux_core::Problem;
use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{Caller, TRADE};
use super::fields::{Fields, Parsed};
use super::problem::{Answer, Failure, Json};
use super::schemas::{MarketRef, OrderRef, PlainName};
use super::view::OrderView;
use super::{by_name, labels, parse};
use crate::engine::{self, Cancel, Command, Reply, Target};
use crate::order::{ClientName, VenueName, market_name};
use crate::runtime::Runtime;

#[derive(ToSchema)]
struct CancelOrders {
    #[schema(value_type = Vec<OrderRef>, min_items = 1, max_items = 1000)]
    orders: Vec<Result<Target, Problem>>,
}

impl CancelOrders {
    fn parse(body: &[u8]) -> Parsed<Self> {
        let mut fields = Fields::of_body(body)?;
        let orders = fields.orders()?.into_iter().map(parse::target).collect();
        fields.finish()?;
        Ok(Self { orders })
    }
}

#[derive(ToSchema)]
struct CancelAll {
    #[schema(value_type = PlainName, required = false)]
    venue: Option<VenueName>,
    #[schema(value_type = MarketRef, required = false)]
    market: Option<String>,
    /// For admins: whose orders, in place of the caller's.
    #[schema(value_type = PlainName, required = false)]
    client: Option<ClientName>,
    /// For admins: every order at the venue, whoever placed it. Works without the journal.
    #[schema(required = false)]
    whole_account: bool,
}

impl CancelAll {
    fn parse(body: &[u8]) -> Parsed<Self> {
        let mut fields = Fields::of_body(body)?;
        if fields.has_null() {
            let why = "a null filter would widen the cancel; leave the field out to mean all";
            return Err(why.to_owned());
        }
        let request = Self {
            venue: fields.name("venue")?,
            market: fields.market()?,
            client: fields.name("client")?,
            whole_account: fields.flag("whole_account")?,
        };
        fields.finish()?;
        Ok(request)
    }
}

#[derive(Serialize, ToSchema)]
pub struct Cancelled {
    results: Vec<OrderView>,
    /// Orders beyond those listed, which are being cancelled too.
    #[serde(skip_serializing_if = "Option::is_none")]
    more: Option<usize>,
    /// With `whole_account`: each venue's answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    wiped: Option<Vec<Wiped>>,
    /// Nothing matched, and the market's name may be misspelt.
    #[serde(skip_serializing_if = "Option::is_none")]
    warning: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Wiped {
    #[schema(value_type = String)]
    venue: VenueName,
    error: Option<Problem>,
}

impl Cancelled {
    /// `targets` is empty for a cancel-all.
    fn new(
        runtime: &Runtime,
        cancelled: engine::Cancelled,
        targets: &[Result<Target, Problem>],
    ) -> Self {
        let mut results = Vec::with_capacity(cancelled.results.len());
        for (index, result) in cancelled.results.into_iter().enumerate() {
            let client_order_id = match targets.get(index) {
                Some(Ok(Target::ClientOrderId(id))) => Some(id),
                _ => None,
            };
            let mut view = OrderView::of_result(result, client_order_id);
            view.index = Some(index);
            results.push(view);
        }
        labels::add(runtime, &mut results);
        let wiped = cancelled.wiped.map(|venues| {
            let wiped = |(venue, error)| Wiped { venue, error };
            venues.into_iter().map(wiped).collect()
        });
        Self {
            results,
            more: cancelled.more,
            wiped,
            warning: cancelled.warning,
        }
    }
}

/// Cancel orders by id
#[utoipa::path(
    post,
    path = "/v1/orders/cancel",
    tag = "cancels",
    request_body = CancelOrders,
    responses(
        (status = 200, description = "One result for each id", body = Cancelled),
        Failure,
    )
)]
pub async fn cancel(caller: Caller<TRADE>) -> Answer<Cancelled> {
    let targets = CancelOrders::parse(&caller.body)?.orders;
    let command = Command::Cancel(Cancel {
        caller: caller.identity(),
        targets: targets.clone(),
    });
    match caller.run(command).await? {
        Reply::Cancelled(cancelled) => {
            Ok(Json(Cancelled::new(&caller.runtime, cancelled, &targets)))
        }
        other => Err(Failure::of_reply(other)),
    }
}

/// Cancel all of the caller's orders
#[utoipa::path(
    post,
    path = "/v1/orders/cancel-all",
    tag = "cancels",
    request_body = CancelAll,
    responses(
        (status = 200, description = "The orders that were live", body = Cancelled),
        Failure,
    )
)]
pub async fn cancel_all(caller: Caller<TRADE>) -> Answer<Cancelled> {
    let request = CancelAll::parse(&caller.body)?;
    let by = caller.client.name.clone();
    let owner = if request.whole_account {
        None
    } else {
        Some(request.client.as_ref().unwrap_or(&by).clone())
    };
    if owner.as_ref() != Some(&by) && !caller.client.is_admin() {
        let detail = "cancelling more than one's own orders needs the admin scope";
        return Err(Failure::forbidden(detail));
    }
    if request.whole_account && request.client.is_some() {
        let detail = "whole_account cancels every client's orders, so it cannot go with client";
        return Err(Failure::bad(detail));
    }
    let is_by_name = request.market.as_deref().is_some_and(market_name::is_name);
    let command = engine::CancelAll {
        by,
        client: owner,
        venue: request.venue,
        market: request.market,
    };
    let cancelled = if is_by_name {
        by_name::cancel_all(&caller, command).await?
    } else {
        by_name::run(&caller, command).await?
    };
    Ok(Json(Cancelled::new(&caller.runtime, cancelled, &[])))
}
