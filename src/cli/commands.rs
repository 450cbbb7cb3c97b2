//! The commands that call a running proxy.

use std::process::ExitCode;

use clap::{Args, Subcommand};
use url::Url;

use super::Done;
use super::adjust::Adjust;
use super::balances::Balances;
use super::book::Book;
use super::cancel::Cancel;
use super::client::{Client, Request};
use super::close::Close;
use super::connection::{DEFAULT_URL, parse_url};
use super::fills::Fills;
use super::halt::{Halt, Resume};
use super::markets::Markets;
use super::orders::Orders;
use super::place::Place;
use super::positions::Positions;
use super::reconcile::Reconcile;
use super::resolve::Resolve;
use super::status::Status;

#[derive(Subcommand)]
pub enum Call {
    /// Find markets by words in their names
    Markets(Markets),
    /// Show the order book of a market or an instrument
    Book(Book),
    /// Place the orders in a CSV or JSON file; exits with 3 unless every order is accepted
    Place(Place),
    /// List orders, newest first, or show one in full
    Orders(Orders),
    /// Cancel orders; exits with 3 unless every one has ended
    Cancel(Cancel),
    /// List fills, or export them as CSV
    Fills(Fills),
    /// Show positions and their profit
    Positions(Positions),
    /// Show what the venues say that each account holds
    Balances(Balances),
    /// Compare with the venues; exits with 3 on a difference, and with 1 if it cannot tell
    Reconcile(Reconcile),
    /// Add to a position with no order, as for an opening balance or a transfer
    Adjust(Adjust),
    /// Cancel your orders and trade your positions to zero; exits with 3 if any is left
    Close(Close),
    /// Stop new orders everywhere, at a venue or for a client
    Halt(Halt),
    /// Lift a halt; with no id, list them
    Resume(Resume),
    /// Record what the venue shows of an order that ordermux cannot settle
    Resolve(Resolve),
    /// Show readiness, venues, halts, exposure and the audit trail
    Status(Status),
    /// Exit with 0 if the proxy at this address is ready, for container health checks
    Health(Health),
}

impl Call {
    pub async fn run(self) -> Done {
        match self {
            Self::Place(command) => command.run().await,
            Self::Orders(command) => command.run().await,
            Self::Cancel(command) => command.run().await,
            Self::Markets(command) => command.run().await,
            Self::Book(command) => command.run().await,
            Self::Fills(command) => command.run().await,
            Self::Positions(command) => command.run().await,
            Self::Balances(command) => command.run().await,
            Self::Reconcile(command) => command.run().await,
            Self::Adjust(command) => command.run().await,
            Self::Close(command) => command.run().await,
            Self::Halt(command) => command.run().await,
            Self::Resume(command) => command.run().await,
            Self::Resolve(command) => command.run().await,
            Self::Status(command) => command.run().await,
            Self::Health(command) => command.run().await,
        }
    }
}

#[derive(Args)]
pub struct Health {
    /// The proxy's address, in place of --url
    #[arg(value_name = "URL", value_parser = parse_url)]
    address: Option<Url>,
    /// The proxy's address
    #[arg(long, env = "ORDERMUX_URL", default_value = DEFAULT_URL)]
    url: String,
}

impl Health {
    async fn run(self) -> Done {
        // The variable is parsed late, so that a bad one cannot fail a check that does not use it.
        let url = match self.address {
            Some(url) => url,
            None => parse_url(&self.url)
                .map_err(|why| format!("invalid --url or ORDERMUX_URL: {why}"))?,
        };
        let client = Client::new(&url, "none")?;
        let answer = client.call(Request::get("/readyz", "status")).await?;
        if answer.get("status").is_some_and(|status| status == "ready") {
            return Ok(ExitCode::SUCCESS);
        }
        Err(client.not_ordermux("answered"))
    }
}
