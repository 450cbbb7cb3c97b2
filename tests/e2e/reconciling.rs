//! Finding out what became of an order with no answer, on the evidence that each venue can give.

use crate::harness::*;

fn impatient() -> Setup {
    Setup {
        polled: true,
        ..Setup::default()
    }
    .set("venues.nado", "recv_window_ms = 2000")
    .set("venues.xt", "recv_window_ms = 2000\nsettle_delay_ms = 500")
}

async fn lose(rig: &Rig, venue: Venue, fault: Fault, order: Value) -> Value {
    rig.sandbox.inject(venue, Route::Place, fault, 1);
    let result = rig.desk().place(order).await;
    assert_eq!(verdict(&result), "unknown no_answer");
    result
}

#[tokio::test]
async fn a_lost_order_is_found_resting_or_filled_even_when_lookups_lag() {
    let rig = impatient().start().await;
    on_every_venue(async |venue| {
        rig.sandbox.set_lookup_lag(venue, millis(1200));
        let rests = lose(&rig, venue, Fault::DropAfter, resting(venue, venue.name())).await;
        let taking = with(resting(venue, &format!("{venue:?}!")), json!({"type": "market", "price": null}));
        let takes = lose(&rig, venue, Fault::ReplyAfter { status: 500, body: String::new() }, taking).await;
        let held = rig.sandbox.orders(venue);
        rig.desk()
            .sees(
                &rests,
                json!({"status": "open", "outcome": "accepted", "error": null, "venue_order_id": held[0].id}),
            )
            .await;
        rig.desk()
            .sees(&takes, json!({"status": "filled", "filled_size": "20", "venue_order_id": held[1].id}))
            .await;
        assert_eq!(rig.count(venue, Route::Place), 2);
    })
    .await;
}

#[tokio::test]
async fn absence_is_declared_only_where_the_venue_can_show_it_and_never_on_failed_lookups() {
    let rig = impatient().start().await;
    on_every_venue(async |venue| {
        rig.sandbox
            .inject(venue, Route::Lookup, reply(500, "oops"), u32::MAX);
        let lost = lose(&rig, venue, Fault::DropBefore, resting(venue, venue.name())).await;
        sleep(millis(8000)).await;
        assert_eq!(
            rig.desk().order(&lost).await["status"],
            "unknown",
            "{venue:?}"
        );
    })
    .await;
    rig.sandbox.clear_faults();
    until("Nado's and XT's evidence", async || {
        rig.desk().all_orders("status=not_placed").await.len() == 2
    })
    .await;
    let unknown = rig.desk().all_orders("status=unknown").await;
    assert_eq!(
        unknown
            .iter()
            .map(|order| order.text(&["venue"]))
            .collect::<std::collections::BTreeSet<_>>(),
        ["forkast", "kuest", "polymarket"].into()
    );
    assert_eq!(
        rig.desk().place(resting(Venue::Xt, "xt")).await["status"],
        "not_placed",
        "the id stays used"
    );
    assert!(
        rig.desk()
            .get("/metrics")
            .await
            .text
            .contains("ordermux_unknown_orders{venue=\"kuest\"} 1")
    );
}

#[tokio::test]
async fn more_lost_xt_orders_than_one_round_of_reads_all_settle() {
    let rig = impatient().limited().start().await;
    rig.sandbox
        .inject(Venue::Xt, Route::Place, Fault::DropBefore, 1);
    rig.desk()
        .place_all(
            &(0..100)
                .map(|n| resting(Venue::Xt, &n.to_string()))
                .collect::<Vec<_>>(),
        )
        .await;
    until("the evidence", async || {
        rig.desk().all_orders("status=not_placed").await.len() == 100
    })
    .await;
    assert_eq!(rig.sandbox.violations(Venue::Xt), [""; 0]);
}

#[tokio::test]
async fn nado_absence_waits_for_the_archive_to_catch_up() {
    let rig = impatient().start().await;
    rig.sandbox.set_lookup_lag(Venue::Nado, millis(8000));
    let taking = with(
        resting(Venue::Nado, "a"),
        json!({"type": "market", "price": null}),
    );
    let lost = lose(&rig, Venue::Nado, Fault::DropAfter, taking).await;
    let found = rig
        .desk()
        .sees(&lost, json!({"status": "filled", "filled_size": "20"}))
        .await;
    assert!(!found["history"].to_string().contains("not_placed"));
}

#[tokio::test]
async fn an_order_that_arrives_late_is_found_and_its_remembered_cancel_carried_out() {
    let mut rig = Setup::default()
        .set("venues.*", "timeout_ms = 1000")
        .start()
        .await;
    on_every_venue(async |venue| {
        lose(
            &rig,
            venue,
            Fault::StallBefore(millis(3500)),
            resting(venue, venue.name()),
        )
        .await;
        let asked = rig.desk().cancel(venue.name()).await;
        assert_eq!(
            (asked.text(&["status"]), &asked["cancel_requested"]),
            ("unknown", &json!(true))
        );
    })
    .await;
    rig.crash_and_restart().await;
    until("the cancels", async || {
        rig.desk().all_orders("status=cancelled").await.len() == 5
    })
    .await;
    assert_eq!(
        Venue::ALL.map(|venue| (rig.sandbox.orders(venue).len(), rig.open_at(venue))),
        [(1, 0); 5]
    );
}

#[tokio::test]
async fn one_candidate_for_two_equal_orders_is_left_to_an_admin() {
    let rig = Setup::default().start().await;
    let never = lose(
        &rig,
        Venue::Kuest,
        Fault::DropBefore,
        resting(Venue::Kuest, "never"),
    )
    .await;
    let arrived = lose(
        &rig,
        Venue::Kuest,
        Fault::DropAfter,
        resting(Venue::Kuest, "arrived"),
    )
    .await;
    sleep(millis(2000)).await;
    assert_eq!(rig.desk().all_orders("status=unknown").await.len(), 2);

    let resolve = async |order: &Value, body| {
        rig.admin()
            .post(
                &format!("/v1/orders/{}/resolve", order.text(&["order_id"])),
                body,
            )
            .await
    };
    assert_eq!(resolve(&never, json!({"status": "open"})).await.status, 422);
    assert_eq!(
        resolve(
            &never,
            json!({"status": "not_placed", "note": "checked by phone"})
        )
        .await
        .ok()["status"],
        "not_placed"
    );
    rig.desk()
        .sees(
            &arrived,
            json!({"status": "open", "venue_order_id": rig.sandbox.orders(Venue::Kuest)[0].id}),
        )
        .await;
    assert_eq!(
        resolve(&never, json!({"status": "filled"})).await.status,
        422
    );
    let entry = &rig.admin().get("/v1/status").await.ok()["audit"][0];
    assert!(
        entry["by"] == "admin"
            && entry["action"] == "resolve"
            && entry.text(&["detail"]).ends_with("checked by phone")
    );
}

#[tokio::test]
async fn an_error_in_unlisted_words_is_unknown_and_the_order_is_found() {
    let rig = impatient().start().await;
    on_every_venue(async |venue| {
        let faults = [
            (400, r#"{"error":"context canceled"}"#),
            (
                400,
                r#"{"error":"the owner's shard moved while a signature was stored"}"#,
            ),
            (400, "<html>invalid signature of the edge</html>"),
            (
                200,
                r#"[{"success":true,"errorMsg":"something new","orderID":""}]"#,
            ),
        ];
        for (size, (status, body)) in (21..).zip(faults) {
            let order = with(
                resting(venue, &format!("{venue:?}{size}")),
                json!({"size": size}),
            );
            let fault = Fault::ReplyAfter {
                status,
                body: body.to_owned(),
            };
            let lost = lose(&rig, venue, fault, order).await;
            rig.desk().sees(&lost, json!({"status": "open"})).await;
        }
    })
    .await;

    let body = r#"{"error":"rpc error: unauthorized replica"}"#.to_owned();
    let fault = Fault::ReplyAfter { status: 401, body };
    lose(
        &rig,
        Venue::Polymarket,
        fault,
        resting(Venue::Polymarket, "401"),
    )
    .await;
}

#[tokio::test]
async fn an_order_that_awaits_the_chain_has_not_ended_and_is_not_replaced() {
    let rig = impatient()
        .set("venues.kuest", "timeout_ms = 1000")
        .start()
        .await;
    let old = rig.desk().placed(resting(Venue::Kuest, "old")).await;
    let record = json!({
        "id": old["venue_order_id"], "status": "pending_settlement",
        "original_size": "20", "size_matched": "4", "order_type": "GTC",
    });
    // The bulk read finds the record. As a list of open orders, the same body lacks it.
    let body = json!([{"status": 200, "order": record}]);
    rig.sandbox.inject(
        Venue::Kuest,
        Route::Lookup,
        reply(200, &body.to_string()),
        u32::MAX,
    );
    rig.sandbox.inject(
        Venue::Kuest,
        Route::Cancel,
        reply(200, r#"{"canceled":[]}"#),
        u32::MAX,
    );

    let pair = json!({"cancel": {"client_order_id": "old"}, "place": resting(Venue::Kuest, "new")});
    let both = rig
        .desk()
        .post("/v1/orders/replace", json!({"orders": [pair]}))
        .await
        .results()
        .remove(0);
    assert_eq!(verdict(&both["place"]), "not_sent skipped");
    assert_eq!(both["cancel"]["status"], "open");
    assert_eq!(both["cancel"]["filled_size"], "4");
    assert_eq!(rig.open_at(Venue::Kuest), 1);
}

#[tokio::test]
async fn only_an_order_with_an_id_is_advised_to_be_sent_again() {
    let rig = Setup::default().start().await;
    on_every_venue(async |venue| {
        let named = lose(&rig, venue, Fault::DropBefore, resting(venue, venue.name())).await;
        let advice = named["error"].text(&["message"]);
        assert!(
            advice.contains("send it again under the same client_order_id"),
            "{advice}"
        );

        let order = with(resting(venue, ""), json!({"client_order_id": null}));
        let nameless = lose(&rig, venue, reply(502, ""), order).await;
        let advice = nameless["error"].text(&["message"]);
        assert!(advice.contains("do not send it again"), "{advice}");
        assert!(advice.ends_with(nameless.text(&["order_id"])), "{advice}");
    })
    .await;
}
