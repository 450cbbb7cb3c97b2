//! The seam between the journal's logic and its two engines. Statements are written once, in the
//! SQL that both understand, with `?1` for a parameter.

use std::borrow::Cow;
use std::path::PathBuf;

use ordermux_core::secret::{self, Secret};
use ordermux_core::{Code, Problem};

#[derive(Clone, Debug)]
pub struct Error(String);

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn new(cause: impl std::fmt::Display) -> Self {
        Self(secret::redact(&cause.to_string()))
    }

    pub fn problem(&self) -> Problem {
        let message = format!(
            "the journal is unavailable ({self}), so this order was not sent now; send it again"
        );
        Problem::new(Code::JournalUnavailable, message)
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::new(format_args!("a stored record is unreadable: {error}"))
    }
}

#[derive(Clone, Debug)]
pub enum Cell<'a> {
    Null,
    Int(i64),
    Text(Cow<'a, str>),
}

impl From<i64> for Cell<'_> {
    fn from(value: i64) -> Self {
        Self::Int(value)
    }
}

impl<'a> From<&'a str> for Cell<'a> {
    fn from(value: &'a str) -> Self {
        Self::Text(value.into())
    }
}

impl From<String> for Cell<'_> {
    fn from(value: String) -> Self {
        Self::Text(value.into())
    }
}

impl From<ulid::Ulid> for Cell<'_> {
    fn from(value: ulid::Ulid) -> Self {
        value.to_string().into()
    }
}

impl<'a, T: Into<Cell<'a>>> From<Option<T>> for Cell<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

macro_rules! cells {
    ($($value:expr),* $(,)?) => { vec![$($crate::journal::db::Cell::from($value)),*] };
}
pub(crate) use cells;

pub type Cells<'a> = Vec<Cell<'a>>;

pub struct Row(pub Cells<'static>);

impl Row {
    /// Zero for null.
    pub fn int(&self, column: usize) -> i64 {
        if let Some(Cell::Int(value)) = self.0.get(column) {
            *value
        } else {
            0
        }
    }

    /// Empty for null.
    pub fn text(&self, column: usize) -> &str {
        if let Some(Cell::Text(value)) = self.0.get(column) {
            value
        } else {
            ""
        }
    }

    pub fn json<T: serde::de::DeserializeOwned>(&self, column: usize) -> Result<T> {
        Ok(serde_json::from_str(self.text(column))?)
    }
}

/// What a commit must survive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Survives {
    /// For what renews itself within seconds.
    OurCrash,
    /// For what a caller was told: also a database server's crash.
    AnyCrash,
    PowerLoss,
}

pub trait Db: Send {
    /// Runs the statement once for each set of parameters, and returns all the rows.
    fn query_each(&mut self, sql: &str, sets: &[Cells]) -> Result<Vec<Row>>;

    /// Likewise, and returns how many rows each run changed.
    fn execute_each(&mut self, sql: &str, sets: &[Cells]) -> Result<Vec<u64>>;

    fn script(&mut self, sql: &str) -> Result<()>;

    /// Starts the only write transaction that any replica has open.
    fn begin(&mut self, survives: Survives) -> Result<()>;

    /// Housekeeping between commits.
    fn tidy(&mut self) -> Result<()> {
        Ok(())
    }

    /// Unix milliseconds on a clock that all replicas share.
    fn clock(&mut self) -> Result<i64>;

    fn has_table(&mut self, name: &str) -> Result<bool>;

    fn query(&mut self, sql: &str, cells: Cells) -> Result<Vec<Row>> {
        self.query_each(sql, &[cells])
    }

    fn execute(&mut self, sql: &str, cells: Cells) -> Result<u64> {
        Ok(self.execute_each(sql, &[cells])?.iter().sum())
    }

    /// The first column of the first row, or zero.
    fn number(&mut self, sql: &str, cells: Cells) -> Result<i64> {
        Ok(self.query(sql, cells)?.first().map_or(0, |row| row.int(0)))
    }
}

#[derive(Clone, Debug)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres {
        url: Secret,
        ca_file: Option<PathBuf>,
    },
}

impl Location {
    pub fn connect(&self) -> Result<Box<dyn Db>> {
        Ok(match self {
            Self::Sqlite(file) => Box::new(super::sqlite::Sqlite::open(file)?),
            Self::Postgres { url, ca_file } => {
                Box::new(super::postgres::Postgres::connect(url, ca_file.as_deref())?)
            }
        })
    }

    pub fn is_shared(&self) -> bool {
        matches!(self, Self::Postgres { .. })
    }
}
