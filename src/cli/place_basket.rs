//! Placing a CSV basket. Every row has an id, so no run can double what another has placed.

use std::collections::BTreeMap;

use ordermux_core::json::Fields;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::client::Client;
use super::place_json::{DRY_RUN, note_replays, request};
use super::placed::Output;
use super::report::{self, warn};
use super::table::{problem, time};
use super::{Done, say};
use crate::api;
use crate::basket::{Basket, Fault};
use crate::order::NewOrder;

/// The most that one request takes, so that the limits are tried on as many together as can be.
const CHECKED_AT_ONCE: usize = 1000;
/// Few enough to fit a venue's rate limit within the wait, and to stop soon after Ctrl-C.
const PLACED_AT_ONCE: usize = 100;
const MAX_WAIT_MS: u32 = 60_000;
const HOW_TO_RESUME: &str = "run the same command with --resume, which places no row twice";

pub struct PlaceBasket<'a> {
    pub output: Output<'a>,
    pub resume: bool,
    pub tag: Option<&'a str>,
}

struct Row {
    line: u64,
    order: NewOrder,
    /// Whether its id was made here, and is not from the file.
    has_made_id: bool,
}

impl PlaceBasket<'_> {
    pub async fn run(self, file: &[u8]) -> Done {
        let basket = api::read_basket(file).map_err(|faults| self.refuse(&faults))?;
        let rows = with_ids(basket, self.tag);
        if self.tag.is_some() && !rows.iter().any(|row| row.has_made_id) {
            return Err(
                "--tag is for rows with no client_order_id, and every row has one; \
                to place them again, change the ids"
                    .to_owned(),
            );
        }
        let client = self.output.connection.open()?;

        let checked = check(&client, &rows).await?;
        let faults = faults_of(&rows, &checked);
        let repeat = self.unasked_repeat(&rows, &checked);
        let may_go = faults.is_empty() && repeat.is_none();
        if may_go && !self.output.is_dry_run {
            return self.place(&client, &rows).await;
        }

        if self.output.is_dry_run || self.output.connection.json {
            let answer = answer(&rows, checked);
            self.output.show(&client, &answer).await;
            if self.output.is_dry_run {
                self.output.save(&answer)?;
            }
        }
        for fault in &faults {
            warn(&fault.to_string());
        }
        if let Some(repeat) = repeat {
            warn(&repeat);
            warn("to place only the rows that are left, add --resume");
            warn("to place the whole basket once more, add --tag with a new name");
        }
        if !may_go {
            warn("this run placed nothing");
        }
        Ok(report::exit_code(may_go))
    }

    fn refuse(&self, faults: &[Fault]) -> String {
        if self.output.connection.json {
            say!("{}", json!({"faults": faults}));
        }
        for fault in faults {
            warn(&fault.to_string());
        }
        "this run placed nothing".to_owned()
    }

    /// Such a row may be a second run by mistake, or a new order that looks like an old one.
    fn unasked_repeat(&self, rows: &[Row], checked: &[Value]) -> Option<String> {
        let mut repeats = Vec::new();
        for (row, result) in rows.iter().zip(checked) {
            if row.has_made_id && is_replay(result) {
                repeats.push((row.line, time(result, "created_at")));
            }
        }
        let (line, at) = repeats.first().filter(|_| !self.resume)?;
        Some(format!(
            "{} of {} had been sent before, such as row {line} at {at}",
            repeats.len(),
            report::orders(rows.len())
        ))
    }

    async fn place(&self, client: &Client, rows: &[Row]) -> Done {
        let mut results = Vec::new();
        let mut failure = None;
        for part in rows.chunks(PLACED_AT_ONCE) {
            let if_in_doubt = format!("The orders may be live; {HOW_TO_RESUME}");
            let sending = send(client, part, false, &if_in_doubt);
            let doing = format!("placing, with {} of {} done", results.len(), rows.len());
            match report::with_progress(&doing, sending).await {
                Ok(of_part) => results.extend(of_part),
                Err(why) => {
                    let stand_in =
                        |row| stand_in(row, "unknown", "no_answer", "the request failed");
                    results.extend(part.iter().map(stand_in));
                    failure = Some(why);
                }
            }
            // A cancel-all or a halt shows as orders held back, and must stop the rest as well.
            if results.iter().any(is_held_up) {
                break;
            }
            if rows.len() > PLACED_AT_ONCE {
                warn(&format!("{} of {} done", results.len(), rows.len()));
            }
        }
        let is_unfinished = results.iter().any(is_held_up);
        for row in rows.iter().skip(results.len()) {
            let why = "an earlier row was not sent, or got no answer";
            results.push(stand_in(row, "not_sent", "skipped", why));
        }

        let is_as_asked = results.iter().all(|result| result.at("error").is_null());
        let answer = answer(rows, results);
        self.output.show(client, &answer).await;
        if !self.output.connection.json {
            note_replays(answer.list(&["results"]).unwrap_or_default());
        }
        let is_saved = self.output.save_or_warn(&answer);
        if let Some(why) = failure {
            return Err(why);
        }
        if is_unfinished {
            warn(&format!("the basket is not finished; {HOW_TO_RESUME}"));
        }
        Ok(report::exit_code(is_as_asked && is_saved))
    }
}

/// A made id depends on the order alone, and on how many like it came before. So it outlasts
/// sorting the file, saving it in another form and correcting another row.
fn with_ids(basket: Basket, tag: Option<&str>) -> Vec<Row> {
    let mut counts: BTreeMap<String, usize> = BTreeMap::new();
    let mut rows = Vec::new();
    for (mut order, line) in basket.orders.into_iter().zip(basket.rows) {
        let has_made_id = order.client_order_id.is_none();
        if has_made_id {
            let digest = Sha256::digest(order.digest(false) + tag.unwrap_or_default());
            let digest = alloy_primitives::hex::encode(digest.get(..8).unwrap_or_default());
            let count = counts.entry(digest.clone()).or_default();
            *count += 1;
            order.client_order_id = Some(format!("basket-{digest}-{count}").as_str().into());
        }
        rows.push(Row {
            line,
            order,
            has_made_id,
        });
    }
    rows
}

async fn check(client: &Client, rows: &[Row]) -> Result<Vec<Value>, String> {
    let mut results = Vec::new();
    for part in rows.chunks(CHECKED_AT_ONCE) {
        let doing = format!("checking, with {} of {} done", results.len(), rows.len());
        let checking = send(client, part, true, DRY_RUN);
        results.extend(report::with_progress(&doing, checking).await?);
    }
    Ok(results)
}

async fn send(
    client: &Client,
    rows: &[Row],
    dry_run: bool,
    if_in_doubt: &str,
) -> Result<Vec<Value>, String> {
    let orders: Vec<_> = rows.iter().map(|row| &row.order).collect();
    let body = json!({"orders": orders, "dry_run": dry_run, "max_wait_ms": MAX_WAIT_MS});
    let answer = client.call(request(body.to_string(), if_in_doubt)).await?;
    match answer.list(&["results"]) {
        Some(results) if results.len() == rows.len() => Ok(results.to_vec()),
        _ => Err(client.not_ordermux("answered")),
    }
}

/// The rows that a dry run refused. One that was sent before is past checking.
fn faults_of(rows: &[Row], checked: &[Value]) -> Vec<Fault> {
    let mut faults = Vec::new();
    for (row, result) in rows.iter().zip(checked) {
        let error = result.at("error");
        if error.is_null() || is_replay(result) {
            continue;
        }
        let column = match error.text(&["code"]) {
            "unknown_venue" => Some("venue"),
            "unknown_market" | "market_closed" => Some("market"),
            "unknown_instrument" => Some("instrument"),
            "off_tick" => Some("price"),
            "off_step" | "below_minimum" if row.order.size.is_none() => Some("notional"),
            "off_step" | "below_minimum" => Some("size"),
            "id_conflict" => Some("client_order_id"),
            _ => None,
        };
        faults.push(Fault {
            row: Some(row.line),
            column: column.map(str::to_owned),
            message: problem(error),
        });
    }
    faults
}

fn is_replay(result: &Value) -> bool {
    result.flag(&["replayed"]) == Some(true)
}

fn is_held_up(result: &Value) -> bool {
    matches!(result.text(&["outcome"]), "not_sent" | "unknown") && !is_replay(result)
}

/// A result for a row that the API gave none for.
fn stand_in(row: &Row, outcome: &str, code: &str, message: &str) -> Value {
    let mut result = json!(row.order);
    if let Some(fields) = result.as_object_mut() {
        let error = json!({"code": code, "message": message, "retryable": true});
        fields.insert("outcome".to_owned(), outcome.into());
        fields.insert("error".to_owned(), error);
    }
    result
}

/// As one request for the whole basket would be answered, with each result's `row`.
fn answer(rows: &[Row], mut results: Vec<Value>) -> Value {
    let outcomes = ["accepted", "rejected", "not_sent", "unknown"];
    let count = |outcome| {
        let has_it = |result: &&Value| result.text(&["outcome"]) == outcome;
        (outcome, results.iter().filter(has_it).count())
    };
    let summary = BTreeMap::from(outcomes.map(count));
    for (index, (result, row)) in results.iter_mut().zip(rows).enumerate() {
        if let Some(fields) = result.as_object_mut() {
            fields.insert("index".to_owned(), index.into());
            fields.insert("row".to_owned(), row.line.into());
        }
    }
    json!({"summary": summary, "results": results})
}
