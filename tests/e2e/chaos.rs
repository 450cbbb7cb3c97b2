//! Clients that repeat on any doubt, venues that misbehave, and processes that are killed, judged
//! at the end by the sandbox's own records. CHAOS_ORDERS, CHAOS_KILLS and CHAOS_SEED size a run.

mod judging;
mod rates;

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};

use fastrand::Rng;
use futures_util::future::join_all;
use ordermux_sandbox::{Alpn, Chaos, ChaosOptions};

use crate::harness::*;
use crate::takeover::leads;
use rates::{Count, Rates};

const CLIENTS: u64 = 6;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// A standby whose leader died cannot tell whether the order was even recorded.
fn lost_with_its_leader(reply: &Reply) -> bool {
    let body: Value = serde_json::from_str(&reply.text).unwrap();
    let results = body.list(&["results"]).unwrap();
    let mut orders = results.iter().map(|item| item.get("place").unwrap_or(item));
    orders.any(|order| order["outcome"] == "unknown" && order["order_id"].is_null())
}

async fn start_proxy(stage: &Stage) -> Proxy {
    Proxy::start_after(&stage.file(), &stage.trust_sandbox()).await
}

/// Its list of trades has no pages, and is surely whole only if it reaches back to before an order.
async fn give_forkast_a_history(stage: &Stage, proxy: &Proxy) {
    let api = proxy.api(DESK);
    let order = with(resting(Venue::Forkast, "history"), json!({"price": "0.05"}));
    let mut placed = Value::Null;
    until("a first order", async || {
        placed = api.place(order.clone()).await;
        placed["outcome"] == "accepted"
    })
    .await;
    stage.fill(Venue::Forkast, &placed, "20");
    sleep(millis(3500)).await;
}

/// From every process that the run has started.
fn lines_logged(stage: &Stage, text: &str) -> Vec<String> {
    let mut found = Vec::new();
    for entry in std::fs::read_dir(stage.folder.path()).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "log") {
            let log = std::fs::read_to_string(path).unwrap();
            let lines = log.lines().filter(|line| line.contains(text));
            found.extend(lines.map(str::to_owned));
        }
    }
    found
}

async fn pick(rng: &mut Rng, proxies: &[Proxy], aims_at_leader: bool) -> usize {
    let mut picked = rng.usize(..proxies.len());
    if aims_at_leader {
        until("a leader", async || {
            picked = (picked + 1) % proxies.len();
            leads(&proxies[picked]).await
        })
        .await;
    }
    picked
}

struct Run {
    stage: Stage,
    apis: RefCell<Vec<Api>>,
    /// The last word that a caller had on each id.
    told: RefCell<HashMap<String, Value>>,
    /// Orders that reached the journal, and orders made up so far.
    journaled: Cell<u64>,
    made: Cell<i64>,
    over: Cell<bool>,
    rates: Rates,
}

impl Run {
    /// Its price and size name it at the venue.
    fn order(&self, rng: &mut Rng, venue: Venue) -> Value {
        let n = self.made.replace(self.made.get() + 1);
        let (price, size) = if is_prediction(venue) {
            (Decimal::new(10 + n % 30, 2), Decimal::new(1000 + n / 30, 2))
        } else {
            (
                Decimal::from(50_000 + n % 10_000),
                Decimal::new(100 + n / 10_000, 2),
            )
        };
        with(
            resting(venue, &format!("{n}")),
            json!({"price": price, "size": size, "post_only": venue == Venue::Nado && rng.bool()}),
        )
    }

    /// Sends the same request until it is answered, sometimes hanging up first.
    async fn insist(&self, rng: &mut Rng, token: &str, target: &str, body: Value) -> Vec<Value> {
        let started = Stopwatch::start();
        loop {
            let api = Api {
                token: token.to_owned(),
                ..rng.choice(self.apis.borrow().iter()).unwrap().clone()
            };
            let patience = millis(if rng.u8(..100) < 4 {
                rng.u64(1..30)
            } else {
                6000
            });
            let answer = Reply::of(api.request("POST", target, &body).timeout(patience)).await;
            let last = format!("{answer:?}");
            match answer {
                Ok(reply)
                    if reply.status == 200
                        && !reply.text.contains("journal_unavailable")
                        && !reply.text.contains("is in flight")
                        && !lost_with_its_leader(&reply) =>
                {
                    return reply.results();
                }
                Ok(reply) => assert!([200, 503].contains(&reply.status), "{reply:?}"),
                Err(_) => {}
            }
            assert!(
                started.elapsed() < millis(180_000),
                "no answer to {target}: {last}"
            );
            sleep(millis(50)).await;
        }
    }

    fn hear(&self, result: &Value) {
        self.journaled
            .set(self.journaled.get() + u64::from(result["outcome"] != "not_sent"));
        self.told
            .borrow_mut()
            .insert(result.text(&["client_order_id"]).to_owned(), result.clone());
    }

    async fn client(&self, mut rng: Rng, token: &str) {
        let mut live: Vec<(Venue, Value)> = Vec::new();
        while !self.over.get() {
            let (mut venues, mut orders) = (Vec::new(), Vec::new());
            for _ in 0..rng.usize(1..40) {
                let venue = Venue::ALL[[0, 0, 1, 1, 2, 2, 3, 4, 4, 4, 4, 4][rng.usize(..12)]];
                let order = self.order(&mut rng, venue);
                let twin = (rng.u8(..100) < 5).then(|| {
                    with(
                        order.clone(),
                        json!({"client_order_id": format!("{} twin", order.text(&["client_order_id"]))}),
                    )
                });
                for order in twin.into_iter().chain([order]) {
                    venues.push(venue);
                    orders.push(order);
                }
            }
            let results = self
                .insist(
                    &mut rng,
                    token,
                    "/v1/orders",
                    json!({"orders": orders, "max_wait_ms": 20}),
                )
                .await;
            results.iter().for_each(|result| self.hear(result));
            live.extend(
                venues
                    .into_iter()
                    .zip(results)
                    .filter(|(_, result)| result["order_id"].is_string()),
            );
            rng.shuffle(&mut live);
            for (venue, order) in live
                .iter()
                .take(2)
                .filter(|(_, order)| order["venue_order_id"].is_string())
            {
                let size = if rng.bool() {
                    order.decimal(&["size"]).unwrap()
                } else {
                    dec("0.5")
                };
                self.stage
                    .sandbox
                    .fill(*venue, order.text(&["venue_order_id"]), size);
            }
            if let Some((venue, old)) = live
                .pop_if(|(venue, _)| rng.u8(..100) < if *venue == Venue::Nado { 60 } else { 20 })
            {
                let pair = json!({"cancel": {"order_id": old["order_id"]}, "place": self.order(&mut rng, venue)});
                let new = self
                    .insist(
                        &mut rng,
                        token,
                        "/v1/orders/replace",
                        json!({"orders": [pair], "max_wait_ms": 20}),
                    )
                    .await[0]["place"]
                    .take();
                self.hear(&new);
                live.extend(new["order_id"].is_string().then_some((venue, new)));
            }
            if live.len() > 60 {
                // Nado's cancels wait for its small budget, so this caller does not.
                let targets: Vec<_> = live
                    .drain(20..)
                    .map(|(_, order)| json!({"order_id": order["order_id"]}))
                    .collect();
                let api = Api {
                    token: token.to_owned(),
                    ..rng.choice(self.apis.borrow().iter()).unwrap().clone()
                };
                let _ = Reply::of(
                    api.request("POST", "/v1/orders/cancel", json!({"orders": targets}))
                        .timeout(millis(300)),
                )
                .await;
            }
        }
    }

    async fn watch_rates(&self) {
        while !self.over.get() {
            self.rates.judge_new(&self.stage);
            sleep(millis(100)).await;
        }
    }

    async fn nemesis(&self, mut rng: Rng, proxies: &mut [Proxy], orders: u64, kills: u64) {
        for kill in 1..=kills {
            while self.journaled.get() < orders * kill / (kills + 1) {
                sleep(millis(10)).await;
            }
            sleep(millis(rng.u64(..300))).await;
            let aims_at_leader = kill % 2 == 1;
            let victim = pick(&mut rng, proxies, aims_at_leader).await;
            proxies[victim].kill().await;
            self.rates
                .change(&self.stage, Count::LostAt(Stopwatch::start()));
            proxies[victim] = start_proxy(&self.stage).await;
            self.apis.borrow_mut()[victim] = proxies[victim].api("");
            match &self.stage.postgres {
                Some(_) if kill % 3 == 1 => {
                    self.rates.change(&self.stage, Count::Split);
                    let frozen = &proxies[pick(&mut rng, proxies, aims_at_leader).await];
                    frozen.signal("STOP");
                    sleep(millis(8000)).await;
                    frozen.signal("CONT");
                }
                Some(cluster) if kill % 3 == 2 => {
                    self.rates.change(&self.stage, Count::Split);
                    cluster.down();
                    sleep(millis(1500)).await;
                    cluster.up();
                }
                _ => continue,
            }
            // Time for a leader that was deposed meanwhile to learn of it.
            sleep(millis(3000)).await;
            self.rates
                .change(&self.stage, Count::LostAt(Stopwatch::start()));
        }
        while self.journaled.get() < orders {
            sleep(millis(10)).await;
        }
        self.over.set(true);
    }
}

async fn chaos(engine: Engine, replicas: usize, kills: u64) {
    let (seed, orders, kills) = (
        setting("CHAOS_SEED", 1),
        setting("CHAOS_ORDERS", 2000),
        setting("CHAOS_KILLS", kills),
    );
    let setup = Setup::on(engine)
        .limited()
        .set(
            "venues.*",
            "timeout_ms = 1000\npoll_ms = 1000\ncut_off_after = 20\npresume_absent_after = '10s'",
        )
        .set("venues.nado", "recv_window_ms = 4000");
    let stage = setup
        .set("venues.xt", "settle_delay_ms = 2000")
        .stage()
        .await;
    stage.serve_tls(Alpn::Http2);
    for venue in Venue::ALL {
        stage.sandbox.clear_holdings(venue);
        stage.sandbox.set_lookup_lag(venue, millis(300));
        stage.sandbox.set_latency(venue, millis(10));
    }
    let started = Stopwatch::start();
    let mut proxies = join_all((0..replicas).map(|_| start_proxy(&stage))).await;
    give_forkast_a_history(&stage, &proxies[0]).await;
    let chaos = Chaos {
        seed,
        per_mille: 40,
        stall: millis(1500),
    };
    stage.sandbox.set_chaos_with(chaos, ChaosOptions::ALL);
    let apis = RefCell::new(proxies.iter().map(|proxy| proxy.api("")).collect());
    let run = Run {
        stage,
        apis,
        told: RefCell::default(),
        journaled: Cell::new(0),
        made: Cell::new(0),
        over: Cell::new(false),
        rates: Rates::default(),
    };
    let clients = join_all((0..CLIENTS).map(|n| {
        run.client(
            Rng::with_seed(seed * 100 + n),
            [DESK, OTHER][n as usize % 2],
        )
    }));
    tokio::join!(
        clients,
        run.watch_rates(),
        run.nemesis(Rng::with_seed(seed), &mut proxies, orders, kills)
    );
    run.stage.sandbox.clear_faults();

    // Every order is found, proven absent or presumed absent, given time. Then the records must agree.
    let (admin, calm_since) = (proxies[0].api(ADMIN), Stopwatch::start());
    let known = loop {
        let known = admin.all_orders("").await;
        let is_unsettled =
            |order: &&Value| order["status"] == "pending" || order["status"] == "unknown";
        let mut faults = run.judge(&known);
        faults.extend(run.rates.faults(&run.stage));
        faults.extend(
            known
                .iter()
                .filter(is_unsettled)
                .map(|order| format!("unsettled: {order}")),
        );
        if faults.is_empty() {
            faults = run.judge_holdings(&admin, &known).await;
        }
        if faults.is_empty() {
            break known;
        }
        assert!(
            calm_since.elapsed() < millis(60_000 + orders * 2),
            "seed {seed}: {} faults, such as {:#?}",
            faults.len(),
            &faults[..faults.len().min(5)]
        );
        sleep(millis(1000)).await;
    };
    println!(
        "seed {seed}: {} orders, {kills} kills, {replicas} replicas, {} s, of which {} s to settle",
        known.len(),
        started.elapsed().as_secs(),
        calm_since.elapsed().as_secs()
    );
    for venue in Venue::ALL {
        for violation in run.stage.sandbox.violations(venue) {
            println!("allowed on {}: {violation}", venue.name());
        }
    }
    let in_doubt: HashSet<_> = run
        .told
        .borrow()
        .iter()
        .filter(|(_, told)| told["outcome"] == "unknown")
        .map(|(id, _)| id.clone())
        .collect();
    for venue in Venue::ALL {
        let count = |wanted: &dyn Fn(&Value) -> bool| {
            known
                .iter()
                .filter(|order| order["venue"] == venue.name() && wanted(order))
                .count()
        };
        let (all, doubted) = (
            count(&|_| true),
            count(&|order| in_doubt.contains(order.text(&["client_order_id"]))),
        );
        let [unknown, not_placed, cancelled] = ["unknown", "not_placed", "cancelled"]
            .map(|status| count(&|order| order["status"] == status));
        let presumed = count(&|order| order["presumed"] == true);
        let filled = count(&|order| order["average_price"].is_string());
        println!(
            "{:<11} {all} orders, {doubted} answered unknown, {unknown} left unknown, {not_placed} not placed ({presumed} presumed), {cancelled} cancelled, {filled} with fills",
            venue.name()
        );
        assert!(all > 0);
    }
    let wrongly_presumed = lines_logged(&run.stage, "presumed not placed has turned up");
    assert_eq!(wrongly_presumed, Vec::<String>::new());
    assert!(
        known.iter().any(|order| order["presumed"] == true),
        "no order was presumed absent, so nothing was shown"
    );
    assert!(
        !in_doubt.is_empty(),
        "nothing went wrong, so nothing was shown"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn one_process_on_sqlite() {
    chaos(Engine::Sqlite, 1, 10).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn three_replicas_on_postgres() {
    chaos(Engine::Postgres, 3, 4).await;
}
