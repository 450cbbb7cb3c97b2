//! Where the meters are kept. Replicas read and write them in the journal. A lone process has them
//! in memory, and saves each spend for its next start.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::budget::Limit;
use ordermux_core::clock::now_ms;
use parking_lot::Mutex;
use tokio::time::timeout;

use super::{Ask, Meters};
use crate::journal::{self, Journal, Survives};

/// After this, cancels and reads go without it, by this process's copy of the meters.
const PATIENCE_WITH_THE_JOURNAL: Duration = Duration::from_millis(500);

pub struct Ledger {
    journal: Journal,
    /// For a replica, only its last copy.
    last_seen: Arc<Mutex<Meters>>,
    /// The limits for which that copy holds spends that the journal has not had.
    unsaved: Mutex<HashSet<String>>,
}

/// How many items each ask may send, and when that was taken.
type Grants = (Vec<journal::Result<usize>>, i64);

impl Ledger {
    pub async fn open(journal: Journal) -> journal::Result<Self> {
        let last_seen = Arc::new(Mutex::new(journal.read(Meters::load_all).await?));
        Ok(Self {
            journal,
            last_seen,
            unsaved: Mutex::default(),
        })
    }

    pub async fn meters(&self, limits: Vec<Arc<Limit>>) -> journal::Result<Meters> {
        match self.journal.is_shared() {
            true => {
                self.journal
                    .read(move |db| Meters::load(db, limits.iter()))
                    .await
            }
            false => Ok(self.last_seen.lock().clone()),
        }
    }

    /// Nothing waits for this to be saved: if it is lost, the hold only lasts a few seconds longer.
    pub fn release(&self, ask: Arc<Ask>, granted: usize, taken: i64, answered_at: Option<i64>) {
        let limits = ask.clone();
        let release = move |meters: &mut Meters| {
            ask.charges(granted).for_each(|(limit, amount)| {
                meters.of(limit).release(limit, taken, amount, answered_at)
            });
        };
        release(&mut self.last_seen.lock());
        if self.journal.is_shared() {
            drop(self.journal.write(Survives::OurCrash, move |tx| {
                let mut meters = Meters::load(tx.db, limits.limits())?;
                release(&mut meters);
                meters.save(tx)
            }));
        }
    }

    pub async fn allot(&self, asks: Vec<Arc<Ask>>) -> Grants {
        if self.journal.is_shared() {
            self.allot_among_replicas(asks).await
        } else {
            self.allot_alone(&asks).await
        }
    }

    async fn allot_alone(&self, asks: &[Arc<Ask>]) -> Grants {
        let now = now_ms();
        let grants = self.last_seen.lock().allot(asks, now);
        let served = || {
            asks.iter()
                .zip(&grants)
                .filter(|(_, granted)| **granted > 0)
                .map(|(ask, _)| ask)
        };
        let keys: HashSet<_> = served()
            .flat_map(|ask| ask.limits())
            .map(|limit| limit.key.clone())
            .collect();
        if !keys.is_empty() {
            // An order's spend is written ahead of its intent, which it waits for.
            let (needs_own_write, meters) = (
                served().any(|ask| ask.client.is_empty()),
                self.last_seen.clone(),
            );
            let kept = self
                .journal
                .keep_meters(needs_own_write, move || meters.lock().encode(keys.iter()));
            if needs_own_write && self.journal.trouble().is_none() {
                let _ = timeout(PATIENCE_WITH_THE_JOURNAL, kept).await;
            }
        }
        (grants.into_iter().map(Ok).collect(), now)
    }

    async fn allot_among_replicas(&self, asks: Vec<Arc<Ask>>) -> Grants {
        let (shared, limits) = (asks.clone(), || asks.iter().flat_map(|ask| ask.limits()));
        let unsaved: Vec<_> = (limits().filter(|limit| self.unsaved.lock().contains(&limit.key)))
            .map(|limit| (limit.clone(), self.last_seen.lock().of(limit).clone()))
            .collect();
        let write = self.journal.write(Survives::OurCrash, move |tx| {
            let mut meters = Meters::load(tx.db, shared.iter().flat_map(|ask| ask.limits()))?;
            let merging = !unsaved.is_empty();
            for (limit, mut ours) in unsaved {
                if ours.left(&limit, tx.now) < meters.of(&limit).left(&limit, tx.now) {
                    *meters.of(&limit) = ours;
                }
            }
            let grants = meters.allot(&shared, tx.now);
            if merging || grants.iter().any(|granted| *granted > 0) {
                meters.save(tx)?;
            }
            Ok((grants, meters, tx.now))
        });
        let error = match timeout(PATIENCE_WITH_THE_JOURNAL, write).await {
            Ok(Ok((grants, meters, now))) => {
                self.unsaved
                    .lock()
                    .retain(|key| !meters.0.contains_key(key));
                self.last_seen.lock().0.extend(meters.0);
                return (grants.into_iter().map(Ok).collect(), now);
            }
            Ok(Err(error)) => Some(error),
            Err(_) => None,
        };
        self.unsaved
            .lock()
            .extend(limits().map(|limit| limit.key.clone()));
        let (now, mut meters) = (now_ms(), self.last_seen.lock());
        let grant = |ask: &Arc<Ask>| match (ask.client.is_empty(), &error) {
            (true, _) => Ok(meters
                .allot(std::slice::from_ref(ask), now)
                .into_iter()
                .sum()),
            (false, Some(error)) => Err(error.clone()),
            (false, None) => Ok(0),
        };
        (asks.iter().map(grant).collect(), now)
    }
}
