//! A market's tick becomes coarser after ordermux has read it.

use crate::harness::*;

/// A tick that the venue's `resting` order fits, and a price that fits only the finer one.
fn coarser(venue: Venue) -> (&'static str, &'static str) {
    match venue {
        Venue::Nado => ("50", "60001"),
        // XT has one code for too many decimals, whether in the price or in the size.
        Venue::Xt => ("50", "60000.01"),
        _ => ("0.1", "0.31"),
    }
}

#[tokio::test]
async fn the_venues_refusal_names_the_current_tick() {
    let rig = Setup::default().start().await;
    on_every_venue(async |venue| {
        let (tick, price) = coarser(venue);
        let order = |id: &str| resting(venue, &format!("{venue:?} {id}"));
        rig.desk().placed(order("before")).await;
        rig.sandbox.set_tick(venue, market(venue), dec(tick));

        let off_tick = with(order("off"), json!({"price": price}));
        let results = rig.desk().place_all(&[order("on"), off_tick]).await;
        assert_eq!(
            verdicts(&results),
            ["accepted", "rejected off_tick"],
            "{results:?}"
        );
        let error = &results[1]["error"];
        let named = format!("off the tick of {tick};");
        assert!(error.text(&["message"]).contains(&named), "{error}");
    })
    .await;
}

#[tokio::test]
async fn a_refusal_stands_and_is_not_held_up_if_the_rules_cannot_be_read() {
    let rig = Setup::default().start().await;
    let venue = Venue::Nado;
    let (tick, price) = coarser(venue);
    rig.desk().placed(resting(venue, "before")).await;
    rig.sandbox.set_tick(venue, market(venue), dec(tick));
    let stall = Fault::StallBefore(millis(60_000));
    rig.sandbox.inject(venue, Route::Market, stall, u32::MAX);

    let started = Stopwatch::start();
    let off_tick = with(resting(venue, "off"), json!({"price": price}));
    assert_eq!(
        verdict(&rig.desk().place(off_tick).await),
        "rejected off_tick"
    );
    assert!(started.elapsed() < millis(4000));
}
