//! A cancel is pursued until the order is gone.

use futures_util::future::join_all;

use crate::harness::*;

const SOON: std::time::Duration = millis(10_000);

/// The ways to stop every order of the desk.
#[derive(Clone, Copy, Debug)]
enum Stop {
    CancelAll,
    Halt,
    DeadMan,
}

impl Stop {
    const ALL: [Self; 3] = [Self::CancelAll, Self::Halt, Self::DeadMan];

    async fn ask(self, rig: &Rig) {
        let halt = json!({"reason": "drill", "cancel_open": true});
        let reply = match self {
            Self::CancelAll => rig.desk().cancel_all(json!({})).await,
            Self::Halt => rig.admin().post("/v1/halts", halt).await,
            Self::DeadMan => rig.desk().arm_dead_man(200).await,
        };
        reply.ok();
    }
}

async fn lose(rig: &Rig, venue: Venue, fault: Fault, id: &str) -> Value {
    rig.sandbox.inject(venue, Route::Place, fault, 1);
    let result = rig.desk().place(resting(venue, id)).await;
    assert_eq!(verdict(&result), "unknown no_answer");
    result
}

async fn cancel_while_filling(rig: &Rig, venue: Venue) {
    let desk = rig.desk();
    let order = with(resting(venue, venue.name()), json!({"size": "100"}));
    let order = desk.placed(order).await;
    let venue_id = order.text(&["venue_order_id"]);
    rig.sandbox
        .inject(venue, Route::Cancel, reply(500, "oops"), 4);

    let keep_filling = async {
        while rig.sandbox.fill(venue, venue_id, dec("0.1")).is_some() {
            sleep(millis(100)).await;
        }
    };
    let cancel = async {
        desk.cancel(venue.name()).await;
        rig.cleared_within(venue, SOON).await;
    };
    tokio::join!(keep_filling, cancel);

    let filled = rig.sandbox.orders(venue)[0].filled.to_string();
    let ended = json!({"status": "cancelled", "filled_size": filled});
    desk.sees(&order, ended).await;
}

#[tokio::test]
async fn fills_do_not_put_off_the_retry_of_a_failed_cancel() {
    let scenario = async |setup: Setup| {
        let rig = setup.start().await;
        rig.streams_up().await;
        on_every_venue(async |venue| cancel_while_filling(&rig, venue).await).await;
    };
    tokio::join!(
        scenario(Setup::default()),
        scenario(Setup::default().polled())
    );
}

#[tokio::test]
async fn single_cancels_do_not_take_the_budget_that_a_wipe_waits_for() {
    let rig = Setup::default().start().await;
    let venue = Venue::Nado;
    // Unmetered, since 200 orders would take two windows.
    rig.desk().place_all(&many_resting(venue, "a", 200)).await;
    let metered = Setup::default().set("venues.nado", "rate_limit = { executes = 100 }");
    rig.reconfigure(&metered).await;
    // Budget comes back as it was spent, ten at a time.
    for batch in many_resting(venue, "b", 90).chunks(10) {
        rig.desk().place_all(batch).await;
        sleep(millis(100)).await;
    }
    assert_eq!(rig.open_at(venue), 290);

    // The wipe weighs 50, and fits once the window of 10 s has passed. Single cancels need 30 s.
    let admin = rig.admin();
    let wipe = admin.cancel_all(json!({"whole_account": true, "venue": "nado"}));
    let (reply, ()) = tokio::join!(wipe, rig.cleared_within(venue, millis(19_000)));

    assert_eq!(
        reply.ok()["wiped"],
        json!([{"venue": "nado", "error": null}])
    );
    let mut wipes = rig.sandbox.requests(venue);
    wipes.retain(|request| request.action.as_deref() == Some("cancel_product_orders"));
    assert_eq!(wipes.len(), 1);
}

#[tokio::test]
async fn the_live_one_of_two_equal_unknown_orders_is_cancelled_once_neither_is_wanted() {
    let scenario = async |stop: Stop| {
        let rig = Setup::default().start().await;
        let venues = [Venue::Kuest, Venue::Forkast];
        for venue in venues {
            lose(&rig, venue, Fault::DropBefore, &format!("{venue:?} lost")).await;
            lose(&rig, venue, Fault::DropAfter, &format!("{venue:?} live")).await;
            rig.desk().cancel(&format!("{venue:?} lost")).await;
        }

        sleep(millis(1000)).await;
        for venue in venues {
            assert_eq!(rig.open_at(venue), 1, "it may be the one still wanted");
        }

        stop.ask(&rig).await;
        for venue in venues {
            rig.cleared_within(venue, SOON).await;
        }
    };
    join_all(Stop::ALL.map(scenario)).await;
}

#[tokio::test]
async fn a_lost_order_is_cancelled_by_its_digest_before_any_read_shows_it() {
    let scenario = async |stop: Option<Stop>| {
        let rig = Setup::default().polled().start().await;
        rig.sandbox
            .set_lookup_lag(Venue::Polymarket, millis(600_000));
        rig.sandbox
            .inject(Venue::Nado, Route::Lookup, reply(500, "oops"), u32::MAX);
        let venues = [Venue::Polymarket, Venue::Nado];
        let mut orders = Vec::new();
        for venue in venues {
            orders.push(lose(&rig, venue, Fault::DropAfter, venue.name()).await);
        }

        if let Some(stop) = stop {
            stop.ask(&rig).await;
        } else {
            let desk = rig.desk();
            join_all(venues.map(|venue| desk.cancel(venue.name()))).await;
        }
        for venue in venues {
            rig.cleared_within(venue, SOON).await;
        }

        rig.sandbox.clear_faults();
        for order in &orders {
            rig.desk().sees(order, json!({"status": "cancelled"})).await;
        }
    };
    let each_stop = join_all(Stop::ALL.map(Some).map(scenario));
    tokio::join!(each_stop, scenario(None));
}

#[tokio::test]
async fn a_cancel_by_digest_that_overtakes_its_order_is_sent_again() {
    let setup = Setup::default()
        .polled()
        .set("venues.polymarket", "timeout_ms = 1000");
    let rig = setup.start().await;
    let venue = Venue::Polymarket;
    let order = lose(&rig, venue, Fault::StallBefore(millis(2200)), "late").await;

    rig.desk().cancel("late").await;
    until("the order to arrive", async || {
        rig.sandbox.orders(venue).len() == 1
    })
    .await;

    rig.cleared_within(venue, SOON).await;
    let ended = json!({"status": "cancelled", "filled_size": "0"});
    rig.desk().sees(&order, ended).await;
}
