//! XT's states, fees and books, orders that it no longer shows, and its listen key.

use ordermux_sandbox::Quirk;

use crate::harness::*;

const XT: Venue = Venue::Xt;

fn impatient() -> Setup {
    let keys = "recv_window_ms = 2000\nsettle_delay_ms = 500";
    Setup::default().polled().set("venues.xt", keys)
}

async fn open(rig: &Rig, id: &str) -> Value {
    let order = rig.desk().placed(resting(XT, id)).await;
    rig.desk().sees(&order, json!({"status": "open"})).await
}

fn fee(amount: &str, asset: &str) -> Value {
    json!({"amount": amount, "asset": asset, "estimated": false})
}

fn fill_paying(rig: &Rig, order: &Value, size: &str, fee: &str, asset: &str) {
    let id = order.text(&["venue_order_id"]);
    let trade = rig
        .sandbox
        .fill_with_fee(XT, id, dec(size), dec(fee), asset);
    assert!(trade.is_some());
}

#[tokio::test]
async fn fees_in_two_assets_are_both_kept() {
    for has_no_list in [false, true] {
        let mut rig = Setup::default().start().await;
        rig.sandbox
            .set_quirk(XT, Quirk::NoDeductServices, has_no_list);
        let order = open(&rig, "a").await;
        assert_eq!(order["fees"], json!([]));

        fill_paying(&rig, &order, "5", "0.02", "xt");
        let first = json!([fee("0.02", "XT")]);
        rig.desk().sees(&order, json!({"fees": first})).await;
        fill_paying(&rig, &order, "10", "1", "usdt");
        fill_paying(&rig, &order, "5", "0.15", "usdt");
        let both = json!({
            "status": "filled", "fee": "0.02", "fee_asset": "XT",
            "fees": [fee("0.02", "XT"), fee("1.15", "USDT")],
        });
        rig.desk().sees(&order, both.clone()).await;

        rig.crash_and_restart().await;
        rig.desk().sees(&order, both).await;
    }
}

#[tokio::test]
async fn fee_and_fee_asset_agree_in_every_event() {
    let rig = Setup::default().polled().start().await;
    let order = open(&rig, "a").await;
    fill_paying(&rig, &order, "5", "1.15", "usdt");
    rig.desk().sees(&order, json!({"fee": "1.15"})).await;
    fill_paying(&rig, &order, "15", "0.02", "xt");
    rig.desk().sees(&order, json!({"status": "filled"})).await;

    let events = rig.desk().events(0, 4).await;
    let fees: Vec<_> = events.iter().map(|(_, event)| &event["fees"]).collect();
    let first = fee("1.15", "USDT");
    assert_eq!(fees[1], &json!([]));
    assert_eq!(fees[2], &json!([first]));
    assert_eq!(fees[3], &json!([first, fee("0.02", "XT")]));
    for (_, event) in &events {
        assert_eq!(event["fee"], event["fees"][0]["amount"]);
        assert_eq!(event["fee_asset"], event["fees"][0]["asset"]);
    }
}

#[tokio::test]
async fn huge_figures_in_the_book_or_the_rules_stop_no_order() {
    let rig = Setup::default().start().await;
    rig.sandbox.set_quirk(XT, Quirk::HugeFarBid, true);
    rig.sandbox.set_quirk(XT, Quirk::HugeFilterMax, true);
    let at_market = json!({"type": "market", "price": null});
    let order = rig.desk().placed(with(resting(XT, "a"), at_market)).await;
    rig.desk().sees(&order, json!({"status": "filled"})).await;
}

#[tokio::test]
async fn each_state_is_read_and_a_new_one_ends_nothing() {
    for setup in [Setup::default(), Setup::default().polled()] {
        let rig = setup.start().await;
        rig.streams_up().await;
        let states = [
            ("PARTIALLY_FILLED", "open"),
            ("PENDING_REVIEW", "open"),
            ("CANCELED", "cancelled"),
            ("EXPIRED", "expired"),
            // An order that has traded was not refused.
            ("REJECTED", "cancelled"),
        ];
        for (state, status) in states {
            let order = open(&rig, state).await;
            let id = order.text(&["venue_order_id"]);
            rig.sandbox.set_status(XT, id, Some(state));
            rig.fill(XT, &order, "4");
            let order = rig.desk().sees(&order, json!({"filled_size": "4"})).await;
            assert_eq!(order["status"], status, "{state}");
        }
    }
}

#[tokio::test]
async fn a_cancelled_order_with_no_record_ends_with_the_fills_of_its_trades() {
    let rig = impatient().start().await;
    let order = open(&rig, "a").await;
    rig.sandbox.forget(XT, order.text(&["venue_order_id"]));
    rig.fill(XT, &order, "7");

    // It still rests, so reads that miss it prove nothing.
    sleep(millis(4000)).await;
    assert_eq!(rig.desk().order(&order).await["status"], "open");
    rig.sandbox
        .inject(XT, Route::Cancel, reply(500, "down"), u32::MAX);
    rig.desk().cancel("a").await;
    sleep(millis(2000)).await;
    assert_eq!(rig.desk().order(&order).await["status"], "open");

    rig.sandbox.clear_faults();
    let ended = json!({"status": "cancelled"});
    let order = rig.desk().sees(&order, ended).await;
    assert_eq!(
        [&order["filled_size"], &order["average_price"]],
        ["7", "60000"]
    );
    assert_eq!(rig.open_at(XT), 0);
}

#[tokio::test]
async fn a_lost_order_is_found_by_a_record_that_does_not_echo_its_client_id() {
    let rig = impatient().start().await;
    let record = json!({
        "orderId": "6216559590087220004", "clientOrderId": null, "state": "FILLED",
        "tradeBase": "20", "tradeQuote": "1200000", "deductServices": [],
    });
    let found = json!({"rc": 0, "result": record}).to_string();
    rig.sandbox.inject(XT, Route::Lookup, reply(200, &found), 1);
    rig.sandbox.inject(XT, Route::Place, Fault::DropBefore, 1);
    let lost = rig.desk().place(resting(XT, "a")).await;
    let filled = json!({"status": "filled", "venue_order_id": "6216559590087220004"});
    rig.desk().sees(&lost, filled).await;
}

#[tokio::test]
async fn a_lost_margin_order_is_looked_for_in_the_margin_lists() {
    let rig = impatient().start().await;
    rig.sandbox.set_quirk(XT, Quirk::ListsOmitMargin, true);
    // Both reads by client id miss it, so only the list of open orders can show it.
    let denial = json!({"rc": 1, "mc": "ORDER_005"}).to_string();
    let margin = json!({"options": {"biz_type": "lever"}});
    rig.sandbox
        .inject(XT, Route::Lookup, reply(500, "down"), u32::MAX);
    rig.sandbox.inject(XT, Route::Place, Fault::DropAfter, 1);
    let lost = rig.desk().place(with(resting(XT, "a"), margin)).await;
    sleep(millis(3500)).await;
    rig.sandbox.clear_faults();
    rig.sandbox
        .inject(XT, Route::Lookup, reply(200, &denial), 2);
    let order = rig.desk().sees(&lost, json!({"status": "open"})).await;
    assert!(!order["history"].to_string().contains("not_placed"));
}

#[tokio::test]
async fn trades_on_overlapping_pages_are_counted_once() {
    let rig = impatient().start().await;
    rig.sandbox.set_quirk(XT, Quirk::InclusiveFromId, true);
    let order = open(&rig, "a").await;
    rig.sandbox.forget(XT, order.text(&["venue_order_id"]));
    for _ in 0..150 {
        rig.fill(XT, &order, "0.1");
    }
    rig.desk().cancel("a").await;
    let order = rig
        .desk()
        .sees(&order, json!({"status": "cancelled"}))
        .await;
    assert_eq!(order["filled_size"], "15");
}

async fn assert_fills_are_pushed(rig: &Rig) {
    let order = open(rig, "pushed").await;
    rig.sandbox
        .inject(XT, Route::Lookup, reply(500, "down"), u32::MAX);
    rig.fill(XT, &order, "7");
    rig.desk().sees(&order, json!({"filled_size": "7"})).await;
}

#[tokio::test]
async fn the_listen_key_is_renewed_before_it_lapses() {
    let setup = Setup::default().set("venues.xt", "renew_listen_key_ms = 1000");
    let rig = setup.start().await;
    rig.sandbox.set_listen_key_lifetime(Some(millis(4000)));
    rig.streams_up().await;
    until("six renewals", async || rig.count(XT, Route::Auth) > 6).await;
    assert_fills_are_pushed(&rig).await;
    assert_eq!(rig.count(XT, Route::Stream), 1);
}

#[tokio::test]
async fn a_listen_key_that_has_lapsed_is_replaced_whether_or_not_the_venue_tells() {
    for (is_told, renew_ms) in [(true, 3_600_000), (false, 1000)] {
        let key = format!("renew_listen_key_ms = {renew_ms}");
        let rig = Setup::default().set("venues.xt", &key).start().await;
        rig.sandbox
            .set_quirk(XT, Quirk::ListenKeyExpiryIsTold, is_told);
        rig.streams_up().await;
        rig.sandbox.expire_listen_key();
        until("a new link", async || rig.count(XT, Route::Stream) == 2).await;
        rig.streams_up().await;
        assert_fills_are_pushed(&rig).await;
    }
}

#[tokio::test]
async fn a_push_without_figures_has_the_order_read_at_once() {
    let rig = Setup::default().start().await;
    rig.sandbox.set_quirk(XT, Quirk::ShortOrderPushes, true);
    rig.streams_up().await;
    let order = open(&rig, "a").await;
    // A streamed order is read once a minute anyway, which could explain one of these.
    for total in ["1", "2", "3"] {
        rig.fill(XT, &order, "1");
        within(millis(15_000), "the fill", async || {
            rig.desk().order(&order).await["filled_size"] == total
        })
        .await;
    }
}
