//! A spread is one thing, while it waits for budget and across a crash.

use crate::harness::*;

/// It fills whole as soon as it is sent.
fn taking(venue: Venue, id: &str) -> Value {
    let price = if is_prediction(venue) {
        "0.53"
    } else {
        "65010"
    };
    with(resting(venue, id), json!({"price": price}))
}

fn hedged(venue: Venue) -> [Value; 2] {
    let ioc = with(taking(Venue::Xt, "ioc"), json!({"time_in_force": "ioc"}));
    [ioc, resting(venue, "hedge")]
}

fn all_or_nothing(max_wait_ms: u32) -> Value {
    json!({"mode": "cancel_on_failure", "max_wait_ms": max_wait_ms})
}

/// Nado has no budget for the next 10 s.
async fn with_nado_spent() -> Rig {
    let one_order = "rate_limit = { executes = { limit = 2, reserve = 1 } }";
    let setup = Setup::default().set("venues.nado", one_order);
    let rig = setup.start().await;
    rig.desk().placed(resting(Venue::Nado, "first")).await;
    rig
}

/// The venue takes no order for 2 s.
async fn throttle(rig: &Rig, venue: Venue) {
    let fault = Fault::Throttle { retry_after: 2 };
    rig.sandbox.inject(venue, Route::Place, fault, 1);
    let result = rig.desk().place(resting(venue, "throttled")).await;
    assert_eq!(verdict(&result), "rejected rate_limited");
}

#[tokio::test]
async fn no_leg_leaves_if_another_gets_no_budget_in_time() {
    let rig = with_nado_spent().await;

    let legs = hedged(Venue::Nado);
    let results = rig.desk().batch(&legs, all_or_nothing(300)).await;

    assert_eq!(
        verdicts(&results),
        ["not_sent skipped", "not_sent rate_limited"]
    );
    assert_eq!(rig.count(Venue::Xt, Route::Place), 0);
}

#[tokio::test]
async fn no_leg_leaves_if_another_is_halted_while_it_waits() {
    let rig = with_nado_spent().await;
    let desk = rig.desk();

    let legs = hedged(Venue::Nado);
    let halt = async {
        sleep(millis(700)).await;
        let body = json!({"reason": "drill", "venue": "nado"});
        rig.admin().post("/v1/halts", body).await.ok();
    };
    let (results, ()) = tokio::join!(desk.batch(&legs, all_or_nothing(30_000)), halt);

    assert_eq!(verdicts(&results), ["not_sent skipped", "not_sent halted"]);
    assert_eq!(rig.count(Venue::Xt, Route::Place), 0);
}

#[tokio::test]
async fn every_leg_leaves_once_the_last_one_can() {
    let rig = Setup::default().start().await;
    let desk = rig.desk();
    let throttled_at = Stopwatch::start();
    throttle(&rig, Venue::Kuest).await;

    let legs = hedged(Venue::Kuest);
    let first_leg = async {
        until("XT's leg", async || rig.count(Venue::Xt, Route::Place) == 1).await;
        throttled_at.elapsed()
    };
    let (results, waited) = tokio::join!(desk.batch(&legs, all_or_nothing(30_000)), first_leg);

    assert_eq!(verdicts(&results), ["accepted"; 2]);
    assert!(waited >= millis(1900), "it left after {waited:?}");
}

fn in_sequence() -> Value {
    json!({"mode": "stop_on_failure", "max_wait_ms": 30_000})
}

/// Sends the legs in sequence, and crashes once the venue has the first.
async fn crash_after_the_first_leg(rig: &mut Rig, legs: &[Value], venue: Venue) {
    let desk = rig.desk();
    let first_leg = async {
        until("the first leg", async || {
            rig.sandbox.orders(venue).len() == 1
        })
        .await;
        // For the venue's answer to be recorded, if there is one.
        sleep(millis(200)).await;
    };
    tokio::select! {
        results = desk.batch(legs, in_sequence()) => panic!("it ran to its end: {results:?}"),
        () = first_leg => {}
    }
    rig.crash_and_restart().await;
}

async fn repeat_sends_the_hedge(rig: &Rig, legs: &[Value], hedge_venue: Venue) {
    until("the first leg's fill", async || {
        rig.desk().all_orders("status=filled").await.len() == 1
    })
    .await;
    assert_eq!(rig.open_at(hedge_venue), 0, "a restart places nothing");

    for _repeat in 0..2 {
        let results = rig.desk().batch(legs, in_sequence()).await;
        assert_eq!(verdicts(&results), ["accepted"; 2], "{results:?}");
        assert_eq!(results[0]["replayed"], true);
        assert_eq!(rig.open_at(hedge_venue), 1);
    }
}

#[tokio::test]
async fn a_repeat_sends_the_hedge_of_a_leg_that_filled_in_flight_at_a_crash() {
    on_every_venue(async |venue| {
        let setup = Setup::default()
            .polled()
            .set("venues.*", "timeout_ms = 60000");
        let mut rig = setup.start().await;
        let stall = Fault::StallAfter(millis(50_000));
        rig.sandbox.inject(venue, Route::Place, stall, 1);
        let hedge_venue = if venue == Venue::Xt {
            Venue::Polymarket
        } else {
            Venue::Xt
        };
        let legs = [taking(venue, "leg"), resting(hedge_venue, "hedge")];

        crash_after_the_first_leg(&mut rig, &legs, venue).await;

        repeat_sends_the_hedge(&rig, &legs, hedge_venue).await;
        assert_eq!(rig.sandbox.orders(venue).len(), 1);
    })
    .await;
}

#[tokio::test]
async fn a_repeat_sends_the_hedge_that_was_waiting_for_budget_at_a_crash() {
    let mut rig = Setup::default().start().await;
    throttle(&rig, Venue::Xt).await;
    let legs = [
        taking(Venue::Polymarket, "leg"),
        resting(Venue::Xt, "hedge"),
    ];

    crash_after_the_first_leg(&mut rig, &legs, Venue::Polymarket).await;

    repeat_sends_the_hedge(&rig, &legs, Venue::Xt).await;
}
