//! XT's quirks.

use std::time::Duration;

use ordermux_sandbox::{Quirk, SelfTrade, Venue};
use reqwest::Method;
use rust_decimal::dec;
use serde_json::{Value, json};

use crate::client::{Client, json, until};
use crate::socket::{ask, event_with, frames_so_far, listen_key, subscribe, xt_subscription};

const VENUE: Venue = Venue::Xt;

async fn read(client: &Client, id: &str) -> Value {
    client.get(VENUE, &format!("/v4/order/{id}")).await["result"].take()
}

async fn send(client: &Client, side: &str, price: &str, time_in_force: &str) -> Value {
    let mut order = client.order(VENUE);
    order["side"] = side.into();
    order["price"] = price.into();
    order["timeInForce"] = time_in_force.into();
    let item = client.send(VENUE, order).await;
    read(client, item["orderId"].as_str().unwrap()).await
}

#[tokio::test]
async fn one_order_pays_fees_in_two_assets() {
    let client = Client::start().await;
    let id = client.place(VENUE).await;
    for (fee, asset) in [
        (dec!(0.02), "xt"),
        (dec!(1.1), "usdt"),
        (dec!(0.05), "usdt"),
    ] {
        client
            .sandbox
            .fill_with_fee(VENUE, &id, dec!(0.001), fee, asset)
            .unwrap();
    }
    let order = read(&client, &id).await;
    assert_eq!(order["fee"], "0.02");
    let both =
        json!([{"fee": "0.02", "feeCurrency": "xt"}, {"fee": "1.15", "feeCurrency": "usdt"}]);
    assert_eq!(order["deductServices"], both);

    client
        .sandbox
        .set_quirk(VENUE, Quirk::NoDeductServices, true);
    assert_eq!(read(&client, &id).await.get("deductServices"), None);
    let trades = client.get(VENUE, "/v4/trade").await;
    assert_eq!(trades["result"]["items"][0]["feeCurrency"], "usdt");
    assert_eq!(trades["result"]["items"][2]["feeCurrency"], "xt");
}

#[tokio::test]
async fn a_taker_can_pay_in_the_platform_coin() {
    let client = Client::start().await;
    assert_eq!(
        send(&client, "BUY", "65005", "IOC").await["feeCurrency"],
        "btc"
    );
    client
        .sandbox
        .set_quirk(VENUE, Quirk::FeesInPlatformCoin, true);
    let order = send(&client, "BUY", "65005", "IOC").await;
    assert_eq!(order["feeCurrency"], "xt");
    assert_eq!(order["fee"], "0.26002");
}

#[tokio::test]
async fn public_figures_can_be_huge() {
    let client = Client::quirky(VENUE, &[Quirk::HugeFarBid, Quirk::HugeFilterMax]).await;
    let depth = client.get(VENUE, "/v4/public/depth?symbol=btc_usdt").await;
    assert_eq!(
        depth["result"]["bids"][5],
        json!(["0.00000000001", "1000000000000000"])
    );
    let symbols = client.get(VENUE, "/v4/public/symbol").await;
    let max = &symbols["result"]["symbols"][0]["filters"][1]["max"];
    assert_eq!(*max, format!("1{}", "0".repeat(30)));
}

#[tokio::test]
async fn the_margin_half_of_a_wipe_is_refused() {
    let client = Client::quirky(VENUE, &[Quirk::MarginWipeRefused]).await;
    for (wallet, code) in [("SPOT", "SUCCESS"), ("LEVER", "AUTH_106")] {
        let mut order = client.order(VENUE);
        order["bizType"] = wallet.into();
        client.send(VENUE, order).await;
        let body = json!({"bizType": wallet}).to_string();
        let reply = json(client.request(VENUE, Method::DELETE, "/v4/open-order", &body)).await;
        assert_eq!(reply["mc"], code);
    }
    assert_eq!(client.states(VENUE), ["ended 0", "open 0"]);
}

#[tokio::test]
async fn a_fill_can_beat_an_acknowledged_cancel() {
    let client = Client::quirky(VENUE, &[Quirk::SlowCancels]).await;
    let id = client.place(VENUE).await;
    assert!(client.sandbox.cancel_elsewhere(VENUE, &id));
    client.sandbox.fill(VENUE, &id, dec!(0.004)).unwrap();
    until("the cancel", || client.states(VENUE) == ["ended 0.004"]).await;
}

#[tokio::test]
async fn a_killed_order_ends_in_either_state() {
    let client = Client::start().await;
    assert_eq!(
        send(&client, "BUY", "65005", "GTX").await["state"],
        "EXPIRED"
    );
    client
        .sandbox
        .set_quirk(VENUE, Quirk::KilledIsCanceled, true);
    assert_eq!(
        send(&client, "BUY", "65005", "GTX").await["state"],
        "CANCELED"
    );
}

#[tokio::test]
async fn own_orders_match_unless_that_is_prevented() {
    for (mode, states) in [
        (SelfTrade::Match, ["ended 0.01", "ended 0.01"]),
        (SelfTrade::CancelIncoming, ["open 0", "ended 0"]),
        (SelfTrade::CancelResting, ["ended 0", "open 0"]),
    ] {
        let client = Client::start().await;
        client.sandbox.set_self_trade(VENUE, mode);
        send(&client, "BUY", "65000", "GTC").await;
        send(&client, "SELL", "65000", "GTC").await;
        assert_eq!(client.states(VENUE), states, "{mode:?}");
    }
}

#[tokio::test]
async fn a_listen_key_lapses_in_silence_unless_it_is_renewed() {
    const DAY_MS: i64 = 86_400_000;
    let client = Client::start().await;
    client
        .sandbox
        .set_listen_key_lifetime(Some(Duration::from_secs(2 * 86_400)));
    let mut socket = subscribe(&client, VENUE).await;
    let key = listen_key(&client).await;
    client.sandbox.set_clock_skew(VENUE, DAY_MS);
    assert_eq!(client.sandbox.stream_count(VENUE), 1);
    client.sandbox.set_clock_skew(VENUE, 2 * DAY_MS);
    assert_eq!(client.sandbox.stream_count(VENUE), 0);

    client.sandbox.set_clock_skew(VENUE, 0);
    client.place(VENUE).await;
    assert!(
        frames_so_far(&mut socket, "ping")
            .await
            .iter()
            .all(|frame| !frame.contains("topic"))
    );
    assert_eq!(ask(&mut socket, xt_subscription(&key)).await["code"], 2);
    let key = listen_key(&client).await;
    assert_eq!(ask(&mut socket, xt_subscription(&key)).await["code"], 0);

    // A second request for the key restarts its lifetime.
    client.sandbox.set_clock_skew(VENUE, 20_000);
    assert_eq!(listen_key(&client).await, key);
    client.sandbox.set_clock_skew(VENUE, 2 * DAY_MS + 1000);
    assert_eq!(client.sandbox.stream_count(VENUE), 1);
}

#[tokio::test]
async fn a_stream_can_be_told_that_its_key_has_lapsed() {
    let client = Client::quirky(VENUE, &[Quirk::ListenKeyExpiryIsTold]).await;
    let mut socket = subscribe(&client, VENUE).await;
    client.sandbox.expire_listen_key();
    assert_eq!(event_with(&mut socket, "token expire").await["code"], 401);
    assert_eq!(client.sandbox.stream_count(VENUE), 0);
}

#[tokio::test]
async fn one_closed_id_can_fail_a_batch_cancel() {
    let client = Client::quirky(VENUE, &[Quirk::ClosedIdFailsCancel]).await;
    let id = client.place(VENUE).await;
    for (ids, code, state) in [
        (json!([id, "1"]), "ORDER_005", "open 0"),
        (json!([id]), "SUCCESS", "ended 0"),
    ] {
        let body = json!({"orderIds": ids}).to_string();
        let reply = json(client.request(VENUE, Method::DELETE, "/v4/batch-order", &body)).await;
        assert_eq!(reply["mc"], code);
        assert_eq!(client.states(VENUE), [state]);
    }
}

#[tokio::test]
async fn lists_can_omit_margin_orders_that_were_not_asked_for() {
    let client = Client::quirky(VENUE, &[Quirk::ListsOmitMargin]).await;
    let mut order = client.order(VENUE);
    order["bizType"] = "LEVER".into();
    client.send(VENUE, order).await;
    assert_eq!(
        client.get(VENUE, "/v4/open-order").await["result"],
        json!([])
    );
    let asked = client.get(VENUE, "/v4/open-order?bizType=LEVER").await;
    assert_eq!(asked["result"][0]["deductServices"], json!([]));
}

#[tokio::test]
async fn a_page_can_begin_with_the_row_it_was_asked_to_follow() {
    let client = Client::start().await;
    let older = send(&client, "BUY", "65005", "IOC").await;
    let newer = send(&client, "BUY", "65005", "IOC").await;
    let path = format!(
        "/v4/history-order?direction=NEXT&fromId={}",
        newer["orderId"].as_str().unwrap()
    );
    assert_eq!(
        client.get(VENUE, &path).await["result"]["items"],
        json!([older])
    );
    client
        .sandbox
        .set_quirk(VENUE, Quirk::InclusiveFromId, true);
    assert_eq!(
        client.get(VENUE, &path).await["result"]["items"],
        json!([newer, older])
    );
}

#[tokio::test]
async fn an_order_push_can_be_short() {
    let client = Client::quirky(VENUE, &[Quirk::ShortOrderPushes]).await;
    let mut socket = subscribe(&client, VENUE).await;
    let id = client.place(VENUE).await;
    let push = event_with(&mut socket, "NEW").await;
    assert_eq!(push["data"], json!({"s": "btc_usdt", "i": id, "st": "NEW"}));
}
