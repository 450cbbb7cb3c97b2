//! Finding markets by words, across venues.

use std::sync::Arc;

use futures_util::future::join_all;
use ordermux_core::Problem;
use ordermux_core::catalogue::Listing;
use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{Caller, READ};
use super::fields::shown;
use super::markets::usable_venue;
use super::problem::{Answer, Failure, Json};
use super::schemas::PlainName;
use crate::config::VenueConfig;
use crate::order::VenueName;
use crate::registry;

const DEFAULT_LIMIT: usize = 20;
const MAX_LIMIT: usize = 100;
const MAX_QUERY_CHARS: usize = 500;

#[derive(Serialize, ToSchema)]
pub struct Markets {
    markets: Vec<FoundMarket>,
    /// The venues that could not be searched.
    errors: Vec<UnreadVenue>,
}

#[derive(Serialize, ToSchema)]
struct FoundMarket {
    #[schema(value_type = String)]
    venue: VenueName,
    /// The token id or symbol.
    market: String,
    /// For people. It is the venue's text.
    label: String,
    /// It is accepted wherever `market` is.
    name: String,
    tradable: bool,
    /// The id of the same outcome at the exchange that this market mirrors.
    mirror_of: Option<String>,
    /// A configured venue at that exchange, if the caller may use one.
    #[schema(value_type = Option<String>)]
    mirror_venue: Option<VenueName>,
}

#[derive(Serialize, ToSchema)]
pub struct UnreadVenue {
    #[schema(value_type = String)]
    pub venue: VenueName,
    pub error: Problem,
}

/// Search the venues' catalogues
#[utoipa::path(
    get,
    path = "/v1/markets",
    tag = "venues",
    params(
        ("q" = Option<String>, Query, max_length = 500, description = "Words, a name or an id"),
        ("venue" = Option<PlainName>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 100, description = "For each venue; 20 by default"),
    ),
    responses(
        (status = 200, description = "Each venue's markets, the best first", body = Markets),
        Failure,
    )
)]
pub async fn search_markets(caller: Caller<READ>) -> Answer<Markets> {
    let query = SearchQuery::parse(caller.head.uri.query().unwrap_or_default())?;
    let config = caller.runtime.config();
    let mut usable: Vec<_> = config.venues.values().collect();
    usable.retain(|venue| caller.client.may_use(&venue.name));
    let venues = match &query.venue {
        Some(name) => vec![usable_venue(&config, &caller.client, name)?],
        None => usable.clone(),
    };

    let mut searches = Vec::new();
    for venue in &venues {
        let runtime = &caller.runtime;
        searches.push(runtime.search_markets(venue, &query.words, query.limit));
    }
    let mut markets = Vec::new();
    let mut errors = Vec::new();
    for (venue, found) in venues.iter().zip(join_all(searches).await) {
        match found {
            Ok(listings) => {
                let view = |listing| FoundMarket::new(venue, listing, &usable);
                markets.extend(listings.into_iter().map(view));
            }
            Err(error) => errors.push(UnreadVenue {
                venue: venue.name.clone(),
                error,
            }),
        }
    }
    Ok(Json(Markets { markets, errors }))
}

impl FoundMarket {
    fn new(venue: &VenueConfig, listing: Listing, usable: &[&Arc<VenueConfig>]) -> Self {
        let kind = registry::mirrored_by(venue.kind).filter(|_| listing.mirror_of.is_some());
        let mirrored = usable.iter().find(|other| Some(other.kind) == kind);
        Self {
            venue: venue.name.clone(),
            market: listing.market,
            label: listing.label,
            name: listing.name,
            tradable: listing.tradable,
            mirror_of: listing.mirror_of,
            mirror_venue: mirrored.map(|venue| venue.name.clone()),
        }
    }
}

struct SearchQuery {
    words: String,
    venue: Option<String>,
    limit: usize,
}

impl SearchQuery {
    fn parse(query: &str) -> Result<Self, String> {
        let mut parsed = Self {
            words: String::new(),
            venue: None,
            limit: DEFAULT_LIMIT,
        };
        for (key, value) in url::form_urlencoded::parse(query.as_bytes()) {
            match &*key {
                "q" if value.chars().count() > MAX_QUERY_CHARS => {
                    return Err(format!("q must be at most {MAX_QUERY_CHARS} characters"));
                }
                "q" => parsed.words = value.trim().to_owned(),
                "venue" => parsed.venue = Some(value.into_owned()),
                "limit" => match value.parse() {
                    Ok(limit @ 1..=MAX_LIMIT) => parsed.limit = limit,
                    _ => {
                        let given = shown(&value);
                        return Err(format!("limit must be from 1 to 100, and is {given}"));
                    }
                },
                _ => {
                    let key = shown(&key);
                    return Err(format!("unknown parameter {key}; use q, venue or limit"));
                }
            }
        }
        Ok(parsed)
    }
}
