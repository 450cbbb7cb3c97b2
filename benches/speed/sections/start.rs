//! A SQLite journal with a long history and many open orders: memory, start-up and speed.

use ordermux_sandbox::Venue;

use crate::bench::Bench;
use crate::caller::{POLYMARKET, RESTING_SIZE};
use crate::proxy::{Build, Proxy};
use crate::times::{self, Turns};
use crate::venue::REFUSED_SIZE;

const BATCH: usize = 1000;
const STEPS: usize = 5;
/// Its orders need no signature, and its bulk read finds them open after a start.
const XT: &[Venue] = &[Venue::Xt];

pub fn start(bench: &Bench) {
    let batches_a_step = bench.scaled(200);
    let open_batches = bench.scaled(100);
    println!(
        "{} finished and {} open orders",
        STEPS * batches_a_step * BATCH,
        open_batches * BATCH
    );

    let mut proxies = Vec::new();
    for build in &bench.builds {
        println!("{}", build.name);
        let proxy = Proxy::start(build, &bench.settings());
        fill(&proxy, batches_a_step, open_batches);
        let proxy = restart(proxy, "KILL", build, "after a crash");
        proxies.push(restart(proxy, "TERM", build, "after a clean stop"));
    }
    if let Some(baseline) = proxies.pop_if(|proxy| proxy.name != bench.builds[0].name) {
        println!("{}, on the baseline's journal", bench.builds[0].name);
        restart(baseline, "TERM", &bench.builds[0], "with any migration");
    }
    against_an_empty_journal(bench, &proxies[0]);
}

fn fill(proxy: &Proxy, batches_a_step: usize, open_batches: usize) {
    let mut caller = proxy.caller();
    let mut memory = Vec::new();
    for _ in 0..STEPS {
        for _ in 0..batches_a_step {
            caller.batch(XT, BATCH, REFUSED_SIZE);
        }
        memory.push(format!("{:.0}", proxy.process.megabytes()));
    }
    println!("  as the finished orders grow: {} MB", memory.join(", "));

    caller.turn(open_batches, XT, BATCH);
    proxy.process.wait_until_idle();
    println!("  with the open ones: {:.0} MB", proxy.process.megabytes());
}

fn restart(mut proxy: Proxy, signal: &str, build: &Build, title: &str) -> Proxy {
    proxy.process.stop(signal);

    let started = times::now();
    let proxy = proxy.start_again(build);
    proxy.caller().batch(XT, 1, RESTING_SIZE);
    let seconds = times::since(started).as_secs_f64();

    // A start reads every open order at its venue.
    proxy.process.wait_until_idle();
    println!(
        "  a start {title}: {seconds:.2} s to the first order, then {:.0} MB, at most {:.0} MB",
        proxy.process.megabytes(),
        proxy.process.peak_megabytes()
    );
    proxy
}

fn against_an_empty_journal(bench: &Bench, full: &Proxy) {
    let empty = Proxy::start(&bench.builds[0], &bench.settings());
    let mut turns = Turns::default();
    for (name, proxy) in [("on that journal", full), ("on an empty one", &empty)] {
        let mut caller = proxy.caller();
        turns.add(name, move || caller.turn(bench.scaled(200), POLYMARKET, 15));
    }
    println!("15 orders through {}", full.name);
    let all = turns.run_and_print(bench.scaled(5));
    println!("  {:.2}x", all[0].median() / all[1].median());
}
