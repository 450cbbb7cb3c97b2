//! Where the journal is, and how long it keeps finished orders.

use std::path::PathBuf;
use std::time::Duration;

use ordermux_core::secret::Secret;
use ordermux_core::settings::{ConfigError, Section};

use super::span::parse_span;
use crate::journal::Location;

const DEFAULT_URL: &str = "sqlite:ordermux.db";
const DEFAULT_RETENTION: Duration = Duration::from_secs(30 * 86_400);

pub struct JournalConfig {
    pub location: Location,
    pub retention: Duration,
}

impl JournalConfig {
    pub fn read(root: &Section) -> Result<Self, ConfigError> {
        let section = root.table("journal")?;
        let url = read_url(&section)?;
        let ca_file = section.file("ca_file")?;
        let location = locate(&section, &url, ca_file)?;
        let expected = "a span such as \"30d\", \"12h\" or \"90s\"";
        let retention = section.parsed("retention", expected, parse_span)?;
        section.finish()?;
        Ok(Self {
            location,
            retention: retention.unwrap_or(DEFAULT_RETENTION),
        })
    }
}

/// It may hold a password, so it may be given as a secret.
fn read_url(section: &Section) -> Result<String, ConfigError> {
    if section.is_table("url") {
        return Ok(section.required_secret("url")?.expose().to_owned());
    }
    let url = section.text("url")?.unwrap_or(DEFAULT_URL);
    Ok(url.trim().to_owned())
}

fn locate(section: &Section, url: &str, ca_file: Option<PathBuf>) -> Result<Location, ConfigError> {
    match url.split_once(':') {
        Some(("sqlite", path)) if !path.is_empty() && path != ":memory:" => {
            let path = path.strip_prefix("//").unwrap_or(path);
            Ok(Location::Sqlite(section.beside_config(path)))
        }
        Some(("postgres" | "postgresql", _)) if url.parse::<tokio_postgres::Config>().is_ok() => {
            let url = Secret::new(url);
            Ok(Location::Postgres { url, ca_file })
        }
        _ => {
            let fix = "must be \"sqlite:FILE\" or \"postgres://USER@HOST/DATABASE\"";
            Err(section.error("url", fix))
        }
    }
}
