//! What every request goes through before its handler: credentials, scope, rate and body.

use std::sync::Arc;

use axum::extract::{FromRequest, MatchedPath, Request};
use axum::http::request::Parts;
use bytes::Bytes;
use ordermux_core::clock::Monotonic;

use super::auth::{self, Allowance};
use super::problem::Failure;
use super::{ApiState, body, query};
use crate::config::{Client, Scope};
use crate::engine::{self, Command, Purpose, Refusal, Reply};
use crate::order::record::Receipt;
use crate::runtime::{NoReply, Runtime};

pub const READ: u8 = Scope::Read as u8;
pub const TRADE: u8 = Scope::Trade as u8;
pub const ADMIN: u8 = Scope::Admin as u8;

const STOPPING_ROUTES: [&str; 4] = [
    "/v1/orders/cancel",
    "/v1/orders/cancel-all",
    "/v1/dead-man",
    "/v1/halts",
];

/// A request from a client that has at least this scope.
pub struct Caller<const SCOPE: u8> {
    pub runtime: Arc<Runtime>,
    pub client: Arc<Client>,
    pub head: Parts,
    pub body: Bytes,
    arrived_at: Monotonic,
}

impl<const SCOPE: u8> Caller<SCOPE> {
    pub async fn run(&self, command: Command) -> Result<Reply, NoReply> {
        self.runtime.run(self.arrived_at, command).await
    }

    pub fn identity(&self) -> engine::Caller {
        engine::Caller {
            name: self.client.name.clone(),
            is_admin: self.client.is_admin(),
        }
    }
}

impl<const SCOPE: u8> FromRequest<ApiState> for Caller<SCOPE> {
    type Rejection = Failure;

    async fn from_request(request: Request, state: &ApiState) -> Result<Self, Failure> {
        // Before the body is read, so that a cancel that comes meanwhile stops its orders.
        let arrived_at = state.runtime.arrival();
        let config = state.runtime.config();
        let (head, unread) = request.into_parts();

        let client;
        let body;
        if auth::is_signed(&head) {
            client = auth::claimed_signer(&config, &head)?;
            body = body::read(&head, unread, client.body_timeout).await?;
            let authenticator = &state.authenticator;
            let receipt = authenticator.check_signature(&config, &client, &head, &body)?;
            use_signature(&state.runtime, arrived_at, receipt, purpose(&head)).await?;
            admit(state, &client, SCOPE, &head)?;
        } else {
            client = auth::bearer(&config, &head)?;
            admit(state, &client, SCOPE, &head)?;
            body = body::read(&head, unread, client.body_timeout).await?;
        }

        if let Some(query) = head.uri.query()
            && !head.method.is_safe()
        {
            query::check(route(&head), query)?;
        }
        Ok(Self {
            runtime: state.runtime.clone(),
            client,
            head,
            body,
            arrived_at,
        })
    }
}

/// Holds an authenticated client to its scope and its rate.
fn admit(state: &ApiState, client: &Client, scope: u8, head: &Parts) -> Result<(), Failure> {
    tracing::Span::current().record("client", &*client.name);
    if (client.scope as u8) < scope {
        let needed = if scope == ADMIN { "admin" } else { "trade" };
        return Err(Failure::forbidden(format!("this needs the {needed} scope")));
    }
    let allowance = if STOPPING_ROUTES.contains(&route(head)) {
        Allowance::Stopping
    } else {
        Allowance::General
    };
    state.authenticator.check_rate(client, allowance)
}

async fn use_signature(
    runtime: &Arc<Runtime>,
    arrived_at: Monotonic,
    receipt: Receipt,
    purpose: Purpose,
) -> Result<(), Failure> {
    let command = Command::UseSignature { receipt, purpose };
    match runtime.run(arrived_at, command).await {
        Ok(Reply::Refused(Refusal::SignatureUsed)) => Err(Refusal::SignatureUsed.into()),
        // The engine has not kept the signature, so a replay would get through too.
        Ok(Reply::Refused(Refusal::Unavailable(why))) if purpose != Purpose::Stop => {
            Err(Failure::unavailable(why))
        }
        // While a signature cannot be recorded no order can be either, and stops must get through.
        _ => Ok(()),
    }
}

fn purpose(head: &Parts) -> Purpose {
    if head.method.is_safe() {
        Purpose::Read
    } else if STOPPING_ROUTES.contains(&route(head)) {
        Purpose::Stop
    } else {
        Purpose::Change
    }
}

fn route(head: &Parts) -> &str {
    let route = head.extensions.get::<MatchedPath>();
    route.map_or("", MatchedPath::as_str)
}
