//! `POST /order` and `POST /orders`.

use std::sync::Arc;

use alloy_primitives::B256;
use ordermux_core::door::{BotOrder, Keys, Placement, Request, State};
use ordermux_core::{Decimal, Side, money};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::auth::Visit;
use super::decode::Decoded;
use super::entrance::Entrance;
use super::refusal::{Answer, Refusal, ok};
use crate::terms::PLACES;

/// Fewer signatures are checked sooner than another core wakes up.
const WORTH_SHARING: usize = 6;

impl Entrance {
    pub async fn place_one(self: &Arc<Self>, visit: &Visit, request: &Request) -> Answer {
        let Ok(entry) = serde_json::from_slice(&request.body) else {
            return Err(Refusal::bad("Invalid order payload: the body is not JSON"));
        };
        match self.place(visit, vec![entry]).await.pop() {
            Some(result) => ok(&result?),
            None => Err(lost_track()),
        }
    }

    pub async fn place_many(self: &Arc<Self>, visit: &Visit, request: &Request) -> Answer {
        let entries: Vec<Box<RawValue>> = serde_json::from_slice(&request.body).unwrap_or_default();
        let count = entries.len();
        let most = self.clob.profile.capabilities.max_batch;
        if count == 0 {
            let text = "Invalid order payload: the body must be an array of orders";
            return Err(Refusal::bad(text));
        }
        if count > most {
            let text = format!("Too many orders in payload: {count}, max allowed: {most}");
            return Err(Refusal::bad(text));
        }
        let results = self.place(visit, entries).await;
        if let Some(refusal) = passing_refusal_of_all(&results) {
            return Err(refusal.clone());
        }
        let item = |result: Result<Value, Refusal>| result.unwrap_or_else(refused_item);
        ok(&results.into_iter().map(item).collect())
    }

    async fn place(
        self: &Arc<Self>,
        visit: &Visit,
        entries: Vec<Box<RawValue>>,
    ) -> Vec<Result<Value, Refusal>> {
        let mut drafts = Vec::new();
        let mut digests = Vec::new();
        for decoded in self.decode_all(entries, &visit.bot.keys).await {
            digests.push(decoded.map(|Decoded { draft, digest }| {
                drafts.push(draft);
                digest
            }));
        }
        let mut placements = visit.session.place(drafts).await.into_iter();
        let mut answer = |digest: B256| match placements.next() {
            Some(Placement::Taken(order)) => Ok(self.taken_item(&order, digest)),
            Some(Placement::Rejected(problem)) => Err(Refusal::rejected(&problem)),
            Some(Placement::NotSent(problem)) => Err(Refusal::not_sent(&problem)),
            None => Err(lost_track()),
        };
        digests.into_iter().map(|digest| answer(digest?)).collect()
    }

    /// Checking signatures is most of what a door costs, so another core does half of it.
    async fn decode_all(
        self: &Arc<Self>,
        mut entries: Vec<Box<RawValue>>,
        keys: &Arc<Keys>,
    ) -> Vec<Result<Decoded, Refusal>> {
        if entries.len() < WORTH_SHARING {
            return self.decode_each(&entries, keys);
        }
        let second_half = entries.split_off(entries.len().div_ceil(2));
        let count = second_half.len();
        let door = self.clone();
        let their_keys = keys.clone();
        let shared =
            tokio::task::spawn_blocking(move || door.decode_each(&second_half, &their_keys));
        let mut decoded = self.decode_each(&entries, keys);
        match shared.await {
            Ok(rest) => decoded.extend(rest),
            Err(_) => decoded.extend((0..count).map(|_| Err(lost_track()))),
        }
        decoded
    }

    fn decode_each(&self, entries: &[Box<RawValue>], keys: &Keys) -> Vec<Result<Decoded, Refusal>> {
        let decoded = entries.iter().map(|entry| self.decode(entry, keys));
        decoded.collect()
    }

    /// An order whose fate is not known is `delayed`, which every SDK takes as placed.
    fn taken_item(&self, order: &BotOrder, digest: B256) -> Value {
        let dollars = order.quote().filter(|_| !order.filled.is_zero());
        let status = match order.state {
            _ if dollars.is_some() => "matched",
            State::Open => "live",
            _ if order.is_final && order.filled.is_zero() => "unmatched",
            _ => "delayed",
        };
        let shares = self.amount_text(dollars.map(|_| order.filled));
        let dollars = self.amount_text(dollars);
        let (making, taking) = match order.request.side {
            Side::Buy => (dollars, shares),
            Side::Sell => (shares, dollars),
        };
        let mut item = json!({
            "success": true,
            "errorMsg": "",
            "orderID": self.ids.show(&order.id),
            "status": status,
            "makingAmount": making,
            "takingAmount": taking,
        });
        if let Some(item) = item.as_object_mut().filter(|_| !self.is_polymarket()) {
            item.insert("orderHash".to_owned(), digest.to_string().into());
        }
        item
    }

    fn amount_text(&self, amount: Option<Decimal>) -> String {
        let Some(amount) = amount.map(|amount| amount.round_dp(PLACES).normalize()) else {
            return String::new();
        };
        if self.is_polymarket() {
            return amount.to_string();
        }
        let millionths = money::to_units(amount, PLACES);
        millionths.unwrap_or_default().to_string()
    }
}

/// The venue answers a whole batch with 429 or 503, and bots back off by that status.
fn passing_refusal_of_all(results: &[Result<Value, Refusal>]) -> Option<&Refusal> {
    let first = results.first()?.as_ref().err()?;
    let is_alike = |result: &Result<Value, Refusal>| {
        result
            .as_ref()
            .is_err_and(|other| other.status == first.status)
    };
    (first.status != 400 && results.iter().all(is_alike)).then_some(first)
}

fn refused_item(refusal: Refusal) -> Value {
    json!({
        "success": false,
        "errorMsg": refusal.text,
        "orderID": "",
        "status": "",
        "makingAmount": "",
        "takingAmount": "",
    })
}

fn lost_track() -> Refusal {
    Refusal::new(500, "a fault in ordermux; send the same signed order again")
}
