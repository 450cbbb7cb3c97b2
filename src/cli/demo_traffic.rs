//! Gives the demo something to show: a lost order, and then quotes that fill, are refused or are
//! cancelled. A client of its own places them, in markets that no example uses.

use std::time::Duration;

use ordermux_core::Decimal;
use ordermux_core::json::Fields;
use ordermux_sandbox::{Fault, Route, Sandbox, Venue};
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, Request};

/// About an hour of them, so that a forgotten demo does not fill the disk.
const ROUNDS: usize = 1800;
const ROUND: Duration = Duration::from_secs(2);
/// Each market, with the size of a quote there.
const QUOTED: [(Venue, &str, &str); 5] = [
    (
        Venue::Polymarket,
        "will-arctic-tern-win-the-regatta:Yes",
        "100",
    ),
    (Venue::Kuest, "harbour-derby:Herons", "50"),
    (Venue::Forkast, "will-it-snow-in-lisbon:No", "40"),
    (Venue::Nado, "XPL-PERP", "600"),
    (Venue::Xt, "eth_usdt", "0.05"),
];

pub async fn run(sandbox: &Sandbox, bot: &Client) {
    lose_an_order(sandbox, bot).await;
    for round in 0..ROUNDS {
        vary_latency(sandbox, round);
        let orders = quotes(bot, round).await;
        let answer = post(bot, "/v1/orders", json!({"orders": orders})).await;
        tokio::time::sleep(ROUND).await;

        let results = answer.list(&["results"]).unwrap_or_default();
        if let Some(result) = results.get(round % QUOTED.len()) {
            fill(sandbox, result);
        }
        let target = |result: &Value| Some(json!({"order_id": result.id(&["order_id"])?}));
        let targets: Vec<_> = results.iter().filter_map(target).collect();
        post(bot, "/v1/orders/cancel", json!({"orders": targets})).await;
    }
}

async fn lose_an_order(sandbox: &Sandbox, bot: &Client) {
    sandbox.inject(Venue::Forkast, Route::Place, Fault::DropBefore, 1);
    let order = json!({
        "client_order_id": "lost-in-transit",
        "venue": "forkast",
        "market": "will-arctic-tern-win-the-regatta:Yes",
        "side": "buy",
        "price": "0.3",
        "size": "25",
    });
    post(bot, "/v1/orders", json!({"orders": [order]})).await;
}

fn vary_latency(sandbox: &Sandbox, round: usize) {
    for (number, venue) in Venue::ALL.into_iter().enumerate() {
        let millis = 8 + (round * 7 + number * 5) % 23;
        sandbox.set_latency(venue, Duration::from_millis(millis as u64));
    }
}

/// One at the best price of each market, and now and then an order that the venue refuses.
async fn quotes(bot: &Client, round: usize) -> Vec<Value> {
    let mut orders = Vec::new();
    for (venue, market, size) in QUOTED {
        let venue = venue.name();
        let (side, levels) = if holds_two_quotes(bot, venue, size).await {
            ("sell", "asks")
        } else {
            ("buy", "bids")
        };
        let target = format!("/v1/venues/{venue}/markets/{market}/book?depth=1");
        let book = get(bot, &target, levels).await;
        if let Some(best) = book.at(levels).get(0) {
            orders.push(json!({
                "client_order_id": format!("quote-{round}-{venue}"),
                "venue": venue,
                "market": market,
                "side": side,
                "price": best.at("price"),
                "size": size,
            }));
        }
    }
    if round % 7 == 3 {
        orders.push(json!({
            "client_order_id": format!("cross-{round}"),
            "venue": "nado",
            "market": "wAAPLx",
            "side": "buy",
            "price": "240",
            "size": "1",
            "post_only": true,
        }));
    }
    orders
}

/// Selling from there on keeps each position small, and never short.
async fn holds_two_quotes(bot: &Client, venue: &str, size: &str) -> bool {
    let answer = get(bot, &format!("/v1/positions?venue={venue}"), "positions").await;
    let position = answer.at("positions").get(0);
    let held = position.and_then(|position| position.decimal(&["size"]));
    let size: Decimal = size.parse().unwrap_or_default();
    held.is_some_and(|held| held >= size * Decimal::TWO)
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
async fn get(bot: &Client, target: &str, answer_has: &str) -> Value {
    let answer = bot.call(Request::get(target, answer_has)).await;
    answer.unwrap_or_default()
}

async fn post(bot: &Client, target: &str, body: Value) -> Value {
    let request = Request {
        method: Method::POST,
        target,
        body: body.to_string(),
        answer_has: "results",
        if_in_doubt: "",
    };
    bot.call(request).await.unwrap_or_default()
}
