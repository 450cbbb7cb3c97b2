//! The benchmark behind docs/performance.md. Run it with benches/run.sh.
#![expect(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a broken benchmark should stop"
)]
#![expect(
    clippy::indexing_slicing,
    clippy::string_slice,
    clippy::float_arithmetic,
    reason = "statistics on our own data"
)]

mod chart;
#[path = "../../src/router/planner.rs"]
#[expect(dead_code, reason = "only the plan is timed")]
mod planner;
#[path = "../../tests/e2e/harness/postgres.rs"]
#[expect(dead_code, reason = "the tests use the rest")]
mod postgres;
mod rig;
mod venue;
mod wire;

use std::hint::black_box;
use std::process::Command;
use std::time::{Duration, Instant};

use ordermux_core::grid::Grid;
use ordermux_core::market::Fee;
use ordermux_core::secret::Secret;
use ordermux_core::wallet::Wallet;
use ordermux_core::{Decimal, Level, Market, Side};
use ordermux_sandbox::keys::PRIVATE_KEY;
use ordermux_sandbox::markets::POLYMARKET as TOKEN_ID;
use rig::{Process, Proxy, Times, VENUES, flood, in_turns, timed};
use wire::Wire;

const POLYMARKET: &[&str] = &["polymarket"];

fn main() {
    let arguments: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    if let [role, delay] = arguments.as_slice()
        && role == "venue"
    {
        return venue::serve(Duration::from_millis(delay.parse().unwrap()));
    }
    let sections = [
        ("peers", peers as fn(&str)),
        ("floor", floor),
        ("load", load),
        ("fan-out", fan_out),
        ("batch-size", batch_size),
        ("history", history),
        ("arrivals", arrivals),
        ("postgres", on_postgres),
        ("planner", planning),
    ];
    let (_venue, address) = rig::venue(0);
    for (name, section) in sections
        .into_iter()
        .filter(|(name, _)| arguments.is_empty() || arguments.iter().any(|wanted| wanted == name))
    {
        println!("\n== {name}");
        let before = rig::ticks();
        section(&address);
        let [all, stolen] = [0, 1].map(|kind| rig::ticks()[kind] - before[kind]);
        println!(
            "({:.1}% of the cores' time went to other guests of the host)",
            100.0 * stolen / all
        );
    }
}

fn signer() -> impl FnMut() {
    let wallet = Wallet::new(&Secret::new(PRIVATE_KEY)).unwrap();
    move || {
        drop(black_box(wallet.sign(
            &alloy_primitives::B256::left_padding_from(&fastrand::u128(..).to_be_bytes()),
        )))
    }
}

/// The signature that the targets were set by.
fn k256_signer() -> impl FnMut() {
    let key =
        k256::ecdsa::SigningKey::from_slice(&alloy_primitives::hex::decode(PRIVATE_KEY).unwrap())
            .unwrap();
    move || _ = black_box(key.sign_prehash_recoverable(&[fastrand::u8(..); 32]))
}

fn rust_sdk(venue: &str) -> (f64, f64) {
    let proxies =
        [false, true, false].map(|metered| Proxy::start(venue, "sqlite:journal.db", metered));
    let [mut plain, mut metered, mut random] = proxies.each_ref().map(Proxy::caller);
    random.random_ids = true;
    let mut sdk = Command::new("target/peer/release/ordermux-bench-peer");
    let mut sdk = Process::start(sdk.args([&format!("http://{venue}"), PRIVATE_KEY, TOKEN_ID]));
    let [ours, theirs, metered, random] = in_turns(
        20,
        [
            &mut || plain.turn(200, POLYMARKET, 15),
            &mut || sdk.turn(200),
            &mut || metered.turn(200, POLYMARKET, 15),
            &mut || random.turn(200, POLYMARKET, 15),
        ],
    );
    println!("15 Polymarket orders\n  ordermux  {ours}\n  Rust SDK  {theirs}");
    println!(
        "  faster by {:.2}x at p50 and {:.2}x at p99",
        theirs.median() / ours.median(),
        theirs.at(99.0) / ours.at(99.0)
    );
    println!(
        "  ordermux metering rate budgets  {metered}\n  ordermux with random ids        {random}"
    );
    (ours.median(), theirs.median())
}

fn peers(venue: &str) {
    let ((ours, theirs), proxy) = (rust_sdk(venue), Proxy::on_sqlite(venue));
    let mut caller = proxy.caller();
    let mut rows = vec![("Polymarket's Rust SDK".to_owned(), ours, theirs)];
    for (name, client) in [
        ("polymarket", "py-clob-client-v2"),
        ("kuest", "kuest-py-clob-client"),
        ("nado", "nado-protocol"),
        ("xt", "pyxt"),
    ] {
        let mut python = Command::new(format!(".cache/venvs/{name}/bin/python"));
        python.args([
            "benches/peers.py",
            name,
            &format!("http://{venue}/{name}"),
            PRIVATE_KEY,
            TOKEN_ID,
        ]);
        let mut python = Process::start(python.env("PYTHONPATH", "sandbox/sdk:.cache/coincurve"));
        let [ours, theirs] = in_turns(
            8,
            [&mut || caller.turn(200, &[name], 15), &mut || {
                python.turn(50)
            }],
        );
        println!(
            "15 {name} orders\n  ordermux  {ours}\n  {client}  {theirs}\n  faster by {:.1}x",
            theirs.median() / ours.median()
        );
        rows.push((client.to_owned(), ours.median(), theirs.median()));
    }
    std::fs::write(
        concat!(env!("CARGO_TARGET_TMPDIR"), "/performance.svg"),
        chart::svg(&rows),
    )
    .unwrap();
}

fn floor(venue: &str) {
    let (proxy, folder, mut sign, mut wire) = (
        Proxy::on_sqlite(venue),
        rig::folder(),
        signer(),
        Wire::connect(venue),
    );
    let (mut caller, payload) = (proxy.caller(), "x".repeat(700));
    let db = rusqlite::Connection::open(folder.path().join("floor.db")).unwrap();
    db.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE orders (body TEXT)",
    )
    .unwrap();
    let mut insert = db.prepare("INSERT INTO orders VALUES (?1)").unwrap();
    let mut parts = [const { Vec::new() }; 3];
    let mut least = || {
        parts[0].extend(timed(1, &mut sign));
        parts[1].extend(timed(1, || {
            assert_eq!(insert.execute([&payload]).unwrap(), 1)
        }));
        parts[2].extend(timed(2, || drop(wire.post("/floor", "", &payload))));
    };
    let [ours, floor] = in_turns(
        20,
        [&mut || caller.turn(400, POLYMARKET, 1), &mut || {
            timed(400, &mut least)
        }],
    );
    let [signature, commit, round_trip] = parts.map(|times| Times::of(times).median() * 1000.0);
    println!(
        "one order\n  ordermux  {ours}\n  floor     {floor}\n  {:.2}x the floor",
        ours.median() / floor.median()
    );
    println!(
        "  the floor's parts: signature {signature:.0} us, commit {commit:.0} us, each round trip {round_trip:.0} us"
    );
}

fn load(venue: &str) {
    let proxies = [Proxy::on_sqlite(venue)];
    let process = &proxies[0].process;
    proxies[0].caller().turn(1, &VENUES, 2);
    std::thread::sleep(Duration::from_secs(2));
    let (idle, cpu_before, mut sign) = (process.megabytes(), process.cpu(), signer());
    let (mut rates, mut signatures, mut by_k256) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..6 {
        signatures.extend(timed(2000, &mut sign));
        by_k256.extend(timed(2000, k256_signer()));
        rates.push(flood(&proxies, 8, 139));
    }
    std::thread::sleep(rig::FOLDING);
    let (each, signature) = (
        (process.cpu() - cpu_before).as_secs_f64() * 1e6 / 100_080.0,
        Times::of(signatures).median() * 1000.0,
    );
    println!(
        "100,080 orders from 8 callers: {:.0} a second",
        rates.iter().sum::<f64>() / 6.0
    );
    println!(
        "  CPU {each:.1} us an order, {:.2}x a signature of {signature:.1} us",
        each / signature
    );
    let by_k256 = Times::of(by_k256).median() * 1000.0;
    println!(
        "  {:.2}x a k256 signature of {by_k256:.1} us",
        each / by_k256
    );
    println!(
        "  memory: {idle:.0} MB idle, {:.0} MB with all of them open",
        process.megabytes()
    );
}

fn fan_out(_: &str) {
    let (_slow, venue) = rig::venue(20);
    let (proxy, mut wire) = (Proxy::on_sqlite(&venue), Wire::connect(&venue));
    let mut caller = proxy.caller();
    let [ours, one] = in_turns(
        20,
        [&mut || caller.turn(10, &VENUES, 15), &mut || {
            timed(10, || drop(wire.post("/floor", "", "{}")))
        }],
    );
    println!(
        "75 orders on five venues of 20 ms\n  ordermux        {ours}\n  one round trip  {one}\n  {:.2}x",
        ours.median() / one.median()
    );
}

fn batch_size(venue: &str) {
    let proxy = Proxy::on_sqlite(venue);
    let (mut first, mut second) = (proxy.caller(), proxy.caller());
    let [hundred, thousand] = in_turns(
        10,
        [&mut || first.turn(50, POLYMARKET, 100), &mut || {
            second.turn(5, POLYMARKET, 1000)
        }],
    );
    let (small, large) = (hundred.median() * 10.0, thousand.median());
    println!(
        "time an order: {small:.1} us in batches of 100, {large:.1} us in batches of 1,000: {:.2}x",
        large / small
    );
}

fn history(venue: &str) {
    let (full, mut memory) = (Proxy::on_sqlite(venue), Vec::new());
    let mut caller = full.caller();
    for _ in 0..5 {
        timed(200, || _ = caller.batch(&["xt"], 1000, venue::REFUSED_SIZE));
        memory.push(format!("{:.0}", full.process.megabytes()));
    }
    println!(
        "memory after each 200,000 finished orders: {} MB",
        memory.join(", ")
    );
    let empty = Proxy::on_sqlite(venue);
    let mut other = empty.caller();
    let [old, new] = in_turns(
        10,
        [&mut || caller.turn(200, POLYMARKET, 15), &mut || {
            other.turn(200, POLYMARKET, 15)
        }],
    );
    println!(
        "15 orders\n  after 1,000,000  {old}\n  after none       {new}\n  {:.2}x",
        old.median() / new.median()
    );
}

/// Times count from when a request was due, so a stall is charged to all that it held up.
fn arrivals(venue: &str) {
    const CALLERS: u32 = 8;
    for (orders, per_second) in [(1, 500), (15, 250)] {
        let proxy = Proxy::on_sqlite(venue);
        proxy.caller().turn(500, POLYMARKET, orders);
        let (start, gap) = (
            Instant::now() + Duration::from_millis(100),
            Duration::from_secs(1) / per_second,
        );
        let calls = |first: u32| {
            let mut caller = proxy.caller();
            let call = |n: u32| {
                let due = start + gap * n;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                caller.batch(POLYMARKET, orders, "20");
                due.elapsed()
            };
            (first..20 * per_second)
                .step_by(CALLERS as usize)
                .map(call)
                .collect::<Vec<_>>()
        };
        let times = std::thread::scope(|scope| {
            let threads: Vec<_> = (0..CALLERS)
                .map(|first| scope.spawn(move || calls(first)))
                .collect();
            Times::of(
                threads
                    .into_iter()
                    .flat_map(|thread| thread.join().unwrap())
                    .collect(),
            )
        });
        println!(
            "{per_second} requests of {orders} a second for 20 s: {times}, p99.9 {:.3} ms",
            times.at(99.9)
        );
    }
}

fn on_postgres(venue: &str) {
    let cluster = tokio::runtime::Runtime::new()
        .unwrap()
        .block_on(postgres::Cluster::start());
    let (embedded, mut replicas) = (
        Proxy::on_sqlite(venue),
        vec![Proxy::start(venue, &cluster.url(), false)],
    );
    for orders in [1, 15] {
        let (mut first, mut second) = (embedded.caller(), replicas[0].caller());
        let [sqlite, postgres] = in_turns(
            20,
            [&mut || first.turn(50, POLYMARKET, orders), &mut || {
                second.turn(50, POLYMARKET, orders)
            }],
        );
        println!(
            "{orders} orders\n  SQLite      {sqlite}\n  PostgreSQL  {postgres}\n  adds {:.2} ms",
            postgres.median() - sqlite.median()
        );
    }
    for count in 1..=3 {
        replicas.resize_with(count, || Proxy::start(venue, &cluster.url(), false));
        println!(
            "{count} replicas, 12 callers: {:.0} orders a second",
            flood(&replicas, 12, 150)
        );
    }
}

fn planning(_: &str) {
    let market = |n: i64| Market {
        price: Grid::of(Decimal::new(1, 3)),
        size: Grid {
            min: 5.into(),
            ..Grid::of(Decimal::new(1, 2))
        },
        whole_cent_buys: n == 0,
        taker_fee: Fee::Curve {
            rate: Decimal::new(2 + n, 2),
            exponent: 1,
        },
        ..Market::default()
    };
    let mut rng = fastrand::Rng::with_seed(1);
    let mut book = |n| {
        (0..100)
            .map(|level| Level {
                price: Decimal::new(400 + n + level, 3),
                size: Decimal::new(rng.i64(500..20_000), 2),
            })
            .collect()
    };
    let venues: Vec<(Market, Vec<Level>)> = (0..5).map(|n| (market(n), book(n))).collect();
    let offers: Vec<_> = venues
        .iter()
        .map(|(market, levels)| planner::Offer { market, levels })
        .collect();
    let depth: Decimal = venues
        .iter()
        .flat_map(|(_, levels)| levels)
        .map(|level| level.size)
        .sum();
    for percent in [1, 10, 50, 99] {
        let size = (depth * Decimal::new(percent, 2)).round();
        let times = Times::of(timed(5000, || {
            drop(black_box(planner::plan(
                black_box(&offers),
                Side::Buy,
                size,
                Decimal::ONE,
            )))
        }));
        println!(
            "5 books of 100 levels, taking {percent}% of them: p50 {:.1} us, p99 {:.1} us",
            times.median() * 1000.0,
            times.at(99.0) * 1000.0
        );
    }
}
