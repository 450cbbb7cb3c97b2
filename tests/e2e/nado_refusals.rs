//! Nado's words: which are refusals, which leave doubt, and which orders it is left to judge.

use ordermux_sandbox::{OrderError, Quirk};

use crate::harness::*;

const NADO: Venue = Venue::Nado;

/// The codes that mean that nothing was placed, with the part of the message that is documented.
const REFUSALS: &[(u32, &str, &str)] = &[
    (1001, "", "venue_blocked"),
    (1002, "", "venue_blocked"),
    (1003, "", "venue_blocked"),
    (2021, "", "venue_blocked"),
    (2023, "", "venue_blocked"),
    (2000, "price_increment_x18", "off_tick"),
    (2001, "size_increment", "off_step"),
    (2002, "amount is zero", "below_minimum"),
    (2003, "min_size", "below_minimum"),
    (2094, "min_size", "below_minimum"),
    (2091, "amount is too large", "invalid_order"),
    (2055, "must be greater than 0", "invalid_order"),
    (2004, "already expired", "invalid_order"),
    (2005, "maximum number of open orders", "venue_refused"),
    (2006, "account health", "insufficient_funds"),
    (2036, "insufficient margin", "insufficient_funds"),
    (2017, "borrowing limit", "insufficient_funds"),
    (2071, "maximum utilization", "insufficient_funds"),
    (2024, "no previous deposits", "insufficient_funds"),
    (2007, "oracle price", "venue_refused"),
    (2008, "post-only and crosses", "would_cross"),
    (2031, "Fill or Kill", "not_filled"),
    (2056, "does not cross", "not_filled"),
    (2009, "not currently supported", "invalid_order"),
    (2065, "", "invalid_order"),
    (2095, "Invalid Order Version", "invalid_order"),
    (2118, "Invalid builder", "invalid_order"),
    (2015, "", "unknown_market"),
    (2016, "", "unknown_market"),
    (2018, "", "invalid_order"),
    (2019, "", "invalid_order"),
    (2022, "", "invalid_order"),
    (2032, "", "invalid_order"),
    (2033, "", "invalid_order"),
    (2038, "", "invalid_order"),
    (2027, "", "venue_auth"),
    (2028, "signature does not match", "venue_auth"),
    (2034, "", "venue_auth"),
    (2035, "", "venue_auth"),
    (2064, "increases position", "venue_refused"),
    (2067, "Only taker orders", "invalid_order"),
    (2069, "Trading is blocked", "market_closed"),
    (2070, "maximum open interest", "market_closed"),
    (2117, "", "market_closed"),
    (2119, "", "market_closed"),
    (2122, "", "market_closed"),
    (2081, "isolated subaccount", "venue_refused"),
    (2082, "", "venue_refused"),
    (2083, "Isolated orders cannot", "venue_refused"),
    (2086, "", "venue_refused"),
    (2087, "Isolated margin must", "venue_refused"),
    (2125, "", "venue_refused"),
    (1000, "Too Many Requests", "rate_limited"),
    (1015, "", "rate_limited"),
    (1004, "", "venue_paused"),
];

fn failure(code: u32, text: &str) -> String {
    json!({"status": "failure", "error_code": code, "error": text}).to_string()
}

fn answer_next(rig: &Rig, fault: Fault) {
    rig.sandbox.inject(NADO, Route::Place, fault, 1);
}

fn after_booking(status: u16, body: &str) -> Fault {
    let body = body.to_owned();
    Fault::ReplyAfter { status, body }
}

async fn place_two(rig: &Rig, prefix: &str) -> Vec<Value> {
    rig.desk().place_all(&many_resting(NADO, prefix, 2)).await
}

fn reducing(id: &str, fields: Value) -> Value {
    let order = with(resting(NADO, id), json!({"reduce_only": true}));
    with(order, fields)
}

#[tokio::test]
async fn every_listed_code_refuses_a_lone_order() {
    let rig = Setup::default().start().await;
    for (code, _, kind) in REFUSALS {
        answer_next(&rig, reply(200, &failure(*code, "no")));
        let result = rig.desk().place(resting(NADO, &code.to_string())).await;
        assert_eq!(verdict(&result), format!("rejected {kind}"), "{code}");
        assert_eq!(result["error"]["venue_code"], code.to_string());
    }
}

#[tokio::test]
async fn every_documented_message_refuses_an_item_of_a_batch() {
    let rig = Setup::default().start().await;
    for (code, words, kind) in REFUSALS.iter().filter(|(_, words, _)| !words.is_empty()) {
        let message = format!("Refused: {words}.");
        answer_next(&rig, Fault::OrderError(OrderError::refused(&message)));
        for result in place_two(&rig, &format!("{code} ")).await {
            assert_eq!(verdict(&result), format!("rejected {kind}"), "{message}");
            assert_eq!(result["error"]["venue_message"], message);
        }
    }
}

#[tokio::test]
async fn reduce_only_orders_with_no_position_are_rejected_however_often() {
    let rig = Setup::default().start().await;
    rig.sandbox
        .set_quirk(NADO, Quirk::ReduceOnlyChecksPosition, true);
    let immediate = json!({"client_order_id": null, "time_in_force": "ioc", "price": "65010"});
    let order = reducing("", immediate);
    for _ in 0..6 {
        for result in rig.desk().place_all(&[order.clone(), order.clone()]).await {
            assert_eq!(verdict(&result), "rejected venue_refused", "{result}");
            let reason = result["error"].text(&["venue_message"]);
            assert!(reason.contains("increases position"), "{result}");
        }
    }
    rig.proxy.api(OTHER).placed(resting(NADO, "next")).await;
}

#[tokio::test]
async fn words_that_are_no_verdict_leave_doubt_and_cut_nobody_off() {
    let rig = Setup::default().polled().start().await;
    let codes = [
        2010, 2052, 2053, 2054, 2073, 4003, 2013, 1006, 5000, 2068, 2123, 7777,
    ];
    let mut lost = Vec::new();
    for code in codes {
        answer_next(&rig, after_booking(200, &failure(code, "account health")));
        lost.push(rig.desk().place(resting(NADO, &code.to_string())).await);
    }
    let messages = [
        "context canceled",
        "Self-match is not allowed.",
        "The account health check failed upon matching.",
        "An order with the same digest already exists.",
        "",
        "something new",
    ];
    for (number, message) in messages.into_iter().enumerate() {
        answer_next(&rig, Fault::OrderError(OrderError::booked(message)));
        lost.extend(place_two(&rig, &format!("batch {number} ")).await);
    }
    for result in &lost {
        assert_eq!(verdict(result), "unknown no_answer", "{result}");
        rig.desk().sees(result, json!({"status": "open"})).await;
    }
    assert_eq!(rig.open_at(NADO), lost.len());
}

#[tokio::test]
async fn a_plain_400_refuses_only_if_it_says_that_the_request_was_malformed() {
    let rig = Setup::default().polled().start().await;
    answer_next(&rig, reply(400, "Failed to deserialize the JSON body"));
    let malformed = rig.desk().place(resting(NADO, "malformed")).await;
    assert_eq!(verdict(&malformed), "rejected invalid_order");

    for body in ["context canceled", ""] {
        answer_next(&rig, after_booking(400, body));
        let result = rig.desk().place(resting(NADO, &format!("a {body}."))).await;
        assert_eq!(verdict(&result), "unknown no_answer");
        rig.desk().sees(&result, json!({"status": "open"})).await;
    }
}

#[tokio::test]
async fn a_failure_of_the_whole_batch_refuses_it_only_if_it_bars_every_order() {
    let rig = Setup::default().polled().start().await;
    let barring = [
        (200, failure(2021, ""), "venue_blocked"),
        (200, failure(2023, ""), "venue_blocked"),
        (200, failure(2024, ""), "insufficient_funds"),
        (200, failure(2028, ""), "venue_auth"),
        (200, failure(2072, ""), "invalid_order"),
        (200, failure(2111, ""), "invalid_order"),
        (200, failure(2114, ""), "invalid_order"),
        (403, "<html>Ask the owner</html>".into(), "venue_blocked"),
        (200, r#"{"blocked": true}"#.into(), "venue_blocked"),
    ];
    for (number, (status, body, kind)) in barring.into_iter().enumerate() {
        answer_next(&rig, reply(status, &body));
        for result in place_two(&rig, &format!("{number} ")).await {
            assert_eq!(verdict(&result), format!("rejected {kind}"), "{body}");
        }
    }
    for code in [2006, 2011] {
        answer_next(&rig, after_booking(200, &failure(code, "")));
        for result in place_two(&rig, &format!("{code} ")).await {
            assert_eq!(verdict(&result), "unknown no_answer");
            rig.desk().sees(&result, json!({"status": "open"})).await;
        }
    }
}

#[tokio::test]
async fn an_unlisted_message_becomes_the_reason_once_the_order_is_found_absent() {
    let setup = Setup::default().set("venues.nado", "recv_window_ms = 2000");
    let rig = setup.start().await;
    let message = "The market is in a mode that nobody has documented.";
    answer_next(&rig, Fault::OrderError(OrderError::refused(message)));
    for result in place_two(&rig, "a").await {
        let absent = json!({"status": "not_placed"});
        let order = rig.desk().sees(&result, absent).await;
        assert_eq!(order["error"]["venue_message"], message);
    }
}

#[tokio::test]
async fn a_resting_reduce_only_order_is_sent_and_the_venue_decides() {
    let rig = Setup::default().start().await;
    let take_profit = json!({"side": "sell", "price": "70000"});
    let refused = rig.desk().place(reducing("a", take_profit.clone())).await;
    assert_eq!(refused["outcome"], "rejected");
    assert_eq!(refused["error"]["venue_code"], "2067");

    rig.sandbox.set_quirk(NADO, Quirk::RestingReduceOnly, true);
    let order = rig.desk().placed(reducing("b", take_profit)).await;
    rig.desk().sees(&order, json!({"status": "open"})).await;
    let wire = rig.sandbox.orders(NADO).remove(0).wire;
    assert_eq!(wire["order"]["appendix"], "2049");
}

#[tokio::test]
async fn closing_on_an_isolated_only_market_needs_no_margin() {
    let rig = Setup::default().start().await;
    let fields = json!({
        "market": "EURUSD-PERP", "side": "sell", "price": "1.05", "size": "1000",
        "time_in_force": "ioc",
    });
    rig.desk().placed(reducing("close", fields)).await;
    let wire = rig.sandbox.orders(NADO).remove(0).wire;
    assert_eq!(wire["order"]["appendix"], (513 + 2048 + 256).to_string());
}

#[tokio::test]
async fn orders_refused_for_the_clock_keep_their_ids_and_cancels_go_through() {
    let rig = Setup::default().start().await;
    rig.desk().placed(resting(NADO, "first")).await;

    rig.sandbox.set_clock_skew(NADO, 30_000);
    let late = rig.desk().place(resting(NADO, "late")).await;
    assert_eq!(verdict(&late), "not_sent venue_auth");
    assert_eq!(late["error"]["retryable"], true);
    assert_eq!(late["error"]["venue_code"], "2011");
    rig.desk().placed(resting(NADO, "late")).await;

    rig.sandbox.set_clock_skew(NADO, -200_000);
    let early = place_two(&rig, "early").await;
    assert_eq!(verdicts(&early), ["not_sent venue_auth"; 2]);
    assert_eq!(verdicts(&place_two(&rig, "early").await), ["accepted"; 2]);

    rig.sandbox.set_clock_skew(NADO, 0);
    let cancelled = rig.desk().cancel("first").await;
    assert_eq!(cancelled["status"], "cancelled", "{cancelled}");

    rig.sandbox.set_clock_skew(NADO, 30_000);
    let everything = json!({"whole_account": true, "venue": "nado"});
    let answer = rig.admin().cancel_all(everything).await.ok();
    assert_eq!(answer["wiped"][0]["error"], Value::Null, "{answer}");
    assert_eq!(rig.open_at(NADO), 0);
}

#[tokio::test]
async fn a_sequence_sent_order_by_order_needs_no_position_in_a_reply() {
    let setup = Setup::default().set("venues.nado", "native_stop_on_failure = false");
    let rig = setup.start().await;
    let mut orders = many_resting(NADO, "sequence", 3);
    orders[1]["size"] = json!("100000000");
    let results = rig
        .desk()
        .batch(&orders, json!({"mode": "stop_on_failure"}))
        .await;
    let expected = [
        "accepted",
        "rejected insufficient_funds",
        "not_sent skipped",
    ];
    assert_eq!(verdicts(&results), expected);
    assert_eq!((rig.count(NADO, Route::Place), rig.open_at(NADO)), (2, 1));
}
