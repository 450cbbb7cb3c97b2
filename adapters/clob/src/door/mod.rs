//! The front door of Polymarket and Kuest, for order version 2.

mod auth;
mod cancel;
mod decode;
mod entrance;
mod ids;
mod place;
mod reads;
mod refusal;
mod relay;
mod rows;
mod signature;
mod stream;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use ordermux_core::clock::now_ms;
use ordermux_core::door::{Access, Door, Host, Keys, Request, Response};
use ordermux_core::wallet::random_u64;
use serde_json::json;

use self::auth::Visit;
use self::entrance::Entrance;
use self::refusal::{Answer, Refusal, ok};
use crate::client::Clob;
use crate::dialect::Layout;

/// The venue's own switch fires after as long.
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(10);

pub fn open(clob: Arc<Clob>) -> Option<Arc<dyn Door>> {
    if clob.dialect.exchange.layout != Layout::V2 {
        return None;
    }
    Some(Arc::new(Entrance::new(clob)))
}

#[async_trait]
impl Door for Entrance {
    fn serves(&self, keys: &Keys) -> bool {
        keys.address.is_some()
    }

    async fn answer(self: Arc<Self>, request: Request, host: Arc<dyn Host>) -> Response {
        let answer = if request.path == "/ws/user" {
            self.open_stream(request, host)
        } else {
            self.route(&request, &*host).await
        };
        answer.unwrap_or_else(Refusal::into_response)
    }
}

impl Entrance {
    async fn route(self: &Arc<Self>, request: &Request, host: &dyn Host) -> Answer {
        let read = || self.admit(request, host, Access::Read);
        let place = || self.admit(request, host, Access::Place);
        let stop = || self.admit(request, host, Access::Stop);
        match (request.method(), request.segments().as_slice()) {
            ("POST", ["auth", "api-key"]) | ("GET", ["auth", "derive-api-key"]) => {
                self.issue_credentials(request, host).await
            }
            ("GET", ["auth", "api-keys"]) => ok(&json!({"apiKeys": [read().await?.api_key]})),
            ("POST", ["order"]) => self.place_one(&place().await?, request).await,
            ("POST", ["orders"]) => self.place_many(&place().await?, request).await,
            ("DELETE", ["order"]) => self.cancel_one(&stop().await?, request).await,
            ("DELETE", ["orders"]) => self.cancel_many(&stop().await?, request).await,
            ("DELETE", ["cancel-all"]) => self.cancel_all(&stop().await?).await,
            ("DELETE", ["cancel-market-orders"]) => {
                self.cancel_market(&stop().await?, request).await
            }
            ("POST", ["v1", "heartbeats"] | ["heartbeats"]) => heartbeat(&stop().await?).await,
            ("GET", ["data", "order", id]) => self.order(&read().await?, id).await,
            ("GET", ["data", "orders"]) => self.open_orders(&read().await?, request).await,
            ("GET", ["data", "trades"]) => self.trades(&read().await?, request).await,
            ("GET", ["balance-allowance"] | ["balance-allowance", "update"]) => {
                read().await?;
                self.balance(request).await
            }
            _ => self.answer_public(request, host).await,
        }
    }

    async fn answer_public(&self, request: &Request, host: &dyn Host) -> Answer {
        host.admit_public()?;
        match (request.method(), request.path.as_str()) {
            ("GET", "" | "/" | "/ok") => ok(&json!("OK")),
            // Timestamps are checked against our clock, and not the venue's.
            ("GET", "/time") => ok(&json!(now_ms() / 1000)),
            // An SDK that sees the version change signs its order afresh.
            ("GET", "/version") => ok(&json!({"version": 2})),
            _ => self.relay(request).await,
        }
    }
}

/// Any id counts, since no replica knows which one another has given out.
async fn heartbeat(visit: &Visit) -> Answer {
    visit.session.arm_dead_man(HEARTBEAT_TIMEOUT).await?;
    let next = ids::uuid(u128::from(random_u64()?) << 64 | u128::from(random_u64()?));
    ok(&json!({"heartbeat_id": next}))
}
