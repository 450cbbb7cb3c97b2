//! Halts, limits and filters follow the account, and are checked as an order leaves.

use crate::harness::*;

/// Calls XT's account `renamed` in the file.
async fn rename_xt(rig: &Rig) {
    let text = rig
        .config(&rig.setup)
        .replace("[venues.xt", "[venues.renamed");
    rig.rewrite_config(&text).await;
}

fn at_renamed(id: &str) -> Value {
    with(resting(Venue::Xt, id), json!({"venue": "renamed"}))
}

#[tokio::test]
async fn a_renamed_venue_is_still_halted() {
    let mut rig = Setup::default().start().await;
    let body = json!({"reason": "drill", "venue": "xt"});
    let halt = rig.admin().post("/v1/halts", body).await.ok();

    rename_xt(&rig).await;
    let result = rig.desk().place(at_renamed("a")).await;
    assert_eq!(verdict(&result), "not_sent halted");

    rig.crash_and_restart().await;
    let result = rig.desk().place(at_renamed("a")).await;
    assert_eq!(verdict(&result), "not_sent halted");

    let target = format!("/v1/halts/{}", halt.text(&["halt_id"]));
    rig.admin().call("DELETE", &target, "").await.ok();
    rig.desk().placed(at_renamed("a")).await;
}

#[tokio::test]
async fn a_renamed_venue_keeps_its_totals() {
    // Each order is worth $1,200,000.
    let scenario = async |limit: &str, filled: &str| {
        let setup = Setup::default().set("venues.xt.limits", limit);
        let mut rig = setup.start().await;
        let order = rig.desk().placed(resting(Venue::Xt, "a")).await;
        rig.fill(Venue::Xt, &order, filled);
        let fill = json!({"filled_size": filled});
        rig.desk().sees(&order, fill).await;

        rename_xt(&rig).await;
        let result = rig.desk().place(at_renamed("b")).await;
        assert_eq!(verdict(&result), "not_sent risk_limit", "{limit}");

        rig.crash_and_restart().await;
        let result = rig.desk().place(at_renamed("b")).await;
        assert_eq!(verdict(&result), "not_sent risk_limit", "{limit}");
    };
    tokio::join!(
        scenario("max_open_orders = 1", "1"),
        scenario("max_daily_notional = '2000000'", "20"),
    );
}

#[tokio::test]
async fn a_venues_new_name_covers_the_orders_placed_under_its_old_one() {
    let rig = Setup::default().start().await;
    rig.desk().placed(resting(Venue::Xt, "desk's")).await;
    let other = rig.proxy.api(OTHER);
    other.placed(resting(Venue::Xt, "other's")).await;

    rename_xt(&rig).await;

    assert_eq!(rig.admin().all_orders("venue=renamed").await.len(), 2);
    let cancelled = rig.desk().cancel_all(json!({"venue": "renamed"})).await;
    assert_eq!(cancelled.results()[0]["status"], "cancelled");
    assert_eq!(rig.open_at(Venue::Xt), 1);
    let halt = json!({"reason": "drill", "venue": "renamed", "cancel_open": true});
    rig.admin().post("/v1/halts", halt).await.ok();
    rig.cleared_within(Venue::Xt, millis(10_000)).await;
}

/// Edits the file while all but `sent` of the orders wait, and returns what became of those.
async fn verdicts_after(edit: Setup, total: usize, sent: usize) -> Vec<String> {
    let venue = Venue::Kuest;
    let budget = format!("rate_limit = {{ orders = {sent} }}");
    let rig = Setup::default().set("venues.kuest", &budget).start().await;
    let desk = rig.desk();

    let orders = many_resting(venue, "a", total);
    let placing = desk.batch(&orders, json!({"max_wait_ms": 60_000}));
    let editing = async {
        until("the burst", async || rig.open_at(venue) == sent).await;
        // The same edit gives the rest their budget.
        let edit = edit.set("venues.kuest", "rate_limit = { orders = 2400 }");
        rig.reconfigure(&edit).await;
    };
    let (results, ()) = tokio::join!(placing, editing);

    assert_eq!(rig.open_at(venue), sent);
    let mut verdicts = verdicts(&results);
    verdicts.retain(|verdict| verdict != "accepted");
    verdicts
}

#[tokio::test]
async fn a_limit_that_is_lowered_stops_the_orders_that_wait_for_budget() {
    let edit = Setup::default().set("clients.desk.limits", "max_open_orders = 10");

    let verdicts = verdicts_after(edit, 300, 104).await;

    assert_eq!(verdicts, ["not_sent risk_limit"; 196]);
}

#[tokio::test]
async fn every_control_that_is_tightened_stops_the_orders_that_wait_for_budget() {
    let scenario = async |table: &str, line: &str, expected: &str| {
        let verdicts = verdicts_after(Setup::default().set(table, line), 5, 2).await;
        assert_eq!(verdicts, [expected; 3], "{table}: {line}");
    };
    let risk_limit = "not_sent risk_limit";
    tokio::join!(
        scenario("venues.kuest.limits", "max_open_orders = 2", risk_limit),
        scenario("clients.desk.limits", "max_order_notional = 5", risk_limit),
        scenario("clients.desk.limits", "markets = ['btc_usdt']", risk_limit),
        scenario("clients.desk", "venues = ['xt']", "not_sent forbidden"),
    );
}

#[tokio::test]
async fn cancel_all_refuses_a_market_that_is_misspelt() {
    let rig = Setup::default().start().await;
    let desk = rig.desk();
    desk.placed(resting(Venue::Xt, "a")).await;

    let misspelt = [
        json!({"market": "btcusdt"}),
        json!({"market": "BTC-USDT"}),
        json!({"market": "btcusdt", "venue": "xt"}),
        json!({"market": "no_such", "venue": "xt"}),
        json!({"market": "btc_usdt", "venue": "nado"}),
    ];
    for filter in misspelt {
        let problem = desk.cancel_all(filter.clone()).await.failed(422);
        assert!(problem.text(&["detail"]).contains("market"), "{filter}");
    }

    assert_eq!(rig.open_at(Venue::Xt), 1);
}

#[tokio::test]
async fn cancel_all_that_matches_nothing_warns_only_if_no_venue_has_the_market() {
    let rig = Setup::default().start().await;
    let desk = rig.desk();
    desk.placed(resting(Venue::Xt, "a")).await;

    let denied = desk.cancel_all(json!({"market": "no_such"})).await.ok();
    assert_eq!(denied["results"], json!([]));
    assert!(denied["warning"].is_string(), "{denied}");

    // Another client's order is no hint, since the caller may not know of it.
    let other = rig.proxy.api(OTHER);
    let denied = other.cancel_all(json!({"market": "btcusdt"})).await.ok();
    assert!(denied["warning"].is_string(), "{denied}");

    let idle = [
        json!({"market": "eth_usdt"}),
        json!({"market": "eth_usdt", "venue": "xt"}),
    ];
    for filter in idle {
        assert_eq!(desk.cancel_all(filter).await.ok(), json!({"results": []}));
    }
    assert_eq!(rig.open_at(Venue::Xt), 1);
}

#[tokio::test]
async fn cancel_all_takes_no_failed_read_of_a_market_for_a_denial() {
    let rig = Setup::default().start().await;
    let desk = rig.desk();
    desk.placed(resting(Venue::Xt, "a")).await;
    rig.sandbox
        .inject(Venue::Xt, Route::Market, reply(500, "oops"), u32::MAX);

    let unread = json!({"market": "eth_usdt", "venue": "xt"});
    assert!(desk.cancel_all(unread).await.results().is_empty());

    let cancelled = desk.cancel_all(json!({"market": "btc_usdt"})).await;
    assert_eq!(cancelled.results()[0]["status"], "cancelled");
}
