//! Placing a JSON batch. The advice depends on the file: running it again is safe only if every
//! order in it has a `client_order_id`.

use ordermux_core::json::{self, Fields};
use reqwest::Method;
use serde_json::Value;

use super::client::Request;
use super::placed::Output;
use super::report::{self, warn};
use super::table::time;
use super::{Done, say};

pub const DRY_RUN: &str = "This was a dry run, so nothing was placed";
const SAFE_TO_REPEAT: &str = "The orders may be live. Each has a client_order_id, \
    so run the same command again to find out; do not change the ids";
const UNSAFE_TO_REPEAT: &str = "The orders may be live. Do not run this again: \
    an order with no client_order_id would be placed twice. Look for them with `ordermux orders`";

pub async fn place(text: String, mut output: Output<'_>) -> Done {
    let body = body(text, output.is_dry_run);
    let batch = json::parse(body.as_bytes());
    output.is_dry_run |= batch.at("dry_run").as_bool() == Some(true);
    let asked = batch.list(&["orders"]).unwrap_or_default();
    let if_in_doubt = if output.is_dry_run {
        DRY_RUN
    } else if !asked.is_empty() && asked.iter().all(has_id) {
        SAFE_TO_REPEAT
    } else {
        UNSAFE_TO_REPEAT
    };
    let client = output.connection.open()?;
    let placing = client.call(request(body, if_in_doubt));
    let answer = report::with_progress("waiting for the answer", placing).await?;

    let results = answer.list(&["results"]).unwrap_or_default();
    output.show(&client, &answer).await;
    if !output.connection.json {
        note_replays(results);
    }
    let is_saved = output.save_or_warn(&answer);
    let is_as_asked = results.iter().all(|result| result.at("error").is_null());
    if !is_as_asked && !output.is_dry_run {
        advise(asked, results);
    }
    Ok(report::exit_code(is_as_asked && is_saved))
}

/// It stays text, so that the proxy sees the digits and any repeated field as written.
fn body(mut text: String, is_dry_run: bool) -> String {
    if text.trim_start().starts_with('[') {
        text = format!(r#"{{"orders":{text}}}"#);
    }
    if !is_dry_run {
        return text;
    }
    let mut batch = json::parse(text.as_bytes());
    if let Some(dry_run) = batch.get_mut("dry_run") {
        *dry_run = true.into();
        return batch.to_string();
    }
    text.replacen('{', r#"{"dry_run":true,"#, 1)
}

pub fn request(body: String, if_in_doubt: &str) -> Request<'_> {
    Request {
        method: Method::POST,
        target: "/v1/orders",
        body,
        answer_has: "results",
        if_in_doubt,
    }
}

fn has_id(order: &Value) -> bool {
    !order.at("client_order_id").is_null()
}

fn is_in_doubt(result: &Value) -> bool {
    let code = result.at("error").text(&["code"]);
    result.text(&["outcome"]) == "unknown" || code == "journal_unavailable"
}

pub fn note_replays(results: &[Value]) {
    let is_replay = |result: &&Value| result.flag(&["replayed"]) == Some(true);
    let replays: Vec<_> = results.iter().filter(is_replay).collect();
    let times = replays.iter().map(|replay| time(replay, "created_at"));
    if let Some(earliest) = times.min() {
        say!(
            "Replayed, and not sent again: {}, first sent at {earliest}.",
            report::orders(replays.len())
        );
    }
}

/// Says whether the file may be run again.
fn advise(asked: &[Value], results: &[Value]) {
    let mut would_double = 0;
    for (order, result) in asked.iter().zip(results) {
        let may_have_left = result.text(&["outcome"]) == "accepted" || is_in_doubt(result);
        if may_have_left && !has_id(order) {
            would_double += 1;
        }
    }
    let in_doubt = results.iter().filter(|result| is_in_doubt(result)).count();
    if in_doubt > 0 {
        warn(&format!("{} may be live", report::orders(in_doubt)));
    }
    if would_double > 0 || asked.len() != results.len() {
        warn(
            "do not run this file again: an order that has no client_order_id in it \
             would be placed twice. Follow them with `ordermux orders`",
        );
    } else if in_doubt > 0 {
        warn("run the same command again to find out; do not change the ids");
    }
}
