//! Presuming a lost order absent, on the three venues that cannot prove it.

use crate::harness::clob::*;
use crate::harness::*;

/// Several times `presume_absent_after`.
const LONG_ENOUGH: std::time::Duration = millis(7000);

fn presuming() -> Setup {
    Setup::default().set("venues.*", "presume_absent_after = '2s'")
}

async fn never_arrives(rig: &Rig, venue: Venue, id: &str) -> Value {
    rig.lose(venue, Fault::DropBefore, order(venue, id, json!({})))
        .await
}

async fn is_presumed(rig: &Rig, lost: &Value) -> Value {
    let fields = json!({"status": "not_placed", "presumed": true});
    rig.desk().sees(lost, fields).await
}

async fn stays_unknown(rig: &Rig, lost: &Value) {
    sleep(LONG_ENOUGH).await;
    let order = rig.desk().order(lost).await;
    assert_eq!(order["status"], "unknown", "{order}");
}

async fn gauge(rig: &Rig, name: &str, venue: Venue) -> String {
    let page = rig.admin().get("/metrics").await.text;
    let series = format!("ordermux_{name}{{venue=\"{}\"}} ", venue.name());
    page.lines()
        .find_map(|line| line.strip_prefix(&series))
        .unwrap()
        .to_owned()
}

#[tokio::test]
async fn a_lost_order_is_presumed_absent_with_the_venues_reason_and_frees_its_room() {
    let mut setup = presuming();
    for venue in CLOBS {
        setup = setup.set(
            &format!("venues.{}.limits", venue.name()),
            "max_open_orders = 1",
        );
    }
    let rig = setup.start().await;
    on(CLOBS, async |venue| {
        let fault = Fault::OrderError(OrderError::refused("a new kind of refusal"));
        let lost = rig
            .lose(venue, fault, order(venue, "lost", json!({})))
            .await;
        let blocked = rig.desk().place(order(venue, "next", json!({}))).await;
        assert_eq!(verdict(&blocked), "not_sent risk_limit");
        let presumed = is_presumed(&rig, &lost).await;
        assert_eq!(presumed["error"]["venue_message"], "a new kind of refusal");
        assert_eq!(gauge(&rig, "presumed_orders", venue).await, "1");

        let both = rig
            .replace(&lost, order(venue, "replacement", json!({})))
            .await;
        assert_eq!(verdict(&both["place"]), "not_sent skipped");
        rig.rest(venue, "next").await;
        sleep(millis(3000)).await;
        assert_eq!(
            rig.open_at(venue),
            1,
            "the equal order is not taken for the lost one"
        );
    })
    .await;
}

#[tokio::test]
async fn by_default_nothing_is_presumed_and_a_wanted_order_is_not_cancelled() {
    let rig = Setup::default().start().await;
    on(CLOBS, async |venue| {
        stays_unknown(&rig, &never_arrives(&rig, venue, "a").await).await;
        assert_eq!(rig.count(venue, Route::Cancel), 0);
    })
    .await;
}

#[tokio::test]
async fn nothing_is_presumed_while_reads_fail_or_are_not_whole() {
    let unreadable_row = json!({"data": [{"size": "?"}], "next_cursor": "LTE="}).to_string();
    let run = async |fault: Fault| {
        let rig = presuming().start().await;
        let mut orders = Vec::new();
        for venue in CLOBS {
            rig.sandbox
                .inject(venue, Route::Lookup, fault.clone(), u32::MAX);
            orders.push(never_arrives(&rig, venue, "a").await);
        }
        sleep(LONG_ENOUGH).await;
        assert_eq!(rig.desk().all_orders("status=unknown").await.len(), 3);
        rig.sandbox.clear_faults();
        for lost in &orders {
            is_presumed(&rig, lost).await;
        }
    };
    tokio::join!(
        run(reply(500, "oops")),
        run(reply(200, "null")),
        run(reply(200, &unreadable_row))
    );
}

#[tokio::test]
async fn one_failed_read_now_and_then_starts_the_silence_afresh() {
    let rig = Setup::default()
        .set("venues.*", "presume_absent_after = '4s'")
        .start()
        .await;
    on(CLOBS, async |venue| {
        let lost = never_arrives(&rig, venue, "a").await;
        for _ in 0..5 {
            rig.sandbox
                .inject(venue, Route::Lookup, reply(500, "oops"), 1);
            sleep(millis(1500)).await;
        }
        assert_eq!(rig.status_of(&lost).await, "unknown");
        is_presumed(&rig, &lost).await;
    })
    .await;
}

#[tokio::test]
async fn a_503_to_any_request_starts_the_silence_afresh_on_kuest_and_forkast() {
    let rig = presuming()
        .set("venues.*", "cut_off_after = 1000")
        .start()
        .await;
    on(KUEST_AND_FORKAST, async |venue| {
        let lost = never_arrives(&rig, venue, "a").await;
        for _ in 0..7 {
            let warming_up = reply(503, r#"{"error":"wait","code":"post_only_mode"}"#);
            rig.place_into(
                venue,
                warming_up,
                order(venue, "", json!({"client_order_id": null})),
            )
            .await;
            sleep(millis(1000)).await;
        }
        assert_eq!(rig.status_of(&lost).await, "unknown");
        is_presumed(&rig, &lost).await;
    })
    .await;
}

#[tokio::test]
async fn forkasts_trade_list_shows_absence_only_if_it_cannot_have_been_cut() {
    let rig = presuming().start().await;
    let venue = Venue::Forkast;
    let other = json!({"size": "100", "side": "sell", "price": "0.7"});
    let other = rig.desk().placed(order(venue, "other", other)).await;
    for _ in 0..50 {
        rig.fill(venue, &other, "1");
    }
    let lost = never_arrives(&rig, venue, "a").await;
    // Fifty trades, all of about the order's time, may be the newest of more.
    stays_unknown(&rig, &lost).await;
    rig.fill(venue, &other, "1");
    is_presumed(&rig, &lost).await;
}

#[tokio::test]
async fn nothing_is_presumed_while_the_cancel_by_digest_fails() {
    let rig = presuming().start().await;
    let venue = Venue::Polymarket;
    rig.sandbox
        .inject(venue, Route::Cancel, reply(500, "oops"), u32::MAX);
    let lost = never_arrives(&rig, venue, "a").await;
    rig.desk().cancel("Polymarket a").await;
    stays_unknown(&rig, &lost).await;
    rig.sandbox.clear_faults();
    is_presumed(&rig, &lost).await;
}

#[tokio::test]
async fn a_cancel_by_digest_that_says_matched_shows_that_the_order_was_placed() {
    let rig = presuming().polled().start().await;
    let venue = Venue::Polymarket;
    rig.sandbox
        .set_quirk(venue, Quirk::MatchedCancelReason, true);
    rig.sandbox.set_lookup_lag(venue, LONG_ENOUGH);
    let taking = order(venue, "a", json!({"side": "sell"}));
    let lost = rig.lose(venue, Fault::DropAfter, taking).await;
    rig.desk().cancel("Polymarket a").await;
    let found = rig.desk().sees(&lost, json!({"status": "filled"})).await;
    assert!(
        !found["history"].to_string().contains("not_placed"),
        "{found}"
    );
}

#[tokio::test]
async fn equal_orders_that_are_ours_do_not_block_it() {
    let mut rig = presuming().start().await;
    let mut finished = Vec::new();
    for venue in KUEST_AND_FORKAST {
        let twin = rig.rest(venue, "filled twin").await;
        rig.fill(venue, &twin, "20");
        rig.desk().sees(&twin, json!({"status": "filled"})).await;
        finished.push(twin);
    }
    sleep(millis(1500)).await;
    // Only the journal knows the finished ones now, and one of them has no record at the venue.
    rig.crash_and_restart().await;
    rig.sandbox.forget(Venue::Kuest, venue_id(&finished[0]));
    on(KUEST_AND_FORKAST, async |venue| {
        let twin = rig.rest(venue, "open twin").await;
        is_presumed(&rig, &never_arrives(&rig, venue, "lost").await).await;
        assert_eq!(rig.status_of(&twin).await, "open");
    })
    .await;
}

#[tokio::test]
async fn an_id_in_the_answer_that_is_another_orders_does_not_end_the_search() {
    let rig = presuming().start().await;
    on(KUEST_AND_FORKAST, async |venue| {
        let twin = rig.rest(venue, "twin").await;
        let body = json!([{"success": false, "errorMsg": "odd", "orderId": venue_id(&twin)}]);
        let body = body.to_string();
        let absent = rig
            .lose(venue, reply(200, &body), order(venue, "absent", json!({})))
            .await;
        is_presumed(&rig, &absent).await;
        let booked = Fault::ReplyAfter { status: 200, body };
        let booked = rig
            .lose(venue, booked, order(venue, "booked", json!({})))
            .await;
        let id = rig.sandbox.orders(venue).pop().unwrap().id;
        rig.desk()
            .sees(&booked, json!({"status": "open", "venue_order_id": id}))
            .await;
    })
    .await;
}

#[tokio::test]
async fn a_trade_of_an_unreadable_order_that_may_be_ours_blocks_it() {
    let rig = presuming().start().await;
    on(KUEST_AND_FORKAST, async |venue| {
        rig.sandbox
            .set_quirk(venue, Quirk::EndedOrdersUnreadable, true);
        let taking = order(venue, "a", json!({"side": "sell"}));
        stays_unknown(&rig, &rig.lose(venue, Fault::DropAfter, taking).await).await;
    })
    .await;
}

#[tokio::test]
async fn an_order_that_the_venue_dates_before_its_stamp_blocks_it() {
    let rig = presuming().start().await;
    on(KUEST_AND_FORKAST, async |venue| {
        rig.desk()
            .placed(order(venue, "reads the clock", json!({"size": "21"})))
            .await;
        rig.sandbox.set_clock_skew(venue, -10_000);
        let lost = rig
            .lose(venue, Fault::DropAfter, order(venue, "a", json!({})))
            .await;
        stays_unknown(&rig, &lost).await;
    })
    .await;
}

#[tokio::test]
async fn a_presumed_order_that_turns_up_after_a_restart_is_counted_cancelled_and_reported() {
    let mut rig = presuming()
        .set("venues.*", "timeout_ms = 1000")
        .start()
        .await;
    let orders = futures_util::future::join_all(CLOBS.map(async |venue| {
        rig.sandbox
            .set_book(venue, market(venue), &[], &[(dec("0.3"), dec("7"))]);
        let late = Fault::StallBefore(millis(12_000));
        let lost = rig.lose(venue, late, order(venue, "late", json!({}))).await;
        is_presumed(&rig, &lost).await
    }))
    .await;
    rig.proxy.signal("TERM");
    rig.proxy.exit().await;
    rig.proxy = Proxy::start(&rig.file()).await;
    for lost in &orders {
        assert_eq!(rig.desk().order(lost).await["presumed"], true);
    }
    for (venue, lost) in CLOBS.into_iter().zip(&orders) {
        let found = rig
            .desk()
            .sees(lost, json!({"status": "cancelled", "filled_size": "7"}))
            .await;
        assert_eq!(found["presumed"], Value::Null);
        assert_eq!(rig.open_at(venue), 0);
        assert_eq!(gauge(&rig, "wrongly_presumed_orders", venue).await, "1");
    }
    assert!(rig.proxy.log().contains("has turned up"));
}

#[tokio::test]
async fn a_gtd_order_that_expired_minutes_ago_is_absent_with_no_presumption() {
    let mut rig = Setup::default().start().await;
    let end = ordermux_core::clock::now_ms() / 1000 + 200;
    let mut orders = Vec::new();
    for venue in CLOBS {
        let dated = order(venue, "a", json!({"expires_at": end}));
        orders.push(rig.lose(venue, Fault::DropBefore, dated).await);
        rig.sandbox.set_clock_skew(venue, 400_000);
    }
    // A start reads the venues' clocks.
    rig.crash_and_restart().await;
    for lost in &orders {
        let absent = rig.desk().sees(lost, json!({"status": "not_placed"})).await;
        assert_eq!(absent["presumed"], Value::Null);
    }
}
