//! Names in the configuration.

use super::*;

async fn preview(rig: &Rig, order: Value) -> Value {
    let dry_run = json!({"dry_run": true});
    rig.desk().batch(&[order], dry_run).await.remove(0)
}

async fn until_allowed(rig: &Rig, order: Value) {
    let is_allowed = async || preview(rig, order.clone()).await["error"].is_null();
    until("the name to be resolved", is_allowed).await;
}

#[tokio::test]
async fn a_limit_by_name_is_closed_until_resolved_and_then_never_moves() {
    let limit = format!("markets = ['{YES}', 'btc_usdt']");
    let stage = stage(Setup::default().set("clients.desk.limits", &limit)).await;
    break_catalogue(&stage, POLYMARKET);
    for venue in [Venue::Kuest, Venue::Forkast] {
        let names = NamedMarket::new("Something else?", "something-else");
        stage.sandbox.rename_market(venue, market(venue), names);
    }
    let mut rig = start_on(stage).await;
    let early = rig.desk().place(resting(POLYMARKET, "a")).await;
    assert_eq!(verdict(&early), "not_sent risk_limit");
    assert_eq!(early["error"]["retryable"], true);
    rig.desk().placed(resting(Venue::Xt, "by id")).await;

    rig.sandbox.clear_faults();
    until_allowed(&rig, resting(POLYMARKET, "a")).await;
    rig.desk().placed(named(POLYMARKET, "a", YES)).await;
    let no = preview(&rig, named(POLYMARKET, "b", "snow-in-bergen:No")).await;
    assert_eq!(verdict(&no), "not_sent risk_limit");
    assert_eq!(no["error"]["retryable"], false);

    let new_market = move_name(&rig);
    rig.crash_and_restart().await;
    until_allowed(&rig, resting(POLYMARKET, "b")).await;
    for market in [YES, &new_market] {
        let moved = preview(&rig, named(POLYMARKET, "b", market)).await;
        assert_eq!(verdict(&moved), "not_sent risk_limit");
    }
    let has_warned = async || rig.proxy.log().contains("now gives this name to");
    until("the warning", has_warned).await;
}

#[tokio::test]
async fn a_reload_resolves_names_in_limits_instruments_and_preload() {
    let rig = start(Setup::default()).await;
    break_catalogue(&rig, Venue::Forkast);
    let listed = [
        (Venue::Forkast, YES),
        (POLYMARKET, YES),
        (POLYMARKET, markets::POLYMARKET),
    ];
    let setup = rig
        .setup
        .clone()
        .set("venues.polymarket.limits", &format!("markets = ['{YES}']"))
        .set("venues.kuest", &format!("preload = ['{YES}']"))
        .set("instruments.snow", &instrument(&listed));
    rig.reconfigure(&setup).await;
    until_allowed(&rig, resting(POLYMARKET, "a")).await;

    set_book(&rig, POLYMARKET, &[], &["0.52×100"]);
    let split = json!({"instrument": "snow", "side": "buy", "price": "0.53", "size": "500",
        "time_in_force": "ioc"});
    let plan = preview(&rig, split).await;
    assert_eq!(plan["legs"].as_array().unwrap().len(), 1, "{plan}");
    assert_eq!(plan["legs"][0]["size"], "100");
    assert_eq!(plan["legs"][0]["market"], markets::POLYMARKET);
    assert_eq!(plan["legs"][0]["label"], LABEL);
    let left_out = &plan["routing"]["left_out"][0];
    assert_eq!(left_out["venue"], "forkast");
    assert!(message(left_out).contains("not resolved yet"));

    let is_followed = async || rig.sandbox.book_subscriptions(Venue::Kuest) == [markets::KUEST];
    until("the preloaded book", is_followed).await;
}

#[tokio::test]
async fn check_looks_up_the_names_in_the_file() {
    let setup = Setup::default()
        .set("venues.polymarket", &format!("preload = ['{YES}']"))
        .set("venues.kuest.limits", "markets = ['snow-in-bergen:Ja']");
    let stage = stage(setup).await;
    let file = stage.file();
    let mut check = command(&["check", "--connect", "--config", file.to_str().unwrap()]);
    let output = check.output().await.unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(text.contains(&format!("market {YES} exists")), "{text}");
    let bad: Vec<_> = text
        .lines()
        .filter(|it| it.contains("bad market"))
        .collect();
    assert_eq!(bad.len(), 1, "{text}");
    assert!(bad[0].contains("snow-in-bergen:No"), "{text}");
    assert!(!output.status.success());
}

#[tokio::test]
async fn a_cancel_by_name_covers_the_pinned_market_and_the_one_that_now_has_the_name() {
    let setup = Setup::default().set("instruments.snow", &instrument(&[(POLYMARKET, YES)]));
    let mut rig = start(setup).await;
    set_book(&rig, POLYMARKET, &["0.48×100"], &["0.52×100"]);
    let order = json!({"instrument": "snow", "side": "buy", "price": "0.4", "size": "20"});
    until_allowed(&rig, order.clone()).await;
    rig.desk().placed(order.clone()).await;
    let new_market = move_name(&rig);
    // So that the catalogue's last answer is forgotten.
    rig.crash_and_restart().await;
    until_allowed(&rig, order).await;
    let desk = rig.desk();
    desk.placed(named(POLYMARKET, "new", &new_market)).await;
    assert_eq!(rig.open_at(POLYMARKET), 2);

    desk.cancel_all(json!({"market": YES})).await.ok();
    until("the cancels", async || rig.open_at(POLYMARKET) == 0).await;
}
