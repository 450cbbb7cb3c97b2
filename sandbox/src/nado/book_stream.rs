//! The `book_depth` stream, which needs no login and sends no snapshot.

use serde_json::{Value, json};

use super::products::{self, product, x18};
use super::{Nado, Outcome, need, stream};
use crate::engine::{BookChange, Engine, Market};
use crate::json::Fields;
use crate::protocol::{BookStream, BookTopic, Session};

pub const BOOK_DEPTH: &str = "book_depth";

pub fn subscribe(
    engine: &Engine,
    session: &mut Session,
    stream: &Value,
    wanted: bool,
) -> Outcome<()> {
    let market = product(engine, need(stream.bare("product_id"))?)?;
    session.follow(BookTopic::changes(&market.listing.name), wanted);
    Ok(())
}

impl BookStream for Nado {
    fn on_book_frame(&self, engine: &Engine, session: &mut Session, text: &str) -> Option<String> {
        Some(stream::command(engine, session, text).to_string())
    }

    fn book_changes(&self, _: &Engine, market: &Market, change: &BookChange) -> Vec<Value> {
        if change.levels.is_empty() {
            return Vec::new();
        }
        let side = |buy| {
            let levels = change.side(buy);
            levels
                .map(|(price, size)| [x18(price), x18(size)])
                .collect::<Value>()
        };
        let stamp = market.changes.stamp_ns.to_string();
        vec![json!({
            "type": BOOK_DEPTH, "product_id": products::id(&market.listing), "bids": side(true), "asks": side(false),
            "min_timestamp": stamp, "max_timestamp": stamp, "last_max_timestamp": change.previous_stamp_ns.to_string(),
        })]
    }
}
