//! `ordermux fills`.

use std::process::ExitCode;

use clap::Args;
use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::{self, Request};
use super::connection::Connection;
use super::table::{self, Table, cell, plain, time};
use super::{Done, say};

#[derive(Args)]
pub struct Fills {
    /// Only from this time on: RFC 3339, or a date for its start in UTC
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Only before this time
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    /// Only this venue's
    #[arg(long)]
    venue: Option<String>,
    /// Only those in this market: a name, a symbol or a token id
    #[arg(long)]
    market: Option<String>,
    /// Only this order's
    #[arg(long)]
    order_id: Option<String>,
    /// For admins: only this client's
    #[arg(long)]
    client: Option<String>,
    /// From 1 to 1000 [default: 100]
    #[arg(long)]
    limit: Option<String>,
    /// Go on from an earlier page
    #[arg(long)]
    cursor: Option<String>,
    /// Write every fill that matches as CSV, for a spreadsheet
    #[arg(long, conflicts_with_all = ["json", "limit", "cursor"])]
    csv: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Fills {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let target = self.target();
        if self.csv {
            client.download(&target, &mut std::io::stdout()).await?;
            return Ok(ExitCode::SUCCESS);
        }
        let page = client.call(Request::get(&target, "fills")).await?;
        if self.connection.json {
            say!("{page}");
            return Ok(ExitCode::SUCCESS);
        }
        say!("{}", table(page.list(&["fills"]).unwrap_or_default()));
        if !page.at("next_cursor").is_null() {
            say!("More with --cursor {}", plain(page.text(&["next_cursor"])));
        }
        Ok(ExitCode::SUCCESS)
    }

    fn target(&self) -> String {
        let parameters = [
            ("from", self.from.as_deref()),
            ("to", self.to.as_deref()),
            ("venue", self.venue.as_deref()),
            ("market", self.market.as_deref()),
            ("order_id", self.order_id.as_deref()),
            ("client", self.client.as_deref()),
            ("limit", self.limit.as_deref()),
            ("cursor", self.cursor.as_deref()),
            ("format", self.csv.then_some("csv")),
        ];
        client::target("/v1/fills", &parameters)
    }
}

fn table(fills: &[Value]) -> String {
    if fills.is_empty() {
        return "No fills.".to_owned();
    }
    let mut table = Table::new([
        "AT",
        "CLIENT",
        "CLIENT ID",
        "VENUE",
        "MARKET",
        "SIDE",
        "PRICE",
        "SIZE",
        "FEES",
        "LIQUIDITY",
        "SETTLEMENT",
        "ORDER",
    ]);
    for fill in fills {
        table.add([
            time(fill, "at"),
            cell(fill, "client"),
            cell(fill, "client_order_id"),
            cell(fill, "venue"),
            table::market(fill),
            cell(fill, "side"),
            cell(fill, "price"),
            cell(fill, "size"),
            table::fees(fill),
            cell(fill, "liquidity"),
            cell(fill, "settlement"),
            cell(fill, "order_id"),
        ]);
    }
    table.to_string()
}
