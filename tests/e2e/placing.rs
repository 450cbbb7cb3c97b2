//! One batch in, one result for each order out, whatever the caller or the venues do.

use futures_util::future::join_all;

use crate::harness::*;

#[tokio::test]
async fn a_thousand_shuffled_orders_come_back_in_order_and_the_venues_hold_what_was_asked() {
    let rig = Setup::default()
        .set(
            "venues.*",
            "timeout_ms = 60000\nstream = false\npoll_ms = 60000",
        )
        .start()
        .await;
    let order = |n: usize| {
        let (venue, buys) = (Venue::ALL[n % 5], n.is_multiple_of(2));
        let (price, size) = if is_prediction(venue) {
            (
                Decimal::new(if buys { 10 } else { 60 } + n as i64 % 30, 2),
                Decimal::new(500 + n as i64, 2),
            )
        } else {
            (
                Decimal::from(if buys { 60_000 } else { 70_000 } + n),
                Decimal::new(10 + n as i64, 3),
            )
        };
        with(
            resting(venue, &format!("o{n}")),
            json!({"side": if buys { "buy" } else { "sell" }, "price": price, "size": size}),
        )
    };
    let mut orders: Vec<_> = (0..1000).map(order).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut orders);
    let answer = rig
        .desk()
        .post("/v1/orders", json!({"orders": orders}))
        .await
        .ok();
    assert_eq!(
        answer["summary"],
        json!({"accepted": 1000, "rejected": 0, "not_sent": 0, "unknown": 0})
    );
    let held: Vec<_> = Venue::ALL
        .iter()
        .flat_map(|venue| rig.sandbox.orders(*venue))
        .collect();
    assert_eq!(held.len(), 1000);
    for (index, (asked, result)) in orders
        .iter()
        .zip(answer["results"].as_array().unwrap())
        .enumerate()
    {
        assert_eq!(
            (&result["index"], &result["client_order_id"]),
            (&json!(index), &asked["client_order_id"])
        );
        let record = held
            .iter()
            .find(|record| result["venue_order_id"] == record.id)
            .unwrap();
        assert_eq!(
            (record.price, record.size),
            (asked.decimal(&["price"]), asked.decimal(&["size"]))
        );
        assert!(
            record.open
                && record.buy == (asked["side"] == "buy")
                && asked["market"] == record.market
        );
    }
    assert_eq!(
        Venue::ALL.map(|venue| rig.count(venue, Route::Place)),
        [14, 14, 14, 4, 2]
    );
}

#[tokio::test]
async fn bad_requests_get_a_clear_refusal_and_a_bad_order_fails_alone() {
    let rig = Setup::default().start().await;
    let good = resting(Venue::Xt, "good");
    let bodies = [
        ("{\"orders\": [".to_owned(), 400, "not a valid JSON"),
        (json!({"orders": []}).to_string(), 400, "1 to 1000"),
        (
            json!({"orders": vec![&good; 1001]}).to_string(),
            400,
            "holds 1001",
        ),
        (
            format!("{{\"orders\": [{good}], \"dryrun\": true}}"),
            400,
            "unknown field \\\"dryrun",
        ),
        (
            format!("{{\"orders\": [{good}], \"dry_run\": true, \"dry_run\": false}}"),
            400,
            "twice",
        ),
        (
            format!("{{\"orders\": {}", "[".repeat(100_000)),
            400,
            "nested",
        ),
        (
            format!("{{\"orders\": [{good}]{}}}", " ".repeat(3 << 20)),
            413,
            "2 MiB",
        ),
    ];
    for (body, status, words) in bodies {
        let reply = rig.desk().post("/v1/orders", body).await;
        assert_eq!(
            (
                reply.status,
                reply.headers["content-type"].to_str().unwrap()
            ),
            (status, "application/problem+json")
        );
        assert!(reply.text.contains(words), "{}", reply.text);
    }
    let cases = [
        (r#"{"price": 1e400}"#, "invalid_order", "price must be"),
        (r#"{"size": -1}"#, "invalid_order", "above zero"),
        (r#"{"postonly": true}"#, "invalid_order", "unknown field"),
        (
            r#"{"post_only": true, "time_in_force": "FAK"}"#,
            "invalid_order",
            "post_only",
        ),
        (
            r#"{"expires_at": 1797811200000}"#,
            "invalid_order",
            "Unix seconds",
        ),
        (
            r#"{"market": "btc_usdt&x=../"}"#,
            "invalid_order",
            "market must be",
        ),
        (r#"{"venue": "binance"}"#, "unknown_venue", "polymarket"),
        (
            r#"{"market": "doge_usdt"}"#,
            "unknown_market",
            "check its name",
        ),
        (r#"{"reduce_only": true}"#, "unsupported", "reduce_only"),
        (
            r#"{"expires_at": "2099-01-01T00:00:00Z"}"#,
            "unsupported",
            "gtd",
        ),
        (
            r#"{"options": {"spot_leverage": true}}"#,
            "unsupported",
            "biz_type",
        ),
        (
            r#"{"price": "60000.005"}"#,
            "off_tick",
            "60000 and 60000.01",
        ),
        (
            r#"{"price": 1e6, "size": 1e14, "market": "eth_usdt"}"#,
            "invalid_order",
            "",
        ),
        (r#"{"size": "0.000001"}"#, "below_minimum", "at least 1"),
    ];
    let mut orders: Vec<_> = cases
        .iter()
        .zip(0..)
        .map(|(case, n)| {
            with(
                resting(Venue::Xt, &format!("{n}")),
                serde_json::from_str(case.0).unwrap(),
            )
        })
        .collect();
    orders.extend([
        json!(7),
        with(
            good,
            json!({"venue": "XT", "market": "BTC_USDT", "side": "Buy", "post_only": null}),
        ),
    ]);
    let results = rig.desk().place_all(&orders).await;
    for ((fields, code, words), result) in cases.iter().zip(&results) {
        assert_eq!(verdict(result), format!("not_sent {code}"), "{fields}");
        assert!(
            result["error"].text(&["message"]).contains(words)
                && result["client_order_id"].is_string(),
            "{result}"
        );
    }
    assert_eq!(
        verdicts(&results[cases.len()..]),
        ["not_sent invalid_order", "accepted"]
    );
    assert_eq!(rig.sandbox.orders(Venue::Xt).len(), 1);
}

#[tokio::test]
async fn amounts_are_exact_and_move_only_under_round() {
    let (rig, poly) = (Setup::default().start().await, |id, fields| {
        with(resting(Venue::Polymarket, id), fields)
    });
    rig.desk()
        .placed(poly(
            "a",
            serde_json::from_str(r#"{"price": 0.30, "size": 16.90}"#).unwrap(),
        ))
        .await;
    let wire = &rig.sandbox.orders(Venue::Polymarket)[0].wire["order"];
    assert_eq!(
        (wire.text(&["makerAmount"]), wire.text(&["takerAmount"])),
        ("5070000", "16900000")
    );

    let cents = rig
        .desk()
        .place(poly(
            "b",
            json!({"price": "0.58", "size": "1.74", "time_in_force": "fok"}),
        ))
        .await;
    assert_eq!(verdict(&cents), "not_sent off_step");
    assert!(
        cents["error"].text(&["message"]).ends_with("are 1.5 and 2"),
        "{cents}"
    );

    let buy = rig
        .desk()
        .placed(poly(
            "c",
            json!({"price": "0.309", "size": "20.999", "round": true}),
        ))
        .await;
    let sell = rig
        .desk()
        .placed(poly(
            "d",
            json!({"side": "sell", "price": "0.701", "round": true}),
        ))
        .await;
    assert_eq!(
        [&buy["price"], &buy["size"], &sell["price"]],
        ["0.3", "20.99", "0.71"]
    );

    let shib = with(
        resting(Venue::Xt, "e"),
        json!({"market": "shib_usdt", "price": "0.000009", "size": "1000500"}),
    );
    assert!(
        rig.desk().place(shib.clone()).await["error"]
            .text(&["message"])
            .ends_with("are 1000000 and 1001000")
    );
    let rounded = rig.desk().placed(with(shib, json!({"round": true}))).await;
    let held = rig.sandbox.orders(Venue::Xt).remove(0);
    assert_eq!(
        (held.size, rounded.text(&["venue_order_id"])),
        (Some(dec("1000000")), held.id.as_str())
    );
    assert!(held.id.parse::<u64>().unwrap() > 1 << 53);
}

#[tokio::test]
async fn rules_are_read_once_and_again_when_the_tick_changes() {
    let rig = Setup::default().start().await;
    let (desk, poly) = (rig.desk(), |id: &str, price| {
        with(resting(Venue::Polymarket, id), json!({"price": price}))
    });
    join_all((0..20).map(|n| desk.placed(poly(&n.to_string(), "0.3")))).await;
    assert_eq!(
        rig.count(Venue::Polymarket, Route::Market),
        2,
        "one read is two requests"
    );

    rig.sandbox
        .set_tick(Venue::Polymarket, markets::POLYMARKET, dec("0.001"));
    desk.placed(poly("finer", "0.305")).await;
    rig.sandbox
        .set_tick(Venue::Polymarket, markets::POLYMARKET, dec("0.1"));
    assert_eq!(
        verdict(&desk.place(poly("stale", "0.305")).await),
        "rejected off_tick"
    );
    assert_eq!(
        verdict(&desk.place(poly("coarser", "0.305")).await),
        "not_sent off_tick"
    );
    let rules = desk
        .get(&format!(
            "/v1/venues/polymarket/markets/{}",
            markets::POLYMARKET
        ))
        .await
        .ok();
    assert_eq!(
        [&rules["tick"], &rules["step"], &rules["min_size"]],
        ["0.1", "0.01", "5"]
    );

    rig.sandbox
        .inject(Venue::Kuest, Route::Market, reply(500, "oops"), u32::MAX);
    assert_eq!(
        verdict(&desk.place(resting(Venue::Kuest, "no rules")).await),
        "not_sent venue_unavailable"
    );
}

#[tokio::test]
async fn a_warm_order_makes_exactly_one_request() {
    let preloaded = |setup: Setup, venue: Venue| {
        setup.set(
            &format!("venues.{}", venue.name()),
            &format!("preload = ['{}']", market(venue)),
        )
    };
    let rig = Venue::ALL
        .into_iter()
        .fold(
            Setup::default().set("venues.*", "poll_ms = 3600000"),
            preloaded,
        )
        .start()
        .await;
    rig.streams_up().await;
    until("the preload", async || {
        Venue::ALL
            .iter()
            .all(|venue| rig.count(*venue, Route::Market) + rig.count(*venue, Route::Book) > 0)
    })
    .await;
    sleep(millis(300)).await;
    for venue in Venue::ALL {
        let before = rig.sandbox.requests(venue).len();
        rig.desk().placed(resting(venue, venue.name())).await;
        let routes: Vec<_> = rig.sandbox.requests(venue)[before..]
            .iter()
            .map(|request| request.kind)
            .collect();
        assert_eq!(routes, [Route::Place], "{venue:?}");
    }
}

#[tokio::test]
async fn equal_orders_in_one_millisecond_are_distinct_orders() {
    let rig = Setup::default().start().await;
    on_every_venue(async |venue| {
        let results = rig
            .desk()
            .place_all(&vec![
                with(
                    resting(venue, ""),
                    json!({"client_order_id": null})
                );
                50
            ])
            .await;
        let ids: std::collections::HashSet<_> = results
            .iter()
            .filter_map(|result| result["venue_order_id"].as_str())
            .collect();
        assert_eq!((ids.len(), rig.open_at(venue)), (50, 50), "{venue:?}");
    })
    .await;
}

#[tokio::test]
async fn a_short_reordered_or_partly_unreadable_reply_never_gives_an_order_anothers_id() {
    let rig = Setup::default().start().await;
    on_every_venue(async |venue| {
        let mut n = 20;
        for refused in [None, Some(0), Some(1)] {
            for fault in [
                Fault::ShortReply,
                Fault::ReversedReply,
                Fault::GarbledItem(1),
            ] {
                let order = |at| {
                    n += 1;
                    let size = if refused == Some(at) { 100_000_000 } else { n };
                    with(
                        resting(venue, &format!("{venue:?}{n}")),
                        json!({"size": size}),
                    )
                };
                let orders: Vec<_> = (0..4).map(order).collect();
                rig.sandbox.inject(venue, Route::Place, fault.clone(), 1);
                for result in rig.desk().place_all(&orders).await {
                    let held = rig
                        .sandbox
                        .orders(venue)
                        .into_iter()
                        .find(|record| record.size == result.decimal(&["size"]));
                    let Some(held) = held else {
                        assert!(result["venue_order_id"].is_null(), "{fault:?} {result}");
                        continue;
                    };
                    assert!(
                        result["outcome"] == "unknown" || result["venue_order_id"] == held.id,
                        "{fault:?} {result}"
                    );
                    rig.desk()
                        .sees(
                            &result,
                            json!({"status": "open", "venue_order_id": held.id}),
                        )
                        .await;
                }
            }
        }
    })
    .await;
}

#[tokio::test]
async fn silence_and_5xx_are_unknown_and_a_dead_venue_spoils_no_other() {
    let rig = Setup::default()
        .set("venues.*", "timeout_ms = 1500")
        .start()
        .await;
    on_every_venue(async |venue| {
        for (fault, id) in [
            (Fault::StallAfter(millis(5000)), "stall"),
            (reply(502, "<html>"), "502"),
            (reply(200, "ok"), "200"),
        ] {
            rig.sandbox.inject(venue, Route::Place, fault, 1);
            assert_eq!(
                verdict(
                    &rig.desk()
                        .place(resting(venue, &format!("{venue:?}{id}")))
                        .await
                ),
                "unknown no_answer"
            );
        }
        let too_large = with(resting(venue, venue.name()), json!({"size": "100000000"}));
        assert_eq!(
            verdict(&rig.desk().place(too_large).await),
            "rejected insufficient_funds",
            "{venue:?}"
        );
    })
    .await;

    let doomed = Sandbox::start(Options::default()).await.unwrap();
    rig.reconfigure(&Setup::default().set(
        "venues.xt",
        &format!("url = '{}'\nstream = false", doomed.url(Venue::Xt)),
    ))
    .await;
    rig.desk().placed(resting(Venue::Xt, "warm")).await;
    drop(doomed);
    sleep(millis(200)).await;
    let results = rig
        .desk()
        .place_all(&[resting(Venue::Xt, "x"), resting(Venue::Nado, "n")])
        .await;
    assert_eq!(
        verdicts(&results),
        ["not_sent venue_unavailable", "accepted"]
    );
    rig.desk().placed(resting(Venue::Nado, "x")).await;
}

#[tokio::test]
async fn a_slow_venue_does_not_delay_another() {
    let rig = Setup::default()
        .set("venues.*", "timeout_ms = 60000")
        .start()
        .await;
    rig.sandbox.inject(
        Venue::Kuest,
        Route::Market,
        Fault::StallBefore(millis(50_000)),
        1,
    );
    let (desk, orders) = (
        rig.desk(),
        [resting(Venue::Kuest, "slow"), resting(Venue::Xt, "quick")],
    );
    tokio::select! {
        _ = desk.place_all(&orders) => panic!("the stalled venue answered"),
        () = until("the quick venue", async || rig.open_at(Venue::Xt) == 1) => {}
    }
}

#[tokio::test]
async fn a_dry_run_previews_without_signing_or_sending() {
    let rig = Setup::default().start().await;
    let orders = Venue::ALL.map(|venue| resting(venue, venue.name()));
    let results = rig.desk().batch(&orders, json!({"dry_run": true})).await;
    assert_eq!(verdicts(&results), ["not_sent"; 5]);
    assert_eq!(results[0]["preview"]["order"]["makerAmount"], "6000000");
    assert_eq!(
        results[3]["preview"]["order"]["amount"],
        "20000000000000000000"
    );
    assert!(
        !json!(results).to_string().contains("\"signature\"")
            && !json!(results).to_string().contains(keys::CLOB_API_KEY)
    );
    assert_eq!(
        Venue::ALL.map(|venue| rig.count(venue, Route::Place)),
        [0; 5]
    );
    assert!(
        rig.desk()
            .place_all(&orders)
            .await
            .iter()
            .all(|result| result["outcome"] == "accepted" && result["replayed"] == false)
    );
}

#[tokio::test]
async fn a_field_in_the_query_is_refused_on_every_route() {
    let rig = Setup::default().start().await;
    let admin = rig.admin();
    let batch = json!({"orders": [resting(Venue::Xt, "a")]});
    for query in ["dry_run=true", "dryRun=1", "x=1&dry-run", "post_only=true"] {
        let reply = admin.post(&format!("/v1/orders?{query}"), &batch).await;
        assert_eq!(reply.status, 400, "{query}");
    }
    assert_eq!(rig.count(Venue::Xt, Route::Place), 0);
    admin.post("/v1/orders?trace=7", &batch).await.ok();

    let document = admin.get("/openapi.json").await.ok();
    let mut refused = 0;
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let body = &operation["requestBody"]["content"]["application/json"]["schema"];
            let Some((_, name)) = body.text(&["$ref"]).rsplit_once('/') else {
                continue;
            };
            let fields = document["components"]["schemas"][name]["properties"]
                .as_object()
                .unwrap();
            for field in fields.keys() {
                if (path.as_str(), field.as_str()) == ("/v1/dead-man", "expires_at") {
                    continue;
                }
                let target = format!("{}?{field}=1", path.replace(['{', '}'], ""));
                let reply = admin.call(&method.to_uppercase(), &target, "{}").await;
                assert!(
                    reply.text.contains("is not a query parameter"),
                    "{target}: {reply:?}"
                );
                refused += 1;
            }
        }
    }
    assert!(refused >= 20);
    assert_eq!(rig.open_at(Venue::Xt), 1);
}
