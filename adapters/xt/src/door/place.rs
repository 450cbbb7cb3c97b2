//! `POST /order` and `POST /batch-order`.
//!
//! XT cannot say "not known yet", and any error invites a resend. So an order that may be live is
//! answered as placed, and its lookup tells what became of it.

use ordermux_core::Code;
use ordermux_core::door::{Placement, Request};
use ordermux_core::json::{self, Fields};
use serde_json::{Value, json};

use super::auth::Visit;
use super::envelope::{Answer, Refusal, ok};
use super::{decode, ids};

const MAX_ITEMS: usize = 100;

pub async fn one(visit: &Visit, request: &Request) -> Answer {
    let item = json::parse(&request.body);
    let result = place(visit, std::slice::from_ref(&item)).await.pop();
    let id = result.unwrap_or_else(lost_track)?;
    ok(&json!({"orderId": id, "clientOrderId": item.at("clientOrderId")}))
}

pub async fn many(visit: &Visit, request: &Request) -> Answer {
    let body = json::parse(&request.body);
    let items = body.list(&["items"]).unwrap_or_default();
    if !(1..=MAX_ITEMS).contains(&items.len()) {
        let text = format!("items must list 1 to {MAX_ITEMS} orders");
        return Err(Refusal::invalid(text));
    }
    let batch_id = ids::random()?;
    let results = place(visit, items).await;
    let mut rows = Vec::new();
    for (index, (item, result)) in items.iter().zip(&results).enumerate() {
        let refusal = result.as_ref().err();
        rows.push(json!({
            "index": index,
            "clientOrderId": item.at("clientOrderId"),
            "orderId": result.as_ref().ok(),
            "rejected": refusal.is_some(),
            "reason": refusal.map(|refusal| &refusal.code),
            "message": refusal.map(|refusal| &refusal.text),
        }));
    }
    ok(&json!({"batchId": batch_id, "items": rows}))
}

/// Each order's id.
async fn place(visit: &Visit, items: &[Value]) -> Vec<Result<String, Refusal>> {
    let decode = |item| decode::order(item, &visit.bot.keys);
    let decoded: Vec<_> = items.iter().map(decode).collect();
    let drafts = decoded.iter().flatten().cloned().collect();
    let mut placements = visit.session.place(drafts).await.into_iter();
    let mut results = Vec::new();
    for draft in decoded {
        results.push(draft.and_then(|_| placements.next().map_or_else(lost_track, read)));
    }
    results
}

fn read(placement: Placement) -> Result<String, Refusal> {
    match placement {
        Placement::Taken(order) => Ok(order.id),
        Placement::Rejected(problem) => Err(Refusal::rejected(&problem)),
        Placement::NotSent(problem) if problem.code == Code::IdConflict => Err(Refusal::invalid(
            "this clientOrderId names a different order; use a new one",
        )),
        Placement::NotSent(problem) => Err(Refusal::not_sent(problem)),
    }
}

fn lost_track() -> Result<String, Refusal> {
    let text = "a fault in ordermux; look the order up by its clientOrderId";
    Err(Refusal::unavailable(text))
}
