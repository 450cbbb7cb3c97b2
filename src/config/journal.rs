//! Where the journal is, and how long it keeps finished orders.

use std::fs::File;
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

/// No message repeats the URL, which may hold a password.
fn locate(section: &Section, url: &str, ca_file: Option<PathBuf>) -> Result<Location, ConfigError> {
    match url.split_once(':') {
        Some(("sqlite", path)) => locate_sqlite(section, path),
        Some(("postgres" | "postgresql", _)) => locate_postgres(section, url, ca_file),
        _ => {
            let fix = "must be \"sqlite:FILE\" or \"postgres://USER@HOST/DATABASE\"";
            Err(section.error("url", fix))
        }
    }
}

/// What depends on the disk, such as a missing folder, is for the journal to notice.
fn locate_sqlite(section: &Section, path: &str) -> Result<Location, ConfigError> {
    let path = path.strip_prefix("//").unwrap_or(path);
    let file = section.beside_config(path);
    let fault = if path.is_empty() {
        "names no file; write it as \"sqlite:FILE\""
    } else if path.starts_with(":memory:") {
        "cannot be :memory:, since a restart would forget which orders were sent; name a file"
    } else if file.exists() {
        // Whatever it is called, it may be a journal in use.
        return Ok(Location::Sqlite(file));
    } else if path.starts_with("file:") {
        "takes a plain path after \"sqlite:\"; leave out \"file:\""
    } else if path.starts_with(char::is_whitespace) {
        "has a space after \"sqlite:\", which would be part of the file's name"
    } else if path.ends_with('/') {
        "ends in /, so it names a folder; add the file's name"
    } else {
        return Ok(Location::Sqlite(file));
    };
    Err(section.error("url", fault))
}

fn locate_postgres(
    section: &Section,
    url: &str,
    ca_file: Option<PathBuf>,
) -> Result<Location, ConfigError> {
    let Ok(parsed) = url.parse::<tokio_postgres::Config>() else {
        let fix = "is not a valid PostgreSQL URL; check its port and its options, \
                   and percent-encode any @, / or ? in the password";
        return Err(section.error("url", fix));
    };
    if parsed.get_hosts().is_empty() && parsed.get_hostaddrs().is_empty() {
        let fix = "names no host; write it as \"postgres://USER@HOST/DATABASE\"";
        return Err(section.error("url", fix));
    }
    if let Some(file) = &ca_file
        && let Err(error) = File::open(file)
    {
        let why = format!("cannot read {}: {error}", file.display());
        return Err(section.error("ca_file", why));
    }
    let url = Secret::new(url);
    Ok(Location::Postgres { url, ca_file })
}
