//! Runs worlds, one seed each, and explains the first that fails.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use super::counts::{Count, Counts};
use super::trace::{Detail, clock};
use super::world::World;

/// Seeds run in rounds of this many, so that what a run covers does not depend on its threads.
const SEEDS_A_ROUND: u64 = 20;

pub struct Goal {
    pub orders: u64,
    /// Crashes, power losses and leader changes.
    pub takeovers: u64,
}

pub fn run_world(seed: u64, detail: Detail) -> World {
    let mut world = World::new(seed, detail);
    if catch_unwind(AssertUnwindSafe(|| world.run())).is_err() {
        fail!(
            world,
            [],
            "the engine or the model panicked, as shown above"
        );
    }
    world
}

/// Replays a seed with tracing on. `None` if every promise held.
pub fn explain(seed: u64) -> Option<String> {
    let world = run_world(seed, Detail::Story);
    let failure = world.failure.as_ref()?;
    let story = world.trace.about(&failure.tickets);
    let at = clock(failure.at);
    Some(format!(
        "{story}\nSeed {seed} fails at {at}: {}\n\
         Replay it: SIMULATION_SEED={seed} cargo test --lib simulation::tests::keeps\n",
        failure.text
    ))
}

/// Takes seeds from those that the threads share, until `end`.
fn run_seeds(next: &AtomicU64, end: u64) -> Result<Counts, u64> {
    let mut counts = Counts::new();
    loop {
        let seed = next.fetch_add(1, Ordering::Relaxed);
        if seed >= end {
            return Ok(counts);
        }
        let world = run_world(seed, Detail::Off);
        if world.failure.is_some() {
            return Err(seed);
        }
        counts.merge(&world.counts);
    }
}

/// Runs seeds from `first_seed` up until the goal is met. The error is a seed that fails.
pub fn run_until(first_seed: u64, goal: &Goal) -> Result<Counts, u64> {
    let threads = thread::available_parallelism().map_or(1, |count| count.get().min(10));
    let mut counts = Counts::new();
    let mut start = first_seed;
    while counts.get(Count::Sent) < goal.orders || counts.takeovers() < goal.takeovers {
        let end = start + SEEDS_A_ROUND;
        let next = AtomicU64::new(start);
        let results: Vec<_> = thread::scope(|scope| {
            let spawn = |_| scope.spawn(|| run_seeds(&next, end));
            let workers: Vec<_> = (0..threads).map(spawn).collect();
            workers.into_iter().map(|one| one.join().unwrap()).collect()
        });
        if let Some(seed) = results.iter().filter_map(|one| one.as_ref().err()).min() {
            return Err(*seed);
        }
        for more in results.iter().flatten() {
            counts.merge(more);
        }
        start = end;
    }
    Ok(counts)
}
