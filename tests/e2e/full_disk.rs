//! A SQLite journal that can be read but not written. A limit on the size of the proxy's files fails
//! writes as a full disk does, and can be moved while it runs.

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use crate::harness::*;

const SURVIVE_THE_LIMIT: &str = "trap '' XFSZ";

async fn start(setup: Setup) -> Rig {
    let stage = setup.stage().await;
    Rig {
        proxy: Proxy::start_after(&stage.file(), SURVIVE_THE_LIMIT).await,
        stage,
    }
}

fn limit_files(rig: &Rig, bytes: Option<u64>) {
    let proxy = Pid::from_raw(rig.proxy.id().cast_signed());
    prlimit(
        proxy,
        Resource::Fsize,
        Rlimit {
            current: bytes,
            maximum: None,
        },
    )
    .unwrap();
}

/// Writes to the start of a file still succeed.
const A_LITTLE_ROOM: u64 = 32_000;

/// Places the orders, and has the disk fill up between their intents and their outcomes.
async fn place_as_the_disk_fills(rig: &Rig, ids: &[&str], bytes: u64) -> Vec<Value> {
    let (venue, desk) = (Venue::Polymarket, rig.desk());
    let orders: Vec<_> = ids.iter().map(|id| resting(venue, id)).collect();
    rig.sandbox
        .inject(venue, Route::Place, Fault::StallAfter(millis(1000)), 1);
    let fill = async {
        until("the orders to arrive", async || {
            rig.open_at(venue) == ids.len()
        })
        .await;
        limit_files(rig, Some(bytes));
    };
    let results = tokio::join!(desk.place_all(&orders), fill).0;
    assert!(
        results.iter().all(|result| result["outcome"] == "accepted"),
        "{results:?}"
    );
    results
}

#[tokio::test]
async fn nothing_is_sent_readyz_says_why_and_orders_with_unwritten_outcomes_can_be_cancelled() {
    let scenario = async |bytes| {
        let mut rig = start(Setup::default()).await;
        let (desk, venue) = (rig.desk(), Venue::Polymarket);
        let results = place_as_the_disk_fills(&rig, &["alone", "retried", "with all"], bytes).await;
        until("/readyz to fail", async || {
            desk.get("/readyz").await.status == 503
        })
        .await;
        assert!(
            desk.get("/readyz")
                .await
                .text
                .contains("journal cannot be written")
        );
        assert_eq!(desk.get("/healthz").await.status, 200);
        assert_eq!(
            verdict(&desk.place(resting(venue, "new")).await),
            "not_sent journal_unavailable"
        );
        assert_eq!(desk.placed(resting(venue, "alone")).await["replayed"], true);
        assert_eq!(
            desk.order(&results[0]).await["venue_order_id"],
            results[0]["venue_order_id"]
        );
        assert!(
            desk.all_orders("")
                .await
                .iter()
                .map(|order| &order["status"])
                .eq(["open"; 3])
        );

        assert_eq!(
            (
                desk.cancel("alone").await.text(&["status"]),
                rig.open_at(venue)
            ),
            ("cancelled", 2)
        );
        rig.sandbox
            .inject(venue, Route::Cancel, reply(500, "{}"), 1);
        desk.cancel("retried").await;
        until("the second try", async || rig.open_at(venue) == 1).await;
        desk.post("/v1/orders/cancel-all", "{}").await.ok();
        assert_eq!(rig.open_at(venue), 0);

        limit_files(&rig, None);
        let cancelled = async |api: Api| api.all_orders("status=cancelled").await.len();
        until("the outcomes to be written", async || {
            cancelled(rig.desk()).await == 3
        })
        .await;
        desk.placed(resting(venue, "new")).await;
        rig.crash_and_restart().await;
        assert_eq!(
            (cancelled(rig.desk()).await, rig.sandbox.orders(venue).len()),
            (3, 4)
        );
    };
    tokio::join!(scenario(0), scenario(A_LITTLE_ROOM));
}

#[tokio::test]
async fn the_dead_man_switch_fires() {
    let scenario = async |bytes| {
        let rig = start(Setup::default()).await;
        rig.desk().placed(resting(Venue::Xt, "written")).await;
        rig.desk()
            .call("PUT", "/v1/dead-man", json!({"timeout_ms": 8000}))
            .await
            .ok();
        place_as_the_disk_fills(&rig, &["unwritten"], bytes).await;
        until("the switch", async || {
            rig.open_at(Venue::Polymarket) + rig.open_at(Venue::Xt) == 0
        })
        .await;
    };
    tokio::join!(scenario(0), scenario(A_LITTLE_ROOM));
}

#[tokio::test]
async fn a_cancel_that_cannot_be_written_still_stops_a_waiting_order() {
    let setup = Setup::default()
        .limited()
        .set("venues.kuest", "rate_limit = { orders = 1 }");
    let rig = start(setup).await;
    let desk = rig.desk();
    desk.placed(resting(Venue::Kuest, "first")).await;
    let cancel = async {
        sleep(millis(2000)).await;
        limit_files(&rig, Some(A_LITTLE_ROOM));
        desk.cancel("waiting").await;
        limit_files(&rig, None);
    };
    let waiting = [resting(Venue::Kuest, "waiting")];
    let (results, ()) = tokio::join!(desk.batch(&waiting, json!({"max_wait_ms": 30_000})), cancel);
    assert_eq!(
        (results[0].text(&["outcome"]), rig.open_at(Venue::Kuest)),
        ("not_sent", 1)
    );
}

#[tokio::test]
async fn an_order_whose_outcome_could_not_be_written_is_found_after_a_crash() {
    let mut rig = start(Setup::default()).await;
    let results = place_as_the_disk_fills(&rig, &["a"], A_LITTLE_ROOM).await;
    rig.crash_and_restart().await;
    let found = json!({"status": "open", "venue_order_id": results[0]["venue_order_id"]});
    rig.desk().sees(&results[0], found).await;
    let again = rig.desk().placed(resting(Venue::Polymarket, "a")).await;
    assert_eq!(again["replayed"], true);
}

#[tokio::test]
async fn with_no_room_to_reserve_orders_still_go() {
    let stage = Setup::default().stage().await;
    let shell = format!("{SURVIVE_THE_LIMIT}; ulimit -f 2000");
    let proxy = Proxy::start_after(&stage.file(), &shell).await;
    let mut rig = Rig { proxy, stage };
    assert!(rig.proxy.log().contains("writes are slower"));
    // Enough to fill the -wal file, which then has to start over.
    for number in 0..40 {
        let order = resting(Venue::Xt, &number.to_string());
        let is_placed = async || rig.desk().place(order.clone()).await["outcome"] == "accepted";
        until("the order to go", is_placed).await;
    }
    rig.crash_and_restart().await;
    let again = rig.desk().placed(resting(Venue::Xt, "0")).await;
    assert_eq!(again["replayed"], true);
    assert_eq!(rig.open_at(Venue::Xt), 40);
}
