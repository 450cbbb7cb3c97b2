//! Orders signed by a remote signer, which must sign a batch side by side.

#[path = "../../../tests/e2e/harness/kms.rs"]
mod kms;

use std::time::Duration;

use ordermux_sandbox::Venue;

use crate::bench::Bench;
use crate::proxy::{Proxy, Settings};
use crate::times::Turns;

const SIGNING_TIME: Duration = Duration::from_millis(50);

pub fn signer(bench: &Bench) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let kms = runtime.block_on(kms::Kms::start());
    kms.behaviour.lock().latency = SIGNING_TIME;
    let tables = bench.settings().venues;
    let tables = tables.replace("private_key = { env = 'KEY' }", &kms.private_key(""));
    let proxy = Proxy::start(&bench.builds[0], &Settings::with_tables(tables));

    let mut turns = Turns::default();
    for (name, orders) in [("1 order", 1), ("15 orders", 15)] {
        let mut caller = proxy.caller();
        turns.add(name, move || {
            caller.turn(bench.scaled(10), &[Venue::Polymarket], orders)
        });
    }
    println!("Polymarket orders, with a signer that takes {SIGNING_TIME:?}");
    let all = turns.run_and_print(bench.scaled(6));
    println!("  15 against 1: {:.2}x", all[1].median() / all[0].median());
}
