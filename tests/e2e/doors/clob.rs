//! The promises, at Polymarket's and Kuest's doors.

use alloy_primitives::B256;
use futures_util::future::join_all;

use super::clob_bot::ClobBot;
use super::*;

/// Longer than a door waits.
const STALL: std::time::Duration = millis(10_000);

async fn on_both(scenario: impl AsyncFn(Venue)) {
    join_all(CLOBS.map(|venue| scenario(venue))).await;
}

#[tokio::test]
async fn a_batch_has_one_result_for_each_entry_and_a_resend_replays() {
    let rig = with_bots().start().await;
    on_both(async |venue| {
        let bot = ClobBot::connect(&rig.proxy, venue, BOT_KEY).await;
        let buy = |dollars, shares| bot.buy(market(venue), dollars, shares, B256::ZERO);
        let entries = json!([
            bot.resting(),
            "nonsense",
            buy(6_100_000, 20_000_000),
            buy(6_000_001, 20_000_000),
            buy(300_000, 1_000_000),
            with(bot.resting(), json!({"orderType": "GTD"})),
            buy(0, 0),
            bot.resting(),
        ]);
        let results = bot.call("POST", "/orders", &entries).await.ok();
        let words = [
            "",
            "Invalid order payload",
            "minimum tick size",
            "minimum tick size",
        ];
        let more = [
            "lower than the minimum",
            "invalid expiration",
            "is zero",
            "",
        ];
        for (index, words) in words.into_iter().chain(more).enumerate() {
            let result = &results[index];
            assert_says(&result["errorMsg"], words);
            assert_eq!(result["errorMsg"] == "", words.is_empty(), "{result}");
            assert_eq!(result["orderID"] != "", words.is_empty(), "{result}");
        }
        let id = results[0].text(&["orderID"]);
        let digest = entries[0].text(&["digest"]);
        match venue {
            Venue::Kuest => assert!(id.parse::<ulid::Ulid>().is_ok(), "{id}"),
            _ => assert_eq!(id, digest),
        }
        bot.sees(digest, "live").await;

        assert_eq!(bot.post(&entries[0]).await.ok()["orderID"], id);
        let altered = with(entries[0].clone(), json!({"postOnly": true}));
        assert_says(&bot.post(&altered).await.failed(400), "Duplicated");
        let too_many = json!(vec![bot.resting(); 16]);
        let refusal = bot.call("POST", "/orders", too_many).await.failed(400);
        assert_says(&refusal, "max allowed: 15");
        until("the orders", async || rig.sandbox.orders(venue).len() == 2).await;

        let filter = format!("client=bot&venue={}", venue.name());
        let orders = json!(rig.admin().all_orders(&filter).await);
        assert_eq!(column(&orders, "price"), ["0.3", "0.3"]);
        assert_eq!(column(&orders, "size"), ["20", "20"]);
    })
    .await;
}

#[tokio::test]
async fn a_refusal_keeps_the_venues_words_and_its_resend_is_not_placed() {
    let rig = with_bots().start().await;
    let venue = Venue::Polymarket;
    let bot = ClobBot::connect(&rig.proxy, venue, BOT_KEY).await;
    let crossing = bot.buy(market(venue), 12_000_000, 20_000_000, B256::ZERO);
    let crossing = with(crossing, json!({"postOnly": true}));
    for _ in 0..2 {
        let refusal = bot.post(&crossing).await.failed(400);
        assert_says(&refusal, "order crosses book");
        assert_says(&refusal, "sign a new one");
    }
    assert_eq!(rig.count(venue, Route::Place), 1);

    let mismatch = reply(400, r#"{"error":"order_version_mismatch"}"#);
    rig.sandbox.inject(venue, Route::Place, mismatch, 1);
    let refusal = bot.post(&bot.resting()).await;
    assert!(!refusal.text.contains("order_version_mismatch"));
    assert_says(&refusal.failed(400), "another order version");
}

#[tokio::test]
async fn an_order_in_flight_is_delayed_and_never_an_error() {
    let setup = with_bots().set("venues.*", "timeout_ms = 30000");
    let rig = setup.start().await;
    on_both(async |venue| {
        let bot = ClobBot::connect(&rig.proxy, venue, BOT_KEY).await;
        let stall = Fault::StallBefore(STALL);
        rig.sandbox.inject(venue, Route::Place, stall, 1);
        let entry = bot.resting();
        let placed = bot.post(&entry).await.ok();
        let delayed = json!({"success": true, "errorMsg": "", "status": "delayed"});
        assert_eq!(with(placed.clone(), delayed), placed);
        let id = placed.text(&["orderID"]);
        assert_eq!(column(&bot.open_orders().await, "id"), [id]);
        assert_eq!(bot.post(&entry).await.ok()["orderID"], id);
        bot.sees(id, "live").await;
        assert_eq!(rig.count(venue, Route::Place), 1);
    })
    .await;
}

#[tokio::test]
async fn an_order_that_is_still_waiting_can_be_cancelled_and_then_shows_so() {
    let setup = with_bots().set("venues.*", "timeout_ms = 30000");
    let rig = setup.start().await;
    on_both(async |venue| {
        let bot = ClobBot::connect(&rig.proxy, venue, BOT_KEY).await;
        let stall = Fault::StallBefore(STALL);
        rig.sandbox.inject(venue, Route::Market, stall, 1000);
        let placed = bot.post(&bot.resting()).await.ok();
        rig.sandbox.clear_faults();
        assert_eq!(placed["status"], "delayed");
        let id = placed.text(&["orderID"]);
        assert_eq!(column(&bot.open_orders().await, "id"), [id]);

        let cancel = bot.call("DELETE", "/order", json!({"orderID": id})).await;
        assert_eq!(cancel.ok()["canceled"], json!([id]));
        bot.sees(id, "canceled").await;
        assert_eq!(bot.open_orders().await, json!([]));
        assert_eq!(rig.count(venue, Route::Place), 0);
    })
    .await;
}

#[tokio::test]
async fn a_cancel_of_many_stops_and_lists_an_order_that_is_still_waiting() {
    let setup = with_bots().set("venues.*", "timeout_ms = 30000");
    let rig = setup.start().await;
    let venue = Venue::Polymarket;
    let bot = ClobBot::connect(&rig.proxy, venue, BOT_KEY).await;
    let rival = ClobBot::connect(&rig.proxy, venue, RIVAL_KEY).await;
    let target = format!("/markets-by-token/{}", market(venue));
    let in_market = json!({"market": bot.get(&target).await.ok()["condition_id"]});
    let stall = Fault::StallBefore(STALL * 3);
    rig.sandbox.inject(venue, Route::Market, stall, 1000);
    let (own, theirs) = tokio::join!(bot.place(), rival.place());

    let cancels = [
        (bot, own, "/cancel-market-orders", in_market.to_string()),
        (rival, theirs, "/cancel-all", String::new()),
    ];
    for (bot, id, route, body) in cancels {
        let answer = bot.call("DELETE", route, body).await.ok();
        assert_eq!(answer["canceled"], json!([id]), "{route}");
        assert_eq!(bot.open_orders().await, json!([]), "{route}");
    }
    assert_eq!(rig.count(venue, Route::Place), 0);
}

#[tokio::test]
async fn a_filled_order_that_is_resent_in_a_slow_batch_is_not_listed_as_open() {
    let setup = with_bots().set("venues.*", "timeout_ms = 30000");
    let rig = setup.start().await;
    let venue = Venue::Polymarket;
    let bot = ClobBot::connect(&rig.proxy, venue, BOT_KEY).await;
    let crossing = bot.buy(market(venue), 12_000_000, 20_000_000, B256::ZERO);
    let placed = bot.post(&crossing).await.ok();
    bot.sees(placed.text(&["orderID"]), "matched").await;

    let stall = Fault::StallBefore(STALL);
    rig.sandbox.inject(venue, Route::Place, stall, 1);
    let batch = json!([crossing, bot.resting()]);
    let results = bot.call("POST", "/orders", batch).await.ok();
    let new = results[1].text(&["orderID"]);
    assert_eq!(column(&bot.open_orders().await, "id"), [new]);
}

#[tokio::test]
async fn an_unconfirmed_cancel_is_listed_as_not_cancelled_and_pursued() {
    let rig = with_bots().start().await;
    let venue = Venue::Polymarket;
    let bot = ClobBot::connect(&rig.proxy, venue, BOT_KEY).await;
    let id = bot.place().await;
    bot.sees(&id, "live").await;
    let failure = reply(500, "");
    rig.sandbox.inject(venue, Route::Cancel, failure, 1000);
    let answer = bot
        .call("DELETE", "/orders", json!([id, "junk"]))
        .await
        .ok();
    assert_eq!(answer["canceled"], json!([]));
    assert_says(&answer["not_canceled"][&id], "not confirmed");
    assert_says(&answer["not_canceled"]["junk"], "can't be found");
    rig.sandbox.clear_faults();
    bot.sees(&id, "canceled").await;

    for body in [json!({}), json!({"market": null, "asset_id": ""})] {
        let cancel = bot.call("DELETE", "/cancel-market-orders", body).await;
        cancel.failed(400);
    }
}

#[tokio::test]
async fn a_bot_whose_heartbeats_stop_loses_its_orders_and_no_other_does() {
    let rig = with_bots().start().await;
    let venue = Venue::Polymarket;
    let bot = ClobBot::connect(&rig.proxy, venue, BOT_KEY).await;
    let rival = ClobBot::connect(&rig.proxy, venue, RIVAL_KEY).await;
    let own = bot.place().await;
    let theirs = rival.place().await;
    let beat = json!({"heartbeat_id": ""});
    let next = bot.call("POST", "/v1/heartbeats", beat).await.ok();
    assert_eq!(next.text(&["heartbeat_id"]).len(), 36);
    bot.sees(&own, "canceled").await;
    rival.sees(&theirs, "live").await;
    assert_eq!(rig.count(venue, Route::Heartbeat), 0);
}

#[tokio::test]
async fn a_builder_is_kept_only_where_the_operator_allows_it() {
    let setup = with_bots().set("clients.rival", "door_keep_builder = true");
    let rig = setup.start().await;
    let venue = Venue::Polymarket;
    let builder = B256::with_last_byte(7);
    for (index, (key, sent)) in [(BOT_KEY, B256::ZERO), (RIVAL_KEY, builder)]
        .into_iter()
        .enumerate()
    {
        let bot = ClobBot::connect(&rig.proxy, venue, key).await;
        let entry = bot.buy(market(venue), 6_000_000, 20_000_000, builder);
        let placed = bot.post(&entry).await.ok();
        bot.sees(placed.text(&["orderID"]), "live").await;
        let order = &rig.sandbox.orders(venue)[index].wire["order"];
        assert_eq!(order["builder"], sent.to_string());
        assert_eq!(order["maker"], keys::ADDRESS);
    }
}
