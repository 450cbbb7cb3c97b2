//! `ordermux markets`.

use clap::Args;
use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::{self, Request};
use super::connection::Connection;
use super::table::{Table, cell};
use super::{Done, report, say};

const LONGEST_INSTRUMENT_NAME: usize = 60;

#[derive(Args)]
pub struct Markets {
    /// Words that must all be in the market's label or name
    #[arg(required = true)]
    words: Vec<String>,
    /// Only this venue's
    #[arg(long)]
    venue: Option<String>,
    /// The most to list for each venue, from 1 to 100 [default: 20]
    #[arg(long)]
    limit: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Markets {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let words = self.words.join(" ");
        let parameters = [
            ("q", Some(words.as_str())),
            ("venue", self.venue.as_deref()),
            ("limit", self.limit.as_deref()),
        ];
        let target = client::target("/v1/markets", &parameters);
        let searching = client.call(Request::get(&target, "markets"));
        let answer = report::with_progress("searching", searching).await?;

        let markets = answer.list(&["markets"]).unwrap_or_default();
        if self.connection.json {
            say!("{answer}");
        } else if markets.is_empty() {
            say!("No market was found.");
        } else {
            say!("{}", table(markets));
            print_instruments(markets);
        }
        Ok(report::exit_code(report::every_venue_answered(&answer)))
    }
}

fn table(markets: &[Value]) -> String {
    let mut table = Table::new(["VENUE", "LABEL", "NAME", "NOTES"]);
    for market in markets {
        let is_closed = market.flag(&["tradable"]) == Some(false);
        let notes = if is_closed { "closed" } else { "" };
        table.add([
            cell(market, "venue"),
            cell(market, "label"),
            market.text(&["name", "market"]).to_owned(),
            notes.to_owned(),
        ]);
    }
    table.to_string()
}

fn print_instruments(markets: &[Value]) {
    let instruments = instruments(markets);
    if instruments.is_empty() {
        return;
    }
    say!("\nA venue says that it mirrors another's market. Compare their rules for resolving it.");
    say!("To route between them by price, add this to the configuration:");
    for instrument in instruments {
        say!("\n{instrument}");
    }
}

/// The lines that pair each mirror with its original. A venue's text cannot add lines to them.
fn instruments(markets: &[Value]) -> Vec<String> {
    let mut names = Vec::new();
    let mut instruments = Vec::new();
    for mirror in markets {
        let original = entry(mirror, "mirror_venue", "mirror_of");
        let Some((original, copy)) = original.zip(entry(mirror, "venue", "market")) else {
            continue;
        };
        let mut name = instrument_name(mirror.text(&["name"]));
        if name.is_empty() || names.contains(&name) {
            name += &(names.len() + 1).to_string();
        }
        instruments.push(format!(
            "[instruments.{name}]\nmarkets = [\n{original}{copy}]"
        ));
        names.push(name);
    }
    instruments
}

fn entry(listing: &Value, venue_field: &str, market_field: &str) -> Option<String> {
    let venue = listing.id(&[venue_field])?;
    let market = listing.id(&[market_field])?;
    Some(format!(
        "  {{ venue = \"{venue}\", market = \"{market}\" }},\n"
    ))
}

/// The end of a long name is kept, since the outcome is there.
fn instrument_name(market_name: &str) -> String {
    let name = market_name.to_ascii_lowercase();
    let name = name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
    let end = name.get(name.len().saturating_sub(LONGEST_INSTRUMENT_NAME)..);
    end.unwrap_or_default().trim_matches('-').to_owned()
}
