//! Gives each request an id, which its log lines and its reply carry.

use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use ordermux_core::clock::monotonic;
use ordermux_core::json::is_plain_name;
use tracing::Instrument;

use super::ApiState;
use super::problem::Failure;

const REQUEST_ID: &str = "x-request-id";

pub async fn observe(State(state): State<ApiState>, request: Request, next: Next) -> Response {
    let started_at = monotonic();
    let id = match callers_id(&request) {
        Some(id) => id.to_owned(),
        None => state.runtime.new_id().to_string(),
    };
    let method = request.method().clone();
    // The route is logged and not the path, which is the caller's text.
    let route = request.extensions().get::<MatchedPath>().cloned();
    let span = tracing::info_span!("request", id, client = tracing::field::Empty);

    let mut response = next.run(request).instrument(span.clone()).await;
    if is_path_rejection(&response) {
        response = Failure::bad("the path is not valid UTF-8").into_response();
    }
    if let Ok(id) = HeaderValue::try_from(id) {
        response.headers_mut().insert(REQUEST_ID, id);
    }

    let route = route.as_ref().map_or("", MatchedPath::as_str);
    let status = response.status().as_u16();
    let micros = monotonic().micros() - started_at.micros();
    let _entered = span.enter();
    if method.is_safe() && status < 400 {
        tracing::debug!(%method, route, status, micros, "answered");
    } else {
        tracing::info!(%method, route, status, micros, "answered");
    }
    response
}

fn callers_id(request: &Request) -> Option<&str> {
    let id = request.headers().get(REQUEST_ID)?.to_str().ok()?;
    is_plain_name(id).then_some(id)
}

/// axum refuses a path that it cannot decode by itself, and in plain text.
fn is_path_rejection(response: &Response) -> bool {
    let content_type = response.headers().get(header::CONTENT_TYPE);
    let is_text = content_type.is_some_and(|kind| kind.as_bytes().starts_with(b"text/plain"));
    is_text && response.status() == StatusCode::BAD_REQUEST
}
