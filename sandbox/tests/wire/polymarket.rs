//! Polymarket's quirks, and its new engine.

use ordermux_sandbox::{Fault, Quirk, Route, Venue, markets};
use reqwest::Method;
use rust_decimal::dec;
use serde_json::{Value, json};

use crate::client::{Client, json, text, until};
use crate::signing::polymarket;
use crate::socket::{event_with, frame_with, subscribe};

const VENUE: Venue = Venue::Polymarket;

async fn read(client: &Client, id: &str) -> Value {
    client.get(VENUE, &format!("/data/order/{id}")).await
}

#[tokio::test]
async fn the_new_engine_reports_a_part_filled_taker_as_matched_and_in_dollars() {
    let client = Client::quirky(VENUE, &[Quirk::NewEngine]).await;
    let asks = [(dec!(0.28), dec!(10)), (dec!(0.3), dec!(30))];
    client
        .sandbox
        .set_book(VENUE, markets::POLYMARKET, &[], &asks);
    client.sandbox.hold_settlement(VENUE, true);
    let mut socket = subscribe(&client, VENUE).await;
    let reply = client
        .send(VENUE, polymarket("BUY", dec!(100), dec!(0.3), "FAK"))
        .await;
    assert_eq!(reply["tradeIDs"].as_array().unwrap().len(), 1, "{reply}");

    let trade = event_with(&mut socket, r#""event_type":"trade""#).await;
    assert_eq!(trade["size"], "40");
    assert_eq!(trade["price"], "0.295");
    assert_eq!(trade["transaction_hash"], "");
    assert_eq!(trade["maker_orders"][1]["matched_amount"], "30");
    let end = event_with(&mut socket, "CANCELLATION").await;
    assert_eq!(end["original_size"], "30");
    assert_eq!(end["size_matched"], "40");
    let order = read(&client, reply["orderID"].as_str().unwrap()).await;
    assert_eq!(order["status"], "MATCHED");
    assert_eq!(order["original_size"], "100");
    assert_eq!(order.get("associate_trades"), None);
    assert_eq!(client.get(VENUE, "/data/trades").await["count"], 1);

    // Both legs fail, and both are confirmed.
    let trade_id = trade["id"].as_str().unwrap();
    assert!(client.sandbox.fail_trade(VENUE, trade_id));
    assert_eq!(client.sandbox.orders(VENUE)[0].filled, dec!(0));
    assert!(client.sandbox.confirm_failed_trade(VENUE, trade_id));
    assert_eq!(client.sandbox.orders(VENUE)[0].filled, dec!(40));
    let first = event_with(&mut socket, "CONFIRMED").await;
    let second = event_with(&mut socket, "CONFIRMED").await;
    assert_eq!(first["id"], second["id"]);
    assert_ne!(first["transaction_hash"], second["transaction_hash"]);
}

#[tokio::test]
async fn the_new_engine_filters_by_asset_only_within_a_market() {
    let client = Client::quirky(VENUE, &[Quirk::NewEngine]).await;
    let order = read(&client, &client.place(VENUE).await).await;
    let by_asset = format!("/data/orders?asset_id={}", markets::POLYMARKET);
    assert!(client.get(VENUE, &by_asset).await["error"].is_string());
    let by_both = format!("{by_asset}&market={}", order["market"].as_str().unwrap());
    assert_eq!(client.get(VENUE, &by_both).await["count"], 1);
}

#[tokio::test]
async fn the_new_engine_cancels_a_remainder_that_reaches_its_own_order() {
    let client = Client::quirky(VENUE, &[Quirk::NewEngine]).await;
    let bids = [(dec!(0.51), dec!(4))];
    client
        .sandbox
        .set_book(VENUE, markets::POLYMARKET, &bids, &[]);
    client.place(VENUE).await;
    let reply = client
        .send(VENUE, polymarket("SELL", dec!(10), dec!(0.5), "GTC"))
        .await;
    assert_eq!(reply["status"], "matched");
    let order = read(&client, reply["orderID"].as_str().unwrap()).await;
    assert_eq!(order["status"], "MATCHED");
    assert_eq!(order["size_matched"], "4");
    assert_eq!(client.states(VENUE), ["open 0", "ended 4"]);
}

#[tokio::test]
async fn a_part_filled_order_can_end_as_matched() {
    let client = Client::start().await;
    let id = client.place(VENUE).await;
    client.sandbox.fill(VENUE, &id, dec!(4)).unwrap();
    assert!(client.sandbox.cancel_elsewhere(VENUE, &id));
    assert_eq!(read(&client, &id).await["status"], "CANCELED");
    client
        .sandbox
        .set_quirk(VENUE, Quirk::PartFillEndsMatched, true);
    assert_eq!(read(&client, &id).await["status"], "MATCHED");
}

#[tokio::test]
async fn an_ended_order_is_missing_in_three_ways() {
    let client = Client::quirky(VENUE, &[Quirk::EndedOrdersUnreadable]).await;
    let id = client.place(VENUE).await;
    assert_eq!(read(&client, &id).await["status"], "LIVE");
    client.sandbox.cancel_elsewhere(VENUE, &id);
    let request = || client.request(VENUE, Method::GET, &format!("/data/order/{id}"), "");
    assert_eq!(text(request()).await, "null");
    client
        .sandbox
        .set_quirk(VENUE, Quirk::NotFoundIsEmpty, true);
    assert_eq!(text(request()).await, "");
    client.sandbox.set_quirk(VENUE, Quirk::NotFoundIs404, true);
    assert_eq!(request().send().await.unwrap().status(), 404);
}

#[tokio::test]
async fn a_trade_fails_and_is_then_confirmed_in_steps() {
    let client = Client::quirky(VENUE, &[Quirk::TradesFailFirst, Quirk::SettlementSteps]).await;
    let id = client.place(VENUE).await;
    let mut socket = subscribe(&client, VENUE).await;
    client.sandbox.fill(VENUE, &id, dec!(4)).unwrap();
    for status in ["MATCHED", "FAILED", "RETRYING", "MINED", "CONFIRMED"] {
        assert_eq!(event_with(&mut socket, "TRADE").await["status"], status);
    }
    assert_eq!(client.states(VENUE), ["open 4"]);
}

#[tokio::test]
async fn a_filled_order_is_described_in_other_words() {
    let quirks = [
        Quirk::StatusPrefixes,
        Quirk::MatchedCancelReason,
        Quirk::PushesInArrays,
    ];
    let client = Client::quirky(VENUE, &quirks).await;
    client.sandbox.hold_settlement(VENUE, true);
    let id = client.place(VENUE).await;
    let mut socket = subscribe(&client, VENUE).await;
    client.sandbox.fill(VENUE, &id, dec!(100)).unwrap();
    assert_eq!(
        event_with(&mut socket, "UPDATE").await[0]["status"],
        "MATCHED"
    );
    assert_eq!(read(&client, &id).await["status"], "ORDER_STATUS_MATCHED");
    let trades = client.get(VENUE, "/data/trades").await;
    assert_eq!(trades["data"][0]["status"], "TRADE_STATUS_MATCHED");
    let cancel = client.request(VENUE, Method::DELETE, "/orders", &json!([id]).to_string());
    assert_eq!(
        json(cancel).await["not_canceled"][&id],
        "matched orders can't be canceled"
    );
}

#[tokio::test]
async fn a_killed_order_is_pushed_with_blank_figures() {
    let client = Client::quirky(VENUE, &[Quirk::KilledOrdersPushed]).await;
    let mut socket = subscribe(&client, VENUE).await;
    let reply = client
        .send(VENUE, polymarket("BUY", dec!(10), dec!(0.3), "FOK"))
        .await;
    let event = event_with(&mut socket, "CANCELLATION").await;
    assert_eq!(
        event["status"],
        format!("CANCELED_{}", reply["errorMsg"].as_str().unwrap())
    );
    assert_eq!(event["size_matched"], "");
}

#[tokio::test]
async fn an_ended_id_can_be_placed_again() {
    for venue in [Venue::Polymarket, Venue::Nado] {
        let client = Client::start().await;
        let id = client.place(venue).await;
        client.sandbox.cancel_elsewhere(venue, &id);
        client.send(venue, client.order(venue)).await;
        assert_eq!(client.states(venue), ["ended 0"]);
        client
            .sandbox
            .set_quirk(venue, Quirk::ForgetsEndedIds, true);
        for _ in 0..2 {
            client.send(venue, client.order(venue)).await;
        }
        assert_eq!(client.states(venue), ["ended 0", "open 0"]);
    }
}

#[tokio::test]
async fn any_word_can_stand_in_for_a_status() {
    let client = Client::start().await;
    let id = client.place(VENUE).await;
    let mut socket = subscribe(&client, VENUE).await;
    client.sandbox.set_status(VENUE, &id, Some("PARKED"));
    assert_eq!(read(&client, &id).await["status"], "PARKED");
    client.sandbox.cancel_elsewhere(VENUE, &id);
    assert!(frame_with(&mut socket, "PARKED").await.is_some());
    client.sandbox.set_status(VENUE, &id, None);
    assert_eq!(read(&client, &id).await["status"], "CANCELED");
}

#[tokio::test]
async fn an_immediate_order_can_be_answered_live_and_fill_later() {
    let client = Client::quirky(VENUE, &[Quirk::DelayedIsLive]).await;
    client
        .sandbox
        .inject(VENUE, Route::Place, Fault::Delayed, 1);
    let reply = client
        .send(VENUE, polymarket("SELL", dec!(10), dec!(0.48), "FAK"))
        .await;
    assert_eq!(reply["status"], "live");
    until("the fill", || client.states(VENUE) == ["ended 10"]).await;
}

#[tokio::test]
async fn a_taker_can_come_from_the_other_outcome() {
    let client = Client::quirky(VENUE, &[Quirk::TakerOnOtherOutcome]).await;
    let reply = client
        .send(VENUE, polymarket("BUY", dec!(10), dec!(0.4), "GTC"))
        .await;
    client
        .sandbox
        .fill(VENUE, reply["orderID"].as_str().unwrap(), dec!(4));
    let trade = &client.get(VENUE, "/data/trades").await["data"][0];
    assert_eq!(
        [&trade["outcome"], &trade["side"], &trade["price"]],
        ["No", "BUY", "0.6"]
    );
    let ours = &trade["maker_orders"][0];
    assert_eq!(
        [&ours["asset_id"], &ours["side"], &ours["price"]],
        [markets::POLYMARKET, "BUY", "0.4"]
    );
    let by_asset = format!("/data/trades?asset_id={}", markets::POLYMARKET);
    assert_eq!(client.get(VENUE, &by_asset).await["count"], 0);
}
