//! Cancels. XT only acknowledges them, so each is confirmed by a lookup or a push.

use std::collections::HashMap;

use http::Method;
use ordermux_core::clock::monotonic;
use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Cost, Lane, Market, Placed, Problem};
use serde_json::{Value, json};

use crate::Xt;
use crate::client::Request;
use crate::refusal::{NO_SUCH_ORDER, has_code};

const IDS_PER_REQUEST: usize = 250;
/// The budget is small; the rest go with the next try, once lookups have thinned them.
const MAX_SPLITS: usize = 12;

/// What one closed or barred order does to a batch is unverified.
fn may_be_one_orders(problem: &Problem) -> bool {
    let code = problem.venue_code.as_deref().unwrap_or_default();
    let starts = ["ORDER_", "SYMBOL_", "COMMON_003", "FAILURE"];
    starts.iter().any(|start| code.starts_with(start))
}

/// The reply to cancelling a closed order is unverified too. These two are the likely ones.
fn may_mean_closed(problem: &Problem) -> bool {
    has_code(problem, NO_SUCH_ORDER) || has_code(problem, "ORDER_001")
}

impl Xt {
    pub(crate) async fn cancel_orders(&self, orders: &[Placed]) -> Vec<CancelAnswer> {
        let ids = orders
            .iter()
            .filter_map(|own| own.venue_order_id.as_deref());
        let mut refusals = self.cancel_ids(&ids.collect::<Vec<_>>()).await;
        self.retry_by_market(orders, &mut refusals).await;
        let answer = |order: &Placed| {
            let id = order.venue_order_id.as_deref().unwrap_or_default();
            match refusals.remove(id) {
                Some(problem) if !may_mean_closed(&problem) => CancelAnswer::Failed(problem),
                _ => CancelAnswer::Unconfirmed,
            }
        };
        orders.iter().map(answer).collect()
    }

    /// A market that bars cancels must not hold up the orders of the others.
    async fn retry_by_market<'a>(
        &self,
        orders: &'a [Placed],
        refusals: &mut HashMap<&'a str, Problem>,
    ) {
        let mut by_market: HashMap<&str, Vec<&str>> = HashMap::new();
        for order in orders {
            if let Some(id) = order.venue_order_id.as_deref()
                && refusals.get(id).is_some_and(may_be_one_orders)
            {
                by_market.entry(&order.market).or_default().push(id);
            }
        }
        if by_market.len() < 2 {
            return;
        }
        for ids in by_market.values() {
            for ids in ids.chunks(IDS_PER_REQUEST) {
                if self.cancel_batch(ids).await.is_ok() {
                    self.note_cancelled(ids);
                    refusals.retain(|id, _| !ids.contains(id));
                }
            }
        }
    }

    async fn cancel_batch(&self, ids: &[&str]) -> Result<(), Problem> {
        let body = json!({"orderIds": ids});
        self.delete("/batch-order", &self.costs.cancel, body).await
    }

    /// Returns the ids whose cancel was not acknowledged, with the reason.
    async fn cancel_ids<'a>(&self, ids: &[&'a str]) -> HashMap<&'a str, Problem> {
        let mut queue: Vec<_> = ids.chunks(IDS_PER_REQUEST).rev().collect();
        let mut splits = 0;
        let mut refusals = HashMap::new();
        while let Some(ids) = queue.pop() {
            match self.cancel_batch(ids).await {
                Ok(()) => self.note_cancelled(ids),
                Err(problem) if ids.len() == 1 && has_code(&problem, NO_SUCH_ORDER) => {
                    self.note_cancelled(ids);
                }
                Err(problem)
                    if ids.len() > 1 && splits < MAX_SPLITS && may_be_one_orders(&problem) =>
                {
                    splits += 1;
                    let (first, second) = ids.split_at(ids.len() / 2);
                    queue.extend([first, second]);
                }
                Err(problem) => refusals.extend(ids.iter().map(|id| (*id, problem.clone()))),
            }
        }
        refusals
    }

    fn note_cancelled(&self, ids: &[&str]) {
        for id in ids {
            self.cancelled_at.get_with_by_ref(*id, monotonic);
        }
    }

    async fn delete(&self, route: &str, cost: &Cost, body: Value) -> Result<(), Problem> {
        let request = Request::with_body(Method::DELETE, route, body.to_string());
        self.request(Lane::Cancel, cost, request).await.map(drop)
    }

    /// Spot and margin orders each take a request, and one that fails does not hold up the other.
    pub(crate) async fn cancel_everything(&self, market: Option<&Market>) -> Result<(), Problem> {
        let spot = self.cancel_open("SPOT", market).await;
        let mut margin = self.cancel_open("LEVER", market).await;
        // An account or a market without margin trading may refuse, and has nothing to cancel.
        if margin.as_ref().is_err_and(|problem| !problem.retryable)
            && self.cancel_listed_margin_orders(market).await
        {
            margin = Ok(());
        }
        spot?;
        margin.map_err(|mut problem| {
            problem.message = format!("margin orders may still be open: {}", problem.message);
            problem
        })
    }

    async fn cancel_open(&self, biz_type: &str, market: Option<&Market>) -> Result<(), Problem> {
        let body = match market {
            Some(market) => json!({"bizType": biz_type, "symbol": market.name}),
            None => json!({"bizType": biz_type}),
        };
        self.delete("/open-order", &self.costs.cancel_all, body)
            .await
    }

    /// Returns whether the list was read, and the cancel of everything on it acknowledged.
    async fn cancel_listed_margin_orders(&self, market: Option<&Market>) -> bool {
        let mut query = vec![("bizType", "LEVER")];
        if let Some(market) = market {
            query.push(("symbol", &market.name));
        }
        let Ok(open) = self.read_open(&query, Lane::Confirm).await else {
            return false;
        };
        let ids = open.iter().map(|own| own.report.venue_order_id.as_str());
        self.cancel_ids(&ids.collect::<Vec<_>>()).await.is_empty()
    }
}
