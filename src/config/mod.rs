//! The configuration file, read whole into values that are ready to use.

pub mod clients;
pub mod reload;
mod server;
mod venues;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use clients::{Client, Scope};
use ordermux_core::Gate;
use ordermux_core::secret::Secret;
use ordermux_core::settings::{ConfigError, Section, Source};
pub use server::Server;
pub use venues::{Instrument, VenueConfig};

use crate::journal::Location;

const DOLLAR_ASSETS: &[&str] = &["USD", "USDC", "USDT", "USDT0", "PUSD"];

pub struct Config {
    pub server: Server,
    pub journal: Location,
    pub retention: Duration,
    pub dollar_assets: Vec<String>,
    pub clients: BTreeMap<String, Arc<Client>>,
    pub venues: BTreeMap<String, Arc<VenueConfig>>,
    pub instruments: BTreeMap<String, Instrument>,
    /// Of each value, by key.
    pub digests: BTreeMap<String, [u8; 32]>,
}

impl Config {
    /// A venue whose connection is unchanged since `previous` keeps its adapter and its caches.
    pub fn read(
        source: &Source,
        gate: &Arc<dyn Gate>,
        previous: Option<&Self>,
    ) -> Result<Self, ConfigError> {
        let root = source.root();
        // Asked for first, so that a misspelt table is named before what it leaves missing.
        for table in [
            "server",
            "journal",
            "risk",
            "clients",
            "venues",
            "instruments",
        ] {
            root.table(table)?;
        }
        root.finish()?;
        let server = Server::read(&root.table("server")?)?;
        let (journal, retention) = read_journal(&root)?;
        let risk = root.table("risk")?;
        let dollar_assets = risk
            .texts("dollar_assets")?
            .unwrap_or(DOLLAR_ASSETS.to_vec());
        risk.finish()?;
        let mut venues = BTreeMap::new();
        for (name, section) in root.named_tables("venues")? {
            let mut venue = VenueConfig::read(name, &section, gate)?;
            if let Some(previous) = previous {
                venue.inherit(previous, &source.digests());
            }
            venues.insert(name.to_owned(), Arc::new(venue));
        }
        let instrument = |(name, section): (&str, Section)| {
            Ok((name.to_owned(), Instrument::read(&section, &venues)?))
        };
        Ok(Self {
            server,
            journal,
            retention,
            dollar_assets: dollar_assets.into_iter().map(str::to_owned).collect(),
            clients: clients::read_all(&root, &venues)?,
            instruments: root
                .named_tables("instruments")?
                .into_iter()
                .map(instrument)
                .collect::<Result<_, _>>()?,
            venues,
            digests: source.digests(),
        })
    }
}

/// By a name in any letter case.
pub fn named<'a, T>(all: &'a BTreeMap<String, T>, name: &str) -> Option<&'a T> {
    all.get(name).or_else(|| {
        all.iter()
            .find(|(other, _)| other.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    })
}

pub fn read_journal(root: &Section) -> Result<(Location, Duration), ConfigError> {
    let section = root.table("journal")?;
    let url = match section.is_table("url") {
        true => section.required_secret("url")?.expose().to_owned(),
        false => section
            .text("url")?
            .unwrap_or("sqlite:ordermux.db")
            .trim()
            .to_owned(),
    };
    let ca_file = section.file("ca_file")?;
    let location = match url.split_once(':') {
        Some(("sqlite", path)) if !path.is_empty() && path != ":memory:" => {
            Location::Sqlite(section.beside_config(path.strip_prefix("//").unwrap_or(path)))
        }
        Some(("postgres" | "postgresql", _)) if url.parse::<tokio_postgres::Config>().is_ok() => {
            Location::Postgres {
                url: Secret::new(&url),
                ca_file,
            }
        }
        _ => {
            return Err(section.error(
                "url",
                "must be \"sqlite:FILE\" or \"postgres://USER@HOST/DATABASE\"",
            ));
        }
    };
    let expected = "a span such as \"30d\", \"12h\" or \"90s\"";
    let retention = section.parsed("retention", expected, |text| {
        let units = [("d", 86_400), ("h", 3600), ("m", 60), ("s", 1)];
        let seconds = |(unit, seconds)| {
            Some(u64::from(text.strip_suffix(unit)?.parse::<u32>().ok()?) * seconds)
        };
        units
            .into_iter()
            .find_map(seconds)
            .filter(|seconds| *seconds > 0)
            .map(Duration::from_secs)
    })?;
    section.finish()?;
    Ok((
        location,
        retention.unwrap_or(Duration::from_secs(30 * 86_400)),
    ))
}
