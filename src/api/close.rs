//! Closing the caller's positions.

use std::time::Duration;

use futures_util::future::join_all;
use ordermux_core::{Code, Problem};
use utoipa::ToSchema;

use super::batch;
use super::by_name::{by_market_id, venues_meant};
use super::caller::{Caller, TRADE};
use super::fields::{Fields, Parsed, shown};
use super::idempotency::IdempotencyKey;
use super::labels;
use super::orders::venue_filter;
use super::parse;
use super::place::Placed;
use super::positions;
use super::problem::{Answer, Failure, Json};
use super::schemas::{MarketRef, PlainName};
use super::view::{OrderView, Outcome};
use crate::engine::{self, Command, Reply};
use crate::order::record::Receipt;
use crate::order::{BatchId, Filter};
use crate::runtime::NoReply;

#[derive(ToSchema)]
struct Close {
    #[schema(value_type = PlainName, required = false)]
    venue: Option<String>,
    #[schema(value_type = MarketRef, required = false)]
    market: Option<String>,
    /// How long an order may wait for room under the venue's rate limit.
    #[schema(value_type = u32, required = false, maximum = 60000, rename = "max_wait_ms")]
    max_wait: Duration,
}

impl Close {
    fn parse(body: &[u8]) -> Parsed<Self> {
        let mut fields = Fields::of_body(body)?;
        if fields.has_null() {
            let why = "a null filter would close more; leave the field out to mean all";
            return Err(why.to_owned());
        }
        let request = Self {
            venue: fields.name("venue")?,
            market: fields.market()?,
            max_wait: parse::max_wait(&mut fields)?,
        };
        fields.finish()?;
        Ok(request)
    }
}

/// Cancel the caller's orders, and then trade its positions to zero
#[utoipa::path(
    post,
    path = "/v1/positions/close",
    tag = "holdings",
    request_body = Close,
    params((
        "Idempotency-Key" = String,
        Header,
        pattern = "^[!-~]([ -~]{0,253}[!-~])?$",
        description = "One key sends at most one order to each market",
    )),
    responses(
        (status = 200, description = "One result for each position", body = Placed),
        Failure,
    )
)]
pub async fn close(caller: Caller<TRADE>) -> Answer<Placed> {
    let request = Close::parse(&caller.body)?;
    let Some(key) = IdempotencyKey::of(&caller.head)? else {
        let detail = "closing needs an Idempotency-Key header, which makes it safe to repeat";
        return Err(Failure::bad(detail));
    };
    let receipt = key.receipt("close", &caller);
    let placed = batch::run_to_the_end(run(caller, request, receipt)).await?;
    Ok(Json(placed))
}

async fn run(caller: Caller<TRADE>, request: Close, key: Receipt) -> Result<Placed, Failure> {
    let runtime = &caller.runtime;
    let filter = filter_of(&caller, &request).await?;
    let command = Command::Close(engine::Close {
        client: caller.client.name.clone(),
        venue: filter.venue.as_ref().map(|venue| venue.name.clone()),
        market: filter.market.clone(),
        key,
        max_wait: request.max_wait,
    });
    let mut results = Vec::new();
    match caller.run(command).await {
        Ok(Reply::Placed(placed)) => {
            for result in placed {
                results.push(OrderView::of_result(result, None));
            }
        }
        Ok(other) => return Err(Failure::of_reply(other)),
        Err(NoReply::Silence(why)) => results.push(in_doubt(&why)),
        Err(not_run) => return Err(not_run.into()),
    }
    if results.is_empty() {
        check_spelling(&caller, filter).await?;
    }
    batch::count(runtime, results.iter());
    labels::add(runtime, &mut results);
    Ok(Placed::new(BatchId(runtime.new_id()), results))
}

async fn filter_of(caller: &Caller<TRADE>, request: &Close) -> Result<Filter, Failure> {
    let config = caller.runtime.config();
    let venue = request.venue.as_deref();
    let filter = Filter {
        client: Some(caller.client.name.clone()),
        venue: venue.map(|name| venue_filter(&config, name)),
        market: request.market.clone(),
        ..Filter::default()
    };
    let filters = by_market_id(&caller.runtime, &caller.client, filter).await?;
    match <[Filter; 1]>::try_from(filters) {
        Ok([filter]) => Ok(filter),
        Err(_) => Err(Failure::unprocessable(
            "several venues have a market of this name, so nothing was closed; give the venue too",
        )),
    }
}

fn in_doubt(why: &str) -> OrderView {
    let advice = "send the request again under the same Idempotency-Key";
    let message = format!("{why}. Orders may have been sent: {advice}");
    OrderView {
        outcome: Outcome::Unknown,
        ..OrderView::of_problem(Problem::new(Code::NoAnswer, message), None)
    }
}

/// A misspelt market would close nothing, and look as if nothing were held.
async fn check_spelling(caller: &Caller<TRADE>, filter: Filter) -> Result<(), Failure> {
    let Some(market) = filter.market.clone() else {
        return Ok(());
    };
    let runtime = &caller.runtime;
    let config = runtime.config();
    let mut venues = venues_meant(&config, filter.venue.as_ref().map(|own| &*own.name));
    venues.retain(|venue| caller.client.may_use(&venue.name));
    if !positions::matching(caller, filter).await?.is_empty() {
        return Ok(());
    }
    let answers = join_all(venues.iter().map(|venue| runtime.market(venue, &market))).await;
    let mut problems = answers.into_iter().map(Result::err);
    if problems.all(|problem| problem.is_some_and(|own| own.code == Code::UnknownMarket)) {
        let detail = format!(
            "no market is named {}, so nothing was closed",
            shown(&market)
        );
        return Err(Failure::unprocessable(detail));
    }
    Ok(())
}
