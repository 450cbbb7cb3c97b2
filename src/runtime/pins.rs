//! The markets that the configuration gives by name.
//!
//! Each name is resolved in the background, and pinned to its market for as long as the journal
//! lasts. The engine gets a policy with the ids. Until then a name allows and routes nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use ordermux_core::{Code, Problem, clock};
use parking_lot::{Mutex, RwLock};
use tokio::sync::Notify;
use tokio::time::timeout;

use super::Runtime;
use crate::config::VenueConfig;
use crate::engine::{Command, Policy, Reply, VenuePolicy};
use crate::order::record::{Recall, Receipt};
use crate::order::{AccountId, Limits, market_name};

const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A start waits this long for its names, so that the first orders are not refused for them.
const START_PATIENCE: Duration = Duration::from_millis(500);

/// An account, and a name in lower case.
type Key = (AccountId, String);

#[derive(Default)]
pub struct Pins {
    ids: RwLock<BTreeMap<Key, String>>,
    /// What was last logged about each name, so that it is logged once.
    warnings: Mutex<BTreeMap<Key, String>>,
    pub reloaded: Notify,
}

pub fn unresolved(name: &str) -> Problem {
    let message = format!("the configuration's market {name:?} is not resolved yet");
    Problem::new(Code::UnknownMarket, message).retryable()
}

impl Pins {
    /// `None` for a name that is not resolved yet.
    pub fn id_of(&self, account: &AccountId, market: &str) -> Option<String> {
        let Some(name) = market_name::folded(market) else {
            return Some(market.to_owned());
        };
        self.ids.read().get(&(account.clone(), name)).cloned()
    }

    /// Puts ids in the place of the names that are resolved.
    pub fn apply(&self, policy: Arc<Policy>) -> Arc<Policy> {
        let mut policy = Arc::unwrap_or_clone(policy);
        for client in policy.clients.values_mut() {
            let venues = policy.venues.values();
            let venues = venues.filter(|venue| client.may_use(&venue.name));
            let accounts: Vec<_> = venues.map(|venue| &venue.account).collect();
            if let Some(limits) = self.limits_by_id(&client.limits, &accounts) {
                client.limits = limits;
            }
        }
        for venue in policy.venues.values_mut() {
            if let Some(limits) = self.limits_by_id(&venue.limits, &[&venue.account]) {
                Arc::make_mut(venue).limits = limits;
            }
        }
        for instrument in policy.instruments.values_mut() {
            for (name, market) in &mut instrument.markets {
                let venue = policy.venues.get(name);
                if let Some(id) = venue.and_then(|venue| self.id_of(&venue.account, market)) {
                    *market = id;
                }
            }
            // Listed by name and by id, a market's book would count twice.
            let mut seen = BTreeSet::new();
            instrument.markets.retain(|own| seen.insert(own.clone()));
        }
        Arc::new(policy)
    }

    /// `None` if the limits hold no name.
    fn limits_by_id(&self, limits: &Limits, accounts: &[&AccountId]) -> Option<Arc<Limits>> {
        limits.market_names().next()?;
        let mut markets = Vec::new();
        for market in limits.markets.iter().flatten() {
            let ids = accounts.iter().filter_map(|own| self.id_of(own, market));
            let ids: BTreeSet<_> = ids.collect();
            if ids.is_empty() {
                markets.push(market.clone());
            }
            markets.extend(ids);
        }
        Some(Arc::new(Limits {
            markets: Some(markets),
            ..limits.clone()
        }))
    }

    fn warn(&self, key: &Key, warning: String) {
        let last = self.warnings.lock().insert(key.clone(), warning.clone());
        if last.as_ref() != Some(&warning) {
            tracing::warn!(account = %key.0, market = key.1, "{warning}");
        }
    }
}

impl Runtime {
    pub(super) async fn start_pinning(self: &Arc<Self>) {
        let runtime = self.clone();
        let (first_done, first) = tokio::sync::oneshot::channel();
        let pinning = async move {
            runtime.pin_all().await;
            let _ = first_done.send(());
            runtime.keep_pinning().await;
        };
        tokio::spawn(self.stopping.clone().run_until_cancelled_owned(pinning));
        let _ = timeout(START_PATIENCE, first).await;
    }

    async fn keep_pinning(self: &Arc<Self>) {
        let mut pause = SHORTEST_PAUSE;
        loop {
            pause = match timeout(pause, self.services.pins.reloaded.notified()).await {
                Ok(()) => SHORTEST_PAUSE,
                Err(_) => LONGEST_PAUSE.min(pause * 2),
            };
            self.pin_all().await;
        }
    }

    async fn pin_all(self: &Arc<Self>) {
        let config = self.config();
        let mut work = Vec::new();
        for venue in config.venues.values() {
            for name in config.market_names(venue) {
                work.push(self.pin(venue, (venue.policy.account.clone(), name)));
            }
        }
        join_all(work).await;
    }

    async fn pin(self: &Arc<Self>, venue: &VenueConfig, key: Key) {
        let pins = &self.services.pins;
        let pinned = match pins.id_of(&key.0, &key.1) {
            Some(id) => id,
            None => match self.first_id(venue, &key).await {
                Ok(id) => {
                    pins.ids.write().insert(key.clone(), id.clone());
                    self.adopt_pins(venue);
                    id
                }
                Err(why) => return pins.warn(&key, format!("this name is not resolved: {why}")),
            },
        };
        let check = self
            .clone()
            .warn_if_moved(venue.policy.clone(), key, pinned);
        tokio::spawn(check);
    }

    /// From the journal, or else from the catalogue and into the journal.
    async fn first_id(self: &Arc<Self>, venue: &VenueConfig, key: &Key) -> Result<String, String> {
        let (account, name) = key;
        let record_name = format!("market {account} {name}");
        let recall = Recall {
            receipts: vec![record_name.clone()],
            ..Recall::default()
        };
        let recalled = self.journal().recall(recall).await;
        let recalled = recalled.map_err(|error| error.to_string())?;
        if let Some(receipt) = recalled.receipts.into_iter().next() {
            return Ok(receipt.digest);
        }
        let id = self.resolve_market(venue, name).await;
        let id = id.map_err(|problem| problem.to_string())?;
        let command = Command::Remember(Receipt {
            name: record_name,
            digest: id.clone(),
            expires_at: i64::MAX,
        });
        match self.run(clock::monotonic(), command).await {
            Ok(Reply::Done) => Ok(id),
            _ => Err("its id could not be recorded".to_owned()),
        }
    }

    async fn warn_if_moved(self: Arc<Self>, venue: Arc<VenuePolicy>, key: Key, pinned: String) {
        if let Ok(client) = self.services.venues.get(&venue)
            && let Ok(id) = client.catalogue.resolve(&key.1).await
            && id != pinned
        {
            let warning = format!(
                "the venue now gives this name to {id}, but in the configuration it still means \
                 {pinned}; write the id that you mean"
            );
            self.services.pins.warn(&key, warning);
        }
    }

    fn adopt_pins(&self, venue: &VenueConfig) {
        let _switching = self.switching.lock();
        let policy = self.services.adopt(&self.config());
        self.term().reload(policy, || {});
        if let Ok(client) = self.services.venues.get(&venue.policy) {
            tokio::spawn(async move { client.preload().await });
        }
    }
}
