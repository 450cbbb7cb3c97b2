//! The journal's promises, on both engines.

mod files;

use futures_util::future::join_all;

use crate::harness::*;

macro_rules! on_both_engines {
    ($($scenario:ident),* $(,)?) => {
        mod sqlite {
            $(#[tokio::test]
            async fn $scenario() {
                super::$scenario(super::Setup::on(super::Engine::Sqlite)).await;
            })*
        }
        mod postgres {
            $(#[tokio::test]
            #[ignore = "needs PostgreSQL"]
            async fn $scenario() {
                super::$scenario(super::Setup::on(super::Engine::Postgres)).await;
            })*
        }
    };
}

on_both_engines!(
    an_id_is_placed_once_across_races_batches_and_restarts,
    an_idempotency_key_gives_ids_and_holds_the_body,
    what_was_in_flight_at_a_crash_is_found,
    orders_are_listed_filtered_and_paged,
    finished_orders_are_pruned_and_unfinished_ones_never,
    events_come_once_in_order_and_resume_after_a_restart,
    racing_batches_cannot_overshoot_a_limit_and_a_restart_keeps_it,
    halts_dead_man_timers_and_budgets_survive_a_restart,
    equal_lost_orders_are_adopted_once_each,
    a_journal_from_a_newer_version_is_refused_untouched,
);

async fn an_id_is_placed_once_across_races_batches_and_restarts(setup: Setup) {
    let mut rig = setup.start().await;
    let orders = Venue::ALL.map(|venue| resting(venue, venue.name()));
    let desk = rig.desk();
    let races = join_all((0..10).map(|_| desk.place_all(&orders))).await;
    assert_eq!(
        races
            .iter()
            .flatten()
            .filter(|result| result["replayed"] == false)
            .count(),
        5
    );
    assert!(
        races
            .iter()
            .flatten()
            .all(|result| result["outcome"] == "accepted")
    );

    let (twice, bigger) = (resting(Venue::Xt, "twice"), json!({"size": "21"}));
    let results = desk
        .place_all(&[
            twice.clone(),
            with(twice.clone(), json!({"size": 20.0})),
            with(twice, bigger.clone()),
        ])
        .await;
    assert_eq!(
        verdicts(&results),
        ["accepted", "accepted", "not_sent id_conflict"]
    );
    assert_eq!(
        (
            &results[1]["order_id"],
            &results[1]["replayed"],
            &results[1]["index"]
        ),
        (&results[0]["order_id"], &json!(true), &json!(1))
    );

    let refused = with(
        resting(Venue::Nado, "refused"),
        json!({"size": "100000000"}),
    );
    desk.place(refused.clone()).await;
    rig.crash_and_restart().await;
    rig.admin()
        .post("/v1/halts", json!({"reason": "a repeat needs no venue"}))
        .await
        .ok();
    for (again, first) in rig.desk().place_all(&orders).await.iter().zip(&races[0]) {
        assert_eq!(
            (&again["replayed"], &again["venue_order_id"]),
            (&json!(true), &first["venue_order_id"])
        );
    }
    assert_eq!(
        verdicts(
            &rig.desk()
                .place_all(&[refused, with(orders[0].clone(), bigger)])
                .await
        ),
        ["rejected insufficient_funds", "not_sent id_conflict"]
    );
    assert_eq!(
        verdict(&rig.proxy.api(OTHER).place(orders[0].clone()).await),
        "not_sent halted",
        "ids are per client"
    );
    assert_eq!(
        Venue::ALL.map(|venue| rig.sandbox.orders(venue).len()),
        [1, 1, 1, 1, 2]
    );
}

async fn an_idempotency_key_gives_ids_and_holds_the_body(setup: Setup) {
    let mut rig = setup.start().await;
    let send = async |api: Api, size: &str| {
        let order = with(
            resting(Venue::Xt, ""),
            json!({"client_order_id": null, "size": size}),
        );
        Reply::of(
            api.request("POST", "/v1/orders", json!({"orders": [order, order]}))
                .header("Idempotency-Key", "k"),
        )
        .await
        .unwrap()
    };
    assert_eq!(
        verdicts(&send(rig.desk(), "20").await.results()),
        ["accepted"; 2]
    );
    rig.crash_and_restart().await;
    assert!(
        send(rig.desk(), "20")
            .await
            .results()
            .iter()
            .all(|result| result["replayed"] == true)
    );
    assert_eq!(
        (send(rig.desk(), "21").await.status, rig.open_at(Venue::Xt)),
        (422, 2)
    );
    assert_eq!(
        (
            send(rig.proxy.api(OTHER), "21").await.status,
            rig.open_at(Venue::Xt)
        ),
        (200, 4)
    );
}

async fn what_was_in_flight_at_a_crash_is_found(setup: Setup) {
    let mut rig = setup.set("venues.*", "timeout_ms = 60000").start().await;
    for venue in Venue::ALL {
        rig.sandbox
            .inject(venue, Route::Place, Fault::StallAfter(millis(50_000)), 1);
    }
    let (desk, orders) = (
        rig.desk(),
        Venue::ALL.map(|venue| resting(venue, venue.name())),
    );
    tokio::select! {
        _ = desk.place_all(&orders) => panic!("the stalled venues answered"),
        () = until("the orders to arrive", async || Venue::ALL.iter().all(|venue| rig.open_at(*venue) == 1)) => {}
    }
    rig.crash_and_restart().await;
    for (venue, result) in Venue::ALL
        .into_iter()
        .zip(rig.desk().place_all(&orders).await)
    {
        let found = rig
            .desk()
            .sees(
                &result,
                json!({"status": "open", "venue_order_id": rig.sandbox.orders(venue)[0].id}),
            )
            .await;
        let steps: Vec<_> = found["history"]
            .as_array()
            .unwrap()
            .iter()
            .map(|step| step.text(&["status"]))
            .collect();
        assert_eq!(
            (&steps[..2], rig.sandbox.orders(venue).len()),
            (&["pending", "unknown"][..], 1)
        );
    }
}

async fn orders_are_listed_filtered_and_paged(setup: Setup) {
    let rig = setup.start().await;
    let desk = rig.desk();
    for (id, venue) in [
        ("a", Venue::Kuest),
        ("b'; --%", Venue::Polymarket),
        ("c", Venue::Kuest),
    ] {
        desk.placed(resting(venue, id)).await;
    }
    desk.cancel("a").await;
    let ids = async |query: &str| {
        desk.get(&format!("/v1/orders?{query}"))
            .await
            .results()
            .iter()
            .map(|order| order.text(&["client_order_id"]).to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(ids("").await, ["c", "b'; --%", "a"]);
    assert_eq!(ids("venue=KUEST").await, ["c", "a"]);
    assert_eq!(ids("status=open,unknown&venue=kuest").await, ["c"]);
    assert_eq!(ids("client_order_id=b%27%3B+--%25").await, ["b'; --%"]);
    let cursor = desk.get("/v1/orders?limit=2").await.ok()["next_cursor"].clone();
    assert_eq!(
        ids(&format!("limit=2&cursor={}", cursor.as_str().unwrap())).await,
        ["a"]
    );
    for query in [
        "stat=open",
        "status=",
        "limit=0",
        "cursor=x",
        "client_order_id=%00",
    ] {
        assert_eq!(
            desk.get(&format!("/v1/orders?{query}")).await.status,
            400,
            "{query}"
        );
    }
}

async fn finished_orders_are_pruned_and_unfinished_ones_never(setup: Setup) {
    let rig = setup.set("journal", "retention = '1s'").start().await;
    rig.sandbox
        .inject(Venue::Kuest, Route::Place, Fault::DropBefore, 1);
    rig.desk()
        .place_all(&[
            resting(Venue::Kuest, "unknown"),
            resting(Venue::Xt, "open"),
            resting(Venue::Xt, "done"),
        ])
        .await;
    rig.desk().cancel("done").await;
    until("the pruning", async || {
        rig.desk().all_orders("").await.len() == 2
    })
    .await;
    sleep(millis(2100)).await;
    assert_eq!(rig.desk().all_orders("status=unknown,open").await.len(), 2);
    assert_eq!(
        Reply::of(
            rig.desk()
                .request("GET", "/v1/events", "")
                .header("last-event-id", "1")
        )
        .await
        .unwrap()
        .status,
        410
    );
    assert_eq!(
        rig.desk().placed(resting(Venue::Xt, "done")).await["replayed"],
        false
    );
}

async fn events_come_once_in_order_and_resume_after_a_restart(setup: Setup) {
    let mut rig = setup.start().await;
    let desk = rig.desk();
    let (first, result) = tokio::join!(
        desk.events(0, 1),
        desk.placed(resting(Venue::Polymarket, "a"))
    );
    rig.proxy
        .api(OTHER)
        .placed(resting(Venue::Polymarket, "not ours"))
        .await;
    rig.fill(Venue::Polymarket, &result, "7");
    desk.sees(&result, json!({"average_price": "0.3"})).await;
    rig.crash_and_restart().await;
    rig.desk().cancel("a").await;
    let last_step = json!({"status": "cancelled", "filled_size": "7", "fee": "0"});
    rig.desk().sees(&result, last_step).await;
    let steps = rig.desk().order(&result).await["history"]
        .as_array()
        .unwrap()[1..]
        .to_vec();
    let events = [
        first.clone(),
        rig.desk().events(first[0].0, steps.len() - 1).await,
    ]
    .concat();
    let story = |step: &Value| {
        ["status", "filled_size", "average_price"]
            .map(|name| step.text(&[name]).to_owned())
            .join(" ")
    };
    assert_eq!(
        events
            .iter()
            .map(|(_, event)| story(event))
            .collect::<Vec<_>>(),
        steps.iter().map(story).collect::<Vec<_>>()
    );
    assert_eq!(
        (
            story(&events[0].1).as_str(),
            story(&events.last().unwrap().1).as_str()
        ),
        ("open 0 ", "cancelled 7 0.3")
    );
    for (earlier, later) in events.iter().zip(&events[1..]) {
        assert!(earlier.0 < later.0, "{events:#?}");
        // After a restart, a fill's fee can come later than its price.
        let has_new_fees = earlier.1["fees"] != later.1["fees"];
        let has_news = story(&earlier.1) != story(&later.1) || has_new_fees;
        assert!(has_news, "{events:#?}");
    }
}

async fn racing_batches_cannot_overshoot_a_limit_and_a_restart_keeps_it(setup: Setup) {
    let mut rig = setup
        .set("clients.desk.limits", "max_open_notional = '125'")
        .set("venues.*", "timeout_ms = 30000")
        .start()
        .await;
    let desk = rig.desk();
    let batch = |n| {
        [Venue::Polymarket, Venue::Kuest, Venue::Forkast]
            .map(|venue| resting(venue, &format!("{venue:?}{n}")))
    };
    let results = join_all((0..50).map(async |n| desk.place_all(&batch(n)).await))
        .await
        .concat();
    let count = |wanted| {
        verdicts(&results)
            .iter()
            .filter(|verdict| **verdict == wanted)
            .count()
    };
    assert_eq!(
        (count("accepted"), count("not_sent risk_limit")),
        (20, 130),
        "each is worth $6"
    );
    assert_eq!(
        Venue::ALL
            .iter()
            .map(|venue| rig.open_at(*venue))
            .sum::<usize>(),
        20
    );
    rig.crash_and_restart().await;
    assert_eq!(
        verdict(&rig.desk().place(resting(Venue::Kuest, "more")).await),
        "not_sent risk_limit"
    );
    rig.desk()
        .cancel(
            results
                .iter()
                .find(|result| result["outcome"] == "accepted")
                .unwrap()
                .text(&["client_order_id"]),
        )
        .await;
    rig.desk().placed(resting(Venue::Kuest, "more")).await;
}

async fn halts_dead_man_timers_and_budgets_survive_a_restart(setup: Setup) {
    let mut rig = setup
        .limited()
        .set("venues.kuest", "rate_limit = { orders_10min = 2 }")
        .start()
        .await;
    let halt = rig
        .admin()
        .post("/v1/halts", json!({"reason": "drill", "venue": "xt"}))
        .await
        .ok();
    let ours = rig.desk().placed(resting(Venue::Kuest, "a")).await;
    rig.proxy
        .api(OTHER)
        .placed(resting(Venue::Kuest, "b"))
        .await;
    rig.desk()
        .call("PUT", "/v1/dead-man", json!({"timeout_ms": 1500}))
        .await
        .ok();
    rig.crash_and_restart().await;
    rig.desk().sees(&ours, json!({"status": "cancelled"})).await;
    assert_eq!(rig.open_at(Venue::Kuest), 1);
    until("the timer to clear", async || {
        rig.admin()
            .get("/v1/status")
            .await
            .text
            .contains("dead_man")
    })
    .await;
    let results = rig
        .desk()
        .batch(
            &[resting(Venue::Xt, "c"), resting(Venue::Kuest, "d")],
            json!({"max_wait_ms": 0}),
        )
        .await;
    assert_eq!(
        verdicts(&results),
        ["not_sent halted", "not_sent rate_limited"]
    );
    rig.admin()
        .call(
            "DELETE",
            &format!("/v1/halts/{}", halt.text(&["halt_id"])),
            "",
        )
        .await
        .ok();
    rig.desk().placed(resting(Venue::Xt, "c")).await;
}

async fn equal_lost_orders_are_adopted_once_each(setup: Setup) {
    let rig = setup.start().await;
    for venue in [Venue::Kuest, Venue::Forkast] {
        let equal = |id: &str| resting(venue, &format!("{venue:?}{id}"));
        let mut results = vec![rig.desk().placed(equal("known")).await];
        rig.sandbox.inject(venue, Route::Place, Fault::DropAfter, 2);
        results.extend(rig.desk().place_all(&[equal("a"), equal("b")]).await);
        results.push(rig.desk().place(equal("c")).await);
        let mut ids = Vec::new();
        for result in &results {
            ids.push(
                rig.desk()
                    .sees(result, json!({"status": "open"}))
                    .await
                    .text(&["venue_order_id"])
                    .to_owned(),
            );
        }
        let mut held: Vec<_> = rig
            .sandbox
            .orders(venue)
            .into_iter()
            .map(|order| order.id)
            .collect();
        ids.sort();
        held.sort();
        assert_eq!(ids, held);
    }
}

async fn a_journal_from_a_newer_version_is_refused_untouched(setup: Setup) {
    let mut rig = setup.start().await;
    rig.desk().placed(resting(Venue::Xt, "a")).await;
    rig.proxy.kill().await;
    let (file, upgrade) = (
        rig.folder.path().join("ordermux.db"),
        "UPDATE journal_format SET version = 99",
    );
    match &rig.postgres {
        Some(cluster) => drop(cluster.sql(upgrade)),
        None => rusqlite::Connection::open(&file)
            .unwrap()
            .execute_batch(upgrade)
            .unwrap(),
    }
    let contents = || match &rig.postgres {
        Some(cluster) => cluster
            .sql("SELECT * FROM journal_format, orders, replicas")
            .into_bytes(),
        None => std::fs::read(&file).unwrap(),
    };
    let before = contents();
    assert!(
        Proxy::try_start(&rig.file(), "true")
            .await
            .err()
            .unwrap()
            .contains("format 99")
    );
    assert!(before == contents());
}
