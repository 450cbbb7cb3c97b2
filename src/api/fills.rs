//! Reading fills.

use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::by_name::by_market_id;
use super::caller::{Caller, READ};
use super::export::{self, FillQuery};
use super::fields::MAX_ITEMS;
use super::fill_view::{FillView, markets_of};
use super::filters::Parameters;
use super::problem::{Failure, Json};
use super::schemas::{MarketRef, PlainName};
use crate::journal::FillFilter;

const DEFAULT_LIMIT: usize = 100;
const PARAMETERS: &[&str] = &[
    "from", "to", "venue", "market", "order_id", "client", "cursor", "limit", "format",
];

#[derive(Serialize, ToSchema)]
pub struct Fills {
    fills: Vec<FillView>,
    /// Null on the last page.
    next_cursor: Option<String>,
}

/// List fills, newest first, or export them as CSV
#[utoipa::path(
    get,
    path = "/v1/fills",
    tag = "holdings",
    params(
        ("from" = Option<String>, Query, format = DateTime, description = "From this time on"),
        ("to" = Option<String>, Query, format = DateTime, description = "Before this time"),
        ("venue" = Option<PlainName>, Query),
        ("market" = Option<MarketRef>, Query),
        (
            "order_id" = Option<String>,
            Query,
            pattern = "^[0-7][0-9A-HJKMNP-TV-Z]{25}$",
            description = "An order by instrument gives the fills of its legs",
        ),
        ("client" = Option<PlainName>, Query, description = "For admins"),
        (
            "cursor" = Option<String>,
            Query,
            pattern = "^[0-9]{13}-[A-Za-z0-9_-]{1,128}$",
            description = "A next_cursor from an earlier page",
        ),
        (
            "limit" = Option<u32>,
            Query,
            minimum = 1,
            maximum = 1000,
            description = "100 by default, and all for CSV",
        ),
        ("format" = Option<String>, Query, pattern = "^(json|csv)$"),
    ),
    responses(
        (
            status = 200,
            description = "One page of fills, or all of them as CSV",
            content((Fills = "application/json"), (String = "text/csv")),
        ),
        Failure,
    )
)]
pub async fn fills(caller: Caller<READ>) -> Result<Response, Failure> {
    let parameters = Parameters::parse(&caller.head, PARAMETERS)?;
    let is_csv = parameters.read("format", "json or csv", |text| match text {
        "json" => Some(false),
        "csv" => Some(true),
        _ => None,
    })?;
    let query = FillQuery::read(&caller, &parameters).await?;
    let runtime = caller.runtime;
    if is_csv == Some(true) {
        return export::start(runtime, query).await;
    }

    let limit = query.limit.unwrap_or(DEFAULT_LIMIT);
    let page = runtime.fills(query.filter, query.cursor, limit).await?;
    runtime.await_labels(&markets_of(&page.fills)).await;
    let view = |fill| FillView::new(&runtime, fill);
    let fills = Fills {
        fills: page.fills.into_iter().map(view).collect(),
        next_cursor: page.next.map(|key| key.to_string()),
    };
    Ok(Json(fills).into_response())
}

impl FillQuery {
    async fn read(caller: &Caller<READ>, parameters: &Parameters) -> Result<Self, Failure> {
        let a_time = "a time such as 2030-01-31T09:00:00Z, or a date such as 2030-01-31";
        let from = parameters.read("from", a_time, parse_time)?;
        let to = parameters.read("to", a_time, parse_time)?;
        let order_id = parameters.read("order_id", "an order's id", |text| text.parse().ok())?;
        let a_cursor = "a next_cursor from an earlier page";
        let cursor = parameters.read("cursor", a_cursor, |text| text.parse().ok())?;
        let limit = parameters.read("limit", "from 1 to 1000", |text| {
            let limit = text.parse().ok();
            limit.filter(|limit| (1..=MAX_ITEMS).contains(limit))
        })?;
        let filter = parameters.filter(&caller.runtime.config(), &caller.client)?;
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return Err(Failure::unprocessable("from must not be later than to"));
        }
        let filter = FillFilter {
            any_of: by_market_id(&caller.runtime, &caller.client, filter).await?,
            order_id,
            from,
            to,
        };
        Ok(Self {
            filter,
            cursor,
            limit,
        })
    }
}

/// Unix milliseconds. A date stands for its start in UTC.
fn parse_time(text: &str) -> Option<i64> {
    // The plus of an offset arrives as a space unless the caller has escaped it.
    let text = match text.rsplit_once(' ') {
        Some((time, offset)) if time.contains(':') => format!("{time}+{offset}"),
        _ => text.to_owned(),
    };
    let time = text.parse::<jiff::Timestamp>();
    let time = time.or_else(|_| format!("{text}T00:00:00Z").parse());
    Some(time.ok()?.as_millisecond())
}

#[cfg(test)]
mod tests {
    use super::parse_time;

    #[test]
    fn a_time_needs_its_offset_and_a_date_is_in_utc() {
        let midnight = Some(1_896_048_000_000);
        for text in [
            "2030-01-31",
            "2030-01-31T00:00:00Z",
            "2030-01-31 00:00:00Z",
            "2030-01-31T01:00:00+01:00",
            "2030-01-31T01:00:00 01:00",
        ] {
            assert_eq!(parse_time(text), midnight, "{text}");
        }
        for text in ["", "yesterday", "2030-01-31T00:00:00", "1896048000"] {
            assert_eq!(parse_time(text), None, "{text}");
        }
    }
}
