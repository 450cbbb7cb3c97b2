//! Gives the demo's console something to show: a lost order, and then quotes that fill, are
//! refused or are cancelled.

use std::time::Duration;

use ordermux_core::json::{self, Fields};
use ordermux_sandbox::{Fault, Route, Sandbox, Venue, markets};
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, Request};

/// About ten minutes of them; the sandbox never forgets an order.
const ROUNDS: usize = 600;
/// A quote is cancelled after this many rounds.
const QUOTE_LIFE: usize = 2;

/// The quotes are copies of the limit orders in `batch`.
pub async fn run(sandbox: &Sandbox, client: &Client, batch: &str) {
    let batch = json::parse(batch.as_bytes());
    let mut templates = batch.list(&["orders"]).unwrap_or_default().to_vec();
    templates.retain(|order| order.get("venue").is_some() && order.get("price").is_some());

    lose_an_order(sandbox, client).await;
    for round in 0..ROUNDS {
        vary_latency(sandbox, round);
        let answer = post(client, "/v1/orders", quotes(&templates, round)).await;
        tokio::time::sleep(Duration::from_secs(1)).await;

        let results = answer.list(&["results"]).unwrap_or_default();
        if let Some(result) = results.get(round % 4) {
            fill(sandbox, result);
        }
        if let Some(old_round) = round.checked_sub(QUOTE_LIFE) {
            let target = |number| json!({"client_order_id": quote_id(old_round, number)});
            let targets = (0..templates.len()).map(target).collect();
            post(client, "/v1/orders/cancel", targets).await;
        }
    }
}

async fn lose_an_order(sandbox: &Sandbox, client: &Client) {
    sandbox.inject(Venue::Forkast, Route::Place, Fault::DropBefore, 1);
    let order = json!({
        "client_order_id": "lost-in-transit",
        "venue": "forkast",
        "market": markets::FORKAST,
        "side": "sell",
        "price": "0.6",
        "size": "25",
    });
    post(client, "/v1/orders", vec![order]).await;
}

fn vary_latency(sandbox: &Sandbox, round: usize) {
    for (number, venue) in Venue::ALL.into_iter().enumerate() {
        let millis = 8 + (round * 7 + number * 5) % 23;
        sandbox.set_latency(venue, Duration::from_millis(millis as u64));
    }
}

/// Two in three of the templates, and now and then an order that the venue refuses.
fn quotes(templates: &[Value], round: usize) -> Vec<Value> {
    let mut orders = Vec::new();
    for (number, template) in templates.iter().enumerate() {
        if (round + number).is_multiple_of(3) {
            continue;
        }
        let mut order = template.as_object().cloned().unwrap_or_default();
        order.insert("client_order_id".to_owned(), quote_id(round, number).into());
        orders.push(order.into());
    }
    if round % 7 == 3 {
        orders.push(json!({
            "client_order_id": format!("cross-{round}"),
            "venue": "nado",
            "market": "BTC-PERP",
            "side": "buy",
            "price": "65100",
            "size": "0.01",
            "post_only": true,
        }));
    }
    orders
}

fn quote_id(round: usize, number: usize) -> String {
    format!("quote-{round}-{number}")
}

fn fill(sandbox: &Sandbox, result: &Value) {
    let venue_name = result.text(&["venue"]);
    let is_named = |venue: &Venue| venue.name() == venue_name;
    if let Some(venue) = Venue::ALL.into_iter().find(is_named)
        && let Some(size) = result.amount(&["size"])
    {
        sandbox.fill(venue, result.text(&["venue_order_id"]), size);
    }
}

/// Null if the call fails, which the demo can do without.
async fn post(client: &Client, target: &str, orders: Vec<Value>) -> Value {
    let request = Request {
        method: Method::POST,
        target,
        body: json!({"orders": orders}).to_string(),
        answer_has: "results",
        if_in_doubt: "",
    };
    client.call(request).await.unwrap_or_default()
}
