//! Numbers that a comma without quotes may have split. If such a row also leaves out its last cell,
//! it has as many cells as the header, and only its second reading gives it away.

use std::ops::Range;

use super::cells::{is_digits, shown};
use super::header::Header;
use super::numbers::{is_number, with_mark};
use super::sheet::Row;
use super::{Fault, RowReader};

/// Fifteen digits in threes, and a fraction.
const MAX_PIECES: usize = 6;

/// A row with some of its cells joined into numbers.
struct Reading {
    row: Row,
    /// The first number that was joined: its column, and how it was written.
    joined: Option<(&'static str, String)>,
}

pub struct Splits<'a> {
    reader: &'a RowReader,
    /// Every one of several rows has digits for an id, so those are no fractions.
    are_rows_numbered: bool,
}

impl<'a> Splits<'a> {
    pub fn new(reader: &'a RowReader, rows: &[Row]) -> Self {
        let is_numbered = |row| id_of(&reader.header, row).is_some_and(is_digits);
        Self {
            reader,
            are_rows_numbered: rows.len() > 1 && rows.iter().all(is_numbered),
        }
    }

    /// A fault if the row is also a whole order with some cells joined.
    pub fn fault(&self, row: &Row) -> Option<Fault> {
        if self.reader.header.separator != b',' {
            return None;
        }
        // Thousands are likelier, so the fault names them first.
        let mut readings = self.readings(row, false);
        if self.may_have_decimal_comma(row) {
            readings.extend(self.readings(row, true));
        }
        let mut others = readings.into_iter().filter(|own| own.joined.is_some());
        let other = others.find(|other| self.reader.order(&other.row).is_ok())?;
        let (column, written) = other.joined?;
        let first = written.split(',').next()?;
        let message = format!(
            "{} could be one number or separate cells; for one number, put it in quotes and add \
             the row's empty cells. Otherwise put a space after {first} and its comma",
            shown(&written)
        );
        Some(Fault::of_cell(row.line, column, message))
    }

    /// The first is the row as it stands.
    fn readings(&self, row: &Row, may_have_fraction: bool) -> Vec<Reading> {
        let mut readings = vec![Reading {
            row: row.clone(),
            joined: None,
        }];
        for (index, field) in self.reader.header.numbers() {
            let mut more = Vec::new();
            for reading in &readings {
                for end in index + 2..=index + MAX_PIECES {
                    more.extend(reading.join(field.name, index..end, may_have_fraction));
                }
            }
            readings.extend(more);
        }
        readings
    }

    /// Any two whole numbers make one with a decimal comma, so that reading needs a clue.
    fn may_have_decimal_comma(&self, row: &Row) -> bool {
        let RowReader { header, marks, .. } = self.reader;
        if marks.has_comma() || header.remarks(row).any(is_number) {
            return true;
        }
        let is_id_a_number = id_of(header, row).is_some_and(is_number);
        is_id_a_number && !marks.has_point() && !self.are_rows_numbered
    }
}

impl Reading {
    fn join(
        &self,
        column: &'static str,
        places: Range<usize>,
        may_have_fraction: bool,
    ) -> Option<Self> {
        let pieces = self.row.cells.get(places.clone())?;
        let written = pieces.join(",");
        // Quotes or a space between two cells show that they are two.
        if pieces.iter().any(String::is_empty) || !self.row.written.contains(&written) {
            return None;
        }
        let with_fraction = with_mark(&written, ',').filter(|_| may_have_fraction);
        let number = with_mark(&written, '.').or(with_fraction)?;
        let mut row = self.row.clone();
        row.cells.splice(places, [number.to_string()]);
        Some(Self {
            row,
            joined: self.joined.clone().or(Some((column, written))),
        })
    }
}

fn id_of<'a>(header: &Header, row: &'a Row) -> Option<&'a str> {
    let mut cells = header.cells(row).into_iter();
    cells.find_map(|(field, text)| (field.name == "client_order_id").then_some(text))
}
