//! Pushes on their way to a client, which may be late, repeated, reordered or lost.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::clock;
use crate::random::Random;
use crate::switches::{Pushes, Release};

/// Pushes beyond this many, held or waiting, are lost.
const MAX_WAITING: usize = 100_000;
const MAX_DELAY: Duration = Duration::from_secs(600);

/// A push that already has its sequence number, so that a client can notice what happened to it.
#[derive(Clone)]
pub struct Outgoing {
    pub connection: u64,
    pub text: String,
}

#[derive(Default)]
pub struct Delivery {
    settings: Pushes,
    random: Random,
    held: Option<Vec<Outgoing>>,
    /// By due time, and then in the order of scheduling.
    waiting: BTreeMap<(Instant, u64), Outgoing>,
    scheduled: u64,
}

impl Delivery {
    pub fn configure(&mut self, settings: Pushes) {
        self.random = Random::new(settings.seed);
        self.settings = settings;
    }

    pub fn hold(&mut self) {
        self.held.get_or_insert_default();
    }

    pub fn release(&mut self, release: Release) {
        let mut held = self.held.take().unwrap_or_default();
        match release {
            Release::InOrder => {}
            Release::Reversed => held.reverse(),
            Release::Twice => held.extend_from_within(..),
            Release::Lost => held.clear(),
        }
        for push in held {
            self.schedule(push, Duration::ZERO);
        }
    }

    pub fn accept(&mut self, push: Outgoing) {
        if let Some(held) = &mut self.held {
            if held.len() < MAX_WAITING {
                held.push(push);
            }
            return;
        }
        if self.random.chance(self.settings.loss_per_mille) {
            return;
        }
        if self.random.chance(self.settings.repeat_per_mille) {
            let delay = self.next_delay();
            self.schedule(push.clone(), delay);
        }
        let delay = self.next_delay();
        self.schedule(push, delay);
    }

    pub fn next_due(&mut self) -> Option<Outgoing> {
        let first = self.waiting.first_entry()?;
        let (due, _) = *first.key();
        (due <= clock::now()).then(|| first.remove())
    }

    fn next_delay(&mut self) -> Duration {
        let jitter = self.settings.jitter.min(MAX_DELAY);
        let extra = self.random.below(jitter.as_micros() as u64);
        self.settings.delay.min(MAX_DELAY) + Duration::from_micros(extra)
    }

    fn schedule(&mut self, push: Outgoing, delay: Duration) {
        if self.waiting.len() < MAX_WAITING {
            self.scheduled += 1;
            let due = clock::now() + delay;
            self.waiting.insert((due, self.scheduled), push);
        }
    }
}
