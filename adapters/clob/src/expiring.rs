//! A map for what is worth remembering only for a few minutes.

use std::collections::HashMap;
use std::time::Duration;

use ordermux_core::clock::{Monotonic, monotonic};

const MAX_ENTRIES: usize = 100_000;
/// Well above the longest pause between two lookups of one order.
const KEPT_FOR: Duration = Duration::from_secs(300);

/// A bounded map that drops what has not been inserted again for a while.
pub struct Expiring<T> {
    entries: HashMap<String, (Monotonic, T)>,
    pruned_at: Monotonic,
}

impl<T> Default for Expiring<T> {
    fn default() -> Self {
        Self {
            entries: HashMap::new(),
            pruned_at: monotonic(),
        }
    }
}

impl<T> Expiring<T> {
    pub fn get(&mut self, key: &str) -> Option<&mut T> {
        self.entries.get_mut(key).map(|(_, value)| value)
    }

    pub fn remove(&mut self, key: &str) {
        self.entries.remove(key);
    }

    pub fn insert(&mut self, key: &str, value: T) {
        let now = monotonic();
        if now.since(self.pruned_at) > KEPT_FOR / 5 {
            self.entries.retain(|_, (at, _)| now.since(*at) < KEPT_FOR);
            self.pruned_at = now;
        }
        if let Some(entry) = self.entries.get_mut(key) {
            *entry = (now, value);
        } else if self.entries.len() < MAX_ENTRIES {
            self.entries.insert(key.to_owned(), (now, value));
        }
    }
}
