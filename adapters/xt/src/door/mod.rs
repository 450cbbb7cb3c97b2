//! XT's front door, for spot orders.

mod auth;
mod cancel;
mod decode;
mod envelope;
mod ids;
mod paging;
mod place;
mod reads;
mod relay;
mod rows;

use std::sync::Arc;

use async_trait::async_trait;
use ordermux_core::door::{Access, Door, Host, Keys, Request, Response};

use self::envelope::{Answer, Refusal};
use self::relay::Relay;
use crate::Xt;

pub struct Entrance {
    path_prefix: String,
    relay: Relay,
}

impl Entrance {
    pub fn new(xt: Arc<Xt>) -> Self {
        Self {
            path_prefix: xt.path_prefix.clone(),
            relay: Relay::new(xt),
        }
    }

    async fn route(&self, request: &Request, host: &dyn Host) -> Answer {
        let route = request.path.strip_prefix(&self.path_prefix);
        let route = route.filter(|route| route.starts_with('/')).unwrap_or("");
        let segments: Vec<_> = route.split('/').skip(1).collect();
        let read = || auth::admit(request, host, Access::Read);
        let place = || auth::admit(request, host, Access::Place);
        let stop = || auth::admit(request, host, Access::Stop);
        match (request.method(), segments.as_slice()) {
            ("GET", ["public", rest @ ..]) => {
                host.admit_public()?;
                self.relay.public(request, rest).await
            }
            ("POST", ["order"]) => place::one(&place()?, request).await,
            ("POST", ["batch-order"]) => place::many(&place()?, request).await,
            ("DELETE", ["order", id]) => cancel::one(&stop()?, id).await,
            ("DELETE", ["batch-order"]) => cancel::many(&stop()?, request).await,
            ("DELETE", ["open-order"]) => cancel::open(&stop()?, request).await,
            ("GET", ["order"]) => reads::by_query(&read()?, request).await,
            ("GET", ["order", id]) => reads::by_id(&read()?, id).await,
            ("GET", ["batch-order"]) => reads::by_ids(&read()?, request).await,
            ("GET", ["open-order"]) => reads::open(&read()?, request).await,
            ("GET", ["history-order"]) => reads::history(&read()?, request).await,
            ("GET", ["trade"]) => reads::trades(&read()?, request).await,
            ("GET", ["balances"]) => {
                read()?;
                self.relay.balance(request, "/balances", "currencies").await
            }
            ("GET", ["balance"]) => {
                read()?;
                self.relay.balance(request, "/balance", "currency").await
            }
            _ => Err(Refusal::not_served()),
        }
    }
}

#[async_trait]
impl Door for Entrance {
    fn serves(&self, keys: &Keys) -> bool {
        keys.key.is_some()
    }

    async fn answer(self: Arc<Self>, request: Request, host: Arc<dyn Host>) -> Response {
        let answer = self.route(&request, &*host).await;
        answer.unwrap_or_else(Refusal::into_response)
    }
}
