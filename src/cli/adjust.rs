//! `ordermux adjust`.

use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use ordermux_core::json::Fields;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Request, is_unrecorded};
use super::connection::Connection;
use super::init::new_token;
use super::{Done, positions, report, say};

#[derive(Args)]
pub struct Adjust {
    /// Whose position it is
    #[arg(long)]
    client: String,
    #[arg(long)]
    venue: String,
    /// A name, a symbol or a token id
    #[arg(long)]
    market: String,
    /// What to add to the position; negative takes away
    #[arg(long, allow_negative_numbers = true)]
    size: String,
    /// The price at which it counts for profit
    #[arg(long)]
    price: String,
    /// Why, for the audit trail
    #[arg(long)]
    note: String,
    /// Repeat an adjustment that got no answer, which printed this
    #[arg(long, value_parser = NonEmptyStringValueParser::new())]
    key: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Adjust {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let key = match &self.key {
            Some(key) => key.clone(),
            None => new_token()?,
        };
        let if_in_doubt = format!(
            "It may have been added. Run the same command with --key {key}, which adds it only once"
        );
        let answer = client
            .call_with_key(request(&self.body(), &if_in_doubt), &key)
            .await?;
        let is_recorded = !is_unrecorded(&answer);
        if self.connection.json {
            say!("{answer}");
        } else if is_recorded {
            say!(
                "{}",
                positions::table(answer.list(&["positions"]).unwrap_or_default())
            );
        }
        if !is_recorded {
            report::warn_unrecorded("the adjustment", &answer);
        }
        Ok(report::exit_code(is_recorded))
    }

    fn body(&self) -> Value {
        json!({
            "client": self.client,
            "venue": self.venue,
            "market": self.market,
            "size": self.size,
            "price": self.price,
            "note": self.note,
        })
    }
}

pub fn request<'a>(body: &Value, if_in_doubt: &'a str) -> Request<'a> {
    Request {
        method: Method::POST,
        target: "/v1/positions/adjust",
        body: body.to_string(),
        answer_has: "positions",
        if_in_doubt,
    }
}
