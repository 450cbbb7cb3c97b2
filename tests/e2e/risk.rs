//! Pre-trade limits and the kill switch. Racing batches and restarts are in the journal's suite.

use crate::harness::*;

fn refusal(result: &Value) -> &str {
    assert_eq!(verdict(result), "not_sent risk_limit", "{result}");
    result["error"].text(&["message"])
}

#[tokio::test]
async fn each_limit_binds_for_a_client_and_for_a_venue() {
    let limits = [
        "max_order_notional = '5.99'",
        "max_open_notional = 11",
        "max_open_orders = 1",
        "max_daily_notional = '11'",
    ];
    let rig = Setup::default().start().await;
    rig.desk().placed(resting(Venue::Kuest, "worth $6")).await;
    for (table, owner) in [
        ("clients.desk.limits", "client's"),
        ("venues.kuest.limits", "venue's"),
    ] {
        for limit in limits
            .into_iter()
            .chain(["markets = ['btc_usdt']", "price_band_bps = 1000"])
        {
            rig.reconfigure(&Setup::default().set(table, limit)).await;
            let result = rig.desk().place(resting(Venue::Kuest, "more")).await;
            let name = limit
                .split(' ')
                .next()
                .unwrap()
                .replace("price_band_bps", "price band of 0.423 to 0.561");
            assert!(
                refusal(&result).contains(owner) && refusal(&result).contains(&name),
                "{result}"
            );
        }
    }
    assert_eq!(rig.count(Venue::Kuest, Route::Place), 1);
    rig.desk()
        .placed(with(
            resting(Venue::Kuest, "in the band"),
            json!({"price": "0.43"}),
        ))
        .await;
}

#[tokio::test]
async fn unknown_orders_count_and_the_day_keeps_what_filled() {
    let rig = Setup::default()
        .set(
            "clients.desk.limits",
            "max_open_notional = '12'\nmax_daily_notional = '20'",
        )
        .start()
        .await;
    let (desk, order) = (rig.desk(), |id| resting(Venue::Polymarket, id));
    rig.sandbox
        .inject(Venue::Polymarket, Route::Place, Fault::DropBefore, 1);
    desk.place(order("unknown")).await;
    for (id, fill) in [("a", "10"), ("b", "20")] {
        let placed = desk.placed(order(id)).await;
        assert!(refusal(&desk.place(order("over")).await).contains("max_open_notional"));
        rig.fill(Venue::Polymarket, &placed, fill);
        assert_eq!(desk.cancel(id).await["filled_size"], fill);
    }
    assert!(
        refusal(&desk.place(order("over")).await)
            .contains("max_daily_notional is 20, with 15 in use")
    );
    let exposure = &rig.admin().get("/v1/status").await.ok()["exposure"][1];
    assert_eq!(
        ["name", "open_orders", "open_notional", "daily_notional"]
            .map(|name| exposure.text(&[name])),
        ["desk", "1", "6", "15"]
    );
}

#[tokio::test]
async fn limits_fail_closed_and_a_cheap_sell_does_not_slip_under() {
    let rig = Setup::default()
        .set("clients.desk.limits", "max_order_notional = '1000'")
        .start()
        .await;
    let (desk, sell) = (rig.desk(), |fields| {
        with(
            resting(Venue::Xt, "a"),
            with(json!({"side": "sell", "size": "1"}), fields),
        )
    });
    assert!(refusal(&desk.place(sell(json!({"price": "1"}))).await).contains("worth $64995"));
    assert!(
        refusal(
            &desk
                .place(sell(json!({"type": "market", "price": null})))
                .await
        )
        .contains("worth $64995")
    );
    let in_bitcoin = sell(json!({"market": "eth_btc", "price": "0.03"}));
    assert!(refusal(&desk.place(in_bitcoin.clone()).await).contains("BTC is not among"));
    rig.proxy.api(OTHER).placed(in_bitcoin).await;

    rig.sandbox
        .inject(Venue::Xt, Route::Book, reply(500, ""), u32::MAX);
    sleep(millis(1100)).await;
    assert!(
        refusal(
            &desk
                .place(sell(json!({"price": "70000", "size": "0.001"})))
                .await
        )
        .contains("fresh book")
    );
    desk.placed(with(
        resting(Venue::Xt, "a buy needs no book"),
        json!({"size": "0.001"}),
    ))
    .await;
}

#[tokio::test]
async fn a_halt_covers_what_it_names_never_blocks_a_cancel_and_is_recorded() {
    let rig = Setup::default().start().await;
    let (admin, desk, other) = (rig.admin(), rig.desk(), rig.proxy.api(OTHER));
    let pair = [Venue::Xt, Venue::Nado]
        .map(|venue| with(resting(venue, ""), json!({"client_order_id": null})));
    desk.placed(resting(Venue::Xt, "open")).await;
    assert_eq!(
        admin
            .post("/v1/halts", json!({"reason": "typo", "venue": "xtt"}))
            .await
            .status,
        422
    );
    for (scope, expected) in [
        (json!({"venue": "xt"}), [true, false, true, false]),
        (json!({"client": "desk"}), [true, true, false, false]),
        (json!({}), [true; 4]),
    ] {
        let halt = admin
            .post("/v1/halts", with(json!({"reason": "drill"}), scope))
            .await
            .ok();
        let results = [desk.place_all(&pair).await, other.place_all(&pair).await].concat();
        assert_eq!(
            verdicts(&results),
            expected.map(|halted| if halted {
                "not_sent halted"
            } else {
                "accepted"
            })
        );
        assert_eq!(desk.cancel("open").await["status"], "cancelled");
        assert_eq!(admin.get("/v1/halts").await.ok()["halts"], json!([halt]));
        admin
            .call(
                "DELETE",
                &format!("/v1/halts/{}", halt.text(&["halt_id"])),
                "",
            )
            .await
            .ok();
    }
    admin
        .post(
            "/v1/halts",
            json!({"reason": "for real", "client": "other", "cancel_open": true}),
        )
        .await
        .ok();
    until("the cancels", async || {
        (rig.open_at(Venue::Xt), rig.open_at(Venue::Nado)) == (0, 1)
    })
    .await;
    let audit = admin.get("/v1/status").await.ok()["audit"]
        .as_array()
        .unwrap()
        .clone();
    assert_eq!(
        audit
            .iter()
            .map(|entry| entry.text(&["action"]))
            .take(3)
            .collect::<Vec<_>>(),
        ["halt", "resume", "halt"]
    );
    assert!(
        audit.iter().all(|entry| entry["by"] == "admin"
            && entry.text(&["at"]).parse::<jiff::Timestamp>().is_ok())
    );
}
