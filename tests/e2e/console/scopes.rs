//! Each token gets what its scope allows, and no more.

use super::browser::Browser;
use crate::harness::*;

const TRADING: &str = "#ticket, #cancel-all, [data-action=basket]";
const ADMINISTERING: &str = "#halt, #view-tabs, #client-filter, [data-action=resume]";

#[tokio::test]
async fn a_client_learns_its_scope_its_venues_and_only_the_halts_that_stop_it() {
    let setup = Setup::default().set("clients.desk", "venues = ['xt']");
    let rig = setup.start().await;
    for halt in [
        json!({"reason": "its venue", "venue": "xt"}),
        json!({"reason": "another venue", "venue": "nado"}),
        json!({"reason": "another client", "client": "other"}),
    ] {
        rig.admin().post("/v1/halts", halt).await.ok();
    }
    for (token, client, scope, venues, halts) in [
        (DESK, "desk", "trade", 1, 1),
        (READER, "reader", "read", 5, 2),
        (ADMIN, "admin", "admin", 5, 3),
    ] {
        let me = rig.proxy.api(token).get("/v1/me").await.ok();
        assert_eq!([&me["client"], &me["scope"]], [client, scope]);
        assert_eq!(me["venues"].as_array().unwrap().len(), venues);
        assert_eq!(me["halts"].as_array().unwrap().len(), halts);
        assert!(me["halts"].to_string().contains("its venue"));
    }
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_trader_pages_its_own_orders_and_a_reader_gets_no_controls() {
    let rig = Setup::default().start().await;
    rig.desk().placed(resting(Venue::Kuest, "oldest")).await;
    let orders = many_resting(Venue::Xt, "mine", 25);
    rig.desk().place_all(&orders).await;
    let other = rig.proxy.api(OTHER);
    other.placed(resting(Venue::Xt, "theirs")).await;

    let browser = Browser::signed_in(&rig.proxy, DESK).await;
    browser.shows("#totals", "26 live").await;
    browser.has("#orders tbody tr", 25).await;
    assert!(!browser.text("body").await.contains("theirs"));
    browser.click("#orders-older").await;
    browser.shows("#orders", "oldest").await;
    browser.has("#orders tbody tr", 1).await;
    browser.click("#orders-newer").await;
    browser.has("#orders tbody tr", 25).await;
    browser.click("#orders-older").await;
    browser.write("#id-filter", "mine7").await;
    browser.shows("#orders", "mine7").await;
    browser.has("#orders tbody tr", 1).await;

    let halt = json!({"reason": "drill"});
    rig.admin().post("/v1/halts", halt).await.ok();
    browser.shows("#banners", "drill").await;
    browser.has(TRADING, 3).await;
    browser.has(ADMINISTERING, 0).await;

    browser.click("#sign-out").await;
    browser.has("#login", 1).await;
    browser.write("#token", READER).await;
    browser.click("#sign-in").await;
    browser.shows("#orders", "No order matches").await;
    browser.open_bitcoin().await;
    browser.has(TRADING, 0).await;
    browser.has(ADMINISTERING, 0).await;
    browser.has("#book button", 0).await;
    browser.close().await;
}
