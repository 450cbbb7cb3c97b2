//! From a file's bytes to rows of cells.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::cells;

const SEPARATORS: [u8; 3] = [b',', b';', b'\t'];
/// How the files of Excel, LibreOffice and Numbers begin.
const WORKBOOKS: [&[u8]; 2] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"];

#[derive(Clone)]
pub struct Row {
    pub line: u64,
    /// Its first line as it was written, with any quotes and padding.
    pub written: String,
    pub cells: Vec<String>,
    /// A cell had a line break before it was trimmed.
    pub has_several_lines: bool,
}

/// The file's text, with `\n` for every kind of line end.
pub fn decode(file: &[u8]) -> Result<String, String> {
    if WORKBOOKS.iter().any(|start| file.starts_with(start)) {
        return Err("this is a workbook; save its sheet as CSV".to_owned());
    }
    // A byte order mark overrides the guess.
    let (text, encoding, is_broken) = likely_encoding(file).decode(file);
    if is_broken {
        let name = encoding.name();
        return Err(format!("the file is broken {name}; save it again as CSV"));
    }
    let text = text.trim_start_matches('\u{feff}');
    if text.trim().is_empty() {
        return Err("the file is empty".to_owned());
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn likely_encoding(file: &[u8]) -> &'static Encoding {
    match file {
        [_, 0, ..] => UTF_16LE,
        [0, _, ..] => UTF_16BE,
        _ if str::from_utf8(file).is_ok() => encoding_rs::UTF_8,
        _ => WINDOWS_1252,
    }
}

/// The one that a first line such as `sep=;` names, or else all that spreadsheets use.
pub fn possible_separators(text: &str) -> Vec<u8> {
    let first_line = text.lines().next().unwrap_or_default();
    let first_line = first_line.trim_start_matches('"').to_ascii_lowercase();
    match first_line.as_bytes() {
        [b's', b'e', b'p', b'=', named, ..] if named.is_ascii() => vec![*named],
        _ => SEPARATORS.to_vec(),
    }
}

/// The rows that are not empty.
pub fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    // Reading bytes from memory, in rows of any length, cannot fail.
    let records = reader.into_byte_records().flatten();
    let rows = records.map(move |record| {
        let cell = |bytes| cells::unwrapped(&String::from_utf8_lossy(bytes)).to_owned();
        let start = record.position().map(|start| line_at(text, start));
        let (line, written) = start.unwrap_or_default();
        Row {
            line,
            written: written.to_owned(),
            cells: record.iter().map(cell).collect(),
            has_several_lines: record.as_slice().contains(&b'\n'),
        }
    });
    rows.filter(|row| row.cells.iter().any(|cell| !cell.is_empty()))
}

/// A line's number and text. The reader counts the blank lines before a row as the row's start.
fn line_at<'a>(text: &'a str, start: &csv::Position) -> (u64, &'a str) {
    let rest = text.get(start.byte() as usize..).unwrap_or_default();
    let blank_lines = rest.bytes().take_while(|byte| *byte == b'\n').count();
    let written = rest.lines().nth(blank_lines).unwrap_or_default();
    (start.line() + blank_lines as u64, written)
}
