//! The cancel routes, and the heartbeat that cancels everything when it stops.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};

use super::auth::Credentials;
use super::records::is_pending_settlement;
use super::{CANCEL_BUCKET, Clob, error, uuid};
use crate::engine::{Engine, Order, Status};
use crate::json::Fields;
use crate::protocol::Context;
use crate::switches::Quirk;
use crate::types::Venue;
use crate::wire::{Answer, Reply, Request};
use crate::{clock, crypto};

const SILENCE: Duration = Duration::from_secs(10);

pub struct Heartbeat {
    expected: String,
    at: Instant,
}

impl Clob {
    pub(super) fn cancel_one(&self, context: &mut Context, request: &Request) -> Answer {
        let caller = self.caller(context.engine, request)?;
        let id = match (
            self.venue,
            request.json.text("orderID"),
            request.json.text("orderId"),
        ) {
            (Venue::Polymarket, Some(id), _) | (Venue::Forkast, _, Some(id)) => id,
            (Venue::Kuest, Some(id), None) | (Venue::Kuest, None, Some(id)) => id,
            _ => return Err(invalid_id()),
        };
        let engine = &*context.engine;
        if engine.has(Quirk::CancelFailsByStatus) {
            let order = engine.order_of(&caller.key, id);
            if let Err(reason) = self.cancellable(engine, order) {
                let status = if order.is_some() { 409 } else { 404 };
                return Err(error(status, reason));
            }
        }
        self.cancel_ids(context, caller, &[id])
    }

    pub(super) fn cancel_many(&self, context: &mut Context, request: &Request) -> Answer {
        let caller = self.caller(context.engine, request)?;
        let ids = request
            .json
            .as_array()
            .and_then(|ids| ids.iter().map(Value::as_str).collect::<Option<Vec<_>>>());
        let ids = ids.filter(|ids| !ids.is_empty()).ok_or_else(invalid_id)?;
        let cap = if self.is_polymarket() { 1000 } else { 3000 };
        if ids.len() > cap {
            return Err(error(
                400,
                &format!(
                    "Too many orders in payload: {}, max allowed: {cap}",
                    ids.len()
                ),
            ));
        }
        self.cancel_ids(context, caller, &ids)
    }

    pub(super) fn cancel_market(&self, context: &mut Context, request: &Request) -> Answer {
        let filter = |key| request.json.text(key).filter(|value| !value.is_empty());
        let asset = filter("asset_id").or(filter("assetId").filter(|_| self.venue == Venue::Kuest));
        if filter("market").is_none() && asset.is_none() {
            return Err(error(400, "Invalid order payload"));
        }
        self.cancel_matching(context, request, filter("market"), asset)
    }

    pub(super) fn cancel_matching(
        &self,
        context: &mut Context,
        request: &Request,
        condition: Option<&str>,
        asset: Option<&str>,
    ) -> Answer {
        let caller = self.caller(context.engine, request)?;
        self.draw(context, &bucket_name(caller), 1, CANCEL_BUCKET)?;
        let engine = &*context.engine;
        let mut keys = Vec::new();
        let mut cancelled = Vec::new();
        let mut refused = Map::new();
        for order in engine.open_orders(&caller.key, condition) {
            if asset.is_some_and(|asset| asset != order.terms.listing.name) {
                continue;
            }
            match self.cancellable(engine, Some(order)) {
                Ok(key) => {
                    keys.push(key);
                    cancelled.push(order.terms.id.clone());
                }
                Err(_) if order.status == Status::Delayed => {}
                Err(reason) => {
                    refused.insert(order.terms.id.clone(), reason.into());
                }
            }
        }
        for key in keys {
            context.engine.cancel(key);
        }
        // Charged afterwards, which can leave the bucket in debt.
        context
            .limits
            .charge(&bucket_name(caller), cancelled.len(), CANCEL_BUCKET);
        Ok(self.report(context, caller, cancelled, refused))
    }

    fn cancel_ids(&self, context: &mut Context, caller: &Credentials, ids: &[&str]) -> Answer {
        if self.is_polymarket() && ids.iter().any(|id| crypto::bytes32(id).is_none()) {
            return Err(invalid_id());
        }
        self.draw(context, &bucket_name(caller), ids.len(), CANCEL_BUCKET)?;
        let mut cancelled = Vec::new();
        let mut refused = Map::new();
        let mut seen = HashSet::new();
        for id in ids {
            if !seen.insert(id) {
                continue;
            }
            let order = context.engine.order_of(&caller.key, id);
            match self.cancellable(context.engine, order) {
                Ok(key) => {
                    context.engine.cancel(key);
                    cancelled.push(id.to_string());
                }
                Err(reason) => {
                    refused.insert(id.to_string(), reason.into());
                }
            }
        }
        Ok(self.report(context, caller, cancelled, refused))
    }

    /// The order's key, or the reason why it cannot be cancelled.
    fn cancellable(&self, engine: &Engine, order: Option<&Order>) -> Result<usize, &'static str> {
        if let Some(order) = order
            && order.status == Status::Live
            && !is_pending_settlement(engine, order)
        {
            return Ok(order.key);
        }
        Err(match (self.venue, order.map(|order| order.status)) {
            (Venue::Polymarket, Some(Status::Delayed)) => {
                "order is delayed and can't be canceled yet"
            }
            (Venue::Polymarket, Some(Status::Filled)) if engine.has(Quirk::MatchedCancelReason) => {
                "matched orders can't be canceled"
            }
            (Venue::Polymarket, _) => "order can't be found - already canceled or matched",
            (_, Some(_)) => "order could not be cancelled",
            (_, None) => "order not found",
        })
    }

    fn report(
        &self,
        context: &mut Context,
        caller: &Credentials,
        done: Vec<String>,
        refused: Map<String, Value>,
    ) -> Reply {
        let body = match self.venue {
            Venue::Forkast => json!({"cancelled": done, "notCanceled": refused}),
            _ => json!({"canceled": done, "not_canceled": refused}),
        };
        self.metered(
            context,
            &bucket_name(caller),
            CANCEL_BUCKET,
            Reply::ok(body),
        )
    }

    pub(super) fn heartbeat(&mut self, engine: &Engine, request: &Request) -> Answer {
        let key = self.caller(engine, request)?.key.clone();
        let sent = request.json.text("heartbeat_id").unwrap_or_default();
        if let Some(Heartbeat { expected, .. }) = self
            .heartbeats
            .get(&key)
            .filter(|last| last.expected != sent)
        {
            return Err(Reply::json(
                400,
                json!({"error_msg": "Invalid Heartbeat ID", "heartbeat_id": expected}),
            ));
        }
        let expected = uuid(&format!("heartbeat {sent} {}", engine.now_ms));
        let reply = Reply::ok(json!({"heartbeat_id": expected}));
        self.heartbeats.insert(
            key,
            Heartbeat {
                expected,
                at: clock::now(),
            },
        );
        Ok(reply)
    }

    pub(super) fn cancel_for_silence(&mut self, engine: &mut Engine) {
        for (key, _) in self
            .heartbeats
            .extract_if(|_, last| clock::since(last.at) >= SILENCE)
        {
            engine.cancel_where(&key, None, |_| true);
        }
    }
}

fn bucket_name(caller: &Credentials) -> String {
    format!("cancels of {}", caller.address)
}

fn invalid_id() -> Reply {
    error(400, "Invalid orderID")
}
