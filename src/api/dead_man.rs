//! The dead-man switch, which cancels a client's orders when it falls silent.

use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{Caller, TRADE};
use super::fields::Fields;
use super::problem::{Answer, Failure, Json};
use super::view::Time;
use crate::engine::{Command, Reply};

const MAX_TIMEOUT_MS: u32 = 86_400_000;

#[derive(Serialize, ToSchema)]
pub struct DeadMan {
    /// 0 disarms.
    #[schema(maximum = 86_400_000)]
    timeout_ms: u32,
    #[schema(read_only)]
    expires_at: Option<Time>,
}

/// Cancel the caller's orders unless called again in time
#[utoipa::path(
    put,
    path = "/v1/dead-man",
    tag = "cancels",
    request_body = DeadMan,
    responses(
        (status = 200, description = "The timer as it now stands", body = DeadMan),
        Failure,
    )
)]
pub async fn dead_man(caller: Caller<TRADE>) -> Answer<DeadMan> {
    let mut fields = Fields::of_body(&caller.body)?;
    let timeout_ms = fields.millis("timeout_ms", MAX_TIMEOUT_MS)?;
    fields.finish()?;
    let Some(timeout_ms) = timeout_ms else {
        return Err(Failure::bad("timeout_ms is required; 0 disarms"));
    };

    let client = caller.client.name.clone();
    let command = Command::ArmDeadMan { client, timeout_ms };
    match caller.run(command).await? {
        Reply::DeadMan(due_at) => Ok(Json(DeadMan {
            timeout_ms,
            expires_at: due_at.map(Time),
        })),
        other => Err(Failure::of_reply(other)),
    }
}
