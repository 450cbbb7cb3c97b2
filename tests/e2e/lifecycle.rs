//! The rest of an order's life: one suite for every venue, with streams on and off.

use crate::harness::*;

macro_rules! streamed_and_polled {
    ($($scenario:ident),* $(,)?) => {
        mod streamed {
            $(#[tokio::test]
            async fn $scenario() {
                let rig = super::start(false).await;
                super::on_every_venue(async |venue| super::$scenario(&rig, venue).await).await;
            })*
        }
        mod polled {
            $(#[tokio::test]
            async fn $scenario() {
                let rig = super::start(true).await;
                super::on_every_venue(async |venue| super::$scenario(&rig, venue).await).await;
            })*
        }
    };
}

async fn start(polled: bool) -> Rig {
    let rig = Setup {
        polled,
        ..Setup::default()
    }
    .start()
    .await;
    rig.streams_up().await;
    rig
}

streamed_and_polled!(
    fills_are_followed_to_the_end,
    a_part_filled_order_cancels_with_its_fill_and_a_repeat_is_harmless,
    a_cancel_whose_answer_is_lost_ends_cancelled_with_its_fill,
    a_fill_wins_against_a_cancel,
    a_failed_cancel_is_not_reported_as_done_and_is_tried_again,
    a_filled_order_stays_filled_when_its_lookup_comes_back_empty,
    a_gap_in_the_stream_is_caught_up,
    a_match_that_fails_on_chain_is_taken_back,
    a_delayed_order_is_cancelled_when_it_can_be,
    a_replacement_goes_only_once_the_old_order_is_gone,
    a_replacement_is_held_back_by_a_fill_a_failed_cancel_or_a_bad_order,
);

async fn fills_are_followed_to_the_end(rig: &Rig, venue: Venue) {
    let price = if is_prediction(venue) { "0.7" } else { "70000" };
    let order = rig
        .desk()
        .placed(with(
            resting(venue, venue.name()),
            json!({"side": "sell", "price": price}),
        ))
        .await;
    rig.desk().sees(&order, json!({"status": "open"})).await;
    rig.fill(venue, &order, "7.5");
    rig.desk()
        .sees(
            &order,
            json!({"status": "open", "filled_size": "7.5", "average_price": price}),
        )
        .await;
    rig.fill(venue, &order, "12.5");
    rig.desk()
        .sees(
            &order,
            json!({"status": "filled", "filled_size": "20", "average_price": price}),
        )
        .await;
    if !is_prediction(venue) {
        let taker = rig
            .desk()
            .placed(with(
                resting(venue, &format!("{venue:?}!")),
                json!({"side": "sell", "size": "1", "time_in_force": "ioc"}),
            ))
            .await;
        let (price, fee, asset) = if venue == Venue::Nado {
            ("64990", "22.7465", "USDT0")
        } else {
            ("64995", "129.99", "USDT")
        };
        rig.desk()
            .sees(
                &taker,
                json!({"filled_size": "1", "average_price": price, "fee": fee, "fee_asset": asset}),
            )
            .await;
    }
}

async fn a_part_filled_order_cancels_with_its_fill_and_a_repeat_is_harmless(
    rig: &Rig,
    venue: Venue,
) {
    let order = rig.desk().placed(resting(venue, venue.name())).await;
    rig.fill(venue, &order, "7");
    for _ in 0..6 {
        let result = rig.desk().cancel(venue.name()).await;
        assert_eq!(
            [&result["status"], &result["filled_size"], &result["error"]],
            [&json!("cancelled"), &json!("7"), &Value::Null],
            "{result}"
        );
    }
    assert_eq!(rig.open_at(venue), 0);
    // The tracker may race the first cancel, but a repeat sends nothing.
    assert!(rig.count(venue, Route::Cancel) <= 3);
}

/// The next cancel is then answered "already canceled or matched", or the like.
async fn a_cancel_whose_answer_is_lost_ends_cancelled_with_its_fill(rig: &Rig, venue: Venue) {
    let order = rig.desk().placed(resting(venue, venue.name())).await;
    rig.fill(venue, &order, "7");
    let body = json!({"canceled": [], "not_canceled": {order.text(&["venue_order_id"]): "order can't be found - already canceled or matched"}});
    rig.sandbox.inject(
        venue,
        Route::Cancel,
        Fault::ReplyAfter {
            status: 200,
            body: body.to_string(),
        },
        1,
    );
    rig.desk().cancel(venue.name()).await;
    rig.desk()
        .sees(&order, json!({"status": "cancelled", "filled_size": "7"}))
        .await;
}

async fn a_fill_wins_against_a_cancel(rig: &Rig, venue: Venue) {
    let (desk, order) = (
        rig.desk(),
        rig.desk().placed(resting(venue, venue.name())).await,
    );
    rig.sandbox
        .inject(venue, Route::Cancel, Fault::StallBefore(millis(1500)), 1);
    let fill = async {
        desk.sees(&order, json!({"cancel_requested": true})).await;
        rig.fill(venue, &order, "20");
    };
    let (result, ()) = tokio::join!(desk.cancel(venue.name()), fill);
    assert_eq!(
        [&result["status"], &result["filled_size"]],
        ["filled", "20"],
        "{result}"
    );
}

async fn a_failed_cancel_is_not_reported_as_done_and_is_tried_again(rig: &Rig, venue: Venue) {
    let order = rig.desk().placed(resting(venue, venue.name())).await;
    rig.sandbox
        .inject(venue, Route::Cancel, reply(500, "oops"), 5);
    let result = rig.desk().cancel(venue.name()).await;
    assert!(
        result["status"] != "cancelled" && result["cancel_requested"] == true,
        "{result}"
    );
    rig.desk()
        .sees(&order, json!({"status": "cancelled", "filled_size": "0"}))
        .await;
    assert_eq!(rig.open_at(venue), 0);
}

async fn a_filled_order_stays_filled_when_its_lookup_comes_back_empty(rig: &Rig, venue: Venue) {
    rig.sandbox.hold_settlement(venue, true);
    let order = rig.desk().placed(resting(venue, venue.name())).await;
    rig.fill(venue, &order, "20");
    // On the prediction markets the trades alone must be enough.
    if !is_prediction(venue) {
        rig.desk().sees(&order, json!({"status": "filled"})).await;
    }
    rig.sandbox.forget(venue, order.text(&["venue_order_id"]));
    rig.desk().sees(&order, json!({"status": "filled"})).await;
    sleep(millis(2500)).await;
    let result = rig.desk().cancel(venue.name()).await;
    assert_eq!(
        [&result["status"], &result["filled_size"]],
        ["filled", "20"]
    );
}

async fn a_gap_in_the_stream_is_caught_up(rig: &Rig, venue: Venue) {
    let order = rig.desk().placed(resting(venue, venue.name())).await;
    rig.desk().sees(&order, json!({"status": "open"})).await;
    rig.sandbox.inject(venue, Route::Stream, reply(503, ""), 2);
    rig.sandbox.drop_streams(venue);
    rig.fill(venue, &order, "7");
    rig.desk().sees(&order, json!({"filled_size": "7"})).await;
    rig.streams_up().await;
    if !rig.setup.polled && venue != Venue::Forkast {
        rig.sandbox.inject(
            venue,
            Route::Lookup,
            reply(500, "only the stream can tell"),
            u32::MAX,
        );
    }
    rig.fill(venue, &order, "13");
    rig.desk()
        .sees(&order, json!({"status": "filled", "filled_size": "20"}))
        .await;
}

async fn a_match_that_fails_on_chain_is_taken_back(rig: &Rig, venue: Venue) {
    if is_prediction(venue) {
        rig.sandbox.hold_settlement(venue, true);
        let order = rig.desk().placed(resting(venue, venue.name())).await;
        let doomed = [rig.fill(venue, &order, "13"), rig.fill(venue, &order, "7")];
        rig.desk()
            .sees(&order, json!({"status": "filled", "filled_size": "20"}))
            .await;
        assert!(rig.sandbox.fail_trade(venue, &doomed[1]));
        rig.desk()
            .sees(&order, json!({"status": "cancelled", "filled_size": "13"}))
            .await;
    }
}

async fn a_delayed_order_is_cancelled_when_it_can_be(rig: &Rig, venue: Venue) {
    if is_prediction(venue) {
        rig.sandbox.inject(venue, Route::Place, Fault::Delayed, 1);
        let order = rig.desk().placed(resting(venue, venue.name())).await;
        assert_eq!(
            (order.text(&["status"]), &order["filled_size"]),
            ("pending", &Value::Null)
        );
        rig.desk().cancel(venue.name()).await;
        rig.desk()
            .sees(&order, json!({"status": "cancelled"}))
            .await;
        assert_eq!(rig.open_at(venue), 0);
    }
}

async fn replace(rig: &Rig, old: &Value, new: Value) -> Value {
    let body = json!({"orders": [{"cancel": {"order_id": old["order_id"]}, "place": new}]});
    rig.desk()
        .post("/v1/orders/replace", body)
        .await
        .results()
        .remove(0)
}

async fn a_replacement_goes_only_once_the_old_order_is_gone(rig: &Rig, venue: Venue) {
    let first = rig.desk().placed(resting(venue, venue.name())).await;
    let nameless = with(
        resting(venue, ""),
        json!({"client_order_id": null, "size": "30"}),
    );
    let mut second = Value::Null;
    for repeat in [false, true] {
        let both = replace(rig, &first, nameless.clone()).await;
        assert_eq!(
            [
                &both["cancel"]["status"],
                &both["cancel"]["filled_size"],
                &both["place"]["outcome"]
            ],
            ["cancelled", "0", "accepted"],
            "{both}"
        );
        assert_eq!(
            (&both["place"]["replayed"], rig.open_at(venue)),
            (&json!(repeat), 1)
        );
        second = both["place"].clone();
    }
    assert_eq!(
        rig.count(venue, Route::Cancel),
        usize::from(venue != Venue::Nado),
        "{venue:?}: only Nado does both in one request"
    );
    rig.fill(venue, &second, "7");
    rig.desk().sees(&second, json!({"filled_size": "7"})).await;
    let both = replace(rig, &second, nameless).await;
    assert_eq!(
        [
            &both["cancel"]["status"],
            &both["cancel"]["filled_size"],
            &both["place"]["outcome"]
        ],
        ["cancelled", "7", "accepted"],
        "{both}"
    );
    assert_eq!(
        (rig.open_at(venue), rig.sandbox.orders(venue).len()),
        (1, 3)
    );
}

async fn a_replacement_is_held_back_by_a_fill_a_failed_cancel_or_a_bad_order(
    rig: &Rig,
    venue: Venue,
) {
    let (old, new) = (
        rig.desk().placed(resting(venue, venue.name())).await,
        resting(venue, &format!("{venue:?} new")),
    );
    let both = replace(rig, &old, with(new.clone(), json!({"price": "0.30001"}))).await;
    assert_eq!(
        (verdict(&both["place"]).as_str(), rig.open_at(venue)),
        ("not_sent off_tick", 1)
    );

    rig.fill(venue, &old, "7");
    rig.desk().sees(&old, json!({"filled_size": "7"})).await;
    rig.sandbox
        .inject(venue, Route::Cancel, reply(500, "oops"), u32::MAX);
    let both = replace(rig, &old, new.clone()).await;
    assert_eq!(
        (
            both["cancel"].text(&["status"]),
            verdict(&both["place"]).as_str()
        ),
        ("open", "not_sent skipped")
    );

    rig.fill(venue, &old, "13");
    let both = replace(rig, &old, new).await;
    assert_eq!(
        (
            both["cancel"].text(&["status"]),
            verdict(&both["place"]).as_str()
        ),
        ("filled", "not_sent skipped")
    );
    assert_eq!(rig.sandbox.orders(venue).len(), 1);
}

#[tokio::test]
async fn an_xt_market_buy_reports_base_units() {
    for polled in [false, true] {
        let order = json!({"venue": "xt", "market": "eth_usdt", "side": "buy", "type": "market", "notional": "7.63"});
        let result = start(polled)
            .await
            .desk()
            .batch(&[order], json!({"wait": "final"}))
            .await
            .remove(0);
        assert_eq!(
            [
                &result["status"],
                &result["filled_size"],
                &result["average_price"]
            ],
            ["filled", "0.004", "1907.5"]
        );
    }
}

#[tokio::test]
async fn a_strange_status_ends_no_order_and_a_vanished_record_is_tallied_from_trades() {
    let rig = start(true).await;
    let order = rig.desk().placed(resting(Venue::Polymarket, "a")).await;
    // One body for both reads: a record with a strange status, and a list without the order.
    let strange = json!({"id": order["venue_order_id"], "status": "unmatched", "size_matched": "0", "order_type": "GTC", "data": []});
    rig.sandbox.inject(
        Venue::Polymarket,
        Route::Lookup,
        reply(200, &strange.to_string()),
        u32::MAX,
    );
    until("some polls", async || {
        rig.count(Venue::Polymarket, Route::Lookup) > 8
    })
    .await;
    assert_eq!(rig.desk().order(&order).await["status"], "open");
    rig.sandbox.clear_faults();

    rig.sandbox
        .forget(Venue::Polymarket, order.text(&["venue_order_id"]));
    rig.fill(Venue::Polymarket, &order, "7");
    rig.desk().cancel("a").await;
    until("the replacement", async || {
        replace(&rig, &order, resting(Venue::Polymarket, "b")).await["place"]["outcome"]
            == "accepted"
    })
    .await;
    rig.desk()
        .sees(&order, json!({"status": "cancelled", "filled_size": "7"}))
        .await;
}

#[tokio::test]
async fn an_order_that_runs_out_is_expired() {
    let rig = start(false).await;
    let order = rig
        .desk()
        .placed(with(
            resting(Venue::Nado, "a"),
            json!({"expires_at": ordermux_core::clock::now_ms() / 1000 + 3}),
        ))
        .await;
    rig.desk()
        .sees(&order, json!({"status": "expired", "filled_size": "0"}))
        .await;
}

#[tokio::test]
async fn one_cancel_spans_venues_and_each_id_gets_its_own_answer() {
    let rig = start(false).await;
    let orders: Vec<_> = (0..150)
        .map(|n| resting(Venue::ALL[n % 5], &n.to_string()))
        .collect();
    let placed = rig.desk().place_all(&orders).await;
    let theirs = rig
        .proxy
        .api(OTHER)
        .placed(resting(Venue::Xt, "theirs"))
        .await;
    let mut targets = vec![
        json!({"client_order_id": "nobody"}),
        json!({"order_id": "?"}),
        json!({}),
        json!({"order_id": theirs["order_id"]}),
    ];
    targets.extend(
        placed
            .iter()
            .chain(&placed[..1])
            .map(|order| json!({"order_id": order["order_id"]})),
    );
    let results = rig
        .desk()
        .post("/v1/orders/cancel", json!({"orders": targets}))
        .await
        .results();
    let codes: Vec<_> = results[..4]
        .iter()
        .map(|result| result["error"].text(&["code"]))
        .collect();
    assert_eq!(
        codes,
        [
            "unknown_order",
            "invalid_order",
            "invalid_order",
            "unknown_order"
        ]
    );
    for (result, order) in results[4..].iter().zip(placed.iter().cycle()) {
        assert_eq!(
            (result.text(&["status"]), &result["order_id"]),
            ("cancelled", &order["order_id"])
        );
    }
    assert_eq!(
        Venue::ALL.map(|venue| (rig.open_at(venue), rig.count(venue, Route::Cancel))),
        [(0, 1), (0, 1), (0, 30), (0, 1), (1, 1)]
    );
}

#[tokio::test]
async fn one_orders_fault_or_a_throttled_read_holds_up_no_other_cancel() {
    let rig = start(false).await;
    let faults = [
        (Venue::Nado, r#"{"status":"failure","error_code":2069}"#),
        (Venue::Xt, r#"{"rc":1,"mc":"SYMBOL_003"}"#),
    ];
    for (venue, refusal) in faults {
        let ids = [0, 1, 2, 3].map(|n| format!("{venue:?}{n}"));
        rig.desk()
            .place_all(&ids.each_ref().map(|id| resting(venue, id)))
            .await;
        rig.sandbox.inject(
            venue,
            Route::Lookup,
            Fault::Throttle { retry_after: 600 },
            u32::MAX,
        );
        rig.sandbox
            .inject(venue, Route::Cancel, reply(200, refusal), 1);
        let targets: Vec<_> = ids[1..]
            .iter()
            .map(|id| json!({"client_order_id": id}))
            .collect();
        let results = rig
            .desk()
            .post("/v1/orders/cancel", json!({"orders": targets}))
            .await
            .results();
        assert!(
            results.iter().all(|result| result["error"].is_null()),
            "{results:?}"
        );
        assert_eq!(rig.desk().cancel(&ids[0]).await["status"], "cancelled");
        assert_eq!(rig.open_at(venue), 0);
    }
}

#[tokio::test]
async fn cancel_all_is_never_wider_than_asked() {
    let rig = start(false).await;
    let (orders, open) = (Venue::ALL.map(|venue| resting(venue, venue.name())), || {
        Venue::ALL.map(|venue| rig.open_at(venue))
    });
    rig.desk().place_all(&orders).await;
    rig.proxy.api(OTHER).place_all(&orders).await;
    // Another program's orders on the same accounts.
    let outside = tempfile::tempdir().unwrap();
    std::fs::copy(rig.file(), outside.path().join("other.toml")).unwrap();
    Proxy::start(&outside.path().join("other.toml"))
        .await
        .api(DESK)
        .place_all(&orders)
        .await;

    let refused = [
        ("", 400),
        (r#"{"venu": "xt"}"#, 400),
        (r#"{"venue": ""}"#, 400),
        (r#"{"market": null}"#, 400),
        (r#"{"venue": "x"}"#, 422),
    ];
    for (body, status) in refused.into_iter().chain([
        (r#"{"whole_account": true}"#, 403),
        (r#"{"client": "other"}"#, 403),
    ]) {
        assert_eq!(
            rig.desk().post("/v1/orders/cancel-all", body).await.status,
            status,
            "{body}"
        );
    }
    let cancel_all = async |api: Api, body| {
        api.post("/v1/orders/cancel-all", body)
            .await
            .results()
            .len()
    };
    assert_eq!(
        (
            cancel_all(rig.desk(), json!({"market": "btc_usd"})).await,
            cancel_all(rig.admin(), json!({})).await,
            open()
        ),
        (0, 0, [3; 5])
    );
    assert_eq!(
        (
            cancel_all(rig.desk(), json!({"venue": "xt", "market": "BTC_USDT"})).await,
            open()
        ),
        (1, [3, 3, 3, 3, 2])
    );
    assert_eq!(
        (cancel_all(rig.desk(), json!({})).await, open()),
        (4, [2; 5])
    );
    cancel_all(
        rig.admin(),
        json!({"whole_account": true, "venue": "forkast", "market": markets::FORKAST_OTHER}),
    )
    .await;
    cancel_all(
        rig.admin(),
        json!({"whole_account": true, "venue": "nado", "market": "BTC-PERP"}),
    )
    .await;
    assert_eq!(open(), [2, 2, 2, 0, 2]);
    cancel_all(rig.admin(), json!({"whole_account": true})).await;
    assert_eq!(open(), [0; 5]);
    until("every order to end", async || {
        rig.admin().all_orders("status=cancelled").await.len() == 10
    })
    .await;
}

#[tokio::test]
async fn the_dead_man_switch_fires_only_on_silence() {
    let rig = start(false).await;
    let arm = async |api: Api, millis: u32| {
        api.call("PUT", "/v1/dead-man", json!({"timeout_ms": millis}))
            .await
            .ok()
    };
    let orders = Venue::ALL.map(|venue| resting(venue, venue.name()));
    rig.desk().place_all(&orders).await;
    rig.proxy.api(OTHER).place_all(&orders).await;
    arm(rig.proxy.api(OTHER), 2000).await;
    assert!(arm(rig.proxy.api(OTHER), 0).await["expires_at"].is_null());
    for _ in 0..10 {
        arm(rig.desk(), 2000).await;
        sleep(millis(300)).await;
    }
    assert_eq!(Venue::ALL.map(|venue| rig.open_at(venue)), [2; 5]);
    until("the cancels", async || {
        rig.desk().all_orders("status=cancelled").await.len() == 5
    })
    .await;
    assert_eq!(Venue::ALL.map(|venue| rig.open_at(venue)), [1; 5]);
}

#[tokio::test]
async fn a_reader_that_stalls_is_dropped_and_orders_go_on() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let rig = Setup {
        polled: true,
        ..Setup::default()
    }
    .set("server", "write_timeout_ms = 300")
    .set("venues.xt", "timeout_ms = 60000")
    .start()
    .await;
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(1024).unwrap();
    let mut reader = socket
        .connect(rig.proxy.url.trim_start_matches("http://").parse().unwrap())
        .await
        .unwrap();
    reader
        .write_all(
            format!("GET /v1/events HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {DESK}\r\n\r\n")
                .as_bytes(),
        )
        .await
        .unwrap();
    // More than the kernel will buffer.
    let refused = vec![
        with(
            resting(Venue::Xt, ""),
            json!({"client_order_id": null, "size": "100000000"})
        );
        1000
    ];
    for _ in 0..8 {
        assert_eq!(
            verdict(&rig.desk().place_all(&refused).await[999]),
            "rejected insufficient_funds"
        );
    }
    sleep(millis(1000)).await;
    let mut received = Vec::new();
    // It ends, by a close or a reset.
    let _ = tokio::time::timeout(millis(60_000), reader.read_to_end(&mut received))
        .await
        .unwrap();
    let seen = String::from_utf8_lossy(&received)
        .matches("event: order")
        .count();
    assert!(seen < 8000);
    assert_eq!(
        rig.desk()
            .events(seen as i64, 8000 - seen)
            .await
            .last()
            .unwrap()
            .0,
        8000
    );
}
