//! Trades and their fees, and XT's second try at a cancel.

use ordermux_core::clock::now_ms;
use ordermux_core::outcome::Liquidity;
use ordermux_core::venue::{CancelAnswer, StreamEvent};
use ordermux_core::{FeePaid, Finding, Report};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::*;

async fn next(events: &mut mpsc::Receiver<StreamEvent>) -> StreamEvent {
    let event = timeout(millis(60_000), events.recv()).await;
    event.unwrap().unwrap()
}

async fn look_up(bench: &Bench, order: &Placed) -> Report {
    let orders = std::slice::from_ref(order);
    let mut findings = bench.adapter.look_up(orders, Lane::Background).await;
    match findings.remove(0) {
        Finding::Seen(report) => report,
        other => panic!("{other:?}"),
    }
}

#[tokio::test]
async fn nado_pushes_trades_with_fees_roles_and_times_and_its_archive_only_totals() {
    let bench = Bench::start(NADO).await;
    let (sender, mut events) = mpsc::channel(100);
    let adapter = bench.adapter.clone();
    tokio::spawn(async move { adapter.stream(&sender).await });
    while !matches!(next(&mut events).await, StreamEvent::Live) {}

    let started = now_ms();
    let taker = bench
        .place("BTC-PERP", limit(Side::Buy, "65010", "2"))
        .await;
    let maker = bench
        .place("BTC-PERP", limit(Side::Sell, "70000", "3"))
        .await;
    let maker_fee = dec("5.6");
    let sandbox = &bench.sandbox;
    let trade = sandbox.fill_with_fee(NADO, id_of(&maker), dec("1"), maker_fee, "USDT0");
    assert!(trade.is_some());
    let mut trades = Vec::new();
    while trades.len() < 2 {
        if let StreamEvent::Report(report) = next(&mut events).await {
            trades.extend(report.trades);
        }
    }

    // 3.5 basis points of 2 × 65,010.
    let fee = [FeePaid::stated(dec("45.507"), Some("USDT0"))];
    assert_eq!(trades[0].fees, fee);
    assert_eq!(trades[0].liquidity, Some(Liquidity::Taker));
    assert_eq!(trades[1].fees, [FeePaid::stated(maker_fee, Some("USDT0"))]);
    assert_eq!(trades[1].liquidity, Some(Liquidity::Maker));
    assert_eq!((trades[1].size, trades[1].price), (dec("1"), dec("70000")));
    for trade in &trades {
        assert!((started - 1000..now_ms() + 1000).contains(&trade.at.unwrap()));
        assert_eq!(trade.fee, None);
    }
    let totals = look_up(&bench, &taker).await;
    assert_eq!(totals.quote, Some(dec("130020")));
    assert_eq!((totals.fees, totals.trades), (fee.into(), Vec::new()));
}

#[tokio::test]
async fn an_xt_total_with_no_fee_keeps_its_cost_back_until_the_trades_give_one() {
    let bench = Bench::start(XT).await;
    let mut order = bench
        .place("btc_usdt", limit(Side::Buy, "65005", "2"))
        .await;
    let record = json!([{
        "orderId": id_of(&order), "state": "FILLED", "tradeBase": "2", "tradeQuote": "130010",
        "fee": null, "deductServices": [],
    }]);
    bench.answer(Route::Lookup, 1, record.clone());
    bench.refuse_on_xt(Route::Lookup, 1, "COMMON_002");
    let early = look_up(&bench, &order).await;
    assert_eq!((early.filled, early.quote), (Some(dec("2")), None));

    bench.answer(Route::Lookup, 1, record.clone());
    let whole = look_up(&bench, &order).await;
    assert_eq!(whole.quote, Some(dec("130010")));
    assert_eq!(whole.fees, [FeePaid::stated(dec("0.004"), Some("BTC"))]);
    assert_eq!(whole.trades, []);

    order.ended = true;
    order.quiet_ms = 31_000;
    bench.answer(Route::Lookup, 1, record);
    bench.refuse_on_xt(Route::Lookup, 1, "COMMON_002");
    let overdue = look_up(&bench, &order).await;
    assert_eq!(overdue.quote, Some(dec("130010")));
}

#[tokio::test]
async fn a_market_that_bars_cancels_holds_up_no_other_market_on_xt() {
    let bench = Bench::start(XT).await;
    let mut orders = Vec::new();
    for _ in 0..16 {
        for (market, price) in [("btc_usdt", "60000"), ("eth_usdt", "1800")] {
            orders.push(bench.place(market, limit(Side::Buy, price, "1")).await);
        }
    }
    // The whole batch, both halves of its twelve splits, and then one of the two markets.
    bench.refuse_on_xt(Route::Cancel, 1 + 24 + 1, "SYMBOL_003");
    let answers = bench.adapter.cancel(&orders).await;
    assert_eq!(bench.count(Route::Cancel), 27);

    let at_venue = bench.sandbox.orders(XT);
    let barred = &orders[usize::from(!at_venue[0].open)].market;
    for (index, order) in orders.iter().enumerate() {
        let is_barred = order.market == *barred;
        assert_eq!(at_venue[index].open, is_barred);
        match &answers[index] {
            CancelAnswer::Failed(problem) if is_barred => {
                assert_eq!(problem.venue_code.as_deref(), Some("SYMBOL_003"));
            }
            CancelAnswer::Unconfirmed if !is_barred => {}
            other => panic!("{other:?} for {order:?}"),
        }
    }
}
