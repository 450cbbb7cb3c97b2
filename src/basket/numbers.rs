//! Numbers with either decimal mark. `1,000` is a thousand in London and one in Berlin, so it is
//! read only if the file's other numbers show which is meant.

use ordermux_core::{Decimal, money};

use super::cells::{is_digits, shown};

/// Spaces and apostrophes, which can only be between thousands.
const GROUPING: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
/// From here up, a spreadsheet's general format writes an exponent and drops digits.
const SHORTENED_FROM: u64 = 100_000_000_000;

/// What a file's numbers show of its decimal mark.
pub struct Marks {
    separator: u8,
    /// The first row with a number that can only have a decimal point.
    point_in: Option<u64>,
    comma_in: Option<u64>,
}

impl Marks {
    pub fn new(separator: u8) -> Self {
        Self {
            separator,
            point_in: None,
            comma_in: None,
        }
    }

    pub fn learn(&mut self, row: u64, text: &str) {
        match (with_mark(text, '.'), with_mark(text, ',')) {
            (Some(_), None) => self.point_in = self.point_in.or(Some(row)),
            (None, Some(_)) => self.comma_in = self.comma_in.or(Some(row)),
            _ => {}
        }
    }

    pub fn has_point(&self) -> bool {
        self.point_in.is_some()
    }

    pub fn has_comma(&self) -> bool {
        self.comma_in.is_some()
    }

    pub fn read(&self, text: &str) -> Result<Decimal, String> {
        let value = match (with_mark(text, '.'), with_mark(text, ',')) {
            (Some(point), Some(comma)) if point == comma => point,
            (Some(point), Some(comma)) => self.choose(text, point, comma)?,
            (Some(point), None) => point,
            (None, Some(comma)) => match self.point_in {
                Some(row) => return Err(mixed(text, row)),
                None => comma,
            },
            (None, None) => return Err(not_a_number(text)),
        };
        if text.contains(['e', 'E']) && value >= SHORTENED_FROM.into() {
            return Err(format!(
                "{} may have been rounded by a spreadsheet; write all its digits",
                shown(text)
            ));
        }
        Ok(value)
    }

    /// For a number such as `1,250` or `1.250`. Taking the mark for a separator of thousands makes
    /// the order a thousand times larger, so the file's separator must not speak against that.
    fn choose(&self, text: &str, point: Decimal, comma: Decimal) -> Result<Decimal, String> {
        let has_point = text.contains('.');
        match (self.point_in, self.comma_in) {
            (Some(_), None) if has_point || self.separator != b';' => Ok(point),
            (None, Some(_)) if !has_point || self.separator != b',' => Ok(comma),
            (None, None) if has_point && self.separator == b',' => Ok(point),
            _ => Err(ambiguous(text, point.min(comma), point.max(comma))),
        }
    }
}

pub fn is_number(text: &str) -> bool {
    with_mark(text, '.').or(with_mark(text, ',')).is_some()
}

/// The number, if it is well formed with this decimal mark.
pub fn with_mark(text: &str, mark: char) -> Option<Decimal> {
    let (sign, text) = match text.strip_prefix('-') {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    };
    let (number, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = number.split_once(mark).unwrap_or((number, ""));
    let other_mark = if mark == '.' { ',' } else { '.' };
    let groups: Vec<_> = whole
        .split(|letter| letter == other_mark || GROUPING.contains(&letter))
        .collect();
    if let [first, rest @ ..] = groups.as_slice()
        && !rest.is_empty()
    {
        let starts_well = is_digits(first) && first.len() <= 3 && !first.starts_with('0');
        let are_thousands = rest.iter().all(|group| group.len() == 3);
        let has_exponent = number.len() < text.len();
        if !starts_well || !are_thousands || has_exponent {
            return None;
        }
    }
    let whole = groups.concat();
    if !is_digits(&format!("{whole}{fraction}")) {
        return None;
    }
    money::parse(&format!("{sign}{whole}.{fraction}e{exponent}"))
}

fn ambiguous(text: &str, small: Decimal, large: Decimal) -> String {
    let small = if small.is_integer() {
        small.to_string()
    } else {
        format!("{text}0")
    };
    format!(
        "{} could have a decimal mark or a separator of thousands; write {small} or {large}",
        shown(text)
    )
}

fn mixed(text: &str, row: u64) -> String {
    format!(
        "{} has a decimal comma, and row {row} has a decimal point; use one mark in the whole file",
        shown(text)
    )
}

fn not_a_number(text: &str) -> String {
    format!(
        "{} is not a number such as 0.5, with no unit or currency sign, \
         and at most 15 digits before the point and 18 after it",
        shown(text)
    )
}
