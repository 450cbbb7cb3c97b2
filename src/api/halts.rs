//! The kill switch.

use axum::extract::Path;
use ordermux_core::clock::now_ms;
use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{ADMIN, Caller};
use super::fields::{Fields, Parsed};
use super::problem::{Answer, Failure, Json};
use super::schemas::{PlainName, Sentence};
use crate::config;
use crate::engine::{Command, Reply};
use crate::order::record::time_text;
use crate::order::{ClientName, Halt, HaltId, VenueName};

#[derive(Serialize, ToSchema)]
#[schema(as = Halt)]
pub struct HaltView {
    #[schema(value_type = String)]
    halt_id: HaltId,
    reason: String,
    /// Null for every venue, as `client` is for every client.
    #[schema(value_type = Option<String>)]
    venue: Option<VenueName>,
    #[schema(value_type = Option<String>)]
    client: Option<ClientName>,
    cancel_open: bool,
    /// Orders that reduce their client's position still go.
    allow_reducing: bool,
    #[schema(value_type = String)]
    by: ClientName,
    at: String,
}

impl From<Halt> for HaltView {
    fn from(halt: Halt) -> Self {
        Self {
            halt_id: halt.halt_id,
            reason: halt.reason,
            venue: halt.venue,
            client: halt.client,
            cancel_open: halt.cancel_open,
            allow_reducing: halt.allow_reducing,
            by: halt.by,
            at: halt.at,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Halts {
    halts: Vec<HaltView>,
}

impl Halts {
    fn new(halts: Vec<Halt>) -> Self {
        let halts = halts.into_iter().map(HaltView::from).collect();
        Self { halts }
    }
}

#[derive(ToSchema)]
struct NewHalt {
    #[schema(value_type = Sentence)]
    reason: String,
    #[schema(value_type = Option<PlainName>)]
    venue: Option<String>,
    #[schema(value_type = Option<PlainName>)]
    client: Option<String>,
    #[schema(value_type = Option<bool>)]
    cancel_open: bool,
    /// Lets through the orders that reduce their client's position.
    #[schema(value_type = Option<bool>)]
    allow_reducing: bool,
}

impl NewHalt {
    fn parse(body: &[u8]) -> Parsed<Self> {
        let mut fields = Fields::of_body(body)?;
        let reason = fields.sentence("reason")?;
        let venue = fields.name("venue")?;
        let client = fields.name("client")?;
        let cancel_open = fields.flag("cancel_open")?;
        let allow_reducing = fields.flag("allow_reducing")?;
        fields.finish()?;
        Ok(Self {
            reason: reason.ok_or("reason is required")?,
            venue,
            client,
            cancel_open,
            allow_reducing,
        })
    }
}

/// The halts in force
#[utoipa::path(
    get,
    path = "/v1/halts",
    tag = "admin",
    responses(
        (status = 200, description = "The halts", body = Halts),
        Failure,
    )
)]
pub async fn halts(caller: Caller<ADMIN>) -> Answer<Halts> {
    let overview = caller.runtime.overview().await;
    Ok(Json(Halts::new(overview.halts)))
}

/// Halt everything, a venue or a client
#[utoipa::path(
    post,
    path = "/v1/halts",
    tag = "admin",
    request_body = NewHalt,
    responses(
        (status = 200, description = "The halt, which is now in force", body = HaltView),
        Failure,
    )
)]
pub async fn halt(caller: Caller<ADMIN>) -> Answer<HaltView> {
    let request = NewHalt::parse(&caller.body)?;
    let config = caller.runtime.config();
    let mut halt = Halt {
        halt_id: HaltId(caller.runtime.new_id()),
        reason: request.reason,
        venue: None,
        account: None,
        client: None,
        cancel_open: request.cancel_open,
        allow_reducing: request.allow_reducing,
        by: caller.client.name.clone(),
        at: time_text(now_ms()),
    };
    if let Some(name) = &request.venue {
        let venue =
            config::named(&config.venues, name).ok_or_else(|| unknown_name("venue", name))?;
        halt.venue = Some(venue.name.clone());
        halt.account = Some(venue.policy.account.clone());
    }
    if let Some(name) = &request.client {
        let client =
            config::named(&config.clients, name).ok_or_else(|| unknown_name("client", name))?;
        halt.client = Some(client.name.clone());
    }
    match caller.run(Command::Halt(halt.clone())).await? {
        Reply::Done => Ok(Json(halt.into())),
        other => Err(Failure::of_reply(other)),
    }
}

/// A misspelt name would halt nothing, and look as if it had.
fn unknown_name(what: &str, name: &str) -> Failure {
    Failure::unprocessable(format!(
        "no {what} is named {name:?}, so nothing was halted"
    ))
}

/// Lift a halt, and list those that remain
#[utoipa::path(
    delete,
    path = "/v1/halts/{halt_id}",
    tag = "admin",
    params(("halt_id" = String, Path)),
    responses(
        (status = 200, description = "The halts that remain", body = Halts),
        Failure,
    )
)]
pub async fn resume(Path(halt_id): Path<String>, caller: Caller<ADMIN>) -> Answer<Halts> {
    let Ok(halt_id) = halt_id.parse() else {
        return Err(Failure::not_found("no such halt is in force"));
    };
    let by = caller.client.name.clone();
    match caller.run(Command::Resume { halt_id, by }).await? {
        Reply::Halts(remaining) => Ok(Json(Halts::new(remaining))),
        other => Err(Failure::of_reply(other)),
    }
}
