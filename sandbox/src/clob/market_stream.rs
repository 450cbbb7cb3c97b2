//! The market channel of Polymarket and Kuest.

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::{Clob, uuid};
use crate::engine::{BookChange, Engine, Market};
use crate::json::{Fields, merged, plain};
use crate::protocol::{BookStream, BookTopic, Session};
use crate::switches::Quirk;

const RESOLVED: &str = "market_resolved";

impl BookStream for Clob {
    /// Nothing is acknowledged or refused.
    fn on_book_frame(&self, engine: &Engine, session: &mut Session, text: &str) -> Option<String> {
        if text == "PING" {
            return Some("PONG".into());
        }
        let command: Value = serde_json::from_str(text).ok()?;
        let wanted = match (command.text("operation"), command.text("type")) {
            (Some("unsubscribe"), _) => false,
            (Some("subscribe"), _) | (None, Some("market")) => true,
            _ => return None,
        };
        let is_later = command.has("operation");
        if is_later && engine.has(Quirk::BookOperationsIgnored) {
            return None;
        }
        session.wants_extras |= command.is_true("custom_feature_enabled");
        let tokens = command.list("assets_ids")?.iter().filter_map(Value::as_str);
        for market in tokens.filter_map(|token| engine.market(token)) {
            let topic = BookTopic::changes(&market.listing.name);
            let is_new = session.follow(topic.clone(), wanted);
            if is_new && !engine.has(Quirk::NoBookOnSubscribe) {
                session.awaited_snapshots.push(topic);
            }
        }
        None
    }

    fn book_changes(&self, engine: &Engine, market: &Market, change: &BookChange) -> Vec<Value> {
        let asset = &market.listing.name;
        let mut events = Vec::new();
        if let Some(old) = change.old_tick {
            let ticks = json!({"asset_id": asset, "old_tick_size": plain(old), "new_tick_size": plain(market.tick)});
            events.push(event(engine, market, "tick_size_change", ticks));
        }
        if !change.levels.is_empty() {
            let changes = json!({"price_changes": self.price_changes(engine, market, change)});
            events.push(event(engine, market, "price_change", changes));
        }
        if let Some(trade) = change.last_trade {
            events.extend(self.book_snapshot(engine, market, None));
            let fields = json!({
                "asset_id": asset, "price": plain(trade.price), "size": plain(trade.size),
                "side": side(trade.taker_buys),
            });
            events.push(event(engine, market, "last_trade_price", fields));
        }
        if market.won == Some(true) {
            let winner = json!({"winning_asset_id": asset, "winning_outcome": market.outcome()});
            events.push(event(engine, market, RESOLVED, winner));
        }
        events
    }

    fn book_snapshot(&self, engine: &Engine, market: &Market, _: Option<usize>) -> Option<Value> {
        if !self.has_book(market) {
            return None;
        }
        let book = self.book(engine, market);
        let keys = ["asset_id", "bids", "asks", "hash", "tick_size"];
        let fields = keys.map(|key| (key, book.field(key).clone()));
        let position = self.position(engine, market.changes.sequence);
        let fields = merged(fields.into_iter().collect(), position);
        Some(event(engine, market, "book", fields))
    }

    fn book_frame(
        &self,
        engine: &Engine,
        market: &str,
        body: &Value,
        stream: u64,
        session: &mut Session,
    ) -> Option<String> {
        if body.text("event_type") == Some(RESOLVED) && !session.wants_extras {
            return None;
        }
        if self.is_polymarket() {
            let is_wrapped = engine.has(Quirk::PushesInArrays);
            return Some(if is_wrapped {
                format!("[{body}]")
            } else {
                body.to_string()
            });
        }
        let counter = if engine.has(Quirk::BookSequencePerToken) {
            market
        } else {
            ""
        };
        let sequence = session.book_messages.entry(counter.into()).or_default();
        *sequence += 1;
        let stream_id = uuid(&format!("books {stream} {}", engine.book_epoch));
        let position =
            json!({"sequence": sequence, "stream_id": stream_id, "server_ts_ms": engine.now_ms});
        Some(merged(body.clone(), position).to_string())
    }
}

impl Clob {
    fn price_changes(&self, engine: &Engine, market: &Market, change: &BookChange) -> Value {
        let best_bid = plain(change.best_bid.unwrap_or(Decimal::ZERO));
        let best_ask = plain(market.best(false).unwrap_or(Decimal::ONE));
        let mut entries = Vec::new();
        for (level, sequence) in change.levels.iter().zip(change.first_sequence..) {
            let entry = json!({
                "asset_id": market.listing.name, "side": side(level.buy), "price": plain(level.price),
                "size": plain(level.size), "best_bid": best_bid, "best_ask": best_ask, "hash": "",
            });
            entries.push(merged(entry, self.position(engine, sequence)));
        }
        entries.into()
    }

    /// Polymarket's new engine numbers each asset's changes.
    fn position(&self, engine: &Engine, sequence: u64) -> Value {
        if !self.is_polymarket() || engine.has(Quirk::UnsequencedBooks) {
            return json!({});
        }
        json!({"epoch": uuid(&format!("epoch {}", engine.book_epoch)), "seq": sequence})
    }
}

fn event(engine: &Engine, market: &Market, kind: &str, fields: Value) -> Value {
    let common = json!({"event_type": kind, "market": market.listing.group, "timestamp": engine.now_ms.to_string()});
    merged(common, fields)
}

fn side(buy: bool) -> &'static str {
    if buy { "BUY" } else { "SELL" }
}
