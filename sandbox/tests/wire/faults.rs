//! Each fault does to the reply and to the book what its name says.

use std::time::Duration;

use jiff::fmt::rfc2822::DateTimeParser;
use ordermux_sandbox::{Chaos, Fault, OrderError, Route, Venue};
use reqwest::Method;
use rust_decimal::dec;
use serde_json::{Value, json};

use crate::client::{Client, items, json, text, until, wall_clock};
use crate::signing::{DEFAULT, nado, polymarket};

#[tokio::test]
async fn a_fault_strikes_before_or_after_the_order_is_placed() {
    for venue in Venue::ALL {
        for (fault, status, placed) in [
            (Fault::DropBefore, None, 0),
            (Fault::DropAfter, None, 1),
            (
                Fault::Reply {
                    status: 503,
                    body: "down".into(),
                    retry_after: None,
                },
                Some(503),
                0,
            ),
            (
                Fault::ReplyAfter {
                    status: 502,
                    body: "lost".into(),
                },
                Some(502),
                1,
            ),
            (Fault::Throttle { retry_after: 1 }, Some(429), 0),
        ] {
            let client = Client::start().await;
            client.sandbox.inject(venue, Route::Place, fault.clone(), 1);
            let send = || client.batch(venue, &[client.order(venue)]).send();
            let found = send().await.ok().map(|reply| reply.status().as_u16());
            assert_eq!(
                (found, client.sandbox.orders(venue).len()),
                (status, placed),
                "{venue:?} {fault:?}"
            );
            assert_eq!(
                send().await.unwrap().status(),
                200,
                "{venue:?} {fault:?} struck twice"
            );
        }
    }
}

#[tokio::test]
async fn a_stalled_order_lands_after_its_client_has_gone() {
    let (client, venue) = (Client::start().await, Venue::Kuest);
    client.sandbox.inject(
        venue,
        Route::Place,
        Fault::StallBefore(Duration::from_secs(1)),
        1,
    );
    tokio::select! {
        _ = client.batch(venue, &[client.order(venue)]).send() => panic!("the reply was not held back"),
        () = until("the request", || !client.sandbox.requests(venue).is_empty()) => {}
    }
    assert_eq!(client.sandbox.orders(venue), []);
    until("the late order", || client.sandbox.orders(venue).len() == 1).await;
}

#[tokio::test]
async fn odd_replies_change_only_the_reply() {
    let (client, venue) = (Client::start().await, Venue::Xt);
    for (fault, indexes) in [
        (Fault::ShortReply, json!([1, 2])),
        (Fault::ReversedReply, json!([2, 1, 0])),
        (Fault::GarbledItem(1), json!([0, null, 2])),
    ] {
        client.sandbox.inject(venue, Route::Place, fault, 1);
        let reply = json(client.batch(venue, &vec![client.order(venue); 3])).await;
        let items = reply["result"]["items"].as_array().unwrap();
        assert_eq!(
            items
                .iter()
                .map(|item| item["index"].clone())
                .collect::<Value>(),
            indexes
        );
    }
    assert_eq!(client.sandbox.orders(venue).len(), 9);
}

#[tokio::test]
async fn the_same_seed_gives_the_same_chaos() {
    let mut runs = Vec::new();
    for seed in [7, 7, 8] {
        let client = Client::start().await;
        client.sandbox.set_chaos(Some(Chaos {
            seed,
            per_mille: 500,
            stall: Duration::ZERO,
        }));
        let mut statuses = Vec::new();
        for _ in 0..40 {
            let reply = client
                .batch(Venue::Xt, &[client.order(Venue::Xt)])
                .send()
                .await;
            statuses.push(reply.ok().map(|reply| reply.status()));
        }
        runs.push((statuses, client.sandbox.orders(Venue::Xt).len()));
    }
    assert_eq!(runs[0], runs[1]);
    assert_ne!(runs[0], runs[2]);
}

#[tokio::test]
async fn lag_hides_an_order_from_lookups() {
    let (client, venue) = (Client::start().await, Venue::Polymarket);
    client
        .sandbox
        .set_lookup_lag(venue, Duration::from_secs(600));
    let path = format!("/data/order/{}", client.place(venue).await);
    assert_eq!(
        json(client.request(venue, Method::GET, &path, "")).await,
        Value::Null
    );
    client.sandbox.clear_faults();
    assert_eq!(
        json(client.request(venue, Method::GET, &path, "")).await["status"],
        "LIVE"
    );
}

#[tokio::test]
async fn the_date_header_follows_the_skewed_clock() {
    let client = Client::start().await;
    client.sandbox.set_clock_skew(Venue::Forkast, -3_600_000);
    let reply = client
        .request(Venue::Forkast, Method::GET, "/", "")
        .send()
        .await
        .unwrap();
    let date = DateTimeParser::new()
        .parse_timestamp(reply.headers()["date"].as_bytes())
        .unwrap();
    assert!(
        (3600..3630).contains(&(wall_clock().as_second() - date.as_second())),
        "{date}"
    );
}

#[tokio::test]
async fn a_deep_book_matches_its_oldest_orders_first() {
    let (client, venue) = (Client::start().await, Venue::Xt);
    let batch = vec![client.order(venue); 100];
    for _ in 0..100 {
        text(client.batch(venue, &batch)).await;
    }

    let mut sell = client.order(venue);
    (sell["side"], sell["quantity"]) = (json!("SELL"), json!("0.015"));
    client.sandbox.set_book(venue, "btc_usdt", &[], &[]);
    text(client.batch(venue, &[sell])).await;
    let orders = client.sandbox.orders(venue);
    assert_eq!(orders.len(), 10_001);
    let oldest: Vec<_> = orders[..3]
        .iter()
        .map(|order| order.filled.to_string())
        .collect();
    assert_eq!(oldest, ["0.01", "0.005", "0"]);
}

#[tokio::test]
async fn an_order_error_meets_one_item_of_a_batch() {
    for venue in Venue::ALL {
        for (booked, with_id) in [(false, false), (true, false), (true, true)] {
            let client = Client::start().await;
            let error = OrderError {
                index: Some(1),
                booked,
                with_id,
                ..OrderError::refused("odd words")
            };
            client
                .sandbox
                .inject(venue, Route::Place, Fault::OrderError(error), 1);
            let second = match venue {
                Venue::Polymarket => polymarket("BUY", dec!(10), dec!(0.4), "GTC"),
                Venue::Nado => nado(dec!(0.01), dec!(64000), DEFAULT),
                _ => client.order(venue),
            };
            let reply = json(client.batch(venue, &[client.order(venue), second])).await;
            let [first, second] = [0, 1].map(|index| items(venue, &reply)[index].to_string());
            let orders = client.sandbox.orders(venue);
            assert_eq!(orders.len(), 1 + usize::from(booked), "{venue:?}");
            assert!(
                first.contains(&orders[0].id) && !first.contains("odd words"),
                "{first}"
            );
            assert!(second.contains("odd words"), "{second}");
            let names_order = orders
                .get(1)
                .is_some_and(|order| second.contains(&order.id));
            assert_eq!(names_order, with_id, "{second}");
        }
    }
}

#[tokio::test]
async fn an_order_error_fails_a_single_order_in_the_venues_own_way() {
    let client = Client::start().await;
    for (venue, path, status, words) in [
        (
            Venue::Polymarket,
            "/order",
            400,
            r#"{"error":"context canceled"}"#,
        ),
        (Venue::Nado, "/execute", 200, r#""error_code":2052"#),
        (Venue::Xt, "/v4/order", 200, r#""mc":"context canceled""#),
    ] {
        let error = OrderError {
            code: Some(2052),
            ..OrderError::booked("context canceled")
        };
        client
            .sandbox
            .inject(venue, Route::Place, Fault::OrderError(error), 1);
        let body = match venue {
            Venue::Nado => json!({"place_order": client.order(venue)}),
            _ => client.order(venue),
        };
        let reply = client
            .request(venue, Method::POST, path, &body.to_string())
            .send()
            .await
            .unwrap();
        assert_eq!(reply.status(), status);
        assert!(reply.text().await.unwrap().contains(words), "{venue:?}");
        assert_eq!(client.states(venue), ["open 0"]);
    }
}

#[tokio::test]
async fn a_cached_time_is_as_old_as_its_age() {
    let client = Client::start().await;
    let venue = Venue::Polymarket;
    client
        .sandbox
        .inject(venue, Route::Time, Fault::Cached { age: 300 }, 1);
    let reply = client
        .request(venue, Method::GET, "/time", "")
        .send()
        .await
        .unwrap();
    assert_eq!(reply.headers()["age"], "300");
    let date = DateTimeParser::new()
        .parse_timestamp(reply.headers()["date"].as_bytes())
        .unwrap();
    let cached: i64 = reply.text().await.unwrap().parse().unwrap();
    let fresh = client.get(venue, "/time").await.as_i64().unwrap();
    assert!((300..330).contains(&(fresh - cached)));
    assert!((300..330).contains(&(fresh - date.as_second())));
}
