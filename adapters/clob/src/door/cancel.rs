//! The four ways to cancel. Each touches only the bot's own orders.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures_util::future::{join, try_join_all};
use ordermux_core::Problem;
use ordermux_core::door::{CancelResult, Request};
use ordermux_core::json::{self, Fields};
use serde_json::{Value, json};
use tokio::time::timeout;

use super::auth::Visit;
use super::entrance::Entrance;
use super::refusal::{Answer, Refusal, ok};
use crate::item::ID;
use crate::terms::parse_token;

const MAX_IDS: usize = 3000;
const LONGEST_WAIT_FOR_ORDERS: Duration = Duration::from_secs(2);

/// By the id that the bot knows.
type Results = BTreeMap<String, CancelResult>;

impl Entrance {
    pub async fn cancel_one(&self, visit: &Visit, request: &Request) -> Answer {
        let body = json::parse(&request.body);
        let Some(id) = body.id(ID) else {
            return Err(Refusal::bad("Invalid orderID"));
        };
        answer(self.cancel(visit, &[id]).await)
    }

    pub async fn cancel_many(&self, visit: &Visit, request: &Request) -> Answer {
        let ids = serde_json::from_slice::<Vec<&str>>(&request.body);
        let Some(ids) = ids.ok().filter(|ids| ids.len() <= MAX_IDS) else {
            let text = format!("Invalid orderID: send an array of at most {MAX_IDS} ids");
            return Err(Refusal::bad(text));
        };
        answer(self.cancel(visit, &ids).await)
    }

    /// A malformed id stops no other order's cancel.
    async fn cancel(&self, visit: &Visit, texts: &[&str]) -> Results {
        let mut results = Results::new();
        let mut readable = Vec::new();
        let mut ids = Vec::new();
        for &text in texts {
            results.insert(text.to_owned(), CancelResult::NotFound);
            if let Some(id) = self.ids.read(text) {
                readable.push(text.to_owned());
                ids.push(id);
            }
        }
        results.extend(readable.into_iter().zip(visit.session.cancel(&ids).await));
        results
    }

    pub async fn cancel_all(&self, visit: &Visit) -> Answer {
        answer(self.cancel_in(visit, None).await?)
    }

    pub async fn cancel_market(&self, visit: &Visit, request: &Request) -> Answer {
        let body = json::parse(&request.body);
        let token = body.text(&["asset_id", "assetId"]);
        if parse_token(token).is_some() {
            return answer(self.cancel_in(visit, Some(token)).await?);
        }
        let Some(condition) = body.id(&["market"]).filter(|_| token.is_empty()) else {
            let text = "give market, a condition id, or asset_id, a token id";
            return Err(Refusal::bad(text));
        };
        answer(self.cancel_condition(visit, condition).await?)
    }

    /// Our own orders name the condition's tokens without the venue. The venue names them without
    /// the journal, and so also covers an order that has not left yet. Neither waits for the other.
    async fn cancel_condition(&self, visit: &Visit, condition: &str) -> Result<Results, Refusal> {
        let mut unsent = Vec::new();
        let by_orders = async {
            let open = timeout(LONGEST_WAIT_FOR_ORDERS, visit.session.open_orders()).await;
            let mut orders = open.ok()?.ok()?;
            for order in orders.iter().filter(|order| order.native_id.is_empty()) {
                unsent.extend(self.ids.show(&order.id));
            }
            orders.retain(|order| order.native_id.eq_ignore_ascii_case(condition));
            let tokens = orders.into_iter().map(|order| order.market);
            Some(self.cancel_tokens(visit, tokens.collect()).await)
        };
        let by_venue = async {
            let tokens = self.read_outcomes(condition).await?;
            Some(
                self.cancel_tokens(visit, tokens.into_keys().collect())
                    .await,
            )
        };
        let both = join(by_orders, by_venue).await;
        match both {
            (Some(some), Some(others)) => Ok(some?.into_iter().chain(others?).collect()),
            // Any order that has not left may be in this market, and must not leave afterwards.
            (Some(some), None) => {
                let unsent: Vec<_> = unsent.iter().map(String::as_str).collect();
                let others = self.cancel(visit, &unsent).await;
                Ok(some?.into_iter().chain(others).collect())
            }
            (None, Some(results)) => Ok(results?),
            (None, None) => {
                let text = "the market's tokens cannot be read; cancel by asset_id, or cancel all";
                Err(Refusal::new(503, text))
            }
        }
    }

    async fn cancel_tokens(
        &self,
        visit: &Visit,
        tokens: BTreeSet<String>,
    ) -> Result<Results, Problem> {
        let cancels = tokens
            .iter()
            .map(|token| self.cancel_in(visit, Some(token)));
        Ok(try_join_all(cancels).await?.into_iter().flatten().collect())
    }

    async fn cancel_in(&self, visit: &Visit, token: Option<&str>) -> Result<Results, Problem> {
        let mut results = Results::new();
        for (id, result) in visit.session.cancel_all(token).await? {
            if let Some(id) = self.ids.show(&id) {
                results.insert(id, result);
            }
        }
        Ok(results)
    }
}

/// Some SDKs take any id that is not in `not_canceled` as cancelled.
fn answer(results: Results) -> Answer {
    let mut canceled = Vec::new();
    let mut not_canceled = serde_json::Map::new();
    for (id, result) in results {
        let reason = match &result {
            CancelResult::Cancelled => {
                canceled.push(id);
                continue;
            }
            CancelResult::Filled => "matched orders can't be canceled",
            CancelResult::NotFound => "order can't be found - already canceled or matched",
            CancelResult::Unconfirmed(why) => why,
        };
        not_canceled.insert(id, Value::from(reason));
    }
    ok(&json!({"canceled": canceled, "not_canceled": not_canceled}))
}
