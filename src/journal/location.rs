//! Where a journal is.

use std::path::PathBuf;
use std::time::Duration;

use ordermux_core::secret::Secret;
use tokio_postgres::config::Host;

use super::db::Db;
use super::postgres::{self, Postgres};
use super::sqlite::Sqlite;
use super::{Result, files};

#[derive(Clone, Debug)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres {
        url: Secret,
        ca_file: Option<PathBuf>,
    },
}

impl Location {
    pub fn is_shared(&self) -> bool {
        matches!(self, Self::Postgres { .. })
    }

    /// Names the journal, without any secret.
    pub fn describe(&self) -> String {
        match self {
            Self::Sqlite(file) => {
                let file = std::path::absolute(file).unwrap_or_else(|_| file.clone());
                file.display().to_string()
            }
            Self::Postgres { url, .. } => describe_url(url),
        }
    }

    /// On PostgreSQL, no statement takes longer than `timeout`.
    pub(super) fn connect(&self, timeout: Duration) -> Result<Box<dyn Db>> {
        Ok(match self {
            Self::Sqlite(file) => Box::new(Sqlite::open(file)?),
            Self::Postgres { .. } => Box::new(Postgres::connect(self, timeout)?),
        })
    }
}

fn describe_url(url: &Secret) -> String {
    let Ok(config) = postgres::read_url(url) else {
        return "a PostgreSQL database".to_owned();
    };
    let database = config.get_dbname().or(config.get_user());
    let database = database.unwrap_or_default();
    let host = match config.get_hosts().first() {
        Some(Host::Tcp(name)) => name.clone(),
        Some(Host::Unix(folder)) => folder.display().to_string(),
        None => return format!("the PostgreSQL database {database}"),
    };
    match config.get_ports().first() {
        Some(port) => format!("the PostgreSQL database {database} at {host}:{port}"),
        None => format!("the PostgreSQL database {database} at {host}"),
    }
}

/// Names the journal and says whether it is new. It creates nothing and connects to nothing.
pub fn inspect(location: &Location) -> Result<String> {
    let name = location.describe();
    let Location::Sqlite(file) = location else {
        return Ok(format!("The journal is {name}."));
    };
    if files::holds_a_database(file)? {
        Ok(format!("The journal is {name}, which exists."))
    } else {
        Ok(format!(
            "The journal is {name}, which is new: it will start with no orders."
        ))
    }
}
