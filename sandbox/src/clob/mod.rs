//! Polymarket, Kuest and Forkast: one family of order books, in three dialects.

mod auth;
mod cancel;
mod catalogue;
mod discovery;
mod endpoint;
mod holdings;
mod listed;
mod lookup;
mod market_stream;
mod place;
mod records;
mod refusal;
mod rules;
mod signed;
mod stream;

use std::collections::HashMap;

use alloy_primitives::{hex, keccak256};
use serde_json::{Value, json};

use crate::engine::{Engine, Event, Rules, Terms};
use crate::protocol::{Bucket, Context, Logout, Protocol, Push, Session, Window};
use crate::types::{Options, Route, Venue};
use crate::wire::{Answer, Reply, Request};
use auth::Credentials;
use cancel::Heartbeat;
use endpoint::{Endpoint, is_switched_off};
pub use listed::add_market;

/// Polymarket's standard tier, per signer.
const ORDER_BUCKET: Bucket = Bucket {
    per_second: 40,
    burst: 60,
};
const CANCEL_BUCKET: Bucket = Bucket {
    per_second: 80,
    burst: 120,
};

pub struct Clob {
    venue: Venue,
    /// Whether to speak the batch-order page's protocol.
    page: bool,
    /// By API key, which is also the engine's account.
    credentials: HashMap<String, Credentials>,
    heartbeats: HashMap<String, Heartbeat>,
}

impl Clob {
    pub fn new(venue: Venue, options: &Options) -> Self {
        let credentials = Credentials::registered()
            .map(|known| (known.key.clone(), known))
            .into_iter()
            .collect();
        Self {
            venue,
            page: options.page_protocols,
            credentials,
            heartbeats: HashMap::new(),
        }
    }

    pub fn engine(&self) -> Engine {
        let trade_id = if self.is_polymarket() {
            |now, n| uuid(&format!("trade {now} {n}"))
        } else {
            trade_ulid
        };
        Engine::new(
            listed::markets(self.venue),
            self.ledger(),
            Rules {
                trade_id,
                settles_on_chain: true,
                expiry_margin: 60,
            },
        )
    }

    fn is_polymarket(&self) -> bool {
        self.venue == Venue::Polymarket
    }

    /// The edge's limits, which count requests per IP.
    fn admit(&self, context: &mut Context, endpoint: Endpoint) -> Result<(), u32> {
        let limits = &mut *context.limits;
        if let Some((name, window)) = endpoint.other_hosts_limit() {
            return limits.admit(name, 1, &[window]);
        }
        let overall = Window(if self.is_polymarket() { 9000 } else { 5000 }, 10);
        limits.admit("all requests", 1, &[overall])?;
        if self.is_polymarket() && endpoint.route() == Route::Lookup {
            limits.admit("ledger reads", 1, &[Window(900, 10)])?;
        }
        let (name, windows) = if self.is_polymarket() {
            endpoint.polymarket_limit()
        } else {
            endpoint.kuest_limit()
        };
        limits.admit(name, 1, windows)
    }

    /// Draws on one of Polymarket's signer buckets, which count orders rather than requests.
    fn draw(
        &self,
        context: &mut Context,
        name: &str,
        count: usize,
        bucket: Bucket,
    ) -> Result<(), Reply> {
        if !self.is_polymarket() {
            return Ok(());
        }
        context.limits.take(name, count, bucket).map_err(|wait| {
            let remaining = context.limits.charge(name, 0, bucket);
            with_quota(
                too_many(wait),
                remaining,
                context.engine.now_seconds() + i64::from(wait),
            )
        })
    }

    /// Reports a signer bucket's level on a reply.
    fn metered(&self, context: &mut Context, name: &str, bucket: Bucket, reply: Reply) -> Reply {
        if !self.is_polymarket() || !context.limits.enforced {
            return reply;
        }
        with_quota(
            reply,
            context.limits.charge(name, 0, bucket),
            context.engine.now_seconds() + 1,
        )
    }
}

impl Protocol for Clob {
    fn classify(&self, request: &Request) -> (Route, Option<String>) {
        (
            Endpoint::of(self.venue, request).map_or(Route::Any, Endpoint::route),
            None,
        )
    }

    fn handle(&mut self, context: &mut Context, request: &Request) -> Answer {
        let endpoint = Endpoint::of(self.venue, request).ok_or_else(Reply::not_found)?;
        if is_switched_off(context.engine, request) {
            return Err(Reply::not_found());
        }
        self.admit(context, endpoint).map_err(too_many)?;
        if request.is_mislabelled() {
            return Err(error(415, "expected application/json"));
        }
        let engine = &*context.engine;
        let token = || catalogue::token(engine, request.param("token_id"));
        match endpoint {
            Endpoint::Health => Ok(Reply::text(200, "OK")),
            Endpoint::Time => Ok(Reply::ok(engine.now_seconds().into())),
            Endpoint::Version => Ok(Reply::ok(json!({"version": if self.page { 1 } else { 2 }}))),
            Endpoint::CreateKey => self.create_key(engine, request),
            Endpoint::DeriveKey => self.derive_key(engine, request),
            Endpoint::MarketByToken => catalogue::by_token(engine, request.last_segment()),
            Endpoint::ClobMarket => catalogue::summary(engine, request.last_segment()),
            Endpoint::Market => catalogue::record(engine, request.last_segment()),
            Endpoint::TickSize => token().map(catalogue::tick_size),
            Endpoint::NegRisk => token().map(catalogue::neg_risk),
            Endpoint::FeeRate => token().map(|market| self.fee_rate(market)),
            Endpoint::Book => self.one_book(engine, token()?),
            Endpoint::Books => self.books(engine, request),
            Endpoint::PlaceOne => self.place_one(context, request),
            Endpoint::PlaceMany => self.place_many(context, request),
            Endpoint::CancelOne => self.cancel_one(context, request),
            Endpoint::CancelMany => self.cancel_many(context, request),
            Endpoint::CancelAll => self.cancel_matching(context, request, None, None),
            Endpoint::CancelMarket => self.cancel_market(context, request),
            Endpoint::Order => self.order(engine, request),
            Endpoint::OrdersById => self.orders_by_id(engine, request),
            Endpoint::OpenOrders => self.open_orders(engine, request),
            Endpoint::Trades => self.trades(engine, request),
            Endpoint::Heartbeat => self.heartbeat(engine, request),
            Endpoint::BuilderFees => Ok(self.builder_fees()),
            Endpoint::Balance => self.balance_allowance(engine, request),
            Endpoint::RefreshBalance => self.caller(engine, request).map(|_| Reply::ok(json!({}))),
            Endpoint::Positions => self.positions(engine, request),
            Endpoint::PositionsV2 => self.positions_v2(engine, request),
            Endpoint::Tokens => discovery::tokens(engine, request),
            Endpoint::Catalogue => self.discover(engine, request),
            Endpoint::Markets => self.page(engine, request, discovery::conditions(engine), |it| {
                catalogue::record_json(engine, it)
            }),
            Endpoint::Stream | Endpoint::BookStream => Ok(Reply::text(101, "")),
        }
    }

    fn throttled(&self, engine: &Engine, retry_after: u32) -> Reply {
        let reply = too_many(retry_after);
        if self.is_polymarket() {
            with_quota(reply, 0, engine.now_seconds() + i64::from(retry_after))
        } else {
            reply
        }
    }

    fn refusal(&self, text: String) -> Reply {
        error(400, &text)
    }

    fn as_outside_order(&self, engine: &Engine, terms: Terms) -> Option<Terms> {
        self.outside_order(engine, terms)
    }

    fn on_frame(&self, _: &Engine, session: &mut Session, text: &str) -> Option<String> {
        self.stream_command(session, text)
    }

    fn pushes(&self, engine: &Engine, event: &Event) -> Vec<Push> {
        self.stream_events(engine, event)
    }

    fn frame(&self, engine: &Engine, body: &Value, stream: u64, sequence: u64) -> String {
        self.stream_frame(engine, body, stream, sequence)
    }

    fn advance(&mut self, engine: &mut Engine) -> Option<Logout> {
        self.cancel_for_silence(engine);
        None
    }
}

fn error(status: u16, text: &str) -> Reply {
    Reply::json(status, json!({"error": text}))
}

fn too_many(retry_after: u32) -> Reply {
    error(429, "Too Many Requests").with("retry-after", retry_after)
}

fn with_quota(reply: Reply, remaining: i64, reset: i64) -> Reply {
    reply
        .with("poly-ratelimit-remaining", remaining)
        .with("poly-ratelimit-reset", reset)
        .with("poly-ratelimit-tier", "standard")
}

fn uuid(seed: &str) -> String {
    let mut digits = hex::encode(keccak256(seed))
        .into_bytes()
        .into_iter()
        .map(char::from);
    [8, 4, 4, 4, 12]
        .map(|length| digits.by_ref().take(length).collect::<String>())
        .join("-")
}

fn ulid(now_ms: i64, seed: &str) -> String {
    let entropy = keccak256(seed)
        .iter()
        .take(10)
        .fold(0, |sum, byte| sum << 8 | u128::from(*byte));
    let value = (now_ms as u128) << 80 | entropy;
    let digit =
        |place: u32| b"0123456789ABCDEFGHJKMNPQRSTVWXYZ".get((value >> (5 * place)) as usize & 31);
    (0..26)
        .rev()
        .filter_map(digit)
        .copied()
        .map(char::from)
        .collect()
}

fn trade_ulid(now_ms: i64, serial: usize) -> String {
    ulid(now_ms, &format!("trade {serial}"))
}
