//! A batch of 15 orders on SQLite, against the venues' official clients.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ordermux_sandbox::keys::PRIVATE_KEY;
use ordermux_sandbox::{Venue, markets};

use crate::bench::Bench;
use crate::caller::POLYMARKET;
use crate::chart;
use crate::process::Process;
use crate::proxy::{Proxy, Settings};
use crate::times::{BETWEEN_TURNS, Times, Turns};

const RUST_SDK: &str = "Rust SDK";
const PYTHON_CLIENTS: [(Venue, &str); 4] = [
    (Venue::Polymarket, "py-clob-client-v2"),
    (Venue::Kuest, "kuest-py-clob-client"),
    (Venue::Nado, "nado-protocol"),
    (Venue::Xt, "pyxt"),
];

fn rust_sdk(bench: &Bench) -> Process {
    let url = format!("http://{}", bench.venues.address);
    let mut command = Command::new("target/peer/release/ordermux-bench-peer");
    Process::start(command.args([&url, PRIVATE_KEY, markets::POLYMARKET]))
}

fn python_client(bench: &Bench, venue: Venue) -> Process {
    let name = venue.name();
    let url = format!("http://{}/{name}", bench.venues.address);
    let mut command = Command::new(format!(".cache/venvs/{name}/bin/python"));
    command.args(["benches/peers.py", name, &url]);
    command.args([PRIVATE_KEY, markets::POLYMARKET]);
    Process::start(command.env("PYTHONPATH", "sandbox/sdk:.cache/coincurve"))
}

/// The SDK first, and then each proxy.
fn against_the_sdk<'a>(bench: &Bench, proxies: &[Proxy], batches: usize) -> Turns<'a> {
    let mut turns = Turns::default();
    let mut sdk = rust_sdk(bench);
    turns.add(RUST_SDK, move || sdk.turn(batches));
    for proxy in proxies {
        let mut caller = proxy.caller();
        turns.add(proxy.name, move || caller.turn(batches, POLYMARKET, 15));
    }
    turns
}

/// The first is the SDK's, and the second this checkout's.
fn print_ratios(all: &[Times], builds: usize) {
    let ours = &all[1];
    for other in all[..=builds].iter().filter(|it| it.name != ours.name) {
        println!(
            "  against the {}: {:.2}x as fast at p50, {:.2}x at p99",
            other.name,
            other.median() / ours.median(),
            other.at(99.0) / ours.at(99.0)
        );
    }
}

pub fn quiet(bench: &Bench) {
    let batches = bench.scaled(200);
    let proxies = bench.proxies();
    let mut turns = against_the_sdk(bench, &proxies, batches);

    let metered = Proxy::start(&bench.builds[0], &Settings::metered(&bench.venues.address));
    let mut caller = metered.caller();
    let turn = move || caller.turn(batches, POLYMARKET, 15);
    turns.add("ordermux, metering rate budgets", turn);

    let with_random_ids = Proxy::start(&bench.builds[0], &bench.settings());
    let mut caller = with_random_ids.caller().with_random_ids();
    let turn = move || caller.turn(batches, POLYMARKET, 15);
    turns.add("ordermux, with random ids", turn);

    println!("15 Polymarket orders");
    print_ratios(&turns.run_and_print(bench.scaled(12)), proxies.len());
}

/// Sets its flag even on a panic, which would otherwise leave the scope waiting for ever.
struct StopOnDrop<'a>(&'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

pub fn busy(bench: &Bench) {
    let proxies = bench.proxies();
    let turns = against_the_sdk(bench, &proxies, bench.scaled(100));
    let cores = std::thread::available_parallelism().unwrap().get();
    let is_done = AtomicBool::new(false);
    let spin = || {
        while !is_done.load(Relaxed) {
            std::hint::black_box(());
        }
    };

    println!("15 Polymarket orders, while {cores} other threads spin");
    std::thread::scope(|scope| {
        let _stop = StopOnDrop(&is_done);
        for _ in 0..cores {
            scope.spawn(spin);
        }
        print_ratios(&turns.run_and_print(bench.scaled(10)), proxies.len());
    });
}

/// A thread that has handed work over, or waits for some, goes to sleep: a voluntary switch.
pub fn hand_offs(bench: &Bench) {
    let batches = bench.scaled(500);
    println!("voluntary context switches for each batch of 15, with the work behind its reply");

    let mut sdk = rust_sdk(bench);
    print_switches(RUST_SDK, &mut sdk, batches, |sdk| {
        sdk.turn(batches);
    });
    for mut proxy in bench.proxies() {
        let mut caller = proxy.caller();
        print_switches(proxy.name, &mut proxy.process, batches, |_| {
            caller.turn(batches, POLYMARKET, 15);
        });
    }
}

fn print_switches(
    name: &str,
    process: &mut Process,
    batches: usize,
    mut turn: impl FnMut(&mut Process),
) {
    let mut switches_after_a_turn = || {
        turn(process);
        std::thread::sleep(BETWEEN_TURNS);
        process.voluntary_switches()
    };
    let before = switches_after_a_turn();
    let after = switches_after_a_turn();

    let mut total = 0.0;
    let mut by_thread = Vec::new();
    for (thread, count) in after {
        let each = (count - before.get(&thread).unwrap_or(&0)) as f64 / batches as f64;
        total += each;
        if each >= 0.05 {
            by_thread.push(format!("{thread} {each:.1}"));
        }
    }
    println!("  {name:<10} {total:.1}: {}", by_thread.join(", "));
}

/// Also draws the chart of the manual.
pub fn official_clients(bench: &Bench) {
    let proxy = Proxy::start(&bench.builds[0], &bench.settings());
    let compare = |venue: Venue, label: &str, mut client: Process, batches: usize| {
        let mut caller = proxy.caller();
        let mut turns = Turns::default();
        turns.add(proxy.name, || caller.turn(bench.scaled(200), &[venue], 15));
        turns.add(label, || client.turn(bench.scaled(batches)));

        println!("15 {} orders", venue.name());
        let all = turns.run_and_print(bench.scaled(4));
        let row = chart::Row {
            label: label.to_owned(),
            ours: all[0].median(),
            theirs: all[1].median(),
        };
        println!("  {:.2}x as fast at p50", row.theirs / row.ours);
        row
    };

    let sdk = rust_sdk(bench);
    let mut rows = vec![compare(
        Venue::Polymarket,
        "Polymarket's Rust SDK",
        sdk,
        200,
    )];
    for (venue, label) in PYTHON_CLIENTS {
        rows.push(compare(venue, label, python_client(bench, venue), 40));
    }
    let file = concat!(env!("CARGO_TARGET_TMPDIR"), "/performance.svg");
    std::fs::write(file, chart::svg(&rows)).unwrap();
}
