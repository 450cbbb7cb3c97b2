//! The JSON control API.

use ordermux_sandbox::{Quirk, Venue, markets};
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use crate::client::{Client, builder, json, status, text};
use crate::socket::{event_with, frames_so_far, subscribe};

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
        (
            "/xt/quirk",
            json!({"quirk": "new_engine", "on": true}),
            400,
            "only for polymarket",
        ),
        (
            "/xt/quirk",
            json!({"quirk": "nope", "on": true}),
            400,
            "`quirk`",
        ),
        (
            "/xt/pushes",
            json!({"loss_per_mille": 1001}),
            400,
            "`loss_per_mille`",
        ),
        ("/xt/self-trade", json!({"mode": "never"}), 400, "`mode`"),
        (
            "/kuest/expire-listen-key",
            json!({}),
            404,
            "no such control",
        ),
        ("/tls", json!({"alpn": "http3"}), 400, "`alpn`"),
        ("/proxies", json!({"user": "only"}), 400, "`password`"),
        (
            "/chaos",
            json!({"seed": 1, "per_mille": 1, "millis": 0, "quirks": "yes"}),
            400,
            "`quirks`",
        ),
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

/// Posts a control that must succeed.
async fn set(client: &Client, path: &str, body: Value) -> Value {
    let reply = json(post(client, path, body)).await;
    assert_eq!(reply.get("error"), None, "{path}");
    reply
}

#[tokio::test]
async fn every_quirk_is_listed_and_can_be_set() {
    let client = Client::start().await;
    let overview = get(&client, "/").await;
    for quirk in Quirk::ALL {
        for venue in quirk.venues() {
            let listed = overview["venues"][venue]["quirks"].as_array().unwrap();
            assert!(listed.contains(&quirk.name().into()));
            set(
                &client,
                &format!("/{venue}/quirk"),
                json!({"quirk": quirk.name(), "on": true}),
            )
            .await;
        }
    }
    assert_eq!(
        status(client.request(Venue::Kuest, Method::POST, "/heartbeats", "")).await,
        404
    );
}

#[tokio::test]
async fn controls_stage_late_news_of_an_order() {
    let client = Client::start().await;
    let venue = Venue::Kuest;
    let error = json!({"route": "place", "fault": "order_error", "text": "odd", "booked": true});
    set(&client, "/kuest/inject", error).await;
    assert_eq!(
        client.send(venue, client.order(venue)).await["errorMsg"],
        "odd"
    );
    let id = client.sandbox.orders(venue).remove(0).id;
    let mut socket = subscribe(&client, venue).await;

    set(&client, "/kuest/hold-settlement", json!({"held": true})).await;
    set(&client, "/kuest/hold-pushes", json!({})).await;
    set(
        &client,
        "/kuest/status",
        json!({"order_id": id, "status": "gone"}),
    )
    .await;
    set(&client, "/kuest/cancel-elsewhere", json!({"order_id": id})).await;
    let trade = set(
        &client,
        "/kuest/fill-cancelled",
        json!({"order_id": id, "size": "2"}),
    )
    .await;
    set(&client, "/kuest/fail-trade", trade.clone()).await;
    set(&client, "/kuest/confirm-failed-trade", trade.clone()).await;
    set(
        &client,
        "/kuest/release-pushes",
        json!({"mode": "reversed"}),
    )
    .await;
    for status in ["CONFIRMED", "FAILED", "gone", "MATCHED", "gone"] {
        assert_eq!(event_with(&mut socket, "").await["status"], status);
    }
    assert_eq!(
        get(&client, "/kuest/orders").await[0]["trade_ids"][0],
        trade["trade_id"]
    );

    set(&client, "/kuest/pushes", json!({"repeat_per_mille": 1000})).await;
    set(&client, "/kuest/push-frame", json!({"text": "hello"})).await;
    assert_eq!(frames_so_far(&mut socket, "PING").await, ["hello"; 2]);
}

#[tokio::test]
async fn controls_reach_what_only_one_venue_has() {
    let client = Client::start().await;
    let venue = Venue::Xt;
    let id = client.place(venue).await;
    set(
        &client,
        "/xt/fill",
        json!({"order_id": id, "size": "0.001", "fee": "2", "fee_asset": "xt"}),
    )
    .await;
    let order = client.get(venue, &format!("/v4/order/{id}")).await;
    assert_eq!(order["result"]["feeCurrency"], "xt");
    for (path, body) in [
        ("/xt/expire-listen-key", json!({})),
        ("/xt/listen-key-lifetime", json!({"millis": 0})),
    ] {
        let _socket = subscribe(&client, venue).await;
        set(&client, path, body).await;
        assert_eq!(get(&client, "/xt/streams").await["subscribers"], 0);
    }
    set(
        &client,
        "/nado/quiet",
        json!({"market": "KBTC", "quiet": true}),
    )
    .await;
    set(
        &client,
        "/nado/self-trade",
        json!({"mode": "cancel_resting"}),
    )
    .await;
}

#[tokio::test]
async fn controls_set_up_tls_and_a_proxy() {
    let client = Client::start().await;
    let tls = set(&client, "/tls", json!({"alpn": "http2"})).await;
    let overview = get(&client, "/").await;
    assert_eq!(overview["ca_pem"], tls["ca_pem"]);
    let proxy = set(&client, "/proxies", json!({"user": "a", "password": "b"})).await;
    let route = reqwest::Proxy::all(proxy["url"].as_str().unwrap())
        .unwrap()
        .basic_auth("a", "b");
    let http = builder(&client.sandbox).proxy(route).build().unwrap();
    let url = overview["venues"]["kuest"]["url"].as_str().unwrap();
    assert_eq!(text(http.get(url)).await, "OK");
    assert_eq!(get(&client, "/proxies").await[0]["tunnels"], 1);
    assert_eq!(
        set(&client, "/kuest/silence-connections", json!({})).await["count"],
        1
    );
    let connection = &get(&client, "/kuest/connections").await[0];
    assert_eq!(connection["http2"], true);
    assert_eq!(connection["silent"], true);
}

#[tokio::test]
async fn holdings_and_markets_can_be_set_and_read() {
    let client = Client::start().await;
    let control = |name: &str, body| json(post(&client, &format!("/kuest/{name}"), body));
    control("clear-holdings", json!({})).await;
    control("balance", json!({"amount": "12.5"})).await;
    let market = json!({"question": "Up?", "slug": "up", "outcomes": ["Up", "Down"]});
    let up = control("add-market", market).await["tokens"][0].take();
    control("position", json!({"market": up, "size": 7, "price": "0.3"})).await;
    let sell = json!({"market": up, "side": "sell", "price": "0.9", "size": 5});
    assert!(control("outside-order", sell).await["order_id"].is_string());
    let rows = get(&client, "/kuest/holdings").await;
    let figures = |row: &Value| ["asset", "total", "held"].map(|key| row[key].clone());
    assert_eq!(figures(&rows[0]), [up.clone(), json!("7"), json!("5")]);
    assert_eq!(figures(&rows[1]), ["USDC", "12.5", "0"]);

    control("rename-market", json!({"market": up, "slug": "rise"})).await;
    control("resolve", json!({"winner": up})).await;
    control("redeem", json!({"market": up})).await;
    assert_eq!(get(&client, "/kuest/holdings").await[0]["total"], "19.5");
    let listed = client
        .get(Venue::Kuest, "/catalogue/markets/slug/rise")
        .await;
    assert_eq!(
        (&listed["question"], &listed["closed"]),
        (&json!("Up?"), &json!(true))
    );

    for (name, body, words) in [
        ("balance", json!({"amount": "-1"}), "cannot hold -1"),
        ("balance", json!({"asset": "gold", "amount": 1}), "`gold`"),
        ("position", json!({"market": up, "size": "1e30"}), "`size`"),
        ("resolve", json!({"winner": up}), "no such open"),
        (
            "rename-market",
            json!({"market": up, "outcomes": ["One"]}),
            "`outcomes`",
        ),
    ] {
        let error = control(name, body).await["error"].to_string();
        assert!(error.contains(words), "{error}");
    }
}
