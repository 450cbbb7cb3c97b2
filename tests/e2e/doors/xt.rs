//! The promises, at XT's door.

use super::xt_bot::{XtBot, item};
use super::*;

#[tokio::test]
async fn a_client_order_id_is_required_and_makes_a_resend_replay() {
    let waiver = "door_require_client_order_id = false\ndoor_keep_builder = true";
    let rig = with_bots().set("clients.rival", waiver).start().await;
    let bot = XtBot::new(&rig.proxy, BOT_XT_KEYS);
    let nameless = with(item(""), json!({"media": "CCXT"}));
    let refusal = bot.refused("ORDER_001", "POST", "/order", &nameless).await;
    assert_says(&refusal, "clientOrderId is required");

    let named = with(nameless.clone(), json!({"clientOrderId": "first"}));
    let id = bot.place(&named).await;
    assert!(id.parse::<i64>().is_ok(), "{id}");
    assert_eq!(bot.place(&named).await, id);
    let larger = with(named, json!({"quantity": "0.002"}));
    let refusal = bot.refused("ORDER_001", "POST", "/order", larger).await;
    assert_says(&refusal, "names a different order");
    let order = bot.get("/order?clientOrderId=first").await;
    let expected =
        json!({"orderId": id, "clientOrderId": "first", "origQty": "0.001", "state": "NEW"});
    assert_eq!(with(order.clone(), expected), order);
    until("the order", async || rig.open_at(Venue::Xt) == 1).await;

    let rival = XtBot::new(&rig.proxy, RIVAL_XT_KEYS);
    assert_ne!(rival.place(&nameless).await, rival.place(&nameless).await);
    until("the orders", async || rig.open_at(Venue::Xt) == 3).await;
    let sent = rig
        .sandbox
        .orders(Venue::Xt)
        .into_iter()
        .map(|order| order.wire);
    assert_eq!(column(&sent.collect(), "media"), ["", "CCXT", "CCXT"]);
}

#[tokio::test]
async fn each_item_of_a_batch_has_its_own_result() {
    let rig = with_bots().start().await;
    let bot = XtBot::new(&rig.proxy, BOT_XT_KEYS);
    let cases = [
        (json!({}), ""),
        (json!({"price": "60000.001"}), "ORDER_F0103"),
        (json!({"symbol": "no_such"}), "SYMBOL_001"),
        (json!({"stopPrice": "1"}), "ORDER_001"),
        (json!({"quantity": "-1"}), "ORDER_001"),
        (json!({"type": "MARKET"}), "ORDER_001"),
        (json!({"timeInForce": ["IOC"]}), "ORDER_001"),
        (json!({"timeInForce": "GTX", "symbol": "BTC_USDT"}), ""),
    ];
    let numbered = cases.iter().enumerate();
    let items = numbered.map(|(n, (fields, _))| with(item(&format!("b{n}")), fields.clone()));
    let body = json!({"clientBatchId": null, "items": items.collect::<Value>()});
    let batch = bot.result("POST", "/batch-order", body).await;
    for (index, (_, reason)) in cases.into_iter().enumerate() {
        let result = &batch["items"][index];
        assert_eq!(result["index"], index);
        assert_eq!(result.text(&["reason"]), reason, "{result}");
        assert_eq!(result["rejected"], !reason.is_empty());
        assert_eq!(result["orderId"].is_null(), !reason.is_empty());
    }
    let orders = rig.sandbox.orders(Venue::Xt);
    let post_only: Vec<_> = orders.iter().map(|order| order.post_only).collect();
    assert_eq!(post_only, [false, true]);
}

#[tokio::test]
async fn an_order_that_was_answered_as_placed_and_never_was_ends_rejected() {
    let quick = "recv_window_ms = 2000\nsettle_delay_ms = 0\ntimeout_ms = 30000";
    let setup = with_bots()
        .set("venues.xt", quick)
        .set("clients.bot.limits", "max_order_notional = 1000");
    let rig = setup.start().await;
    let bot = XtBot::new(&rig.proxy, BOT_XT_KEYS);

    let stall = Fault::StallBefore(millis(6000));
    rig.sandbox.inject(Venue::Xt, Route::Market, stall, 1000);
    let over_the_limit = with(item("waits"), json!({"quantity": "1"}));
    let never_left = bot.place(&over_the_limit).await;
    rig.sandbox.clear_faults();
    bot.sees(&never_left, "REJECTED").await;

    let fault = Fault::DropBefore;
    rig.sandbox.inject(Venue::Xt, Route::Place, fault, 1);
    let lost = bot.place(&item("lost")).await;
    bot.sees(&lost, "REJECTED").await;
    let refusal = bot
        .refused("ORDER_001", "POST", "/order", item("lost"))
        .await;
    assert_says(&refusal, "use a new one");
    assert_eq!(bot.get("/open-order").await, json!([]));
    assert_eq!(rig.sandbox.orders(Venue::Xt), []);
}

#[tokio::test]
async fn a_cancel_keeps_to_its_filters_and_history_pages_both_ways() {
    let rig = with_bots().start().await;
    let bot = XtBot::new(&rig.proxy, BOT_XT_KEYS);
    let sell = with(item("sell"), json!({"side": "SELL", "price": "70000"}));
    let sell = bot.place(&sell).await;
    let margin = with(item("margin"), json!({"bizType": "LEVER"}));
    let margin = bot.place(&margin).await;
    let mut buys = Vec::new();
    for name in ["one", "two", "three"] {
        buys.push(bot.place(&item(name)).await);
    }
    let open = async || column(&bot.get("/open-order").await, "orderId");
    let listed = json!({"symbol": ["eth_usdt"]});
    bot.refused("ORDER_001", "DELETE", "/open-order", listed)
        .await;
    let filter = json!({"bizType": "SPOT", "side": "BUY"});
    bot.result("DELETE", "/open-order", filter).await;
    assert_eq!(open().await, sorted([&sell, &margin]));
    for id in &buys {
        bot.sees(id, "CANCELED").await;
    }

    let page = async |query: String| {
        let page = bot.get(&format!("/history-order?{query}")).await;
        let ids = page["items"].as_array().unwrap().iter();
        let ids: Vec<_> = ids.map(|order| &order["orderId"]).collect();
        json!([page["hasPrev"], ids, page["hasNext"]])
    };
    let newest = page("limit=2".to_owned()).await;
    assert_eq!(newest, json!([false, [buys[2], buys[1]], true]));
    let older = page(format!("direction=NEXT&fromId={}&limit=2", buys[1])).await;
    assert_eq!(older, json!([true, [buys[0]], false]));
    let newer = page(format!("direction=PREV&fromId={}&limit=1", buys[0])).await;
    assert_eq!(newer, json!([true, [buys[1]], true]));

    let filter = json!({"bizType": "SPOT"});
    bot.result("DELETE", "/open-order", filter).await;
    assert_eq!(open().await, [margin]);
}
