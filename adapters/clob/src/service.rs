//! A host that is read for something other than orders. It has connections and pauses of its own,
//! so that its stalls and its 429s never reach an order or a cancel.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use ordermux_core::budget::Permit;
use ordermux_core::clock::{Monotonic, monotonic};
use ordermux_core::transport::{Call, Reply, Transport};
use ordermux_core::{Code, Cost, Gate, Lane, Problem};
use parking_lot::Mutex;
use serde_json::Value;
use url::Url;

/// Polymarket's data host sends `Retry-After: 0` when it is overloaded.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);

/// Draws on the account's budgets, and keeps a pause to itself.
pub struct SideGate {
    budgets: Arc<dyn Gate>,
    paused_until: Mutex<Monotonic>,
}

impl SideGate {
    pub fn new(budgets: Arc<dyn Gate>) -> Self {
        Self {
            budgets,
            paused_until: Mutex::new(Monotonic::LONG_AGO),
        }
    }
}

#[async_trait]
impl Gate for SideGate {
    async fn admit(
        &self,
        account: &str,
        lane: Lane,
        cost: &Cost,
        weights: &[u32],
    ) -> Result<Permit, Problem> {
        if monotonic() < *self.paused_until.lock() {
            let message = "the venue asked for a pause in these reads; try again shortly";
            return Err(Problem::new(Code::RateLimited, message));
        }
        self.budgets.admit(account, lane, cost, weights).await
    }

    fn pause(&self, _: &str, _: Lane, duration: Duration) {
        let mut until = self.paused_until.lock();
        *until = (monotonic() + duration.max(SHORTEST_PAUSE)).max(*until);
    }
}

pub struct Service {
    base: String,
    transport: Transport,
    cost: Cost,
}

impl Service {
    /// The transport must have a [`SideGate`].
    pub fn new(url: &Url, transport: Transport, cost: Cost) -> Self {
        Self {
            base: url.as_str().trim_end_matches('/').to_owned(),
            transport,
            cost,
        }
    }

    pub async fn fetch(&self, build: impl Fn() -> Result<Call, Problem>) -> Result<Reply, Problem> {
        self.transport
            .try_fetch(Lane::Background, &self.cost, 1, build)
            .await
    }

    /// `None` for a 404.
    pub async fn find(&self, target: &str) -> Result<Option<Value>, Problem> {
        let reply = self.ask(target).await?;
        if reply.status == 404 {
            return Ok(None);
        }
        body(&reply).map(Some)
    }

    pub async fn get(&self, target: &str) -> Result<Value, Problem> {
        body(&self.ask(target).await?)
    }

    async fn ask(&self, target: &str) -> Result<Reply, Problem> {
        let url = format!("{}{target}", self.base);
        self.fetch(|| Ok(Call::get(url.clone()))).await
    }
}

/// These reads carry no credentials, so a 401 or a 403 says nothing of the account's.
fn body(reply: &Reply) -> Result<Value, Problem> {
    if reply.is_success() {
        return Ok(reply.json());
    }
    let code = match reply.status {
        429 => Code::RateLimited,
        _ => Code::VenueUnavailable,
    };
    let status = reply.status.to_string();
    Err(Problem::from_venue(code, &status, &reply.text()))
}

/// Text as it may stand in a query.
pub fn encode(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}
