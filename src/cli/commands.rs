//! The commands that call a running proxy.

use std::process::ExitCode;

use clap::{Args, Subcommand};
use url::Url;

use super::Done;
use super::cancel::Cancel;
use super::client::{Client, Request};
use super::connection::{DEFAULT_URL, parse_url};
use super::halt::{Halt, Resume};
use super::orders::Orders;
use super::place::Place;
use super::resolve::Resolve;
use super::status::Status;

#[derive(Subcommand)]
pub enum Call {
    /// Place the batch in a JSON file; exits with 3 unless every order is accepted
    Place(Place),
    /// List orders, newest first, or show one in full
    Orders(Orders),
    /// Cancel orders; exits with 3 unless every one has ended
    Cancel(Cancel),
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
