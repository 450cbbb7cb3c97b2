//! Venues that answer wrongly, late or never.

use super::*;

#[tokio::test]
async fn a_short_reordered_or_partly_unreadable_reply_never_gives_an_order_anothers_id() {
    let rig = Setup::default().start().await;
    on_every_venue(async |venue| {
        let mut n = 20;
        for refused in [None, Some(0), Some(1)] {
            for fault in [
                Fault::ShortReply,
                Fault::ReversedReply,
                Fault::GarbledItem(1),
            ] {
                let order = |at| {
                    n += 1;
                    let size = if refused == Some(at) { 100_000_000 } else { n };
                    with(
                        resting(venue, &format!("{venue:?}{n}")),
                        json!({"size": size}),
                    )
                };
                let orders: Vec<_> = (0..4).map(order).collect();
                rig.sandbox.inject(venue, Route::Place, fault.clone(), 1);
                for result in rig.desk().place_all(&orders).await {
                    let held = rig
                        .sandbox
                        .orders(venue)
                        .into_iter()
                        .find(|record| record.size == result.decimal(&["size"]));
                    let Some(held) = held else {
                        assert!(result["venue_order_id"].is_null(), "{fault:?} {result}");
                        continue;
                    };
                    assert!(
                        result["outcome"] == "unknown" || result["venue_order_id"] == held.id,
                        "{fault:?} {result}"
                    );
                    rig.desk()
                        .sees(
                            &result,
                            json!({"status": "open", "venue_order_id": held.id}),
                        )
                        .await;
                }
            }
        }
    })
    .await;
}

#[tokio::test]
async fn silence_and_5xx_are_unknown_and_a_dead_venue_spoils_no_other() {
    let rig = Setup::default()
        .set("venues.*", "timeout_ms = 1500")
        .start()
        .await;
    on_every_venue(async |venue| {
        for (fault, id) in [
            (Fault::StallAfter(millis(5000)), "stall"),
            (reply(502, "<html>"), "502"),
            (reply(200, "ok"), "200"),
        ] {
            rig.sandbox.inject(venue, Route::Place, fault, 1);
            assert_eq!(
                verdict(
                    &rig.desk()
                        .place(resting(venue, &format!("{venue:?}{id}")))
                        .await
                ),
                "unknown no_answer"
            );
        }
        let too_large = with(resting(venue, venue.name()), json!({"size": "100000000"}));
        assert_eq!(
            verdict(&rig.desk().place(too_large).await),
            "rejected insufficient_funds",
            "{venue:?}"
        );
    })
    .await;

    let doomed = Sandbox::start(Options::default()).await.unwrap();
    rig.reconfigure(&Setup::default().set(
        "venues.xt",
        &format!("url = '{}'\nstream = false", doomed.url(Venue::Xt)),
    ))
    .await;
    rig.desk().placed(resting(Venue::Xt, "warm")).await;
    drop(doomed);
    sleep(millis(200)).await;
    let results = rig
        .desk()
        .place_all(&[resting(Venue::Xt, "x"), resting(Venue::Nado, "n")])
        .await;
    assert_eq!(
        verdicts(&results),
        ["not_sent venue_unavailable", "accepted"]
    );
    rig.desk().placed(resting(Venue::Nado, "x")).await;
}

#[tokio::test]
async fn a_slow_venue_does_not_delay_another() {
    let rig = Setup::default()
        .set("venues.*", "timeout_ms = 60000")
        .start()
        .await;
    rig.sandbox.inject(
        Venue::Kuest,
        Route::Market,
        Fault::StallBefore(millis(50_000)),
        1,
    );
    let (desk, orders) = (
        rig.desk(),
        [resting(Venue::Kuest, "slow"), resting(Venue::Xt, "quick")],
    );
    tokio::select! {
        _ = desk.place_all(&orders) => panic!("the stalled venue answered"),
        () = until("the quick venue", async || rig.open_at(Venue::Xt) == 1) => {}
    }
}
