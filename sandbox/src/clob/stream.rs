//! The user channel of Polymarket and Kuest.

use serde_json::{Value, json};

use super::{Clob, uuid};
use crate::Venue;
use crate::engine::{Engine, Event, Order, Trade};
use crate::json::{Fields, merged};
use crate::site::{Push, Session, Subscription};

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
            Event::Trade(trade) => {
                let mut accounts: Vec<_> = engine
                    .parties(trade)
                    .map(|order| &order.terms.account)
                    .collect();
                accounts.dedup();
                accounts
                    .into_iter()
                    .map(|account| self.trade_event(engine, trade, account))
                    .collect()
            }
        }
    }

    pub(super) fn stream_frame(
        &self,
        engine: &Engine,
        body: &Value,
        stream: u64,
        sequence: u64,
    ) -> String {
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
        let (account, group) = (
            order.terms.account.clone(),
            order.terms.listing.group.clone(),
        );
        Push {
            topic: TOPIC,
            account,
            group,
            body: merged(record, extra),
        }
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
