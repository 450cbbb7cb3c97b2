//! The sections of the benchmark, by name.

mod books;
mod commit;
mod door;
mod holdings;
mod latency;
mod load;
mod peers;
mod planning;
mod postgres;
mod replace;
mod signer;
mod start;

use crate::bench::Bench;

pub type Section = (&'static str, fn(&Bench));

pub const ALL: [Section; 21] = [
    ("commit", commit::commit),
    ("quiet", peers::quiet),
    ("busy", peers::busy),
    ("hand-offs", peers::hand_offs),
    ("peers", peers::official_clients),
    ("postgres", postgres::added_time),
    ("throughput", postgres::throughput),
    ("replicas", postgres::replicas),
    ("replace", replace::replace),
    ("books", books::books),
    ("start", start::start),
    ("signer", signer::signer),
    ("floor", latency::floor),
    ("fan-out", latency::fan_out),
    ("batch-size", latency::batch_size),
    ("door", door::door),
    ("load", load::load),
    ("arrivals", load::arrivals),
    ("position-limits", holdings::position_limits),
    ("fills", holdings::fills),
    ("planner", planning::planning),
];

pub fn named(name: &str) -> Section {
    let section = ALL.into_iter().find(|(known, _)| *known == name);
    section.unwrap_or_else(|| {
        let names = ALL.map(|(name, _)| name).join(", ");
        panic!("{name} is no section; there are {names}")
    })
}
