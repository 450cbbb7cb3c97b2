//! Several replicas on one PostgreSQL journal.

use futures_util::future::join_all;

use crate::harness::*;

/// Started together, so that they race to migrate.
async fn replicas(setup: Setup) -> (Stage, Vec<Proxy>) {
    let stage = Setup {
        engine: Engine::Postgres,
        ..setup
    }
    .stage()
    .await;
    let file = stage.file();
    (stage, join_all([(); 3].map(|()| Proxy::start(&file))).await)
}

/// The index of the replica that follows the venue, once its stream is up.
async fn follower(proxies: &[Proxy], venue: Venue) -> usize {
    let follows = async |proxy: &Proxy| {
        let venues = proxy.api(ADMIN).get("/v1/venues").await.ok();
        venues["venues"]
            .as_array()
            .unwrap()
            .iter()
            .any(|other| other["name"] == venue.name() && other["streaming"] == true)
    };
    let mut found = None;
    until("a follower", async || {
        found = join_all(proxies.iter().map(follows))
            .await
            .iter()
            .position(|follows| *follows);
        found.is_some()
    })
    .await;
    found.unwrap()
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn ids_limits_budgets_halts_and_signatures_are_shared() {
    let setup = Setup::default()
        .limited()
        .set("clients.desk", "hmac_secret = { env = 'TOKEN_DESK' }")
        .set("venues.kuest.limits", "max_open_orders = 10");
    let (stage, proxies) = replicas(setup).await;
    let everywhere = async |orders: Vec<Value>| {
        join_all(proxies.iter().map(async |proxy| {
            proxy
                .api(DESK)
                .batch(&orders, json!({"max_wait_ms": 0}))
                .await
        }))
        .await
        .concat()
    };
    let same = everywhere(
        (0..20)
            .map(|n| resting(Venue::Xt, &n.to_string()))
            .collect(),
    )
    .await;
    assert_eq!(
        (
            same.iter()
                .filter(|result| result["replayed"] == false)
                .count(),
            stage.open_at(Venue::Xt)
        ),
        (20, 20)
    );

    let nameless =
        |venue, count| vec![with(resting(venue, ""), json!({"client_order_id": null})); count];
    everywhere(nameless(Venue::Kuest, 8)).await;
    let nado = everywhere(nameless(Venue::Nado, 50)).await;
    assert_eq!(
        (
            stage.open_at(Venue::Kuest),
            stage.open_at(Venue::Nado),
            stage.sandbox.violations(Venue::Nado).len()
        ),
        (10, 90, 0)
    );
    assert_eq!(
        nado.iter()
            .filter(|result| result["outcome"] == "accepted")
            .count(),
        90,
        "no nonce collided"
    );
    assert_eq!(
        stage
            .postgres
            .as_ref()
            .unwrap()
            .sql("SELECT count(DISTINCT slot) FROM replicas"),
        "3"
    );

    let now = ordermux_core::clock::now_ms();
    let send = async |proxy| {
        Reply::of(crate::access::signed(
            proxy,
            now,
            "/v1/orders",
            "{}",
            ("/v1/orders", "{}"),
        ))
        .await
        .unwrap()
        .status
    };
    assert_eq!(
        (send(&proxies[0]).await, send(&proxies[1]).await),
        (400, 401)
    );
    proxies[0]
        .api(ADMIN)
        .post("/v1/halts", json!({"reason": "drill"}))
        .await
        .ok();
    assert_eq!(
        verdicts(&everywhere(nameless(Venue::Xt, 1)).await),
        ["not_sent halted"; 3]
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn any_replica_follows_cancels_and_resumes_what_another_placed() {
    let (stage, proxies) = replicas(Setup::default()).await;
    let holder = follower(&proxies, Venue::Polymarket).await;
    let [a, b] = [1, 2].map(|step| proxies[(holder + step) % 3].api(DESK));
    let (first, order) = tokio::join!(b.events(0, 1), a.placed(resting(Venue::Polymarket, "a")));
    stage.fill(Venue::Polymarket, &order, "7");
    b.sees(&order, json!({"filled_size": "7", "average_price": "0.3"}))
        .await;
    assert_eq!(b.cancel("a").await["status"], "cancelled");
    let steps = a.order(&order).await["history"].as_array().unwrap().len();
    assert_eq!(
        a.events(first[0].0, steps - 2).await.last().unwrap().1["status"],
        "cancelled"
    );

    let order = a.placed(resting(Venue::Xt, "b")).await;
    a.call("PUT", "/v1/dead-man", json!({"timeout_ms": 600_000}))
        .await
        .ok();
    b.call("PUT", "/v1/dead-man", json!({"timeout_ms": 1}))
        .await
        .ok();
    a.sees(&order, json!({"status": "cancelled"})).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_order_waiting_at_one_replica_is_stopped_by_what_another_has_said() {
    let (stage, proxies) = replicas(
        Setup::default()
            .limited()
            .set("venues.kuest", "rate_limit = { orders = 3 }"),
    )
    .await;
    let [here, there] = [0, 1].map(|at| proxies[at].api(DESK));
    let other = |at: usize| proxies[at].api(OTHER);
    here.place_all(&["a", "b", "c"].map(|id| resting(Venue::Kuest, id)))
        .await;
    let waiting = async |api: Api, ids: &[&str]| {
        api.batch(
            &ids.iter()
                .map(|id| resting(Venue::Kuest, id))
                .collect::<Vec<_>>(),
            json!({"max_wait_ms": 60000}),
        )
        .await
    };
    let overtake = async {
        sleep(millis(1500)).await;
        let repeat = there
            .batch(
                &[resting(Venue::Kuest, "repeated")],
                json!({"max_wait_ms": 0}),
            )
            .await;
        assert_eq!(verdicts(&repeat), ["not_sent rate_limited"]);
        there.cancel("cancelled").await;
        other(1)
            .post("/v1/orders/cancel-all", json!({"market": markets::KUEST}))
            .await
            .ok();
    };
    let (ours, theirs, ()) = tokio::join!(
        waiting(here, &["repeated", "cancelled"]),
        waiting(other(0), &["swept"]),
        overtake
    );
    assert_eq!(verdicts(&[ours, theirs].concat()), ["not_sent skipped"; 3]);
    assert_eq!(stage.open_at(Venue::Kuest), 3);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_request_that_lay_in_a_frozen_replica_cannot_undo_a_not_sent() {
    let (stage, proxies) = replicas(Setup::default()).await;
    let [frozen, awake] = [0, 1].map(|at| proxies[at].api(DESK));
    proxies[0].signal("STOP");
    let repeat = async {
        sleep(millis(3000)).await;
        let halt = proxies[1]
            .api(ADMIN)
            .post("/v1/halts", json!({"reason": "a moment"}))
            .await
            .ok();
        assert_eq!(
            verdict(&awake.place(resting(Venue::Xt, "a")).await),
            "not_sent halted"
        );
        proxies[1]
            .api(ADMIN)
            .call(
                "DELETE",
                &format!("/v1/halts/{}", halt.text(&["halt_id"])),
                "",
            )
            .await
            .ok();
        proxies[0].signal("CONT");
    };
    assert_eq!(
        verdict(&tokio::join!(frozen.place(resting(Venue::Xt, "a")), repeat).0),
        "not_sent skipped"
    );
    assert_eq!(stage.open_at(Venue::Xt), 0);
    awake.placed(resting(Venue::Xt, "a")).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_dead_or_frozen_replicas_orders_are_taken_over() {
    let (stage, mut proxies) =
        replicas(Setup::default().set("venues.*", "timeout_ms = 60000")).await;
    for signal in ["STOP", "KILL"] {
        let victim = proxies.swap_remove(follower(&proxies, Venue::Polymarket).await);
        let (desk, before) = (
            victim.api(DESK),
            stage.sandbox.orders(Venue::Polymarket).len(),
        );
        let open = desk.placed(resting(Venue::Polymarket, signal)).await;
        stage.sandbox.inject(
            Venue::Polymarket,
            Route::Place,
            Fault::StallAfter(millis(4000)),
            1,
        );
        let in_flight = resting(Venue::Polymarket, &format!("{signal} in flight"));
        let caller = tokio::spawn(Reply::of(desk.request(
            "POST",
            "/v1/orders",
            json!({"orders": [in_flight]}),
        )));
        until("the order to arrive", async || {
            stage.sandbox.orders(Venue::Polymarket).len() == before + 2
        })
        .await;
        victim.signal(signal);
        let (stopped_at, survivor) = (Stopwatch::start(), proxies[0].api(DESK));
        stage.fill(Venue::Polymarket, &open, "7");
        survivor.sees(&open, json!({"filled_size": "7"})).await;
        survivor
            .sees(&survivor.place(in_flight).await, json!({"status": "open"}))
            .await;
        follower(&proxies, Venue::Polymarket).await;
        println!("taken over {:?} after SIG{signal}", stopped_at.elapsed());
        assert!(stopped_at.elapsed() < millis(10_000));
        if signal == "STOP" {
            assert_eq!(
                survivor.cancel("STOP in flight").await["status"],
                "cancelled"
            );
            victim.signal("CONT");
            assert_eq!(
                caller.await.unwrap().unwrap().results()[0]["status"],
                "cancelled",
                "its late news moves nothing back"
            );
            until("it to stand down", async || {
                stage.sandbox.stream_count(Venue::Polymarket) == 1
            })
            .await;
            desk.placed(resting(Venue::Xt, "awake")).await;
            proxies.push(victim);
        }
    }
    assert_eq!(stage.sandbox.orders(Venue::Polymarket).len(), 4);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn with_the_database_down_nothing_is_sent_nothing_is_lost_and_an_admin_can_still_cancel() {
    let rig = Setup::on(Engine::Postgres)
        .limited()
        .set("venues.*", "timeout_ms = 60000")
        .start()
        .await;
    let (cluster, desk) = (rig.postgres.as_ref().unwrap(), rig.desk());
    desk.place_all(&Venue::ALL.map(|venue| resting(venue, venue.name())))
        .await;
    rig.sandbox.inject(
        Venue::Kuest,
        Route::Place,
        Fault::StallAfter(millis(2000)),
        1,
    );
    let crash = async {
        until("the order to arrive", async || {
            rig.open_at(Venue::Kuest) == 2
        })
        .await;
        cluster.down();
    };
    let (in_hand, ()) = tokio::join!(desk.placed(resting(Venue::Kuest, "in hand")), crash);
    assert_eq!(
        verdicts(
            &desk
                .place_all(&[resting(Venue::Xt, "new"), resting(Venue::Kuest, "in hand")])
                .await
        ),
        ["not_sent journal_unavailable", "accepted"]
    );
    assert_eq!(desk.get("/readyz").await.status, 503);
    let wiped = rig
        .admin()
        .post("/v1/orders/cancel-all", json!({"whole_account": true}))
        .await
        .ok();
    assert_eq!(
        Venue::ALL.map(|venue| rig.open_at(venue)),
        [0; 5],
        "{wiped}"
    );

    cluster.up();
    until("readiness", async || {
        desk.get("/readyz").await.status == 200
    })
    .await;
    let stored = desk
        .sees(
            &in_hand,
            json!({"status": "cancelled", "venue_order_id": in_hand["venue_order_id"]}),
        )
        .await;
    assert_eq!(stored["history"][1]["status"], "open");
    until("every order to end", async || {
        desk.all_orders("status=cancelled").await.len() == 6
    })
    .await;
    desk.placed(resting(Venue::Xt, "new")).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_sqlite_journal_moves_in_whole_and_a_dump_restores_it() {
    let (mut rig, cluster) = (
        Setup::default().start().await,
        postgres::Cluster::start().await,
    );
    let orders = Venue::ALL.map(|venue| resting(venue, venue.name()));
    rig.desk().place_all(&orders).await;
    until("the orders to rest", async || {
        rig.desk().all_orders("status=open").await.len() == 5
    })
    .await;
    rig.admin()
        .post("/v1/halts", json!({"reason": "moving", "client": "other"}))
        .await
        .ok();
    let everything = async |rig: &Rig| {
        let status = rig.admin().get("/v1/status").await.ok();
        (
            rig.admin().all_orders("").await,
            rig.admin().events(0, 5).await[..5].to_vec(),
            ["halts", "exposure", "audit"].map(|name| status[name].clone()),
        )
    };
    let before = everything(&rig).await;
    let moved = rig.config(&Setup::default().set("journal", &format!("url = '{}'", cluster.url())));
    let folder = rig.folder.path().to_owned();
    std::fs::write(folder.join("moved.toml"), &moved).unwrap();
    let import = async || {
        command(&["journal", "import", "ordermux.db", "--config", "moved.toml"])
            .current_dir(&folder)
            .output()
            .await
            .unwrap()
            .status
            .success()
    };
    assert!(!import().await, "the file is in use");
    rig.proxy.kill().await;
    assert_eq!(
        (import().await, import().await),
        (true, false),
        "only into an empty journal"
    );
    rig.proxy = Proxy::start(&folder.join("moved.toml")).await;
    assert_eq!(everything(&rig).await, before);

    let restored = cluster
        .url()
        .replace("/postgres", "/restored")
        .replace("restored:", "postgres:");
    cluster.run(
        "pg_dump",
        &["--format=custom", "--file=journal.dump", &cluster.url()],
    );
    cluster.sql("CREATE DATABASE restored");
    cluster.run("pg_restore", &["--dbname", &restored, "journal.dump"]);
    std::fs::write(
        folder.join("restored.toml"),
        moved.replace(&cluster.url(), &restored),
    )
    .unwrap();
    rig.proxy = Proxy::start(&folder.join("restored.toml")).await;
    assert_eq!(everything(&rig).await, before);
    assert!(
        rig.desk()
            .place_all(&orders)
            .await
            .iter()
            .all(|result| result["replayed"] == true)
    );
    assert_eq!(rig.desk().cancel("xt").await["status"], "cancelled");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_database_is_reached_over_verified_tls() {
    let stage = Setup::on(Engine::Postgres).stage().await;
    let cluster = stage.postgres.as_ref().unwrap();
    let [identity, stranger] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    cluster.give("server.crt", &identity.cert.pem());
    cluster.give("server.key", &identity.signing_key.serialize_pem());
    cluster.give("pg_hba.conf", "hostssl all all 127.0.0.1/32 trust\n");
    cluster.configure("ssl = on");
    cluster.down();
    cluster.up();
    stage.write(&Setup::default().set("journal", "ca_file = 'ca.pem'"));
    std::fs::write(stage.folder.path().join("ca.pem"), stranger.cert.pem()).unwrap();
    assert!(
        Proxy::try_start(&stage.file(), "true")
            .await
            .err()
            .unwrap()
            .contains("certificate")
    );
    std::fs::write(stage.folder.path().join("ca.pem"), identity.cert.pem()).unwrap();
    Proxy::start(&stage.file())
        .await
        .api(DESK)
        .placed(resting(Venue::Xt, "a"))
        .await;
}
