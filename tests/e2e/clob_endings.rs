//! When an order on Polymarket, Kuest or Forkast has ended, and with what fill.

use ordermux_sandbox::Release;

use crate::harness::clob::*;
use crate::harness::*;

const POLYMARKET: Venue = Venue::Polymarket;
/// Longer than reads must miss an order before anything is made of that.
const PAST_ALL_PATIENCE: std::time::Duration = millis(13_000);

/// Runs the scenario with streams and without, side by side.
async fn streamed_and_polled(scenario: impl AsyncFn(Rig)) {
    let run = async |setup: Setup| {
        let rig = setup.start().await;
        rig.streams_up().await;
        scenario(rig).await;
    };
    tokio::join!(run(Setup::default()), run(Setup::default().polled()));
}

async fn ends(rig: &Rig, result: &Value, status: &str, filled: &str) -> Value {
    let fields = json!({"status": status, "filled_size": filled});
    rig.desk().sees(result, fields).await
}

/// Leaves one ask on the book.
fn offer(rig: &Rig, venue: Venue, price: &str, size: &str) {
    rig.sandbox
        .set_book(venue, market(venue), &[], &[(dec(price), dec(size))]);
}

#[tokio::test]
async fn an_order_cancelled_while_ordermux_was_down_ends_though_it_is_unreadable() {
    streamed_and_polled(async |mut rig| {
        let mut orders = Vec::new();
        for venue in CLOBS {
            rig.sandbox
                .set_quirk(venue, Quirk::EndedOrdersUnreadable, true);
            orders.push((venue, rig.rest(venue, "asked").await, "0"));
            orders.push((venue, rig.rest(venue, "unasked").await, "7"));
        }
        rig.proxy.kill().await;
        for (venue, order, filled) in &orders {
            rig.sandbox.fill(*venue, venue_id(order), dec(filled));
            assert!(rig.sandbox.cancel_elsewhere(*venue, venue_id(order)));
        }
        rig.proxy = Proxy::start(&rig.file()).await;
        let started = Stopwatch::start();
        on(CLOBS, async |venue| {
            drop(rig.desk().cancel(&format!("{venue:?} asked")).await)
        })
        .await;
        for (_, order, filled) in &orders {
            ends(&rig, order, "cancelled", filled).await;
        }
        assert!(started.elapsed() < millis(15_000));
    })
    .await;
}

#[tokio::test]
async fn every_form_of_not_found_counts_and_a_fault_that_is_sent_as_404_does_not() {
    let vanish = async |quirk| {
        let rig = Setup::default().polled().start().await;
        rig.sandbox.set_quirk(POLYMARKET, Quirk::NewEngine, true);
        rig.sandbox.set_quirk(POLYMARKET, quirk, true);
        let order = rig.rest(POLYMARKET, "a").await;
        rig.sandbox.cancel_elsewhere(POLYMARKET, venue_id(&order));
        rig.desk().cancel("Polymarket a").await;
        ends(&rig, &order, "cancelled", "0").await;
    };
    let faulty = async {
        let rig = Setup::default().polled().start().await;
        let order = rig.rest(POLYMARKET, "a").await;
        let fault = reply(404, r#"{"error":"shard not found"}"#);
        rig.sandbox.inject(POLYMARKET, Route::Any, fault, u32::MAX);
        let result = rig.desk().cancel("Polymarket a").await;
        assert_eq!(result["error"]["code"], "venue_unavailable", "{result}");
        sleep(PAST_ALL_PATIENCE).await;
        assert_eq!(rig.status_of(&order).await, "open");
    };
    tokio::join!(
        vanish(Quirk::NotFoundIsEmpty),
        vanish(Quirk::NotFoundIs404),
        faulty
    );
}

#[tokio::test]
async fn reads_that_lag_neither_end_nor_cancel_a_new_order() {
    let rig = Setup::default().polled().start().await;
    on(CLOBS, async |venue| {
        rig.sandbox.set_lookup_lag(venue, millis(40_000));
        let order = rig.rest(venue, "a").await;
        sleep(PAST_ALL_PATIENCE).await;
        assert_eq!(rig.status_of(&order).await, "open");
        assert_eq!(rig.count(venue, Route::Cancel), 0);
    })
    .await;
}

#[tokio::test]
async fn a_filled_order_that_lagging_reads_hide_is_not_replaced() {
    let rig = Setup::default().polled().start().await;
    on(CLOBS, async |venue| {
        rig.sandbox.set_lookup_lag(venue, millis(16_000));
        let old = rig.rest(venue, "old").await;
        rig.fill(venue, &old, "20");
        until("the fill", async || {
            let both = rig.replace(&old, order(venue, "new", json!({}))).await;
            assert_ne!(both["cancel"]["status"], "cancelled", "{both}");
            both["cancel"]["status"] == "filled"
        })
        .await;
        assert_eq!(rig.sandbox.orders(venue).len(), 1);
    })
    .await;
}

#[tokio::test]
async fn an_outage_does_not_count_as_reads_that_miss_an_order() {
    let rig = Setup::default().polled().start().await;
    let order = rig.rest(POLYMARKET, "a").await;
    rig.fill(POLYMARKET, &order, "7");
    ends(&rig, &order, "open", "7").await;
    rig.sandbox.forget(POLYMARKET, venue_id(&order));
    sleep(millis(1000)).await;
    rig.sandbox
        .inject(POLYMARKET, Route::Lookup, reply(503, "down"), u32::MAX);
    sleep(millis(9000)).await;
    rig.sandbox.clear_faults();
    sleep(millis(3000)).await;
    assert_eq!(rig.count(POLYMARKET, Route::Cancel), 0);
    ends(&rig, &order, "cancelled", "7").await;
}

#[tokio::test]
async fn a_live_order_that_reads_have_lost_is_reported_cancelled_only_once_it_is() {
    let rig = Setup::default().polled().start().await;
    on(CLOBS, async |venue| {
        let order = rig.rest(venue, "a").await;
        rig.fill(venue, &order, "7");
        ends(&rig, &order, "open", "7").await;
        let refusal = json!({"canceled": [], "not_canceled": {venue_id(&order): "try later"}});
        rig.sandbox
            .inject(venue, Route::Cancel, reply(200, &refusal.to_string()), 1);
        rig.sandbox.forget(venue, venue_id(&order));
        ends(&rig, &order, "cancelled", "7").await;
        assert_eq!(rig.open_at(venue), 0);
    })
    .await;
}

#[tokio::test]
async fn a_resting_order_that_is_matched_in_part_and_unlisted_is_cancelled() {
    streamed_and_polled(async |rig| {
        rig.sandbox
            .set_quirk(POLYMARKET, Quirk::PartFillEndsMatched, true);
        let placed = rig
            .desk()
            .placed(order(POLYMARKET, "a", json!({"size": "10"})))
            .await;
        rig.fill(POLYMARKET, &placed, "4");
        rig.sandbox.cancel_elsewhere(POLYMARKET, venue_id(&placed));
        ends(&rig, &placed, "cancelled", "4").await;
        assert_eq!(rig.count(POLYMARKET, Route::Cancel), 0);
    })
    .await;
}

#[tokio::test]
async fn an_order_that_is_listed_rests_whatever_its_status() {
    let rig = Setup::default().polled().start().await;
    on(CLOBS, async |venue| {
        let mut orders = Vec::new();
        for status in ["matched", "unmatched", "cancel_pending", "parked"] {
            let order = rig.rest(venue, status).await;
            rig.sandbox
                .set_status(venue, venue_id(&order), Some(status));
            rig.fill(venue, &order, "4");
            orders.push(order);
        }
        sleep(PAST_ALL_PATIENCE).await;
        for order in &orders {
            let order = rig.desk().order(order).await;
            assert_eq!([&order["status"], &order["filled_size"]], ["open", "4"]);
        }
        assert_eq!(rig.open_at(venue), orders.len());
    })
    .await;
}

#[tokio::test]
async fn each_status_that_is_an_end_ends_the_order() {
    let rig = Setup::default().polled().start().await;
    let cases = [
        (POLYMARKET, "INVALID", "cancelled"),
        (POLYMARKET, "ORDER_STATUS_CANCELED", "cancelled"),
        (POLYMARKET, "CANCELED_MARKET_RESOLVED", "cancelled"),
        (POLYMARKET, "CANCELED_EXPIRED_ORDER", "expired"),
        (Venue::Kuest, "Cancelled", "cancelled"),
        (Venue::Kuest, "expired", "expired"),
        (Venue::Kuest, "rejected", "rejected"),
        (Venue::Forkast, "canceled", "cancelled"),
    ];
    for (venue, word, status) in cases {
        let order = rig.rest(venue, word).await;
        rig.sandbox.set_status(venue, venue_id(&order), Some(word));
        rig.sandbox.cancel_elsewhere(venue, venue_id(&order));
        ends(&rig, &order, status, "0").await;
        assert_eq!(rig.count(venue, Route::Cancel), 0, "{word}");
    }
}

#[tokio::test]
async fn an_order_cancelled_elsewhere_that_reads_unmatched_is_cancelled_and_frees_its_room() {
    let run = async |cancels_fail_by_status| {
        let setup = Setup::default().polled();
        let setup = setup.set("venues.kuest.limits", "max_open_orders = 1");
        let rig = setup
            .set("venues.forkast.limits", "max_open_orders = 1")
            .start()
            .await;
        rig.sandbox
            .set_quirk(Venue::Kuest, Quirk::NoBatchCancel, cancels_fail_by_status);
        on(KUEST_AND_FORKAST, async |venue| {
            rig.sandbox.set_quirk(venue, Quirk::EndedIsUnmatched, true);
            rig.sandbox
                .set_quirk(venue, Quirk::CancelFailsByStatus, cancels_fail_by_status);
            let old = rig.rest(venue, "a").await;
            rig.fill(venue, &old, "4");
            rig.sandbox.cancel_elsewhere(venue, venue_id(&old));
            ends(&rig, &old, "cancelled", "4").await;
            let next = rig.rest(venue, "b").await;
            let both = rig.replace(&next, order(venue, "c", json!({}))).await;
            assert_eq!(verdict(&both["place"]), "accepted", "{both}");
        })
        .await;
    };
    tokio::join!(run(false), run(true));
}

#[tokio::test]
async fn an_order_that_is_unlisted_and_cannot_be_cancelled_while_it_settles_has_not_ended() {
    let rig = Setup::default().polled().start().await;
    let venue = Venue::Kuest;
    rig.sandbox.set_quirk(venue, Quirk::PendingSettlement, true);
    rig.sandbox.hold_settlement(venue, true);
    let mut orders = Vec::new();
    for how in ["listed word", "unlisted word", "unreadable"] {
        let old = rig
            .desk()
            .placed(order(venue, how, json!({"size": "100"})))
            .await;
        match how {
            "unlisted word" => rig
                .sandbox
                .set_status(venue, venue_id(&old), Some("mining")),
            "unreadable" => rig.sandbox.forget(venue, venue_id(&old)),
            _ => {}
        }
        rig.fill(venue, &old, "4");
        rig.desk().cancel(&format!("Kuest {how}")).await;
        orders.push(old);
    }
    sleep(PAST_ALL_PATIENCE).await;
    for old in &orders {
        let new = order(venue, "", json!({"client_order_id": null}));
        let both = rig.replace(old, new).await;
        assert_eq!(verdict(&both["place"]), "not_sent skipped", "{both}");
        assert_eq!(
            [&both["cancel"]["status"], &both["cancel"]["filled_size"]],
            ["open", "4"]
        );
    }
    assert_eq!(rig.sandbox.orders(venue).len(), orders.len());
}

#[tokio::test]
async fn the_new_engine_cancels_the_rest_of_a_self_trade() {
    streamed_and_polled(async |rig| {
        rig.sandbox.set_quirk(POLYMARKET, Quirk::NewEngine, true);
        rig.sandbox
            .set_quirk(POLYMARKET, Quirk::EndedOrdersUnreadable, true);
        offer(&rig, POLYMARKET, "0.3", "4");
        let ours = json!({"side": "sell", "price": "0.4"});
        rig.desk().placed(order(POLYMARKET, "ask", ours)).await;
        let crossing = json!({"price": "0.4", "size": "10"});
        let placed = rig.desk().placed(order(POLYMARKET, "bid", crossing)).await;
        let ended = ends(&rig, &placed, "cancelled", "4").await;
        // The reply alone does not show that the rest is on the book.
        let was_open = ended["history"].to_string().contains("open");
        assert!(!(rig.setup.polled && was_open), "{ended}");
    })
    .await;
}

#[tokio::test]
async fn a_replace_goes_at_once_on_the_new_engine_while_the_stream_is_up() {
    let rig = Setup::default().start().await;
    rig.streams_up().await;
    rig.sandbox.set_quirk(POLYMARKET, Quirk::NewEngine, true);
    rig.sandbox
        .set_quirk(POLYMARKET, Quirk::EndedOrdersUnreadable, true);
    let old = rig.rest(POLYMARKET, "old").await;
    rig.fill(POLYMARKET, &old, "7");
    let both = rig.replace(&old, order(POLYMARKET, "new", json!({}))).await;
    assert_eq!(verdict(&both["place"]), "accepted", "{both}");
    assert_eq!(both["cancel"]["filled_size"], "7");
}

#[tokio::test]
async fn a_fill_just_before_a_cancel_counts_though_the_record_is_gone_and_trades_lag() {
    let rig = Setup::default().polled().start().await;
    on(CLOBS, async |venue| {
        rig.sandbox
            .set_quirk(venue, Quirk::EndedOrdersUnreadable, true);
        let order = rig.rest(venue, "a").await;
        rig.sandbox.set_lookup_lag(venue, millis(3000));
        rig.fill(venue, &order, "7");
        rig.desk().cancel(&format!("{venue:?} a")).await;
        ends(&rig, &order, "cancelled", "7").await;
    })
    .await;
}

#[tokio::test]
async fn an_immediate_buy_whose_push_gives_dollars_is_judged_by_our_own_size() {
    let rig = Setup::default().start().await;
    rig.streams_up().await;
    rig.sandbox
        .set_quirk(POLYMARKET, Quirk::DollarSizeInPushes, true);
    rig.sandbox
        .set_quirk(POLYMARKET, Quirk::PartFillEndsMatched, true);
    // The reply is lost and reads fail, so only the pushes can tell.
    rig.sandbox
        .inject(POLYMARKET, Route::Lookup, reply(500, ""), u32::MAX);
    for (offered, status) in [("40", "cancelled"), ("100", "filled")] {
        offer(&rig, POLYMARKET, "0.3", offered);
        let ioc = order(
            POLYMARKET,
            offered,
            json!({"size": "100", "time_in_force": "ioc"}),
        );
        let lost = rig.place_into(POLYMARKET, Fault::DropAfter, ioc).await;
        ends(&rig, &lost, status, offered).await;
        sleep(millis(500)).await;
        assert_eq!(rig.status_of(&lost).await, status);
    }
}

#[tokio::test]
async fn a_buy_by_notional_is_filled_only_when_its_dollars_are_spent() {
    streamed_and_polled(async |rig| {
        rig.sandbox
            .set_quirk(POLYMARKET, Quirk::DollarSizeInPushes, true);
        rig.sandbox
            .set_quirk(POLYMARKET, Quirk::PartFillEndsMatched, true);
        on(CLOBS, async |venue| {
            // $30 at up to 0.60 signs for 50 shares. At 0.30, 60 shares cost only $18.
            for (offered, status) in [("60", "cancelled"), ("100", "filled")] {
                offer(&rig, venue, "0.3", offered);
                let buy = json!({"type": "market", "price": "0.6", "size": null, "notional": "30"});
                let buy = order(venue, offered, buy);
                let lost = rig.place_into(venue, Fault::DropAfter, buy).await;
                ends(&rig, &lost, status, offered).await;
            }
        })
        .await;
    })
    .await;
}

#[tokio::test]
async fn the_new_engines_pushes_may_come_reversed_or_twice() {
    let rig = Setup::default().start().await;
    rig.streams_up().await;
    for quirk in [
        Quirk::NewEngine,
        Quirk::TradesFailFirst,
        Quirk::PushesInArrays,
    ] {
        rig.sandbox.set_quirk(POLYMARKET, quirk, true);
    }
    rig.sandbox
        .inject(POLYMARKET, Route::Lookup, reply(500, ""), u32::MAX);
    for release in [Release::Reversed, Release::Twice] {
        rig.sandbox.hold_pushes(POLYMARKET);
        let order = rig.rest(POLYMARKET, &format!("{release:?}")).await;
        rig.fill(POLYMARKET, &order, "7");
        rig.sandbox.cancel_elsewhere(POLYMARKET, venue_id(&order));
        sleep(millis(1000)).await;
        rig.sandbox.release_pushes(POLYMARKET, release);
        ends(&rig, &order, "cancelled", "7").await;
        sleep(millis(300)).await;
        assert_eq!(rig.desk().order(&order).await["filled_size"], "7");
    }
}
