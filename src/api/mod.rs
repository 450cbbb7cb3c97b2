//! The HTTP API. It turns requests into commands and replies into JSON, and decides nothing
//! about an order.

mod auth;
mod balances;
mod baskets;
mod batch;
mod body;
mod books;
mod by_name;
mod caller;
mod cancels;
mod close;
mod dead_man;
mod events;
mod export;
mod fields;
mod fill_view;
mod fills;
mod filters;
mod gauges;
mod halts;
mod holdings_metrics;
mod idempotency;
mod labels;
mod markets;
mod me;
mod metrics;
mod native;
mod openapi;
mod orders;
mod parse;
mod place;
mod positions;
mod problem;
mod query;
mod reconciliation;
mod replace;
mod request_log;
mod resolve;
mod schemas;
mod search;
pub mod server;
mod spreadsheet;
mod status;
mod venues;
mod view;

use std::sync::Arc;

use auth::Authenticator;
use axum::Router;
use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;
use axum::routing::{any, delete, get, post, put};
pub use baskets::read_basket;
use problem::Failure;

use crate::doors::Doors;
use crate::runtime::Runtime;

#[derive(Clone)]
struct ApiState {
    runtime: Arc<Runtime>,
    authenticator: Arc<Authenticator>,
    doors: Arc<Doors>,
}

fn routes(runtime: Arc<Runtime>) -> Router {
    let authenticator = Arc::<Authenticator>::default();
    let state = ApiState {
        doors: Arc::new(Doors::new(runtime.clone(), authenticator.clone())),
        runtime,
        authenticator,
    };
    Router::new()
        .route("/v1/orders", post(place::place).get(orders::list))
        .route("/v1/orders/cancel", post(cancels::cancel))
        .route("/v1/orders/cancel-all", post(cancels::cancel_all))
        .route("/v1/orders/replace", post(replace::replace))
        .route("/v1/orders/{order_id}", get(orders::get))
        .route("/v1/orders/{order_id}/resolve", post(resolve::resolve))
        .route("/v1/baskets/parse", post(baskets::parse_basket))
        .route("/v1/fills", get(fills::fills))
        .route("/v1/positions", get(positions::positions))
        .route("/v1/positions/adjust", post(positions::adjust))
        .route("/v1/positions/close", post(close::close))
        .route("/v1/balances", get(balances::balances))
        .route("/v1/reconciliation", get(reconciliation::reconciliation))
        .route("/v1/events", get(events::events))
        .route("/v1/dead-man", put(dead_man::dead_man))
        .route("/v1/venues", get(venues::venues))
        .route("/v1/venues/{venue}/markets/{market}", get(markets::market))
        .route(
            "/v1/venues/{venue}/markets/{market}/book",
            get(books::market_book),
        )
        .route("/v1/instruments/{name}/book", get(books::instrument_book))
        .route("/v1/markets", get(search::search_markets))
        .route("/v1/halts", get(halts::halts).post(halts::halt))
        .route("/v1/halts/{halt_id}", delete(halts::resume))
        .route("/v1/status", get(status::status))
        .route("/v1/me", get(me::me))
        .route("/metrics", get(metrics::metrics))
        .route("/healthz", get(status::healthz))
        .route("/readyz", get(status::readyz))
        .route("/openapi.json", get(openapi::document))
        .route("/native/{*path}", any(native::enter))
        .merge(crate::console::routes())
        .fallback(no_such_route)
        .method_not_allowed_fallback(wrong_method)
        .layer(from_fn_with_state(state.clone(), request_log::observe))
        .with_state(state)
}

async fn no_such_route() -> Failure {
    Failure::not_found("no such route; /openapi.json lists them")
}

async fn wrong_method() -> Failure {
    let detail = "this route takes another method";
    Failure::new(StatusCode::METHOD_NOT_ALLOWED, detail)
}
