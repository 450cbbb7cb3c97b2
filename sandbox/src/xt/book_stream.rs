//! The public stream's `depth` and `depth_update` topics.

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::Xt;
use crate::engine::{BookChange, Engine, Market};
use crate::json::{Fields, merged, plain};
use crate::protocol::{BookStream, BookTopic, Session};

/// Update ids lie beyond 2^53.
const FIRST_UPDATE_ID: u64 = 471_000_000_000_000_001;
const DEPTHS: [usize; 4] = [5, 10, 20, 50];

/// The id of the newest change in the market's book.
pub fn last_update_id(market: &Market) -> u64 {
    FIRST_UPDATE_ID + market.changes.sequence
}

impl BookStream for Xt {
    fn on_book_frame(&self, engine: &Engine, session: &mut Session, text: &str) -> Option<String> {
        if text == "ping" {
            return Some("pong".into());
        }
        let command: Value = serde_json::from_str(text).unwrap_or_default();
        let topics = command.list("params").and_then(|names| {
            let topics = names.iter().map(|name| topic(engine, name.as_str()?));
            topics.collect::<Option<Vec<_>>>()
        });
        let (code, message) = match (command.text("method"), topics) {
            (Some(method @ ("subscribe" | "unsubscribe")), Some(topics)) => {
                for topic in topics {
                    session.follow(topic, method == "subscribe");
                }
                (0, "success")
            }
            _ => (1, "failed"),
        };
        Some(json!({"id": command.field("id"), "code": code, "msg": message}).to_string())
    }

    /// A side that did not change is left out.
    fn book_changes(&self, _: &Engine, market: &Market, change: &BookChange) -> Vec<Value> {
        if change.levels.is_empty() {
            return Vec::new();
        }
        let symbol = &market.listing.name;
        let first = FIRST_UPDATE_ID + change.first_sequence;
        let mut data = json!({"s": symbol, "fi": first, "i": last_update_id(market)});
        for (key, buy) in [("b", true), ("a", false)] {
            if change.side(buy).next().is_some() {
                data = merged(data, json!({key: levels(change.side(buy))}));
            }
        }
        let event = format!("depth_update@{symbol}");
        vec![json!({"topic": "depth_update", "event": event, "data": data})]
    }

    fn book_snapshot(&self, _: &Engine, market: &Market, depth: Option<usize>) -> Option<Value> {
        let depth = depth?;
        let symbol = &market.listing.name;
        let side = |buy| levels(market.depth(buy).take(depth));
        let data =
            json!({"s": symbol, "i": last_update_id(market), "b": side(true), "a": side(false)});
        Some(json!({"topic": "depth", "event": format!("depth@{symbol},{depth}"), "data": data}))
    }
}

fn topic(engine: &Engine, name: &str) -> Option<BookTopic> {
    let (symbol, depth) = match name.split_once('@')? {
        ("depth_update", symbol) => (symbol, None),
        ("depth", rest) => {
            let (symbol, depth) = rest.split_once(',')?;
            let depth = depth.parse().ok().filter(|it| DEPTHS.contains(it))?;
            (symbol, Some(depth))
        }
        _ => return None,
    };
    let market = engine.market(symbol)?.listing.name.clone();
    Some(BookTopic { market, depth })
}

fn levels(levels: impl Iterator<Item = (Decimal, Decimal)>) -> Value {
    levels
        .map(|(price, size)| [plain(price), plain(size)])
        .collect()
}
