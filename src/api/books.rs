//! A market's book, and an instrument's books merged.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use axum::extract::Path;
use futures_util::future::join_all;
use ordermux_core::{Code, Decimal, Level, Problem};
use serde::Serialize;
use tokio::time::timeout;
use utoipa::ToSchema;

use super::caller::{Caller, READ};
use super::fields::shown;
use super::markets::{failure, find_market, label_of, usable_venue};
use super::problem::{Answer, Failure, Json};
use super::search::UnreadVenue;
use super::view::Time;
use crate::config::{self, Instrument, VenueConfig};
use crate::order::VenueName;
use crate::runtime::{DatedBook, Runtime};

const DEFAULT_DEPTH: usize = 50;
const MAX_DEPTH: usize = 1000;

#[derive(Serialize, ToSchema)]
pub struct MarketBook {
    #[schema(value_type = String)]
    venue: VenueName,
    market: String,
    label: Option<String>,
    /// The best first, as are `asks`.
    bids: Vec<BookLevel>,
    asks: Vec<BookLevel>,
    /// When the book was last known to be right.
    as_of: Time,
}

#[derive(Serialize, ToSchema)]
pub struct InstrumentBook {
    /// The best first, as are `asks`. Prices do not include fees.
    bids: Vec<BookLevel>,
    asks: Vec<BookLevel>,
    /// Of the oldest book. Null if none could be read.
    as_of: Option<Time>,
    /// The venues whose books are missing.
    errors: Vec<UnreadVenue>,
}

#[derive(Serialize, ToSchema)]
struct BookLevel {
    price: Decimal,
    size: Decimal,
    /// In an instrument's book.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    venue: Option<VenueName>,
}

/// A market's book
#[utoipa::path(
    get,
    path = "/v1/venues/{venue}/markets/{market}/book",
    tag = "venues",
    params(
        ("venue" = String, Path),
        ("market" = String, Path, description = "A token id, a symbol or a name"),
        ("depth" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "Levels on each side; 50 by default"),
    ),
    responses(
        (status = 200, description = "The book", body = MarketBook),
        Failure,
    )
)]
pub async fn market_book(
    Path((venue_name, market_name)): Path<(String, String)>,
    caller: Caller<READ>,
) -> Answer<MarketBook> {
    let runtime = &caller.runtime;
    let depth = depth(&caller)?;
    let config = runtime.config();
    let venue = usable_venue(&config, &caller.client, &venue_name)?;
    let market = find_market(runtime, venue, &market_name).await?;
    // The label first, so that waiting for it does not age the book.
    let label = label_of(runtime, venue, &market).await;
    let dated = runtime.book(venue, &market).await.map_err(failure)?;
    Ok(Json(MarketBook {
        venue: venue.name.clone(),
        market: market.name.clone(),
        label,
        bids: levels(&dated.book.bids, depth, None),
        asks: levels(&dated.book.asks, depth, None),
        as_of: Time(dated.as_of.wall_ms),
    }))
}

/// The books of an instrument's markets, merged
#[utoipa::path(
    get,
    path = "/v1/instruments/{name}/book",
    tag = "venues",
    params(
        ("name" = String, Path),
        ("depth" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "Levels on each side; 50 by default"),
    ),
    responses(
        (status = 200, description = "The levels of the venues that the caller may use", body = InstrumentBook),
        Failure,
    )
)]
pub async fn instrument_book(
    Path(name): Path<String>,
    caller: Caller<READ>,
) -> Answer<InstrumentBook> {
    let runtime = &caller.runtime;
    let depth = depth(&caller)?;
    let config = runtime.config();
    let Some(instrument) = config::named(&config.instruments, &name) else {
        let names = config.instruments.keys();
        return Err(Failure::not_found(format!(
            "no instrument is named {}; those configured are {names:?}",
            shown(&name)
        )));
    };

    let mut seen = BTreeSet::new();
    let mut venues = Vec::new();
    let mut reads = Vec::new();
    for (venue, market) in &instrument.markets {
        let id = runtime.configured_market(venue, market);
        let is_repeat = id.clone().is_ok_and(|id| !seen.insert((&venue.name, id)));
        if caller.client.may_use(&venue.name) && !is_repeat {
            venues.push(&venue.name);
            reads.push(read_book(runtime, instrument, venue, id));
        }
    }
    if reads.is_empty() {
        let detail = "this client may not use any venue of the instrument";
        return Err(Failure::forbidden(detail));
    }
    let books = venues.into_iter().zip(join_all(reads).await).collect();
    Ok(Json(merge(books, depth)))
}

async fn read_book(
    runtime: &Runtime,
    instrument: &Instrument,
    venue: &VenueConfig,
    id: Result<String, Problem>,
) -> Result<DatedBook, Problem> {
    let read = async {
        let market = runtime.market(venue, &id?).await?;
        runtime.book(venue, &market).await
    };
    let late = |_| {
        let message = "the venue did not answer within the instrument's book_timeout_ms";
        Problem::new(Code::VenueUnavailable, message)
    };
    timeout(instrument.book_timeout, read).await.map_err(late)?
}

/// At one price, the venues keep the instrument's order of preference.
fn merge(books: Vec<(&VenueName, Result<DatedBook, Problem>)>, depth: usize) -> InstrumentBook {
    let mut bids = Vec::new();
    let mut asks = Vec::new();
    let mut times = Vec::new();
    let mut errors = Vec::new();
    for (venue, read) in books {
        match read {
            Ok(dated) => {
                bids.extend(levels(&dated.book.bids, depth, Some(venue)));
                asks.extend(levels(&dated.book.asks, depth, Some(venue)));
                times.push(dated.as_of.wall_ms);
            }
            Err(error) => errors.push(UnreadVenue {
                venue: venue.clone(),
                error,
            }),
        }
    }
    bids.sort_by_key(|level| Reverse(level.price));
    asks.sort_by_key(|level| level.price);
    bids.truncate(depth);
    asks.truncate(depth);
    InstrumentBook {
        bids,
        asks,
        as_of: times.into_iter().min().map(Time),
        errors,
    }
}

fn levels(side: &[Level], depth: usize, venue: Option<&VenueName>) -> Vec<BookLevel> {
    let view = |level: &Level| BookLevel {
        price: level.price.normalize(),
        size: level.size.normalize(),
        venue: venue.cloned(),
    };
    side.iter().take(depth).map(view).collect()
}

fn depth(caller: &Caller<READ>) -> Result<usize, String> {
    let query = caller.head.uri.query().unwrap_or_default();
    let mut depth = DEFAULT_DEPTH;
    for (key, value) in url::form_urlencoded::parse(query.as_bytes()) {
        if key != "depth" {
            return Err(format!("unknown parameter {}; use depth", shown(&key)));
        }
        let Ok(number @ 1..=MAX_DEPTH) = value.parse() else {
            let given = shown(&value);
            return Err(format!("depth must be from 1 to 1000, and is {given}"));
        };
        depth = number;
    }
    Ok(depth)
}
