//! The ticket, the book and amendments.

use ordermux_sandbox::NamedMarket;

use super::MARKUP;
use super::browser::{Browser, ENTER, Loss, RIGHT, TAB};
use crate::harness::*;

const NEWEST: &str = ".receipt:first-child";

async fn preview(browser: &Browser, price: &str) {
    browser.write("#ticket-price", price).await;
    browser.write("#ticket-size", "0.3").await;
    browser.click("#ticket-review").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_trader_finds_a_market_places_amends_and_cancels_by_keyboard() {
    let stage = Setup::default().stage().await;
    let question = format!("Will {MARKUP} hail?");
    let names = NamedMarket::new(&question, "will-it-hail");
    stage.sandbox.add_market(Venue::Polymarket, names).unwrap();
    let proxy = Proxy::start(&stage.file()).await;
    let rig = Rig { proxy, stage };
    let browser = Browser::signed_in(&rig.proxy, DESK).await;

    browser.press(&format!("/hail{ENTER}")).await;
    browser.shows("#results", &question).await;
    browser.shows("#book-title", &question).await;
    browser.shows("#book", "Spread").await;
    browser.press(&format!("0.07{TAB}1")).await;
    // The refresh that brings this order must leave the focus and the half-typed size alone.
    rig.desk().placed(resting(Venue::Xt, "meanwhile")).await;
    browser.shows("#orders", "meanwhile").await;
    browser.press(&format!("00{ENTER}")).await;
    browser.shows("#review-body", "100 at 0.07").await;
    // As floats, these make 7.000000000000001.
    browser.shows("#review-body", "Value 7.00,").await;
    assert_eq!(rig.count(Venue::Polymarket, Route::Place), 0);
    browser.tab_to("#review-confirm:enabled").await;
    browser.press(ENTER).await;
    browser.shows(NEWEST, "open").await;
    browser.shows("#book .bid.own", "0.07").await;
    browser.shows("#book .bid.own mark", "100").await;

    let old = rig.desk().all_orders("venue=polymarket").await.remove(0);
    rig.fill(Venue::Polymarket, &old, "30");
    browser.shows("#book .bid.own mark", "70").await;
    let amend = format!("[data-action=amend][data-id={}]", old["order_id"]);
    browser.tab_to(&amend).await;
    // A new row above it must not put another order's button under the focus.
    rig.desk().placed(resting(Venue::Xt, "newer")).await;
    browser.shows("#orders", "newer").await;
    browser.press(&format!("{ENTER}0.08{ENTER}")).await;
    browser.shows("#review-body", "70 at 0.08").await;
    rig.fill(Venue::Polymarket, &old, "10");
    browser.tab_to("#review-confirm:enabled").await;
    browser.press(ENTER).await;
    browser.shows(NEWEST, "open buy 60 at 0.08").await;
    assert_eq!(rig.open_at(Venue::Polymarket), 1);

    browser.tab_to("#blotter-tabs :checked").await;
    browser.press(RIGHT).await;
    browser.shows("#positions", &question).await;
    browser.tab_to("#cancel-all").await;
    browser.press(&format!("{ENTER}{ENTER}")).await;
    browser.shows("#totals", "0 live").await;
    assert_eq!(rig.open_at(Venue::Polymarket) + rig.open_at(Venue::Xt), 0);
    browser.close().await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn no_double_click_lost_reply_or_reload_doubles_an_order() {
    let rig = Setup::default().start().await;
    let browser = Browser::signed_in(&rig.proxy, DESK).await;
    let placed = || rig.sandbox.orders(Venue::Xt).len();
    browser.open_bitcoin().await;

    preview(&browser, "60,000").await;
    browser.shows("#ticket-error", "a point for decimals").await;
    preview(&browser, "60000.00001").await;
    browser.shows("#review-error", "off_tick").await;
    browser.has("#review-confirm:disabled", 1).await;
    browser.click("#review-back").await;

    preview(&browser, "60001").await;
    browser.double_click("#review-confirm:enabled").await;
    browser.shows(NEWEST, "open buy 0.3 at 60001").await;
    assert_eq!(placed(), 1);

    // The order arrives, and its reply does not. Typed again, it is known for the same order.
    browser.lose(Loss::Reply).await;
    preview(&browser, "60002").await;
    browser.confirm().await;
    browser.shows(NEWEST, "no answer buy 0.3 at 60002").await;
    preview(&browser, "60002").await;
    browser.shows("#review-body", "will not go again").await;
    browser.has("#review-confirm:disabled", 1).await;
    browser.reload().await;
    browser.shows(NEWEST, "open buy 0.3 at 60002").await;
    assert_eq!(placed(), 2);

    // The order does not arrive. A reload sends nothing, and sending it again keeps its id.
    browser.lose(Loss::Request).await;
    preview(&browser, "60003").await;
    browser.confirm().await;
    browser.shows(NEWEST, "no answer buy 0.3 at 60003").await;
    let id = "document.querySelector('.receipt .terms').title";
    let id = browser.evaluate(id).await;
    browser.reload().await;
    browser.shows(NEWEST, "It may be live").await;
    browser.click("[data-action=send-again]").await;
    browser.shows("#review-body", "This repeats").await;
    assert_eq!(placed(), 2);
    browser.confirm().await;
    browser.shows(NEWEST, "open buy 0.3 at 60003").await;
    assert_eq!(rig.desk().all_orders("").await[0]["client_order_id"], id);
    assert_eq!(placed(), 3);
    browser.close().await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn an_unknown_order_is_shown_as_one_that_may_be_live() {
    let rig = Setup::default().start().await;
    rig.desk().placed(resting(Venue::Kuest, "first")).await;
    // The console opens the market that is in use.
    let browser = Browser::signed_in(&rig.proxy, DESK).await;
    browser.shows("#book-venue", "kuest").await;
    rig.sandbox
        .inject(Venue::Kuest, Route::Place, Fault::DropBefore, 1);
    browser.write("#ticket-price", "0.25").await;
    browser.write("#ticket-size", &format!("20{ENTER}")).await;
    browser.confirm().await;

    browser.shows(".receipt .badge.warn", "unknown").await;
    browser.reload().await;
    browser.shows(NEWEST, "It may be live").await;
    browser.shows("#unknown", "may be live").await;
    let failures = ".badge.bad, [data-action=send-again], [data-action=resolve]";
    browser.has(failures, 0).await;
    assert_eq!(rig.count(Venue::Kuest, Route::Place), 2);
    browser.close().await;
}
