//! The commands that call a running proxy.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgGroup, Subcommand};
use ordermux_core::json::Fields;
use ordermux_core::settings::read_text;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, Connection};
use super::{Done, say, table};

/// The call went through, but not every order came out as asked.
const PARTLY: u8 = 3;

#[derive(Subcommand)]
pub enum Call {
    /// Place the batch in a JSON file; exits with 3 unless every order is accepted
    Place {
        /// A request body, or just its list of orders; - reads standard input
        file: PathBuf,
        #[command(flatten)]
        connection: Connection,
    },
    /// List orders, newest first
    Orders {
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
    },
    /// Cancel orders; exits with 3 unless every one has ended
    #[command(group(ArgGroup::new("which").required(true).args(["order_ids", "client_order_id", "all"])))]
    Cancel {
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
    },
    /// Stop new orders everywhere, at a venue or for a client
    Halt {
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
    },
    /// Lift a halt; with no id, list them
    Resume {
        halt_id: Option<ulid::Ulid>,
        /// Lift every halt
        #[arg(long, conflicts_with = "halt_id")]
        all: bool,
        #[command(flatten)]
        connection: Connection,
    },
    /// Exit with 0 if the proxy at this address is ready, for container health checks
    Health {
        #[arg(default_value = "http://127.0.0.1:8080")]
        url: url::Url,
    },
}

fn without_nulls(mut object: Value) -> String {
    object
        .as_object_mut()
        .into_iter()
        .for_each(|fields| fields.retain(|_, value| !value.is_null()));
    object.to_string()
}

fn show(answer: &Value, connection: &Connection, is_good: impl Fn(&Value) -> bool) -> Done {
    let rows = answer.list(&["results", "orders"]);
    match (rows, answer.list(&["halts"])) {
        _ if connection.json => say!("{answer}"),
        (Some(rows), _) => table::orders(rows),
        (_, halts) => table::halts(halts.unwrap_or(std::slice::from_ref(answer))),
    }
    let wiped = answer.list(&["wiped"]).unwrap_or_default();
    if !connection.json {
        wiped.iter().for_each(|venue| {
            say!(
                "{}: {}",
                venue.text(&["venue"]),
                table::error(venue).unwrap_or("wiped".to_owned())
            )
        });
        answer
            .id(&["next_cursor"])
            .into_iter()
            .for_each(|cursor| say!("More with --cursor {cursor}"));
        answer
            .integer(&["more"])
            .into_iter()
            .for_each(|more| say!("{more} more are being cancelled."));
    }
    let whole = rows.unwrap_or_default().iter().all(is_good)
        && wiped.iter().all(|venue| venue.at("error").is_null());
    Ok(if whole {
        ExitCode::SUCCESS
    } else {
        PARTLY.into()
    })
}

impl Call {
    pub async fn run(self) -> Done {
        match self {
            Self::Place { file, connection } => {
                let file = if file.as_os_str() == "-" {
                    "/dev/stdin".into()
                } else {
                    file
                };
                let text = read_text(&file).map_err(|why| format!("{}: {why}", file.display()))?;
                // Passed on as text, so that the proxy sees the digits and any repeated field as they were written.
                let body = if text.trim_start().starts_with('[') {
                    format!("{{\"orders\":{text}}}")
                } else {
                    text
                };
                let answer = connection
                    .open()?
                    .call(Method::POST, "/v1/orders", body)
                    .await?;
                show(&answer, &connection, |result| result.at("error").is_null())
            }
            Self::Orders {
                status,
                venue,
                client_order_id,
                limit,
                cursor,
                connection,
            } => {
                let filters = [
                    ("status", status),
                    ("venue", venue),
                    ("client_order_id", client_order_id),
                    ("limit", limit),
                    ("cursor", cursor),
                ];
                let filters = filters
                    .into_iter()
                    .filter_map(|(name, value)| Some((name, value?)));
                let target = format!(
                    "/v1/orders?{}",
                    url::form_urlencoded::Serializer::new(String::new())
                        .extend_pairs(filters)
                        .finish()
                );
                show(
                    &connection.open()?.call(Method::GET, &target, "").await?,
                    &connection,
                    |_| true,
                )
            }
            Self::Cancel {
                order_ids,
                client_order_id,
                all,
                venue,
                market,
                whole_account,
                connection,
            } => {
                let by_id = order_ids.iter().map(|id| json!({"order_id": id}));
                let orders: Vec<_> = by_id
                    .chain(
                        client_order_id
                            .iter()
                            .map(|id| json!({"client_order_id": id})),
                    )
                    .collect();
                let (target, body) = match all {
                    true => (
                        "/v1/orders/cancel-all",
                        json!({"venue": venue, "market": market, "whole_account": whole_account}),
                    ),
                    false => ("/v1/orders/cancel", json!({"orders": orders})),
                };
                let answer = connection
                    .open()?
                    .call(Method::POST, target, without_nulls(body))
                    .await?;
                show(&answer, &connection, |result| {
                    !["", "pending", "unknown", "open"].contains(&result.text(&["status"]))
                })
            }
            Self::Halt {
                reason,
                venue,
                client,
                cancel_open,
                connection,
            } => {
                let body = without_nulls(
                    json!({"reason": reason, "venue": venue, "client": client, "cancel_open": cancel_open}),
                );
                show(
                    &connection
                        .open()?
                        .call(Method::POST, "/v1/halts", body)
                        .await?,
                    &connection,
                    |_| true,
                )
            }
            Self::Resume {
                halt_id,
                all,
                connection,
            } => {
                let client = connection.open()?;
                let mut answer = client.call(Method::GET, "/v1/halts", "").await?;
                let listed = answer
                    .list(&["halts"])
                    .unwrap_or_default()
                    .iter()
                    .filter(|_| all)
                    .filter_map(|halt| halt.id(&["halt_id"]));
                for id in listed
                    .map(str::to_owned)
                    .chain(halt_id.map(|id| id.to_string()))
                    .collect::<Vec<_>>()
                {
                    answer = client
                        .call(Method::DELETE, &format!("/v1/halts/{id}"), "")
                        .await?;
                }
                show(&answer, &connection, |_| true)
            }
            Self::Health { url } => Client::new(url.as_str(), "none")?
                .call(Method::GET, "/readyz", "")
                .await
                .map(|_| ExitCode::SUCCESS),
        }
    }
}
