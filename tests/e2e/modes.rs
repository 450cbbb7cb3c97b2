//! Batches whose orders depend on each other.

use crate::harness::*;

fn unfunded(venue: Venue, id: &str) -> Value {
    with(resting(venue, id), json!({"size": "100000000"}))
}

#[tokio::test]
async fn stop_on_failure_sends_nothing_after_the_first_order_not_accepted() {
    let (rig, mode) = (
        Setup::default().start().await,
        json!({"mode": "stop_on_failure"}),
    );
    on_every_venue(async |venue| {
        let id = |n| format!("{venue:?}{n}");
        let orders = [
            resting(venue, &id(0)),
            unfunded(venue, &id(1)),
            resting(venue, &id(2)),
        ];
        for _repeat in 0..2 {
            assert_eq!(
                verdicts(&rig.desk().batch(&orders, mode.clone()).await),
                [
                    "accepted",
                    "rejected insufficient_funds",
                    "not_sent skipped"
                ]
            );
        }
        assert_eq!(
            (rig.open_at(venue), rig.count(venue, Route::Place)),
            (1, if venue == Venue::Nado { 1 } else { 2 })
        );
        assert_eq!(
            rig.desk().placed(orders[2].clone()).await["replayed"],
            false,
            "a skipped id is free"
        );
    })
    .await;
    let orders = [
        resting(Venue::Xt, "a"),
        with(resting(Venue::Kuest, "b"), json!({"price": "0.305"})),
        resting(Venue::Nado, "c"),
    ];
    assert_eq!(
        verdicts(&rig.desk().batch(&orders, mode).await),
        ["accepted", "not_sent off_tick", "not_sent skipped"]
    );
}

#[tokio::test]
async fn cancel_on_failure_sends_all_or_nothing_and_cancels_what_rests() {
    let (rig, mode) = (
        Setup::default().start().await,
        json!({"mode": "cancel_on_failure"}),
    );
    let orders = [
        resting(Venue::Xt, "a"),
        with(resting(Venue::Kuest, "b"), json!({"price": "0.305"})),
    ];
    assert_eq!(
        verdicts(&rig.desk().batch(&orders, mode.clone()).await),
        ["not_sent skipped", "not_sent off_tick"]
    );
    assert_eq!(rig.count(Venue::Xt, Route::Place), 0);

    let taking = with(resting(Venue::Polymarket, "c"), json!({"price": "0.52"}));
    let results = rig
        .desk()
        .batch(
            &[resting(Venue::Xt, "a"), taking, unfunded(Venue::Nado, "d")],
            mode.clone(),
        )
        .await;
    assert_eq!(
        results
            .iter()
            .map(|result| result.text(&["status"]))
            .collect::<Vec<_>>(),
        ["cancelled", "filled", "rejected"]
    );
    assert_eq!(
        verdicts(
            &rig.desk()
                .batch(&[resting(Venue::Xt, "e"), resting(Venue::Nado, "f")], mode)
                .await
        ),
        ["accepted"; 2]
    );
    assert_eq!((rig.open_at(Venue::Xt), rig.open_at(Venue::Nado)), (1, 1));
}

#[tokio::test]
async fn an_unknown_leg_is_a_failure_and_is_cancelled_when_found() {
    for mode in ["stop_on_failure", "cancel_on_failure"] {
        let rig = Setup::default().start().await;
        rig.sandbox
            .inject(Venue::Kuest, Route::Place, Fault::DropAfter, 1);
        let orders = [resting(Venue::Kuest, "a"), resting(Venue::Xt, "b")];
        let results = rig.desk().batch(&orders, json!({"mode": mode})).await;
        rig.desk()
            .sees(&results[0], json!({"status": "cancelled"}))
            .await;
        rig.desk().batch(&orders, json!({"mode": mode})).await;
        assert_eq!(
            (rig.open_at(Venue::Kuest), rig.open_at(Venue::Xt)),
            (0, 0),
            "{mode}"
        );
    }
}

#[tokio::test]
async fn a_spread_cut_short_by_a_crash_is_cancelled() {
    let mut rig = Setup::default()
        .set("venues.*", "timeout_ms = 60000")
        .start()
        .await;
    rig.sandbox.inject(
        Venue::Kuest,
        Route::Place,
        Fault::StallAfter(millis(50_000)),
        1,
    );
    let (desk, orders) = (
        rig.desk(),
        [resting(Venue::Kuest, "a"), resting(Venue::Polymarket, "b")],
    );
    tokio::select! {
        _ = desk.batch(&orders, json!({"mode": "cancel_on_failure"})) => panic!("the stalled venue answered"),
        () = until("both legs", async || rig.open_at(Venue::Kuest) == 1 && desk.all_orders("status=open").await.len() == 1) => {}
    }
    rig.crash_and_restart().await;
    until("the cancels", async || {
        rig.desk().all_orders("status=cancelled").await.len() == 2
    })
    .await;
}
