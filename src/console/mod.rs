//! The console. The page holds no data; all that it shows comes from the API, with a token.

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

/// Each file's path, with its text.
macro_rules! embed {
    ($($name:literal),* $(,)?) => {
        &[$((concat!("/console/", $name), include_str!($name))),*]
    };
}

const STYLES: &[(&str, &str)] = embed![
    "base.css",
    "controls.css",
    "tables.css",
    "panels.css",
    "trading.css",
    "narrow.css"
];
const SCRIPTS: &[(&str, &str)] = embed![
    "actions.js",
    "amend.js",
    "api.js",
    "app.js",
    "banners.js",
    "basket.js",
    "book.js",
    "charts.js",
    "day.js",
    "decimal.js",
    "dom.js",
    "feed.js",
    "format.js",
    "holdings.js",
    "operations.js",
    "orders.js",
    "outbox.js",
    "pager.js",
    "preview.js",
    "receipts.js",
    "reconciliation.js",
    "review.js",
    "search.js",
    "state.js",
    "stops.js",
    "tabs.js",
    "ticket.js",
    "today.js",
];

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let mut router = Router::new().route("/console", file(HTML, include_str!("index.html")));
    for (path, text) in STYLES {
        router = router.route(path, file(CSS, text));
    }
    for (path, text) in SCRIPTS {
        router = router.route(path, file(JS, text));
    }
    router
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
