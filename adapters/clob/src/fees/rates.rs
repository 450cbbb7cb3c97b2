//! Rates that are read from the venue when a fill first needs them, by a task that no fill waits on
//! for long.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::{Monotonic, monotonic};
use parking_lot::Mutex;

use crate::expiring::Expiring;

/// Rates change, and a fill is charged at the rate of its time.
const FRESH_FOR: Duration = Duration::from_secs(300);
const BETWEEN_READS: Duration = Duration::from_secs(1);
const MAX_READS_UNDER_WAY: usize = 32;

#[derive(Clone, Copy)]
enum Entry<T> {
    Reading,
    Failed(Monotonic),
    Known(Monotonic, T),
}

struct State<T> {
    entries: Expiring<Entry<T>>,
    reads_under_way: usize,
}

pub struct Rates<T>(Arc<Mutex<State<T>>>);

impl<T: Copy + Send + 'static> Rates<T> {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(State {
            entries: Expiring::default(),
            reads_under_way: 0,
        })))
    }

    pub fn set(&self, key: &str, rate: T) {
        let entry = Entry::Known(monotonic(), rate);
        self.0.lock().entries.insert(key, entry);
    }

    pub fn is_being_read(&self) -> bool {
        self.0.lock().reads_under_way > 0
    }

    /// The rate if it is at hand. If not, `read` is started, unless it has only just been.
    pub fn get<F>(&self, key: &str, read: impl FnOnce() -> F) -> Option<T>
    where
        F: Future<Output = Option<T>> + Send + 'static,
    {
        let now = monotonic();
        let mut state = self.0.lock();
        match state.entries.get(key).copied() {
            Some(Entry::Known(at, rate)) if now.since(at) < FRESH_FOR => return Some(rate),
            Some(Entry::Failed(at)) if now.since(at) < BETWEEN_READS => return None,
            Some(Entry::Reading) => return None,
            _ if state.reads_under_way >= MAX_READS_UNDER_WAY => return None,
            _ => {}
        }
        state.entries.insert(key, Entry::Reading);
        state.reads_under_way += 1;
        drop(state);

        let shared = self.0.clone();
        let key = key.to_owned();
        let reading = read();
        tokio::spawn(async move {
            let entry = match reading.await {
                Some(rate) => Entry::Known(monotonic(), rate),
                None => Entry::Failed(monotonic()),
            };
            let mut state = shared.lock();
            state.entries.insert(&key, entry);
            state.reads_under_way -= 1;
        });
        None
    }
}
