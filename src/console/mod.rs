//! The operator's console. The page holds no data; all that it shows comes from the API, with a token.

use axum::Router;
use axum::http::header;
use axum::routing::get;

/// Nothing but our own files, so that text which slipped into the page as markup could not run.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const SCRIPT: &str = "text/javascript; charset=utf-8";

const FILES: &[(&str, &str, &str)] = &[
    (
        "/console",
        "text/html; charset=utf-8",
        include_str!("index.html"),
    ),
    (
        "/console/style.css",
        "text/css; charset=utf-8",
        include_str!("style.css"),
    ),
    ("/console/app.js", SCRIPT, include_str!("app.js")),
    ("/console/charts.js", SCRIPT, include_str!("charts.js")),
    ("/console/dom.js", SCRIPT, include_str!("dom.js")),
    ("/console/panels.js", SCRIPT, include_str!("panels.js")),
];

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES
        .iter()
        .fold(Router::new(), |routes, &(path, kind, body)| {
            let headers = [
                (header::CONTENT_TYPE, kind),
                (header::CONTENT_SECURITY_POLICY, POLICY),
                (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
                (header::CACHE_CONTROL, "no-cache"),
            ];
            routes.route(path, get(async move || (headers, body)))
        })
}
