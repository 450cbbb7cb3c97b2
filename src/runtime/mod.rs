//! Carries out the engine's effects and feeds back what happened. It decides nothing about orders.
//!
//! A command enters at [`Runtime::run`]. A [`Term`] holds the engine, and `term/effects.rs` says what
//! becomes of each effect. On PostgreSQL, `election.rs` decides which replica's engine leads.

mod arrival;
mod bounds;
mod catalogue;
mod commands;
mod election;
mod gate;
mod hand_over;
mod labels;
mod leading;
mod live_books;
mod markets;
mod notices;
mod pins;
mod presence;
mod reads;
mod reload;
mod rules;
mod serving;
mod start;
mod step_down;
mod takeover;
mod telemetry;
mod term;
mod venue_client;
mod venue_clients;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use arrival::FreezeDetector;
pub use catalogue::Catalogue;
use gate::EngineGate;
pub use live_books::DatedBook;
use ordermux_core::clock::{self, Monotonic};
use parking_lot::Mutex;
use pins::Pins;
pub use telemetry::{Slice, Telemetry, start_logging};
use term::Term;
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use ulid::Ulid;
use venue_clients::VenueClients;

use crate::config::{Config, ConfigStatus};
use crate::engine::{Policy, Role};
use crate::journal::Journal;
use crate::journal::cluster::Cluster;
use crate::order::IdSource;

/// Why a command has no reply.
#[derive(Clone, Debug)]
pub enum NoReply {
    /// It surely did not run.
    NotRun(String),
    /// It may have run.
    Silence(String),
}

/// What outlives a change of leader.
struct Services {
    journal: Journal,
    venues: VenueClients,
    pins: Pins,
    telemetry: Telemetry,
    changes: watch::Sender<()>,
    /// For starting tasks from the journal's threads.
    tokio: tokio::runtime::Handle,
}

impl Services {
    /// Readies the venues' clients for a configuration, and gives the policy for an engine.
    fn adopt(&self, config: &Config) -> Arc<Policy> {
        let policy = self.pins.apply(config.policy());
        self.venues.add(config, &policy, &self.pins);
        policy
    }
}

pub struct Runtime {
    services: Arc<Services>,
    term: ArcSwap<Term>,
    gate: Arc<EngineGate>,
    /// `None` on SQLite.
    cluster: Option<Arc<Cluster>>,
    config: ArcSwap<Config>,
    config_status: Mutex<ConfigStatus>,
    /// Held while the configuration or the term changes, so that no new engine misses a reload.
    switching: Mutex<()>,
    freezes: FreezeDetector,
    ids: Mutex<IdSource>,
    batches: Arc<Semaphore>,
    /// Commands and news on their way to the leader, which a shutdown waits for.
    handing_over: TaskTracker,
    /// The task that takes part in elections. It ends once this replica has stopped leading.
    election: TaskTracker,
    stopping: CancellationToken,
}

impl Runtime {
    pub fn config(&self) -> Arc<Config> {
        self.config.load_full()
    }

    pub fn config_status(&self) -> ConfigStatus {
        self.config_status.lock().clone()
    }

    /// The earliest that a request which is first seen now can have arrived.
    pub fn arrival(&self) -> Monotonic {
        let now = clock::monotonic();
        // A lone process reads every request itself, so none can be overtaken while it is frozen.
        if self.cluster.is_none() {
            return now;
        }
        self.freezes.earliest_arrival(now)
    }

    pub fn new_id(&self) -> Ulid {
        self.ids.lock().next(clock::now_ms())
    }

    pub fn journal(&self) -> &Journal {
        &self.services.journal
    }

    /// Fires when there may be new events.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.services.changes.subscribe()
    }

    pub fn telemetry(&self) -> &Telemetry {
        &self.services.telemetry
    }

    pub fn stopping(&self) -> &CancellationToken {
        &self.stopping
    }

    /// Why orders cannot be taken.
    pub fn not_ready(&self) -> Option<String> {
        if self.stopping.is_cancelled() {
            return Some("ordermux is shutting down".to_owned());
        }
        let term = self.term();
        let trouble = match &self.cluster {
            None if term.deposed.is_cancelled() => "another process has taken it".to_owned(),
            Some(cluster) if term.role == Role::Standby => {
                cluster.membership.trouble()?.to_string()
            }
            _ => term.read(|engine| engine.journal_trouble(clock::now()))?,
        };
        Some(format!("the journal cannot be written: {trouble}"))
    }

    /// Whether a reload has removed the account, and its signer now holds up a cancel.
    pub fn is_removed_and_cannot_sign(&self, account: &str) -> bool {
        let config = self.config();
        let mut venues = config.venues.values();
        if venues.any(|venue| *venue.policy.account == *account) {
            return false;
        }
        let client = self.services.venues.newest_for(account);
        let health = client.and_then(|client| client.adapter.wallet()?.health());
        health.is_some_and(|health| health.blocks_cancels)
    }

    /// Finishes what is in flight, and closes the journal.
    pub async fn drain(&self) {
        self.stopping.cancel();
        let Some(cluster) = &self.cluster else {
            let term = self.term();
            term.drain(self.drain_patience()).await;
            term::close(term.end()).await;
            return;
        };
        self.election.close();
        self.election.wait().await;
        self.handing_over.close();
        let handed_over = timeout(self.drain_patience(), self.handing_over.wait());
        if handed_over.await.is_err() {
            tracing::warn!("the leader has not answered everything that was handed to it");
        }
        cluster.membership.check_out().await;
    }

    fn term(&self) -> Arc<Term> {
        self.term.load_full()
    }

    /// A leader that was frozen a moment ago may not know yet that it has been deposed.
    fn has_just_thawed(&self) -> bool {
        let now = clock::monotonic();
        self.cluster.is_some() && self.freezes.earliest_arrival(now) < now
    }

    fn longest_venue_timeout(&self) -> Duration {
        let config = self.config.load();
        let timeouts = config.venues.values().map(|venue| venue.policy.timeout);
        timeouts.max().unwrap_or_default()
    }

    fn drain_patience(&self) -> Duration {
        self.longest_venue_timeout() * 2 + Duration::from_secs(10)
    }
}
