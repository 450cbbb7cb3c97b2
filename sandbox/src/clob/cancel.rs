//! The cancel routes, and the heartbeat that cancels everything when it stops.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};

use super::auth::Credentials;
use super::{CANCEL_BUCKET, Clob, error, uuid};
use crate::engine::{Engine, Order, Status};
use crate::json::Fields;
use crate::site::Context;
use crate::wire::{Answer, Reply, Request};
use crate::{Venue, clock, crypto};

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
        let chosen = |order: &Order| asset.is_none_or(|asset| asset == order.terms.listing.name);
        let cancelled = context.engine.cancel_where(&caller.key, condition, chosen);
        // Charged afterwards, which can leave the bucket in debt.
        context
            .limits
            .charge(&bucket_name(caller), cancelled.len(), CANCEL_BUCKET);
        Ok(self.report(
            context,
            caller,
            cancelled.into_iter().map(|order| order.terms.id).collect(),
            Map::new(),
        ))
    }

    fn cancel_ids(&self, context: &mut Context, caller: &Credentials, ids: &[&str]) -> Answer {
        if self.is_polymarket() && ids.iter().any(|id| crypto::bytes32(id).is_none()) {
            return Err(invalid_id());
        }
        self.draw(context, &bucket_name(caller), ids.len(), CANCEL_BUCKET)?;
        let (mut cancelled, mut refused, mut seen) = (Vec::new(), Map::new(), HashSet::new());
        for id in ids.iter().filter(|id| seen.insert(**id)) {
            let found = context
                .engine
                .order_of(&caller.key, id)
                .map(|order| (order.key, order.status));
            let reason = match (found, self.is_polymarket()) {
                (Some((key, Status::Live)), _) => {
                    context.engine.cancel(key);
                    cancelled.push(id.to_string());
                    continue;
                }
                (Some((_, Status::Delayed)), true) => "order is delayed and can't be canceled yet",
                (_, true) => "order can't be found - already canceled or matched",
                (Some(_), false) => "order could not be cancelled",
                (None, false) => "order not found",
            };
            refused.insert(id.to_string(), reason.into());
        }
        Ok(self.report(context, caller, cancelled, refused))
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
