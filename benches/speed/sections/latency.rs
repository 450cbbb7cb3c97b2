//! One caller's time, against the least that its work could take.

use std::hint::black_box;

use alloy_primitives::B256;
use ordermux_core::secret::Secret;
use ordermux_core::wallet::LocalKey;
use ordermux_sandbox::Venue;
use ordermux_sandbox::keys::PRIVATE_KEY;

use crate::bench::Bench;
use crate::caller::POLYMARKET;
use crate::proxy::{self, Proxy, Settings};
use crate::times::{Times, Turns, timed};
use crate::venue::Venues;
use crate::wire::Wire;

/// Makes one signature, as ordermux does.
pub fn signer() -> impl FnMut() {
    let wallet = LocalKey::new(&Secret::new(PRIVATE_KEY)).unwrap();
    move || {
        let digest = B256::left_padding_from(&fastrand::u128(..).to_be_bytes());
        drop(black_box(wallet.sign(&digest)));
    }
}

/// The last is the floor.
fn print_against_floor(all: &[Times]) {
    let (floor, builds) = all.split_last().unwrap();
    for times in builds {
        let ratio = times.median() / floor.median();
        println!("  {}: {ratio:.2}x {}", times.name, floor.name);
    }
}

pub fn floor(bench: &Bench) {
    let count = bench.scaled(400);
    let folder = proxy::folder();
    let db = rusqlite::Connection::open(folder.path().join("floor.db")).unwrap();
    let schema =
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE orders (body TEXT)";
    db.execute_batch(schema).unwrap();
    let mut insert = db.prepare("INSERT INTO orders VALUES (?1)").unwrap();
    let mut sign = signer();
    let mut wire = Wire::connect(&bench.venues.address);
    let payload = "x".repeat(700);

    let mut signatures = Vec::new();
    let mut commits = Vec::new();
    let mut round_trips = Vec::new();
    let mut least = || {
        signatures.extend(timed(1, &mut sign));
        commits.extend(timed(1, || {
            insert.execute([&payload]).unwrap();
        }));
        round_trips.extend(timed(2, || {
            wire.post("/floor", "", &payload);
        }));
    };

    let proxies = bench.proxies();
    let mut turns = Turns::default();
    for proxy in &proxies {
        let mut caller = proxy.caller();
        turns.add(proxy.name, move || caller.turn(count, POLYMARKET, 1));
    }
    turns.add("the floor", || timed(count, &mut least));

    println!("one order");
    print_against_floor(&turns.run_and_print(bench.scaled(8)));
    println!("the floor's parts");
    println!("{}", Times::of("a signature", signatures));
    println!("{}", Times::of("a commit", commits));
    println!("{}", Times::of("each of two round trips", round_trips));
}

pub fn fan_out(bench: &Bench) {
    let count = bench.scaled(10);
    let slow = Venues::start(20);
    let settings = Settings::on_sqlite(&slow.address);
    let start = |build| Proxy::start(build, &settings);
    let proxies: Vec<_> = bench.builds.iter().map(start).collect();

    let mut turns = Turns::default();
    for proxy in &proxies {
        let mut caller = proxy.caller();
        turns.add(proxy.name, move || caller.turn(count, &Venue::ALL, 15));
    }
    let mut wire = Wire::connect(&slow.address);
    let mut round_trip = move || {
        wire.post("/floor", "", "{}");
    };
    turns.add("one round trip", move || timed(count, &mut round_trip));

    println!("75 orders on five venues of 20 ms");
    print_against_floor(&turns.run_and_print(bench.scaled(6)));
}

pub fn batch_size(bench: &Bench) {
    let proxy = Proxy::start(&bench.builds[0], &bench.settings());
    let mut turns = Turns::default();
    for (batches, orders) in [(50, 100), (5, 1000)] {
        let mut caller = proxy.caller();
        let turn = move || caller.turn(bench.scaled(batches), POLYMARKET, orders);
        turns.add(&format!("batches of {orders}"), turn);
    }

    let all = turns.run_and_print(bench.scaled(6));
    let small = all[0].median() * 10.0;
    let large = all[1].median();
    println!(
        "  each order: {small:.1} us and {large:.1} us, {:.2}x",
        large / small
    );
}
