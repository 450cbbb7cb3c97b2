//! Closing positions.

use futures_util::future::join_all;

use super::market;
use super::*;

async fn close(api: &Api, key: &str, filter: Value) -> Reply {
    post_with_key(api, "/v1/positions/close", key, &filter).await
}

#[tokio::test]
async fn closing_cancels_and_trades_to_zero_and_a_repeat_sends_nothing() {
    let mut rig = start(Setup::default()).await;
    let (desk, other) = (rig.desk(), rig.proxy.api(OTHER));
    on_every_venue(async |venue| {
        trade(&rig, &desk, venue, "buy 1000 at 0.4").await;
        trade(&rig, &other, venue, "buy 500 at 0.4").await;
        desk.placed(order(venue, "sell 1000 at 0.7")).await;
        other.placed(order(venue, "sell 500 at 0.7")).await;
    })
    .await;

    let answer = close(&desk, "all", json!({})).await.ok();

    assert_eq!(answer["summary"]["accepted"], 5, "{answer}");
    let exit = json!({"side": "sell", "size": "1000", "time_in_force": "ioc"});
    let results = answer["results"].as_array().unwrap();
    assert!(results.iter().all(|result| has(result, &exit)), "{answer}");
    for venue in Venue::ALL {
        holds(&desk, venue, json!({"size": "0", "realized_pnl": "-200"})).await;
        holds(&other, venue, json!({"size": "500"})).await;
        assert_eq!(rig.open_at(venue), 1, "only the other client's order");
    }

    trade(&rig, &desk, Venue::Xt, "buy 1000 at 0.4").await;
    desk.placed(order(Venue::Xt, "buy 1000 at 0.3")).await;
    let sent = |rig: &Rig| Venue::ALL.map(|venue| rig.count(venue, Route::Place));
    let sent_before = sent(&rig);
    for _ in 0..2 {
        let again = close(&rig.desk(), "all", json!({})).await.results();
        let replayed = again.iter().filter(|result| result["replayed"] == true);
        assert_eq!((again.len(), replayed.count()), (5, 5), "{again:?}");
        rig.crash_and_restart().await;
    }
    assert_eq!((sent(&rig), rig.open_at(Venue::Xt)), (sent_before, 2));
    let conflict = close(&rig.desk(), "all", json!({"venue": "xt"})).await;
    assert_eq!(conflict.status, 422);
}

#[tokio::test]
async fn closes_that_race_never_take_a_position_past_zero() {
    let rig = start(Setup::default()).await;
    let desk = rig.desk();
    on_every_venue(async |venue| {
        trade(&rig, &desk, venue, "buy 1000 at 0.4").await;
        let filter = json!({"venue": venue.name(), "market": market(venue)});
        let keys = ["a", "b", "c", "d"].map(|key| format!("{} {key}", venue.name()));
        for reply in join_all(keys.iter().map(|key| close(&desk, key, filter.clone()))).await {
            reply.ok();
        }
        // Each cancels what the others have sent, so the position may be left for one more.
        close(&desk, venue.name(), filter).await.ok();
        holds(&desk, venue, json!({"size": "0"})).await;
        let orders = rig.sandbox.orders(venue);
        let traded: Decimal = orders.iter().map(|order| order.filled).sum();
        assert_eq!(traded, dec("2000"));
    })
    .await;
}

#[tokio::test]
async fn a_short_position_is_bought_back_within_the_slippage_and_no_further() {
    let venue = Venue::Nado;
    let stage = stage(Setup::default().set("venues.nado", "slippage_bps = 100")).await;
    let asks = [(dec("0.8"), dec("400")), (dec("0.9"), dec("100000"))];
    let bids = [(dec("0.2"), dec("100000"))];
    stage.sandbox.set_book(venue, market(venue), &bids, &asks);
    let rig = serve(stage).await;
    let desk = rig.desk();
    trade(&rig, &desk, venue, "sell 1000 at 0.6").await;

    let results = close(&desk, "k", json!({})).await.results();

    let partial = json!({"side": "buy", "price": "0.808", "filled_size": "400"});
    desk.sees(&results[0], partial).await;
    holds(&desk, venue, json!({"size": "-600"})).await;
}

#[tokio::test]
async fn a_close_that_is_unclear_closes_nothing() {
    let rig = start(Setup::default()).await;
    let desk = rig.desk();
    trade(&rig, &desk, Venue::Kuest, "buy 1000 at 0.4").await;
    let target = "/v1/positions/close";
    let no_key = desk.post(target, "{}").await.failed(400);
    assert!(no_key.text(&["detail"]).contains("Idempotency-Key"));
    let reader = rig.proxy.api(READER);
    assert_eq!(close(&reader, "k", json!({})).await.status, 403);
    let narrowed = format!("{target}?venue=xt");
    assert_eq!(
        post_with_key(&desk, &narrowed, "k", &json!({}))
            .await
            .status,
        400
    );
    let name = "will-it-rain-in-oslo:Yes";
    for (filter, status, cause) in [
        (json!({"market": null}), 400, "null filter"),
        (json!({"client": "other"}), 400, "unknown field"),
        (json!({"venue": "kust"}), 422, "kust"),
        (
            json!({"venue": "xt", "market": "ethusdt"}),
            422,
            "no market is named",
        ),
        (json!({"market": name}), 422, "give the venue"),
    ] {
        let failure = close(&desk, &filter.to_string(), filter)
            .await
            .failed(status);
        assert!(failure.text(&["detail"]).contains(cause), "{failure}");
    }
    let nothing_held = json!({"venue": "xt", "market": "eth_usdt"});
    assert_eq!(close(&desk, "flat", nothing_held).await.results().len(), 0);
    assert_eq!(rig.count(Venue::Kuest, Route::Place), 1);

    let by_name = close(&desk, "named", json!({"venue": "kuest", "market": name})).await;
    assert_eq!(verdicts(&by_name.results()), ["accepted"]);
}

#[tokio::test]
async fn what_a_plain_order_would_not_close_is_left_open_and_named() {
    let rig = start(Setup::default()).await;
    let desk = rig.desk();
    let isolated = json!({"options": {"isolated_margin": "200"}});
    let isolated = with(order(Venue::Nado, "buy 1000 at 0.4"), isolated);
    trade_order(&rig, &desk, Venue::Nado, isolated).await;
    adjust(&rig, "desk", Venue::Kuest, "-100", "0.4").await;
    adjust(&rig, "desk", Venue::Xt, "0.00000001", "0.4").await;

    for (venue, cause) in [
        (Venue::Nado, "options.isolated_margin"),
        (Venue::Kuest, "more shares than its size"),
        (Venue::Xt, "smallest order"),
    ] {
        let sent_before = rig.count(venue, Route::Place);
        let results = close(&desk, venue.name(), json!({"venue": venue.name()}))
            .await
            .results();
        assert!(
            results[0]["error"].text(&["message"]).contains(cause),
            "{results:?}"
        );
        assert_eq!(rig.count(venue, Route::Place), sent_before);
    }
}

#[tokio::test]
async fn only_exempt_reducing_lets_a_close_pass_the_limit_on_one_order() {
    let small = "max_order_notional = 100";
    let setup = Setup::default().set("clients.desk.limits", small);
    let setup = setup.set(
        "clients.other.limits",
        &format!("{small}\nexempt_reducing = true"),
    );
    let rig = start(setup).await;
    for (client, token, expected) in [
        ("desk", DESK, "not_sent risk_limit"),
        ("other", OTHER, "accepted"),
    ] {
        adjust(&rig, client, Venue::Nado, "1000", "0.4").await;
        let api = rig.proxy.api(token);
        let typed = api.place(order(Venue::Nado, "sell 1000 at 0.2")).await;
        assert_eq!(verdict(&typed), "not_sent risk_limit");
        assert_eq!(
            verdicts(&close(&api, "k", json!({})).await.results()),
            [expected]
        );
    }
}
