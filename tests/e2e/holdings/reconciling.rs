//! The venues' positions and open orders against ours.

use super::market;
use super::*;

async fn start_with_no_holdings(lines: &str) -> Rig {
    let stage = stage(Setup::default().set("venues.*", lines)).await;
    for venue in Venue::ALL {
        stage.sandbox.clear_holdings(venue);
    }
    serve(stage).await
}

async fn reconcile(rig: &Rig, venue: Venue) -> Value {
    let target = format!("/v1/reconciliation?venue={}", venue.name());
    rig.admin().get(&target).await.ok()
}

/// Waits until the venue has just these differences, and nothing is in doubt.
async fn differs_by(rig: &Rig, venue: Venue, expected: &[Value]) {
    let started = Stopwatch::start();
    loop {
        let found = reconcile(rig, venue).await;
        let differences = found["differences"].as_array().unwrap();
        let mut pairs = differences.iter().zip(expected);
        if has(&found, &json!({"suspected": [], "errors": []}))
            && differences.len() == expected.len()
            && pairs.all(|(row, fields)| has(row, fields))
        {
            return;
        }
        let has_time = started.elapsed() < millis(60_000);
        assert!(has_time, "{venue:?}: expected {expected:?} of {found}");
    }
}

async fn differences_metric(rig: &Rig, venue: Venue, kind: &str) -> String {
    let venue = venue.name();
    let series = format!(r#"reconciliation_differences{{venue="{venue}",kind="{kind}"}}"#);
    metric(&rig.proxy.api(READER), &series).await.unwrap()
}

#[tokio::test]
async fn a_difference_is_shown_and_adopted_only_by_an_adjustment() {
    let rig = start_with_no_holdings("reconcile_lag = '1s'").await;
    let (desk, other) = (rig.desk(), rig.proxy.api(OTHER));
    assert_eq!(desk.get("/v1/reconciliation").await.status, 403);
    on_every_venue(async |venue| {
        trade(&rig, &desk, venue, "buy 1000 at 0.4").await;
        trade(&rig, &other, venue, "buy 500 at 0.4").await;
        desk.placed(order(venue, "buy 1000 at 0.3")).await;
        holds(&other, venue, json!({"unsettled_size": "0"})).await;
        differs_by(&rig, venue, &[]).await;

        let sandbox = &rig.sandbox;
        assert!(sandbox.set_position(venue, market(venue), dec("1700"), dec("0.4")));
        let position = json!({
            "venue": venue.name(), "market": market(venue), "kind": "position",
            "ours": "1500", "theirs": "1700",
        });
        differs_by(&rig, venue, &[position]).await;
        assert_eq!(differences_metric(&rig, venue, "position").await, "1");
        holds(&desk, venue, json!({"size": "1000"})).await;

        assert_eq!(
            adjust(&rig, "desk", venue, "200", "0.4").await["size"],
            "1200"
        );
        differs_by(&rig, venue, &[]).await;
        assert_eq!(differences_metric(&rig, venue, "position").await, "0");
    })
    .await;
}

#[tokio::test]
async fn an_outside_order_is_found_with_nobody_asking_and_is_left_alone() {
    let rig = start_with_no_holdings("reconcile_lag = '1s'\nreconcile_every = '1s'").await;
    on_every_venue(async |venue| {
        rig.desk().placed(order(venue, "buy 1000 at 0.3")).await;
        let sandbox = &rig.sandbox;
        let id = sandbox.rest_outside_order(venue, market(venue), true, dec("0.25"), dec("600"));
        let id = id.unwrap();
        let is_found = async || differences_metric(&rig, venue, "outside_order").await == "1";
        until("the timer's read", is_found).await;
        let status = rig.admin().get("/v1/status").await.ok();
        assert!(status["reconciliation"].to_string().contains(&id));
        let outside = json!({
            "kind": "outside_order", "market": market(venue), "ours": "0", "theirs": "600",
            "venue_order_id": id,
        });
        differs_by(&rig, venue, &[outside]).await;

        assert!(sandbox.cancel_elsewhere(venue, &id));
        differs_by(&rig, venue, &[]).await;
    })
    .await;
}

#[tokio::test]
async fn a_venue_that_only_lags_is_suspected_and_one_that_fails_is_an_error() {
    let rig = start_with_no_holdings("reconcile_lag = '1h'").await;
    on_every_venue(async |venue| {
        let desk = rig.desk();
        rig.sandbox.set_position_lag(venue, millis(3_600_000));
        trade(&rig, &desk, venue, "buy 1000 at 0.4").await;
        holds(&desk, venue, json!({"unsettled_size": "0"})).await;
        let found = reconcile(&rig, venue).await;
        assert_eq!(found["differences"], json!([]), "{found}");
        let lagging = json!({"ours": "1000", "theirs": "0"});
        assert!(has(&found["suspected"][0], &lagging), "{found}");
        assert_eq!(differences_metric(&rig, venue, "position").await, "0");

        rig.sandbox.set_position_lag(venue, millis(0));
        differs_by(&rig, venue, &[]).await;

        for route in [Route::Positions, Route::Balances] {
            rig.sandbox.inject(venue, route, reply(500, "{}"), 1000);
        }
        let found = reconcile(&rig, venue).await;
        assert_eq!(found["errors"][0]["venue"], venue.name(), "{found}");
        assert!(has(&found, &json!({"differences": [], "suspected": []})));
        let failing = format!(r#"reconciliation_failing{{venue="{}"}}"#, venue.name());
        assert_eq!(metric(&desk, &failing).await.unwrap(), "1");
    })
    .await;
}
