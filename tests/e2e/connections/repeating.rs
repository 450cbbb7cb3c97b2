//! What is sent a second time, and what never is.

use super::*;

const UNPROCESSED: [Fault; 2] = [Fault::GoAwayBefore, Fault::RefuseStream];

/// Places an order that meets the fault. Returns its result, and each request that carried it.
async fn place_into(rig: &Rig, venue: Venue, fault: &Fault, times: u32) -> (Value, Vec<String>) {
    let before = rig.count(venue, Route::Place);
    rig.sandbox
        .inject(venue, Route::Place, fault.clone(), times);
    let result = rig.desk().place(order(venue, &format!("{fault:?}"))).await;
    let mut bodies = Vec::new();
    for request in rig.sandbox.requests(venue) {
        if request.kind == Route::Place {
            bodies.push(request.body);
        }
    }
    (result, bodies.split_off(before))
}

#[tokio::test]
async fn an_order_that_http2_proves_unprocessed_is_sent_again_unchanged() {
    let rig = warm_rig(Setup::default(), Alpn::Http2).await;
    on_every_venue(async |venue| {
        for fault in &UNPROCESSED {
            let before = rig.open_at(venue);
            let (result, bodies) = place_into(&rig, venue, fault, 1).await;
            assert_eq!(verdict(&result), "accepted", "{result}");
            assert_eq!(bodies.len(), 2, "{result}");
            assert_eq!(bodies[0], bodies[1]);
            assert_eq!(rig.open_at(venue), before + 1);
        }
    })
    .await;
}

#[tokio::test]
async fn an_order_that_is_turned_away_twice_is_not_sent_and_may_be_repeated() {
    let rig = warm_rig(Setup::default(), Alpn::Http2).await;
    on_every_venue(async |venue| {
        for fault in &UNPROCESSED {
            let before = rig.open_at(venue);
            let (result, bodies) = place_into(&rig, venue, fault, 2).await;
            assert_eq!(verdict(&result), "not_sent venue_unavailable", "{result}");
            assert_eq!(result["error"]["retryable"], true);
            assert_eq!(bodies.len(), 2, "{result}");
            assert_eq!(rig.open_at(venue), before);

            rig.desk().placed(order(venue, &format!("{fault:?}"))).await;
            assert_eq!(rig.open_at(venue), before + 1);
        }
    })
    .await;
}

#[tokio::test]
async fn an_order_that_may_have_been_processed_is_unknown_and_never_sent_again() {
    let faults = [
        Fault::GoAwayAfter,
        Fault::ResetAfter,
        Fault::DropAfter,
        Fault::SilenceAfter,
    ];
    for alpn in BOTH_VERSIONS {
        let setup = Setup::default().set("venues.*", "timeout_ms = 2000\ncut_off_after = 100");
        let rig = warm_rig(setup, alpn).await;
        on_every_venue(async |venue| {
            for fault in &faults {
                let (result, _) = place_into(&rig, venue, fault, 1).await;
                assert_eq!(verdict(&result), "unknown no_answer", "{result}");
                rig.desk().sees(&result, json!({"status": "open"})).await;
            }
            assert_eq!(rig.count(venue, Route::Place), 1 + faults.len());
            assert_eq!(rig.open_at(venue), 1 + faults.len());
        })
        .await;
    }
}

#[tokio::test]
async fn a_closed_connection_proves_nothing_even_if_the_order_was_not_processed() {
    for alpn in BOTH_VERSIONS {
        let rig = warm_rig(Setup::default(), alpn).await;
        on_every_venue(async |venue| {
            let (result, bodies) = place_into(&rig, venue, &Fault::DropBefore, 1).await;
            assert_eq!(verdict(&result), "unknown no_answer", "{result}");
            assert_eq!(bodies.len(), 1);
        })
        .await;
    }
}

#[tokio::test]
async fn a_reply_that_follows_a_goaway_is_read() {
    let rig = warm_rig(Setup::default(), Alpn::Http2).await;
    on_every_venue(async |venue| {
        let (result, bodies) = place_into(&rig, venue, &Fault::GoAwayThenReply, 1).await;
        assert_eq!(verdict(&result), "accepted", "{result}");
        assert_eq!(bodies.len(), 1);
        rig.desk().placed(order(venue, "next")).await;
    })
    .await;
}

#[tokio::test]
async fn orders_side_by_side_are_each_placed_once_through_a_run_of_goaways() {
    const CALLERS: usize = 8;
    const ROUNDS: usize = 6;
    let setup = Setup::default().set("venues.*", "cut_off_after = 1000\ntimeout_ms = 20000");
    let rig = warm_rig(setup, Alpn::Http2).await;
    on_every_venue(async |venue| {
        let mut accepted = 1;
        for round in 0..ROUNDS {
            let fault = [Fault::GoAwayBefore, Fault::GoAwayThenReply][round % 2].clone();
            rig.sandbox.inject(venue, Route::Place, fault, 1);
            let desk = rig.desk();
            let orders = many_resting(venue, &id(venue, &format!("{round}-")), CALLERS);
            let calls = orders.into_iter().map(|order| desk.place(order));
            for result in futures_util::future::join_all(calls).await {
                match result.text(&["outcome"]) {
                    "accepted" => accepted += 1,
                    outcome => assert_eq!(outcome, "not_sent", "{result}"),
                }
            }
        }
        assert!(accepted > ROUNDS * CALLERS / 2, "{venue:?}: {accepted}");
        assert_eq!(rig.sandbox.orders(venue).len(), accepted, "{venue:?}");
    })
    .await;
}

#[tokio::test]
async fn an_unprocessed_cancel_is_sent_again_within_its_call() {
    let rig = warm_rig(Setup::default(), Alpn::Http2).await;
    on_every_venue(async |venue| {
        for fault in UNPROCESSED {
            let label = format!("{fault:?}");
            rig.desk().placed(order(venue, &label)).await;
            let before = rig.count(venue, Route::Cancel);
            rig.sandbox.inject(venue, Route::Cancel, fault, 1);
            cancel_at_once(&rig, venue, &label).await;
            assert_eq!(rig.count(venue, Route::Cancel), before + 2);
            assert_eq!(rig.open_at(venue), 1);
        }
    })
    .await;
}

#[tokio::test]
async fn an_unprocessed_heartbeat_is_not_missed() {
    let setup = Setup::default().set("venues.polymarket", "heartbeat = true");
    let rig = warm_rig(setup, Alpn::Http2).await;
    let venue = Venue::Polymarket;
    for fault in UNPROCESSED {
        rig.sandbox.inject(venue, Route::Heartbeat, fault, 1);
        let before = rig.count(venue, Route::Heartbeat);
        let beats = async || rig.count(venue, Route::Heartbeat) >= before + 3;
        until("three more heartbeats", beats).await;
    }
    let log = rig.proxy.log();
    assert!(!log.contains("heartbeat failed"), "{log}");
}

fn read_faults() -> [Fault; 6] {
    [
        Fault::GoAwayBefore,
        Fault::RefuseStream,
        Fault::GoAwayAfter,
        Fault::ResetAfter,
        Fault::DropAfter,
        Fault::SilenceBefore,
    ]
}

fn rules_route(venue: Venue) -> Route {
    if venue == Venue::Forkast {
        Route::Book
    } else {
        Route::Market
    }
}

#[tokio::test]
async fn an_order_waits_for_the_repeat_of_a_read_that_it_did_not_start() {
    let setup = Setup::default().set("venues.*", "timeout_ms = 2000");
    let stage = stage_over_tls(setup, Alpn::Http2).await;
    for venue in [Venue::Polymarket, Venue::Kuest] {
        // The stream asks for credentials at start-up.
        let slow = Fault::StallBefore(millis(500));
        stage
            .sandbox
            .inject(venue, Route::Auth, Fault::SilenceBefore, 1);
        stage.sandbox.inject(venue, Route::Auth, slow, 1);
    }
    place_everywhere(&start(stage, &[]).await, "order").await;
}

#[tokio::test]
async fn a_read_whose_connection_dies_does_not_fail_the_order() {
    for fault in read_faults() {
        let setup = Setup::default().set("venues.*", "timeout_ms = 2000");
        let stage = stage_over_tls(setup, Alpn::Http2).await;
        for venue in Venue::ALL {
            stage
                .sandbox
                .inject(venue, rules_route(venue), fault.clone(), 1);
        }
        let rig = start(stage, &[]).await;
        place_everywhere(&rig, "order").await;
        for venue in Venue::ALL {
            assert!(
                rig.count(venue, rules_route(venue)) > 1,
                "{venue:?} {fault:?}"
            );
        }
    }
}

#[tokio::test]
async fn check_reads_again_when_its_connection_dies() {
    let setup = Setup::default().set("venues.*", "timeout_ms = 2000");
    let stage = stage_over_tls(setup, Alpn::Http2).await;
    for fault in read_faults() {
        for venue in Venue::ALL {
            inject_into_clock_read(&stage, venue, fault.clone());
        }
        // This is the signed read that tries the key.
        stage.sandbox.inject(Venue::Xt, Route::Lookup, fault, 1);
        let checked = check_connect(&stage, &[]).await;
        assert!(checked.passed, "{}", checked.text);
    }
}
