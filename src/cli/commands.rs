//! The commands that call a running proxy.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{ArgGroup, Args, Subcommand};
use ordermux_core::json::Fields;
use ordermux_core::settings::read_text;
use reqwest::Method;
use serde_json::{Value, json};
use url::{Url, form_urlencoded};

use super::client::{Client, Connection};
use super::{Done, report};
use crate::order::HaltId;

#[derive(Subcommand)]
pub enum Call {
    /// Place the batch in a JSON file; exits with 3 unless every order is accepted
    Place(Place),
    /// List orders, newest first
    Orders(Orders),
    /// Cancel orders; exits with 3 unless every one has ended
    Cancel(Cancel),
    /// Stop new orders everywhere, at a venue or for a client
    Halt(Halt),
    /// Lift a halt; with no id, list them
    Resume(Resume),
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
            Self::Health(command) => command.run().await,
        }
    }
}

#[derive(Args)]
pub struct Place {
    /// A request body, or just its list of orders; - reads standard input
    file: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

impl Place {
    async fn run(self) -> Done {
        let file = if self.file.as_os_str() == "-" {
            Path::new("/dev/stdin")
        } else {
            &self.file
        };
        // It stays text, so that the proxy sees the digits and any repeated field as written.
        let mut body = read_text(file).map_err(|why| format!("{}: {why}", file.display()))?;
        if body.trim_start().starts_with('[') {
            body = format!(r#"{{"orders":{body}}}"#);
        }
        let client = self.connection.open()?;
        let answer = client.call(Method::POST, "/v1/orders", &body).await?;
        let has_no_error = |result: &Value| result.at("error").is_null();
        Ok(report::orders(&answer, self.connection.json, has_no_error))
    }
}

#[derive(Args)]
pub struct Orders {
    /// One status, or several with commas
    #[arg(long)]
    status: Option<String>,
    #[arg(long)]
    venue: Option<String>,
    #[arg(long)]
    client_order_id: Option<String>,
    #[arg(long)]
    limit: Option<String>,
    #[arg(long)]
    cursor: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Orders {
    async fn run(self) -> Done {
        let mut query = form_urlencoded::Serializer::new(String::new());
        for (name, value) in [
            ("status", self.status),
            ("venue", self.venue),
            ("client_order_id", self.client_order_id),
            ("limit", self.limit),
            ("cursor", self.cursor),
        ] {
            if let Some(value) = value {
                query.append_pair(name, &value);
            }
        }
        let target = format!("/v1/orders?{}", query.finish());
        let client = self.connection.open()?;
        let answer = client.call(Method::GET, &target, "").await?;
        Ok(report::orders(&answer, self.connection.json, |_| true))
    }
}

#[derive(Args)]
#[command(group(
    ArgGroup::new("which").required(true).args(["order_ids", "client_order_id", "all"])
))]
pub struct Cancel {
    order_ids: Vec<String>,
    #[arg(long)]
    client_order_id: Vec<String>,
    /// All of the caller's own orders
    #[arg(long)]
    all: bool,
    #[arg(long, conflicts_with_all = ["order_ids", "client_order_id"])]
    venue: Option<String>,
    #[arg(long, conflicts_with_all = ["order_ids", "client_order_id"])]
    market: Option<String>,
    /// With --all, for admins: every order at the venues, whoever placed it
    #[arg(long, conflicts_with_all = ["order_ids", "client_order_id"])]
    whole_account: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Cancel {
    async fn run(self) -> Done {
        let client = self.connection.open()?;
        let answer = if self.all {
            let filter = json!({
                "venue": self.venue,
                "market": self.market,
                "whole_account": self.whole_account,
            });
            post(&client, "/v1/orders/cancel-all", filter).await?
        } else {
            let targets = json!({"orders": self.targets()});
            post(&client, "/v1/orders/cancel", targets).await?
        };
        Ok(report::orders(&answer, self.connection.json, has_ended))
    }

    fn targets(&self) -> Vec<Value> {
        let mut targets = Vec::new();
        for id in &self.order_ids {
            targets.push(json!({"order_id": id}));
        }
        for id in &self.client_order_id {
            targets.push(json!({"client_order_id": id}));
        }
        targets
    }
}

/// An order that was not found has no status, and has not ended.
fn has_ended(result: &Value) -> bool {
    let status = result.text(&["status"]);
    !matches!(status, "" | "pending" | "unknown" | "open")
}

#[derive(Args)]
pub struct Halt {
    #[arg(long, default_value = "halted from the command line")]
    reason: String,
    #[arg(long)]
    venue: Option<String>,
    #[arg(long)]
    client: Option<String>,
    /// Also cancel what is open
    #[arg(long)]
    cancel_open: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Halt {
    async fn run(self) -> Done {
        let halt = json!({
            "reason": self.reason,
            "venue": self.venue,
            "client": self.client,
            "cancel_open": self.cancel_open,
        });
        let answer = post(&self.connection.open()?, "/v1/halts", halt).await?;
        Ok(report::halts(&answer, self.connection.json))
    }
}

#[derive(Args)]
pub struct Resume {
    halt_id: Option<HaltId>,
    /// Lift every halt
    #[arg(long, conflicts_with = "halt_id")]
    all: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Resume {
    async fn run(self) -> Done {
        let client = self.connection.open()?;
        let mut answer = client.call(Method::GET, "/v1/halts", "").await?;
        let mut to_lift = Vec::new();
        if let Some(id) = self.halt_id {
            to_lift.push(id.to_string());
        }
        if self.all {
            for halt in answer.list(&["halts"]).unwrap_or_default() {
                to_lift.extend(halt.id(&["halt_id"]).map(str::to_owned));
            }
        }
        for id in to_lift {
            let target = format!("/v1/halts/{id}");
            answer = client.call(Method::DELETE, &target, "").await?;
        }
        Ok(report::halts(&answer, self.connection.json))
    }
}

#[derive(Args)]
pub struct Health {
    #[arg(default_value = "http://127.0.0.1:8080")]
    url: Url,
}

impl Health {
    async fn run(self) -> Done {
        let client = Client::new(self.url.as_str(), "none")?;
        client.call(Method::GET, "/readyz", "").await?;
        Ok(ExitCode::SUCCESS)
    }
}

/// Leaves out the flags that were not given, since cancel-all refuses a null filter.
async fn post(client: &Client, target: &str, mut body: Value) -> Result<Value, String> {
    if let Some(fields) = body.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    client.call(Method::POST, target, &body.to_string()).await
}
