//! Cancels that span orders and venues, and the dead-man switch.

use super::*;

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
