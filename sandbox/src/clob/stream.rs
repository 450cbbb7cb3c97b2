//! The user channel of Polymarket and Kuest.

use std::collections::BTreeSet;

use alloy_primitives::keccak256;
use serde_json::{Value, json};

use super::refusal::Refusal;
use super::{Clob, uuid};
use crate::engine::{Engine, Event, Kill, Order, Settlement, Status, TimeInForce, Trade};
use crate::json::{Fields, merged, plain};
use crate::protocol::{Push, Session, Subscription};
use crate::switches::Quirk;
use crate::types::Venue;

const TOPIC: &str = "user";

impl Clob {
    pub(super) fn stream_command(&self, session: &mut Session, text: &str) -> Option<String> {
        if text == "PING" {
            return Some("PONG".into());
        }
        let command: Value = serde_json::from_str(text).unwrap_or_default();
        let named = command
            .list("markets")
            .unwrap_or_default()
            .iter()
            .filter_map(Value::as_str);
        let mut groups: Vec<_> = named
            .map(|condition| Some(condition.to_lowercase()))
            .collect();
        if session.login.is_none() {
            // A login is never acknowledged; a bad one is only hung up on.
            session.login = self.stream_login(&command);
            session.closing = session.login.is_none();
            if groups.is_empty() {
                groups.push(None);
            }
        }
        let account = session.login.clone()?;
        for group in groups {
            let wanted = command.text("operation") != Some("unsubscribe");
            session.subscribe(
                Subscription {
                    topic: TOPIC,
                    account: account.clone(),
                    group,
                },
                wanted,
            );
        }
        None
    }

    fn stream_login(&self, command: &Value) -> Option<String> {
        let auth = command.field("auth");
        let key = auth
            .text("apiKey")
            .or(auth.text("apikey").filter(|_| self.venue == Venue::Kuest))?;
        let known = self.credentials.get(key)?;
        let valid = command.text("type")? == TOPIC
            && auth.text("secret")? == known.secret
            && auth.text("passphrase")? == known.passphrase;
        valid.then(|| key.into())
    }

    pub(super) fn stream_events(&self, engine: &Engine, event: &Event) -> Vec<Push> {
        match event {
            Event::Accepted(_) => Vec::new(),
            Event::Rested(order) => vec![self.order_event(engine, order, "PLACEMENT")],
            Event::Filled(order, _) => vec![self.order_event(engine, order, "UPDATE")],
            Event::Closed(order) => vec![self.order_event(engine, order, "CANCELLATION")],
            Event::Trade(trade) => self.trade_events(engine, trade),
        }
    }

    pub(super) fn stream_frame(
        &self,
        engine: &Engine,
        body: &Value,
        stream: u64,
        sequence: u64,
    ) -> String {
        if engine.has(Quirk::PushesInArrays) {
            return format!("[{body}]");
        }
        if self.is_polymarket() {
            return body.to_string();
        }
        let stream_id = uuid(&format!("stream {stream}"));
        let position =
            json!({"sequence": sequence, "stream_id": stream_id, "server_ts_ms": engine.now_ms});
        merged(body.clone(), position).to_string()
    }

    fn order_event(&self, engine: &Engine, order: &Order, kind: &str) -> Push {
        let record = self.order_json(engine, order);
        let extra = json!({
            "event_type": "order", "type": kind, "order_owner": record.field("owner"),
            "created_at": (order.created_ms / 1000).to_string(), "timestamp": engine.now_ms.to_string(),
        });
        let mut body = merged(record, extra);
        if engine.has(Quirk::DollarSizeInPushes)
            && let Some(dollars) = order.terms.budget
        {
            body = merged(body, json!({"original_size": plain(dollars)}));
        }
        if engine.has(Quirk::KilledOrdersPushed)
            && let Some(why) = kill_of(order)
        {
            let refusal = Refusal::Killed {
                why,
                buy: order.terms.buy,
            };
            let status = format!("CANCELED_{}", refusal.polymarket(&order.terms.id));
            body = merged(
                body,
                json!({"status": status, "size_matched": "", "created_at": ""}),
            );
        }
        Push {
            topic: TOPIC,
            account: order.terms.account.clone(),
            group: order.terms.listing.group.clone(),
            body,
        }
    }

    fn trade_events(&self, engine: &Engine, trade: &Trade) -> Vec<Push> {
        let orders = engine.legs(trade).flat_map(|leg| engine.parties(leg));
        let accounts: BTreeSet<_> = orders.map(|order| &order.terms.account).collect();
        let repeats = engine.has(Quirk::NewEngine) && trade.settlement == Settlement::Confirmed;
        let mut pushes = Vec::new();
        for account in accounts {
            pushes.push(self.trade_event(engine, trade, account));
            if repeats {
                let mut repeat = self.trade_event(engine, trade, account);
                let hash = keccak256(format!("{} again", trade.id)).to_string();
                repeat.body = merged(repeat.body, json!({"transaction_hash": hash}));
                pushes.push(repeat);
            }
        }
        pushes
    }

    fn trade_event(&self, engine: &Engine, trade: &Trade, account: &str) -> Push {
        let mut record = self.trade_json(engine, trade, account);
        if let Some(fields) = record
            .as_object_mut()
            .filter(|_| self.venue == Venue::Kuest)
        {
            let time = fields.remove("match_time");
            fields.insert("matchtime".into(), time.into());
        }
        let extra =
            json!({"event_type": "trade", "type": "TRADE", "timestamp": engine.now_ms.to_string()});
        Push {
            topic: TOPIC,
            account: account.into(),
            group: trade.listing.group.clone(),
            body: merged(record, extra),
        }
    }
}

/// Why an immediate order ended with nothing filled, if it did.
fn kill_of(order: &Order) -> Option<Kill> {
    if order.status != Status::Killed || !order.trades.is_empty() {
        return None;
    }
    match order.terms.time_in_force {
        TimeInForce::Fok => Some(Kill::NotFullyFilled),
        TimeInForce::Ioc => Some(Kill::NoMatch),
        TimeInForce::Gtc | TimeInForce::Gtd => None,
    }
}
