//! Tables for people.

use std::fmt;

use ordermux_core::json::Fields;
use serde_json::Value;

const LONGEST_MARKET_SHOWN: usize = 20;

/// A column that is empty in every row is left out.
pub struct Table<const COLUMNS: usize> {
    headings: [&'static str; COLUMNS],
    rows: Vec<[String; COLUMNS]>,
}

impl<const COLUMNS: usize> Table<COLUMNS> {
    pub fn new(headings: [&'static str; COLUMNS]) -> Self {
        let rows = Vec::new();
        Self { headings, rows }
    }

    pub fn add(&mut self, row: [String; COLUMNS]) {
        self.rows.push(row);
    }

    /// Zero for a column that is left out.
    fn widths(&self) -> [usize; COLUMNS] {
        let mut widths = [0; COLUMNS];
        for row in &self.rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.chars().count().max(*width);
            }
        }
        for (width, heading) in widths.iter_mut().zip(self.headings) {
            if *width > 0 {
                *width = heading.len().max(*width);
            }
        }
        widths
    }
}

impl<const COLUMNS: usize> fmt::Display for Table<COLUMNS> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widths = self.widths();
        let headings = self.headings.map(str::to_owned);
        write!(formatter, "{}", line(&headings, &widths))?;
        for row in &self.rows {
            write!(formatter, "\n{}", line(row, &widths))?;
        }
        Ok(())
    }
}

fn line(cells: &[String], widths: &[usize]) -> String {
    let mut line = String::new();
    for (cell, &width) in cells.iter().zip(widths) {
        if width > 0 {
            line += &format!("{:width$}  ", plain(cell));
        }
    }
    line.trim_end().to_owned()
}

/// A field's text, or nothing.
pub fn cell(item: &Value, name: &str) -> String {
    item.text(&[name]).to_owned()
}

/// A field's time, to the second.
pub fn time(item: &Value, name: &str) -> String {
    let text = item.text(&[name]);
    match text.split_once('.') {
        Some((seconds, _)) => format!("{seconds}Z"),
        None => text.to_owned(),
    }
}

/// An error's code and message, or nothing.
pub fn problem(error: &Value) -> String {
    if error.is_null() {
        return String::new();
    }
    let code = error.text(&["code"]);
    let message = error.text(&["message"]);
    plain(&format!("{code}: {message}"))
}

/// Blanks control characters, so that a venue's or a user's text cannot steer the terminal, or
/// turn the figures beside it back to front.
pub fn plain(text: &str) -> String {
    let steers = |letter: char| {
        letter.is_control()
            || matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}')
            || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    text.replace(steers, " ")
}

/// The market's label. With none, its id or the instrument's name.
pub fn market(item: &Value) -> String {
    match item.text(&["label"]) {
        "" => abbreviated(item.text(&["market", "instrument"])),
        label => label.to_owned(),
    }
}

/// A token id has over 70 digits, of which the ends are enough to tell it by.
fn abbreviated(market: &str) -> String {
    if market.len() > LONGEST_MARKET_SHOWN
        && !market.contains(':')
        && let Some(start) = market.get(..6)
        && let Some(end) = market.get(market.len() - 4..)
    {
        return format!("{start}…{end}");
    }
    market.to_owned()
}

/// Such as `0.02 XT, ~1.15 USDT`, where the second is estimated.
pub fn fees(item: &Value) -> String {
    let mut fees = Vec::new();
    for fee in item.list(&["fees"]).unwrap_or_default() {
        if fee
            .decimal(&["amount"])
            .is_some_and(|amount| amount.is_zero())
        {
            continue;
        }
        // On a prediction market, a fee may be taken from the token that was bought.
        let asset = match fee.text(&["asset"]) {
            token if token == item.text(&["market"]) && token.len() > LONGEST_MARKET_SHOWN => {
                "shares"
            }
            asset => asset,
        };
        let is_estimated = fee.flag(&["estimated"]) == Some(true);
        let about = if is_estimated { "~" } else { "" };
        let amount = fee.text(&["amount"]);
        fees.push(format!("{about}{amount} {asset}"));
    }
    fees.join(", ")
}
