//! Whatever goes wrong, the trial's orders are cancelled or named.

use tokio::io::{AsyncBufReadExt, BufReader};

use super::*;

/// Starts a trial that cannot get past its first order until the faults are cleared.
async fn start_held(stage: &Stage, venue: Venue) -> Child {
    start_held_with(stage, venue, &[]).await
}

async fn start_held_with(stage: &Stage, venue: Venue, flags: &[&str]) -> Child {
    stage
        .sandbox
        .inject(venue, Route::Lookup, reply(500, "down"), 100_000);
    let child = start(stage, venue, flags);
    until("the first order", async || stage.open_at(venue) == 1).await;
    child
}

/// An order from elsewhere, with the terms of the trial's on a prediction market.
fn rest_a_twin(stage: &Stage, venue: Venue) -> String {
    let sandbox = &stage.sandbox;
    let id = sandbox.rest_outside_order(venue, market(venue), true, dec("0.01"), dec("5"));
    id.unwrap()
}

fn signal(child: &Child, name: &str) {
    let script = format!("kill -{name} {}", child.id().unwrap());
    let status = std::process::Command::new("sh")
        .args(["-c", &script])
        .status();
    assert!(status.unwrap().success());
}

#[tokio::test]
async fn an_order_whose_reply_is_lost_is_found_and_not_doubled() {
    let stage = Setup::default().stage().await;
    on_every_venue(async |venue| {
        stage
            .sandbox
            .inject(venue, Route::Place, Fault::DropAfter, 1);
        run(&stage, venue).await.exits(0).finds("ok", "order", "");
        let orders = stage.sandbox.orders(venue);
        assert_eq!(orders.len(), 3);
        assert!(orders.iter().all(|order| !order.open));
    })
    .await;
}

#[tokio::test]
async fn a_signal_cancels_the_orders() {
    let interrupt = async |venue, name| {
        let stage = Setup::default().stage().await;
        let child = start_held(&stage, venue).await;
        signal(&child, name);
        until("the cancel", async || stage.open_at(venue) == 0).await;
        // An impatient second one does not cut the clean-up short.
        signal(&child, name);
        stage.sandbox.clear_faults();
        Run::of(child)
            .await
            .exits(1)
            .finds("FAILED", "interrupted", "")
            .finds("ok", "clean-up", "");
        assert_eq!(stage.sandbox.orders(venue).len(), 1);
    };
    tokio::join!(
        interrupt(Venue::Polymarket, "INT"),
        interrupt(Venue::Nado, "TERM"),
        interrupt(Venue::Xt, "HUP"),
        interrupt(Venue::Kuest, "QUIT"),
    );
}

#[tokio::test]
async fn a_fill_stops_the_trial_and_is_reported() {
    on_every_venue(async |venue| {
        let stage = Setup::default().stage().await;
        let child = start_held(&stage, venue).await;
        let order = stage.sandbox.orders(venue).remove(0);
        let size = order.size.unwrap().normalize();
        stage.sandbox.fill(venue, &order.id, size).unwrap();
        stage.sandbox.clear_faults();
        Run::of(child).await.exits(1).finds(
            "FAILED",
            "fill",
            &format!("{} BOUGHT {size} at", order.id),
        );
        assert_eq!(stage.open_at(venue), 0);
    })
    .await;
}

#[tokio::test]
async fn orders_that_cannot_be_cancelled_are_named_and_the_next_run_cancels_them() {
    on_every_venue(async |venue| {
        let stage = Setup::default().stage().await;
        stage
            .sandbox
            .inject(venue, Route::Cancel, reply(500, "down"), 100_000);
        let run = Run::of(start(&stage, venue, &["--patience", "2"])).await;
        run.exits(ORDERS_LEFT).says("COULD NOT CLEAN UP");
        let mut live = stage.sandbox.orders(venue);
        live.retain(|order| order.open);
        assert!(!live.is_empty());
        for order in &live {
            run.says(&format!("!!!   {}: buy", order.id));
        }

        stage.sandbox.clear_faults();
        let next = answer(asking(&stage, venue, market(venue)), "no\n").await;
        next.says(&live[0].id).finds("ok", "clean-up", "");
        assert_eq!(stage.open_at(venue), 0);
    })
    .await;
}

#[tokio::test]
async fn the_next_run_cancels_what_a_killed_one_left() {
    on_every_venue(async |venue| {
        let stage = Setup::default().stage().await;
        start_held(&stage, venue).await.kill().await.unwrap();
        stage.sandbox.clear_faults();
        assert_eq!(stage.open_at(venue), 1);
        answer(asking(&stage, venue, market(venue)), "no\n")
            .await
            .says("An earlier trial left")
            .finds("ok", "clean-up", "");
        assert_eq!(stage.open_at(venue), 0);
        assert_eq!(stage.sandbox.orders(venue).len(), 1);
    })
    .await;
}

#[tokio::test]
async fn a_silent_stream_fails_its_step_and_the_rest_goes_on() {
    let stage = Setup::default().stage().await;
    let venue = Venue::Polymarket;
    stage.sandbox.hold_pushes(venue);
    Run::of(start(&stage, venue, &["--patience", "4"]))
        .await
        .exits(1)
        .finds("FAILED", "stream", "stream = false")
        .finds("ok", "cancel", "");
    assert_eq!(stage.open_at(venue), 0);
}

#[tokio::test]
async fn an_order_that_the_venue_refused_and_booked_is_named() {
    let stage = Setup::default().stage().await;
    let venue = Venue::Polymarket;
    let error = OrderError {
        index: None,
        text: "not enough balance / allowance".to_owned(),
        code: None,
        booked: true,
        with_id: false,
    };
    stage
        .sandbox
        .inject(venue, Route::Place, Fault::OrderError(error), 1);
    // Without a stream, nothing but the venue's list can show it.
    stage.write(&Setup::default().polled());
    let run = Run::of(start(&stage, venue, &["--patience", "1"])).await;
    let id = stage.sandbox.orders(venue).remove(0).id;
    let warning = format!("!!!   {id} is new at the venue");
    run.exits(ORDERS_LEFT).says(&warning);

    let again = Run::of(start(&stage, venue, &["--patience", "1"])).await;
    again.exits(ORDERS_LEFT).says(&warning);
    assert!(stage.sandbox.cancel_elsewhere(venue, &id));
    answer(asking(&stage, venue, market(venue)), "no\n")
        .await
        .exits(1)
        .finds("ok", "clean-up", "");
}

#[tokio::test]
async fn a_cancel_that_was_confirmed_and_not_carried_out_is_sent_again() {
    let stage = Setup::default().polled().stage().await;
    let venue = Venue::Polymarket;
    let child = start_held_with(&stage, venue, &["--patience", "6"]).await;
    let id = stage.sandbox.orders(venue).remove(0).id;
    let confirmation = reply(200, &json!({"canceled": [id]}).to_string());
    stage
        .sandbox
        .inject(venue, Route::Cancel, confirmation, 100);
    Run::of(child)
        .await
        .exits(ORDERS_LEFT)
        .says("list of open orders could not be read");

    stage.sandbox.clear_faults();
    assert_eq!(stage.open_at(venue), 1);
    answer(asking(&stage, venue, market(venue)), "no\n")
        .await
        .finds("ok", "clean-up", "");
    assert_eq!(stage.open_at(venue), 0);
}

#[tokio::test]
async fn a_fill_of_an_order_that_was_wrongly_read_as_cancelled_is_reported() {
    let stage = Setup::default().polled().stage().await;
    let venue = Venue::Polymarket;
    let child = start_held_with(&stage, venue, &["--patience", "6"]).await;
    let id = stage.sandbox.orders(venue).remove(0).id;
    let record = json!({"id": id, "status": "CANCELED", "original_size": "5", "size_matched": "0"});
    let confirmation = json!({"canceled": [id]});
    stage.sandbox.clear_faults();
    for (route, body) in [(Route::Cancel, confirmation), (Route::Lookup, record)] {
        let untruth = reply(200, &body.to_string());
        stage.sandbox.inject(venue, route, untruth, 100_000);
    }
    Run::of(child).await.exits(ORDERS_LEFT);

    stage.sandbox.clear_faults();
    stage.sandbox.fill(venue, &id, dec("5")).unwrap();
    answer(asking(&stage, venue, market(venue)), "no\n")
        .await
        .exits(1)
        .finds("FAILED", "fill", &format!("{id} BOUGHT 5 at"));
}

#[tokio::test]
async fn an_absence_that_rests_on_untried_reads_or_on_silence_is_not_taken_as_proof() {
    let setup = Setup::default()
        .polled()
        .set("venues.xt", "recv_window_ms = 2000\nsettle_delay_ms = 500")
        .set("venues.kuest", "presume_absent_after = '2s'");
    let stage = setup.stage().await;
    stage.sandbox.set_lookup_lag(Venue::Xt, millis(600_000));
    let lose = async |venue, fault, words| {
        stage.sandbox.inject(venue, Route::Place, fault, 1);
        run(&stage, venue).await.exits(ORDERS_LEFT).says(words);
    };
    tokio::join!(
        lose(Venue::Xt, Fault::DropAfter, "unless the venue's reads lag"),
        lose(Venue::Kuest, Fault::DropBefore, "with no proof"),
    );
}

#[tokio::test]
async fn what_may_be_a_copy_of_its_order_is_named_and_left_alone() {
    let stage = Setup::default().stage().await;
    let venue = Venue::Kuest;
    let child = start_held_with(&stage, venue, &["--patience", "6"]).await;
    let copy = rest_a_twin(&stage, venue);
    let sandbox = &stage.sandbox;
    let unlike = sandbox.rest_outside_order(venue, market(venue), true, dec("0.4"), dec("5"));
    stage.sandbox.clear_faults();
    let run = Run::of(child).await;
    run.exits(ORDERS_LEFT)
        .says(&format!("!!!   {copy} is new at the venue"));
    assert!(!run.text.contains(&unlike.unwrap()), "{}", run.text);
    assert_eq!(stage.open_at(venue), 2);
}

#[tokio::test]
async fn an_equal_order_from_before_the_yes_is_not_taken_for_a_lost_one() {
    let stage = Setup::default().stage().await;
    let venue = Venue::Kuest;
    let mut trial = asking(&stage, venue, market(venue));
    trial.args(["--patience", "3"]).stdin(Stdio::piped());
    let mut child = trial.spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
    while !lines
        .next_line()
        .await
        .unwrap()
        .unwrap()
        .contains("Type yes")
    {}

    rest_a_twin(&stage, venue);
    stage
        .sandbox
        .inject(venue, Route::Place, Fault::DropBefore, 1);
    let input = child.stdin.as_mut().unwrap();
    input.write_all(b"yes\n").await.unwrap();
    Run::of(child).await.exits(ORDERS_LEFT).says("is unknown");
    assert_eq!(stage.open_at(venue), 1);
}

#[tokio::test]
async fn a_fill_of_an_earlier_run_stops_the_next() {
    let stage = Setup::default().stage().await;
    let venue = Venue::Polymarket;
    start_held(&stage, venue).await.kill().await.unwrap();
    stage.sandbox.clear_faults();
    let id = stage.sandbox.orders(venue).remove(0).id;
    stage.sandbox.fill(venue, &id, dec("2")).unwrap();
    run(&stage, venue)
        .await
        .exits(1)
        .finds("FAILED", "fill", "BOUGHT 2");
    assert_eq!(stage.count(venue, Route::Place), 1);
}
