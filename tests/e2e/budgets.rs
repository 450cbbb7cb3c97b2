//! Rate budgets and the circuit breaker, against a sandbox that enforces the published limits.

use futures_util::future::join_all;

use crate::harness::*;

fn many(venue: Venue, prefix: &str, count: usize) -> Vec<Value> {
    (0..count)
        .map(|n| resting(venue, &format!("{prefix}{n}")))
        .collect()
}

fn accepted(results: &[Value]) -> usize {
    assert!(
        verdicts(results)
            .iter()
            .all(|verdict| verdict == "accepted" || verdict == "not_sent rate_limited"),
        "{:?}",
        verdicts(results)
    );
    results
        .iter()
        .filter(|result| result["outcome"] == "accepted")
        .count()
}

#[tokio::test]
async fn a_window_admits_its_burst_at_once_and_keeps_a_reserve_for_cancels() {
    let rig = Setup::default().limited().start().await;
    assert_eq!(
        accepted(
            &rig.desk()
                .batch(&many(Venue::Nado, "a", 200), json!({"max_wait_ms": 0}))
                .await
        ),
        90
    );
    assert_eq!(
        accepted(
            &rig.desk()
                .batch(&many(Venue::Nado, "b", 20), json!({"max_wait_ms": 500}))
                .await
        ),
        0,
        "a bucket would have refilled"
    );
    assert_eq!(rig.desk().cancel("a0").await["status"], "cancelled");
    let venues = rig.desk().get("/v1/venues").await.ok();
    let nado = venues["venues"]
        .as_array()
        .unwrap()
        .iter()
        .find(|venue| venue["name"] == "nado")
        .unwrap();
    assert_eq!(
        (
            nado["budgets"][1].text(&["name"]),
            &nado["budgets"][1]["remaining"]
        ),
        ("executes_1min", &json!(509))
    );
    assert_eq!(
        accepted(
            &rig.desk()
                .batch(&many(Venue::Nado, "c", 20), json!({"max_wait_ms": 30000}))
                .await
        ),
        20
    );
    assert_eq!(rig.sandbox.violations(Venue::Nado), [""; 0]);
}

#[tokio::test]
async fn venues_on_one_wallet_share_a_budget_and_no_leverage_weighs_twenty() {
    let stage = Setup::default().limited().stage().await;
    let (url, archive) = (stage.sandbox.url(Venue::Nado), stage.sandbox.archive_url());
    let second = format!(
        "kind = 'nado'\nurl = '{url}'\narchive_url = '{archive}'\nprivate_key = {{ env = 'KEY' }}\nsubaccount = 'two'"
    );
    stage.write(&stage.setup.clone().set("venues.second", &second));
    let proxy = Proxy::start(&stage.file()).await;
    let spot: Vec<_> = many(Venue::Nado, "a", 6)
        .into_iter()
        .map(|order| with(order, json!({"market": "KBTC"})))
        .collect();
    assert_eq!(
        accepted(
            &proxy
                .api(DESK)
                .batch(&spot, json!({"max_wait_ms": 0}))
                .await
        ),
        4
    );
    let others: Vec<_> = many(Venue::Nado, "b", 30)
        .into_iter()
        .map(|order| with(order, json!({"venue": "second"})))
        .collect();
    assert_eq!(
        accepted(
            &proxy
                .api(DESK)
                .batch(&others, json!({"max_wait_ms": 0}))
                .await
        ),
        10
    );
}

#[tokio::test]
async fn one_client_cannot_starve_another_and_a_bucket_is_never_overdrawn() {
    let rig = Setup::default().limited().start().await;
    let desk = rig.desk();
    let flood = join_all((0..8).map(async |n| {
        desk.batch(
            &many(Venue::Polymarket, &format!("{n}-"), 100),
            json!({"max_wait_ms": 60000}),
        )
        .await
    }));
    let modest = async {
        until("the burst", async || rig.open_at(Venue::Polymarket) >= 60).await;
        rig.proxy
            .api(OTHER)
            .batch(
                &many(Venue::Polymarket, "m", 10),
                json!({"max_wait_ms": 60000}),
            )
            .await
    };
    tokio::select! {
        _ = flood => panic!("the flood finished first"),
        results = modest => assert_eq!(accepted(&results), 10),
    }
    assert!(rig.open_at(Venue::Polymarket) < 400);
    assert_eq!(rig.sandbox.violations(Venue::Polymarket), [""; 0]);
}

#[tokio::test]
async fn a_429_is_honoured_for_orders_and_does_not_stop_cancels() {
    let rig = Setup::default().start().await;
    on_every_venue(async |venue| {
        let (desk, order) = (rig.desk(), |id: &str| {
            resting(venue, &format!("{venue:?}{id}"))
        });
        desk.placed(order("")).await;
        rig.sandbox
            .inject(venue, Route::Place, Fault::Throttle { retry_after: 4 }, 1);
        assert_eq!(
            verdict(&desk.place(order("a")).await),
            "rejected rate_limited"
        );
        assert_eq!(
            verdicts(&desk.batch(&[order("b")], json!({"max_wait_ms": 0})).await),
            ["not_sent rate_limited"]
        );
        assert_eq!(
            desk.cancel(&format!("{venue:?}")).await["status"],
            "cancelled"
        );
        assert_eq!(
            verdicts(
                &desk
                    .batch(&[order("b")], json!({"max_wait_ms": 10000}))
                    .await
            ),
            ["accepted"]
        );
        assert_eq!(rig.count(venue, Route::Place), 3);
    })
    .await;
    rig.sandbox.inject(
        Venue::Kuest,
        Route::Place,
        Fault::Reply {
            status: 425,
            body: "{}".into(),
            retry_after: Some(60),
        },
        1,
    );
    assert_eq!(
        verdict(&rig.desk().place(resting(Venue::Kuest, "restart")).await),
        "rejected venue_paused"
    );
    assert_eq!(
        verdict(&rig.desk().place(resting(Venue::Kuest, "after")).await),
        "not_sent rate_limited"
    );
}

#[tokio::test]
async fn a_failing_venue_is_cut_off_and_probed_until_it_returns() {
    let rig = Setup::default()
        .set("venues.xt", "cut_off_after = 3")
        .start()
        .await;
    rig.desk().placed(resting(Venue::Xt, "open")).await;
    for route in [Route::Place, Route::Time] {
        rig.sandbox
            .inject(Venue::Xt, route, reply(502, ""), u32::MAX);
    }
    let mut results = Vec::new();
    for order in many(Venue::Xt, "a", 4) {
        results.push(rig.desk().place(order).await);
    }
    assert_eq!(
        verdicts(&results)[2..],
        ["unknown no_answer", "not_sent venue_unavailable"]
    );
    assert!(
        rig.desk()
            .get("/v1/venues")
            .await
            .text
            .contains("\"health\":\"cut_off\"")
    );
    assert_eq!(rig.desk().cancel("open").await["status"], "cancelled");
    rig.sandbox.clear_faults();
    until("the probe", async || {
        rig.desk().place(resting(Venue::Xt, "back")).await["outcome"] == "accepted"
    })
    .await;
}

#[tokio::test]
async fn a_halt_or_a_cancel_stops_orders_that_wait_for_budget() {
    let rig = Setup::default()
        .limited()
        .set("venues.kuest", "rate_limit = { orders = 1 }")
        .start()
        .await;
    let desk = rig.desk();
    desk.placed(resting(Venue::Kuest, "first")).await;
    let waiting = async |id| {
        verdict(
            &desk
                .batch(&[resting(Venue::Kuest, id)], json!({"max_wait_ms": 60000}))
                .await[0],
        )
    };
    let soon = async |api: Api, target, body| {
        sleep(millis(700)).await;
        api.post(target, body).await.ok()
    };
    assert_eq!(
        tokio::join!(
            waiting("a"),
            soon(rig.desk(), "/v1/orders/cancel-all", json!({}))
        )
        .0,
        "not_sent skipped"
    );
    let (halted, halt) = tokio::join!(
        waiting("b"),
        soon(rig.admin(), "/v1/halts", json!({"reason": "stop"}))
    );
    assert_eq!(halted, "not_sent halted");
    rig.admin()
        .call(
            "DELETE",
            &format!("/v1/halts/{}", halt.text(&["halt_id"])),
            "",
        )
        .await
        .ok();
    let by_id = json!({"orders": [{"client_order_id": "c"}]});
    assert_eq!(
        tokio::join!(waiting("c"), soon(rig.desk(), "/v1/orders/cancel", by_id)).0,
        "not_sent skipped"
    );
    assert_eq!(rig.count(Venue::Kuest, Route::Place), 1);
}

#[tokio::test]
async fn a_search_for_lost_orders_does_not_keep_an_ended_orders_fill_unknown() {
    let venue = Venue::Polymarket;
    // For their first minute, seven lost orders take over half of these reads.
    let setup = Setup::default().polled().limited();
    let setup = setup.set("venues.polymarket", "rate_limit = { ledger_reads = 110 }");
    let rig = setup.start().await;
    // No read shows the order, so only its trades can give its figure, 10 s after its end.
    rig.sandbox.set_lookup_lag(venue, millis(600_000));
    let order = resting(venue, "ended");
    let order = rig.lose(venue, Fault::DropAfter, order).await;
    rig.sandbox
        .inject(venue, Route::Place, Fault::DropBefore, 1);
    let lost = rig.desk().place_all(&many_resting(venue, "lost", 7)).await;
    assert_eq!(verdicts(&lost), ["unknown no_answer"; 7]);

    let ended = rig.desk().cancel("ended").await;
    assert_eq!(ended["status"], "cancelled");
    assert_eq!(ended["filled_size"], Value::Null);
    within(millis(45_000), "the final figure", async || {
        rig.desk().order(&order).await["filled_size"] == "0"
    })
    .await;
}
