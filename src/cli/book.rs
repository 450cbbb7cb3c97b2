//! `ordermux book`.

use clap::Args;
use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::{self, Request, segment};
use super::connection::Connection;
use super::table::{Table, cell, plain, time};
use super::{Done, report, say};

#[derive(Args)]
pub struct Book {
    /// A venue, or an instrument for the merged book of its markets
    #[arg(value_name = "VENUE|INSTRUMENT")]
    name: String,
    /// The venue's market: a name, a symbol or a token id
    market: Option<String>,
    /// How many levels of each side to show
    #[arg(long, value_name = "LEVELS", default_value = "10")]
    depth: String,
    #[command(flatten)]
    connection: Connection,
}

impl Book {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let name = segment(&self.name);
        let route = match &self.market {
            Some(market) => format!("/v1/venues/{name}/markets/{}/book", segment(market)),
            None => format!("/v1/instruments/{name}/book"),
        };
        let target = client::target(&route, &[("depth", Some(&self.depth))]);
        let book = client.call(Request::get(&target, "bids")).await;
        let book = book.map_err(|why| match self.market {
            None if why.starts_with("404") => {
                format!("{why}. For one market's book, run `ordermux book VENUE MARKET`")
            }
            _ => why,
        })?;

        if self.connection.json {
            say!("{book}");
        } else {
            let asked = self.market.as_ref().unwrap_or(&self.name);
            let title = book.at("label").as_str().unwrap_or(asked);
            say!(
                "{}",
                plain(&format!("{title}, at {}", time(&book, "as_of")))
            );
            say!("{}", table(&book));
        }
        Ok(report::exit_code(report::every_venue_answered(&book)))
    }
}

/// Prices fall from top to bottom, so the best ask and the best bid meet in the middle.
fn table(book: &Value) -> String {
    let asks = book.list(&["asks"]).unwrap_or_default();
    let bids = book.list(&["bids"]).unwrap_or_default();
    if asks.is_empty() && bids.is_empty() {
        return "The book is empty.".to_owned();
    }
    let mut table = Table::new(["SIDE", "PRICE", "SIZE", "VENUE"]);
    for level in asks.iter().rev() {
        table.add(row("ask", level));
    }
    for level in bids {
        table.add(row("bid", level));
    }
    table.to_string()
}

fn row(side: &str, level: &Value) -> [String; 4] {
    [
        side.to_owned(),
        cell(level, "price"),
        cell(level, "size"),
        cell(level, "venue"),
    ]
}
