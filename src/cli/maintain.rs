//! `ordermux journal`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Subcommand;
use ordermux_core::settings::Source;

use super::{ConfigFile, Done, say};
use crate::config::read_journal;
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
        let (Self::Backup { file, .. } | Self::Import { file, .. }) = &self;
        // Only the journal's keys are read, so the venues' secrets need not be at hand.
        let (location, _) = Source::open(&file.config)
            .and_then(|source| read_journal(&source.root()))
            .map_err(|error| error.to_string())?;
        match (self, &location) {
            (Self::Backup { copy, .. }, Location::Sqlite(journal)) => {
                copy::back_up(journal, &copy).map_err(|error| error.to_string())?;
                say!("Wrote {}.", copy.display());
            }
            (Self::Import { sqlite_file, .. }, Location::Postgres { .. }) => {
                say!(
                    "Imported {} orders.",
                    copy::import(&sqlite_file, &location).map_err(|error| error.to_string())?
                );
            }
            (Self::Backup { .. }, _) => {
                return Err("the journal is on PostgreSQL; back it up with pg_dump".to_owned());
            }
            (Self::Import { .. }, _) => {
                return Err("set journal.url to the PostgreSQL database first".to_owned());
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}
