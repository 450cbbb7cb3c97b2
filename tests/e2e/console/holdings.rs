//! Positions, fills, balances, the day's chart and reconciliation.

use super::browser::Browser;
use crate::harness::*;

#[tokio::test]
#[ignore = "needs Chromium"]
async fn holdings_show_with_their_profit_and_a_difference_shows_to_an_admin() {
    let rig = Setup::default().start().await;
    let admin = rig.admin();
    let buy = admin.placed(resting(Venue::Polymarket, "in")).await;
    rig.fill(Venue::Polymarket, &buy, "20");
    admin.sees(&buy, json!({"status": "filled"})).await;
    let exit = json!({"side": "sell", "price": "0.7"});
    let sell = with(resting(Venue::Polymarket, "out"), exit);
    let sell = admin.placed(sell).await;
    rig.fill(Venue::Polymarket, &sell, "5");
    // A position that the venue does not have.
    let adjustment = json!({"client": "desk", "venue": "nado", "market": "BTC-PERP",
        "size": "1.25", "price": "60000", "note": "a mistake"});
    admin.post("/v1/positions/adjust", adjustment).await.ok();

    let browser = Browser::signed_in(&rig.proxy, ADMIN).await;
    browser.shows("#today-figures", "Traded 9.50").await;
    browser.has("#today-chart polyline", 1).await;
    browser.click("#fills-tab").await;
    browser.shows("#fills", "sell 0.7 5").await;
    browser.shows("#fills", "buy 0.3 20").await;
    browser.click("#balances-tab").await;
    browser.shows("#balances", "polymarket").await;
    browser.click("#positions-tab").await;
    browser.shows("#positions", "+2.00").await;
    // Only the admin's own position can be closed.
    browser.has("#positions tbody tr", 2).await;
    browser.has("[data-action=close]", 1).await;
    browser.click("[data-action=close]").await;
    browser.click("#ticket-review").await;
    browser.shows("#review-body", "15 at market").await;
    browser.shows("#review-body .bad", "Sell").await;
    browser.click("#review-back").await;

    browser.click("#operations-tab").await;
    browser.click("[data-action=reconcile]").await;
    let difference = "nado position 1.25 0";
    browser.shows("#reconciliation", difference).await;

    check_arithmetic(&browser).await;
    browser.close().await;
}

async fn check_arithmetic(browser: &Browser) {
    let decimals = "import('/console/decimal.js').then(({add, multiply, normal, round}) => [
        add('0.1', '0.2'), add('9007199254740993', '-0.000000000000000001'),
        multiply('-.5', '0.20'), normal('100'), normal('0.00'),
        round('1.005', 2), round('-1.005', 2), round('-0.004', 2)])";
    let expected = json!([
        "0.3",
        "9007199254740992.999999999999999999",
        "-0.1",
        "100",
        "0",
        "1.01",
        "-1.01",
        "0.00"
    ]);
    assert_eq!(browser.evaluate(decimals).await, expected);

    // Bought 20 at 0.3, sold 5 at 0.7 for a fee of 0.1, and the other 15 are now worth 0.5 each.
    let curve = "import('/console/day.js').then(({profitCurve}) => profitCurve(
        [{size: '15', mark_price: '0.5', day_pnl: '4.9'}],
        [{at: '1970-01-01T00:00:02Z', side: 'sell', size: '5', price: '0.7',
          fees: [{amount: '0.1', asset: 'USDC'}]},
         {at: '1970-01-01T00:00:00Z', side: 'buy', size: '20', price: '0.3', fees: []}],
        {start: 0, end: 4000, steps: 4}).map(point => point.profit))";
    let expected = json!(["0", "4", "8", "6.4", "4.9"]);
    assert_eq!(browser.evaluate(curve).await, expected);
}
