//! Nado's quirks.

use ordermux_sandbox::{Quirk, SelfTrade, Venue, keys};
use reqwest::Method;
use rust_decimal::dec;
use serde_json::{Value, json};

use crate::client::{Client, json};
use crate::signing::{
    DEFAULT, IOC, POST_ONLY, REDUCE_ONLY, nado, nado_cancel, nado_login, subaccount,
};
use crate::socket::{ask, event_with, frame_with, open};

const VENUE: Venue = Venue::Nado;

async fn execute(client: &Client, body: Value) -> Value {
    json(client.request(VENUE, Method::POST, "/execute", &body.to_string())).await
}

/// The error code, or `null` for an order that was accepted.
async fn place(client: &Client, order: Value) -> Value {
    execute(client, json!({"place_order": order})).await["error_code"].take()
}

#[tokio::test]
async fn a_quiet_market_has_no_background_matches() {
    let client = Client::start().await;
    client.sandbox.set_quiet("BTC-PERP", true);
    for (products, count) in [(vec![2], 0), (vec![2, 50], 1)] {
        let query = json!({"matches": {"product_ids": products, "limit": 1}});
        let request = client
            .http
            .post(client.sandbox.archive_url())
            .header("accept-encoding", "deflate")
            .header("content-type", "application/json");
        let reply = json(request.body(query.to_string())).await;
        assert_eq!(reply["matches"].as_array().unwrap().len(), count);
    }
}

#[tokio::test]
async fn a_reduce_only_order_rests_and_fills_up_to_the_position() {
    let client = Client::start().await;
    let take_profit = || nado(dec!(-0.05), dec!(70000), DEFAULT + REDUCE_ONLY);
    assert_eq!(place(&client, take_profit()).await, 2067);
    client
        .sandbox
        .set_quirk(VENUE, Quirk::RestingReduceOnly, true);
    client
        .sandbox
        .set_quirk(VENUE, Quirk::ReduceOnlyChecksPosition, true);
    assert_eq!(place(&client, take_profit()).await, 2064);

    place(&client, nado(dec!(0.02), dec!(65010), IOC)).await;
    assert_eq!(place(&client, take_profit()).await, Value::Null);
    let id = client.sandbox.orders(VENUE).remove(1).id;
    client.sandbox.fill(VENUE, &id, dec!(0.05)).unwrap();
    assert_eq!(client.states(VENUE), ["ended 0.02", "open 0.02"]);
    assert_eq!(client.sandbox.fill(VENUE, &id, dec!(0.05)), None);
    assert_eq!(client.states(VENUE), ["ended 0.02", "ended 0.02"]);
}

#[tokio::test]
async fn a_reduce_only_taker_stops_at_the_position() {
    let client = Client::quirky(VENUE, &[Quirk::ReduceOnlyChecksPosition]).await;
    let exit = || nado(dec!(-0.05), dec!(64000), IOC + REDUCE_ONLY);
    place(&client, nado(dec!(0.02), dec!(65010), IOC)).await;
    place(&client, exit()).await;
    assert_eq!(client.states(VENUE), ["ended 0.02", "ended 0.02"]);
    let item = client.send(VENUE, exit()).await;
    assert!(
        item["error"]
            .as_str()
            .unwrap()
            .contains("increases position")
    );
}

#[tokio::test]
async fn a_self_trade_follows_the_chosen_mode() {
    for (mode, code, states) in [
        (SelfTrade::Match, Value::Null, ["ended 0.01", "ended 0.03"]),
        (
            SelfTrade::CancelResting,
            Value::Null,
            ["ended 0", "ended 0.03"],
        ),
        (
            SelfTrade::CancelIncoming,
            Value::Null,
            ["open 0", "ended 0.005"],
        ),
        (SelfTrade::Refuse, json!(2073), ["open 0", "ended 0.005"]),
    ] {
        let client = Client::start().await;
        client.sandbox.set_self_trade(VENUE, mode);
        client.sandbox.set_book(VENUE, "BTC-PERP", &[], &[]);
        client.place(VENUE).await;
        let crossing = nado(dec!(-0.03), dec!(64000), POST_ONLY);
        assert_eq!(place(&client, crossing).await, 2008, "{mode:?}");

        let bids = [(dec!(65005), dec!(0.005)), (dec!(64990), dec!(1))];
        client.sandbox.set_book(VENUE, "BTC-PERP", &bids, &[]);
        assert_eq!(
            place(&client, nado(dec!(-0.03), dec!(64000), DEFAULT)).await,
            code
        );
        assert_eq!(client.states(VENUE), states, "{mode:?}");
    }
}

#[tokio::test]
async fn a_linked_signers_login_is_refused_unless_allowed() {
    let client = Client::start().await;
    let login = || nado_login(keys::NADO_LINKED_OWNER);
    let mut socket = open(&client, VENUE).await;
    assert!(ask(&mut socket, login()).await["error"].is_string());

    client
        .sandbox
        .set_quirk(VENUE, Quirk::RefusedLoginCloses, true);
    assert!(ask(&mut socket, login()).await["error"].is_string());
    assert_eq!(frame_with(&mut socket, "").await, None);

    client
        .sandbox
        .set_quirk(VENUE, Quirk::LinkedSignerLogsIn, true);
    let mut socket = open(&client, VENUE).await;
    assert_eq!(ask(&mut socket, login()).await.get("error"), None);
}

#[tokio::test]
async fn fills_need_no_login_and_may_be_unsigned() {
    let client = Client::start().await;
    let mut socket = open(&client, VENUE).await;
    let stream = json!({"type": "fill", "subaccount": subaccount(keys::ADDRESS).to_string()});
    ask(
        &mut socket,
        json!({"method": "subscribe", "id": 2, "stream": stream}),
    )
    .await;
    assert_eq!(client.sandbox.stream_count(VENUE), 0);
    assert_eq!(client.sandbox.subscriber_count(VENUE), 1);
    for (unsigned, quantity) in [
        (false, "-1000000000000000000"),
        (true, "1000000000000000000"),
    ] {
        client
            .sandbox
            .set_quirk(VENUE, Quirk::UnsignedFillSizes, unsigned);
        place(&client, nado(dec!(-1), dec!(64000), IOC)).await;
        assert_eq!(
            event_with(&mut socket, "fill").await["filled_qty"],
            quantity
        );
    }
}

#[tokio::test]
async fn a_missing_digest_can_fail_the_whole_cancel() {
    let client = Client::quirky(VENUE, &[Quirk::MissingDigestFailsCancel]).await;
    let id = client.place(VENUE).await;
    let missing = format!("0x{}", "11".repeat(32));
    let cancel = || execute(&client, nado_cancel(&[&id, &missing]));
    assert_eq!(cancel().await["error_code"], 2020);
    assert_eq!(client.states(VENUE), ["open 0"]);
    client
        .sandbox
        .set_quirk(VENUE, Quirk::MissingDigestFailsCancel, false);
    assert_eq!(cancel().await["status"], "success");
    assert_eq!(client.states(VENUE), ["ended 0"]);
}

#[tokio::test]
async fn an_unfilled_taker_can_be_accepted() {
    let client = Client::start().await;
    let order = || nado(dec!(0.01), dec!(64000), IOC);
    assert_eq!(place(&client, order()).await, 2056);
    client
        .sandbox
        .set_quirk(VENUE, Quirk::UnfilledOrdersAccepted, true);
    assert_eq!(place(&client, order()).await, Value::Null);
    assert_eq!(client.states(VENUE), ["ended 0"]);
}

#[tokio::test]
async fn skipped_items_can_be_listed() {
    let client = Client::quirky(VENUE, &[Quirk::SkippedItemsAreNull]).await;
    let orders = [
        nado(dec!(0.01), dec!(64000.5), DEFAULT),
        client.order(VENUE),
    ];
    let reply = execute(
        &client,
        json!({"place_orders": {"orders": orders, "stop_on_failure": true}}),
    )
    .await;
    assert_eq!(reply["data"][1], json!({"digest": null, "error": null}));
    assert_eq!(client.sandbox.orders(VENUE), []);
}
