//! The rest of an order's life: one suite for every venue, with streams on and off.

mod cancelling;
mod endings;
mod readers;

use crate::harness::*;

macro_rules! streamed_and_polled {
    ($($scenario:ident),* $(,)?) => {
        mod streamed {
            $(#[tokio::test]
            async fn $scenario() {
                let rig = super::start(false).await;
                super::on_every_venue(async |venue| super::$scenario(&rig, venue).await).await;
            })*
        }
        mod polled {
            $(#[tokio::test]
            async fn $scenario() {
                let rig = super::start(true).await;
                super::on_every_venue(async |venue| super::$scenario(&rig, venue).await).await;
            })*
        }
    };
}

async fn start(polled: bool) -> Rig {
    let rig = Setup {
        polled,
        ..Setup::default()
    }
    .start()
    .await;
    rig.streams_up().await;
    rig
}

streamed_and_polled!(
    fills_are_followed_to_the_end,
    a_part_filled_order_cancels_with_its_fill_and_a_repeat_is_harmless,
    a_cancel_whose_answer_is_lost_ends_cancelled_with_its_fill,
    a_fill_wins_against_a_cancel,
    a_failed_cancel_is_not_reported_as_done_and_is_tried_again,
    a_filled_order_stays_filled_when_its_lookup_comes_back_empty,
    a_gap_in_the_stream_is_caught_up,
    a_match_that_fails_on_chain_is_taken_back,
    a_delayed_order_is_cancelled_when_it_can_be,
    a_replacement_goes_only_once_the_old_order_is_gone,
    a_replacement_is_held_back_by_a_fill_a_failed_cancel_or_a_bad_order,
);

async fn fills_are_followed_to_the_end(rig: &Rig, venue: Venue) {
    let price = if is_prediction(venue) { "0.7" } else { "70000" };
    let order = rig
        .desk()
        .placed(with(
            resting(venue, venue.name()),
            json!({"side": "sell", "price": price}),
        ))
        .await;
    rig.desk().sees(&order, json!({"status": "open"})).await;
    rig.fill(venue, &order, "7.5");
    rig.desk()
        .sees(
            &order,
            json!({"status": "open", "filled_size": "7.5", "average_price": price}),
        )
        .await;
    rig.fill(venue, &order, "12.5");
    rig.desk()
        .sees(
            &order,
            json!({"status": "filled", "filled_size": "20", "average_price": price}),
        )
        .await;
    if !is_prediction(venue) {
        let taker = rig
            .desk()
            .placed(with(
                resting(venue, &format!("{venue:?}!")),
                json!({"side": "sell", "size": "1", "time_in_force": "ioc"}),
            ))
            .await;
        let (price, fee, asset) = if venue == Venue::Nado {
            ("64990", "22.7465", "USDT0")
        } else {
            ("64995", "129.99", "USDT")
        };
        rig.desk()
            .sees(
                &taker,
                json!({"filled_size": "1", "average_price": price, "fee": fee, "fee_asset": asset}),
            )
            .await;
    }
}

async fn a_part_filled_order_cancels_with_its_fill_and_a_repeat_is_harmless(
    rig: &Rig,
    venue: Venue,
) {
    let order = rig.desk().placed(resting(venue, venue.name())).await;
    rig.fill(venue, &order, "7");
    for _ in 0..6 {
        let result = rig.desk().cancel(venue.name()).await;
        assert_eq!(
            [&result["status"], &result["filled_size"], &result["error"]],
            [&json!("cancelled"), &json!("7"), &Value::Null],
            "{result}"
        );
    }
    assert_eq!(rig.open_at(venue), 0);
    // The tracker may race the first cancel, but a repeat sends nothing.
    assert!(rig.count(venue, Route::Cancel) <= 3);
}

/// The next cancel is then answered "already canceled or matched", or the like.
async fn a_cancel_whose_answer_is_lost_ends_cancelled_with_its_fill(rig: &Rig, venue: Venue) {
    let order = rig.desk().placed(resting(venue, venue.name())).await;
    rig.fill(venue, &order, "7");
    let body = json!({"canceled": [], "not_canceled": {order.text(&["venue_order_id"]): "order can't be found - already canceled or matched"}});
    rig.sandbox.inject(
        venue,
        Route::Cancel,
        Fault::ReplyAfter {
            status: 200,
            body: body.to_string(),
        },
        1,
    );
    rig.desk().cancel(venue.name()).await;
    rig.desk()
        .sees(&order, json!({"status": "cancelled", "filled_size": "7"}))
        .await;
}

async fn a_fill_wins_against_a_cancel(rig: &Rig, venue: Venue) {
    let (desk, order) = (
        rig.desk(),
        rig.desk().placed(resting(venue, venue.name())).await,
    );
    rig.sandbox
        .inject(venue, Route::Cancel, Fault::StallBefore(millis(1500)), 1);
    let fill = async {
        desk.sees(&order, json!({"cancel_requested": true})).await;
        rig.fill(venue, &order, "20");
    };
    let (result, ()) = tokio::join!(desk.cancel(venue.name()), fill);
    assert_eq!(
        [&result["status"], &result["filled_size"]],
        ["filled", "20"],
        "{result}"
    );
}

async fn a_failed_cancel_is_not_reported_as_done_and_is_tried_again(rig: &Rig, venue: Venue) {
    let order = rig.desk().placed(resting(venue, venue.name())).await;
    rig.sandbox
        .inject(venue, Route::Cancel, reply(500, "oops"), 5);
    let result = rig.desk().cancel(venue.name()).await;
    assert!(
        result["status"] != "cancelled" && result["cancel_requested"] == true,
        "{result}"
    );
    rig.desk()
        .sees(&order, json!({"status": "cancelled", "filled_size": "0"}))
        .await;
    assert_eq!(rig.open_at(venue), 0);
}

async fn a_filled_order_stays_filled_when_its_lookup_comes_back_empty(rig: &Rig, venue: Venue) {
    rig.sandbox.hold_settlement(venue, true);
    let order = rig.desk().placed(resting(venue, venue.name())).await;
    rig.fill(venue, &order, "20");
    // On the prediction markets the trades alone must be enough.
    if !is_prediction(venue) {
        rig.desk().sees(&order, json!({"status": "filled"})).await;
    }
    rig.sandbox.forget(venue, order.text(&["venue_order_id"]));
    rig.desk().sees(&order, json!({"status": "filled"})).await;
    sleep(millis(2500)).await;
    let result = rig.desk().cancel(venue.name()).await;
    assert_eq!(
        [&result["status"], &result["filled_size"]],
        ["filled", "20"]
    );
}

async fn a_gap_in_the_stream_is_caught_up(rig: &Rig, venue: Venue) {
    let order = rig.desk().placed(resting(venue, venue.name())).await;
    rig.desk().sees(&order, json!({"status": "open"})).await;
    rig.sandbox.inject(venue, Route::Stream, reply(503, ""), 2);
    rig.sandbox.drop_streams(venue);
    rig.fill(venue, &order, "7");
    rig.desk().sees(&order, json!({"filled_size": "7"})).await;
    rig.streams_up().await;
    if !rig.setup.polled && venue != Venue::Forkast {
        rig.sandbox.inject(
            venue,
            Route::Lookup,
            reply(500, "only the stream can tell"),
            u32::MAX,
        );
    }
    rig.fill(venue, &order, "13");
    rig.desk()
        .sees(&order, json!({"status": "filled", "filled_size": "20"}))
        .await;
}

async fn a_match_that_fails_on_chain_is_taken_back(rig: &Rig, venue: Venue) {
    if is_prediction(venue) {
        rig.sandbox.hold_settlement(venue, true);
        let order = rig.desk().placed(resting(venue, venue.name())).await;
        let doomed = [rig.fill(venue, &order, "13"), rig.fill(venue, &order, "7")];
        rig.desk()
            .sees(&order, json!({"status": "filled", "filled_size": "20"}))
            .await;
        assert!(rig.sandbox.fail_trade(venue, &doomed[1]));
        rig.desk()
            .sees(&order, json!({"status": "cancelled", "filled_size": "13"}))
            .await;
    }
}

async fn a_delayed_order_is_cancelled_when_it_can_be(rig: &Rig, venue: Venue) {
    if is_prediction(venue) {
        rig.sandbox.inject(venue, Route::Place, Fault::Delayed, 1);
        let order = rig.desk().placed(resting(venue, venue.name())).await;
        assert_eq!(
            (order.text(&["status"]), &order["filled_size"]),
            ("pending", &Value::Null)
        );
        rig.desk().cancel(venue.name()).await;
        rig.desk()
            .sees(&order, json!({"status": "cancelled"}))
            .await;
        assert_eq!(rig.open_at(venue), 0);
    }
}

async fn replace(rig: &Rig, old: &Value, new: Value) -> Value {
    let body = json!({"orders": [{"cancel": {"order_id": old["order_id"]}, "place": new}]});
    rig.desk()
        .post("/v1/orders/replace", body)
        .await
        .results()
        .remove(0)
}

async fn a_replacement_goes_only_once_the_old_order_is_gone(rig: &Rig, venue: Venue) {
    let first = rig.desk().placed(resting(venue, venue.name())).await;
    let nameless = with(
        resting(venue, ""),
        json!({"client_order_id": null, "size": "30"}),
    );
    let mut second = Value::Null;
    for repeat in [false, true] {
        let both = replace(rig, &first, nameless.clone()).await;
        assert_eq!(
            [
                &both["cancel"]["status"],
                &both["cancel"]["filled_size"],
                &both["place"]["outcome"]
            ],
            ["cancelled", "0", "accepted"],
            "{both}"
        );
        assert_eq!(
            (&both["place"]["replayed"], rig.open_at(venue)),
            (&json!(repeat), 1)
        );
        second = both["place"].clone();
    }
    assert_eq!(
        rig.count(venue, Route::Cancel),
        usize::from(venue != Venue::Nado),
        "{venue:?}: only Nado does both in one request"
    );
    rig.fill(venue, &second, "7");
    rig.desk().sees(&second, json!({"filled_size": "7"})).await;
    let both = replace(rig, &second, nameless).await;
    assert_eq!(
        [
            &both["cancel"]["status"],
            &both["cancel"]["filled_size"],
            &both["place"]["outcome"]
        ],
        ["cancelled", "7", "accepted"],
        "{both}"
    );
    assert_eq!(
        (rig.open_at(venue), rig.sandbox.orders(venue).len()),
        (1, 3)
    );
}

async fn a_replacement_is_held_back_by_a_fill_a_failed_cancel_or_a_bad_order(
    rig: &Rig,
    venue: Venue,
) {
    let (old, new) = (
        rig.desk().placed(resting(venue, venue.name())).await,
        resting(venue, &format!("{venue:?} new")),
    );
    let both = replace(rig, &old, with(new.clone(), json!({"price": "0.30001"}))).await;
    assert_eq!(
        (verdict(&both["place"]).as_str(), rig.open_at(venue)),
        ("not_sent off_tick", 1)
    );

    rig.fill(venue, &old, "7");
    rig.desk().sees(&old, json!({"filled_size": "7"})).await;
    rig.sandbox
        .inject(venue, Route::Cancel, reply(500, "oops"), u32::MAX);
    let both = replace(rig, &old, new.clone()).await;
    assert_eq!(
        (
            both["cancel"].text(&["status"]),
            verdict(&both["place"]).as_str()
        ),
        ("open", "not_sent skipped")
    );

    rig.fill(venue, &old, "13");
    let both = replace(rig, &old, new).await;
    assert_eq!(
        (
            both["cancel"].text(&["status"]),
            verdict(&both["place"]).as_str()
        ),
        ("filled", "not_sent skipped")
    );
    assert_eq!(rig.sandbox.orders(venue).len(), 1);
}
