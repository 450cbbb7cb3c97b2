//! Refusing a query parameter that was meant as a field of the body. Ignoring `?dry_run=true`
//! would place a real order, and ignoring `?venue=xt` would widen a cancel.

use super::fields::shown;

const ORDER: &[&str] = &[
    "client_order_id",
    "venue",
    "market",
    "instrument",
    "side",
    "type",
    "price",
    "size",
    "notional",
    "time_in_force",
    "expires_at",
    "post_only",
    "reduce_only",
    "round",
    "options",
];

const BATCH: &[&str] = &["orders", "mode", "max_wait_ms", "wait"];
const REPLACEMENT: &[&str] = &["cancel", "place", "order_id", "deduct_filled"];
const RESOLUTION: &[&str] = &[
    "status",
    "venue_order_id",
    "filled_size",
    "average_price",
    "note",
];

fn body_fields(route: &str) -> Vec<&'static str> {
    let mut fields = match route {
        "/v1/orders" => [BATCH, ORDER].concat(),
        "/v1/orders/replace" => [BATCH, ORDER, REPLACEMENT].concat(),
        "/v1/orders/cancel" => vec!["orders", "order_id", "client_order_id"],
        "/v1/orders/cancel-all" => vec!["venue", "market", "client", "whole_account"],
        "/v1/orders/{order_id}/resolve" => RESOLUTION.to_vec(),
        "/v1/dead-man" => vec!["timeout_ms"],
        "/v1/halts" => vec!["reason", "venue", "client", "cancel_open", "allow_reducing"],
        "/v1/positions/adjust" => vec!["client", "venue", "market", "size", "price", "note"],
        "/v1/positions/close" => vec!["venue", "market", "client", "max_wait_ms"],
        _ => Vec::new(),
    };
    // A route that has no dry run must not seem to have made one.
    fields.push("dry_run");
    fields
}

/// `dryRun`, `dry-run` and `dry_run` are one name.
fn letters(name: &str) -> String {
    name.to_ascii_lowercase()
        .replace(|letter: char| !letter.is_ascii_alphanumeric(), "")
}

/// Other parameters are let through, since callers add their own for tracing.
pub fn check(route: &str, query: &str) -> Result<(), String> {
    let fields = body_fields(route);
    for (name, _) in url::form_urlencoded::parse(query.as_bytes()) {
        if let Some(field) = fields.iter().find(|field| letters(field) == letters(&name)) {
            return Err(format!(
                "{} is not a query parameter, so nothing was done; \
                 if this route takes {field}, put it in the JSON body",
                shown(&name)
            ));
        }
    }
    Ok(())
}
