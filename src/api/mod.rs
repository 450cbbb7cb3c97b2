//! The HTTP API.

mod admin;
pub mod auth;
mod cancels;
mod events;
mod fields;
mod orders;
mod parse;
mod problem;
mod query;
pub mod server;
mod status;
mod venues;

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post, put};
use problem::{Failure, Json};
use tracing::Instrument;
use utoipa::OpenApi;
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};

use crate::app::App;

#[derive(OpenApi)]
#[openapi(
    security(("bearer" = []), ("signed" = [])),
    paths(
        orders::place, orders::list, orders::get, orders::replace,
        cancels::cancel, cancels::cancel_all, cancels::dead_man, events::events,
        venues::venues, venues::market, admin::halts, admin::halt, admin::resume, admin::resolve,
        status::status, status::metrics, status::healthz, status::readyz,
    )
)]
struct Api;

async fn openapi() -> Json<utoipa::openapi::OpenApi> {
    let mut document = Api::openapi();
    let components = document.components.get_or_insert_default();
    components.add_security_scheme(
        "bearer",
        SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)),
    );
    let signature = ApiKeyValue::with_description(
        "X-Ordermux-Signature",
        "With X-Ordermux-Client and X-Ordermux-Timestamp",
    );
    components.add_security_scheme("signed", SecurityScheme::ApiKey(ApiKey::Header(signature)));
    Json(document)
}

pub fn routes(app: Arc<App>) -> Router {
    Router::new()
        .route("/v1/orders", post(orders::place).get(orders::list))
        .route("/v1/orders/cancel", post(cancels::cancel))
        .route("/v1/orders/cancel-all", post(cancels::cancel_all))
        .route("/v1/orders/replace", post(orders::replace))
        .route("/v1/orders/{order_id}", get(orders::get))
        .route("/v1/orders/{order_id}/resolve", post(admin::resolve))
        .route("/v1/events", get(events::events))
        .route("/v1/dead-man", put(cancels::dead_man))
        .route("/v1/venues", get(venues::venues))
        .route("/v1/venues/{venue}/markets/{market}", get(venues::market))
        .route("/v1/halts", get(admin::halts).post(admin::halt))
        .route("/v1/halts/{halt_id}", delete(admin::resume))
        .route("/v1/status", get(status::status))
        .route("/metrics", get(status::metrics))
        .route("/healthz", get(status::healthz))
        .route("/readyz", get(status::readyz))
        .route("/openapi.json", get(openapi))
        .merge(crate::console::routes())
        .fallback(async || Failure::not_found("no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(async || {
            Failure::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "this route takes another method",
            )
        })
        .layer(axum::middleware::from_fn(observe))
        .with_state(app)
}

/// Gives the request an id, which its log lines and its reply carry.
async fn observe(request: Request, next: Next) -> Response {
    let given = request
        .headers()
        .get("x-request-id")
        .and_then(|value| value.to_str().ok());
    let id = given
        .filter(|id| ordermux_core::json::is_plain_name(id))
        .map_or_else(|| ulid::Ulid::generate().to_string(), str::to_owned);
    // The route, not the path, which is the caller's text.
    let (method, route) = (
        request.method().clone(),
        request.extensions().get::<MatchedPath>().cloned(),
    );
    let (span, started) = (
        tracing::info_span!("request", id, client = tracing::field::Empty),
        Instant::now(),
    );
    let mut response = next.run(request).instrument(span.clone()).await;
    let is_text = response
        .headers()
        .get(header::CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"text/plain"));
    if response.status() == StatusCode::BAD_REQUEST && is_text {
        response = Failure::bad("the path is not valid UTF-8").into_response();
    }
    let (status, route, micros) = (
        response.status().as_u16(),
        route.as_ref().map_or("", MatchedPath::as_str),
        started.elapsed().as_micros() as u64,
    );
    span.in_scope(|| match method.is_safe() && status < 400 {
        true => tracing::debug!(%method, route, status, micros, "answered"),
        false => tracing::info!(%method, route, status, micros, "answered"),
    });
    response.headers_mut().extend(
        HeaderValue::try_from(id).map(|id| (header::HeaderName::from_static("x-request-id"), id)),
    );
    response
}
