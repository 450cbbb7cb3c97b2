//! What the journal asks of either database. Statements are written once, in the SQL that both
//! understand, with these placeholders:
//!
//! | | |
//! |---|---|
//! | `?1` | A parameter |
//! | `$NOW` | Unix microseconds on the database's clock |
//! | `$ROWS` | In a [`Batch`], its rows as the source of an `INSERT` |
//! | `$IN_ROWS` | In a [`Batch`], a test that the columns before it equal one of its rows |

use std::borrow::Cow;
use std::str::FromStr;

use serde::de::DeserializeOwned;

use super::{Error, Result};
use crate::order::OrderId;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cell<'a> {
    /// Only text is ever null.
    Null,
    Int(i64),
    Text(Cow<'a, str>),
}

impl From<i64> for Cell<'_> {
    fn from(value: i64) -> Self {
        Self::Int(value)
    }
}

impl From<bool> for Cell<'_> {
    fn from(value: bool) -> Self {
        Self::Int(value.into())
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

impl From<OrderId> for Cell<'_> {
    fn from(value: OrderId) -> Self {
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
pub(super) use cells;

pub type Cells<'a> = Vec<Cell<'a>>;

pub struct Row(pub Cells<'static>);

impl Row {
    /// Zero for null.
    pub fn int(&self, column: usize) -> i64 {
        match self.0.get(column) {
            Some(Cell::Int(value)) => *value,
            _ => 0,
        }
    }

    pub fn flag(&self, column: usize) -> bool {
        self.int(column) != 0
    }

    /// Empty for null.
    pub fn text(&self, column: usize) -> &str {
        match self.0.get(column) {
            Some(Cell::Text(value)) => value,
            _ => "",
        }
    }

    pub fn json<T: DeserializeOwned>(&self, column: usize) -> Result<T> {
        Ok(serde_json::from_str(self.text(column))?)
    }

    pub fn parsed<T: FromStr>(&self, column: usize) -> Result<T> {
        let parsed = self.text(column).parse();
        parsed.map_err(|_| Error::damage("a stored id or number is unreadable"))
    }
}

/// One statement for many rows. SQLite runs it for each row, and PostgreSQL once for all.
pub struct Batch<'a> {
    pub sql: Cow<'static, str>,
    pub rows: Vec<Cells<'a>>,
}

impl<'a> Batch<'a> {
    pub fn new(
        sql: impl Into<Cow<'static, str>>,
        rows: impl IntoIterator<Item = Cells<'a>>,
    ) -> Self {
        Self {
            sql: sql.into(),
            rows: rows.into_iter().collect(),
        }
    }
}

pub trait Db: Send {
    fn is_shared(&self) -> bool;

    fn query(&mut self, sql: &str, cells: Cells) -> Result<Vec<Row>>;

    /// Returns how many rows changed.
    fn execute(&mut self, sql: &str, cells: Cells) -> Result<u64>;

    /// Runs the batches in order and in one round trip, and returns the rows that each one gave.
    fn run(&mut self, batches: &[Batch]) -> Result<Vec<Vec<Row>>>;

    /// Statements without placeholders.
    fn script(&mut self, sql: &str) -> Result<()>;

    fn begin(&mut self) -> Result<()>;

    fn has_table(&mut self, name: &str) -> Result<bool>;

    fn commit(&mut self) -> Result<()> {
        self.execute("COMMIT", cells![])?;
        Ok(())
    }

    fn run_one(&mut self, batch: Batch) -> Result<Vec<Row>> {
        Ok(self.run(&[batch])?.pop().unwrap_or_default())
    }

    /// The first column of the first row, or zero.
    fn number(&mut self, sql: &str, cells: Cells) -> Result<i64> {
        let rows = self.query(sql, cells)?;
        Ok(rows.first().map_or(0, |row| row.int(0)))
    }

    /// Unix milliseconds on a clock that all replicas share.
    fn clock_ms(&mut self) -> Result<i64> {
        Ok(self.number("SELECT $NOW", cells![])? / 1000)
    }
}
