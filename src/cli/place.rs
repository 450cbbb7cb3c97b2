//! `ordermux place`. Its advice depends on the file: running it again is safe only if every order
//! in it has a `client_order_id`.

use std::path::{Path, PathBuf};

use clap::Args;
use ordermux_core::json::{self, Fields};
use ordermux_core::settings::read_text;
use reqwest::Method;
use serde_json::Value;

use super::client::Request;
use super::connection::Connection;
use super::report::{self, warn};
use super::table::time;
use super::{Done, order_table, say};

const SAFE_TO_REPEAT: &str = "The orders may be live. Each has a client_order_id, \
    so run the same command again to find out; do not change the ids";
const UNSAFE_TO_REPEAT: &str = "The orders may be live. Do not run this again: \
    an order with no client_order_id would be placed twice. Look for them with `ordermux orders`";

#[derive(Args)]
pub struct Place {
    /// A request body, or just its list of orders; - reads standard input
    file: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

impl Place {
    pub async fn run(self) -> Done {
        let body = self.read_body()?;
        let batch = json::parse(body.as_bytes());
        let asked = batch.list(&["orders"]).unwrap_or_default();
        let if_in_doubt = if is_dry_run(&batch) {
            "This was a dry run, so nothing was placed"
        } else if !asked.is_empty() && asked.iter().all(has_id) {
            SAFE_TO_REPEAT
        } else {
            UNSAFE_TO_REPEAT
        };
        let answer = self
            .connection
            .open()?
            .call(request(body, if_in_doubt))
            .await?;

        let results = answer.list(&["results"]).unwrap_or_default();
        if self.connection.json {
            say!("{answer}");
        } else {
            say!("{}", order_table::list(results));
            note_replays(results);
            if is_dry_run(&batch) {
                say!("This was a dry run, so nothing was sent.");
            }
        }
        let is_as_asked = results.iter().all(|result| result.at("error").is_null());
        if !is_as_asked && !is_dry_run(&batch) {
            advise(asked, results);
        }
        Ok(report::exit_code(is_as_asked))
    }

    /// It stays text, so that the proxy sees the digits and any repeated field as written.
    fn read_body(&self) -> Result<String, String> {
        let file = if self.file.as_os_str() == "-" {
            Path::new("/dev/stdin")
        } else {
            &self.file
        };
        let text = read_text(file).map_err(|why| format!("{}: {why}", file.display()))?;
        if text.trim_start().starts_with('[') {
            return Ok(format!(r#"{{"orders":{text}}}"#));
        }
        Ok(text)
    }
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

fn is_dry_run(batch: &Value) -> bool {
    batch.at("dry_run").as_bool() == Some(true)
}

fn has_id(order: &Value) -> bool {
    !order.at("client_order_id").is_null()
}

fn is_in_doubt(result: &Value) -> bool {
    let code = result.at("error").text(&["code"]);
    result.text(&["outcome"]) == "unknown" || code == "journal_unavailable"
}

fn note_replays(results: &[Value]) {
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
