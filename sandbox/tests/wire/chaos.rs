//! Each option of chaos adds what it names, and clearing ends it.

use std::collections::BTreeSet;
use std::time::Duration;

use ordermux_sandbox::{Chaos, ChaosOptions, Fault, Route, Venue, markets};
use reqwest::{Method, RequestBuilder};
use rust_decimal::dec;

use crate::client::{Client, text, until, wall_clock};
use crate::signing::polymarket;
use crate::socket::{event_with, subscribe};

const CHAOS: Chaos = Chaos {
    seed: 7,
    per_mille: 400,
    stall: Duration::ZERO,
};

async fn start(change: impl FnOnce(&mut ChaosOptions)) -> Client {
    let mut options = ChaosOptions::default();
    change(&mut options);
    let client = Client::start().await;
    client.sandbox.set_chaos_with(CHAOS, options);
    client
}

/// The reply's text, which is empty if none came.
async fn attempt(request: RequestBuilder) -> String {
    match request.send().await {
        Ok(reply) => reply.text().await.unwrap_or_default(),
        Err(_) => String::new(),
    }
}

/// An injected fault keeps chaos away from the next placement, and this one does nothing.
fn spare_placement(client: &Client, venue: Venue) {
    client
        .sandbox
        .inject(venue, Route::Place, Fault::StallAfter(Duration::ZERO), 1);
}

/// Gives chaos a request to act on.
async fn stir(client: &Client, venue: Venue) -> String {
    let path = if venue == Venue::Xt {
        "/v4/open-order"
    } else {
        "/data/orders"
    };
    attempt(client.request(venue, Method::GET, path, "")).await
}

#[tokio::test]
async fn quirks_come_and_go_by_the_seed() {
    let venue = Venue::Polymarket;
    let mut runs = Vec::new();
    for _ in 0..2 {
        let client = start(|options| options.quirks = true).await;
        spare_placement(&client, venue);
        client.place(venue).await;
        let mut prefixed = Vec::new();
        for _ in 0..60 {
            let reply = stir(&client, venue).await;
            if reply.contains("LIVE") {
                prefixed.push(reply.contains("ORDER_STATUS_"));
            }
        }
        client.sandbox.clear_faults();
        assert!(stir(&client, venue).await.contains(r#""LIVE""#));
        runs.push(prefixed);
    }
    assert!(runs[0].contains(&true) && runs[0].contains(&false));
    assert_eq!(runs[0], runs[1]);
}

#[tokio::test]
async fn an_unclear_error_hides_either_outcome() {
    for (venue, words) in [
        (Venue::Kuest, r#""status":"error""#),
        (Venue::Xt, r#""rc":1"#),
    ] {
        let client = start(|options| options.order_errors = true).await;
        let mut booked = BTreeSet::new();
        for _ in 0..80 {
            let before = client.sandbox.orders(venue).len();
            if attempt(client.batch(venue, &[client.order(venue)]))
                .await
                .contains(words)
            {
                booked.insert(client.sandbox.orders(venue).len() - before);
            }
        }
        assert_eq!(booked, [0, 1].into(), "{venue:?}");
    }
}

#[tokio::test]
async fn pushes_are_reordered() {
    let venue = Venue::Kuest;
    let client = start(|options| options.pushes = true).await;
    let mut socket = subscribe(&client, venue).await;
    let mut seen = Vec::new();
    for number in 0..20 {
        client.sandbox.push_frame(venue, &number.to_string());
    }
    for _ in 0..20 {
        seen.push(event_with(&mut socket, "").await.as_u64());
    }
    assert!(!seen.is_sorted());
}

#[tokio::test]
async fn some_trades_fail_before_they_are_confirmed() {
    let venue = Venue::Polymarket;
    let client = start(|options| options.failed_trades = true).await;
    spare_placement(&client, venue);
    let id = client.place(venue).await;
    let mut socket = subscribe(&client, venue).await;
    let trading = async {
        for _ in 0..100 {
            client.sandbox.fill(venue, &id, dec!(1));
            stir(&client, venue).await;
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::join!(trading, event_with(&mut socket, "FAILED"));
    until("every trade", || client.states(venue) == ["ended 100"]).await;
}

#[tokio::test]
async fn self_trades_are_sometimes_prevented() {
    let venue = Venue::Polymarket;
    let client = start(|options| options.self_trades = true).await;
    client
        .sandbox
        .set_book(venue, markets::POLYMARKET, &[], &[]);
    spare_placement(&client, venue);
    client
        .send(venue, polymarket("BUY", dec!(1000), dec!(0.5), "GTC"))
        .await;
    for _ in 0..30 {
        attempt(client.batch(venue, &[polymarket("SELL", dec!(5), dec!(0.5), "GTC")])).await;
    }
    let states = client.states(venue);
    assert!(states.contains(&"ended 5".into()) && states.contains(&"ended 0".into()));
}

#[tokio::test]
async fn the_clock_steps_ahead_and_back() {
    let venue = Venue::Xt;
    let client = start(|options| options.clock_steps = true).await;
    let mut was_ahead = BTreeSet::new();
    for _ in 0..20 {
        stir(&client, venue).await;
        let time = client.get(venue, "/v4/public/time").await;
        let lead = time["result"]["serverTime"].as_i64().unwrap() - wall_clock().as_millisecond();
        was_ahead.insert(lead > 500);
    }
    assert_eq!(was_ahead.len(), 2);
}

#[tokio::test]
async fn some_connections_go_silent() {
    let venue = Venue::Kuest;
    let client = start(|options| options.connections = true).await;
    let has_silent = || client.sandbox.connections(venue).iter().any(|it| it.silent);
    let stirring = async {
        for _ in 0..500 {
            stir(&client, venue).await;
        }
    };
    tokio::select! {
        () = stirring => panic!("no connection went silent"),
        () = until("a silent connection", has_silent) => {}
    }
    client.sandbox.set_chaos(None);
    assert_eq!(text(client.http.get(client.sandbox.url(venue))).await, "OK");
}
