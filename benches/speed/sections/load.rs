//! Several callers at once, on SQLite.

use std::hint::black_box;
use std::time::{Duration, Instant};

use ordermux_sandbox::Venue;
use ordermux_sandbox::keys::PRIVATE_KEY;

use super::latency::signer;
use crate::bench::Bench;
use crate::caller::{Caller, POLYMARKET, RESTING_SIZE, flood};
use crate::proxy::Proxy;
use crate::times::{self, Turns, timed};

const CALLERS: usize = 8;

/// The same signature by the pure Rust library.
fn k256_signer() -> impl FnMut() {
    let bytes = alloy_primitives::hex::decode(PRIVATE_KEY).unwrap();
    let key = k256::ecdsa::SigningKey::from_slice(&bytes).unwrap();
    move || {
        black_box(&key.sign_prehash_recoverable(&[fastrand::u8(..); 32]));
    }
}

pub fn load(bench: &Bench) {
    let rounds = bench.scaled(5);
    let batches_each = bench.scaled(139);
    let orders_a_turn = CALLERS * batches_each * 15;
    let orders = (rounds + 1) * orders_a_turn;

    let proxies = bench.proxies();
    let mut turns = Turns::default();
    let mut when_idle = Vec::new();
    for proxy in &proxies {
        proxy.caller().turn(1, &Venue::ALL, 2);
        proxy.process.wait_until_idle();
        when_idle.push((proxy.process.megabytes(), proxy.process.cpu()));
        let mut callers: Vec<_> = (0..CALLERS).map(|_| proxy.caller()).collect();
        turns.add(proxy.name, move || vec![flood(&mut callers, batches_each)]);
    }
    turns.add("libsecp256k1", || timed(bench.scaled(2000), signer()));
    turns.add("k256", || timed(bench.scaled(2000), k256_signer()));
    let all = turns.run(rounds);
    let (floods, signatures) = all.split_at(proxies.len());

    println!("{orders} orders from {CALLERS} callers, in batches of 15");
    for (index, proxy) in proxies.iter().enumerate() {
        proxy.process.wait_until_idle();
        let (idle_megabytes, idle_cpu) = when_idle[index];
        let rate = orders_a_turn as f64 * 1000.0 / floods[index].median();
        println!("{}: {rate:.0} orders a second", proxy.name);
        let cpu = (proxy.process.cpu() - idle_cpu).as_secs_f64() * 1e6 / orders as f64;
        println!("  CPU for each order: {cpu:.1} us");
        for signature in signatures {
            let micros = signature.median() * 1000.0;
            let ratio = cpu / micros;
            let library = &signature.name;
            println!("  {ratio:.2}x a signature by {library}, of {micros:.1} us");
        }
        let megabytes = proxy.process.megabytes();
        println!("  memory: {idle_megabytes:.0} MB idle, {megabytes:.0} MB with all of them open");
    }
}

/// Times count from when a request was due, so a stall is charged to all that it held up.
fn send_when_due(mut caller: Caller, orders: usize, due_times: Vec<Instant>) -> Vec<Duration> {
    let send = |due: Instant| {
        std::thread::sleep(due.saturating_duration_since(times::now()));
        caller.batch(POLYMARKET, orders, RESTING_SIZE);
        times::since(due)
    };
    due_times.into_iter().map(send).collect()
}

fn at_a_fixed_rate(proxy: &Proxy, orders: usize, gap: Duration, count: usize) -> Vec<Duration> {
    let start = times::now() + Duration::from_millis(20);
    std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for first in 0..CALLERS {
            let own = (first..count).step_by(CALLERS);
            let due_times = own.map(|n| start + gap * n as u32).collect();
            let caller = proxy.caller();
            threads.push(scope.spawn(move || send_when_due(caller, orders, due_times)));
        }
        let each = threads.into_iter().map(|thread| thread.join().unwrap());
        each.flatten().collect()
    })
}

pub fn arrivals(bench: &Bench) {
    for (orders, per_second) in [(1, 500), (15, 250)] {
        let gap = Duration::from_secs(1) / per_second;
        let count = bench.scaled(per_second as usize);
        let proxies = bench.proxies();
        let mut turns = Turns::default();
        for proxy in &proxies {
            turns.add(proxy.name, move || {
                at_a_fixed_rate(proxy, orders, gap, count)
            });
        }

        println!("{per_second} requests of {orders} a second");
        for times in turns.run(bench.scaled(4)) {
            println!("{times}, p99.9 {:.3} ms", times.at(99.9));
        }
    }
}
