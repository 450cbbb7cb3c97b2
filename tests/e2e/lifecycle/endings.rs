//! The less usual ways in which an order ends.

use super::*;

#[tokio::test]
async fn an_xt_market_buy_reports_base_units() {
    for polled in [false, true] {
        let order = json!({"venue": "xt", "market": "eth_usdt", "side": "buy", "type": "market", "notional": "7.63"});
        let result = start(polled)
            .await
            .desk()
            .batch(&[order], json!({"wait": "final"}))
            .await
            .remove(0);
        assert_eq!(
            [
                &result["status"],
                &result["filled_size"],
                &result["average_price"]
            ],
            ["filled", "0.004", "1907.5"]
        );
    }
}

#[tokio::test]
async fn a_strange_status_ends_no_order_and_a_vanished_record_is_tallied_from_trades() {
    let rig = start(true).await;
    let order = rig.desk().placed(resting(Venue::Polymarket, "a")).await;
    // One body for both reads: a record with a strange status, and a list without the order.
    let strange = json!({"id": order["venue_order_id"], "status": "unmatched", "size_matched": "0", "order_type": "GTC", "data": []});
    rig.sandbox.inject(
        Venue::Polymarket,
        Route::Lookup,
        reply(200, &strange.to_string()),
        u32::MAX,
    );
    until("some polls", async || {
        rig.count(Venue::Polymarket, Route::Lookup) > 8
    })
    .await;
    assert_eq!(rig.desk().order(&order).await["status"], "open");
    rig.sandbox.clear_faults();

    rig.sandbox
        .forget(Venue::Polymarket, order.text(&["venue_order_id"]));
    rig.fill(Venue::Polymarket, &order, "7");
    rig.desk().cancel("a").await;
    until("the replacement", async || {
        replace(&rig, &order, resting(Venue::Polymarket, "b")).await["place"]["outcome"]
            == "accepted"
    })
    .await;
    rig.desk()
        .sees(&order, json!({"status": "cancelled", "filled_size": "7"}))
        .await;
}

#[tokio::test]
async fn an_order_that_runs_out_is_expired() {
    let rig = start(false).await;
    let order = rig
        .desk()
        .placed(with(
            resting(Venue::Nado, "a"),
            json!({"expires_at": ordermux_core::clock::now_ms() / 1000 + 3}),
        ))
        .await;
    rig.desk()
        .sees(&order, json!({"status": "expired", "filled_size": "0"}))
        .await;
}
