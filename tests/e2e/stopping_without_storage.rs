//! A stop takes effect at once, and is recorded when the journal allows.

use futures_util::future::join_all;

use crate::harness::host::Host;
use crate::harness::*;

/// Well under any timeout on the journal.
const AT_ONCE: std::time::Duration = millis(2500);
const VENUE: Venue = Venue::Polymarket;
const DISK_FAULTS: [fn(&Host); 2] = [Host::refuse_writes, Host::hang_syncs];

async fn with_a_resting_order() -> (Host, Value) {
    let host = Host::start(Setup::default()).await;
    let order = host.desk().placed(resting(VENUE, "resting")).await;
    (host, order)
}

async fn ready(host: &Host) {
    until("the journal to mend", async || {
        host.desk().get("/readyz").await.status == 200
    })
    .await;
}

#[tokio::test]
async fn a_halt_that_cannot_be_recorded_is_in_effect_and_is_recorded_later() {
    let scenario = async |break_disk: fn(&Host)| {
        let (mut host, order) = with_a_resting_order().await;
        break_disk(&host);

        let admin = host.admin();
        let halt = admin.post("/v1/halts", json!({"reason": "drill", "cancel_open": true}));
        let (reply, ()) = tokio::join!(halt, host.cleared_within(VENUE, AT_ONCE));
        assert_eq!(reply.failed(503)["in_effect"], true);
        let halts = admin.get("/v1/halts").await.ok();
        assert_eq!(halts["halts"][0]["reason"], "drill");

        host.mend_disk();
        ready(&host).await;
        let result = host.desk().place(resting(VENUE, "new")).await;
        assert_eq!(verdict(&result), "not_sent halted");

        host.rig.crash_and_restart().await;
        let result = host.desk().place(resting(VENUE, "new")).await;
        assert_eq!(verdict(&result), "not_sent halted");
        let ended = json!({"status": "cancelled"});
        host.desk().sees(&order, ended).await;
    };
    join_all(DISK_FAULTS.map(scenario)).await;
}

#[tokio::test]
async fn a_resume_that_cannot_be_recorded_is_not_in_effect() {
    let host = Host::start(Setup::default()).await;
    let admin = host.admin();
    let halt = admin.post("/v1/halts", json!({"reason": "drill"})).await;
    let halt = halt.ok();
    host.refuse_writes();

    let target = format!("/v1/halts/{}", halt.text(&["halt_id"]));
    let problem = admin.call("DELETE", &target, "").await.failed(503);

    assert_ne!(problem["in_effect"], true);
    assert_eq!(admin.get("/v1/halts").await.ok()["halts"], json!([halt]));
}

#[tokio::test]
async fn a_dead_man_switch_fires_on_time_while_every_sync_hangs() {
    let (host, _) = with_a_resting_order().await;
    let desk = host.desk();
    desk.arm_dead_man(1000).await.ok();
    host.hang_syncs();

    let stuck = desk.place(resting(VENUE, "stuck"));
    let fire = async {
        host.cleared_within(VENUE, millis(1000) + AT_ONCE).await;
        host.mend_disk();
    };
    let (stuck, ()) = tokio::join!(stuck, fire);

    assert_eq!(stuck["outcome"], "not_sent", "{stuck}");
    assert_eq!(host.sandbox.orders(VENUE).len(), 1);
}

#[tokio::test]
async fn a_dead_man_switch_that_cannot_be_recorded_is_armed() {
    let scenario = async |break_disk: fn(&Host)| {
        let (host, _) = with_a_resting_order().await;
        break_disk(&host);

        let desk = host.desk();
        let fired = host.cleared_within(VENUE, millis(500) + AT_ONCE);
        let (reply, ()) = tokio::join!(desk.arm_dead_man(500), fired);

        assert_eq!(reply.failed(503)["in_effect"], true);
    };
    join_all(DISK_FAULTS.map(scenario)).await;
}

#[tokio::test]
async fn a_cancel_reaches_the_venue_while_every_sync_hangs() {
    let scenario = async |token: &str, route: &str, body: Value| {
        let (host, order) = with_a_resting_order().await;
        host.hang_syncs();

        let caller = host.proxy.api(token);
        let cleared = async {
            host.cleared_within(VENUE, AT_ONCE).await;
            host.mend_disk();
        };
        let (reply, ()) = tokio::join!(caller.post(route, body), cleared);

        reply.ok();
        caller.sees(&order, json!({"status": "cancelled"})).await;
    };
    let by_id = json!({"orders": [{"client_order_id": "resting"}]});
    let wipe = json!({"whole_account": true});
    tokio::join!(
        scenario(DESK, "/v1/orders/cancel", by_id),
        scenario(DESK, "/v1/orders/cancel-all", json!({})),
        scenario(ADMIN, "/v1/orders/cancel-all", wipe),
    );
}
