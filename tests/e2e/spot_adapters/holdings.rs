//! Balances, positions and open orders.

use ordermux_sandbox::Quirk;

use super::*;

async fn balances(bench: &Bench) -> Vec<String> {
    let balances = bench.adapter.balances().await.unwrap().into_iter();
    let shown = balances.map(|own| format!("{} {} {}", own.asset, own.total, own.available));
    shown.collect()
}

async fn held(bench: &Bench, asset: &str) -> Decimal {
    let holdings = bench.adapter.holdings().await.unwrap();
    let holding = holdings.iter().find(|own| own.asset == asset);
    holding.map(|own| own.size).unwrap_or_default()
}

async fn open_orders(bench: &Bench) -> Vec<(String, Decimal, String)> {
    let orders = bench.adapter.open_orders().await.unwrap().into_iter();
    let orders = orders.map(|own| (own.market, own.remaining, own.venue_order_id));
    let mut orders: Vec<_> = orders.collect();
    orders.sort();
    orders
}

fn listed(order: &Placed, remaining: &str) -> (String, Decimal, String) {
    (order.market.clone(), dec(remaining), id_of(order).into())
}

fn row(product: u32, thousandths: i128) -> Value {
    let amount = (thousandths * 10_i128.pow(15)).to_string();
    json!({"product_id": product, "balance": {"amount": amount, "v_quote_balance": "-7"}})
}

#[tokio::test]
async fn nado_adds_isolated_positions_in_and_drops_zeros() {
    let bench = Bench::start(NADO).await;
    bench.adapter.listing("KBTC").await.unwrap();
    let isolated = |base, margin| json!({"base_balance": base, "quote_balance": row(0, margin)});
    // The two reads may arrive in either order, so one body answers both.
    let account = json!({
        "exists": true,
        "spot_balances": [row(0, 1_000_500), row(1, -250), row(11, 3000), row(143, 0)],
        "perp_balances": [row(2, 1500), row(50, -20_000), row(92, 0)],
        "isolated_positions": [isolated(row(2, -500), 100_000), isolated(row(50, 20_000), 5000)],
    });
    bench.answer(Route::Any, 2, account.clone());
    assert_eq!(
        balances(&bench).await,
        ["USDT0 1105.5 1000.5", "KBTC -0.25 0", "PRODUCT-11 3 3"]
    );

    bench.answer(Route::Any, 2, account.clone());
    let holdings = bench.adapter.holdings().await.unwrap();
    let positions: Vec<_> = holdings
        .iter()
        .filter(|own| own.asset.ends_with("-PERP"))
        .collect();
    assert_eq!((holdings.len(), positions.len()), (4, 1));
    assert_eq!(positions[0].asset, "BTC-PERP");
    assert_eq!(positions[0].size, dec("1"));

    let garbled = json!({"isolated_positions": [{"base_balance": null}]});
    bench.answer(Route::Any, 2, with(account, garbled));
    assert!(bench.adapter.holdings().await.is_err());
    bench.answer(Route::Any, 2, json!({"exists": false}));
    assert_eq!(bench.adapter.holdings().await, Ok(Vec::new()));
}

#[tokio::test]
async fn nados_positions_and_open_orders_follow_its_fills() {
    let bench = Bench::start(NADO).await;
    let tokens = held(&bench, "WAAPLX").await;
    let cross = limit(Side::Sell, "70000", "3");
    let cross = bench.place("BTC-PERP", cross).await;
    let isolated = with_option(limit(Side::Buy, "60000", "1"), "isolated_margin", "9000");
    let isolated = bench.place("BTC-PERP", isolated).await;
    let spot = bench.place("wAAPLx", limit(Side::Buy, "200", "10")).await;
    bench.fill(&cross, "2");
    bench.fill(&isolated, "0.25");
    bench.fill(&spot, "4");

    assert_eq!(held(&bench, "BTC-PERP").await, dec("-1.75"));
    assert_eq!(held(&bench, "WAAPLX").await, tokens + dec("4"));
    assert_eq!(
        open_orders(&bench).await,
        [
            listed(&cross, "-1"),
            listed(&isolated, "0.75"),
            listed(&spot, "6")
        ]
    );
    bench.answer(
        Route::Lookup,
        1,
        json!({"product_orders": [{"orders": [7]}]}),
    );
    assert!(bench.adapter.open_orders().await.is_err());
}

#[tokio::test]
async fn xts_balances_are_read_as_strings_or_numbers_and_whole() {
    let bench = Bench::start(XT).await;
    let assets = r#"[
        {"currency": "usdt", "availableAmount": "990.10000000", "totalAmount": "1000.10000000"},
        {"currency": "xt", "availableAmount": "0.00000000", "totalAmount": "0.00000000"},
        {"currency": "shib", "availableAmount": 0, "totalAmount": 90071992547409.93}
    ]"#;
    let mut assets: Value = serde_json::from_str(assets).unwrap();
    bench.answer(Route::Balances, 1, json!({"assets": assets}));
    assert_eq!(
        balances(&bench).await,
        ["USDT 1000.1 990.1", "SHIB 90071992547409.93 0"]
    );
    assets[2]["totalAmount"] = Value::Null;
    bench.answer(Route::Balances, 1, json!({"assets": assets}));
    assert!(bench.adapter.balances().await.is_err());
}

#[tokio::test]
async fn on_xt_a_buyer_holds_the_fill_less_the_fee() {
    let bench = Bench::start(XT).await;
    let before = held(&bench, "BTC").await;
    bench
        .place("btc_usdt", limit(Side::Buy, "65005", "2"))
        .await;
    assert_eq!(held(&bench, "BTC").await, before + dec("1.996"));
}

#[tokio::test]
async fn xts_open_orders_include_margin_orders_once() {
    let bench = Bench::start(XT).await;
    let spot = bench
        .place("btc_usdt", limit(Side::Sell, "70000", "3"))
        .await;
    let margin = with_option(limit(Side::Buy, "1800", "2"), "biz_type", "lever");
    let margin = bench.place("eth_usdt", margin).await;
    bench.fill(&spot, "1");
    for omits in [false, true] {
        bench.sandbox.set_quirk(XT, Quirk::ListsOmitMargin, omits);
        let expected = [listed(&spot, "-2"), listed(&margin, "2")];
        assert_eq!(open_orders(&bench).await, expected);
    }
    for (code, is_whole) in [("AUTH_106", true), ("COMMON_002", false)] {
        bench.answer(Route::Lookup, 1, json!([]));
        bench.refuse_on_xt(Route::Lookup, 1, code);
        assert_eq!(bench.adapter.open_orders().await.is_ok(), is_whole);
    }
}
