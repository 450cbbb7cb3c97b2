//! What callers are told: errors name the value that was wrong, and orders read back whole.

use crate::harness::*;

#[tokio::test]
async fn an_error_names_the_value_and_its_fault() {
    let rig = Setup::default().start().await;
    let cases = [
        (json!({"price": "64,000"}), ["no comma", "\"64,000\""]),
        (json!({"price": "$5"}), ["currency signs", "\"$5\""]),
        (json!({"size": "1e40"}), ["15 digits", "\"1e40\""]),
        (json!({"size": -2}), ["above zero", "-2"]),
        (json!({"side": "long"}), ["side", "\"long\""]),
        (json!({"post_only": "yes"}), ["true or false", "\"yes\""]),
        (json!({"venue": "xtt"}), ["no venue", "\"xtt\""]),
        (json!({"expires_at": "tomorrow"}), ["RFC 3339", "tomorrow"]),
    ];
    for (fields, expected) in cases {
        let result = rig
            .desk()
            .place(with(resting(Venue::Xt, "a"), fields))
            .await;
        let message = result["error"].text(&["message"]);
        assert!(
            expected.iter().all(|part| message.contains(part)),
            "{message}"
        );
    }
    let admin = rig.admin();
    let failures = [
        (admin.get("/v1/orders?limit=many").await, "many"),
        (admin.get("/v1/orders?status=open,gone").await, "gone"),
        (admin.get("/v1/venues/xtt/markets/btc_usdt").await, "xtt"),
        (admin.cancel_all(json!({"client": "dsek"})).await, "dsek"),
        (
            admin
                .post("/v1/halts", json!({"reason": "x", "venue": "xtt"}))
                .await,
            "xtt",
        ),
    ];
    for (reply, value) in failures {
        assert!(
            reply.status >= 400 && reply.text.contains(value),
            "{reply:?}"
        );
    }
}

#[tokio::test]
async fn an_order_reads_back_with_everything_that_was_asked() {
    let mut rig = Setup::default().start().await;
    let asked = json!({"expires_at": "2031-01-01T00:00:00.000Z", "post_only": true, "round": true});
    let expiring = with(resting(Venue::Polymarket, "expiring"), asked.clone());
    let options = json!({"options": {"spot_leverage": true}});
    let with_options = with(resting(Venue::Nado, "options"), json!({"market": "KBTC"}));
    let orders = [expiring, with(with_options, options.clone())];
    let mode = json!({"mode": "stop_on_failure"});
    let placed = rig.desk().batch(&orders, mode.clone()).await;
    assert_eq!(verdicts(&placed), ["accepted"; 2], "{placed:?}");

    rig.crash_and_restart().await;
    let desk = rig.desk();
    desk.sees(&placed[0], with(asked, mode)).await;
    desk.sees(&placed[1], options).await;

    let pair = json!({"cancel": {"client_order_id": "expiring"}, "place": resting(Venue::Polymarket, "next")});
    let both = desk
        .post("/v1/orders/replace", json!({"orders": [pair]}))
        .await
        .results();
    assert_eq!(both[0]["place"]["replaces"], placed[0]["order_id"]);
    assert_eq!(
        both[0]["cancel"]["replaced_by"],
        both[0]["place"]["order_id"]
    );
}

#[tokio::test]
async fn a_split_is_counted_once_under_its_legs_venues() {
    let markets = "markets = [{ venue = 'xt', market = 'btc_usdt' }, { venue = 'nado', market = 'KBTC' }]\nbook_timeout_ms = 5000";
    let rig = Setup::default()
        .set("instruments.btc", markets)
        .start()
        .await;
    let order = json!({"instrument": "btc", "type": "market", "side": "sell", "size": "0.01003"});
    let split = rig.desk().placed(order).await;
    assert_eq!(split["legs"].as_array().unwrap().len(), 2);

    let metrics = rig.admin().get("/metrics").await.text;
    let is_count = |line: &&str| line.starts_with("ordermux_orders_total");
    let mut counts: Vec<_> = metrics.lines().filter(is_count).collect();
    counts.sort_unstable();
    let expected = [
        r#"ordermux_orders_total{venue="nado",outcome="accepted"} 1"#,
        r#"ordermux_orders_total{venue="xt",outcome="accepted"} 1"#,
    ];
    assert_eq!(counts, expected);
}
