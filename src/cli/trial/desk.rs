//! The trial's own engine: one venue, one client, and a journal apart from the configured one.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock;
use ordermux_core::settings::{ConfigError, Source};
use url::Url;

use super::baseline::Baseline;
use super::witness::Witness;
use crate::config::{self, Client, Config, VenueConfig};
use crate::engine::{Caller, Command, OrderResult, Place, Refusal, Reply, VenuePolicy};
use crate::journal::Location;
use crate::order::{BatchId, Filter, Mode, NewOrder, Order, OrderId};
use crate::runtime::{NoReply, Runtime};

pub const CLIENT: &str = "trial";
/// For rate budget. Some venues allow only four orders in 10 s.
pub const MAX_WAIT: Duration = Duration::from_secs(30);
const POLL_EVERY: Duration = Duration::from_millis(50);
/// A run places four orders, and starts only once all earlier ones have ended.
const RECENT_ORDERS: usize = 100;
const URL_KEYS: [&str; 5] = [
    "url",
    "archive_url",
    "catalogue_url",
    "data_url",
    "stream_url",
];

pub struct Desk {
    pub runtime: Arc<Runtime>,
    pub venue: Arc<VenueConfig>,
    pub witness: Arc<Witness>,
    /// Where the journal is.
    pub folder: PathBuf,
    pub patience: Duration,
    /// The hosts and paths of the venue's URLs. A private gateway's may identify or admit its user.
    pub url_parts: Vec<String>,
    /// The orders of earlier runs.
    pub earlier: Vec<Arc<Order>>,
}

impl Desk {
    pub async fn open(file: &Path, venue: &str, patience: Duration) -> Result<Self, String> {
        let source = Source::open(file).map_err(|error| error.to_string())?;
        let adapt = |config: &mut Config| {
            let (venue, witness) = keep_one_venue(config, venue)?;
            let folder = move_journal(config, file, &venue)?;
            *witness.baseline.lock() = Baseline::load(&folder);
            Ok((venue, witness, folder))
        };
        let (runtime, (venue, witness, folder)) = Runtime::start_adapted(&source, adapt).await?;
        let mut desk = Self {
            runtime,
            url_parts: url_parts(&source, &venue.name).unwrap_or_default(),
            venue,
            witness,
            folder,
            patience,
            earlier: Vec::new(),
        };
        desk.earlier = desk.recent_orders().await?;
        Ok(desk)
    }

    pub fn caller() -> Caller {
        Caller {
            name: CLIENT.into(),
            is_admin: false,
        }
    }

    pub async fn run(&self, command: Command) -> Result<Reply, String> {
        match self.runtime.run(self.runtime.arrival(), command).await {
            Ok(Reply::Refused(Refusal::Unavailable(why) | Refusal::Unprocessable(why)))
            | Err(NoReply::NotRun(why) | NoReply::Silence(why)) => Err(why),
            Ok(reply) => Ok(reply),
        }
    }

    pub async fn place(
        &self,
        orders: &[&NewOrder],
        dry_run: bool,
    ) -> Result<Vec<OrderResult>, String> {
        let place = Place {
            client: CLIENT.into(),
            batch_id: BatchId(self.runtime.new_id()),
            orders: orders.iter().map(|&order| Ok(order.clone())).collect(),
            mode: Mode::Independent,
            max_wait: MAX_WAIT,
            wait_for_fills: false,
            dry_run,
            idempotency_key: None,
        };
        match self.run(Command::Place(place)).await? {
            Reply::Placed(results) => Ok(results),
            _ => Err("the engine did not take the orders".to_owned()),
        }
    }

    pub async fn order(&self, id: OrderId) -> Result<Arc<Order>, String> {
        let family = self.runtime.order(id).await;
        let family = family.map_err(|error| error.to_string())?;
        Ok(family.ok_or("the journal has lost the order")?.order)
    }

    /// Oldest first.
    pub async fn recent_orders(&self) -> Result<Vec<Arc<Order>>, String> {
        let page = self.runtime.page(Filter::default(), None, RECENT_ORDERS);
        let page = page
            .await
            .map_err(|error| format!("cannot read the trial's journal: {error}"))?;
        Ok(page.orders.into_iter().rev().map(|own| own.order).collect())
    }

    /// The order once it is as wanted, or else as it is when patience runs out.
    pub async fn await_order(
        &self,
        id: OrderId,
        is_wanted: impl Fn(&Order) -> bool,
    ) -> Result<Arc<Order>, String> {
        let has_come = async || self.order(id).await.is_ok_and(|order| is_wanted(&order));
        until(self.patience, has_come).await;
        self.order(id).await
    }
}

/// Whether the condition came true in time.
pub async fn until(limit: Duration, is_true: impl AsyncFnMut() -> bool) -> bool {
    until_every(POLL_EVERY, limit, is_true).await
}

/// For a condition that costs a request to the venue.
pub async fn until_every(
    pause: Duration,
    limit: Duration,
    mut is_true: impl AsyncFnMut() -> bool,
) -> bool {
    let deadline = clock::monotonic() + limit;
    while !is_true().await {
        if clock::monotonic() >= deadline {
            return false;
        }
        tokio::time::sleep(pause).await;
    }
    true
}

fn url_parts(source: &Source, venue: &str) -> Result<Vec<String>, ConfigError> {
    let root = source.root();
    let venues = root.table("venues")?;
    let section = venues.table(venue)?;
    let mut parts = Vec::new();
    for key in URL_KEYS {
        let url = section.text(key).ok().flatten();
        if let Some(url) = url.and_then(|text| Url::parse(text).ok()) {
            parts.extend(url.host_str().map(str::to_owned));
            parts.push(url.path().trim_end_matches('/').to_owned());
        }
    }
    Ok(parts)
}

/// The venue keeps its limits. Whatever could reach beyond the trial's own orders is off.
fn keep_one_venue(
    config: &mut Config,
    name: &str,
) -> Result<(Arc<VenueConfig>, Arc<Witness>), String> {
    let Some(venue) = config::named(&config.venues, name).cloned() else {
        let known = config.venues.keys();
        return Err(format!(
            "no venue is named {name:?}; the configuration has {known:?}"
        ));
    };
    config.instruments.clear();
    config.venues.clear();
    let mut venue = Arc::into_inner(venue).ok_or("the venue is in use")?;
    let witness = Arc::new(Witness::new(venue.adapter.clone()));
    let mut policy = VenuePolicy::clone(&venue.policy);
    policy.capabilities.heartbeat = false;
    policy.reconcile_every = None;
    venue.policy = Arc::new(policy);
    venue.adapter = witness.clone();
    venue.preload.clear();

    let venue = Arc::new(venue);
    config.venues.insert(venue.name.clone(), venue.clone());
    let client = Arc::new(Client::without_credentials(CLIENT));
    config.clients = [(client.name.clone(), client)].into();
    Ok((venue, witness))
}

/// The place is the same in every run, so that the next one finds what this one leaves.
fn move_journal(config: &mut Config, file: &Path, venue: &VenueConfig) -> Result<PathBuf, String> {
    let neighbour = match &config.journal {
        Location::Sqlite(journal) => journal.as_path(),
        Location::Postgres { .. } => file,
    };
    let folder = neighbour.with_file_name(format!("ordermux-trial-{}", venue.name));
    let folder = std::path::absolute(&folder).unwrap_or(folder);
    std::fs::create_dir_all(&folder).map_err(|error| {
        format!(
            "cannot make {} for the trial's journal: {error}",
            folder.display()
        )
    })?;
    config.journal = Location::Sqlite(folder.join("journal.db"));
    Ok(folder)
}
