//! What each venue has of its own, as the sandbox receives it.

use crate::harness::*;

fn in_seconds(seconds: i64) -> i64 {
    ordermux_core::clock::now_ms() / 1000 + seconds
}

#[tokio::test]
async fn every_time_in_force_and_market_orders() {
    let rig = Setup::default().start().await;
    on_every_venue(async |venue| {
        let place = async |id: &str, fields| {
            let order = with(resting(venue, &format!("{venue:?}{id}")), fields);
            rig.desk()
                .batch(&[order], json!({"wait": "final"}))
                .await
                .remove(0)
        };
        let newest = || rig.sandbox.orders(venue).pop().unwrap();
        let ask = match venue {
            Venue::Polymarket => "0.52",
            Venue::Kuest => "0.51",
            Venue::Forkast => "0.53",
            Venue::Nado => "65010",
            Venue::Xt => "65005",
        };
        for kind in ["ioc", "fok"] {
            let result = place(kind, json!({"price": ask, "time_in_force": kind})).await;
            assert_eq!(
                [
                    &result["status"],
                    &result["filled_size"],
                    &result["average_price"]
                ],
                ["filled", "20", ask],
                "{result}"
            );
            assert_eq!(newest().time_in_force, kind);
            let missed = place(&format!("{kind} missed"), json!({"time_in_force": kind})).await;
            assert!(
                verdict(&missed) == "rejected not_filled"
                    || (missed["status"] == "cancelled" && missed["filled_size"] == "0"),
                "{missed}"
            );
        }
        for side in ["buy", "sell"] {
            let result = place(side, json!({"type": "market", "price": null, "side": side})).await;
            assert_eq!(
                [&result["status"], &result["filled_size"]],
                ["filled", "20"],
                "{result}"
            );
        }
        let spent = place(
            "notional",
            json!({"type": "market", "price": null, "size": null, "notional": "130"}),
        )
        .await;
        assert!(
            if venue == Venue::Nado {
                verdict(&spent) == "not_sent unsupported"
            } else {
                spent["status"] == "filled"
            },
            "{spent}"
        );

        let end = in_seconds(600);
        let dated = verdict(&place("gtd", json!({"expires_at": end})).await);
        match venue {
            Venue::Xt => assert_eq!(dated, "not_sent unsupported"),
            _ => assert_eq!(
                newest().expires_at,
                Some(end + if venue == Venue::Nado { 0 } else { 60 })
            ),
        }
        let crossing = place("post", json!({"price": ask, "post_only": true})).await;
        match venue {
            Venue::Forkast => assert_eq!(verdict(&crossing), "not_sent unsupported"),
            Venue::Xt => drop(
                rig.desk()
                    .sees(&crossing, json!({"status": "expired", "filled_size": "0"}))
                    .await,
            ),
            _ => assert_eq!(verdict(&crossing), "rejected would_cross"),
        }
    })
    .await;
}

#[tokio::test]
async fn polymarket_signs_for_each_wallet_type_and_exchange() {
    let wallets = [
        ("eoa", keys::ADDRESS, 0),
        ("proxy", keys::POLYMARKET_PROXY_WALLET, 1),
        ("safe", keys::POLYMARKET_SAFE_WALLET, 2),
        ("deposit", keys::POLYMARKET_DEPOSIT_WALLET, 3),
        (
            "deposit'\ndelegate = true #",
            keys::POLYMARKET_DELEGATED_WALLET,
            3,
        ),
    ];
    for (kind, wallet, number) in wallets {
        let rig = Setup::default()
            .set(
                "venues.polymarket",
                &format!("wallet = '{wallet}'\nwallet_type = '{kind}'"),
            )
            .start()
            .await;
        let on = |market| {
            with(
                resting(Venue::Polymarket, ""),
                json!({"market": market, "client_order_id": null}),
            )
        };
        let results = rig
            .desk()
            .place_all(
                &[
                    markets::POLYMARKET,
                    markets::POLYMARKET_NEG_RISK,
                    markets::POLYMARKET_V3,
                ]
                .map(on),
            )
            .await;
        assert_eq!(verdicts(&results), ["accepted"; 3], "{kind}");
        assert!(
            rig.sandbox
                .orders(Venue::Polymarket)
                .iter()
                .all(|order| order.wire["order"]["signatureType"] == number)
        );
    }
}

#[tokio::test]
async fn settings_give_each_batch_order_pages_protocol() {
    let sandbox = Options {
        page_protocols: true,
        xt_path_prefix: "/az/spot".into(),
        ..Options::default()
    };
    let kuest = "protocol_version = 1\nwallet\nhmac_encoding = 'hex'\ntimestamp_unit = 'milliseconds'\nowner = 'address'";
    let rig = (Setup {
        sandbox,
        ..Setup::default()
    })
    .set("venues.polymarket", "protocol_version = 1")
    .set("venues.kuest", kuest)
    .set("venues.forkast", "layout = 'plain'")
    .set(
        "venues.xt",
        "path_prefix = '/az/spot'\nheader_prefix = 'xt-validate-'\namounts = 'strings'",
    )
    .start()
    .await;
    on_every_venue(async |venue| {
        let orders = [
            resting(venue, &format!("{venue:?}")),
            with(
                resting(venue, &format!("{venue:?}!")),
                json!({"size": "100000000"}),
            ),
        ];
        assert_eq!(
            verdicts(&rig.desk().place_all(&orders).await),
            ["accepted", "rejected insufficient_funds"],
            "{venue:?}"
        );
        assert_eq!(
            rig.desk().cancel(&format!("{venue:?}")).await["status"],
            "cancelled"
        );
    })
    .await;
    let keys = |value: &Value| {
        value
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect::<Vec<_>>()
            .join(" ")
    };
    let (poly, kuest) = (
        rig.sandbox.orders(Venue::Polymarket).remove(0).wire,
        rig.sandbox.orders(Venue::Kuest).remove(0).wire,
    );
    assert_eq!(
        (keys(&poly).as_str(), keys(&kuest).as_str()),
        ("order orderType owner", "order orderType owner postOnly")
    );
    let on_the_page = "conditionId expiration feeRateBps maker makerAmount nonce salt side signature signatureType signer taker takerAmount tokenId";
    assert_eq!(
        (keys(&kuest["order"]).as_str(), kuest.text(&["owner"])),
        (on_the_page, keys::ADDRESS)
    );
}

#[tokio::test]
async fn one_paused_market_does_not_sink_the_others() {
    let rig = Setup::default().start().await;
    for (venue, other) in [
        (Venue::Kuest, markets::KUEST_OTHER),
        (Venue::Forkast, markets::FORKAST_OTHER),
    ] {
        rig.sandbox.pause_market(venue, other, true);
        let on = |market| {
            with(
                resting(venue, ""),
                json!({"market": market, "client_order_id": null}),
            )
        };
        let results = rig
            .desk()
            .place_all(&[market(venue), other, market(venue)].map(on))
            .await;
        assert_eq!(
            verdicts(&results),
            ["accepted", "rejected venue_paused", "accepted"]
        );
        assert_eq!(rig.open_at(venue), 2);
    }
}

#[tokio::test]
async fn options_reach_the_wire_and_nothing_borrows_unless_asked() {
    let rig = Setup::default()
        .set(
            "venues.nado",
            &format!("wallet = '{}'", keys::NADO_LINKED_OWNER),
        )
        .start()
        .await;
    let wire = async |venue, fields| {
        rig.desk()
            .placed(with(
                resting(venue, ""),
                with(json!({"client_order_id": null}), fields),
            ))
            .await;
        rig.sandbox.orders(venue).pop().unwrap().wire
    };
    assert_eq!(
        wire(Venue::Nado, json!({"market": "kbtc"})).await["spot_leverage"],
        false
    );
    assert_eq!(
        wire(
            Venue::Nado,
            json!({"market": "KBTC", "options": {"spot_leverage": true}})
        )
        .await["spot_leverage"],
        true
    );
    let euro = json!({"market": "EURUSD-PERP", "price": "1.05", "size": "1000"});
    assert_eq!(
        verdict(
            &rig.desk()
                .place(with(resting(Venue::Nado, "cross"), euro.clone()))
                .await
        ),
        "not_sent invalid_order"
    );
    let isolated = wire(
        Venue::Nado,
        with(euro, json!({"options": {"isolated_margin": "50"}})),
    )
    .await;
    assert_eq!(
        (
            isolated["order"].text(&["appendix"]),
            &isolated["borrow_margin"]
        ),
        (
            ((50_000_000u128 << 64) + 257).to_string().as_str(),
            &json!(false)
        )
    );
    let reducing = wire(
        Venue::Nado,
        json!({"type": "market", "price": null, "reduce_only": true}),
    )
    .await;
    assert_eq!(reducing["order"]["appendix"], "2561");
    rig.desk()
        .place_all(&[resting(Venue::Nado, "a"), resting(Venue::Nado, "b")])
        .await;
    let placements = rig
        .sandbox
        .requests(Venue::Nado)
        .into_iter()
        .filter(|request| request.kind == Route::Place);
    assert_eq!(
        placements
            .filter_map(|request| request.action)
            .skip(3)
            .collect::<Vec<_>>(),
        ["place_order", "place_orders"]
    );

    assert_eq!(wire(Venue::Xt, json!({})).await["bizType"], "SPOT");
    assert_eq!(
        wire(Venue::Xt, json!({"options": {"biz_type": "lever"}})).await["bizType"],
        "LEVER"
    );
    let referred = wire(
        Venue::Forkast,
        json!({"options": {"affiliate": keys::NADO_LINKED_OWNER, "affiliate_percentage": 40}}),
    )
    .await;
    assert_eq!(
        (
            referred["order"].text(&["affiliate"]),
            &referred["order"]["affiliatePercentage"]
        ),
        (keys::NADO_LINKED_OWNER, &json!(40))
    );
}

#[tokio::test]
async fn each_venues_clock_is_followed() {
    let stage = Setup::default().stage().await;
    Venue::ALL
        .into_iter()
        .for_each(|venue| stage.sandbox.set_clock_skew(venue, 600_000));
    let proxy = Proxy::start(&stage.file()).await;
    on_every_venue(async |venue| {
        proxy.api(DESK).placed(resting(venue, venue.name())).await;
        // A probe may read the new time before the order leaves. The clock then jumps again.
        let mut answer = String::new();
        for jump in 1..=5 {
            stage.sandbox.set_clock_skew(venue, -600_000 * jump);
            let order = resting(venue, &format!("{venue:?} jump {jump}"));
            answer = verdict(&proxy.api(DESK).place(order).await).to_owned();
            if answer != "accepted" {
                break;
            }
        }
        assert_eq!(answer.split(' ').next_back(), Some("venue_auth"));
        proxy
            .api(DESK)
            .placed(resting(venue, &format!("{venue:?} again")))
            .await;
    })
    .await;
}

#[tokio::test]
async fn the_venues_heartbeat_is_sent_only_when_switched_on() {
    let rig = Setup::default()
        .set("venues.kuest", "heartbeat = true")
        .start()
        .await;
    until("two heartbeats", async || {
        rig.count(Venue::Kuest, Route::Heartbeat) >= 2
    })
    .await;
    assert_eq!(
        (
            rig.count(Venue::Polymarket, Route::Heartbeat),
            rig.proxy.log().contains("heartbeat failed")
        ),
        (0, false)
    );
}
