//! The way in to the front doors, under the API's limits on size and rate.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::response::Response;
use ordermux_core::door::{self, Access};

use super::auth::{Allowance, Authenticator};
use super::problem::Failure;
use super::{ApiState, body};
use crate::config::Client;
use crate::doors::RateLimits;

pub async fn enter(State(state): State<ApiState>, request: Request) -> Result<Response, Failure> {
    let (head, unread) = request.into_parts();
    let target = head.uri.path().strip_prefix("/native/").unwrap_or_default();
    let (venue, path) = target.split_once('/').unwrap_or((target, ""));
    // Before the body is read, so that a cancel that comes meanwhile stops its orders.
    let Some((door, host)) = state.doors.enter(venue) else {
        let detail = "no client is configured for a door of this name";
        return Err(Failure::not_found(detail));
    };
    let path = format!("/{path}");
    let body = body::read(&head, unread, host.body_timeout()).await?;
    let request = door::Request::new(head, path, body);
    Ok(door.answer(request, Arc::new(host)).await.map(Body::from))
}

impl RateLimits for Authenticator {
    fn admit(&self, client: &Client, access: Option<Access>) -> bool {
        let allowance = match access {
            Some(Access::Read | Access::Place) => Allowance::General,
            Some(Access::Stop) => Allowance::Stopping,
            None => Allowance::Public,
        };
        self.check_rate(client, allowance).is_ok()
    }
}
