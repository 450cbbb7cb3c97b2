//! Timing, taking turns, and percentiles.

use std::time::{Duration, Instant};

/// What ordermux does behind its last reply is over by then, and so falls into no other turn.
pub const BETWEEN_TURNS: Duration = Duration::from_millis(100);

#[expect(clippy::disallowed_methods, reason = "the benchmark's one clock")]
pub fn now() -> Instant {
    Instant::now()
}

pub fn since(earlier: Instant) -> Duration {
    now().saturating_duration_since(earlier)
}

pub fn timed(count: usize, mut work: impl FnMut()) -> Vec<Duration> {
    let once = |_| {
        let started = now();
        work();
        since(started)
    };
    (0..count).map(once).collect()
}

/// Sorted, with the name of what took them.
pub struct Times {
    pub name: String,
    times: Vec<Duration>,
}

impl Times {
    pub fn of(name: &str, mut times: Vec<Duration>) -> Self {
        times.sort();
        let name = name.to_owned();
        Self { name, times }
    }

    /// In milliseconds.
    pub fn at(&self, percent: f64) -> f64 {
        let last = (self.times.len() - 1) as f64;
        let index = (last * percent / 100.0).round() as usize;
        self.times[index].as_secs_f64() * 1000.0
    }

    pub fn median(&self) -> f64 {
        self.at(50.0)
    }
}

impl std::fmt::Display for Times {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "  {:<32} p50 {:.3} ms, p99 {:.3} ms (n = {})",
            self.name,
            self.median(),
            self.at(99.0),
            self.times.len()
        )
    }
}

struct Contestant<'a> {
    name: String,
    turn: Box<dyn FnMut() -> Vec<Duration> + 'a>,
    times: Vec<Duration>,
}

/// Each contestant takes a turn in every round, so that all meet the same machine.
#[derive(Default)]
pub struct Turns<'a>(Vec<Contestant<'a>>);

impl<'a> Turns<'a> {
    pub fn add(&mut self, name: &str, turn: impl FnMut() -> Vec<Duration> + 'a) {
        self.0.push(Contestant {
            name: name.to_owned(),
            turn: Box::new(turn),
            times: Vec::new(),
        });
    }

    /// One more round comes first, to warm up. The times are in the order added.
    pub fn run(mut self, rounds: usize) -> Vec<Times> {
        for round in 0..=rounds {
            for contestant in &mut self.0 {
                let times = (contestant.turn)();
                if round > 0 {
                    contestant.times.extend(times);
                }
                std::thread::sleep(BETWEEN_TURNS);
            }
        }
        let sorted = |contestant: Contestant| Times::of(&contestant.name, contestant.times);
        self.0.into_iter().map(sorted).collect()
    }

    pub fn run_and_print(self, rounds: usize) -> Vec<Times> {
        let all = self.run(rounds);
        for times in &all {
            println!("{times}");
        }
        all
    }
}
