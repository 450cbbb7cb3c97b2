//! The reads that are passed on to the venue. Their routes are listed here, and no other is.

use std::sync::Arc;

use ordermux_core::Venue;
use ordermux_core::clock::now_ms;
use ordermux_core::door::{RELAY_LANE, Request, respond};
use ordermux_core::json::is_plain_name;
use ordermux_core::transport::Call;
use serde_json::json;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::envelope::{Answer, Refusal, ok};
use crate::{Xt, client};

const MAX_RELAYS: usize = 64;

pub struct Relay {
    xt: Arc<Xt>,
    /// Keeps relayed reads from taking all of the transport's room.
    turns: Semaphore,
}

impl Relay {
    pub fn new(xt: Arc<Xt>) -> Self {
        let turns = Semaphore::new(MAX_RELAYS);
        Self { xt, turns }
    }

    /// It goes with none of the bot's headers, and with none of our credentials.
    pub async fn public(&self, request: &Request, route: &[&str]) -> Answer {
        let xt = &self.xt;
        let cost = match route {
            // Timestamps are checked against our clock, and not the venue's.
            ["time"] => return ok(&json!({"serverTime": now_ms()})),
            ["symbol" | "currencies"] | ["wallet", "support", "currency"] => &xt.costs.symbol,
            ["depth" | "kline" | "ticker"]
            | ["ticker", "price" | "book" | "24h"]
            | ["trade", "recent" | "history"] => &xt.costs.depth,
            _ => return Err(Refusal::not_served()),
        };
        let _turn = self.take_turn()?;
        let url = [&*xt.base, &request.path, &request.query_to_relay()].concat();
        let call = || Call::get(url.clone());
        let reply = xt.transport.fetch(RELAY_LANE, cost, 1, call).await?;
        Ok(respond(reply.status, reply.body))
    }

    /// The only reads that are signed for a bot. They give the whole account's figures.
    pub async fn balance(&self, request: &Request, route: &str, filter: &str) -> Answer {
        let mut query = Vec::new();
        if let Some(currencies) = request.param(filter) {
            if !currencies.split(',').all(is_plain_name) {
                return Err(Refusal::invalid(format!("{filter} must name currencies")));
            }
            query.push((filter, currencies));
        }
        let _turn = self.take_turn()?;
        let xt = &self.xt;
        xt.ready(RELAY_LANE).await?;
        let read = client::Request::get(route, &query);
        ok(&xt.request(RELAY_LANE, &xt.costs.balances, read).await?)
    }

    fn take_turn(&self) -> Result<SemaphorePermit<'_>, Refusal> {
        let busy = |_| Refusal::unavailable("too many reads are waiting for the venue");
        self.turns.try_acquire().map_err(busy)
    }
}
