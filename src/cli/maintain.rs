//! `ordermux journal`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Subcommand;
use ordermux_core::settings::Source;

use super::{ConfigFile, Done, say};
use crate::config::JournalConfig;
use crate::journal::{Location, copy};

#[derive(Subcommand)]
pub enum Task {
    /// Copy the configured SQLite journal to a new file, even while it is in use
    Backup {
        copy: PathBuf,
        #[command(flatten)]
        file: ConfigFile,
    },
    /// Copy a SQLite journal into the configured PostgreSQL one, which must be empty
    Import {
        sqlite_file: PathBuf,
        #[command(flatten)]
        file: ConfigFile,
    },
}

impl Task {
    pub fn run(self) -> Done {
        match self {
            Self::Backup { copy, file } => back_up(&configured_journal(&file)?, &copy),
            Self::Import { sqlite_file, file } => import(&sqlite_file, &configured_journal(&file)?),
        }
    }
}

/// Only the journal's keys are read, so the venues' secrets need not be at hand.
fn configured_journal(file: &ConfigFile) -> Result<Location, String> {
    let source = Source::open(&file.config).map_err(|error| error.to_string())?;
    let journal = JournalConfig::read(&source.root()).map_err(|error| error.to_string())?;
    Ok(journal.location)
}

fn require_file(journal: &Path) -> Result<(), String> {
    if let Err(error) = journal.metadata() {
        return Err(format!("cannot read {}: {error}", journal.display()));
    }
    Ok(())
}

fn back_up(journal: &Location, backup: &Path) -> Done {
    let Location::Sqlite(file) = journal else {
        return Err("the journal is on PostgreSQL; back it up with pg_dump".to_owned());
    };
    require_file(file)?;
    copy::back_up(file, backup).map_err(|error| error.to_string())?;
    say!("Wrote {}.", backup.display());
    Ok(ExitCode::SUCCESS)
}

fn import(sqlite_file: &Path, journal: &Location) -> Done {
    if !journal.is_shared() {
        return Err("set journal.url to the PostgreSQL database first".to_owned());
    }
    require_file(sqlite_file)?;
    let orders = copy::import(sqlite_file, journal).map_err(|error| error.to_string())?;
    say!("Imported {orders} orders.");
    Ok(ExitCode::SUCCESS)
}
