//! Showing what `place` did, and saving it as CSV.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::Client;
use super::connection::Connection;
use super::report::warn;
use super::table::cell;
use super::{costs, order_table, say};
use crate::basket;

const COLUMNS: [&str; 20] = [
    "row",
    "outcome",
    "status",
    "replayed",
    "order_id",
    "client_order_id",
    "venue",
    "market",
    "label",
    "instrument",
    "side",
    "type",
    "price",
    "size",
    "notional",
    "filled_size",
    "average_price",
    "venue_order_id",
    "error",
    "message",
];
const NUMBERS: [&str; 6] = [
    "row",
    "price",
    "size",
    "notional",
    "filled_size",
    "average_price",
];
/// How a file of results begins. Excel needs the byte order mark to read it as UTF-8.
const START: &str = "\u{feff}row,outcome,status,";

#[derive(Clone, Copy)]
pub struct Output<'a> {
    pub connection: &'a Connection,
    pub file: Option<&'a Path>,
    pub is_dry_run: bool,
}

impl Output<'_> {
    pub async fn show(&self, client: &Client, answer: &Value) {
        let results = answer.list(&["results"]).unwrap_or_default();
        if self.connection.json {
            say!("{answer}");
        } else if self.is_dry_run {
            say!("{}", costs::table(client, results).await);
            say!("This was a dry run, so nothing was sent.");
        } else {
            say!("{}", order_table::list(results));
        }
    }

    /// Returns whether it could. By now orders may be live, which a failure would seem to deny.
    pub fn save_or_warn(&self, answer: &Value) -> bool {
        let saved = self.save(answer);
        if let Err(why) = &saved {
            warn(&format!("{why}. The results above stand"));
        }
        saved.is_ok()
    }

    pub fn save(&self, answer: &Value) -> Result<(), String> {
        let Some(file) = self.file else {
            return Ok(());
        };
        let results = answer.list(&["results"]).unwrap_or_default();
        let written = to_csv(results).and_then(|csv| std::fs::write(file, csv));
        written.map_err(|error| format!("cannot write {}: {error}", file.display()))
    }
}

/// Finds out, before anything is placed, whether the results can be saved there.
pub fn check_destination(file: &Path, orders: &Path) -> Result<(), String> {
    let name = file.display();
    let cannot_write = |error: std::io::Error| format!("cannot write {name}: {error}");
    let Ok(existing) = file.metadata() else {
        let folder = file.parent().filter(|folder| *folder != Path::new(""));
        let trial = tempfile::tempfile_in(folder.unwrap_or(Path::new(".")));
        return trial.map(drop).map_err(cannot_write);
    };
    if let Ok(orders) = orders.metadata()
        && (orders.dev(), orders.ino()) == (existing.dev(), existing.ino())
    {
        return Err(format!(
            "{name} is the file of orders; give --output another"
        ));
    }
    if !existing.is_file() {
        return Err(format!("{name} is not a file; give --output one"));
    }
    let opened = File::options().read(true).write(true).open(file);
    let mut start = Vec::new();
    let mut reader = opened.map_err(cannot_write)?.take(START.len() as u64);
    reader.read_to_end(&mut start).map_err(cannot_write)?;
    if !start.is_empty() && start != START.as_bytes() {
        return Err(format!(
            "{name} exists, and holds something other than results; give --output another"
        ));
    }
    Ok(())
}

fn to_csv(results: &[Value]) -> std::io::Result<Vec<u8>> {
    let header = format!("\u{feff}{}\r\n", COLUMNS.join(","));
    // Text is quoted, since some spreadsheets also split a cell at a semicolon.
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::NonNumeric)
        .terminator(csv::Terminator::CRLF)
        .from_writer(header.into_bytes());
    for result in results {
        writer.write_record(COLUMNS.map(|column| value(result, column)))?;
    }
    writer.into_inner().map_err(|error| error.into_error())
}

fn value(result: &Value, column: &str) -> String {
    match column {
        "replayed" => (result.flag(&["replayed"]) == Some(true)).to_string(),
        "error" => cell(result.at("error"), "code"),
        "message" => basket::as_text(result.at("error").text(&["message"])),
        _ if NUMBERS.contains(&column) => cell(result, column),
        _ => basket::as_text(result.text(&[column])),
    }
}
