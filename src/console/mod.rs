//! The operator's console. The page holds no data; all that it shows comes from the API, with a
//! token.

use axum::Router;
use axum::http::header;
use axum::routing::{MethodRouter, get};

/// Nothing but our own files, so that text which slipped into the page as markup could not run.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
                      connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; \
                      frame-ancestors 'none'";

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const JS: &str = "text/javascript; charset=utf-8";

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    Router::new()
        .route("/console", file(HTML, include_str!("index.html")))
        .route("/console/style.css", file(CSS, include_str!("style.css")))
        .route("/console/api.js", file(JS, include_str!("api.js")))
        .route("/console/app.js", file(JS, include_str!("app.js")))
        .route("/console/charts.js", file(JS, include_str!("charts.js")))
        .route("/console/dom.js", file(JS, include_str!("dom.js")))
        .route("/console/format.js", file(JS, include_str!("format.js")))
        .route("/console/orders.js", file(JS, include_str!("orders.js")))
        .route("/console/panels.js", file(JS, include_str!("panels.js")))
}

fn file<S>(content_type: &'static str, body: &'static str) -> MethodRouter<S>
where
    S: Clone + Send + Sync + 'static,
{
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    get(async move || (headers, body))
}
