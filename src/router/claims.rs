//! Has racing repeats of an id take turns, so that the second sees the first one's outcome. The
//! journal's unique index is what keeps an id from being placed twice; this only spares the doubt.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;

const LONGEST_WAIT: Duration = Duration::from_secs(15);

#[derive(Default)]
pub struct Claims {
    held: Mutex<HashMap<u64, watch::Receiver<()>>>,
    /// Ids that were cancelled while held, until their holder is done.
    called_back: Mutex<HashSet<u64>>,
    hasher: RandomState,
}

pub struct Claim<'a> {
    claims: &'a Claims,
    keys: Vec<u64>,
    _released: watch::Sender<()>,
}

impl Claims {
    /// All or none, so that two batches cannot wait for each other. `None` if the wait ran out.
    pub async fn take<'a>(&self, client: &str, ids: impl Iterator<Item = &'a String>) -> Option<Claim<'_>> {
        let keys: Vec<u64> = ids.map(|id| self.hasher.hash_one((client, id))).collect();
        let take = async {
            loop {
                let mut holder = {
                    let mut held = self.held.lock();
                    let Some(holder) = keys.iter().find_map(|key| held.get(key)).cloned() else {
                        let (released, receiver) = watch::channel(());
                        held.extend(keys.iter().map(|key| (*key, receiver.clone())));
                        return Claim { claims: self, keys, _released: released };
                    };
                    holder
                };
                // Nothing is ever sent: this ends when the holder is dropped.
                let _ = holder.changed().await;
            }
        };
        tokio::time::timeout(LONGEST_WAIT, take).await.ok()
    }

    /// Keeps orders that are under way here from being sent, and waits for their batches to end.
    pub async fn call_back(&self, client: &str, ids: &[&String]) {
        {
            let held = self.held.lock();
            self.called_back.lock().extend(
                ids.iter().map(|id| self.hasher.hash_one((client, id))).filter(|key| held.contains_key(key)),
            );
        }
        self.take(client, ids.iter().copied()).await;
    }

    pub fn is_called_back(&self, client: &str, id: Option<&String>) -> bool {
        let called_back = self.called_back.lock();
        !called_back.is_empty()
            && id.is_some_and(|id| called_back.contains(&self.hasher.hash_one((client, id))))
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let mut held = self.claims.held.lock();
        self.keys.iter().for_each(|key| drop(held.remove(key)));
        self.claims.called_back.lock().retain(|key| held.contains_key(key));
    }
}
