//! XT's words: which are refusals, which leave doubt, and what a moving clock does.

use ordermux_sandbox::{OrderError, Quirk};

use crate::harness::*;

const XT: Venue = Venue::Xt;

/// The codes that mean that an order was not placed.
const REFUSALS: &[(&str, &str)] = &[
    ("AUTH_001 AUTH_002 AUTH_003 AUTH_004 AUTH_005", "venue_auth"),
    ("AUTH_006 AUTH_007 AUTH_101 AUTH_102 AUTH_103", "venue_auth"),
    ("AUTH_106 COMMON_001", "venue_auth"),
    ("AUTH_104 SYMBOL_004", "venue_blocked"),
    ("SYMBOL_001", "unknown_market"),
    (
        "SYMBOL_002 SYMBOL_005 SYMBOL_010 SYMBOL_011",
        "market_closed",
    ),
    ("SYMBOL_003 ORDER_003", "venue_paused"),
    ("ORDER_002", "insufficient_funds"),
    ("ORDER_F0101 ORDER_F0102 ORDER_F0103", "off_tick"),
    ("ORDER_F0203 ORDER_008", "off_step"),
    ("ORDER_F0201 ORDER_F0301", "below_minimum"),
    ("ORDER_F0202 CURRENCY_001", "invalid_order"),
    ("ORDER_001 ORDER_004 ORDER_006 ORDER_007", "venue_refused"),
    (
        "SYMBOL_007 ORDER_F0401 ORDER_F0601 ORDER_F0704",
        "venue_refused",
    ),
    (
        "ORDER_F0501 ORDER_F0502 ORDER_F0503 ORDER_F0504",
        "venue_refused",
    ),
];

fn failure(code: &str) -> String {
    json!({"rc": 1, "mc": code, "ma": [], "result": null}).to_string()
}

fn answer_next(rig: &Rig, fault: Fault) {
    rig.sandbox.inject(XT, Route::Place, fault, 1);
}

fn after_booking(status: u16, body: String) -> Fault {
    Fault::ReplyAfter { status, body }
}

#[tokio::test]
async fn every_listed_code_refuses_a_lone_order_or_an_item() {
    let rig = Setup::default().start().await;
    for (codes, kind) in REFUSALS {
        for code in codes.split(' ') {
            answer_next(&rig, reply(200, &failure(code)));
            let mut results = vec![rig.desk().place(resting(XT, code)).await];
            answer_next(&rig, Fault::OrderError(OrderError::refused(code)));
            results.extend(rig.desk().place_all(&many_resting(XT, code, 2)).await);
            for result in results {
                assert_eq!(verdict(&result), format!("rejected {kind}"), "{code}");
                assert_eq!(result["error"]["venue_code"], code);
            }
        }
    }
}

#[tokio::test]
async fn codes_that_are_no_verdict_leave_doubt_and_cut_nobody_off() {
    let rig = Setup::default().polled().start().await;
    let codes = "COMMON_002 COMMON_003 FAILURE AUTH_999 ORDER_F0999 ORDER_009 GATEWAY_0001";
    let mut lost = Vec::new();
    for code in codes.split(' ') {
        answer_next(&rig, after_booking(200, failure(code)));
        lost.push(rig.desk().place(resting(XT, code)).await);
        answer_next(&rig, Fault::OrderError(OrderError::booked(code)));
        lost.extend(rig.desk().place_all(&many_resting(XT, code, 2)).await);
    }
    // One order's fault says nothing of the items before it.
    answer_next(&rig, after_booking(200, failure("ORDER_002")));
    lost.extend(rig.desk().place_all(&many_resting(XT, "funds", 2)).await);
    answer_next(&rig, after_booking(403, "<html>Firewall</html>".into()));
    lost.push(rig.desk().place(resting(XT, "firewall")).await);

    for result in &lost {
        assert_eq!(verdict(result), "unknown no_answer", "{result}");
        rig.desk().sees(result, json!({"status": "open"})).await;
    }
    assert_eq!(rig.open_at(XT), lost.len());
}

#[tokio::test]
async fn an_item_that_is_flagged_with_a_reason_in_prose_is_rejected() {
    let rig = Setup::default().start().await;
    let reason = "invalid price precision";
    answer_next(&rig, Fault::OrderError(OrderError::refused(reason)));
    let result = rig.desk().place(resting(XT, "a")).await;
    assert_eq!(verdict(&result), "rejected venue_refused");
    assert_eq!(result["error"]["venue_message"], reason);
}

#[tokio::test]
async fn an_item_that_is_flagged_for_a_fault_of_the_venue_is_looked_for() {
    let rig = Setup::default().start().await;
    let error = OrderError {
        booked: true,
        ..OrderError::refused("System busy, request timed out")
    };
    answer_next(&rig, Fault::OrderError(error));
    let result = rig.desk().place(resting(XT, "a")).await;
    assert_eq!(result["outcome"], "unknown", "{result}");
    rig.desk().sees(&result, json!({"status": "open"})).await;
}

#[tokio::test]
async fn an_order_refused_for_the_clock_keeps_its_id_and_cancels_go_through() {
    let rig = Setup::default().start().await;
    rig.streams_up().await;
    let first = rig.desk().placed(resting(XT, "first")).await;
    rig.desk().sees(&first, json!({"status": "open"})).await;

    rig.sandbox.set_clock_skew(XT, -2000);
    let early = rig.desk().place(resting(XT, "early")).await;
    // A probe or a lookup may have read the clock first.
    if early["outcome"] != "accepted" {
        assert_eq!(verdict(&early), "not_sent venue_auth");
        assert_eq!(early["error"]["retryable"], true);
    }
    rig.desk().placed(resting(XT, "early")).await;
    assert_eq!(rig.open_at(XT), 2);

    rig.sandbox.set_clock_skew(XT, 10_000);
    let cancelled = rig.desk().cancel("first").await;
    assert_eq!(cancelled["status"], "cancelled", "{cancelled}");

    rig.sandbox.set_clock_skew(XT, 0);
    let everything = json!({"whole_account": true, "venue": "xt"});
    let answer = rig.admin().cancel_all(everything).await.ok();
    assert_eq!(answer["wiped"][0]["error"], Value::Null, "{answer}");
    assert_eq!(rig.open_at(XT), 0);
}

#[tokio::test]
async fn a_cancel_that_is_forbidden_says_so() {
    let rig = Setup::default().start().await;
    rig.desk().placed(resting(XT, "a")).await;
    let forbidden = reply(200, &failure("ORDER_004"));
    rig.sandbox.inject(XT, Route::Cancel, forbidden, u32::MAX);
    let result = rig.desk().cancel("a").await;
    assert_eq!(result["error"]["venue_code"], "ORDER_004", "{result}");
}

#[tokio::test]
async fn a_closed_order_holds_up_no_other_cancel() {
    let setup = Setup::default().polled();
    let rig = setup.set("venues.xt", "poll_ms = 3600000").start().await;
    rig.sandbox.set_quirk(XT, Quirk::ClosedIdFailsCancel, true);
    let orders = rig.desk().place_all(&many_resting(XT, "a", 8)).await;
    rig.desk().sees(&orders[2], json!({"status": "open"})).await;
    rig.fill(XT, &orders[2], "20");
    let results = rig.desk().cancel_all(json!({})).await.results();
    assert!(results.iter().all(|result| result["error"].is_null()));
    assert_eq!(rig.open_at(XT), 0);
}

/// The account has a spot and a margin order that ordermux knows nothing of.
async fn with_outside_orders() -> Rig {
    let mut rig = Setup::default().start().await;
    rig.desk().placed(resting(XT, "spot")).await;
    let margin = json!({"options": {"biz_type": "lever"}});
    rig.desk().placed(with(resting(XT, "margin"), margin)).await;
    rig.proxy.kill().await;
    let journal = rig.folder.path().join("another.db");
    let url = format!("url = 'sqlite:{}'", journal.display());
    rig.write(&Setup::default().set("journal", &url));
    rig.proxy = Proxy::start(&rig.file()).await;
    rig
}

/// Returns the wipe's error.
async fn wipe(rig: &Rig) -> Value {
    let everything = json!({"whole_account": true, "venue": "xt"});
    let answer = rig.admin().cancel_all(everything).await.ok();
    assert_eq!(answer["wiped"][0]["venue"], "xt", "{answer}");
    answer["wiped"][0]["error"].clone()
}

#[tokio::test]
async fn a_wipe_whose_margin_half_is_refused_is_done_another_way_or_is_an_error() {
    let rig = with_outside_orders().await;
    rig.sandbox.set_quirk(XT, Quirk::MarginWipeRefused, true);
    rig.sandbox
        .inject(XT, Route::Lookup, reply(500, "down"), u32::MAX);
    let error = wipe(&rig).await;
    assert!(error.text(&["message"]).contains("margin"), "{error}");
    assert_eq!(rig.open_at(XT), 1);

    rig.sandbox.clear_faults();
    assert_eq!(wipe(&rig).await, Value::Null);
    assert_eq!(rig.open_at(XT), 0);
    assert_eq!(wipe(&rig).await, Value::Null, "with no margin order");
}

#[tokio::test]
async fn a_wipe_whose_spot_half_fails_still_cancels_margin_orders() {
    let rig = with_outside_orders().await;
    let busy = reply(200, &failure("COMMON_002"));
    rig.sandbox.inject(XT, Route::Cancel, busy, 1);
    assert_eq!(wipe(&rig).await["venue_code"], "COMMON_002");
    assert_eq!(rig.open_at(XT), 1);
}
