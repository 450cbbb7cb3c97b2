//! `POST /order` and `POST /orders`: what fails the whole request, what fails one entry, and the replies.

use alloy_primitives::{B256, keccak256};
use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::auth::Credentials;
use super::records::is_pending_settlement;
use super::refusal::Refusal;
use super::signed::{Entry, Layout};
use super::{Clob, ORDER_BUCKET, catalogue, error, ulid};
use crate::crypto;
use crate::engine::{Cover, Engine, Fee, Kill, Market, Order, Status, Terms, TimeInForce};
use crate::json::{Fields, merged, plain, scaled};
use crate::protocol::Context;
use crate::switches::{OrderError, Quirk};
use crate::types::Venue;
use crate::wire::{Answer, Reply, Request};

const MAX_BATCH: usize = 15;

impl Clob {
    pub(super) fn place_one(&self, context: &mut Context, request: &Request) -> Answer {
        let caller = self.caller(context.engine, request)?;
        let result = self
            .place(context, caller, std::slice::from_ref(&request.json))?
            .pop()
            .unwrap_or_default();
        let refusal = result.text("errorMsg").filter(|text| !text.is_empty());
        let reply = match (self.venue, refusal) {
            (Venue::Polymarket, Some(text)) => error(status_for(text), text),
            (Venue::Polymarket, None) | (_, Some(_)) => Reply::ok(result),
            (_, None) => Reply::json(201, result),
        };
        Ok(self.metered(context, &bucket_name(caller), ORDER_BUCKET, reply))
    }

    pub(super) fn place_many(&self, context: &mut Context, request: &Request) -> Answer {
        let caller = self.caller(context.engine, request)?;
        let items = request
            .json
            .as_array()
            .filter(|items| !items.is_empty())
            .ok_or_else(malformed)?;
        if items.len() > MAX_BATCH {
            let polymarket = format!(
                "Too many orders in payload: {}, max allowed: {MAX_BATCH}",
                items.len()
            );
            return Err(error(
                400,
                if self.is_polymarket() {
                    &polymarket
                } else {
                    "batch supports at most 15 orders"
                },
            ));
        }
        let results = self.place(context, caller, items)?;
        Ok(self.metered(
            context,
            &bucket_name(caller),
            ORDER_BUCKET,
            Reply::ok(results.into()),
        ))
    }

    fn place(
        &self,
        context: &mut Context,
        caller: &Credentials,
        items: &[Value],
    ) -> Result<Vec<Value>, Reply> {
        self.draw(context, &bucket_name(caller), items.len(), ORDER_BUCKET)?;
        let entries = items
            .iter()
            .map(|item| self.read_entry(caller, item))
            .collect::<Result<Vec<_>, _>>()?;
        let paused = |entry| market_of(context.engine, entry).is_some_and(|market| market.paused);
        if !self.is_polymarket() && entries.iter().any(paused) {
            return Err(error(409, "condition_paused"));
        }
        let mut results = Vec::new();
        for (index, entry) in entries.iter().enumerate() {
            results.push(match context.error_for(index) {
                Some(error) => self.fail_entry(context, caller, entry, error),
                None => self.place_entry(context, caller, entry),
            });
        }
        Ok(results)
    }

    fn read_entry<'a>(&self, caller: &Credentials, wire: &'a Value) -> Result<Entry<'a>, Reply> {
        let fields = wire.field("order");
        let is_v2 = self.layout() == Layout::V2;
        if self.is_polymarket() && fields.is_object() && fields.has("timestamp") != is_v2 {
            return Err(error(400, "order_version_mismatch"));
        }
        let order = self.read_order(fields).ok_or_else(malformed)?;
        let time_in_force = match wire.text("orderType") {
            Some("GTC") => TimeInForce::Gtc,
            Some("GTD") => TimeInForce::Gtd,
            Some("FAK") => TimeInForce::Ioc,
            Some("FOK") => TimeInForce::Fok,
            _ => return Err(malformed()),
        };
        let owner = wire.text("owner").ok_or_else(malformed)?;
        let by_key = self.is_polymarket() || is_v2;
        let owned = if by_key {
            owner == caller.key
        } else {
            crypto::address(owner) == Some(caller.address)
        };
        if self.is_polymarket() {
            if !owned {
                return Err(error(
                    400,
                    "the order owner has to be the owner of the API KEY",
                ));
            }
            if order.wallet_type != 3 && order.signer != caller.address {
                return Err(error(
                    400,
                    "the order signer address has to be the address of the API KEY",
                ));
            }
        } else if !is_v2 && !fields.has("conditionId") {
            return Err(malformed());
        } else if !owned {
            return Err(error(400, "owner_address_mismatch"));
        }
        // Forkast does not know the flag, and lets such an order take liquidity.
        let post_only = wire.is_true("postOnly") && self.venue != Venue::Forkast;
        Ok(Entry {
            wire,
            order,
            time_in_force,
            post_only,
        })
    }

    fn place_entry(&self, context: &mut Context, caller: &Credentials, entry: &Entry) -> Value {
        let engine = &mut *context.engine;
        let Some(market) = market_of(engine, entry) else {
            return self.refused(&Refusal::UnknownToken, "");
        };
        let Some(digest) = self.digest(market, caller, entry) else {
            return self.refused(&Refusal::Signature, "");
        };
        let terms = match self.terms(engine, market, caller, entry, digest) {
            Ok(terms) => terms,
            Err(refusal) => return self.refused(&refusal, &digest.to_string()),
        };
        let kill = match engine.would_kill(&terms) {
            _ if context.delayed => None,
            // The catalogue has no refusal for a FAK that finds nothing: it is accepted, unmatched.
            Some(Kill::NoMatch) if !self.is_polymarket() => None,
            kill => kill,
        };
        if let Some(why) = kill {
            let refusal = Refusal::Killed {
                why,
                buy: terms.buy,
            };
            if engine.has(Quirk::KilledOrdersPushed) && !terms.time_in_force.rests() {
                engine.place(terms, false);
            }
            return self.refused(&refusal, &digest.to_string());
        }
        match engine.place(terms, context.delayed).cloned() {
            Some(order) => self.accepted(engine, &order, digest),
            None => Value::Null,
        }
    }

    /// Answers an entry with an injected error.
    fn fail_entry(
        &self,
        context: &mut Context,
        caller: &Credentials,
        entry: &Entry,
        error: &OrderError,
    ) -> Value {
        let mut id = None;
        if error.booked {
            let result = self.place_entry(context, caller, entry);
            let given = result.text("orderID").or(result.text("orderId"));
            id = given.map(str::to_owned);
        } else if self.is_polymarket()
            && let Some(market) = market_of(context.engine, entry)
        {
            id = self.digest(market, caller, entry).map(|it| it.to_string());
        }
        let id = id.filter(|_| error.with_id);
        if self.replies_as_page() {
            return json!({
                "success": true, "errorMsg": error.text, "errorCode": null, "orderId": id, "orderHashes": [],
            });
        }
        let status = if self.is_polymarket() { "" } else { "error" };
        json!({
            "success": self.is_polymarket(), "errorMsg": error.text, "status": status,
            "orderID": id.unwrap_or_default(), "makingAmount": "", "takingAmount": "",
        })
    }

    /// `None` unless the signature holds.
    fn digest(&self, market: &Market, caller: &Credentials, entry: &Entry) -> Option<B256> {
        let neg_risk = catalogue::is_neg_risk(&market.listing);
        self.verify(&entry.order, neg_risk, caller.address)
    }

    fn terms(
        &self,
        engine: &Engine,
        market: &Market,
        caller: &Credentials,
        entry: &Entry,
        digest: B256,
    ) -> Result<Terms, Refusal> {
        // Only Polymarket's id is the digest, so only Polymarket notices a repeat.
        let id = match self.venue {
            Venue::Polymarket => digest.to_string(),
            _ => ulid(engine.now_ms, &format!("{digest} {}", engine.order_count())),
        };
        if engine.remembers(&id) {
            return Err(Refusal::Duplicate);
        }
        if !self.has_book(market) {
            return Err(Refusal::UnknownToken);
        }
        if !market.accepts_orders() {
            return Err(Refusal::NotReady);
        }
        let condition = entry.wire.field("order").text("conditionId");
        if !self.is_polymarket()
            && condition.is_some_and(|id| !id.eq_ignore_ascii_case(&market.listing.group))
        {
            return Err(Refusal::UnknownCondition);
        }
        if entry.post_only && !entry.time_in_force.rests() {
            return Err(Refusal::PostOnlyType);
        }
        self.check_fee_rate(entry)?;
        let amounts = self.amounts(entry, market)?;
        let terms = Terms {
            id,
            client_id: None,
            account: caller.key.clone(),
            wallet: entry.order.maker.to_string(),
            holder: entry.order.maker.to_string().to_lowercase(),
            cover: Cover::Full,
            fee: fee_of(entry, market),
            listing: market.listing.clone(),
            buy: entry.order.buy,
            price: Some(amounts.price),
            size: Some(amounts.shares),
            budget: amounts.budget,
            time_in_force: entry.time_in_force,
            post_only: entry.post_only,
            reduce_only: false,
            expires_at: self.expiry(entry, engine.now_seconds())?,
            wire: entry.wire.to_string().into(),
        };
        match engine.shortfall(&terms) {
            Some(shortfall) => Err(Refusal::Uncovered {
                shortfall,
                buy: terms.buy,
            }),
            None => Ok(terms),
        }
    }

    /// Whether replies have the keys of the batch-order page.
    fn replies_as_page(&self) -> bool {
        self.venue == Venue::Forkast || self.venue == Venue::Kuest && self.page
    }

    fn accepted(&self, engine: &Engine, order: &Order, digest: B256) -> Value {
        let status = match order.status {
            Status::Delayed if engine.has(Quirk::DelayedIsLive) => "live",
            Status::Delayed => "delayed",
            _ if is_pending_settlement(engine, order) => "pending_settlement",
            _ if !order.trades.is_empty() => "matched",
            Status::Live => "live",
            _ => "unmatched",
        };
        let mut result = json!({"success": true, "errorMsg": ""});
        if !engine.has(Quirk::NoStatusInReplies) {
            result = merged(result, json!({"status": status}));
        }
        let trades = engine.trade_ids(order);
        if self.replies_as_page() {
            let hashes: Vec<_> = trades.iter().map(|id| keccak256(id).to_string()).collect();
            return merged(
                result,
                json!({"orderId": order.terms.id, "orderHashes": hashes, "errorCode": null}),
            );
        }
        let show = |amount: Decimal| match self.venue {
            _ if amount.is_zero() => String::new(),
            Venue::Kuest => scaled(amount, 6),
            _ => plain(amount.trunc_with_scale(6)),
        };
        let shares = show(order.matched.size);
        let dollars = show(order.matched.quote);
        let making = if order.terms.buy { &dollars } else { &shares };
        let taking = if order.terms.buy { &shares } else { &dollars };
        let result = merged(
            result,
            json!({"orderID": order.terms.id, "makingAmount": making, "takingAmount": taking}),
        );
        match self.venue {
            Venue::Kuest => merged(result, json!({"orderHash": digest.to_string()})),
            _ if trades.is_empty() => result,
            _ => merged(result, json!({"tradeIDs": trades})),
        }
    }

    fn refused(&self, refusal: &Refusal, digest: &str) -> Value {
        let (success, code, text) = refusal.catalogued();
        if self.replies_as_page() {
            return json!({"success": success, "errorMsg": text, "errorCode": code, "orderId": null, "orderHashes": []});
        }
        let blank = json!({"orderID": "", "makingAmount": "", "takingAmount": ""});
        if self.venue == Venue::Kuest {
            return merged(
                blank,
                json!({"success": success, "errorMsg": refusal.kuest(), "status": "error"}),
            );
        }
        // A killed FOK or FAK carries a real id beside its error.
        let killed = matches!(
            refusal,
            Refusal::Killed {
                why: Kill::NotFullyFilled | Kill::NoMatch,
                ..
            }
        );
        let id = if killed { digest } else { "" };
        let text = refusal.polymarket(digest);
        merged(
            blank,
            json!({"success": true, "errorMsg": text, "status": "", "orderID": id}),
        )
    }
}

/// Polymarket picks the status by the words, whatever the fault was.
fn status_for(text: &str) -> u16 {
    if text.contains("not found") {
        404
    } else if text.contains("unauthorized") {
        401
    } else {
        400
    }
}

/// Forkast charges the rate that the order signed, up to 100%.
fn fee_of(entry: &Entry, market: &Market) -> Fee {
    match (market.listing.fee, entry.order.fee_rate) {
        (Fee::Signed(_), Some(bps)) => {
            Fee::Signed(Decimal::new(bps.saturating_to::<i64>().min(10_000), 4))
        }
        (fee, _) => fee,
    }
}

fn market_of<'a>(engine: &'a Engine, entry: &Entry) -> Option<&'a Market> {
    engine.market(&entry.order.token.to_string())
}

fn bucket_name(caller: &Credentials) -> String {
    format!("orders of {}", caller.address)
}

fn malformed() -> Reply {
    error(400, "Invalid order payload")
}
