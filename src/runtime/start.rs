//! Starting the runtime, and each of its terms.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use ordermux_core::budget::SLOTS;
use ordermux_core::settings::Source;
use ordermux_core::{Gate, clock};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, watch};
use tokio::task::spawn_blocking;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::arrival::FreezeDetector;
use super::gate::EngineGate;
use super::term::{Term, TermListener};
use super::venue_clients::VenueClients;
use super::{Runtime, Services, Telemetry, election};
use crate::config::Config;
use crate::engine::{Engine, Role};
use crate::journal::cluster::Cluster;
use crate::journal::{self, Journal, Location};
use crate::order::IdSource;
use crate::order::record::Recovered;

const MAX_BATCHES_AT_ONCE: usize = 2048;
const UPKEEP_EVERY: Duration = Duration::from_millis(250);

impl Runtime {
    pub async fn start(source: &Source) -> Result<Arc<Self>, String> {
        let (runtime, ()) = Self::start_adapted(source, |_| Ok(())).await?;
        Ok(runtime)
    }

    /// `adapt` may change the configuration before anything uses it. A reload would undo that.
    pub async fn start_adapted<T>(
        source: &Source,
        adapt: impl FnOnce(&mut Config) -> Result<T, String>,
    ) -> Result<(Arc<Self>, T), String> {
        let gate = Arc::new(EngineGate::default());
        let for_adapters: Arc<dyn Gate> = gate.clone();
        let mut config =
            Config::read(source, &for_adapters, None).map_err(|error| error.to_string())?;
        let adapted = adapt(&mut config)?;
        for warning in config.warnings() {
            tracing::warn!("{warning}");
        }
        let started = Self::open(config, gate).await;
        let runtime = started.map_err(|error| format!("cannot open the journal: {error}"))?;
        Ok((runtime, adapted))
    }

    async fn open(config: Config, gate: Arc<EngineGate>) -> journal::Result<Arc<Self>> {
        let journal = open_journal(config.journal.clone()).await?;
        let replica = (random()? >> 16).cast_signed();
        let cluster = Cluster::open(&config.journal, replica)?;
        let services = Arc::new(Services {
            journal,
            venues: VenueClients::default(),
            pins: Default::default(),
            telemetry: Telemetry::install(),
            changes: watch::Sender::new(()),
            tokio: tokio::runtime::Handle::current(),
        });
        let runtime = Arc::new(Self {
            // It is started only if this replica does not lead at once.
            term: ArcSwap::new(standby_term(&services, &config, random()?)),
            services,
            gate,
            cluster: cluster.map(Arc::new),
            config: ArcSwap::from_pointee(config),
            config_status: Mutex::default(),
            switching: Mutex::default(),
            freezes: FreezeDetector::new(clock::monotonic()),
            ids: Mutex::new(IdSource::new(random()?)),
            batches: Arc::new(Semaphore::new(MAX_BATCHES_AT_ONCE)),
            handing_over: TaskTracker::new(),
            election: TaskTracker::new(),
            stopping: CancellationToken::new(),
        });
        tokio::spawn(runtime.clone().keep_tidy());
        if let Some(cluster) = &runtime.cluster {
            election::join(runtime.clone(), cluster.clone()).await?;
        } else {
            runtime.gate.set_slot(replica.unsigned_abs() % SLOTS);
            let term = runtime.lead(replica, None).await?;
            term.ok_or_else(|| journal::Error::new("another process has taken it"))?;
        }
        runtime.start_pinning().await;
        Ok(runtime)
    }

    /// Loads the journal into a new engine. `None` if the epoch is no longer `seen_epoch`.
    pub(super) async fn lead(
        self: &Arc<Self>,
        replica: i64,
        seen_epoch: Option<i64>,
    ) -> journal::Result<Option<Arc<Term>>> {
        let runtime = self.clone();
        let loading = spawn_blocking(move || runtime.load(replica, seen_epoch));
        loading.await.map_err(journal::Error::new)?
    }

    fn load(&self, replica: i64, seen_epoch: Option<i64>) -> journal::Result<Option<Arc<Term>>> {
        let seed = random()?;
        let journal = self.journal();
        let listener = Arc::new(TermListener::default());
        let Some((writer, recovered)) = journal.lead(replica, seen_epoch, listener.clone())? else {
            return Ok(None);
        };
        let role = if journal.is_shared() {
            Role::Leader
        } else {
            Role::Alone
        };
        let _switching = self.switching.lock();
        let config = self.config();
        writer.set_retention(config.retention);
        let policy = self.services.adopt(&config);
        let engine = Engine::new(clock::now(), role, seed, policy, recovered);
        let term = Arc::new(Term::new(role, engine, Some(writer), self.services.clone()));
        listener.connect(&term);
        self.switch_to(&term).end();
        // Taking over folds whatever the last leader left in the log.
        self.services.changes.send_replace(());
        Ok(Some(term))
    }

    /// The term before it goes on until its owner ends it.
    pub(super) fn stand_by(&self) {
        // A standby's engine records nothing, so its ids only have to be unlikely.
        let seed = self.new_id().random() as u64;
        let _switching = self.switching.lock();
        self.switch_to(&standby_term(&self.services, &self.config(), seed));
    }

    /// Returns the term before it.
    fn switch_to(&self, term: &Arc<Term>) -> Arc<Term> {
        self.gate.set_term(term.clone());
        term.start();
        self.term.swap(term.clone())
    }

    async fn keep_tidy(self: Arc<Self>) {
        loop {
            self.arrival();
            self.services.telemetry.tidy();
            self.services.venues.forget_unused();
            sleep(UPKEEP_EVERY).await;
        }
    }
}

async fn open_journal(location: Location) -> journal::Result<Journal> {
    let name = location.describe();
    let opening = spawn_blocking(|| Journal::open(location));
    let journal = opening.await.map_err(journal::Error::new)??;
    if journal.is_new() {
        tracing::warn!(
            journal = name,
            "this journal is new and knows no earlier order; if there were any, check journal.url"
        );
    } else {
        tracing::info!(journal = name, "opened the journal");
    }
    Ok(journal)
}

fn standby_term(services: &Arc<Services>, config: &Config, seed: u64) -> Arc<Term> {
    let role = Role::Standby;
    let engine = Engine::new(
        clock::now(),
        role,
        seed,
        services.adopt(config),
        Recovered::default(),
    );
    Arc::new(Term::new(role, engine, None, services.clone()))
}

fn random() -> journal::Result<u64> {
    getrandom::u64().map_err(journal::Error::new)
}
