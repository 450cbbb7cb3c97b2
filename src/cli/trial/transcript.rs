//! The file for a bug report: one JSON object to a line, for each request, frame and finding.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use ordermux_core::clock::{self, Monotonic};
use ordermux_core::secret::REDACTED;
use ordermux_core::tape::{self, Exchange, Tape};
use serde_json::{Map, Value, json};

use super::desk::Desk;
use super::report::Report;
use super::scrub::Scrubber;
use crate::cli::say;

/// A longer body is a list of every market, or the like.
const LONGEST_BODY: usize = 256 << 10;
/// The others may hold a cookie, or tell where the caller is.
const REPLY_HEADERS: [&str; 4] = ["age", "content-type", "date", "retry-after"];

pub struct Transcript {
    path: PathBuf,
    file: File,
}

impl Transcript {
    /// Before any order, so that a bad path costs nothing.
    pub fn create(path: &Path) -> Result<Self, String> {
        let file = File::create_new(path).map_err(|error| {
            format!(
                "cannot make the transcript {}: {error}; nothing was placed, so choose another name",
                path.display()
            )
        })?;
        let path = path.to_owned();
        Ok(Self { path, file })
    }

    /// Frees the name for the next run.
    pub fn discard(self) {
        let _ = std::fs::remove_file(self.path);
    }

    pub fn save(self, desk: &Desk, report: &Report) -> Result<(), String> {
        let tape = tape::copy();
        let mut entries = vec![json!({
            "ordermux": env!("CARGO_PKG_VERSION"),
            "kind": desk.venue.kind,
            "left_out": tape.left_out,
        })];
        entries.extend(traffic(&tape));
        entries.extend(report.lines.iter().map(|line| json!({"finding": line})));

        let mut scrubber = Scrubber::default();
        scrubber.seek(&desk.venue.policy.account);
        for part in &desk.url_parts {
            scrubber.seek(part);
        }
        for entry in &entries {
            scrubber.learn(entry);
        }
        let path = self.path.display();
        let failed = |error| format!("cannot write the transcript {path}: {error}");
        let mut writer = BufWriter::new(&self.file);
        for entry in &entries {
            writeln!(writer, "{}", scrubber.value(entry)).map_err(failed)?;
        }
        writer.flush().map_err(failed)?;
        say!("The transcript is in {path}.");
        Ok(())
    }
}

/// In the order of time.
fn traffic(tape: &Tape) -> Vec<Value> {
    let asked = tape.exchanges.iter().map(|exchange| exchange.asked_at);
    let started_at = asked.min().unwrap_or_else(clock::monotonic);
    let mut timed = Vec::new();
    for exchange in &tape.exchanges {
        timed.push((exchange.asked_at, describe(exchange, started_at)));
    }
    for frame in &tape.frames {
        let direction = if frame.is_ours {
            "stream_sent"
        } else {
            "stream_received"
        };
        let at_ms = frame.at.since(started_at).as_millis();
        timed.push((
            frame.at,
            json!({"at_ms": at_ms, direction: body(&frame.body)}),
        ));
    }
    timed.sort_by_key(|(at, _)| *at);
    timed.into_iter().map(|(_, entry)| entry).collect()
}

fn describe(exchange: &Exchange, started_at: Monotonic) -> Value {
    let mut headers = Map::new();
    for (name, value) in &exchange.headers {
        let text = value.to_str().ok().filter(|_| !value.is_sensitive());
        headers.insert(name.to_string(), text.unwrap_or(REDACTED).into());
    }
    let mut query = Map::new();
    for (name, value) in &exchange.query {
        query.insert(name.clone(), value.as_str().into());
    }
    let reply = match &exchange.reply {
        Ok(reply) => {
            let mut headers = Map::new();
            for name in REPLY_HEADERS {
                if let Some(text) = reply.headers.get(name).and_then(|own| own.to_str().ok()) {
                    headers.insert(name.to_owned(), text.into());
                }
            }
            json!({"status": reply.status, "headers": headers, "body": body(&reply.body)})
        }
        Err(why) => json!({"failure": why}),
    };
    json!({
        "at_ms": exchange.asked_at.since(started_at).as_millis(),
        "took_ms": exchange.answered_at.since(exchange.asked_at).as_millis(),
        "request": {
            "method": exchange.method.as_str(),
            "path": exchange.path,
            "query": query,
            "headers": headers,
            "body": body(&exchange.body),
        },
        "reply": reply,
    })
}

/// A body is left out whole or not at all, since half a secret would not be recognised.
fn body(bytes: &[u8]) -> Value {
    let text = String::from_utf8_lossy(bytes);
    // An edge server's error page shows the caller's IP address.
    let is_a_page = text.trim_start().starts_with('<');
    if is_a_page || bytes.len() > LONGEST_BODY {
        let what = if is_a_page { "a web page" } else { "a body" };
        return format!("[{what} of {} bytes is left out]", bytes.len()).into();
    }
    serde_json::from_str(&text).unwrap_or_else(|_| text.into())
}
