//! `ordermux reconcile`.

use clap::Args;
use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::Request;
use super::connection::Connection;
use super::table::{self, Table, cell};
use super::{Done, report, say};

#[derive(Args)]
pub struct Reconcile {
    #[command(flatten)]
    connection: Connection,
}

impl Reconcile {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let comparing = client.call(Request::get("/v1/reconciliation", "differences"));
        let answer = report::with_progress("asking the venues", comparing).await?;
        let differences = answer.list(&["differences"]).unwrap_or_default();
        if self.connection.json {
            say!("{answer}");
        } else if !differences.is_empty() {
            say!("{}", table(differences));
        }

        if !report::every_venue_answered(&answer) {
            return Err("not every venue could be compared, so differences may be missing".into());
        }
        if differences.is_empty() && !self.connection.json {
            say!("No differences.");
        }
        Ok(report::exit_code(differences.is_empty()))
    }
}

fn table(differences: &[Value]) -> String {
    let mut table = Table::new(["VENUE", "MARKET", "KIND", "OURS", "THEIRS", "ID"]);
    for difference in differences {
        let market = table::market(difference);
        // `adjust` needs it in full.
        let id = Some(cell(difference, "market")).filter(|id| *id != market);
        table.add([
            cell(difference, "venue"),
            market,
            cell(difference, "kind"),
            cell(difference, "ours"),
            cell(difference, "theirs"),
            id.unwrap_or_default(),
        ]);
    }
    table.to_string()
}
