//! The three ways to cancel. Each touches only the bot's own orders.

use std::time::Duration;

use ordermux_core::door::{BotOrder, CancelResult, Request};
use ordermux_core::json::{self, Fields};
use serde_json::json;
use tokio::time::timeout;

use super::auth::Visit;
use super::envelope::{Answer, Refusal, ok};
use super::{decode, ids, rows};

const MAX_IDS: usize = 300;
const LONGEST_WAIT_FOR_ORDERS: Duration = Duration::from_secs(1);

pub async fn one(visit: &Visit, id: &str) -> Answer {
    if !ids::is_minted(id) {
        return Err(Refusal::no_such_order());
    }
    let results = visit.session.cancel(&[id.to_owned()]).await;
    if matches!(results.first(), Some(CancelResult::NotFound)) {
        return Err(Refusal::no_such_order());
    }
    confirm(results)?;
    ok(&json!({"cancelId": id}))
}

pub async fn many(visit: &Visit, request: &Request) -> Answer {
    let body = json::parse(&request.body);
    let Some(given) = body.list(&["orderIds"]).filter(|ids| ids.len() <= MAX_IDS) else {
        let text = format!("orderIds must list at most {MAX_IDS} ids");
        return Err(Refusal::invalid(text));
    };
    let given = given.iter().filter_map(json::text);
    let minted = given.filter(|id| ids::is_minted(id));
    let ids: Vec<_> = minted.map(str::to_owned).collect();
    confirm(visit.session.cancel(&ids).await)?;
    ok(&json!({}))
}

pub async fn open(visit: &Visit, request: &Request) -> Answer {
    let body = json::parse(&request.body);
    if !body.is_object() {
        return Err(Refusal::invalid("the body must be a JSON object"));
    }
    decode::check_texts(&body, &["symbol", "side", "bizType"])?;
    let given = |name: &str| Some(body.text(&[name])).filter(|text| !text.is_empty());
    let symbol = given("symbol").map(str::to_ascii_lowercase);
    if symbol.is_some() && body.id(&["symbol"]).is_none() {
        return Err(Refusal::new("SYMBOL_001", "symbol must name a market"));
    }
    let side = given("side");
    let biz_type = given("bizType");
    if !is_among(side, ["BUY", "SELL"]) || !is_among(biz_type, ["SPOT", "LEVER"]) {
        let text = "side must be BUY or SELL, and bizType SPOT or LEVER";
        return Err(Refusal::invalid(text));
    }

    let open = timeout(LONGEST_WAIT_FOR_ORDERS, visit.session.open_orders()).await;
    let mut open = match open {
        Ok(Ok(open)) => open,
        _ if side.is_none() => Vec::new(),
        _ => {
            let text = "the open orders cannot be read; cancel both sides, or by id";
            return Err(Refusal::unavailable(text));
        }
    };
    open.retain(|order| rows::is(symbol.as_deref(), &order.market));
    let is_meant = |order: &BotOrder| {
        rows::is(side, rows::side(order)) && rows::is(biz_type, rows::biz_type(order))
    };
    // Only a cancel-all also stops the orders that have not left yet.
    if side.is_none() && open.iter().all(is_meant) {
        let results = visit.session.cancel_all(symbol.as_deref()).await?;
        confirm(results.into_iter().map(|(_, result)| result))?;
    } else {
        open.retain(|order| is_meant(order) && ids::is_minted(&order.id));
        let ids: Vec<_> = open.into_iter().map(|order| order.id).collect();
        confirm(visit.session.cancel(&ids).await)?;
    }
    ok(&json!({}))
}

fn is_among(given: Option<&str>, words: [&str; 2]) -> bool {
    words.iter().any(|word| rows::is(given, word))
}

/// XT's replies have no outcome for each id, so one order that may still be live fails them all.
fn confirm(results: impl IntoIterator<Item = CancelResult>) -> Result<(), Refusal> {
    for result in results {
        if let CancelResult::Unconfirmed(why) = result {
            return Err(Refusal::unavailable(why));
        }
    }
    Ok(())
}
