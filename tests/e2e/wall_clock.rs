//! Time is measured on the monotonic clock, so a step of the wall clock moves no timer.

use ordermux_core::clock::now_ms;

use crate::harness::host::Host;
use crate::harness::*;

/// Far less than the step of 30 s.
const SOON: std::time::Duration = millis(10_000);
/// It takes requests whose time is a minute off.
const VENUE: Venue = Venue::Polymarket;

/// How far the proxy's wall clock is ahead of ours, to the nearest 30 s.
async fn offset_seconds(host: &Host) -> i64 {
    let armed = host.proxy.api(OTHER).arm_dead_man(600_000).await.ok();
    let expiry: jiff::Timestamp = armed.text(&["expires_at"]).parse().unwrap();
    let offset_ms = expiry.as_millisecond() - 600_000 - now_ms();
    (offset_ms + 15_000).div_euclid(30_000) * 30
}

#[tokio::test]
async fn a_clock_that_is_set_back_does_not_delay_the_dead_man_switch() {
    let host = Host::start(Setup::default()).await;
    host.desk().placed(resting(VENUE, "a")).await;
    host.desk().arm_dead_man(2000).await.ok();

    host.set_clock_back();

    assert_eq!(offset_seconds(&host).await, -30);
    host.cleared_within(VENUE, SOON).await;
}

#[tokio::test]
async fn a_clock_that_is_set_ahead_does_not_fire_the_dead_man_switch() {
    let host = Host::start(Setup::default()).await;
    host.desk().placed(resting(VENUE, "a")).await;
    host.desk().arm_dead_man(25_000).await.ok();

    host.set_clock_ahead();

    assert_eq!(offset_seconds(&host).await, 30);
    sleep(millis(1500)).await;
    assert_eq!(host.open_at(VENUE), 1);
}

#[tokio::test]
async fn a_clock_that_is_set_back_delays_no_poll_no_retry_and_no_order() {
    let host = Host::start(Setup::default().polled().limited()).await;
    let desk = host.desk();
    let order = desk.placed(resting(VENUE, "a")).await;
    host.sandbox
        .inject(VENUE, Route::Cancel, reply(500, "oops"), 3);
    desk.cancel_all(json!({})).await.ok();

    host.set_clock_back();
    host.cleared_within(VENUE, SOON).await;
    desk.sees(&order, json!({"status": "cancelled"})).await;

    // By the wall clock, this order arrives before the cancel-all.
    let order = desk.placed(resting(VENUE, "b")).await;
    host.fill(VENUE, &order, "7");
    within(SOON, "the fill", async || {
        desk.order(&order).await["filled_size"] == "7"
    })
    .await;
}
