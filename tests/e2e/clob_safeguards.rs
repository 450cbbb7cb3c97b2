//! Heartbeats and wipes on Polymarket, Kuest and Forkast work, or say that they do not.

use crate::harness::clob::*;
use crate::harness::*;

const WITH_HEARTBEATS: [Venue; 2] = [Venue::Polymarket, Venue::Kuest];
/// The venue cancels everything after 10 s of silence.
const LONGER_THAN_THE_SWITCH: std::time::Duration = millis(11_500);

fn beating() -> Setup {
    let setup = Setup::default().set("venues.polymarket", "heartbeat = true");
    setup.set("venues.kuest", "heartbeat = true")
}

async fn start_with(setup: Setup, quirks: &[Quirk]) -> Rig {
    let stage = setup.stage().await;
    for quirk in quirks {
        stage.sandbox.set_quirk(Venue::Kuest, *quirk, true);
    }
    let proxy = Proxy::start(&stage.file()).await;
    Rig { proxy, stage }
}

async fn await_a_beat(rig: &Rig, venue: Venue) {
    let before = rig.count(venue, Route::Heartbeat);
    until("a heartbeat", async || {
        rig.count(venue, Route::Heartbeat) > before
    })
    .await;
}

/// The wipe's error, or null.
async fn wipe(rig: &Rig, venue: Venue) -> Value {
    let filter = json!({"whole_account": true, "venue": venue.name()});
    rig.admin().cancel_all(filter).await.ok()["wiped"][0]["error"].clone()
}

#[tokio::test]
async fn heartbeats_go_on_through_a_429_on_cancels() {
    let rig = beating().limited().start().await;
    on(WITH_HEARTBEATS, async |venue| {
        let kept = rig.rest(venue, "kept").await;
        rig.rest(venue, "unwanted").await;
        await_a_beat(&rig, venue).await;
        rig.sandbox
            .inject(venue, Route::Cancel, Fault::Throttle { retry_after: 12 }, 1);
        let id = format!("{venue:?} unwanted");
        let desk = rig.desk();
        tokio::join!(desk.cancel(&id), sleep(LONGER_THAN_THE_SWITCH));
        rig.desk().cancel(&id).await;
        until("the cancel", async || rig.open_at(venue) < 2).await;
        assert_eq!(rig.open_at(venue), 1);
        assert_eq!(rig.status_of(&kept).await, "open");
    })
    .await;
}

#[tokio::test]
async fn a_heartbeat_that_stalls_leaves_time_for_the_next() {
    let rig = beating()
        .set("venues.*", "timeout_ms = 20000")
        .start()
        .await;
    on(WITH_HEARTBEATS, async |venue| {
        rig.rest(venue, "kept").await;
        await_a_beat(&rig, venue).await;
        rig.sandbox.inject(
            venue,
            Route::Heartbeat,
            Fault::StallBefore(millis(30_000)),
            1,
        );
        sleep(LONGER_THAN_THE_SWITCH).await;
        assert_eq!(rig.open_at(venue), 1);
    })
    .await;
}

#[tokio::test]
async fn the_switch_is_armed_on_whichever_route_exists() {
    let run = async |quirk| {
        let mut rig = start_with(beating(), &[quirk]).await;
        rig.rest(Venue::Kuest, "a").await;
        await_a_beat(&rig, Venue::Kuest).await;
        await_a_beat(&rig, Venue::Kuest).await;
        assert_eq!(rig.venue(Venue::Kuest).await["last_error"], Value::Null);
        rig.proxy.kill().await;
        rig.cleared_within(Venue::Kuest, millis(20_000)).await;
    };
    tokio::join!(
        run(Quirk::NoV1HeartbeatRoute),
        run(Quirk::NoBareHeartbeatRoute)
    );
}

#[tokio::test]
async fn a_switch_that_cannot_be_armed_is_loud_until_it_is() {
    let quirks = [Quirk::NoV1HeartbeatRoute, Quirk::NoBareHeartbeatRoute];
    let rig = start_with(beating(), &quirks).await;
    let health = async || rig.venue(Venue::Kuest).await["health"].clone();
    until("the alarm", async || health().await == "failing").await;
    // An accepted order clears any other error.
    rig.rest(Venue::Kuest, "a").await;
    let error = rig.venue(Venue::Kuest).await["last_error"].clone();
    assert!(
        error.text(&["message"]).contains("cannot be armed"),
        "{error}"
    );
    until("the log", async || {
        rig.proxy.log().contains("cannot be armed")
    })
    .await;

    rig.sandbox
        .set_quirk(Venue::Kuest, Quirk::NoBareHeartbeatRoute, false);
    until("the all-clear", async || health().await == "up").await;
}

#[tokio::test]
async fn a_wipe_that_leaves_an_order_is_an_error() {
    on(CLOBS, async |venue| {
        let rig = Setup::default().start().await;
        let order = rig.rest(venue, "a").await;
        let refusal = |reason| json!({"canceled": [], "not_canceled": {venue_id(&order): reason}});
        let bodies = [
            refusal("order could not be cancelled"),
            refusal("busy"),
            json!({"error": "no"}),
        ];
        for body in bodies {
            rig.sandbox.clear_faults();
            rig.sandbox.inject(
                venue,
                Route::Cancel,
                reply(200, &body.to_string()),
                u32::MAX,
            );
            assert_ne!(wipe(&rig, venue).await, Value::Null, "{venue:?} {body}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_wipe_of_one_market_names_its_condition_on_polymarket() {
    let rig = Setup::default().start().await;
    let venue = Venue::Polymarket;
    rig.sandbox.set_quirk(venue, Quirk::NewEngine, true);
    rig.rest(venue, "a").await;
    let filter = json!({"whole_account": true, "venue": "polymarket", "market": market(venue)});
    let reply = rig.admin().cancel_all(filter).await.ok();
    assert_eq!(reply["wiped"][0]["error"], Value::Null);
    let mut requests = rig.sandbox.requests(venue).into_iter();
    let request = requests
        .find(|request| request.path == "/cancel-market-orders")
        .unwrap();
    let body: Value = serde_json::from_str(&request.body).unwrap();
    assert_eq!(body["asset_id"], market(venue));
    assert!(body.text(&["market"]).starts_with("0x"));
    assert_eq!(rig.open_at(venue), 0);
}
