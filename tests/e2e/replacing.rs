//! A replace is one thing: an order has at most one replacement, and both halves are judged first.

use crate::harness::*;

fn pair(old: &Value, new: Value) -> Value {
    json!({"cancel": {"order_id": old["order_id"]}, "place": new})
}

fn deducting(old: &Value, new: Value) -> Value {
    with(pair(old, new), json!({"deduct_filled": true}))
}

async fn replace_all(rig: &Rig, pairs: &[Value]) -> Vec<Value> {
    let body = json!({"orders": pairs, "max_wait_ms": 30_000});
    rig.desk().post("/v1/orders/replace", body).await.results()
}

async fn replace(rig: &Rig, pair: Value) -> Value {
    replace_all(rig, &[pair]).await.remove(0)
}

/// A resting order whose id is unique to the venue.
fn order(venue: Venue, id: &str, size: &str) -> Value {
    let order = resting(venue, &format!("{venue:?} {id}"));
    with(order, json!({"size": size}))
}

async fn open(rig: &Rig, order: Value) -> Value {
    let placed = rig.desk().placed(order).await;
    rig.desk().sees(&placed, json!({"status": "open"})).await
}

/// Nothing tells ordermux of a fill until it asks for a reason of its own.
fn unobservant() -> Setup {
    Setup::default()
        .polled()
        .set("venues.*", "poll_ms = 3600000")
}

#[tokio::test]
async fn of_two_replaces_at_once_one_is_skipped() {
    let rig = Setup::default().start().await;
    on_every_venue(async |venue| {
        let old = open(&rig, order(venue, "old", "20")).await;
        rig.sandbox.set_latency(venue, millis(100));

        let (first, second) = tokio::join!(
            replace(&rig, pair(&old, order(venue, "a", "21"))),
            replace(&rig, pair(&old, order(venue, "b", "22"))),
        );

        let mut verdicts = [verdict(&first["place"]), verdict(&second["place"])];
        verdicts.sort();
        assert_eq!(verdicts, ["accepted", "not_sent skipped"], "{venue:?}");
        assert_eq!(rig.open_at(venue), 1);
        assert_eq!(rig.sandbox.orders(venue).len(), 2);
    })
    .await;
}

#[tokio::test]
async fn no_copy_takes_an_id_that_a_waiting_request_uses_twice() {
    let rig = Setup::default().start().await;
    let first = open(&rig, order(Venue::Xt, "first", "20")).await;
    let second = open(&rig, order(Venue::Xt, "second", "21")).await;
    let slow = open(&rig, order(Venue::Nado, "slow", "20")).await;
    rig.sandbox.set_latency(Venue::Nado, millis(2000));
    let huge = json!({"price": "99999999999", "size": "99999999999"});
    let rival = pair(&second, order(Venue::Xt, "twice", "22"));
    let pairs = [
        pair(&first, with(order(Venue::Xt, "twice", "20"), huge)),
        rival.clone(),
        pair(&slow, order(Venue::Nado, "new", "21")),
    ];
    let send_a_copy = async {
        let is_under_way = async || rig.desk().all_orders("").await.len() == 4;
        until("the slow replacement", is_under_way).await;
        replace(&rig, rival).await
    };

    let (results, copy) = tokio::join!(replace_all(&rig, &pairs), send_a_copy);

    assert_eq!(verdict(&results[0]["place"]), "not_sent invalid_order");
    assert_eq!(verdict(&results[1]["place"]), "not_sent id_conflict");
    assert_eq!(verdict(&copy["place"]), "not_sent skipped");
    assert_eq!(rig.sandbox.orders(Venue::Xt).len(), 2);
}

#[tokio::test]
async fn an_order_is_replaced_again_only_if_its_replacement_was_refused() {
    let mut rig = Setup::default().start().await;
    let mut olds = Vec::new();
    for venue in Venue::ALL {
        let old = open(&rig, order(venue, "old", "20")).await;
        let both = replace(&rig, pair(&old, order(venue, "unfunded", "100000000"))).await;
        assert_eq!(verdict(&both["place"]), "rejected insufficient_funds");
        let both = replace(&rig, pair(&old, order(venue, "first", "21"))).await;
        assert_eq!(verdict(&both["place"]), "accepted", "{both}");
        olds.push((venue, old));
    }

    for is_restarted in [false, true] {
        if is_restarted {
            rig.crash_and_restart().await;
        }
        for (venue, old) in &olds {
            let both = replace(&rig, pair(old, order(*venue, "second", "22"))).await;
            assert_eq!(verdict(&both["place"]), "not_sent skipped", "{both}");
            assert_eq!(rig.open_at(*venue), 1);
        }
    }
}

#[tokio::test]
async fn a_replacement_over_the_daily_limit_leaves_the_old_order_standing() {
    let scenario = async |table: &str| {
        let setup = Setup::default().set(table, "max_daily_notional = '100'");
        let rig = setup.start().await;
        let venue = Venue::Polymarket;
        let at = |id, price| with(order(venue, id, "200"), json!({"price": price}));
        let old = open(&rig, at("worth $80", "0.40")).await;
        rig.fill(venue, &old, "100");
        rig.desk().sees(&old, json!({"filled_size": "100"})).await;

        let both = replace(&rig, pair(&old, at("worth $82", "0.41"))).await;
        assert_eq!(verdict(&both["place"]), "not_sent risk_limit");
        assert_eq!(both["cancel"]["status"], "open");
        assert_eq!(rig.count(venue, Route::Cancel), 0);

        // The unfilled $40 of the old order is freed for it.
        let both = replace(&rig, pair(&old, at("worth $60", "0.30"))).await;
        assert_eq!(verdict(&both["place"]), "accepted", "{both}");
    };
    tokio::join!(
        scenario("clients.desk.limits"),
        scenario("venues.polymarket.limits")
    );
}

#[tokio::test]
async fn the_old_order_is_cancelled_though_its_replacement_gets_no_answer() {
    let scenario = async |fault: Fault, live_after: usize| {
        let setup = Setup::default().set("venues.nado", "recv_window_ms = 1000");
        let rig = setup.start().await;
        on_every_venue(async |venue| {
            let old = open(&rig, order(venue, "old", "20")).await;
            rig.sandbox.inject(venue, Route::Place, fault.clone(), 1);

            within(millis(15_000), "the old order's end", async || {
                let both = replace(&rig, pair(&old, order(venue, "new", "21"))).await;
                both["cancel"]["status"] == "cancelled"
            })
            .await;

            assert!(!rig.sandbox.orders(venue)[0].open);
            assert_eq!(rig.open_at(venue), live_after, "{venue:?}");
            assert_eq!(rig.count(venue, Route::Place), 2, "{venue:?}");
        })
        .await;
    };
    let processed = Fault::ReplyAfter {
        status: 502,
        body: String::new(),
    };
    tokio::join!(scenario(reply(502, ""), 0), scenario(processed, 1));
}

#[tokio::test]
async fn when_nado_refuses_only_the_new_order_the_old_one_is_cancelled() {
    let rig = unobservant().start().await;
    let venue = Venue::Nado;
    let maker = |id| with(order(venue, id, "20"), json!({"post_only": true}));
    let untouched = open(&rig, maker("untouched")).await;
    let part_filled = open(&rig, maker("part filled")).await;
    // Only the refusal's code tells that the cancel went through.
    rig.sandbox.set_lookup_lag(venue, millis(600_000));

    let crossing = with(maker("crossing"), json!({"price": "65010"}));
    let both = replace(&rig, pair(&untouched, crossing)).await;
    assert_eq!(both["place"]["error"]["venue_code"], "2008", "{both}");
    assert_eq!(both["cancel"]["status"], "cancelled", "{both}");

    rig.fill(venue, &part_filled, "7");
    let both = replace(&rig, pair(&part_filled, maker("too late"))).await;
    assert_eq!(both["place"]["error"]["venue_code"], "2120", "{both}");
    assert_eq!(both["cancel"]["status"], "cancelled", "{both}");
    assert_eq!(rig.open_at(venue), 0);

    rig.sandbox.clear_faults();
    let ended = json!({"status": "cancelled", "filled_size": "7"});
    rig.desk().sees(&part_filled, ended).await;
}

/// Returns how many cancel requests and placements the replaces took.
async fn replace_a_hundred(setup: Setup, venue: Venue) -> [usize; 2] {
    let rig = setup.start().await;
    rig.streams_up().await;
    let olds = rig.desk().place_all(&many_resting(venue, "old", 100)).await;
    let placements_before = rig.count(venue, Route::Place);
    let mut pairs = Vec::new();
    for (old, new) in olds.iter().zip(many_resting(venue, "new", 100)) {
        pairs.push(pair(old, new));
    }

    for both in replace_all(&rig, &pairs).await {
        assert_eq!(both["cancel"]["status"], "cancelled", "{both}");
        assert_eq!(verdict(&both["place"]), "accepted", "{both}");
    }

    assert_eq!(rig.open_at(venue), 100);
    let placements = rig.count(venue, Route::Place) - placements_before;
    [rig.count(venue, Route::Cancel), placements]
}

#[tokio::test]
async fn a_hundred_replaces_share_their_requests() {
    for setup in [Setup::default(), Setup::default().polled()] {
        assert_eq!(replace_a_hundred(setup, Venue::Xt).await, [1, 1]);
    }
    // Fifteen orders fit in a request there. Orders whose end is confirmed later leave in a later one.
    for venue in [Venue::Polymarket, Venue::Kuest] {
        let [cancels, placements] = replace_a_hundred(Setup::default(), venue).await;
        assert_eq!(cancels, 1);
        assert!((7..=14).contains(&placements), "{placements}");
    }
}

#[tokio::test]
async fn deduct_filled_takes_off_what_filled_until_the_cancel() {
    let mut rig = unobservant().start().await;
    let mut pairs = Vec::new();
    for venue in Venue::ALL {
        let old = open(&rig, order(venue, "old", "100")).await;
        rig.fill(venue, &old, "90");
        pairs.push(deducting(&old, order(venue, "new", "100")));
    }

    for is_repeat in [false, true] {
        if is_repeat {
            rig.crash_and_restart().await;
        }
        for both in replace_all(&rig, &pairs).await {
            assert_eq!(both["cancel"]["filled_size"], "90", "{both}");
            assert_eq!(verdict(&both["place"]), "accepted", "{both}");
            assert_eq!(both["place"]["size"], "10", "{both}");
            assert_eq!(both["place"]["replayed"], is_repeat, "{both}");
        }
    }

    for venue in Venue::ALL {
        let orders = rig.sandbox.orders(venue);
        assert_eq!(orders.len(), 2);
        assert_eq!(orders[1].size, Some(dec("10")));
    }
}

#[tokio::test]
async fn deduct_filled_skips_a_replacement_of_which_too_little_is_left() {
    let rig = unobservant().start().await;
    on_every_venue(async |venue| {
        let mut sizes = vec!["90", "50"];
        if is_prediction(venue) {
            // It leaves 3 shares, and the minimum is 5.
            sizes.push("93");
        }
        for size in sizes {
            let old = open(&rig, order(venue, &format!("old {size}"), "100")).await;
            rig.fill(venue, &old, "90");

            let new = order(venue, &format!("new {size}"), size);
            let both = replace(&rig, deducting(&old, new)).await;

            assert_eq!(both["cancel"]["status"], "cancelled", "{both}");
            assert_eq!(verdict(&both["place"]), "not_sent skipped", "{both}");
            assert_eq!(rig.open_at(venue), 0);
        }
    })
    .await;
}

#[tokio::test]
async fn a_replacement_that_turns_up_after_a_second_one_is_cancelled() {
    let venue = Venue::Polymarket;
    let mut rig = Setup::default().polled().start().await;
    let old = open(&rig, order(venue, "old", "20")).await;
    rig.desk().cancel("Polymarket old").await;
    rig.desk().sees(&old, json!({"filled_size": "0"})).await;
    rig.sandbox.set_lookup_lag(venue, millis(600_000));
    rig.sandbox.inject(venue, Route::Place, Fault::DropAfter, 1);
    let mut lost = replace(&rig, pair(&old, order(venue, "lost", "21"))).await;
    let lost = lost["place"].take();
    let resolve = format!("/v1/orders/{}/resolve", lost.text(&["order_id"]));
    let absent = json!({"status": "not_placed"});
    rig.admin().post(&resolve, absent).await.ok();
    let both = replace(&rig, pair(&old, order(venue, "second", "22"))).await;
    assert_eq!(verdict(&both["place"]), "accepted", "{both}");

    rig.sandbox.set_lookup_lag(venue, millis(0));
    // A start reads every unfinished order at once.
    rig.crash_and_restart().await;

    within(millis(15_000), "the first replacement's end", async || {
        rig.desk().order(&lost).await["status"] == "cancelled"
    })
    .await;
    assert_eq!(rig.open_at(venue), 1);
}
