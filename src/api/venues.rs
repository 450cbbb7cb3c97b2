//! What each venue can do and how it is faring, and its markets' rules.

use std::sync::Arc;

use axum::extract::Path;
use axum::http::StatusCode;
use ordermux_core::budget::Refill;
use ordermux_core::clock::now_ms;
use ordermux_core::venue::Capabilities;
use ordermux_core::{Code, Decimal, Lane, Problem, json};
use serde::Serialize;
use utoipa::ToSchema;

use super::auth::{Caller, READ};
use super::problem::{Answer, Failure, Json};
use crate::app::App;
use crate::config::{self, Client};

#[derive(Serialize, ToSchema)]
pub struct Venues {
    pub venues: Vec<VenueView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Venue)]
pub struct VenueView {
    pub name: String,
    kind: String,
    /// Names the account at the exchange, whatever the venue is called.
    pub account: String,
    capabilities: Capabilities,
    /// `up`, `failing`, `paused`, `cut_off` or `halted`.
    pub health: &'static str,
    last_error: Option<Problem>,
    /// Whether the private stream is up; null if another replica follows the account.
    pub streaming: Option<bool>,
    pub budgets: Vec<Budget>,
}

#[derive(Serialize, ToSchema)]
pub struct Budget {
    pub name: &'static str,
    limit: u32,
    /// Null while the journal is unavailable.
    pub remaining: Option<i64>,
    /// The part that only cancels may use.
    reserve: u32,
    window_ms: Option<i64>,
    refill_per_second: Option<u32>,
}

pub async fn survey(app: &App, client: &Client) -> Vec<VenueView> {
    let config = app.config.load_full();
    let limits: Vec<_> = config
        .venues
        .values()
        .flat_map(|venue| venue.link.adapter.profile().limits.clone())
        .collect();
    let mut meters = app.budgets.meters(limits).await.ok();
    let view = |venue: &Arc<config::VenueConfig>| {
        let (profile, health) = (venue.link.adapter.profile(), venue.link.health());
        let budget = |limit: &Arc<ordermux_core::budget::Limit>| Budget {
            name: limit.name,
            limit: limit.capacity,
            remaining: meters
                .as_mut()
                .map(|meters| meters.room(limit, Lane::Cancel, now_ms()).max(0)),
            reserve: limit.reserve,
            window_ms: if let Refill::Window { millis } = limit.refill {
                Some(millis)
            } else {
                None
            },
            refill_per_second: if let Refill::Bucket { per_second } = limit.refill {
                Some(per_second)
            } else {
                None
            },
        };
        let states = [
            (
                "halted",
                app.halts
                    .load()
                    .iter()
                    .any(|halt| halt.stops(&client.name, &venue.name).is_some()),
            ),
            ("cut_off", health.cut_off),
            (
                "paused",
                app.budgets
                    .paused_until(&profile.account, Lane::Order)
                    .is_some(),
            ),
            ("failing", health.last_error.is_some()),
        ];
        VenueView {
            name: venue.name.clone(),
            kind: venue.kind.to_owned(),
            account: profile.account.clone(),
            capabilities: profile.capabilities.clone(),
            health: states
                .into_iter()
                .find(|(_, applies)| *applies)
                .map_or("up", |(state, _)| state),
            last_error: health.last_error,
            streaming: app.tracker.is_streaming(&profile.account),
            budgets: profile.limits.iter().map(budget).collect(),
        }
    };
    config
        .venues
        .values()
        .filter(|venue| client.may_use(&venue.name) || client.sees().is_none())
        .map(view)
        .collect()
}

/// Capabilities, health and budgets
#[utoipa::path(get, path = "/v1/venues", responses((status = 200, body = Venues), (status = "default", body = Failure)))]
pub async fn venues(Caller { app, client, .. }: Caller<READ>) -> Answer<Venues> {
    Ok(Json(Venues {
        venues: survey(&app, &client).await,
    }))
}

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
#[utoipa::path(get, path = "/v1/venues/{venue}/markets/{market}", params(("venue" = String, Path), ("market" = String, Path)),
    responses((status = 200, body = MarketRules), (status = "default", body = Failure)))]
pub async fn market(
    Path((venue, name)): Path<(String, String)>,
    Caller { app, client, .. }: Caller<READ>,
) -> Answer<MarketRules> {
    let config = app.config.load_full();
    let venue = config::named(&config.venues, &venue)
        .ok_or_else(|| Failure::not_found("no venue has this name"))?;
    if !client.may_use(&venue.name) {
        return Err(Failure::new(
            StatusCode::FORBIDDEN,
            "this client may not use this venue",
        ));
    }
    if !json::is_plain_name(&name) {
        return Err(Failure::not_found("a market is a token id or a symbol"));
    }
    let rules =
        venue
            .link
            .rules(&name, Lane::Order, None)
            .await
            .map_err(|problem| match problem.code {
                Code::UnknownMarket => Failure::not_found(problem.message),
                _ => Failure::unavailable(problem.to_string()),
            })?;
    let market = rules.market;
    Ok(Json(MarketRules {
        venue: venue.name.clone(),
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
