//! Who a token belongs to, and what it may do now.

use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{Caller, READ};
use super::halts::HaltView;
use super::problem::{Answer, Failure, Json};
use super::venues::{VenueView, venue_views};
use crate::config::Scope;

#[derive(Serialize, ToSchema)]
pub struct Me {
    client: String,
    /// `read`, `trade` or `admin`. Each includes those before it.
    scope: &'static str,
    /// Why orders cannot be taken.
    not_ready: Option<String>,
    /// The venues that the caller may see.
    venues: Vec<VenueView>,
    /// The halts that stop the caller on any of them. An admin gets every halt.
    halts: Vec<HaltView>,
}

/// The caller's name and scope, its venues, and the halts that stop it
#[utoipa::path(
    get,
    path = "/v1/me",
    tag = "status",
    responses(
        (status = 200, description = "The caller", body = Me),
        Failure,
    )
)]
pub async fn me(caller: Caller<READ>) -> Answer<Me> {
    let client = &caller.client;
    let overview = caller.runtime.overview().await;
    let venues = venue_views(&caller.runtime.config(), &overview, client);
    let mut halts = Vec::new();
    for halt in overview.halts {
        let is_halted = |venue: &VenueView| halt.covers(&client.name, &venue.name, &venue.account);
        if client.is_admin() || venues.iter().any(is_halted) {
            halts.push(HaltView::from(halt));
        }
    }
    let scope = match client.scope {
        Scope::Read => "read",
        Scope::Trade => "trade",
        Scope::Admin => "admin",
    };
    Ok(Json(Me {
        client: client.name.to_string(),
        scope,
        not_ready: caller.runtime.not_ready(),
        venues,
        halts,
    }))
}
