//! `ordermux positions`.

use std::process::ExitCode;

use clap::Args;
use ordermux_core::Decimal;
use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::{self, Client, Request};
use super::connection::Connection;
use super::table::{self, Table, cell};
use super::{Done, say};

/// A table shows averages and profits to this many places. `--json` has them in full.
const PLACES: u32 = 8;

#[derive(Args)]
pub struct Positions {
    /// Only this venue's
    #[arg(long)]
    venue: Option<String>,
    /// Only those in this market: a name, a symbol or a token id
    #[arg(long)]
    market: Option<String>,
    /// For admins: only this client's
    #[arg(long)]
    client: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Positions {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let filter = Filter {
            venue: self.venue.as_deref(),
            market: self.market.as_deref(),
            client: self.client.as_deref(),
        };
        let answer = filter.read(&client).await?;
        if self.connection.json {
            say!("{answer}");
        } else {
            say!("{}", table(answer.list(&["positions"]).unwrap_or_default()));
        }
        Ok(ExitCode::SUCCESS)
    }
}

#[derive(Clone, Copy)]
pub struct Filter<'a> {
    pub venue: Option<&'a str>,
    pub market: Option<&'a str>,
    pub client: Option<&'a str>,
}

impl Filter<'_> {
    pub async fn read(self, client: &Client) -> Result<Value, String> {
        let parameters = [
            ("venue", self.venue),
            ("market", self.market),
            ("client", self.client),
        ];
        let target = client::target("/v1/positions", &parameters);
        client.call(Request::get(&target, "positions")).await
    }
}

pub fn table(positions: &[Value]) -> String {
    if positions.is_empty() {
        return "No positions.".to_owned();
    }
    let mut table = Table::new([
        "CLIENT",
        "VENUE",
        "MARKET",
        "SIZE",
        "UNSETTLED",
        "AVERAGE",
        "MARK",
        "REALIZED",
        "UNREALIZED",
        "TODAY",
        "FEES",
    ]);
    for position in positions {
        // A dash, so that a missing mark is seen to be missing.
        let figure = |name| match position.text(&[name]).parse::<Decimal>() {
            Ok(figure) => figure.round_dp(PLACES).normalize().to_string(),
            Err(_) => "-".to_owned(),
        };
        let unsettled = position.decimal(&["unsettled_size"]);
        let unsettled = unsettled.filter(|size| !size.is_zero());
        table.add([
            cell(position, "client"),
            cell(position, "venue"),
            table::market(position),
            cell(position, "size"),
            unsettled.map(|size| size.to_string()).unwrap_or_default(),
            figure("average_price"),
            figure("mark_price"),
            figure("realized_pnl"),
            figure("unrealized_pnl"),
            figure("day_pnl"),
            table::fees(position),
        ]);
    }
    table.to_string()
}
