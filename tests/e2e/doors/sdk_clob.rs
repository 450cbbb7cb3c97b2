//! Polymarket's and Kuest's own SDKs, with only their host and key changed.

use alloy_primitives::B256;
use ordermux_core::clock::now_ms;

use super::sdk::{Sdk, last_placement};
use super::*;

const RANDOM_ORDERS: usize = 120;

async fn start(name: &str, venue: Venue, signature_type: u8) -> (Rig, Sdk) {
    let setup = with_bots().set("clients.bot.limits", "max_order_notional = 500");
    let rig = setup.start().await;
    let wallet = match (venue, signature_type) {
        (Venue::Kuest, _) => keys::KUEST_DEPOSIT_WALLET,
        (_, 3) => keys::POLYMARKET_DEPOSIT_WALLET,
        _ => keys::POLYMARKET_SAFE_WALLET,
    };
    let setup = json!({
        "url": door_url(&rig.proxy, venue), "private_key": BOT_KEY,
        "signature_type": signature_type, "wallet": wallet,
    });
    let sdk = Sdk::start(&rig, name, &setup);
    (rig, sdk)
}

fn neg_risk_market(venue: Venue) -> &'static str {
    match venue {
        Venue::Kuest => markets::KUEST_OTHER,
        _ => markets::POLYMARKET_NEG_RISK,
    }
}

/// Signs a buy of 20 at 0.30 with these fields set, and returns its number.
async fn sign(sdk: &mut Sdk, venue: Venue, fields: Value) -> Value {
    let terms =
        json!({"token": market(venue), "side": "BUY", "type": "GTC", "price": "0.3", "size": "20"});
    sdk.call(json!(["sign", with(terms, fields)])).await["number"].take()
}

async fn trade(name: &str, venue: Venue, signature_type: u8) {
    let (rig, mut sdk) = start(name, venue, signature_type).await;
    let sdk = &mut sdk;
    let builder = B256::with_last_byte(7);
    let expiration = now_ms() / 1000 + 600;
    let expiring =
        json!({"token": neg_risk_market(venue), "type": "GTD", "expiration": expiration});
    let batch = [
        sign(sdk, venue, json!({"builder": builder})).await,
        sign(sdk, venue, expiring).await,
        sign(sdk, venue, json!({"side": "SELL", "price": "0.7"})).await,
        sign(sdk, venue, json!({"size": "2000"})).await,
    ];
    let results = sdk.call(json!(["post_many", batch])).await;
    assert_says(&results[3]["errorMsg"], "max_order_notional");
    let ids = [0, 1, 2].map(|index| results[index]["orderID"].clone());
    for id in &ids {
        sdk.sees(id, "status", "live").await;
    }
    let sent = rig.sandbox.orders(venue);
    let is_clean = |order: &Value| order["builder"] == B256::ZERO.to_string();
    assert!(sent.iter().all(|order| is_clean(&order.wire["order"])));
    let ends: Vec<_> = sent.iter().filter_map(|order| order.expires_at).collect();
    assert_eq!(ends, [expiration]);
    sdk.refused(json!(["post", batch[3]]), "max_order_notional")
        .await;

    // The SDK reads the book for its price.
    let terms = json!({"token": market(venue), "side": "BUY", "type": "FOK", "amount": "10"});
    let signed = sdk.call(json!(["sign", terms])).await;
    let bought = sdk.call(json!(["post", signed["number"]])).await;
    let filled = sdk.sees(&bought["orderID"], "status", "matched").await;
    let trades = sdk.rows("trades", 1).await;
    assert_eq!(trades[0]["taker_order_id"], bought["orderID"]);
    assert_eq!(trades[0]["size"], filled["size_matched"]);
    assert_eq!(
        rig.sandbox.orders(venue)[3].filled.normalize().to_string(),
        filled["size_matched"]
    );
    let positions = rig.admin().get("/v1/positions").await.ok();
    assert_eq!(column(&positions["positions"], "client"), ["bot"]);
    let balance = sdk.call(json!(["balance"])).await;
    assert!(dec(balance.text(&["balance"])) > Decimal::ZERO, "{balance}");

    rig.sandbox.inject(venue, Route::Place, Fault::DropAfter, 1);
    let lost = sign(sdk, venue, json!({"price": "0.25"})).await;
    let placed = sdk.call(json!(["post", lost])).await;
    assert_eq!(
        (&placed["success"], &placed["errorMsg"]),
        (&json!(true), &json!(""))
    );
    assert_eq!(
        sdk.call(json!(["post", lost])).await["orderID"],
        placed["orderID"]
    );
    sdk.sees(&placed["orderID"], "status", "live").await;
    assert_eq!(rig.sandbox.orders(venue).len(), 5);
    let open = sdk.rows("open_orders", 4).await;
    let known = ids.iter().chain([&placed["orderID"]]);
    assert_eq!(
        column(&open, "id"),
        sorted(known.map(|id| id.as_str().unwrap()))
    );

    let condition = sdk.sees(&ids[1], "outcome", "yes").await["market"].take();
    for (cancel, id) in [
        (json!(["cancel", ids[0]]), &ids[0]),
        (json!(["cancel_market", condition]), &ids[1]),
        (json!(["cancel_many", [ids[2], bought["orderID"]]]), &ids[2]),
        (json!(["cancel_all"]), &placed["orderID"]),
    ] {
        assert_eq!(sdk.call(cancel).await["canceled"], json!([id]));
    }
    assert_eq!(rig.open_at(venue), 0);

    let held_back = sign(sdk, venue, json!({})).await;
    halted(&rig, sdk.refused(json!(["post", held_back]), "halt")).await;
    assert_eq!(rig.sandbox.orders(venue).len(), 5);
    let placed = sdk.call(json!(["post", held_back])).await;
    sdk.sees(&placed["orderID"], "status", "live").await;
    assert!(sdk.call(json!(["heartbeat"])).await["heartbeat_id"].is_string());
}

async fn place_at_random(name: &str, venue: Venue, signature_type: u8) {
    let (rig, mut sdk) = start(name, venue, signature_type).await;
    let mut ticks = vec![(market(venue), 3), (neg_risk_market(venue), 4)];
    if venue == Venue::Polymarket {
        ticks.push((markets::POLYMARKET_V3, 2));
    }
    for (token, places) in &ticks {
        rig.sandbox.set_tick(venue, token, Decimal::new(1, *places));
    }
    let mut dice = fastrand::Rng::with_seed(signature_type.into());
    for _ in 0..RANDOM_ORDERS {
        let (token, places) = dice.choice(ticks.clone()).unwrap();
        let side = dice.choice(["BUY", "SELL"]).unwrap();
        let (kind, amount) = dice
            .choice([("GTC", "size"), ("FOK", "amount"), ("FAK", "amount")])
            .unwrap();
        // Resting orders keep to their own half, so that none trades with another.
        let half = 10i64.pow(places) / 2;
        let steps = match (kind, side) {
            ("GTC", "BUY") => dice.i64(half / 10..half * 4 / 5),
            ("GTC", _) => dice.i64(half * 6 / 5..half * 2),
            _ => dice.i64(half / 10..half * 2),
        };
        let price = Decimal::new(steps, places);
        let size = Decimal::new(dice.i64(600..5000), 2);
        let terms =
            json!({"token": token, "side": side, "type": kind, "price": price, amount: size});
        let signed = sdk.call(json!(["sign", terms])).await;
        let before = rig.count(venue, Route::Place);
        let result = sdk.attempt(json!(["post", signed["number"]])).await;
        let story = format!("{terms} signed as {signed} gave {result}");
        assert!(
            result.get("error").is_none() || rig.count(venue, Route::Place) > before,
            "{story}"
        );
        until(&story, async || {
            rig.count(venue, Route::Place) == before + 1
        })
        .await;

        let sent = last_placement(&rig, venue)[0].take();
        assert_eq!(sent["orderType"], kind, "{story}");
        let sent = &sent["order"];
        assert_eq!(
            (&sent["tokenId"], &sent["side"]),
            (&json!(token), &json!(side))
        );
        let amount = |order: &Value, name| order.amount(&[name]).unwrap();
        // The same is given, for no less in return.
        assert_eq!(
            amount(sent, "makerAmount"),
            amount(&signed, "makerAmount"),
            "{story}: {sent}"
        );
        assert!(
            amount(sent, "takerAmount") >= amount(&signed, "takerAmount"),
            "{story}: {sent}"
        );
    }
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn py_clob_client_trades() {
    trade("polymarket", Venue::Polymarket, 2).await;
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn the_typescript_client_trades() {
    trade("typescript", Venue::Polymarket, 3).await;
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn kuests_client_trades() {
    trade("kuest", Venue::Kuest, 3).await;
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn py_clob_clients_random_orders_are_never_made_worse() {
    place_at_random("polymarket", Venue::Polymarket, 3).await;
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn the_typescript_clients_random_orders_are_never_made_worse() {
    place_at_random("typescript", Venue::Polymarket, 2).await;
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn kuests_clients_random_orders_are_never_made_worse() {
    place_at_random("kuest", Venue::Kuest, 3).await;
}
