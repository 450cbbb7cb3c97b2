//! `ordermux reconcile`. It exits with 0 only if every venue that can be compared agrees.

use std::time::Duration;

use clap::Args;
use ordermux_core::clock::monotonic;
use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::{self, Client, Request};
use super::connection::Connection;
use super::table::{self, Table, cell};
use super::{Done, report, say};

/// Each read asks the venues.
const PAUSE_BETWEEN_READS: Duration = Duration::from_secs(2);

#[derive(Args)]
pub struct Reconcile {
    /// Only this venue
    #[arg(long)]
    venue: Option<String>,
    /// How long to wait for a difference that may be only the venue's lag
    #[arg(long, value_name = "SECONDS", default_value_t = 45)]
    wait: u16,
    #[command(flatten)]
    connection: Connection,
}

impl Reconcile {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let comparing = self.compare(&client);
        let answer = report::with_progress("comparing with the venues", comparing).await?;
        let agrees =
            list(&answer, "differences").is_empty() && list(&answer, "suspected").is_empty();
        if self.connection.json {
            say!("{answer}");
        } else if !agrees {
            say!("{}", table(&answer));
        }

        if !report::every_venue_answered(&answer) {
            return Err("not every venue could be compared, so differences may be missing".into());
        }
        if agrees && !self.connection.json {
            say!("No differences.");
        }
        Ok(report::exit_code(agrees))
    }

    /// Asks until each suspected difference has cleared or is confirmed.
    async fn compare(&self, client: &Client) -> Result<Value, String> {
        let target = client::target("/v1/reconciliation", &[("venue", self.venue.as_deref())]);
        let deadline = monotonic() + Duration::from_secs(self.wait.into());
        loop {
            let answer = client.call(Request::get(&target, "differences")).await?;
            if list(&answer, "suspected").is_empty() || monotonic() >= deadline {
                return Ok(answer);
            }
            tokio::time::sleep(PAUSE_BETWEEN_READS).await;
        }
    }
}

fn list<'a>(answer: &'a Value, name: &str) -> &'a [Value] {
    answer.list(&[name]).unwrap_or_default()
}

fn table(answer: &Value) -> String {
    let mut table = Table::new([
        "VENUE",
        "MARKET",
        "KIND",
        "OURS",
        "THEIRS",
        "NOTES",
        "MARKET ID",
        "VENUE ORDER",
    ]);
    for (name, notes) in [("differences", ""), ("suspected", "may be the venue's lag")] {
        for difference in list(answer, name) {
            let market = table::market(difference);
            // `adjust` needs it in full.
            let id = Some(cell(difference, "market")).filter(|id| *id != market);
            table.add([
                cell(difference, "venue"),
                market,
                cell(difference, "kind"),
                cell(difference, "ours"),
                cell(difference, "theirs"),
                notes.to_owned(),
                id.unwrap_or_default(),
                cell(difference, "venue_order_id"),
            ]);
        }
    }
    table.to_string()
}
