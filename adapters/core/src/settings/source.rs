//! One parsed configuration file.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use toml_edit::Document;

use super::Section;

const MAX_FILE_BYTES: u64 = 4 << 20;

#[derive(Clone, Debug, PartialEq)]
pub struct ConfigError {
    pub file: PathBuf,
    pub line: Option<usize>,
    pub key: String,
    pub message: String,
}

impl std::fmt::Display for ConfigError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.file.display())?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        if !self.key.is_empty() {
            write!(f, ": {}", self.key)?;
        }
        write!(f, ": {}", self.message)
    }
}

impl std::error::Error for ConfigError {}

pub struct Source {
    pub(super) file: PathBuf,
    document: Document<String>,
    /// Stands in front of the process's environment.
    pub(super) variables: BTreeMap<String, String>,
    digests: RefCell<BTreeMap<String, [u8; 32]>>,
}

impl Source {
    pub fn open(file: &Path) -> Result<Self, ConfigError> {
        let error = |message| ConfigError {
            file: file.to_owned(),
            line: None,
            key: String::new(),
            message,
        };
        Self::parse(file, &read_text(file).map_err(error)?, BTreeMap::new())
    }

    pub fn parse(
        file: &Path,
        text: &str,
        variables: BTreeMap<String, String>,
    ) -> Result<Self, ConfigError> {
        // Only the parser's message is used: its full report would quote the line.
        let document = Document::parse(text.to_owned()).map_err(|error| {
            let line = error.span().map(|span| line_at(text, span.start));
            let stray = line
                .and_then(|line| text.lines().nth(line - 1))
                .and_then(lookalike)
                .unwrap_or_default();
            let message = format!(
                "this is not valid TOML: {}{stray}",
                error.message().replace('\n', "; ")
            );
            ConfigError {
                file: file.to_owned(),
                line,
                key: String::new(),
                message,
            }
        })?;
        Ok(Self {
            file: file.to_owned(),
            document,
            variables,
            digests: RefCell::default(),
        })
    }

    pub fn root(&self) -> Section<'_> {
        Section::new(self, String::new(), Some(self.document.as_table()), None)
    }

    /// A digest of each value read so far, by key, for telling what a reload changed.
    pub fn digests(&self) -> BTreeMap<String, [u8; 32]> {
        self.digests.borrow().clone()
    }

    pub(super) fn remember(&self, key: String, value: &str) {
        use sha2::Digest;
        self.digests
            .borrow_mut()
            .insert(key, sha2::Sha256::digest(value).into());
    }

    pub(super) fn slice(&self, span: Option<Range<usize>>) -> &str {
        span.and_then(|span| self.document.raw().get(span))
            .unwrap_or_default()
    }

    pub(super) fn line(&self, span: Option<Range<usize>>) -> Option<usize> {
        span.map(|span| line_at(self.document.raw(), span.start))
    }
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text
        .bytes()
        .take(offset)
        .filter(|byte| *byte == b'\n')
        .count()
}

/// Names what word processors and Windows put into a line, which is hard to see.
fn lookalike(line: &str) -> Option<&'static str> {
    line.chars().find_map(|letter| match letter {
        '“' | '”' | '‘' | '’' => Some("; replace the curly quotes with straight ones"),
        '\u{a0}' | '\u{200b}' | '\u{feff}' => {
            Some("; the line holds an invisible character, so retype it")
        }
        '\\' => Some("; put a path with backslashes in single quotes"),
        _ => None,
    })
}

/// Reads a file that a person saved: UTF-8 or UTF-16, with any byte-order mark and line ending.
pub fn read_text(file: &Path) -> Result<String, String> {
    decode_text(read_bytes(file)?)
}

pub fn read_bytes(file: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(file)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read the file: {error}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err("the file is larger than 4 MiB".to_owned());
    }
    Ok(bytes)
}

pub fn decode_text(bytes: Vec<u8>) -> Result<String, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks::<2>();
        let text = String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>());
        text.ok()
            .filter(|_| rest.is_empty())
            .ok_or_else(|| "the file is broken UTF-16; save it as UTF-8".to_owned())
    };
    let text = match bytes.as_slice() {
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.clone()).map_err(|error| {
            let line = line_at(
                &String::from_utf8_lossy(&bytes),
                error.utf8_error().valid_up_to(),
            );
            format!("line {line} is not UTF-8; save the file as UTF-8")
        })?,
    };
    Ok(text
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}
