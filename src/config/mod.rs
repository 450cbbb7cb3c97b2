//! The configuration file, read whole into values that are ready to use.

pub mod changes;
mod clients;
mod doors;
mod instruments;
mod journal;
mod limits;
mod server;
mod span;
mod venues;

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

pub use changes::ConfigStatus;
pub use clients::{Client, Scope};
pub use instruments::Instrument;
pub use journal::JournalConfig;
use ordermux_core::Gate;
use ordermux_core::settings::{ConfigError, Section, Source};
pub use server::Server;
pub use venues::VenueConfig;

use crate::engine::Policy;
use crate::journal::Location;
use crate::order::{ClientName, VenueName, market_name};

const TABLES: [&str; 6] = [
    "server",
    "journal",
    "risk",
    "clients",
    "venues",
    "instruments",
];
const DOLLAR_ASSETS: [&str; 5] = ["USD", "USDC", "USDT", "USDT0", "PUSD"];
/// What other programs take a proxy from, in this spelling or in lower case.
const PROXY_VARIABLES: [&str; 5] = [
    "HTTPS_PROXY",
    "HTTP_PROXY",
    "ALL_PROXY",
    "WSS_PROXY",
    "WS_PROXY",
];

type Venues = BTreeMap<VenueName, Arc<VenueConfig>>;
/// A digest of each value in the file, by key. It shows what changed without holding a secret.
type Digests = BTreeMap<String, [u8; 32]>;

pub struct Config {
    pub server: Server,
    pub journal: Location,
    pub retention: Duration,
    pub dollar_assets: Vec<String>,
    pub clients: BTreeMap<ClientName, Arc<Client>>,
    pub venues: Venues,
    pub instruments: BTreeMap<String, Instrument>,
    digests: Digests,
}

impl Config {
    /// A venue whose connection is unchanged since `previous` keeps its adapter.
    pub fn read(
        source: &Source,
        gate: &Arc<dyn Gate>,
        previous: Option<&Self>,
    ) -> Result<Self, ConfigError> {
        let root = source.root();
        // Asked for first, so that a misspelt table is named before what it leaves missing.
        for table in TABLES {
            root.table(table)?;
        }
        root.finish()?;

        let server = Server::read(&root.table("server")?)?;
        let journal = JournalConfig::read(&root)?;
        let dollar_assets = read_dollar_assets(&root.table("risk")?)?;

        let mut venues = Venues::new();
        for (name, section) in root.named_tables("venues")? {
            let mut venue = VenueConfig::read(name, &section, gate)?;
            if let Some(previous) = previous {
                venue.keep_adapter_if_unchanged(previous, &source.digests());
            }
            venues.insert(venue.name.clone(), Arc::new(venue));
        }

        let clients = clients::read_all(&root, &venues)?;

        let mut instruments = BTreeMap::new();
        for (name, section) in root.named_tables("instruments")? {
            instruments.insert(name.to_owned(), Instrument::read(&section, &venues)?);
        }

        Ok(Self {
            server,
            journal: journal.location,
            retention: journal.retention,
            dollar_assets,
            clients,
            venues,
            instruments,
            digests: source.digests(),
        })
    }

    /// What is valid, but may not be what the operator meant.
    pub fn warnings(&self) -> Vec<String> {
        let Some(variable) = proxy_variable() else {
            return Vec::new();
        };
        let mut warnings = Vec::new();
        for venue in self.venues.values().filter(|venue| !venue.has_proxy) {
            warnings.push(format!(
                "{variable} is set, but venues.{} has no `proxy` and connects directly; \
                 to use that proxy, add `proxy = {{ env = \"{variable}\" }}`",
                venue.name
            ));
        }
        warnings
    }

    /// The markets that the file gives by name and that may be this venue's, in lower case.
    pub fn market_names(&self, venue: &VenueConfig) -> BTreeSet<String> {
        let mut markets: Vec<&String> = venue.preload.iter().collect();
        markets.extend(venue.policy.limits.market_names());
        for client in self.clients.values() {
            if client.may_use(&venue.name) {
                markets.extend(client.limits.market_names());
            }
        }
        for (its_venue, market) in self.instruments.values().flat_map(|own| &own.markets) {
            if its_venue.name == venue.name {
                markets.push(market);
            }
        }
        let names = markets.into_iter().map(|own| market_name::folded(own));
        names.flatten().collect()
    }

    /// The part that the engine decides by.
    pub fn policy(&self) -> Arc<Policy> {
        let mut policy = Policy {
            dollar_assets: self.dollar_assets.clone(),
            ..Policy::default()
        };
        for (name, client) in &self.clients {
            policy.clients.insert(name.clone(), client.policy());
        }
        for (name, venue) in &self.venues {
            policy.venues.insert(name.clone(), venue.policy.clone());
        }
        for (name, instrument) in &self.instruments {
            policy.instruments.insert(name.clone(), instrument.policy());
        }
        Arc::new(policy)
    }
}

/// Looks a name up in any letter case. An exact match wins.
pub fn named<'a, K, T>(all: &'a BTreeMap<K, T>, name: &str) -> Option<&'a T>
where
    K: Borrow<str> + Ord,
{
    if let Some(exact) = all.get(name) {
        return Some(exact);
    }
    let is_similar = |key: &K| key.borrow().eq_ignore_ascii_case(name);
    let (_, similar) = all.iter().find(|(key, _)| is_similar(key))?;
    Some(similar)
}

/// The name of one that is set. Its value may hold a password, and is never shown.
fn proxy_variable() -> Option<String> {
    for name in PROXY_VARIABLES {
        for spelling in [name.to_owned(), name.to_ascii_lowercase()] {
            if std::env::var_os(&spelling).is_some_and(|value| !value.is_empty()) {
                return Some(spelling);
            }
        }
    }
    None
}

fn read_dollar_assets(risk: &Section) -> Result<Vec<String>, ConfigError> {
    let assets = risk.texts("dollar_assets")?;
    risk.finish()?;
    Ok(owned(assets.as_deref().unwrap_or(&DOLLAR_ASSETS)))
}

fn owned(texts: &[&str]) -> Vec<String> {
    texts.iter().copied().map(str::to_owned).collect()
}
