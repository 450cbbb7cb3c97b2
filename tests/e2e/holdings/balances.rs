//! The venues' own balances.

use super::*;

fn cash_of(stage: &Stage, answer: &Value, venue: Venue) -> Value {
    let asset = stage.sandbox.cash_asset(venue).to_uppercase();
    let is_cash = |row: &&Value| row["venue"] == venue.name() && row["asset"] == asset;
    let mut balances = answer["balances"].as_array().unwrap().iter();
    balances.find(is_cash).cloned().unwrap_or_default()
}

#[tokio::test]
async fn balances_are_the_venues_own_and_a_client_sees_those_that_it_may_trade_on() {
    let stage = stage(Setup::default().set("clients.other", "venues = ['xt']")).await;
    for venue in Venue::ALL {
        let cash = stage.sandbox.cash_asset(venue);
        stage.sandbox.clear_holdings(venue);
        assert!(stage.sandbox.set_balance(venue, cash, dec("1234.5")));
    }
    let rig = serve(stage).await;
    rig.desk().placed(order(Venue::Xt, "buy 1000 at 0.4")).await;

    let answer = rig.desk().get("/v1/balances").await.ok();

    let errors = answer["errors"].as_array().unwrap();
    assert_eq!(errors.len(), 1, "{answer}");
    assert_eq!(errors[0]["venue"], "forkast");
    assert_eq!(errors[0]["error"]["message"], "this venue has no balances");
    for venue in [Venue::Polymarket, Venue::Kuest, Venue::Nado, Venue::Xt] {
        let cash = cash_of(&rig, &answer, venue);
        let available = if venue == Venue::Xt {
            "834.5"
        } else {
            "1234.5"
        };
        let expected = json!({"total": "1234.5", "available": available});
        assert!(has(&cash, &expected), "{venue:?}: {answer}");
        assert!(cash.text(&["as_of"]).parse::<jiff::Timestamp>().is_ok());
    }
    let other = rig.proxy.api(OTHER);
    sees_rows(&other, "balances", "", &[json!({"venue": "xt"})]).await;
    assert_eq!(other.get("/v1/balances?venue=nado").await.status, 403);
    assert_eq!(other.get("/v1/balances?venue=tx").await.status, 404);
}

#[tokio::test]
async fn a_venue_whose_balances_fail_is_listed_and_holds_up_no_order() {
    let rig = start(Setup::default().set("venues.xt", "timeout_ms = 60000")).await;
    let desk = rig.desk();
    let sandbox = &rig.sandbox;
    sandbox.inject(Venue::Nado, Route::Balances, reply(500, "{}"), 1000);
    let answer = desk.get("/v1/balances").await.ok();
    let errors = answer["errors"].as_array().unwrap();
    let failed: Vec<_> = errors.iter().map(|error| &error["venue"]).collect();
    assert_eq!(failed, ["forkast", "nado"]);
    assert!(cash_of(&rig, &answer, Venue::Nado).is_null());
    assert!(cash_of(&rig, &answer, Venue::Xt).is_object());

    // A fill makes the figures stale, and the read that follows never ends.
    trade(&rig, &desk, Venue::Xt, "buy 1000 at 0.4").await;
    let reads = rig.count(Venue::Xt, Route::Balances);
    let stall = Fault::StallAfter(millis(120_000));
    sandbox.inject(Venue::Xt, Route::Balances, stall, 1000);
    let keep_reading = async {
        loop {
            desk.get("/v1/balances?venue=xt").await;
            sleep(millis(50)).await;
        }
    };
    let place = async {
        let is_reading = async || rig.count(Venue::Xt, Route::Balances) > reads;
        until("a read", is_reading).await;
        desk.placed(order(Venue::Xt, "buy 1000 at 0.3")).await;
    };
    tokio::select! {
        () = place => {}
        _ = keep_reading => {}
    }
}
