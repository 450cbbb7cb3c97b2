//! The quirks of Kuest and Forkast.

use ordermux_sandbox::{Options, Quirk, Venue, markets};
use reqwest::Method;
use rust_decimal::dec;
use serde_json::{Value, json};

use crate::client::{Client, json, status};
use crate::signing::forkast_page_sell;

const VENUE: Venue = Venue::Kuest;

async fn read(client: &Client, venue: Venue, id: &str) -> Value {
    let reply = client.get(venue, &format!("/data/order/{id}")).await;
    reply.get("order").unwrap_or(&reply).clone()
}

#[tokio::test]
async fn an_order_that_awaits_settlement_is_unlisted_but_has_not_ended() {
    let client = Client::quirky(VENUE, &[Quirk::PendingSettlement]).await;
    client.sandbox.hold_settlement(VENUE, true);
    let id = client.place(VENUE).await;
    let trade = client.sandbox.fill(VENUE, &id, dec!(2)).unwrap();
    assert_eq!(
        read(&client, VENUE, &id).await["status"],
        "pending_settlement"
    );
    assert_eq!(client.get(VENUE, "/data/orders").await["count"], 0);
    for (path, body) in [
        ("/orders", json!([id]).to_string()),
        ("/cancel-all", String::new()),
    ] {
        let reply = json(client.request(VENUE, Method::DELETE, path, &body)).await;
        assert_eq!(reply["not_canceled"][&id], "order could not be cancelled");
    }
    assert_eq!(client.states(VENUE), ["open 2"]);

    client.sandbox.fail_trade(VENUE, &trade);
    assert_eq!(read(&client, VENUE, &id).await["status"], "live");
    assert_eq!(client.get(VENUE, "/data/orders").await["count"], 1);
}

#[tokio::test]
async fn an_order_cancelled_elsewhere_reads_unmatched_and_fails_a_cancel_by_status() {
    for venue in [Venue::Kuest, Venue::Forkast] {
        let client = Client::quirky(
            venue,
            &[Quirk::EndedIsUnmatched, Quirk::CancelFailsByStatus],
        )
        .await;
        let id = client.place(venue).await;
        client.sandbox.fill(venue, &id, dec!(2)).unwrap();
        let cancel = |id: &str| {
            let body = json!({"orderId": id}).to_string();
            status(client.request(venue, Method::DELETE, "/order", &body))
        };
        assert_eq!(cancel(&id).await, 200);
        assert_eq!(read(&client, venue, &id).await["status"], "unmatched");
        assert_eq!(cancel(&id).await, 409);
        assert_eq!(cancel("01JUNKNOWN").await, 404);
    }
}

#[tokio::test]
async fn a_disputed_route_can_be_missing() {
    let routes = [
        (Quirk::NoV1HeartbeatRoute, Method::POST, "/v1/heartbeats"),
        (Quirk::NoBareHeartbeatRoute, Method::POST, "/heartbeats"),
        (Quirk::NoBatchCancel, Method::DELETE, "/orders"),
    ];
    for (missing, ..) in &routes {
        let client = Client::quirky(VENUE, &[*missing]).await;
        for (quirk, method, path) in &routes {
            let found = status(client.request(VENUE, method.clone(), path, r#"["1"]"#)).await;
            assert_eq!(found == 404, quirk == missing, "{missing:?} {path}");
        }
    }
}

#[tokio::test]
async fn reads_can_follow_the_openapi_file() {
    let client = Client::quirky(VENUE, &[Quirk::CamelCaseOrders, Quirk::EmptyLastCursor]).await;
    let id = client.place(VENUE).await;
    let reply = client.get(VENUE, &format!("/data/order/{id}")).await;
    assert_eq!(reply["order"]["originalSize"], "5.000000");
    let list = client.get(VENUE, "/data/orders").await;
    assert_eq!(list["data"][0]["orderType"], "GTC");
    assert_eq!(list["next_cursor"], "");
}

#[tokio::test]
async fn another_venues_quirk_is_ignored() {
    let client = Client::quirky(VENUE, &[Quirk::StatusPrefixes]).await;
    let id = client.place(VENUE).await;
    assert_eq!(read(&client, VENUE, &id).await["status"], "live");
}

#[tokio::test]
async fn trades_can_be_a_bare_list_oldest_first_with_written_times() {
    let quirks = [
        Quirk::BareLists,
        Quirk::OldestTradesFirst,
        Quirk::IsoTradeTimes,
    ];
    let client = Client::quirky(VENUE, &quirks).await;
    let id = client.place(VENUE).await;
    let first = client.sandbox.fill(VENUE, &id, dec!(1)).unwrap();
    client.sandbox.fill(VENUE, &id, dec!(1)).unwrap();
    let trades = client.get(VENUE, "/data/trades").await;
    assert_eq!(trades[0]["id"], first);
    assert!(trades[0]["match_time"].as_str().unwrap().ends_with('Z'));
}

#[tokio::test]
async fn forkast_can_leave_out_a_status_and_older_trades() {
    let venue = Venue::Forkast;
    let client = Client::quirky(venue, &[Quirk::NoStatusInReplies, Quirk::ShortTradeList]).await;
    let reply = client.send(venue, client.order(venue)).await;
    assert_eq!(reply.get("status"), None);
    for _ in 0..21 {
        client
            .sandbox
            .fill(venue, reply["orderId"].as_str().unwrap(), dec!(0.1))
            .unwrap();
    }
    assert_eq!(
        client
            .get(venue, "/data/trades")
            .await
            .as_array()
            .unwrap()
            .len(),
        20
    );
}

#[tokio::test]
async fn a_self_trade_can_have_two_rows() {
    let venue = Venue::Forkast;
    let client = Client::with(Options {
        page_protocols: true,
        ..Options::default()
    })
    .await;
    client.sandbox.set_book(venue, markets::FORKAST, &[], &[]);
    client.place(venue).await;
    client.send(venue, forkast_page_sell()).await;
    assert_eq!(client.states(venue), ["ended 5"; 2]);
    assert_eq!(
        client
            .get(venue, "/data/trades")
            .await
            .as_array()
            .unwrap()
            .len(),
        1
    );

    client
        .sandbox
        .set_quirk(venue, Quirk::SelfTradeHasTwoRows, true);
    let trades = client.get(venue, "/data/trades").await;
    assert_eq!(trades[0]["id"], trades[1]["id"]);
    assert_eq!([&trades[0]["type"], &trades[1]["type"]], ["TAKER", "MAKER"]);
}
