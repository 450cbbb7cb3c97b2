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

mod bench;
mod caller;
mod chart;
mod database;
mod process;
mod proxy;
mod sections;
mod times;
mod venue;
mod wire;

use std::time::Duration;

use bench::Bench;
use process::HostTime;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if let [role, delay_ms] = arguments.as_slice()
        && role == "venue"
    {
        return venue::serve(Duration::from_millis(delay_ms.parse().unwrap()));
    }

    let mut is_quick = false;
    let mut wanted = Vec::new();
    for argument in &arguments {
        match argument.as_str() {
            // Cargo adds it.
            "--bench" => {}
            "--quick" => is_quick = true,
            name => wanted.push(sections::named(name)),
        }
    }
    if wanted.is_empty() {
        wanted.extend(sections::ALL);
    }

    let bench = Bench::new(is_quick);
    for (name, section) in wanted {
        println!("\n== {name}");
        let started = times::now();
        let before = HostTime::read();
        section(&bench);
        println!(
            "({:.0} s; {:.1}% of the cores' time went to other guests of the host)",
            times::since(started).as_secs_f64(),
            HostTime::read().percent_stolen_since(&before)
        );
    }
}
