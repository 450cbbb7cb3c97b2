//! No fill is lost or held up, however late or out of order it is told.

use futures_util::future::join_all;

use crate::harness::*;

const SOON: std::time::Duration = millis(10_000);
const STREAMED: [Venue; 4] = [Venue::Polymarket, Venue::Kuest, Venue::Nado, Venue::Xt];

/// Waits until the order has this status and fill.
async fn reaches(rig: &Rig, order: &Value, status: &str, filled: &str) {
    let what = format!("{status} with {filled} filled: {order}");
    within(SOON, &what, async || {
        let order = rig.desk().order(order).await;
        order["status"] == status && order["filled_size"] == filled
    })
    .await;
}

async fn cancelled_unfilled(rig: &Rig, venue: Venue) -> Value {
    let order = rig.desk().placed(resting(venue, venue.name())).await;
    rig.desk().cancel(venue.name()).await;
    reaches(rig, &order, "cancelled", "0").await;
    order
}

async fn fill_twice(rig: &Rig, venue: Venue, order: &Value) {
    let venue_id = order.text(&["venue_order_id"]);
    for size in ["5", "7"] {
        rig.sandbox
            .fill_cancelled(venue, venue_id, dec(size))
            .unwrap();
    }
    reaches(rig, order, "cancelled", "12").await;
}

#[tokio::test]
async fn fills_that_follow_the_cancellation_are_counted() {
    let rig = Setup::default().start().await;
    rig.streams_up().await;
    let scenario = async |venue| {
        let order = cancelled_unfilled(&rig, venue).await;
        fill_twice(&rig, venue, &order).await;
    };
    join_all(STREAMED.map(scenario)).await;
}

#[tokio::test]
async fn a_fill_brings_back_an_order_that_ended_before_a_restart() {
    let limit = "max_daily_notional = '9'";
    let setup = Setup::default().set("venues.polymarket.limits", limit);
    let mut rig = setup.start().await;
    let orders = join_all(STREAMED.map(|venue| cancelled_unfilled(&rig, venue))).await;
    rig.proxy.signal("TERM");
    rig.proxy.exit().await;
    rig.proxy = Proxy::start(&rig.file()).await;
    rig.streams_up().await;

    for (venue, order) in STREAMED.into_iter().zip(&orders) {
        fill_twice(&rig, venue, order).await;
    }

    // The late fills are worth $3.60, and this order $6.
    let result = rig.desk().place(resting(Venue::Polymarket, "over")).await;
    assert_eq!(verdict(&result), "not_sent risk_limit");
}

#[tokio::test]
async fn a_trade_that_fails_and_is_then_confirmed_counts() {
    let scenario = async |setup: Setup, venue: Venue| {
        let rig = setup.start().await;
        rig.streams_up().await;
        rig.sandbox.hold_settlement(venue, true);
        let fok = json!({"side": "sell", "time_in_force": "fok"});
        let order = rig.desk().placed(with(resting(venue, "a"), fok)).await;
        reaches(&rig, &order, "filled", "20").await;
        let venue_id = order.text(&["venue_order_id"]);
        let trade = rig.sandbox.trade_ids(venue, venue_id).remove(0);

        assert!(rig.sandbox.fail_trade(venue, &trade));
        reaches(&rig, &order, "cancelled", "0").await;
        assert!(rig.sandbox.confirm_failed_trade(venue, &trade));

        reaches(&rig, &order, "filled", "20").await;
    };
    tokio::join!(
        scenario(Setup::default(), Venue::Polymarket),
        scenario(Setup::default(), Venue::Kuest),
        scenario(Setup::default().polled(), Venue::Polymarket),
    );
}

#[tokio::test]
async fn another_clients_cancels_do_not_hold_up_a_fill() {
    // Reads keep their published limit of 900 in 10 s.
    let roomy = "{ per_second = 1000, burst = 1000 }";
    let budget = format!("rate_limit = {{ orders = {roomy}, cancels = {roomy} }}");
    let setup = Setup::default()
        .polled()
        .set("venues.polymarket", &budget)
        .set("venues.polymarket", "poll_ms = 1000");
    let rig = setup.start().await;
    let venue = Venue::Polymarket;
    let mine = rig.desk().placed(resting(venue, "mine")).await;
    let other = rig.proxy.api(OTHER);
    other.place_all(&many_resting(venue, "theirs", 600)).await;
    rig.sandbox.set_latency(venue, millis(20));

    let cancelled = other.cancel_all(json!({})).await;
    assert_eq!(cancelled.results().len(), 600);
    rig.fill(venue, &mine, "7");

    within(millis(4000), "the fill", async || {
        rig.desk().order(&mine).await["filled_size"] == "7"
    })
    .await;
}
