//! Cancelling every order of the account, or of one market. It is done, or it is an error.

use std::collections::HashSet;

use http::Method;
use ordermux_core::json::{self, Fields};
use ordermux_core::{Code, Lane, Market, Problem};
use serde_json::{Value, json};

use crate::cancel::{CANCELLED, NOT_CANCELLED, Said};
use crate::client::Clob;
use crate::records;
use crate::words::Denial;

/// Order ids, each with what the venue said of it.
type Answers = Vec<(String, Said)>;

impl Clob {
    pub(crate) async fn cancel_everything(&self, market: Option<&Market>) -> Result<(), Problem> {
        let answers = if self.dialect.routes.full {
            self.cancel_at_once(market).await?
        } else {
            self.cancel_listed(market).await?
        };
        let mut declined = HashSet::new();
        for (id, said) in answers {
            match said {
                Said::Cancelled | Said::Denied(Denial::NotFound | Denial::Traded) => {}
                Said::Denied(Denial::Declined) => {
                    declined.insert(id);
                }
                Said::Other(reason) => return Err(left_over(&id, &reason)),
                Said::Failed(problem) => return Err(problem),
            }
        }
        if declined.is_empty() {
            return Ok(());
        }
        // The same words are used for an order that has just ended.
        let open = self.open_ids(market).await?;
        match open.iter().find(|id| declined.contains(*id)) {
            Some(id) => Err(left_over(id, "it is still open")),
            None => Ok(()),
        }
    }

    /// Returns the orders that the venue did not cancel.
    async fn cancel_at_once(&self, market: Option<&Market>) -> Result<Answers, Problem> {
        let (target, body) = match market {
            Some(market) => ("/cancel-market-orders", self.market_filter(market)),
            None => ("/cancel-all", String::new()),
        };
        let cost = &self.costs.cancel_all;
        let reply = self
            .request(Lane::Cancel, cost, Method::DELETE, target, body)
            .await?;
        let body = reply.json();
        let mut keys = CANCELLED.iter().chain(NOT_CANCELLED);
        if !reply.is_success() || !keys.any(|key| body.get(key).is_some()) {
            return Err(reply.failure());
        }
        let mut answers = Answers::new();
        for (id, reason) in json::field(&body, NOT_CANCELLED)
            .as_object()
            .into_iter()
            .flatten()
        {
            let reason = reason.as_str().unwrap_or_default();
            answers.push((records::normalize_id(id), self.read_reason(reason)));
        }
        Ok(answers)
    }

    /// The condition is named only where it must be. If the venue ignored our spelling of the
    /// token's key, it would widen the cancel to the other outcome.
    fn market_filter(&self, market: &Market) -> String {
        let token_key = self.dialect.wire.asset_id_key;
        if self.dialect.routes.token_needs_condition {
            return json!({"market": market.native_id, token_key: market.name}).to_string();
        }
        json!({token_key: market.name}).to_string()
    }

    async fn cancel_listed(&self, market: Option<&Market>) -> Result<Answers, Problem> {
        let ids = self.open_ids(market).await?;
        let borrowed: Vec<&str> = ids.iter().map(String::as_str).collect();
        let answers = self.send_cancels(&borrowed, Lane::Cancel).await;
        Ok(ids.into_iter().zip(answers).collect())
    }

    async fn open_ids(&self, market: Option<&Market>) -> Result<Vec<String>, Problem> {
        let filter = match market {
            Some(market) => format!("market={}&asset_id={}", market.native_id, market.name),
            None => String::new(),
        };
        let mut ids = Vec::new();
        // Filtered here as well, since a filter that the venue ignored would widen the cancel.
        let each = |id, row: &Value| {
            if market.is_none_or(|market| row.text(records::TOKEN) == market.name) {
                ids.push(id);
            }
        };
        self.read_open_orders(&filter, Lane::Cancel, each).await?;
        Ok(ids)
    }
}

fn left_over(id: &str, reason: &str) -> Problem {
    let message = "the venue did not cancel every order; try again";
    let problem = Problem::new(Code::VenueRefused, message).retryable();
    problem.quoting("", &format!("{id}: {reason}"))
}
