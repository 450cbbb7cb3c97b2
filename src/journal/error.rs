//! Why the journal could not do something, in words for the operator.

use std::fmt;

use ordermux_core::secret;

#[derive(Clone, Debug)]
pub struct Error(String);

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn new(cause: impl fmt::Display) -> Self {
        Self(secret::redact(&cause.to_string()))
    }

    /// The stored data is wrong, so trying again will not help.
    pub(super) fn damage(cause: impl fmt::Display) -> Self {
        Self::new(format_args!(
            "the journal is damaged: {cause}; restore a backup, \
             and check the venues for orders that it lacks"
        ))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::damage(format_args!("a stored record is unreadable ({error})"))
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::ErrorCode::{DatabaseCorrupt, NotADatabase};
        match error.sqlite_error_code() {
            Some(DatabaseCorrupt | NotADatabase) => Self::damage(error),
            _ => Self::new(error),
        }
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        match std::error::Error::source(&error) {
            Some(cause) => Self::new(format_args!("PostgreSQL: {error}: {cause}")),
            None => Self::new(format_args!("PostgreSQL: {error}")),
        }
    }
}
