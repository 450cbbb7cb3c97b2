//! `ordermux balances`.

use clap::Args;
use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::{self, Request};
use super::connection::Connection;
use super::table::{Table, cell, time};
use super::{Done, report, say};

#[derive(Args)]
pub struct Balances {
    /// Only this venue's
    #[arg(long)]
    venue: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Balances {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let target = client::target("/v1/balances", &[("venue", self.venue.as_deref())]);
        let reading = client.call(Request::get(&target, "balances"));
        let answer = report::with_progress("asking the venues", reading).await?;
        if self.connection.json {
            say!("{answer}");
        } else {
            say!("{}", table(answer.list(&["balances"]).unwrap_or_default()));
        }
        Ok(report::exit_code(report::every_venue_answered(&answer)))
    }
}

fn table(balances: &[Value]) -> String {
    if balances.is_empty() {
        return "No balances.".to_owned();
    }
    let mut table = Table::new(["VENUE", "ASSET", "TOTAL", "AVAILABLE", "AS OF"]);
    for balance in balances {
        table.add([
            cell(balance, "venue"),
            cell(balance, "asset"),
            cell(balance, "total"),
            cell(balance, "available"),
            time(balance, "as_of"),
        ]);
    }
    table.to_string()
}
