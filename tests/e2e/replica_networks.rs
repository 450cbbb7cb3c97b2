//! Replicas that differ in what they can reach, and in how quickly.

use std::time::Duration;

use crate::harness::relay::Relay;
use crate::harness::*;
use crate::takeover::{epoch, leads};

/// A replica whose configuration is the stage's, but for the relay.
async fn start_behind(stage: &Stage, relay: &Relay) -> Proxy {
    let file = stage.folder.path().join("relayed.toml");
    std::fs::write(&file, relay.reroute(&stage.config(&stage.setup))).unwrap();
    Proxy::start(&file).await
}

async fn relay_to_database(stage: &Stage, delay: Duration) -> Relay {
    Relay::start(stage.postgres.as_ref().unwrap().port, delay).await
}

async fn stage_with_relay_to_xt() -> (Stage, Relay) {
    // An account's id is otherwise made from the venue's address, which the relay changes.
    let setup = Setup::on(Engine::Postgres).set("venues.xt", "account = 'xt-shared'");
    let stage = setup.stage().await;
    let url = url::Url::parse(&stage.sandbox.url(Venue::Xt)).unwrap();
    let relay = Relay::start(url.port().unwrap(), Duration::ZERO).await;
    (stage, relay)
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn no_leader_steps_down_within_a_minute_of_the_last() {
    let (stage, relay) = stage_with_relay_to_xt().await;
    relay.cut();
    let _leader = start_behind(&stage, &relay).await;
    let database = stage.postgres.as_ref().unwrap();
    database.sql("UPDATE step_down SET at = extract(epoch FROM now()) * 1000000");
    let _healthy = Proxy::start(&stage.file()).await;
    let volunteers = "SELECT count(*) FROM replicas WHERE is_volunteer";
    until("a volunteer", async || database.sql(volunteers) == "1").await;
    sleep(millis(2000)).await;
    assert_eq!(epoch(&stage), 1);

    database.sql("UPDATE step_down SET at = at - 60000000");
    until("the step down", async || epoch(&stage) == 2).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_leader_that_cannot_reach_a_venue_steps_down_for_a_standby_that_can() {
    let (stage, relay) = stage_with_relay_to_xt().await;
    let leader = start_behind(&stage, &relay).await;
    let as_unlucky = start_behind(&stage, &relay).await;
    let healthy = Proxy::start(&stage.file()).await;
    let order = healthy.api(DESK).placed(resting(Venue::Xt, "a")).await;

    relay.cut();
    let cut_at = Stopwatch::start();
    stage.fill(Venue::Xt, &order, "7");
    let halt = json!({"reason": "drill", "venue": "xt", "cancel_open": true});
    healthy.api(ADMIN).post("/v1/halts", halt).await.ok();
    stage.cleared_within(Venue::Xt, millis(60_000)).await;
    println!("cancelled {:?} after the cut", cut_at.elapsed());

    let ended = json!({"status": "cancelled", "filled_size": "7"});
    leader.api(DESK).sees(&order, ended).await;
    assert!(leads(&healthy).await);
    assert!(!leads(&as_unlucky).await);
    assert_eq!(epoch(&stage), 2);
    leader.api(DESK).placed(resting(Venue::Kuest, "b")).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_distant_database_costs_an_idle_venue_no_budget() {
    let stage = Setup::on(Engine::Postgres).limited().stage().await;
    let relay = relay_to_database(&stage, millis(100)).await;
    let leader = start_behind(&stage, &relay).await;
    let standby = start_behind(&stage, &relay).await;
    for (name, proxy) in [("leader", &leader), ("standby", &standby)] {
        let orders = Venue::ALL.map(|venue| resting(venue, &format!("{name} {venue:?}")));
        let results = proxy
            .api(DESK)
            .batch(&orders, json!({"max_wait_ms": 0}))
            .await;
        assert_eq!(verdicts(&results), ["accepted"; 5], "at the {name}");
    }
    assert_eq!(epoch(&stage), 1);
}

/// The leader has spent Nado's budget, and has more orders waiting, when `isolate` parts it from
/// the database. Its successor wants the same budget.
async fn both_want_the_budget(isolate: fn(&Proxy, &Relay), restore: fn(&Proxy, &Relay)) {
    let stage = Setup::on(Engine::Postgres).limited().stage().await;
    let relay = relay_to_database(&stage, Duration::ZERO).await;
    let leader = start_behind(&stage, &relay).await;
    let standby = Proxy::start(&stage.file()).await;
    let place = async |proxy: &Proxy, prefix: &str, count: usize| {
        let orders = many_resting(Venue::Nado, prefix, count);
        proxy
            .api(DESK)
            .batch(&orders, json!({"max_wait_ms": 30_000}))
            .await
    };
    let take_over = async {
        until("the first orders", async || {
            stage.open_at(Venue::Nado) >= 90
        })
        .await;
        isolate(&leader, &relay);
        until("a successor", async || epoch(&stage) == 2).await;
        let results = place(&standby, "new", 90).await;
        restore(&leader, &relay);
        results
    };
    let (_, new) = tokio::join!(place(&leader, "old", 150), take_over);

    assert_eq!(verdicts(&new), ["accepted"; 90]);
    assert_eq!(stage.sandbox.orders(Venue::Nado).len(), 180);
    assert_eq!(stage.sandbox.violations(Venue::Nado), [""; 0]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_frozen_leader_and_its_successor_stay_within_a_rate_limit() {
    both_want_the_budget(
        |leader, _| leader.signal("STOP"),
        |leader, _| leader.signal("CONT"),
    )
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_leader_that_is_cut_off_and_its_successor_stay_within_a_rate_limit() {
    both_want_the_budget(|_, relay| relay.cut(), |_, relay| relay.mend()).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_leader_that_wakes_does_not_repeat_its_successors_cancels() {
    let stage = Setup::on(Engine::Postgres).limited().stage().await;
    let leader = Proxy::start(&stage.file()).await;
    let _standby = Proxy::start(&stage.file()).await;
    let desk = leader.api(DESK);
    desk.place_all(&many_resting(Venue::Nado, "", 90)).await;

    // The reserve has room for ten cancels, and the others wait for budget.
    let freeze = async {
        until("ten cancels", async || stage.open_at(Venue::Nado) <= 80).await;
        sleep(millis(500)).await;
        leader.signal("STOP");
        until("the others", async || stage.open_at(Venue::Nado) == 0).await;
        leader.signal("CONT");
    };
    tokio::join!(desk.cancel_all(json!({})), freeze);
    until("it to stand by", async || !leads(&leader).await).await;
    assert_eq!(stage.sandbox.violations(Venue::Nado), [""; 0]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_leader_that_was_deposed_unawares_passes_on_its_halt() {
    let stage = Setup::on(Engine::Postgres).stage().await;
    let relay = relay_to_database(&stage, Duration::ZERO).await;
    let deposed = start_behind(&stage, &relay).await;
    let successor = Proxy::start(&stage.file()).await;
    let desk = successor.api(DESK);
    relay.cut();
    let order = desk
        .placed(resting(Venue::Xt, "unknown to the old leader"))
        .await;

    let halt = json!({"reason": "drill", "cancel_open": true});
    deposed.api(ADMIN).post("/v1/halts", halt).await.failed(503);
    relay.mend();

    desk.sees(&order, json!({"status": "cancelled"})).await;
    for proxy in [&deposed, &successor] {
        let refused = proxy.api(DESK).place(resting(Venue::Xt, "new")).await;
        assert_eq!(verdict(&refused), "not_sent halted");
    }
    assert!(!leads(&deposed).await);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_cancel_at_a_leader_that_was_cut_off_reaches_its_successors_order() {
    let stage = Setup::on(Engine::Postgres).stage().await;
    let relay = relay_to_database(&stage, Duration::ZERO).await;
    let leader = start_behind(&stage, &relay).await;
    let standby = Proxy::start(&stage.file()).await;
    relay.cut();
    until("a successor", async || epoch(&stage) == 2).await;
    let desk = standby.api(DESK);
    desk.placed(resting(Venue::Xt, "before")).await;
    for id in ["before", "after"] {
        leader.api(DESK).cancel(id).await;
    }
    let later = desk.placed(resting(Venue::Kuest, "after")).await;

    relay.mend();

    stage.cleared_within(Venue::Xt, millis(15_000)).await;
    sleep(millis(500)).await;
    assert_eq!(desk.order(&later).await["status"], "open");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_order_that_a_frozen_leader_recorded_and_never_sent_is_not_repeated_for_ever() {
    let stage = Setup::on(Engine::Postgres).stage().await;
    let relay = relay_to_database(&stage, millis(200)).await;
    let leader = start_behind(&stage, &relay).await;
    let standby = Proxy::start(&stage.file()).await;
    let database = stage.postgres.as_ref().unwrap().connect("test").await;
    let freeze = async {
        // The commit's answer is still in the relay.
        let sql = "SELECT 1 FROM log WHERE records LIKE '%recorded-only%'";
        until("the intent", async || {
            !database.query(sql, &[]).await.unwrap().is_empty()
        })
        .await;
        leader.signal("STOP");
        until("a successor", async || epoch(&stage) == 2).await;
        leader.signal("CONT");
    };
    let order = resting(Venue::Polymarket, "recorded-only");
    let [first, second] = [&leader, &standby].map(|proxy| proxy.api(DESK));
    let (told, ()) = tokio::join!(first.place(order.clone()), freeze);
    assert_ne!(told["outcome"], "accepted", "the freeze came too late");

    let mut repeated = Value::Null;
    until("the old leader's news", async || {
        repeated = second.place(order.clone()).await;
        repeated["outcome"] != "unknown"
    })
    .await;
    assert_ne!(repeated["error"]["retryable"], true, "{repeated}");
    assert_ne!(repeated["error"]["code"], "journal_unavailable");
}
