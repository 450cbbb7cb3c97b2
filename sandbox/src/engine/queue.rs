//! Keys that wait a fixed time for their next step.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::clock;

#[derive(Default)]
pub(super) struct Queue(VecDeque<(Instant, usize)>);

impl Queue {
    pub fn push(&mut self, key: usize) {
        self.0.push_back((clock::now(), key));
    }

    /// The oldest key, once it has waited this long.
    pub fn pop_after(&mut self, wait: Duration) -> Option<usize> {
        let (_, key) = self
            .0
            .pop_front_if(|(since, _)| clock::since(*since) >= wait)?;
        Some(key)
    }
}
