//! The public book streams, their faults, and the market maker.

use futures_util::SinkExt;
use ordermux_sandbox::{Quirk, Route, Venue, markets};
use rust_decimal::{Decimal, dec};
use serde_json::{Value, json};
use yawc::{Frame, Options, WebSocket};

use crate::client::{Client, until};
use crate::socket::{Socket, dial, event_with, frame_with, frames_so_far, subscribe};

async fn follow(client: &Client, venue: Venue, command: Value) -> Socket {
    let url = client.sandbox.book_stream_url(venue).unwrap();
    let stream = dial(client, venue, b"http/1.1").await;
    let options = Options::default().with_low_latency_compression();
    let connecting = WebSocket::handshake(url.parse().unwrap(), stream, options);
    let mut socket = connecting.await.unwrap();
    socket.send(Frame::text(command.to_string())).await.unwrap();
    until("the subscription", || {
        !client.sandbox.book_subscriptions(venue).is_empty()
    })
    .await;
    socket
}

async fn follow_token(client: &Client, venue: Venue, token: &str) -> Socket {
    let command = json!({"type": "market", "assets_ids": [token]});
    follow(client, venue, command).await
}

fn bid(client: &Client, venue: Venue, market: &str, price: Decimal) -> String {
    let sandbox = &client.sandbox;
    let id = sandbox.rest_outside_order(venue, market, true, price, dec!(5));
    id.unwrap()
}

async fn price_change(socket: &mut Socket) -> Value {
    event_with(socket, "price_change").await["price_changes"][0].take()
}

#[tokio::test]
async fn polymarket_sends_a_book_and_then_numbered_changes() {
    let (client, venue, yes) = (
        Client::start().await,
        Venue::Polymarket,
        markets::POLYMARKET,
    );
    let mut socket = follow_token(&client, venue, yes).await;
    let book = event_with(&mut socket, "").await;
    assert_eq!(book["bids"][4], json!({"price": "0.48", "size": "1000"}));
    let seq = book["seq"].as_u64().unwrap();

    bid(&client, venue, yes, dec!(0.48));
    let change = price_change(&mut socket).await;
    assert_eq!([&change["side"], &change["size"]], ["BUY", "1005"]);
    assert_eq!(
        (&change["seq"], &change["epoch"]),
        (&json!(seq + 1), &book["epoch"])
    );

    client.sandbox.lose_book_changes(venue, 1);
    let id = bid(&client, venue, yes, dec!(0.5));
    client.sandbox.new_book_epoch(venue);
    client.sandbox.fill(venue, &id, dec!(5)).unwrap();
    let change = price_change(&mut socket).await;
    assert_eq!([&change["size"], &change["best_bid"]], ["0", "0.48"]);
    assert_eq!(change["seq"], seq + 3);
    assert_ne!(change["epoch"], book["epoch"]);
    assert_eq!(event_with(&mut socket, "").await["event_type"], "book");
    assert_eq!(event_with(&mut socket, "last_trade").await["price"], "0.5");

    client.sandbox.set_tick(venue, yes, dec!(0.001));
    let tick = event_with(&mut socket, "tick_size_change").await;
    assert_eq!(
        [&tick["old_tick_size"], &tick["new_tick_size"]],
        ["0.01", "0.001"]
    );
    client
        .sandbox
        .set_quirk(venue, Quirk::UnsequencedBooks, true);
    assert!(client.sandbox.cross_book_stream(venue, yes));
    let crossed = price_change(&mut socket).await;
    assert_eq!([&crossed["price"], &crossed["best_ask"]], ["0.521", "0.52"]);
    assert_eq!(crossed.get("seq"), None);
    let real = client.get(venue, &format!("/book?token_id={yes}")).await;
    assert_eq!(real["bids"].as_array().unwrap().len(), 5);
}

#[tokio::test]
async fn a_silent_feed_answers_pings_and_a_dropped_one_spares_the_private_stream() {
    let (client, venue) = (Client::start().await, Venue::Kuest);
    let sandbox = &client.sandbox;
    let mut private = subscribe(&client, venue).await;
    let mut socket = follow_token(&client, venue, markets::KUEST).await;
    assert_eq!(event_with(&mut socket, "").await["sequence"], 1);
    assert_eq!(sandbox.subscriber_count(venue), 1);
    let kinds: Vec<_> = sandbox.requests(venue).iter().map(|it| it.kind).collect();
    assert_eq!(kinds, [Route::Stream, Route::BookStream]);

    sandbox.silence_book_stream(venue, true);
    bid(&client, venue, markets::KUEST, dec!(0.4));
    assert_eq!(frames_so_far(&mut socket, "PING").await, [""; 0]);
    sandbox.silence_book_stream(venue, false);
    bid(&client, venue, markets::KUEST, dec!(0.4));
    assert_eq!(event_with(&mut socket, "").await["sequence"], 3);

    sandbox.drop_book_streams(venue);
    assert_eq!(frame_with(&mut socket, "").await, None);
    assert_eq!(frames_so_far(&mut private, "PING").await.len(), 2);
}

#[tokio::test]
async fn xts_updates_follow_on_from_its_snapshot() {
    let (client, venue) = (Client::start().await, Venue::Xt);
    let topics = ["depth_update@btc_usdt", "depth@eth_usdt,5"];
    let command = json!({"method": "subscribe", "params": topics, "id": "1"});
    let mut socket = follow(&client, venue, command).await;
    assert_eq!(event_with(&mut socket, "").await["code"], 0);
    let top = event_with(&mut socket, "depth@eth_usdt,5").await;
    assert_eq!(top["data"]["a"][0], json!(["1907.5", "1000"]));

    let snapshot = client.get(venue, "/v4/public/depth?symbol=btc_usdt").await;
    let last = snapshot["result"]["lastUpdateId"].as_u64().unwrap();
    bid(&client, venue, "btc_usdt", dec!(64995));
    let wanted = json!({"s": "btc_usdt", "fi": last + 1, "i": last + 1, "b": [["64995", "105"]]});
    assert_eq!(
        event_with(&mut socket, "depth_update").await["data"],
        wanted
    );
    client.sandbox.lose_book_changes(venue, 1);
    bid(&client, venue, "btc_usdt", dec!(1));
    client.sandbox.set_book(venue, "btc_usdt", &[], &[]);
    let data = event_with(&mut socket, "depth_update").await["data"].take();
    assert_eq!([&data["fi"], &data["i"]], [last + 3, last + 12]);
}

#[tokio::test]
async fn nados_events_chain_by_their_timestamps() {
    let (client, venue) = (Client::start().await, Venue::Nado);
    let stream = json!({"type": "book_depth", "product_id": 2});
    let command = json!({"method": "subscribe", "id": 1, "stream": stream});
    let mut socket = follow(&client, venue, command).await;
    let nanos = |stamp: &Value| stamp.as_str().unwrap().parse::<u64>().unwrap();
    let path = "/query?type=market_liquidity&product_id=2&depth=100";
    let snapshot = nanos(&client.get(venue, path).await["data"]["timestamp"]);

    let id = bid(&client, venue, "BTC-PERP", dec!(65000));
    client.sandbox.cancel_elsewhere(venue, &id);
    let first = event_with(&mut socket, "book_depth").await;
    assert!(nanos(&first["last_max_timestamp"]) <= snapshot);
    assert!(nanos(&first["max_timestamp"]) > snapshot);
    let second = event_with(&mut socket, "book_depth").await;
    assert_eq!(second["last_max_timestamp"], first["max_timestamp"]);
    assert_eq!(second["bids"], json!([["65000000000000000000000", "0"]]));
    let later = nanos(&client.get(venue, path).await["data"]["timestamp"]);
    assert!(later >= nanos(&second["max_timestamp"]));
}

#[tokio::test]
async fn the_market_maker_moves_prices_and_fills_resting_orders() {
    let (client, venue, yes) = (Client::start().await, Venue::Forkast, markets::FORKAST);
    let sandbox = &client.sandbox;
    // A move of one tick either way reaches one of these.
    sandbox.clear_holdings(venue);
    sandbox.set_book(venue, yes, &[], &[]);
    let no = sandbox.token(venue, "will-it-rain-in-oslo", "No").unwrap();
    bid(&client, venue, yes, dec!(0.52));
    bid(&client, venue, &no, dec!(0.53));
    let mut socket = follow_token(&client, Venue::Kuest, markets::KUEST).await;
    sandbox.start_market_maker(1);

    loop {
        let change = price_change(&mut socket).await;
        let best = |key: &str| change[key].as_str().unwrap().parse::<Decimal>().unwrap();
        assert_eq!(best("best_ask") - best("best_bid"), dec!(0.04));
        if best("best_bid") != dec!(0.47) {
            break;
        }
    }
    until("a fill", || {
        sandbox.position(venue, yes) + sandbox.position(venue, &no) >= dec!(5)
    })
    .await;
}
