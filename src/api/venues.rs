//! What each venue can do, and how it is faring.

use std::sync::Arc;

use ordermux_core::Problem;
use ordermux_core::budget::{Limit, Refill};
use ordermux_core::venue::Capabilities;
use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{Caller, READ};
use super::problem::{Answer, Failure, Json};
use crate::config::{Client, Config, VenueConfig};
use crate::engine::{Overview, VenueOverview};
use crate::order::{AccountId, Halt, VenueName};

#[derive(Serialize, ToSchema)]
pub struct Venues {
    venues: Vec<VenueView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Venue)]
pub struct VenueView {
    #[schema(value_type = String)]
    pub name: VenueName,
    kind: &'static str,
    /// Names the account at the exchange, whatever the venue is called.
    #[schema(value_type = String)]
    pub account: AccountId,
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

/// Capabilities, health and budgets
#[utoipa::path(
    get,
    path = "/v1/venues",
    tag = "venues",
    responses(
        (status = 200, description = "The venues that the caller may see", body = Venues),
        Failure,
    )
)]
pub async fn venues(caller: Caller<READ>) -> Answer<Venues> {
    let overview = caller.runtime.overview().await;
    let venues = venue_views(&caller.runtime.config(), &overview, &caller.client);
    Ok(Json(Venues { venues }))
}

/// The venues that the client may see.
pub fn venue_views(config: &Config, overview: &Overview, client: &Client) -> Vec<VenueView> {
    let mut views = Vec::new();
    for venue in config.venues.values() {
        if client.is_admin() || client.may_use(&venue.name) {
            views.push(VenueView::new(venue, overview, client));
        }
    }
    views
}

impl VenueView {
    fn new(venue: &VenueConfig, overview: &Overview, client: &Client) -> Self {
        let policy = &venue.policy;
        // The leader may not have loaded this venue yet.
        let state = overview.venues.get(&venue.name);
        let state = state.cloned().unwrap_or_default();
        let stops_client = |halt: &Halt| halt.covers(&client.name, &venue.name, &policy.account);
        let is_halted = overview.halts.iter().any(stops_client);
        let budget = |limit: &Arc<Limit>| Budget::new(limit, &state);
        Self {
            name: venue.name.clone(),
            kind: venue.kind,
            account: policy.account.clone(),
            capabilities: policy.capabilities.clone(),
            health: health(&state, is_halted),
            budgets: policy.rate_limits.iter().map(budget).collect(),
            last_error: state.last_error,
            streaming: state.streaming,
        }
    }
}

fn health(state: &VenueOverview, is_halted: bool) -> &'static str {
    if is_halted {
        "halted"
    } else if state.cut_off {
        "cut_off"
    } else if state.paused {
        "paused"
    } else if state.last_error.is_some() {
        "failing"
    } else {
        "up"
    }
}

impl Budget {
    fn new(limit: &Limit, state: &VenueOverview) -> Self {
        let remaining = state.remaining.get(limit.name).copied();
        let mut budget = Self {
            name: limit.name,
            limit: limit.capacity,
            remaining: remaining.map(|remaining| remaining.max(0)),
            reserve: limit.reserve,
            window_ms: None,
            refill_per_second: None,
        };
        match limit.refill {
            Refill::Window { millis } => budget.window_ms = Some(millis),
            Refill::Bucket { per_second } => budget.refill_per_second = Some(per_second),
        }
        budget
    }
}
