//! `ordermux close`. An accepted order may not fill, so it ends by looking at what is left.

use std::time::Duration;

use clap::builder::NonEmptyStringValueParser;
use clap::{ArgGroup, Args};
use ordermux_core::clock::monotonic;
use ordermux_core::json::Fields;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, Request, body_without_nulls};
use super::connection::Connection;
use super::init::new_token;
use super::listing::{Live, Query};
use super::report::{self, warn};
use super::{Done, order_table, positions, say, table};

const MAX_WAIT_MS: u32 = 30_000;
const PAUSE_BETWEEN_READS: Duration = Duration::from_millis(250);

#[derive(Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true)))]
pub struct Close {
    /// Your positions at this venue
    #[arg(long, group = "what")]
    venue: Option<String>,
    /// Your positions in this market: a name, a symbol or a token id
    #[arg(long, group = "what")]
    market: Option<String>,
    /// All of your positions
    #[arg(long, group = "what", conflicts_with_all = ["venue", "market"])]
    all: bool,
    /// Repeat an earlier close, which printed this; it sends no second order to any market
    #[arg(long, value_parser = NonEmptyStringValueParser::new())]
    key: Option<String>,
    /// How long to wait for the orders to end and their fills to come
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    wait: u16,
    #[command(flatten)]
    connection: Connection,
}

struct Left {
    live: Live,
    positions: Vec<Value>,
}

impl Close {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let key = match &self.key {
            Some(key) => key.clone(),
            None => new_token()?,
        };
        // Before the call, so that it is on the screen after Ctrl-C.
        let repeat = format!("run the same command with --key {key}");
        warn(&format!("closing. If this is cut short, {repeat}"));

        let if_in_doubt = format!("Orders may have been sent; {repeat}");
        let closing = client.call_with_key(self.request(&if_in_doubt), &key);
        let answer = report::with_progress("closing", closing).await?;
        let results = answer.list(&["results"]).unwrap_or_default();
        if self.connection.json {
            say!("{answer}");
        } else if !results.is_empty() {
            say!("{}", order_table::list(results));
        }

        let looking = report::with_progress("waiting for the orders", self.wait_for_end(&client));
        let is_closed = match looking.await {
            Ok(left) => self.report(&left, results, &repeat),
            Err(why) => {
                warn(&format!("cannot tell what is left: {why}; {repeat}"));
                false
            }
        };
        Ok(report::exit_code(is_closed))
    }

    fn request<'a>(&self, if_in_doubt: &'a str) -> Request<'a> {
        let body = json!({"venue": self.venue, "market": self.market, "max_wait_ms": MAX_WAIT_MS});
        Request {
            method: Method::POST,
            target: "/v1/positions/close",
            body: body_without_nulls(body),
            answer_has: "results",
            if_in_doubt,
        }
    }

    async fn wait_for_end(&self, client: &Client) -> Result<Left, String> {
        // An admin is shown everyone's orders and positions, and closes only its own.
        let me = client.call(Request::get("/v1/me", "client")).await?;
        let filter = positions::Filter {
            venue: self.venue.as_deref(),
            market: self.market.as_deref(),
            client: Some(me.text(&["client"])),
        };
        let query = Query {
            venue: filter.venue,
            market: filter.market,
            client: filter.client,
            ..Query::default()
        };
        let deadline = monotonic() + Duration::from_secs(self.wait.into());
        loop {
            // Orders first, so that one which fills between the two reads is seen.
            let live = query.live(client).await?;
            let answer = filter.read(client).await?;
            let mut positions = answer.list(&["positions"]).unwrap_or_default().to_vec();
            positions.retain(|position| !is_flat(position));
            if (live.is_empty() && positions.is_empty()) || monotonic() >= deadline {
                return Ok(Left { live, positions });
            }
            tokio::time::sleep(PAUSE_BETWEEN_READS).await;
        }
    }

    /// Returns whether nothing is left.
    fn report(&self, left: &Left, results: &[Value], repeat: &str) -> bool {
        for position in &left.positions {
            warn(&format!(
                "a position of {} is left in {} on {}",
                position.text(&["size"]),
                table::market(position),
                position.text(&["venue"])
            ));
        }
        // With no order to look at, only a repeat can show what became of the request.
        let is_unheard = |result: &Value| {
            result.text(&["outcome"]) == "unknown" && result.at("order_id").is_null()
        };
        if results.iter().any(is_unheard) {
            warn(&format!("orders may have been sent; {repeat}"));
            return false;
        }
        if !left.live.is_empty() {
            warn(&format!(
                "{} may still be live; see `ordermux orders --status pending,unknown,open`",
                left.live.count()
            ));
            return false;
        }
        if !left.positions.is_empty() {
            warn("no order is live. To try again for what is left, run this with no --key");
            warn("a remainder below its market's step or minimum cannot be traded");
            return false;
        }
        if !self.connection.json {
            say!("No position and no order is left.");
        }
        true
    }
}

fn is_flat(position: &Value) -> bool {
    position
        .decimal(&["size"])
        .is_some_and(|size| size.is_zero())
}
