//! Uploading a basket.

use super::browser::{Browser, Loss};
use crate::harness::*;

async fn upload(rig: &Rig, browser: &Browser, rows: &str) {
    let file = rig.folder.path().join("basket.csv");
    std::fs::write(&file, format!("Venue,Market,Side,Price,Size\n{rows}")).unwrap();
    browser.choose_file("#basket-file", &file).await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_basket_is_previewed_and_placed_once_and_a_doubtful_one_not_at_all() {
    let rig = Setup::default().start().await;
    let browser = Browser::signed_in(&rig.proxy, DESK).await;
    let placed = || rig.sandbox.orders(Venue::Xt).len();
    let good = "xt,btc_usdt,buy,60000.1,0.1\nxt,btc_usdt,buy,60000.2,0.2\n";

    let mangled = format!("{good}polymarket,7.13E+76,buy,0.3,20\n");
    upload(&rig, &browser, &mangled).await;
    browser.shows("#faults tbody", "4 market").await;
    browser.click("[data-action=close-faults]").await;

    let off_tick = format!("{good}xt,btc_usdt,buy,60000.00001,0.1\n");
    upload(&rig, &browser, &off_tick).await;
    browser.shows("#review-body", "off_tick").await;
    browser.has("#review-confirm:disabled", 1).await;
    browser.click("#review-back").await;

    browser.lose(Loss::Reply).await;
    upload(&rig, &browser, good).await;
    browser.shows("#review-body", "Buys 18 000.05").await;
    assert_eq!(placed(), 0);
    browser.double_click("#review-confirm:enabled").await;
    browser.shows("#receipts", "2 no answer").await;
    upload(&rig, &browser, good).await;
    browser.shows("#review-body", "will not go again").await;
    browser.has("#review-confirm:disabled", 1).await;
    browser.reload().await;
    browser.shows("#receipts", "2 open").await;
    assert_eq!(placed(), 2);

    browser.click("[data-action=cancel-sent]").await;
    browser.shows("#receipts", "2 cancelled").await;
    assert_eq!(rig.open_at(Venue::Xt), 0);
    browser.close().await;
}
