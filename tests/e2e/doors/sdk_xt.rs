//! pyxt and ccxt's XT class, with only their host and keys changed.

use super::sdk::{Sdk, last_placement};
use super::xt_bot::item;
use super::*;

const RANDOM_ORDERS: usize = 120;

async fn start(name: &str) -> (Rig, Sdk) {
    let setup = with_bots().set("clients.bot.limits", "max_order_notional = 500");
    let rig = setup.start().await;
    let [key, secret] = BOT_XT_KEYS;
    let setup = json!({"url": door_url(&rig.proxy, Venue::Xt), "key": key, "secret": secret});
    let sdk = Sdk::start(&rig, name, &setup);
    (rig, sdk)
}

async fn place(sdk: &mut Sdk, terms: Value) -> Value {
    sdk.call(json!(["place", terms])).await["orderId"].take()
}

async fn trade(name: &str) -> (Rig, Sdk) {
    let (rig, mut owned) = start(name).await;
    let sdk = &mut owned;
    let first = place(sdk, item("first")).await;
    let shib = json!({"symbol": "shib_usdt", "price": "0.000009", "quantity": "1000000"});
    let shib = place(sdk, with(item("shib"), shib)).await;
    let order = sdk.sees(&shib, "price", "0.000009").await;
    assert_eq!(order["clientOrderId"], "shib");
    let too_large = with(item("large"), json!({"quantity": "1"}));
    sdk.refused(json!(["place", too_large]), "max_order_notional")
        .await;
    sdk.refused(json!(["place", item("")]), "clientOrderId is required")
        .await;

    let terms = json!({
        "clientOrderId": "market", "symbol": "eth_usdt", "side": "BUY", "type": "MARKET", "quoteQty": "7.63",
    });
    let bought = place(sdk, terms).await;
    let filled = sdk.sees(&bought, "state", "FILLED").await;
    assert_eq!(
        [&filled["tradeBase"], &filled["tradeQuote"]],
        ["0.004", "7.63"]
    );
    let trades = sdk.rows("trades", 1).await;
    assert_eq!(trades[0]["orderId"], bought);
    assert_eq!(
        [&trades[0]["quantity"], &trades[0]["price"]],
        ["0.004", "1907.5"]
    );
    let positions = rig.admin().get("/v1/positions").await.ok();
    assert_eq!(column(&positions["positions"], "client"), ["bot"]);
    assert_says(&sdk.call(json!(["balances"])).await, "usdt");

    rig.sandbox
        .inject(Venue::Xt, Route::Place, Fault::DropAfter, 1);
    let lost = place(sdk, item("lost")).await;
    assert_eq!(place(sdk, item("lost")).await, lost);
    let open = sdk.rows("open_orders", 3).await;
    assert_eq!(column(&open, "clientOrderId"), ["first", "lost", "shib"]);
    until("the lost order", async || {
        rig.admin().all_orders("status=open").await.len() == 3
    })
    .await;
    let sent = rig.sandbox.orders(Venue::Xt);
    assert_eq!(sent.len(), 4);
    assert!(sent.iter().all(|order| order.wire.get("media").is_none()));

    for (left, (cancel, id)) in [
        (2, (json!(["cancel_all", "shib_usdt"]), &shib)),
        (1, (json!(["cancel", first]), &first)),
        (0, (json!(["cancel_many", [lost]]), &lost)),
    ] {
        sdk.call(cancel).await;
        sdk.sees(id, "state", "CANCELED").await;
        assert_eq!(rig.open_at(Venue::Xt), left);
    }
    sdk.rows("history", 4).await;

    halted(&rig, sdk.refused(json!(["place", item("held")]), "halt")).await;
    assert_eq!(rig.sandbox.orders(Venue::Xt).len(), 4);
    place(sdk, item("held")).await;
    until("the order", async || rig.open_at(Venue::Xt) == 1).await;
    (rig, owned)
}

async fn place_at_random(name: &str) {
    let (rig, mut sdk) = start(name).await;
    let mut dice = fastrand::Rng::with_seed(1);
    // The best bid in ticks, the tick, the step, and about how many steps make ten dollars.
    let symbols = [
        ("btc_usdt", 6_499_500, dec("0.01"), dec("0.000001"), 150),
        ("eth_usdt", 190_700, dec("0.01"), dec("0.0001"), 50),
        ("shib_usdt", 999, dec("0.00000001"), dec("1000"), 1000),
    ];
    for number in 0..RANDOM_ORDERS {
        let (symbol, bid, tick, step, steps) = dice.choice(symbols).unwrap();
        let side = dice.choice(["BUY", "SELL"]).unwrap();
        let quantity = step * Decimal::from(dice.i64(steps..steps * 10));
        let price = |ticks: i64| tick * Decimal::from(ticks);
        let terms = match (dice.choice(["LIMIT", "LIMIT", "MARKET"]).unwrap(), side) {
            ("LIMIT", "BUY") => {
                json!({"quantity": quantity, "price": price(dice.i64(bid / 2..bid * 9 / 10))})
            }
            ("LIMIT", _) => {
                json!({"quantity": quantity, "price": price(dice.i64(bid * 11 / 10..bid * 2))})
            }
            (_, "BUY") => {
                json!({"type": "MARKET", "quoteQty": Decimal::new(dice.i64(500..9000), 2)})
            }
            _ => json!({"type": "MARKET", "quantity": quantity}),
        };
        let id = format!("random{number}");
        let common = json!({"clientOrderId": id, "symbol": symbol, "side": side, "type": "LIMIT"});
        let terms = with(common, terms);
        let signed = sdk.call(json!(["place", terms])).await["sent"].take();
        until(&id, async || {
            rig.count(Venue::Xt, Route::Place) == number + 1
        })
        .await;

        let sent = last_placement(&rig, Venue::Xt)["items"][0].take();
        for name in ["symbol", "side", "type"] {
            assert_eq!(sent[name], terms[name]);
        }
        for name in ["price", "quantity", "quoteQty"] {
            assert_eq!(
                sent.amount(&[name]),
                signed.amount(&[name]),
                "{signed}: {sent}"
            );
        }
    }
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn pyxt_trades() {
    let (rig, mut sdk) = trade("xt").await;
    let items = [item("one"), with(item("two"), json!({"price": "0.001"}))];
    let batch = sdk.call(json!(["place_many", items])).await;
    assert_eq!(column(&batch["items"], "reason"), ["", "ORDER_F0103"]);
    until("the batch", async || rig.open_at(Venue::Xt) == 2).await;
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn ccxt_trades() {
    trade("ccxt").await;
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn pyxts_random_orders_are_sent_as_signed() {
    place_at_random("xt").await;
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn ccxts_random_orders_are_sent_as_signed() {
    place_at_random("ccxt").await;
}
