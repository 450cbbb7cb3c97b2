//! `ordermux halt` and `ordermux resume`.

use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use ordermux_core::clock::monotonic;
use ordermux_core::json::Fields;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, Request, body_without_nulls, is_unrecorded};
use super::connection::Connection;
use super::listing::{Live, Query};
use super::report::{self, warn};
use super::table::{Table, cell, time};
use super::{Done, order_table, say};
use crate::order::HaltId;

const PAUSE_BETWEEN_READS: Duration = Duration::from_millis(250);

#[derive(Args)]
pub struct Halt {
    /// For the audit trail, and for callers whose orders are refused
    #[arg(long, default_value = "halted from the command line")]
    reason: String,
    /// Only this venue
    #[arg(long)]
    venue: Option<String>,
    /// Only this client
    #[arg(long)]
    client: Option<String>,
    /// Also cancel what is open; exits with 3 unless every order has ended
    #[arg(long)]
    cancel_open: bool,
    /// Still let through the orders that reduce a position
    #[arg(long)]
    allow_reducing: bool,
    /// With --cancel-open: how long to wait for the orders to end
    #[arg(
        long,
        value_name = "SECONDS",
        default_value_t = 10,
        requires = "cancel_open"
    )]
    wait: u16,
    #[command(flatten)]
    connection: Connection,
}

impl Halt {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let answer = client.call(self.request()).await?;
        let is_recorded = !is_unrecorded(&answer);
        if self.connection.json {
            say!("{answer}");
        } else if is_recorded {
            say!("{}", table(std::slice::from_ref(&answer)));
        }
        if !is_recorded {
            report::warn_unrecorded("the halt", &answer);
        }
        if !self.cancel_open {
            if !self.connection.json {
                let except = if self.allow_reducing {
                    ", unless they reduce a position"
                } else {
                    ""
                };
                say!(
                    "New orders are stopped{except}. Open ones stay; --cancel-open cancels them too."
                );
            }
            return Ok(report::exit_code(is_recorded));
        }
        let have_ended = self.confirm_cancels(&client).await;
        Ok(report::exit_code(is_recorded && have_ended))
    }

    fn request(&self) -> Request<'static> {
        Request {
            method: Method::POST,
            target: "/v1/halts",
            body: body_without_nulls(json!({
                "reason": self.reason,
                "venue": self.venue,
                "client": self.client,
                "cancel_open": self.cancel_open,
                // Left out unless it is set, since an older proxy would refuse the halt for it.
                "allow_reducing": self.allow_reducing.then_some(true),
            })),
            answer_has: "halt_id",
            if_in_doubt: "Trading may not be halted. Run this again; a second halt is harmless",
        }
    }

    /// The API answers once the halt is in force, which is before the venues have cancelled.
    async fn confirm_cancels(&self, client: &Client) -> bool {
        match self.wait_for_cancels(client).await {
            Ok(live) if live.is_empty() => {
                if !self.connection.json {
                    say!("Every order that the halt covers has ended.");
                }
                return true;
            }
            Ok(live) => self.warn_of(&live),
            Err(why) => warn(&format!(
                "the halt is in force, but its orders may still be live; they cannot be read: {why}"
            )),
        }
        false
    }

    async fn wait_for_cancels(&self, client: &Client) -> Result<Live, String> {
        let query = Query {
            venue: self.venue.as_deref(),
            client: self.client.as_deref(),
            ..Query::default()
        };
        let deadline = monotonic() + Duration::from_secs(self.wait.into());
        loop {
            let live = query.live(client).await?;
            if live.is_empty() || monotonic() >= deadline {
                return Ok(live);
            }
            tokio::time::sleep(PAUSE_BETWEEN_READS).await;
        }
    }

    fn warn_of(&self, live: &Live) {
        if self.connection.json {
            for order in &live.orders {
                let id = order.text(&["order_id"]);
                warn(&format!("{id} is {}", order.text(&["status"])));
            }
        } else {
            say!("\n{}", order_table::list(&live.orders));
        }
        warn(&format!(
            "the halt is in force, but {} may still be live. ordermux keeps trying to cancel; \
             `ordermux cancel ORDER` says why a cancel fails",
            live.count()
        ));
    }
}

#[derive(Args)]
pub struct Resume {
    /// The halt to lift
    halt_id: Option<HaltId>,
    /// Lift every halt
    #[arg(long, conflicts_with = "halt_id")]
    all: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Resume {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let mut answer = client.call(Request::get("/v1/halts", "halts")).await?;
        let to_lift = self.to_lift(&answer);
        for id in &to_lift {
            answer = lift(&client, id).await?;
            if !self.connection.json {
                say!("Lifted {id}.");
            }
        }
        if self.connection.json {
            say!("{answer}");
            return Ok(ExitCode::SUCCESS);
        }
        let halts = answer.list(&["halts"]).unwrap_or_default();
        say!("{}", table(halts));
        if !halts.is_empty() {
            say!("These are still in force. To lift them, give `ordermux resume` an id, or --all.");
        }
        Ok(ExitCode::SUCCESS)
    }

    fn to_lift(&self, in_force: &Value) -> Vec<String> {
        let mut ids = Vec::new();
        if let Some(id) = self.halt_id {
            ids.push(id.to_string());
        }
        if self.all {
            for halt in in_force.list(&["halts"]).unwrap_or_default() {
                ids.extend(halt.id(&["halt_id"]).map(str::to_owned));
            }
        }
        ids
    }
}

/// Returns the halts that remain.
async fn lift(client: &Client, id: &str) -> Result<Value, String> {
    let target = format!("/v1/halts/{id}");
    let request = Request {
        method: Method::DELETE,
        target: &target,
        body: String::new(),
        answer_has: "halts",
        if_in_doubt: "It may have been lifted; `ordermux resume` lists the halts in force",
    };
    let answer = client.call(request).await;
    answer.map_err(|why| format!("halt {id}: {why}"))
}

pub fn table(halts: &[Value]) -> String {
    if halts.is_empty() {
        return "No halt is in force.".to_owned();
    }
    let mut table = Table::new(["HALT", "VENUE", "CLIENT", "BY", "AT", "ALLOWS", "REASON"]);
    for halt in halts {
        let or_all = |name| halt.at(name).as_str().unwrap_or("all").to_owned();
        let allows_reducing = halt.flag(&["allow_reducing"]) == Some(true);
        let allows = if allows_reducing { "reducing" } else { "" };
        table.add([
            cell(halt, "halt_id"),
            or_all("venue"),
            or_all("client"),
            cell(halt, "by"),
            time(halt, "at"),
            allows.to_owned(),
            cell(halt, "reason"),
        ]);
    }
    table.to_string()
}
