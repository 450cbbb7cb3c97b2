//! One batch in, one result for each order out, whatever the caller or the venues do.

mod bad_input;
mod bad_replies;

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
