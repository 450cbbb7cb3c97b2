//! Cancels. XT only acknowledges them, so each is confirmed by a lookup or a push.

use futures_util::future::join_all;
use http::Method;
use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Lane, Market, Problem};
use serde_json::json;

use crate::Xt;
use crate::client::Request;

const IDS_PER_REQUEST: usize = 250;
/// Singles draw on a small budget; the rest go with the next try, once lookups have thinned them.
const MAX_SINGLES: usize = 8;

impl Xt {
    pub(crate) async fn cancel_ids(&self, ids: &[&str]) -> Vec<CancelAnswer> {
        let mut answers = Vec::with_capacity(ids.len());
        for ids in ids.chunks(IDS_PER_REQUEST) {
            let answer =
                match self.delete("/batch-order", json!({"orderIds": ids}).to_string()).await {
                    // What one closed order does to a batch is unverified.
                    Err(problem)
                        if problem.venue_code.as_ref().is_some_and(|code| code.starts_with("ORDER_")) =>
                    {
                        let singles = ids.iter().take(MAX_SINGLES).filter(|_| ids.len() > 1);
                        join_all(singles.map(|id| async move {
                            self.delete(&format!("/order/{id}"), String::new()).await
                        }))
                        .await;
                        CancelAnswer::Unconfirmed
                    }
                    Err(problem) => CancelAnswer::Failed(problem),
                    Ok(()) => CancelAnswer::Unconfirmed,
                };
            answers.extend(std::iter::repeat_n(answer, ids.len()));
        }
        answers
    }

    async fn delete(&self, route: &str, body: String) -> Result<(), Problem> {
        self.request(Lane::Cancel, &self.costs.cancel, Request::with_body(Method::DELETE, route, body))
            .await
            .map(drop)
    }

    pub(crate) async fn cancel_everything(&self, market: Option<&Market>) -> Result<(), Problem> {
        for biz_type in ["SPOT", "LEVER"] {
            let body = match market {
                Some(market) => json!({"bizType": biz_type, "symbol": market.name}),
                None => json!({"bizType": biz_type}),
            };
            let request = Request::with_body(Method::DELETE, "/open-order", body.to_string());
            match self.request(Lane::Cancel, &self.costs.cancel_all, request).await {
                // An account or market without margin trading has no such orders.
                Err(problem) if biz_type == "LEVER" && !problem.retryable => {}
                answer => drop(answer?),
            }
        }
        Ok(())
    }
}
