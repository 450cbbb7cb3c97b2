//! Finding the header, and fitting rows to it.

use super::Fault;
use super::cells::{is_digits, shown};
use super::numbers::is_number;
use super::sheet::{self, Row};

/// How far down a title may push the header.
const ROWS_SEARCHED: usize = 50;
const MAX_COLUMNS: usize = 64;
/// Columns for people, which are not part of the order.
const REMARKS: [&str; 2] = ["label", "note"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Text,
    /// Text that a spreadsheet may have taken for a number.
    Id,
    Number,
    Flag,
    Json,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Field {
    pub name: &'static str,
    pub kind: Kind,
}

const FIELDS: [(&str, Kind); 15] = [
    ("client_order_id", Kind::Id),
    ("venue", Kind::Text),
    ("market", Kind::Id),
    ("instrument", Kind::Text),
    ("side", Kind::Text),
    ("type", Kind::Text),
    ("price", Kind::Number),
    ("size", Kind::Number),
    ("notional", Kind::Number),
    ("time_in_force", Kind::Text),
    ("expires_at", Kind::Text),
    ("post_only", Kind::Flag),
    ("reduce_only", Kind::Flag),
    ("round", Kind::Flag),
    ("options", Kind::Json),
];

/// A header needs one column of each of these lists.
const NEEDED: [&[&str]; 4] = [
    &["venue", "instrument"],
    &["market", "instrument"],
    &["side"],
    &["size", "notional"],
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Column {
    Field(Field),
    /// A remark, or a column that the header's own fault covers.
    Unread,
    Unnamed,
}

pub struct Header {
    pub line: u64,
    pub separator: u8,
    /// Whether it has no fault.
    pub is_sound: bool,
    columns: Vec<Column>,
}

/// `Post Only`, `post-only` and `postOnly` are all `post_only`.
pub fn field(heading: &str) -> Option<Field> {
    let letters = |name: &str| {
        let letters = name.chars().filter(|letter| !letter.is_whitespace());
        let letters = letters.filter(|letter| !matches!(letter, '_' | '-'));
        letters.collect::<String>().to_ascii_lowercase()
    };
    let heading = letters(heading);
    let (name, kind) = FIELDS.iter().find(|(name, _)| letters(name) == heading)?;
    Some(Field { name, kind: *kind })
}

impl Header {
    pub fn find(text: &str, faults: &mut Vec<Fault>) -> Result<Self, String> {
        let Some((separator, row)) = likeliest(text) else {
            return Err("no row names the columns; \
                start with a header such as venue,market,side,price,size"
                .to_owned());
        };
        // By lines, since a quote in a title could hide the rows below it.
        for (line, written) in (1..row.line).zip(text.lines()) {
            if looks_like_an_order(written, separator) {
                let message = format!("this order is above the header, in row {}", row.line);
                faults.push(Fault::of_row(line, message));
            }
        }

        let faults_before = faults.len();
        let columns = columns(&row, faults);
        for choices in NEEDED {
            let is_there = |name: &&str| row.cells.iter().any(|cell| field(cell) == field(name));
            if !choices.iter().any(is_there) {
                let message = format!("the header needs a column named {}", choices.join(" or "));
                faults.push(Fault::of_row(row.line, message));
            }
        }
        Ok(Self {
            line: row.line,
            separator,
            is_sound: faults.len() == faults_before,
            columns,
        })
    }

    /// The row's cells that are not empty.
    pub fn cells<'a>(&self, row: &'a Row) -> Vec<(Field, &'a str)> {
        let mut cells = Vec::new();
        for (column, cell) in self.columns.iter().zip(&row.cells) {
            if let Column::Field(field) = column
                && !cell.is_empty()
            {
                cells.push((*field, cell.as_str()));
            }
        }
        cells
    }

    /// The columns of numbers, from the left, each with its place in a row.
    pub fn numbers(&self) -> impl Iterator<Item = (usize, Field)> {
        let columns = self.columns.iter().enumerate();
        columns.filter_map(|(index, column)| match column {
            Column::Field(field) if field.kind == Kind::Number => Some((index, *field)),
            _ => None,
        })
    }

    pub fn remarks<'a>(&self, row: &'a Row) -> impl Iterator<Item = &'a str> {
        let cells = self.columns.iter().zip(&row.cells);
        cells.filter_map(|(column, cell)| (*column == Column::Unread).then_some(cell.as_str()))
    }

    /// Why the row's cells may not be under their headings.
    pub fn misfit(&self, row: &Row) -> Option<Fault> {
        if row.has_several_lines {
            let message = "a cell runs over several lines; look for a quote that is not closed";
            return Some(Fault::of_row(row.line, message));
        }
        let is_named = |column: &Column| *column != Column::Unnamed;
        let found = row.cells.len();
        if found > self.columns.len() && self.may_have_split_a_number(row) {
            let message = format!(
                "this row has {found} cells, and the header has {}; \
                 a number with a comma in it needs quotes",
                self.columns.len()
            );
            return Some(Fault::of_row(row.line, message));
        }
        for (index, cell) in row.cells.iter().enumerate() {
            if !cell.is_empty() && !self.columns.get(index).is_some_and(is_named) {
                let message = format!("{} is in a column that has no heading", shown(cell));
                return Some(Fault::of_cell(row.line, &(index + 1).to_string(), message));
            }
        }
        let needed = self.columns.iter().rposition(is_named)? + 1;
        if found < needed {
            let message = format!(
                "this row stops after {found} of the header's {needed} cells; \
                 remove it if it is no order, or add the empty cells"
            );
            return Some(Fault::of_row(row.line, message));
        }
        None
    }

    fn may_have_split_a_number(&self, row: &Row) -> bool {
        let is_split = |(column, pair): (&Column, &[String])| {
            let is_for_numbers =
                matches!(column, Column::Field(field) if field.kind == Kind::Number);
            let starts_a_number = pair.first().is_some_and(|cell| is_digits(cell));
            let goes_on = pair.last().and_then(|cell| cell.split('.').next());
            is_for_numbers && starts_a_number && goes_on.is_some_and(is_digits)
        };
        self.separator == b',' && self.columns.iter().zip(row.cells.windows(2)).any(is_split)
    }
}

/// The separator and the row that name the most fields, and at least two.
fn likeliest(text: &str) -> Option<(u8, Row)> {
    let mut best = None;
    let mut most = 1;
    for separator in sheet::possible_separators(text) {
        for row in sheet::rows(text, separator).take(ROWS_SEARCHED) {
            let headings = row.cells.iter().take(MAX_COLUMNS);
            let named = headings.filter_map(|cell| field(cell)).count();
            if named > most {
                most = named;
                best = Some((separator, row));
            }
        }
    }
    best
}

/// With any separator, since it may have been pasted from another file.
fn looks_like_an_order(line: &str, separator: u8) -> bool {
    let is_side = |cell: &str| {
        let word = cell.trim_matches(|letter: char| !letter.is_alphanumeric());
        word.eq_ignore_ascii_case("buy") || word.eq_ignore_ascii_case("sell")
    };
    let has_digit = |text: &str| text.contains(|letter: char| letter.is_ascii_digit());
    let cells = line.split([',', ';', '\t', '|', char::from(separator)]);
    let cells: Vec<_> = cells.filter(|cell| !cell.trim().is_empty()).collect();
    if cells.len() >= 3 && has_digit(line) && cells.into_iter().any(is_side) {
        return true;
    }
    // A title has spaces too, so there the side must be followed by a number.
    let words = line.split_whitespace();
    let mut pairs = words.clone().zip(words.skip(1));
    pairs.any(|(word, next)| is_side(word) && is_number(next))
}

fn columns(header: &Row, faults: &mut Vec<Fault>) -> Vec<Column> {
    let mut columns = Vec::new();
    for heading in &header.cells {
        let column = column(heading, &columns).unwrap_or_else(|message| {
            let start: String = heading.chars().take(40).collect();
            faults.push(Fault::of_cell(header.line, &start, message));
            Column::Unread
        });
        columns.push(column);
        if faults.len() > MAX_COLUMNS {
            columns.resize(header.cells.len(), Column::Unread);
            break;
        }
    }
    columns
}

fn column(heading: &str, earlier: &[Column]) -> Result<Column, String> {
    if heading.is_empty() {
        return Ok(Column::Unnamed);
    }
    if REMARKS.contains(&heading.to_ascii_lowercase().as_str()) {
        return Ok(Column::Unread);
    }
    let Some(field) = field(heading) else {
        let names = FIELDS.map(|(name, _)| name).join(", ");
        return Err(format!(
            "unknown column; remove it, or name it note. The columns are {names}"
        ));
    };
    if earlier.contains(&Column::Field(field)) {
        return Err(format!("the header has {} twice", field.name));
    }
    Ok(Column::Field(field))
}
