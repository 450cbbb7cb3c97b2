//! The simulation's tests, and the environment variables that steer them.

use std::env;

use super::run::{Goal, explain, run_until, run_world};
use super::trace::Detail;

const USUAL: Goal = Goal {
    orders: 100_000,
    takeovers: 200,
};
const LONG: Goal = Goal {
    orders: 10_000_000,
    takeovers: 20_000,
};

fn number(name: &str) -> Option<u64> {
    let text = env::var(name).ok()?;
    let number = text.parse();
    Some(number.unwrap_or_else(|_| panic!("{name} must be a whole number")))
}

fn replay(seed: u64) {
    if number("SIMULATION_TRACE") == Some(1) {
        println!("{}", run_world(seed, Detail::Everything).trace.whole());
    }
    if let Some(explanation) = explain(seed) {
        panic!("\n{explanation}");
    }
}

#[test]
fn keeps_every_promise_through_every_fault() {
    if let Some(seed) = number("SIMULATION_SEED") {
        return replay(seed);
    }
    let is_long = number("SIMULATION_LONG") == Some(1);
    let goal = if is_long { LONG } else { USUAL };
    let first_seed = number("SIMULATION_FIRST_SEED").unwrap_or(1);
    match run_until(first_seed, &goal) {
        Ok(counts) => {
            println!("{counts}");
            assert_eq!(counts.never_seen(), [""; 0], "these never happened");
        }
        Err(seed) => {
            replay(seed);
            panic!("seed {seed} failed, and passed when it was replayed");
        }
    }
}

#[test]
fn a_seed_replays_exactly() {
    for seed in 1..=2 {
        let first = run_world(seed, Detail::Everything);
        let second = run_world(seed, Detail::Everything);
        assert!(first.trace == second.trace, "seed {seed} ran in two ways");
        let untraced = run_world(seed, Detail::Off);
        assert_eq!(untraced.counts, first.counts, "tracing changes seed {seed}");
    }
}

#[test]
fn a_trace_tells_the_story_of_one_order() {
    let world = run_world(1, Detail::Story);
    let ticket = world.ticket_of(0);
    let story = world.trace.about(&[ticket]);
    assert!(
        story.contains(&format!("#{ticket}: engine 1 sends")),
        "{story}"
    );
    assert!(story.contains("books it"), "{story}");
    let other = world.ticket_of(world.bookings.len() - 1);
    assert!(!story.contains(&format!("#{other}:")), "{story}");
}
