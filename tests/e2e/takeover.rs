//! One leader on PostgreSQL: how soon a standby takes over, and what works while none can.

use futures_util::future::join_all;

use crate::harness::*;

/// The leader, and then two standbys.
async fn three_replicas(setup: Setup) -> (Stage, Vec<Proxy>) {
    let stage = setup.stage().await;
    let mut proxies = Vec::new();
    for _ in 0..3 {
        proxies.push(Proxy::start(&stage.file()).await);
    }
    (stage, proxies)
}

pub fn epoch(stage: &Stage) -> i64 {
    let database = stage.postgres.as_ref().unwrap();
    database.sql("SELECT epoch FROM head").parse().unwrap()
}

/// Only the leader knows of its streams.
pub async fn leads(proxy: &Proxy) -> bool {
    let venues = proxy.api(ADMIN).get("/v1/venues").await.ok();
    let venues = venues.list(&["venues"]).unwrap();
    venues.iter().any(|venue| venue["streaming"].is_boolean())
}

/// Nobody can append or take over until the client is dropped, or its session is ended.
async fn lock_the_epoch(stage: &Stage, application: &str) -> tokio_postgres::Client {
    let client = stage.postgres.as_ref().unwrap().connect(application).await;
    let lock = "BEGIN; UPDATE head SET epoch = epoch";
    client.batch_execute(lock).await.unwrap();
    client
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_order_sent_as_the_leader_stops_waits_for_its_successor() {
    for (signal, limit) in [("KILL", 6000), ("STOP", 8000), ("TERM", 6000)] {
        let (stage, proxies) = three_replicas(Setup::on(Engine::Postgres)).await;
        let standby = proxies[1].api(DESK);
        standby.placed(resting(Venue::Xt, "before")).await;

        let stopped_at = Stopwatch::start();
        proxies[0].signal(signal);
        standby.placed(resting(Venue::Xt, "after")).await;
        until("a successor", async || epoch(&stage) == 2).await;
        println!("taken over {:?} after SIG{signal}", stopped_at.elapsed());
        assert!(stopped_at.elapsed() < millis(limit));

        assert_eq!(standby.cancel("before").await["status"], "cancelled");
        assert_eq!(stage.open_at(Venue::Xt), 1);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_leader_that_is_stopped_cleanly_fails_no_order_at_a_standby() {
    let (stage, mut proxies) = three_replicas(Setup::on(Engine::Postgres)).await;
    stage.sandbox.set_latency(Venue::Xt, millis(20));
    let [first, second] = [1, 2].map(|at| proxies[at].api(DESK));
    let place_many = async |desk: &Api, prefix: &str| {
        for order in many_resting(Venue::Xt, prefix, 40) {
            desk.placed(order).await;
        }
    };
    let stop = async {
        until("some orders", async || stage.open_at(Venue::Xt) > 10).await;
        proxies[0].signal("TERM");
        assert!(proxies[0].exit().await.success());
    };
    tokio::join!(place_many(&first, "a"), place_many(&second, "b"), stop);
    assert_eq!(stage.sandbox.orders(Venue::Xt).len(), 80);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_leader_frozen_in_the_middle_of_a_write_holds_up_no_successor() {
    let (stage, proxies) = three_replicas(Setup::on(Engine::Postgres)).await;
    let _frozen_write = lock_the_epoch(&stage, "ordermux").await;
    proxies[0].signal("STOP");

    proxies[1].api(DESK).placed(resting(Venue::Xt, "a")).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_order_that_no_leader_took_is_not_sent_then_or_later() {
    let (stage, proxies) = three_replicas(Setup::on(Engine::Postgres)).await;
    let lock = lock_the_epoch(&stage, "another-program").await;
    proxies[0].signal("STOP");
    let standby = proxies[1].api(DESK);
    let refused = standby.place(resting(Venue::Xt, "a")).await;
    assert_eq!(verdict(&refused), "not_sent journal_unavailable");

    drop(lock);
    until("a successor", async || epoch(&stage) > 1).await;
    proxies[0].signal("CONT");
    standby.placed(resting(Venue::Xt, "b")).await;
    assert_eq!(stage.sandbox.orders(Venue::Xt).len(), 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_dead_leaders_placement_is_unknown_and_its_cancel_goes_to_the_successor() {
    let setup = Setup::on(Engine::Postgres).set("venues.*", "timeout_ms = 60000");
    let (stage, proxies) = three_replicas(setup).await;
    let standby = proxies[1].api(DESK);
    standby.placed(resting(Venue::Xt, "old")).await;
    let stall = millis(50_000);
    let sandbox = &stage.sandbox;
    sandbox.inject(Venue::Xt, Route::Cancel, Fault::StallBefore(stall), 1);
    sandbox.inject(Venue::Nado, Route::Place, Fault::StallAfter(stall), 1);

    let kill = async {
        until("both requests", async || {
            stage.open_at(Venue::Nado) == 1 && stage.count(Venue::Xt, Route::Cancel) == 1
        })
        .await;
        proxies[0].signal("KILL");
    };
    let order = resting(Venue::Nado, "new");
    let (placed, cancelled, ()) =
        tokio::join!(standby.place(order.clone()), standby.cancel("old"), kill);
    assert_eq!(verdict(&placed), "unknown no_answer");
    assert_eq!(cancelled["status"], "cancelled");

    let repeated = standby.place(order).await;
    assert_eq!(repeated["replayed"], true);
    standby.sees(&repeated, json!({"status": "open"})).await;
    assert_eq!(sandbox.orders(Venue::Nado).len(), 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_standby_shows_at_once_what_any_replica_has_said() {
    let (stage, proxies) = three_replicas(Setup::on(Engine::Postgres)).await;
    for round in 0..30 {
        let [writer, reader] = [round, round + 1].map(|at| proxies[at % 3].api(DESK));
        let id = round.to_string();
        let order = writer.placed(resting(Venue::Polymarket, &id)).await;
        assert_eq!(reader.order(&order).await["status"], "open");
        assert_eq!(reader.all_orders("status=open").await.len(), 1);
        reader.cancel_all(json!({})).await.ok();
        assert_eq!(writer.order(&order).await["status"], "cancelled");
    }

    let database = stage.postgres.as_ref().unwrap();
    assert_eq!(database.sql("SELECT count(*) FROM commands"), "0");
    let vacuumed = "SELECT vacuum_count > 0 FROM pg_stat_user_tables WHERE relname = 'commands'";
    until("a vacuum", async || database.sql(vacuumed) == "t").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_standby_wipes_an_account_without_waiting_for_a_frozen_leader() {
    let (stage, proxies) = three_replicas(Setup::on(Engine::Postgres)).await;
    let order = proxies[0].api(DESK).placed(resting(Venue::Xt, "a")).await;
    proxies[0].signal("STOP");

    let standby = proxies[1].api(ADMIN);
    standby
        .cancel_all(json!({"whole_account": true}))
        .await
        .ok();
    assert_eq!(stage.open_at(Venue::Xt), 0);
    assert_eq!(epoch(&stage), 1, "it did not wait for a takeover");
    assert_eq!(standby.get("/readyz").await.status, 200);
    standby.sees(&order, json!({"status": "cancelled"})).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn with_the_database_down_the_leader_still_stops_and_follows_and_stays_leader() {
    let (stage, proxies) = three_replicas(Setup::on(Engine::Postgres)).await;
    let database = stage.postgres.as_ref().unwrap();
    let [desk, other, admin] = [DESK, OTHER, ADMIN].map(|token| proxies[0].api(token));
    let followed = desk.placed(resting(Venue::Polymarket, "followed")).await;
    let cancelled = desk.placed(resting(Venue::Xt, "cancelled")).await;
    let halted = desk.placed(resting(Venue::Kuest, "halted")).await;
    let abandoned = other.placed(resting(Venue::Nado, "abandoned")).await;
    other.arm_dead_man(5000).await.ok();
    database.down();
    assert_eq!(stage.open_at(Venue::Nado), 1);

    assert_eq!(desk.cancel("cancelled").await["status"], "cancelled");
    assert_eq!(stage.open_at(Venue::Xt), 0);

    let halt = json!({"reason": "drill", "venue": "kuest", "cancel_open": true});
    let refusal = admin.post("/v1/halts", halt).await.failed(503);
    assert_eq!(refusal["in_effect"], true, "{refusal}");
    stage.cleared_within(Venue::Kuest, millis(10_000)).await;

    stage.fill(Venue::Polymarket, &followed, "7");
    desk.sees(&followed, json!({"filled_size": "7"})).await;
    stage.cleared_within(Venue::Nado, millis(15_000)).await;

    let standby = proxies[1].api(DESK);
    assert_eq!(standby.get("/readyz").await.status, 503);
    let refused = standby.place(resting(Venue::Xt, "new")).await;
    assert_eq!(verdict(&refused), "not_sent journal_unavailable");

    database.up();
    let is_ready = async |proxy: &Proxy| proxy.api(DESK).get("/readyz").await.status == 200;
    until("readiness", async || {
        !join_all(proxies.iter().map(is_ready))
            .await
            .contains(&false)
    })
    .await;
    let standby_admin = proxies[1].api(ADMIN);
    standby.sees(&followed, json!({"filled_size": "7"})).await;
    for order in [&cancelled, &halted, &abandoned] {
        standby_admin
            .sees(order, json!({"status": "cancelled"}))
            .await;
    }
    let refused = standby.place(resting(Venue::Kuest, "new")).await;
    assert_eq!(verdict(&refused), "not_sent halted");
    sleep(millis(4000)).await;
    assert_eq!(epoch(&stage), 1, "the restart deposed nobody");
}
