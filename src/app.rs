//! What one running proxy shares among its requests and background tasks.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use ordermux_core::{Code, Problem};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::api::auth::Doorkeeper;
use crate::budget::Budgets;
use crate::config::Config;
use crate::config::reload::ConfigStatus;
use crate::journal::barriers::now_us;
use crate::journal::controls::{self, Halt};
use crate::journal::{self, Journal};
use crate::router::claims::Claims;
use crate::telemetry::Telemetry;
use crate::tracker::{self, Tracker};

const MAX_BATCHES_AT_ONCE: usize = 2048;
/// Longer than any order can wait for budget.
const PURGES_LAST: Duration = Duration::from_secs(120);

/// No sign of life for this long means that the process was frozen.
const FREEZE_US: i64 = 2_000_000;

struct Pulse {
    last_us: i64,
    /// From the start of the last freeze until what piled up during it has surely been read.
    frozen: std::ops::Range<i64>,
}

pub struct App {
    pub config: ArcSwap<Config>,
    pub config_status: Mutex<ConfigStatus>,
    pub journal: Journal,
    pub budgets: Arc<Budgets>,
    pub tracker: Tracker,
    pub claims: Claims,
    pub doorkeeper: Doorkeeper,
    pub telemetry: Telemetry,
    /// A copy for orders that are still waiting; the journal's own has the last word.
    pub halts: ArcSwap<Vec<Halt>>,
    /// When each client last cancelled everything, at one venue or at all.
    purges: Mutex<HashMap<(String, Option<String>), Instant>>,
    /// Has waiting orders look again at what may stop them.
    pub interrupts: watch::Sender<()>,
    pub batches: Arc<Semaphore>,
    pulse: Mutex<Pulse>,
    /// Work that a shutdown waits for.
    pub tasks: TaskTracker,
    pub stopping: CancellationToken,
}

impl App {
    /// `budgets` is the gate that `config` was read with.
    pub async fn start(config: Config, budgets: Arc<Budgets>) -> journal::Result<Arc<Self>> {
        let location = config.journal.clone();
        let journal = tokio::task::spawn_blocking(move || Journal::open(location))
            .await
            .map_err(journal::Error::new)??;
        budgets.start(journal.clone()).await?;
        let app = Arc::new(Self {
            config: ArcSwap::from_pointee(config),
            config_status: Mutex::default(),
            journal,
            budgets,
            tracker: Tracker::default(),
            claims: Claims::default(),
            doorkeeper: Doorkeeper::default(),
            telemetry: Telemetry::new(),
            halts: ArcSwap::default(),
            purges: Mutex::default(),
            interrupts: watch::Sender::new(()),
            batches: Arc::new(Semaphore::new(MAX_BATCHES_AT_ONCE)),
            pulse: Mutex::new(Pulse {
                last_us: now_us(),
                frozen: 0..0,
            }),
            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
        });
        app.refresh_halts().await?;
        tracker::start(&app).await?;
        Ok(app)
    }

    pub fn adopt(self: &Arc<Self>, config: Config) {
        // First, so that no order is placed on an account that nothing follows.
        tracker::enrol(self, &config);
        self.config.store(Arc::new(config));
        self.interrupts.send_replace(());
    }

    /// The earliest that a request read now can have arrived. One that lay in a socket while the
    /// process was frozen may since have been repeated elsewhere, and answered `not_sent`.
    /// Called several times a second, which is how a freeze is noticed.
    pub fn arrival_us(&self) -> i64 {
        let (mut pulse, now) = (self.pulse.lock(), now_us());
        if now - pulse.last_us > FREEZE_US {
            pulse.frozen = pulse.last_us..now + FREEZE_US / 2;
        }
        pulse.last_us = now;
        if pulse.frozen.contains(&now) {
            pulse.frozen.start
        } else {
            now
        }
    }

    pub async fn refresh_halts(&self) -> journal::Result<()> {
        let halts = self.journal.read(controls::halts).await?;
        if **self.halts.load() != halts {
            self.halts.store(Arc::new(halts));
            self.interrupts.send_replace(());
        }
        Ok(())
    }

    /// Stops the client's orders that have arrived at any replica but are not in the journal yet.
    /// Those that wait here hear of it at once.
    pub async fn purge(&self, client: &str, venue: Option<&str>, market: Option<&str>) {
        if market.is_none() {
            self.purge_here(client, venue);
        }
        let filter = (
            client.to_owned(),
            venue.map(str::to_owned),
            market.map(str::to_owned),
        );
        let barred = self.journal.write(journal::Survives::OurCrash, move |tx| {
            tx.bar_all(&filter.0, filter.1.as_deref(), filter.2.as_deref())
        });
        if barred.await.is_err() {
            self.purge_here(client, venue);
        }
    }

    /// Stops the client's orders that wait in this process. It stands in for a narrower barrier that could
    /// not be written, since the journal may mend before they leave.
    pub fn purge_here(&self, client: &str, venue: Option<&str>) {
        let mut purges = self.purges.lock();
        purges.retain(|_, at| at.elapsed() < PURGES_LAST);
        purges.insert(
            (client.to_owned(), venue.map(str::to_owned)),
            Instant::now(),
        );
        self.interrupts.send_replace(());
    }

    /// What stops an order that arrived at `received` from leaving now.
    pub fn obstacle(&self, client: &str, venue: &str, received: Instant) -> Option<Problem> {
        let covers = |((name, only), at): (&(String, Option<String>), &Instant)| {
            *at > received && name == client && only.as_ref().is_none_or(|only| only == venue)
        };
        if self.purges.lock().iter().any(covers) {
            return Some(Problem::new(
                Code::Skipped,
                "the client's orders were cancelled while this one waited",
            ));
        }
        self.halts
            .load()
            .iter()
            .find_map(|halt| halt.stops(client, venue))
    }

    /// Lets what is in flight finish and be written down.
    pub async fn drain(&self) {
        self.tasks.close();
        let longest = self
            .config
            .load()
            .venues
            .values()
            .map(|venue| venue.link.adapter.profile().timeout)
            .max();
        let finished = tokio::time::timeout(
            longest.unwrap_or_default() * 2 + Duration::from_secs(10),
            self.tasks.wait(),
        )
        .await;
        let written = self.journal.write_backlog().await;
        if finished.is_err() || !written {
            tracing::warn!(
                "some outcomes are not written; their orders will be looked up as unknown"
            );
        }
        if let Err(error) = self.journal.close().await {
            tracing::warn!(%error, "cannot check out of the journal");
        }
    }
}
