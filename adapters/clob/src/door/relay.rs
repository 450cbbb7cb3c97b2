//! The reads that are passed on to the venue. Their routes are listed here, and no other is.

use std::collections::BTreeMap;
use std::time::Duration;

use http::Method;
use ordermux_core::door::{RELAY_LANE, Request, respond};
use ordermux_core::json::{Fields, is_plain_name};
use ordermux_core::transport::Call;
use ordermux_core::{Cost, Venue};
use serde_json::json;
use tokio::sync::SemaphorePermit;
use tokio::time::timeout;

use super::entrance::Entrance;
use super::refusal::{Answer, Refusal, ok};
use crate::terms::parse_token;

const MAX_RELAYED_BYTES: usize = 64 << 10;
const LONGEST_WAIT_FOR_OUTCOMES: Duration = Duration::from_secs(1);
const ASSET_TYPES: [&str; 3] = ["COLLATERAL", "CONDITIONAL", "CONDITIONAL-V2"];

impl Entrance {
    /// It goes with none of the bot's headers, and with none of our credentials.
    pub async fn relay(&self, request: &Request) -> Answer {
        let Some(cost) = self.cost_of_public(request) else {
            return Err(Refusal::new(
                404,
                "an ordermux door does not serve this route",
            ));
        };
        if request.body.len() > MAX_RELAYED_BYTES {
            return Err(Refusal::new(413, "the body is larger than 64 KiB"));
        }
        let _turn = self.take_turn()?;
        let clob = &self.clob;
        let url = [&*clob.base, &request.path, &request.query_to_relay()].concat();
        let call = || match request.method() {
            "POST" => Call::query(url.clone(), request.body.clone()),
            _ => Call::get(url.clone()),
        };
        let reply = clob.transport.fetch(RELAY_LANE, cost, 1, call).await?;
        Ok(respond(reply.status, reply.body))
    }

    fn cost_of_public(&self, request: &Request) -> Option<&Cost> {
        let costs = &self.clob.costs;
        match (request.method(), request.segments().as_slice()) {
            ("GET", ["book" | "midpoint" | "price" | "spread" | "last-trade-price"])
            | ("POST", ["books" | "midpoints" | "prices" | "spreads" | "last-trades-prices"]) => {
                Some(&costs.book)
            }
            ("GET", ["tick-size" | "neg-risk" | "fee-rate" | "prices-history" | "markets"])
            | (
                "GET",
                ["simplified-markets" | "sampling-markets" | "sampling-simplified-markets"],
            ) => Some(&costs.other),
            ("GET", ["markets" | "markets-by-token" | "clob-markets", id])
            | ("GET", ["fees", "builder-fees", id]) => is_plain_name(id).then_some(&costs.other),
            _ => None,
        }
    }

    /// The only reads that are signed for a bot. They give the whole account's figures.
    pub async fn balance(&self, request: &Request) -> Answer {
        let asset_type = request.param("asset_type");
        let Some(asset_type) = asset_type.filter(|given| ASSET_TYPES.contains(given)) else {
            let text = format!("asset_type must be one of {}", ASSET_TYPES.join(", "));
            return Err(Refusal::bad(text));
        };
        let clob = &self.clob;
        let wallet_type = clob.account.parties.wallet_type as u8;
        let path = &request.path;
        let mut target = format!("{path}?asset_type={asset_type}&signature_type={wallet_type}");
        if let Some(token) = request.param("token_id") {
            let token = parse_token(token).ok_or_else(|| Refusal::bad("Invalid token id"))?;
            target += &format!("&token_id={token}");
        }
        let _turn = self.take_turn()?;
        clob.ready(RELAY_LANE).await?;
        let cost = &clob.costs.other;
        let read = clob.request(RELAY_LANE, cost, Method::GET, &target, String::new());
        let reply = read.await?;
        // The reply to a signed request may quote our credentials, so it is never passed on whole.
        if !reply.is_success() {
            let mut refusal = Refusal::from(reply.failure());
            if matches!(reply.status, 400 | 404) {
                refusal.status = reply.status;
            }
            return Err(refusal);
        }
        let mut figures = json!({});
        let body = reply.json();
        for name in ["balance", "allowances", "allowance"] {
            if let (Some(figures), Some(value)) = (figures.as_object_mut(), body.get(name)) {
                figures.insert(name.to_owned(), value.clone());
            }
        }
        ok(&figures)
    }

    /// The name of each token's outcome. `None` if the venue does not tell them soon.
    pub async fn read_outcomes(&self, condition: &str) -> Option<BTreeMap<String, String>> {
        let clob = &self.clob;
        let call = || Call::get(format!("{}/clob-markets/{condition}", clob.base));
        let read = clob.transport.fetch(RELAY_LANE, &clob.costs.other, 1, call);
        let reply = timeout(LONGEST_WAIT_FOR_OUTCOMES, read).await.ok()?.ok()?;
        let mut outcomes = BTreeMap::new();
        for entry in reply.json().list(&["t"])? {
            let token = entry.id(&["t"])?.to_owned();
            let name = entry.text(&["o"]).to_owned();
            self.outcomes.insert(token.clone(), name.clone());
            outcomes.insert(token, name);
        }
        Some(outcomes)
    }

    fn take_turn(&self) -> Result<SemaphorePermit<'_>, Refusal> {
        let busy = |_| Refusal::new(429, "too many reads are waiting for the venue");
        self.relays.try_acquire().map_err(busy)
    }
}
