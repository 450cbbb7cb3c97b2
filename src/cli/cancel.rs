//! `ordermux cancel`. It exits with 0 only once the orders are known to have ended.

use std::collections::BTreeSet;

use clap::{ArgGroup, Args};
use ordermux_core::json::Fields;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, Request, body_without_nulls, is_unrecorded};
use super::connection::Connection;
use super::listing::Query;
use super::order_table::{self, is_live, legs};
use super::report::{self, warn};
use super::table::{self, plain};
use super::{Done, say};

const BY_ID: [&str; 2] = ["order_ids", "client_order_id"];

#[derive(Args)]
#[command(group(
    ArgGroup::new("which").required(true).args(["order_ids", "client_order_id", "all"])
))]
pub struct Cancel {
    /// The ids that ordermux gave the orders
    order_ids: Vec<String>,
    /// The id that the caller gave an order; may be repeated
    #[arg(long)]
    client_order_id: Vec<String>,
    /// All of the caller's own orders
    #[arg(long)]
    all: bool,
    /// With --all: only at this venue
    #[arg(long, conflicts_with_all = BY_ID)]
    venue: Option<String>,
    /// With --all: only in this market
    #[arg(long, conflicts_with_all = BY_ID)]
    market: Option<String>,
    /// With --all, for admins: this client's orders, in place of the caller's
    #[arg(long, conflicts_with_all = BY_ID, conflicts_with = "whole_account")]
    client: Option<String>,
    /// With --all, for admins: every order at the venues, whoever placed it
    #[arg(long, conflicts_with_all = BY_ID)]
    whole_account: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Cancel {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let answer = client.call(self.request()).await?;
        if self.connection.json {
            say!("{answer}");
        }
        if is_unrecorded(&answer) {
            report::warn_unrecorded("the cancel", &answer);
            return Ok(report::exit_code(false));
        }
        if !self.connection.json {
            self.print(&answer);
        }

        let results = answer.list(&["results"]).unwrap_or_default();
        let mut is_as_asked = all_have_ended(&answer);
        if self.all && !self.whole_account && self.client.is_none() {
            let has_left_some = self.warn_of_other_clients(&client, results).await;
            // Having cancelled nothing, the admin most likely meant those.
            is_as_asked &= !(has_left_some && results.is_empty());
        }
        if results.is_empty() && self.market.is_some() && answer.get("warning").is_some() {
            is_as_asked &= !self.warn_of_other_markets(&client).await;
        }
        Ok(report::exit_code(is_as_asked))
    }

    fn request(&self) -> Request<'static> {
        let mut request = Request {
            method: Method::POST,
            target: "/v1/orders/cancel",
            body: json!({"orders": self.targets()}).to_string(),
            answer_has: "results",
            if_in_doubt: "The orders may still be live. Run this again; a repeat is harmless",
        };
        if self.all {
            request.target = "/v1/orders/cancel-all";
            request.body = body_without_nulls(json!({
                "venue": self.venue,
                "market": self.market,
                "client": self.client,
                "whole_account": self.whole_account,
            }));
        }
        request
    }

    fn targets(&self) -> Vec<Value> {
        let mut targets = Vec::new();
        for id in &self.order_ids {
            targets.push(json!({"order_id": id}));
        }
        for id in &self.client_order_id {
            targets.push(json!({"client_order_id": id}));
        }
        targets
    }

    fn print(&self, answer: &Value) {
        let mut results = answer.list(&["results"]).unwrap_or_default().to_vec();
        // For an id that names no order, show the id. Its outcome, `not_sent`, would mislead.
        for (result, mut target) in results.iter_mut().zip(self.targets()) {
            if result.at("order_id").is_null()
                && let Some(fields) = target.as_object_mut()
            {
                fields.insert("error".to_owned(), result.at("error").clone());
                *result = target;
            }
        }
        say!("{}", order_table::list(&results));
        for venue in answer.list(&["wiped"]).unwrap_or_default() {
            let name = plain(venue.text(&["venue"]));
            match venue.at("error") {
                Value::Null => say!("{name}: wiped"),
                error => say!("{name}: {}", table::problem(error)),
            }
        }
        if let Some(warning) = answer.at("warning").as_str() {
            say!("Warning: {}", plain(warning));
        }
    }

    /// `--all` covers the caller's own orders, even an admin's. Returns whether any others are live.
    async fn warn_of_other_clients(&self, client: &Client, own: &[Value]) -> bool {
        let query = Query {
            venue: self.venue.as_deref(),
            market: self.market.as_deref(),
            ..Query::default()
        };
        let mut left = match query.live(client).await {
            Ok(live) => live,
            Err(why) => {
                warn(&format!("cannot tell which orders are left: {why}"));
                return true;
            }
        };
        let caller = own.first().map(|order| order.text(&["client"]));
        left.orders
            .retain(|order| Some(order.text(&["client"])) != caller);
        if left.orders.is_empty() {
            return false;
        }
        warn(&format!(
            "--all cancels only the caller's own orders, and left {} live. To cancel those:",
            left.count()
        ));
        for name in distinct(&left.orders, "client") {
            warn(&format!("  {} --client {name}", self.command_line()));
        }
        warn(&format!(
            "or, for every order at the venues, other programs' too: {} --whole-account",
            self.command_line()
        ));
        true
    }

    /// No venue has the market, so it may be misspelt. Returns whether any order is live.
    async fn warn_of_other_markets(&self, client: &Client) -> bool {
        let query = Query {
            venue: self.venue.as_deref(),
            client: self.client.as_deref(),
            ..Query::default()
        };
        match query.live(client).await {
            Ok(live) if live.is_empty() => return false,
            Ok(live) => warn(&format!(
                "nothing was cancelled, and there are live orders in {}",
                distinct(&live.orders, "market").join(", ")
            )),
            Err(why) => warn(&format!("cannot tell which markets have orders: {why}")),
        }
        true
    }

    /// With the same filters, so that advice never widens the cancel.
    fn command_line(&self) -> String {
        let mut line = "ordermux cancel --all".to_owned();
        if let Some(venue) = &self.venue {
            line += &format!(" --venue {venue}");
        }
        if let Some(market) = &self.market {
            line += &format!(" --market {market}");
        }
        line
    }
}

fn distinct<'a>(orders: &'a [Value], field: &str) -> Vec<&'a str> {
    let values = orders.iter().filter_map(|order| order.at(field).as_str());
    values.collect::<BTreeSet<_>>().into_iter().collect()
}

/// Warns of whatever has not.
fn all_have_ended(answer: &Value) -> bool {
    let results = answer.list(&["results"]).unwrap_or_default();
    let mut live = 0;
    let mut presumed = 0;
    let mut not_found = 0;
    for result in order_table::without_repeated_legs(results) {
        if result.at("status").is_null() {
            not_found += 1;
        } else if is_live(result) || legs(result).iter().any(is_live) {
            live += 1;
        } else if result.flag(&["presumed"]) == Some(true) {
            presumed += 1;
        }
    }

    let mut warnings = Vec::new();
    if live > 0 {
        let live = report::orders(live);
        warnings.push(format!(
            "{live} may still be live. ordermux keeps trying; run this again to check"
        ));
    }
    if presumed > 0 {
        let presumed = report::orders(presumed);
        warnings.push(format!(
            "{presumed} may yet appear, being only presumed not placed; see `ordermux resolve`"
        ));
    }
    if not_found > 0 {
        let not_found = report::orders(not_found);
        warnings.push(format!("{not_found} could not be found"));
    }
    if let Some(more) = answer.integer(&["more"]) {
        warnings.push(format!(
            "{more} more are being cancelled, and may still be live; run this again to check"
        ));
    }
    for venue in answer.list(&["wiped"]).unwrap_or_default() {
        if !venue.at("error").is_null() {
            let name = venue.text(&["venue"]);
            warnings.push(format!(
                "{name} was not wiped, so orders may still be live there; run this again"
            ));
        }
    }
    for warning in &warnings {
        warn(warning);
    }
    warnings.is_empty()
}
