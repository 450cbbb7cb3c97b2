//! Finding markets by their words.

use futures_util::future::join_all;

use super::*;

async fn search(bench: &Bench, words: &str, limit: usize) -> Vec<String> {
    let found = bench.adapter.search(words, limit).await.unwrap();
    found.into_iter().map(|listing| listing.label).collect()
}

#[tokio::test]
async fn nado_is_searched_in_any_case_with_one_read() {
    let bench = Bench::start(NADO).await;
    bench.sandbox.pause_market(NADO, "XPL-PERP", true);
    for found in join_all((0..5).map(|_| search(&bench, "btc", 10))).await {
        assert_eq!(found, ["BTC-PERP", "KBTC/USDT0"]);
    }
    assert_eq!(search(&bench, "", 3).await.len(), 3);
    assert_eq!(search(&bench, "btc nonsense", 3).await.len(), 0);

    let share = bench.adapter.listing("WAAPLX").await.unwrap().unwrap();
    assert_eq!([share.market, share.name], ["wAAPLx"; 2]);
    assert!(share.tradable);
    let paused = bench.adapter.listing("XPL-PERP").await.unwrap().unwrap();
    assert!(!paused.tradable);
    assert_eq!(bench.adapter.listing("NO-PERP").await, Ok(None));
    assert_eq!(bench.count(Route::Market), 1);
}

#[tokio::test]
async fn xt_lists_what_trades_first_and_in_its_own_order() {
    let bench = Bench::start(XT).await;
    let entry = |symbol: &str, weight: u32, is_open_to_api: bool| {
        json!({
            "symbol": symbol, "displayWeight": weight, "state": "ONLINE",
            "tradingEnabled": true, "openapiEnabled": is_open_to_api,
        })
    };
    let named = json!({"displayName": "Bitcoin/USDT"});
    let symbols = [
        entry("btc_eur", 900, false),
        entry("BTC_USDC", 1, true),
        with(entry("btc_usdt", 50, true), named),
        entry("../btc", 70, true),
    ];
    bench.answer(Route::Market, 1, json!({"symbols": symbols}));

    let found = search(&bench, "BTC", 10).await;
    assert_eq!(found, ["Bitcoin/USDT", "BTC/USDC", "BTC/EUR"]);
    let listing = bench.adapter.listing("BTC_EUR").await.unwrap().unwrap();
    assert_eq!((&*listing.market, listing.tradable), ("btc_eur", false));
    assert_eq!(bench.adapter.listing("no_usdt").await, Ok(None));
    assert_eq!(bench.count(Route::Market), 1);
}

#[tokio::test]
async fn a_catalogue_that_stalls_holds_up_no_order() {
    for venue in [NADO, XT] {
        let bench = Bench::start(venue).await;
        let stall = Fault::StallBefore(millis(50_000));
        bench.sandbox.inject(venue, Route::Market, stall, 1);
        let order = async {
            until("the read", async || bench.count(Route::Market) == 1).await;
            let order = limit(Side::Buy, "60000", "1");
            bench.place(market(venue), order).await
        };
        tokio::select! {
            found = bench.adapter.search("btc", 1) => panic!("{found:?}"),
            _ = order => assert_eq!(bench.sandbox.orders(venue).len(), 1),
        }
    }
}

#[tokio::test]
async fn a_catalogue_that_failed_is_read_again() {
    let bench = Bench::start(XT).await;
    let down = reply(500, "down");
    bench.sandbox.inject(XT, Route::Market, down, 1);
    assert!(bench.adapter.listing("btc_usdt").await.is_err());
    until("the catalogue", async || {
        matches!(bench.adapter.listing("btc_usdt").await, Ok(Some(_)))
    })
    .await;
    assert_eq!(bench.count(Route::Market), 2);
}
