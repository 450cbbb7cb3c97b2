//! Has racing repeats of an id take turns, so that the second sees the first one's outcome. The
//! journal's unique index is what keeps an id from being placed twice; this only spares the doubt.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;

const LONGEST_WAIT: Duration = Duration::from_secs(15);

#[derive(Default)]
pub struct Claims {
    held: Mutex<HashMap<u64, watch::Receiver<()>>>,
    hasher: RandomState,
}

pub struct Claim<'a> {
    claims: &'a Claims,
    keys: Vec<u64>,
    _released: watch::Sender<()>,
}

impl Claims {
    /// All or none, so that two batches cannot wait for each other. `None` if the wait ran out.
    pub async fn take<'a>(
        &self,
        client: &str,
        ids: impl Iterator<Item = &'a String>,
    ) -> Option<Claim<'_>> {
        let keys: Vec<u64> = ids.map(|id| self.hasher.hash_one((client, id))).collect();
        let take = async {
            loop {
                let mut holder = {
                    let mut held = self.held.lock();
                    let Some(holder) = keys.iter().find_map(|key| held.get(key)).cloned() else {
                        let (released, receiver) = watch::channel(());
                        held.extend(keys.iter().map(|key| (*key, receiver.clone())));
                        return Claim {
                            claims: self,
                            keys,
                            _released: released,
                        };
                    };
                    holder
                };
                // Nothing is ever sent: this ends when the holder is dropped.
                let _ = holder.changed().await;
            }
        };
        tokio::time::timeout(LONGEST_WAIT, take).await.ok()
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let mut held = self.claims.held.lock();
        self.keys.iter().for_each(|key| drop(held.remove(key)));
    }
}
