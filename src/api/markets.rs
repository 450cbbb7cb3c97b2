//! A market's rules.

use std::sync::Arc;

use axum::extract::Path;
use ordermux_core::{Code, Decimal, Market, Problem};
use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{Caller, READ};
use super::fields::shown;
use super::problem::{Answer, Failure, Json};
use crate::config::{self, Client, Config, VenueConfig};
use crate::order::market_name;
use crate::runtime::Runtime;

#[derive(Serialize, ToSchema)]
pub struct MarketRules {
    venue: String,
    market: String,
    label: Option<String>,
    quote: String,
    open: bool,
    tick: Decimal,
    min_price: Decimal,
    max_price: Option<Decimal>,
    step: Decimal,
    min_size: Decimal,
    max_size: Option<Decimal>,
    min_notional: Decimal,
    /// Whether size × price of an immediate buy must be whole cents.
    whole_cent_buys: bool,
    isolated_only: bool,
}

/// A market's tick, step and minimums
#[utoipa::path(
    get,
    path = "/v1/venues/{venue}/markets/{market}",
    tag = "venues",
    params(("venue" = String, Path), ("market" = String, Path)),
    responses(
        (status = 200, description = "The market's rules", body = MarketRules),
        Failure,
    )
)]
pub async fn market(
    Path((venue_name, text)): Path<(String, String)>,
    caller: Caller<READ>,
) -> Answer<MarketRules> {
    let config = caller.runtime.config();
    let venue = usable_venue(&config, &caller.client, &venue_name)?;
    let market = find_market(&caller.runtime, venue, &text).await?;
    Ok(Json(MarketRules {
        venue: venue.name.to_string(),
        market: market.name.clone(),
        label: label_of(&caller.runtime, venue, &market).await,
        quote: market.quote.clone(),
        open: !market.closed,
        tick: market.price.step,
        min_price: market.price.lowest(),
        max_price: market.price.max,
        step: market.size.step,
        min_size: market.size.lowest(),
        max_size: market.size.max,
        min_notional: market.min_notional,
        whole_cent_buys: market.whole_cent_buys,
        isolated_only: market.isolated_only,
    }))
}

/// The venue of this name, if the client may use it.
pub fn usable_venue<'a>(
    config: &'a Config,
    client: &Client,
    name: &str,
) -> Result<&'a Arc<VenueConfig>, Failure> {
    let Some(venue) = config::named(&config.venues, name) else {
        let detail = format!("no venue is named {}", shown(name));
        return Err(Failure::not_found(detail));
    };
    if !client.may_use(&venue.name) {
        let detail = format!("this client may not use {}", venue.name);
        return Err(Failure::forbidden(detail));
    }
    Ok(venue)
}

pub async fn find_market(
    runtime: &Runtime,
    venue: &VenueConfig,
    text: &str,
) -> Result<Arc<Market>, Failure> {
    if !market_name::is_valid(text) {
        let expected = market_name::EXPECTED;
        let detail = format!("a market is {expected}, and {} is not", shown(text));
        return Err(Failure::not_found(detail));
    }
    runtime.market(venue, text).await.map_err(failure)
}

pub async fn label_of(runtime: &Runtime, venue: &VenueConfig, market: &Market) -> Option<String> {
    runtime.await_labels(&[(&venue.name, &market.name)]).await;
    runtime.label(&venue.name, &market.name)
}

pub fn failure(problem: Problem) -> Failure {
    if problem.code == Code::UnknownMarket {
        return Failure::not_found(problem.message);
    }
    Failure::unavailable(problem.to_string())
}
