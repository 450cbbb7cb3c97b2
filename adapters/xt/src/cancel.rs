//! Cancels. XT only acknowledges them, so each is confirmed by a lookup or a push.

use std::collections::HashMap;

use http::Method;
use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Lane, Market, Problem};
use serde_json::json;

use crate::Xt;
use crate::client::Request;

const IDS_PER_REQUEST: usize = 250;
/// The budget is small; the rest go with the next try, once lookups have thinned them.
const MAX_SPLITS: usize = 12;

impl Xt {
    pub(crate) async fn cancel_ids(&self, ids: &[&str]) -> Vec<CancelAnswer> {
        let (mut queue, mut splits, mut failures) = (
            ids.chunks(IDS_PER_REQUEST).rev().collect::<Vec<_>>(),
            0,
            HashMap::new(),
        );
        while let Some(ids) = queue.pop() {
            let Err(problem) = self
                .delete("/batch-order", json!({"orderIds": ids}).to_string())
                .await
            else {
                continue;
            };
            let code = problem.venue_code.as_deref().unwrap_or_default();
            // What one closed or barred order does to a batch is unverified.
            let may_be_one_orders = ["ORDER_", "SYMBOL_", "COMMON_003", "FAILURE"]
                .iter()
                .any(|start| code.starts_with(start));
            if may_be_one_orders && ids.len() > 1 && splits < MAX_SPLITS {
                splits += 1;
                queue.extend(<[_; 2]>::from(ids.split_at(ids.len() / 2)));
            } else if !code.starts_with("ORDER_") {
                failures.extend(ids.iter().map(|id| (*id, problem.clone())));
            }
        }
        ids.iter()
            .map(|id| {
                failures
                    .remove(id)
                    .map_or(CancelAnswer::Unconfirmed, CancelAnswer::Failed)
            })
            .collect()
    }

    async fn delete(&self, route: &str, body: String) -> Result<(), Problem> {
        self.request(
            Lane::Cancel,
            &self.costs.cancel,
            Request::with_body(Method::DELETE, route, body),
        )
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
            match self
                .request(Lane::Cancel, &self.costs.cancel_all, request)
                .await
            {
                // An account or market without margin trading has no such orders.
                Err(problem) if biz_type == "LEVER" && !problem.retryable => {}
                answer => drop(answer?),
            }
        }
        Ok(())
    }
}
