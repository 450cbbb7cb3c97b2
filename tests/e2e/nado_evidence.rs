//! How a Nado order's end and its fills become known, when some of the sources are silent.

use ordermux_sandbox::Quirk;

use crate::harness::*;

const NADO: Venue = Venue::Nado;
const MARKETS: [&str; 5] = ["KBTC", "BTC-PERP", "XPL-PERP", "EURUSD-PERP", "wAAPLx"];

/// Only these markets have other people's matches.
fn keep_busy(stage: &Stage, busy: &[&str]) {
    for market in MARKETS {
        stage.sandbox.set_quiet(market, !busy.contains(&market));
    }
}

/// An `ioc` buy of 1,000, of which the book can fill 400.
fn part_filling(rig: &Rig) -> Value {
    let asks = [(dec("0.25"), dec("400")), (dec("0.3"), dec("1000"))];
    let bids = [(dec("0.24"), dec("1000"))];
    rig.sandbox.set_book(NADO, "XPL-PERP", &bids, &asks);
    let fields = json!({
        "market": "XPL-PERP", "price": "0.25", "size": "1000", "time_in_force": "ioc",
    });
    with(resting(NADO, "taker"), fields)
}

/// A caller then waits up to 20 s for an order's final figures.
fn patient() -> Setup {
    Setup::default().set("venues.nado", "timeout_ms = 20000")
}

/// Returns once the order's figures are final, which must be well before the wait runs out.
async fn place_until_final(rig: &Rig, order: Value) -> Value {
    let started = Stopwatch::start();
    let wait = json!({"wait": "final"});
    let result = rig.desk().batch(&[order], wait).await.remove(0);
    assert!(started.elapsed() < millis(15_000), "{result}");
    result
}

#[track_caller]
fn assert_part_filled(order: &Value) {
    assert_eq!(order["status"], "cancelled", "{order}");
    assert_eq!(order["filled_size"], "400");
    assert_eq!(order["average_price"], "0.25");
    // 3.5 basis points of 100.
    let fee = json!({"amount": "0.035", "asset": "USDT0", "estimated": false});
    assert_eq!(order["fees"], json!([fee]));
    assert_eq!([&order["fee"], &order["fee_asset"]], ["0.035", "USDT0"]);
}

#[tokio::test]
async fn a_part_filled_ioc_is_final_once_any_product_has_a_later_match() {
    for busy in ["XPL-PERP", "wAAPLx"] {
        let rig = patient().polled().start().await;
        keep_busy(&rig, &[busy]);
        assert_part_filled(&place_until_final(&rig, part_filling(&rig)).await);
    }
}

#[tokio::test]
async fn a_part_filled_ioc_ends_although_nothing_else_trades() {
    let rig = Setup::default().polled().start().await;
    keep_busy(&rig, &[]);
    let order = rig.desk().placed(part_filling(&rig)).await;
    let ended = json!({"status": "cancelled"});
    assert_part_filled(&rig.desk().sees(&order, ended).await);
}

#[tokio::test]
async fn with_a_stream_an_ioc_is_final_without_the_archive() {
    let rig = patient().start().await;
    rig.streams_up().await;
    rig.sandbox.set_lookup_lag(NADO, millis(600_000));
    assert_part_filled(&place_until_final(&rig, part_filling(&rig)).await);

    let whole = json!({"price": "65010", "time_in_force": "ioc"});
    let filled = place_until_final(&rig, with(resting(NADO, "whole"), whole)).await;
    assert_eq!(
        [&filled["status"], &filled["filled_size"]],
        ["filled", "20"]
    );

    rig.sandbox
        .set_quirk(NADO, Quirk::UnfilledOrdersAccepted, true);
    let none = json!({"time_in_force": "ioc"});
    let missed = place_until_final(&rig, with(resting(NADO, "none"), none)).await;
    assert_eq!(
        [&missed["status"], &missed["filled_size"]],
        ["cancelled", "0"]
    );
}

#[tokio::test]
async fn a_stream_that_came_up_after_the_order_gives_no_final_figure() {
    let rig = Setup::default().start().await;
    rig.streams_up().await;
    rig.sandbox.set_lookup_lag(NADO, millis(600_000));
    rig.sandbox.hold_pushes(NADO);
    let order = rig.desk().placed(part_filling(&rig)).await;
    rig.sandbox.drop_streams(NADO);
    rig.sandbox
        .release_pushes(NADO, ordermux_sandbox::Release::Lost);
    sleep(millis(100)).await;
    rig.streams_up().await;

    let update = json!({
        "type": "order_update", "digest": order["venue_order_id"], "reason": "cancelled",
        "amount": "0",
    });
    rig.sandbox.push_frame(NADO, &update.to_string());
    rig.desk()
        .sees(&order, json!({"status": "cancelled"}))
        .await;
    sleep(millis(1500)).await;
    assert_eq!(rig.desk().order(&order).await["filled_size"], Value::Null);

    rig.sandbox.clear_faults();
    assert_part_filled(&rig.desk().sees(&order, json!({"filled_size": "400"})).await);
}

#[tokio::test]
async fn an_order_that_a_cancel_cannot_find_ends_although_the_archive_is_quiet() {
    let rig = Setup::default().polled().start().await;
    keep_busy(&rig, &[]);
    let order = rig.desk().placed(resting(NADO, "gone")).await;
    rig.desk().sees(&order, json!({"status": "open"})).await;
    rig.sandbox
        .cancel_elsewhere(NADO, order.text(&["venue_order_id"]));
    rig.desk().cancel("gone").await;
    rig.desk()
        .sees(&order, json!({"status": "cancelled"}))
        .await;
}

#[tokio::test]
async fn a_lost_order_is_not_presumed_absent_while_the_archive_is_quiet() {
    let keys = "recv_window_ms = 1000\npresume_absent_after = '2s'";
    let setup = Setup::default().polled().set("venues.nado", keys);
    let rig = setup.start().await;
    keep_busy(&rig, &[]);
    rig.sandbox.inject(NADO, Route::Place, Fault::DropBefore, 1);
    let lost = rig.desk().place(resting(NADO, "lost")).await;
    sleep(millis(8000)).await;
    rig.desk().sees(&lost, json!({"status": "unknown"})).await;

    keep_busy(&rig, &MARKETS);
    let absent = json!({"status": "not_placed"});
    assert_ne!(rig.desk().sees(&lost, absent).await["presumed"], true);
}

#[tokio::test]
async fn a_clock_that_is_behind_does_not_make_a_lagging_archive_seem_caught_up() {
    let rig = Setup::default().polled().start().await;
    rig.desk().placed(resting(NADO, "reads the clock")).await;
    rig.sandbox.set_lookup_lag(NADO, millis(3000));
    rig.sandbox.set_clock_skew(NADO, 7000);
    let order = rig.desk().placed(part_filling(&rig)).await;
    let ended = json!({"status": "cancelled", "filled_size": "400"});
    rig.desk().sees(&order, ended).await;
}

#[tokio::test]
async fn a_reduce_only_order_counts_only_what_it_matched() {
    for setup in [Setup::default(), Setup::default().polled()] {
        let rig = setup.start().await;
        rig.streams_up().await;
        rig.sandbox.set_quirk(NADO, Quirk::RestingReduceOnly, true);
        let fields = json!({"side": "sell", "price": "70000", "reduce_only": true});
        let order = rig.desk().placed(with(resting(NADO, "a"), fields)).await;
        rig.fill(NADO, &order, "7");
        let part = json!({"status": "open", "filled_size": "7", "average_price": "70000"});
        rig.desk().sees(&order, part).await;

        // The position has shrunk, and the venue has cut what is left from 13 to 5.
        let record = json!({
            "digest": order["venue_order_id"], "appendix": "2049",
            "amount": "-20000000000000000000", "unfilled_amount": "-5000000000000000000",
        });
        let body = json!({"status": "success", "data": {"cancelled_orders": [record]}});
        let cut = Fault::ReplyAfter {
            status: 200,
            body: body.to_string(),
        };
        rig.sandbox.inject(NADO, Route::Cancel, cut, 1);
        let ended = rig.desk().cancel("a").await;
        assert_eq!(
            [&ended["status"], &ended["filled_size"]],
            ["cancelled", "7"]
        );
    }
}

#[tokio::test]
async fn a_reduce_only_order_with_nothing_left_is_not_filled_beyond_its_matches() {
    let rig = Setup::default().start().await;
    rig.streams_up().await;
    rig.sandbox.set_quirk(NADO, Quirk::RestingReduceOnly, true);
    let fields = json!({"side": "sell", "price": "70000", "reduce_only": true});
    let order = rig.desk().placed(with(resting(NADO, "a"), fields)).await;
    let digest = order.text(&["venue_order_id"]);
    rig.fill(NADO, &order, "7");
    let update =
        json!({"type": "order_update", "digest": digest, "reason": "filled", "amount": "0"});
    rig.sandbox.push_frame(NADO, &update.to_string());
    rig.sandbox.cancel_elsewhere(NADO, digest);
    let ended = json!({"status": "cancelled", "filled_size": "7"});
    rig.desk().sees(&order, ended).await;
}

fn linked_signer() -> Setup {
    let wallet = format!("wallet = '{}'", keys::NADO_LINKED_OWNER);
    Setup::default().set("venues.nado", &wallet)
}

#[tokio::test]
async fn a_linked_signer_whose_login_is_refused_still_has_its_fills_pushed() {
    for refusal_closes in [false, true] {
        let stage = linked_signer().stage().await;
        let sandbox = &stage.sandbox;
        sandbox.set_quirk(NADO, Quirk::RefusedLoginCloses, refusal_closes);
        let proxy = Proxy::start(&stage.file()).await;
        let desk = proxy.api(DESK);
        until("the subscription", async || {
            sandbox.subscriber_count(NADO) == 1
        })
        .await;
        let order = desk.placed(resting(NADO, "a")).await;
        desk.sees(&order, json!({"status": "open"})).await;

        sandbox.inject(NADO, Route::Lookup, reply(500, "down"), u32::MAX);
        stage.fill(NADO, &order, "7");
        desk.sees(&order, json!({"filled_size": "7"})).await;

        // No push tells of a cancel, so the order must still be polled.
        sandbox.clear_faults();
        sandbox.cancel_elsewhere(NADO, order.text(&["venue_order_id"]));
        let is_cancelled = async || desk.order(&order).await["status"] == "cancelled";
        within(millis(20_000), "the poll", is_cancelled).await;
    }
}

#[tokio::test]
async fn a_linked_signer_that_may_log_in_has_the_whole_stream() {
    let stage = linked_signer().stage().await;
    let sandbox = &stage.sandbox;
    sandbox.set_quirk(NADO, Quirk::LinkedSignerLogsIn, true);
    let proxy = Proxy::start(&stage.file()).await;
    let rig = Rig { proxy, stage };
    rig.streams_up().await;
    assert_eq!(rig.sandbox.stream_count(NADO), 1);
}

#[tokio::test]
async fn absurd_levels_do_not_hide_the_book() {
    let rig = Setup::default().start().await;
    let x18 = |whole: &str| format!("{whole}000000000000000000");
    let bids = json!([
        [x18("64990"), x18("5")],
        [x18("1"), x18("1000000000000000")]
    ]);
    let asks = json!([[x18("65010"), x18("50")], [i128::MAX.to_string(), x18("1")]]);
    let book = json!({"status": "success", "data": {"bids": bids, "asks": asks}});
    rig.sandbox
        .inject(NADO, Route::Book, reply(200, &book.to_string()), 1);
    let at_market = json!({"type": "market", "price": null});
    rig.desk().placed(with(resting(NADO, "a"), at_market)).await;
}
