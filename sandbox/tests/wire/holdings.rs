//! Balances, positions and fees, each worked out from the venue's own formula.

use std::time::Duration;

use ordermux_sandbox::{Quirk, Venue, keys, markets};
use reqwest::Method;
use rust_decimal::{Decimal, dec};
use serde_json::{Value, json};

use crate::client::{Client, json, status, until};
use crate::signing::polymarket;

const POLYMARKET: Venue = Venue::Polymarket;
const CASH: &str = "/balance-allowance?asset_type=COLLATERAL&signature_type=0";

/// A venue whose wallets hold 100 in cash, and nothing else.
async fn funded(venue: Venue) -> Client {
    let client = Client::start().await;
    let sandbox = &client.sandbox;
    sandbox.clear_holdings(venue);
    assert!(sandbox.set_balance(venue, sandbox.cash_asset(venue), dec!(100)));
    client
}

async fn positions(client: &Client, query: &str) -> Value {
    let path = format!("/data-api/v2/positions?user={}{query}", keys::ADDRESS);
    client.get(POLYMARKET, &path).await
}

async fn buy(client: &Client, shares: Decimal, price: Decimal) -> Value {
    let order = polymarket("BUY", shares, price, "GTC");
    client.send(POLYMARKET, order).await
}

#[tokio::test]
async fn polymarket_charges_its_curve_in_cash_on_both_sides() {
    let client = funded(POLYMARKET).await;
    buy(&client, dec!(25.03), dec!(0.52)).await;
    // 13.0156, and 25.03 × 0.04 × 0.52 × 0.48 = 0.24989952, floored.
    assert_eq!(client.get(POLYMARKET, CASH).await["balance"], "86734510");
    let sell = polymarket("SELL", dec!(10), dec!(0.48), "FAK");
    client.send(POLYMARKET, sell).await;
    // 4.80, less 0.09984.
    assert_eq!(client.get(POLYMARKET, CASH).await["balance"], "91434670");

    let shares = format!(
        "/balance-allowance?asset_type=CONDITIONAL&token_id={}",
        markets::POLYMARKET
    );
    assert_eq!(client.get(POLYMARKET, &shares).await["balance"], "15030000");
    let row = positions(&client, "").await["data"][0].take();
    let figures = ["current_size", "avg_price", "realized_pnl"].map(|key| row[key].to_string());
    assert_eq!(figures, ["15.03", "0.52", "-0.4"]);
    assert_eq!(row["title"], "Will it rain in Oslo?");
    let other_wallet = CASH.replace("type=0", "type=3");
    let untouched = client.get(POLYMARKET, &other_wallet).await;
    assert_eq!(untouched["balance"], "100000000");
}

#[tokio::test]
async fn open_orders_hold_funds_until_they_end() {
    let client = funded(POLYMARKET).await;
    let first = buy(&client, dec!(200), dec!(0.4)).await;
    assert_eq!(
        buy(&client, dec!(51), dec!(0.4)).await["errorMsg"],
        "not enough balance / allowance: balance: 20000000, order amount: 20400000"
    );
    // The price fits, but not the fee.
    let refusal = buy(&client, dec!(38), dec!(0.52)).await["errorMsg"].to_string();
    assert!(refusal.contains("order amount: 20139390"), "{refusal}");
    assert_eq!(client.get(POLYMARKET, CASH).await["balance"], "100000000");

    let id = first["orderID"].as_str().unwrap();
    client.sandbox.fill(POLYMARKET, id, dec!(50)).unwrap();
    assert!(client.sandbox.cancel_elsewhere(POLYMARKET, id));
    assert_eq!(buy(&client, dec!(200), dec!(0.4)).await["status"], "live");
    for (shares, status) in [(dec!(51), ""), (dec!(50), "live"), (dec!(5), "")] {
        let sell = polymarket("SELL", shares, dec!(0.6), "GTC");
        assert_eq!(client.send(POLYMARKET, sell).await["status"], status);
    }
}

#[tokio::test]
async fn a_failed_trade_is_undone_and_redone() {
    let client = funded(Venue::Forkast).await;
    let (sandbox, venue) = (&client.sandbox, Venue::Forkast);
    let held = || {
        let shares = sandbox.position(venue, markets::FORKAST);
        (sandbox.balance(venue, "usdc"), shares)
    };
    sandbox.hold_settlement(venue, true);
    sandbox.set_book(venue, markets::FORKAST, &[], &[(dec!(0.42), dec!(9))]);
    let id = client.place(venue).await;
    // The order signs 200 bps: 0.02 × 0.42 × 5 dollars, which is 0.1 shares.
    assert_eq!(held(), (dec!(97.9), dec!(4.9)));
    let trades = client.get(venue, "/data/trades").await;
    assert_eq!(trades[0]["fee_rate_bps"], "200");

    let trade = sandbox.trade_ids(venue, &id).remove(0);
    assert!(sandbox.fail_trade(venue, &trade));
    assert_eq!(held(), (dec!(100), dec!(0)));
    assert!(sandbox.confirm_failed_trade(venue, &trade));
    assert_eq!(held(), (dec!(97.9), dec!(4.9)));
    let path = format!("/data-api/positions?user={}", keys::ADDRESS);
    assert_eq!(client.get(venue, &path).await[0]["size"].to_string(), "4.9");
    assert_eq!(
        status(client.request(venue, Method::GET, CASH, "")).await,
        404
    );
}

#[tokio::test]
async fn kuest_adds_the_builders_share_and_hides_dust() {
    let venue = Venue::Kuest;
    let client = funded(venue).await;
    let asks = [(dec!(0.42), dec!(0.5))];
    client.sandbox.set_book(venue, markets::KUEST, &[], &asks);
    client.place(venue).await;
    // 0.21, and 0.5 × 0.04 × 0.42 × 0.58 = 0.00487, over 0.7, rounded up to 0.00696.
    let cash = client.get(venue, &CASH.replace("type=0", "type=3")).await;
    assert_eq!(cash["balance"], "99783040");

    let path = format!("/data-api/positions?user={}", keys::KUEST_DEPOSIT_WALLET);
    assert_eq!(client.get(venue, &path).await, json!([]));
    let path = path + "&sizeThreshold=0";
    assert_eq!(client.get(venue, &path).await[0]["asset"], markets::KUEST);
    assert_eq!(
        client.get(venue, &format!("{path}&offset=1")).await,
        json!([])
    );
    let quirk = Quirk::PositionsByCondition;
    client.sandbox.set_quirk(venue, quirk, true);
    let row = client.get(venue, &path).await[0].take();
    assert_eq!(
        row["asset"],
        format!("{}:0", row["conditionId"].as_str().unwrap())
    );
}

#[tokio::test]
async fn polymarket_pages_its_positions() {
    let client = Client::start().await;
    let mut sizes = Vec::new();
    let mut query = "&limit=4".to_owned();
    loop {
        let page = positions(&client, &query).await;
        sizes.push(page["data"].as_array().unwrap().len());
        let Some(cursor) = page["pagination"]["next_cursor"].as_str() else {
            break;
        };
        query = format!("&limit=4&cursor={cursor}");
    }
    assert_eq!(sizes, [4, 2]);
    let stranger = format!("/data-api/v2/positions?user={}", keys::NADO_LINKED_OWNER);
    assert_eq!(client.get(POLYMARKET, &stranger).await["data"], json!([]));
    let retired = client.request(POLYMARKET, Method::GET, "/data-api/positions", "");
    assert_eq!(status(retired).await, 410);
}

#[tokio::test]
async fn reported_positions_lag_and_the_balance_does_not() {
    let client = funded(POLYMARKET).await;
    let sandbox = &client.sandbox;
    sandbox.set_position_lag(POLYMARKET, Duration::from_secs(600));
    buy(&client, dec!(25), dec!(0.52)).await;
    assert_eq!(positions(&client, "").await["data"], json!([]));
    assert_eq!(client.get(POLYMARKET, CASH).await["balance"], "86750400");
    sandbox.set_position_lag(POLYMARKET, Duration::from_nanos(1));
    assert_eq!(positions(&client, "").await["data"][0]["current_size"], 25);
}

#[tokio::test]
async fn a_resolved_market_closes_and_its_positions_are_redeemed() {
    let client = funded(POLYMARKET).await;
    let (sandbox, yes) = (&client.sandbox, markets::POLYMARKET);
    assert!(sandbox.set_position(POLYMARKET, yes, dec!(30), dec!(0.25)));
    let id = client.place(POLYMARKET).await;
    assert!(!sandbox.redeem(POLYMARKET, yes));
    assert!(sandbox.resolve_market(POLYMARKET, yes));
    assert!(!sandbox.resolve_market(POLYMARKET, yes));

    let order = client.get(POLYMARKET, &format!("/data/order/{id}")).await;
    assert_eq!(order["status"], "CANCELED_MARKET_RESOLVED");
    assert_eq!(buy(&client, dec!(5), dec!(0.4)).await["orderID"], "");
    let row = positions(&client, "").await["data"][0].take();
    assert_eq!(row["status"], "REDEEMABLE");
    assert_eq!(row["current_value"], 30);
    let path = format!("/markets/{}", order["market"].as_str().unwrap());
    let record = client.get(POLYMARKET, &path).await;
    assert_eq!(record["closed"], true);
    assert_eq!(record["tokens"][0]["winner"], true);
    assert_eq!(record["tokens"][1]["winner"], false);
    let path = "/catalogue/markets/slug/will-it-rain-in-oslo";
    let listed = client.get(POLYMARKET, path).await;
    assert_eq!(listed["outcomePrices"], r#"["1","0"]"#);
    assert_eq!(listed["acceptingOrders"], false);

    assert!(sandbox.redeem(POLYMARKET, yes));
    assert_eq!(positions(&client, "").await["data"], json!([]));
    assert_eq!(sandbox.balance(POLYMARKET, "pUSD"), dec!(130));
}

#[tokio::test]
async fn xt_freezes_funds_and_takes_a_buyers_fee_from_the_coin() {
    let venue = Venue::Xt;
    let client = funded(venue).await;
    let order = |side: &str, price: &str| {
        let mut order = client.order(venue);
        order["side"] = side.into();
        order["price"] = price.into();
        order["quantity"] = "0.001".into();
        client.send(venue, order)
    };
    assert_eq!(order("BUY", "65005").await["reason"], Value::Null);
    assert_eq!(order("SELL", "70000").await["reason"], "ORDER_002");
    assert_eq!(order("BUY", "30000").await["reason"], Value::Null);
    assert_eq!(order("BUY", "5000").await["reason"], "ORDER_002");

    let assets = client.get(venue, "/v4/balances").await["result"]["assets"].take();
    let keys = ["currency", "totalAmount", "frozenAmount", "availableAmount"];
    let rows = assets.as_array().unwrap().iter();
    let rows: Vec<_> = rows.map(|row| keys.map(|key| row[key].clone())).collect();
    let wanted = [
        ["btc", "0.000998", "0", "0.000998"],
        ["usdt", "34.995", "30", "4.995"],
    ];
    assert_eq!(rows, wanted);
    let one = client.get(venue, "/v4/balance?currency=usdt").await;
    assert_eq!(one["result"], assets[1]);
    let margin = client.get(venue, "/v4/lever/balance?symbol=btc_usdt").await;
    assert_eq!(margin["result"]["quote"]["totalAmount"], "100");
}

#[tokio::test]
async fn another_programs_order_is_listed_on_every_venue() {
    let client = Client::start().await;
    let subaccount = crate::signing::subaccount(keys::ADDRESS);
    let nado = format!("/query?type=orders&sender={subaccount}&product_ids=1,2");
    for (venue, market, price, list) in [
        (POLYMARKET, markets::POLYMARKET, dec!(0.4), "/data/orders"),
        (Venue::Kuest, markets::KUEST, dec!(0.4), "/data/orders"),
        (Venue::Forkast, markets::FORKAST, dec!(0.4), "/data/orders"),
        (Venue::Nado, "BTC-PERP", dec!(60000), &nado),
        (Venue::Xt, "btc_usdt", dec!(60000), "/v4/open-order"),
    ] {
        let rest = |buy| {
            client
                .sandbox
                .rest_outside_order(venue, market, buy, price, dec!(5))
        };
        assert_eq!(rest(false), None, "{venue:?}");
        let id = rest(true).unwrap();
        let listed = json(client.request(venue, Method::GET, list, "")).await;
        assert!(listed.to_string().contains(&id), "{venue:?}: {listed}");
    }
}

#[tokio::test]
async fn the_oldest_finished_orders_and_their_trades_are_forgotten() {
    let client = funded(POLYMARKET).await;
    let sandbox = &client.sandbox;
    sandbox.set_history_limit(3);
    let resting = buy(&client, dec!(10), dec!(0.49)).await["orderID"].take();
    let resting = resting.as_str().unwrap();
    sandbox.fill(POLYMARKET, resting, dec!(1)).unwrap();
    let mut ids = Vec::new();
    for _ in 0..10 {
        ids.push(buy(&client, dec!(5), dec!(0.52)).await["orderID"].take());
    }
    until("the pruning", || sandbox.orders(POLYMARKET).len() == 4).await;

    let mut kept = vec![json!(resting)];
    kept.extend_from_slice(&ids[7..]);
    let orders = sandbox.orders(POLYMARKET);
    assert_eq!(
        orders.iter().map(|it| json!(it.id)).collect::<Vec<_>>(),
        kept
    );
    assert_eq!(client.get(POLYMARKET, "/data/trades").await["count"], 4);
    let oldest = format!("/data/order/{}", ids[0].as_str().unwrap());
    assert_eq!(client.get(POLYMARKET, &oldest).await, Value::Null);
    assert_eq!(sandbox.position(POLYMARKET, markets::POLYMARKET), dec!(51));
}
