//! The JSON control API.

use ordermux_sandbox::{Venue, markets};
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use crate::client::{Client, json, text};

fn post(client: &Client, path: &str, body: Value) -> RequestBuilder {
    client
        .http
        .post(client.sandbox.control_url() + path)
        .body(body.to_string())
}

async fn get(client: &Client, path: &str) -> Value {
    json(client.http.get(client.sandbox.control_url() + path)).await
}

#[tokio::test]
async fn controls_act_on_the_venue() {
    let (client, venue) = (Client::start().await, Venue::Kuest);
    let place = || text(client.batch(venue, &[client.order(venue)]));
    let fault = json!({"route": "place", "fault": "reply", "status": 503, "body": "down"});
    text(post(&client, "/kuest/inject", fault)).await;
    assert_eq!(place().await, "down");
    text(post(
        &client,
        "/kuest/pause",
        json!({"market": markets::KUEST, "paused": true}),
    ))
    .await;
    assert!(place().await.contains("condition_paused"));
    text(post(&client, "/clear", json!({}))).await;

    let id = client.place(venue).await;
    text(post(
        &client,
        "/kuest/hold-settlement",
        json!({"held": true}),
    ))
    .await;
    let trade = json(post(
        &client,
        "/kuest/fill",
        json!({"order_id": id, "size": "2"}),
    ))
    .await;
    assert_eq!(
        get(&client, "/kuest/orders").await[0]["filled_quote"],
        "0.84"
    );
    text(post(&client, "/kuest/fail-trade", trade)).await;
    assert_eq!(get(&client, "/kuest/orders").await[0]["filled"], "0");
    assert_eq!(get(&client, "/kuest/requests").await[2]["kind"], "place");

    text(post(&client, "/kuest/forget", json!({"order_id": id}))).await;
    let lookup = client.request(venue, Method::GET, &format!("/data/order/{id}"), "");
    assert_eq!(lookup.send().await.unwrap().status(), 404);
    text(post(
        &client,
        "/kuest/tick",
        json!({"market": markets::KUEST, "tick": "0.1"}),
    ))
    .await;
    assert!(place().await.contains("minimum tick size"));
}

#[tokio::test]
async fn a_bad_control_says_what_is_wrong() {
    let client = Client::start().await;
    for (path, body, status, words) in [
        ("/nowhere/skew", json!({"millis": 1}), 404, "no such venue"),
        ("/xt/explode", json!({}), 404, "no such control"),
        (
            "/xt/tick",
            json!({"market": "nope", "tick": "1"}),
            404,
            "no such market",
        ),
        (
            "/xt/tick",
            json!({"market": "btc_usdt", "tick": "0"}),
            400,
            "`tick`",
        ),
        (
            "/xt/inject",
            json!({"route": "place", "fault": "stall_before"}),
            400,
            "`millis`",
        ),
        (
            "/xt/fill",
            json!({"order_id": "1", "size": "1"}),
            404,
            "no such resting order",
        ),
        (
            "/chaos",
            json!({"seed": 1, "per_mille": 1001, "millis": 0}),
            400,
            "`per_mille`",
        ),
    ] {
        let reply = post(&client, path, body).send().await.unwrap();
        assert_eq!(reply.status(), status, "{path}");
        assert!(reply.text().await.unwrap().contains(words), "{path}");
    }
}
