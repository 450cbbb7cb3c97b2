//! A market's rules.

use axum::extract::Path;
use ordermux_core::{Code, Decimal, Problem, json};
use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{Caller, READ};
use super::fields::shown;
use super::problem::{Answer, Failure, Json};
use crate::config;

#[derive(Serialize, ToSchema)]
pub struct MarketRules {
    venue: String,
    market: String,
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
    Path((venue_name, market_name)): Path<(String, String)>,
    caller: Caller<READ>,
) -> Answer<MarketRules> {
    let config = caller.runtime.config();
    let Some(venue) = config::named(&config.venues, &venue_name) else {
        return Err(Failure::not_found(format!(
            "no venue is named {}",
            shown(&venue_name)
        )));
    };
    if !caller.client.may_use(&venue.name) {
        return Err(Failure::forbidden(format!(
            "this client may not use {}",
            venue.name
        )));
    }
    if !json::is_plain_name(&market_name) {
        return Err(Failure::not_found(format!(
            "a market is a token id or a symbol, and {} is neither",
            shown(&market_name)
        )));
    }
    let market = caller.runtime.market(venue, &market_name).await;
    let market = market.map_err(failure)?;
    Ok(Json(MarketRules {
        venue: venue.name.to_string(),
        market: market.name.clone(),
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

fn failure(problem: Problem) -> Failure {
    if problem.code == Code::UnknownMarket {
        return Failure::not_found(problem.message);
    }
    Failure::unavailable(problem.to_string())
}
