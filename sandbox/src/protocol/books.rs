//! What a venue's public book stream implements.

use serde_json::Value;

use super::Session;
use crate::engine::{BookChange, Engine, Market};

pub trait BookStream {
    /// Answers a text frame.
    fn on_book_frame(&self, engine: &Engine, session: &mut Session, text: &str) -> Option<String>;

    /// The messages that tell of a change.
    fn book_changes(&self, engine: &Engine, market: &Market, change: &BookChange) -> Vec<Value>;

    /// The whole book, or its best `depth` levels. `None` where the stream sends no such thing.
    fn book_snapshot(
        &self,
        _engine: &Engine,
        _market: &Market,
        _depth: Option<usize>,
    ) -> Option<Value> {
        None
    }

    /// The text of a message about `market`, given its connection's number and session.
    fn book_frame(
        &self,
        _engine: &Engine,
        _market: &str,
        body: &Value,
        _stream: u64,
        _session: &mut Session,
    ) -> Option<String> {
        Some(body.to_string())
    }
}
