//! Nado: the gateway, the archive and the subscription socket.

mod account;
mod appendix;
mod archive;
mod book_stream;
mod cancel;
mod matches;
mod place;
mod products;
mod query;
mod records;
mod signing;
mod stream;

use serde_json::{Value, json};

use crate::engine::{Engine, Event, Rules, Terms};
use crate::json::{Fields, merged};
use crate::protocol::{Context, Protocol, Push, Session, Window};
use crate::types::{Options, Route};
use crate::wire::{Answer, Reply, Request};

/// The subscription socket again, for clients that follow books.
const BOOKS_PATH: &str = "/books/v1/subscribe";
const EXECUTE_WINDOWS: [Window; 2] = [Window(100, 10), Window(600, 60)];
const QUERY_WINDOWS: [Window; 2] = [Window(400, 10), Window(2400, 60)];

pub struct Nado {
    /// Whether batch results are wrapped as the batch-order page shows.
    page: bool,
}

enum Failure {
    /// A business failure, which travels in the envelope with HTTP 200.
    Coded(u32, String),
    Malformed,
    Throttled(u32),
}

type Outcome<T = Value> = Result<T, Failure>;

fn fail<T>(code: u32, text: impl Into<String>) -> Outcome<T> {
    Err(Failure::Coded(code, text.into()))
}

fn not_found<T>() -> Outcome<T> {
    fail(2020, "Order with the provided digest could not be found.")
}

fn need<T>(value: Option<T>) -> Outcome<T> {
    value.ok_or(Failure::Malformed)
}

fn spend(context: &mut Context, budget: &str, weight: usize, windows: &[Window]) -> Outcome<()> {
    context
        .limits
        .admit(budget, weight, windows)
        .map_err(Failure::Throttled)
}

impl Nado {
    pub fn new(options: &Options) -> Self {
        Self {
            page: options.page_protocols,
        }
    }

    pub fn engine() -> Engine {
        let rules = Rules {
            trade_id: archive::submission_index,
            settles_on_chain: false,
            expiry_margin: 0,
        };
        Engine::new(products::markets(), account::ledger(), rules)
    }

    fn execute(&self, context: &mut Context, request: &Request) -> Reply {
        let (action, body) = action(request).unwrap_or(("", &Value::Null));
        let outcome = match action {
            "place_order" => place::one(context, body),
            "place_orders" => place::many(context, body).map(|results| {
                if self.page {
                    json!({"place_orders": results})
                } else {
                    results
                }
            }),
            "cancel_orders" => cancel::by_digest(context, body),
            "cancel_product_orders" => cancel::by_product(context, body),
            "cancel_and_place" => cancel::and_place(context, body),
            _ => Err(Failure::Malformed),
        };
        let echoed = body.get("place_order").unwrap_or(body);
        let echo = ["id", "signature"]
            .into_iter()
            .filter(|key| echoed.has(key));
        let echo = echo.map(|key| (key, echoed.field(key).clone())).collect();
        envelope(
            outcome,
            merged(echo, json!({"request_type": format!("execute_{action}")})),
        )
    }
}

impl Protocol for Nado {
    fn classify(&self, request: &Request) -> (Route, Option<String>) {
        let name = match request.path.as_str() {
            "/v1/subscribe" => return (Route::Stream, None),
            BOOKS_PATH => return (Route::BookStream, None),
            "/v1/execute" | "/archive/v1" => action(request).map(|(name, _)| name),
            _ => request.json.text("type").or(request.param("type")),
        };
        let route = match name.unwrap_or_default() {
            "place_order" | "place_orders" | "cancel_and_place" => Route::Place,
            "cancel_orders" | "cancel_product_orders" => Route::Cancel,
            "order" | "orders" | "subaccount_orders" | "matches" => Route::Lookup,
            "symbols" | "cached_symbols" | "all_products" | "contracts" | "status" => Route::Market,
            "market_price" | "market_prices" | "cached_prices" | "market_liquidity" => Route::Book,
            "subaccount_info" => Route::Balances,
            "isolated_positions" | "account_snapshots" => Route::Positions,
            "time" => Route::Time,
            "linked_signer" | "nonces" => Route::Auth,
            _ => Route::Any,
        };
        (route, name.map(str::to_owned))
    }

    fn handle(&mut self, context: &mut Context, request: &Request) -> Answer {
        let offers = |header, names: &[&str]| {
            let offered = request
                .header(header)
                .is_some_and(|offer| names.iter().any(|name| offer.contains(name)));
            let reason = format!(
                "Invalid compression headers: '{header}' must include {}",
                names.join(" or ")
            );
            offered
                .then_some(())
                .ok_or_else(|| Reply::json(403, json!({"reason": reason, "block": true})))
        };
        if ["/v1/subscribe", BOOKS_PATH].contains(&request.path.as_str()) {
            return offers("sec-websocket-extensions", &["permessage-deflate"])
                .map(|()| Reply::text(101, ""));
        }
        offers("accept-encoding", &["gzip", "br", "deflate"])?;
        if request.is_mislabelled() {
            return Err(Reply::text(
                415,
                "Expected request with `Content-Type: application/json`",
            ));
        }
        match (request.method.as_str(), request.path.as_str()) {
            ("POST", "/v1/execute") => Ok(self.execute(context, request)),
            ("POST", "/v1/query") => Ok(query::gateway(context, &request.json)),
            ("GET", "/v1/query") => Ok(query::gateway(context, &query::from_url(request))),
            ("POST", "/v1/edge/query") => Ok(query::edge(context, &request.json)),
            ("GET", "/v1/edge/query") => Ok(query::edge(context, &query::from_url(request))),
            ("POST", "/archive/v1") => Ok(archive::answer(context, action(request))),
            _ => Err(Reply::not_found()),
        }
    }

    fn throttled(&self, _: &Engine, retry_after: u32) -> Reply {
        envelope(Err(Failure::Throttled(retry_after)), json!({}))
    }

    fn refusal(&self, text: String) -> Reply {
        Reply::text(400, text)
    }

    fn as_outside_order(&self, engine: &Engine, terms: Terms) -> Option<Terms> {
        account::as_outside_order(engine, terms)
    }

    fn on_frame(&self, engine: &Engine, session: &mut Session, text: &str) -> Option<String> {
        Some(stream::command(engine, session, text).to_string())
    }

    fn pushes(&self, engine: &Engine, event: &Event) -> Vec<Push> {
        stream::events(engine, event)
    }
}

/// The only key of the body, and its value.
fn action(request: &Request) -> Option<(&str, &Value)> {
    let (name, body) = request
        .json
        .as_object()
        .filter(|fields| fields.len() == 1)?
        .iter()
        .next()?;
    Some((name, body))
}

fn envelope(outcome: Outcome, extra: Value) -> Reply {
    let failure =
        |code, text: &str| json!({"status": "failure", "error_code": code, "error": text});
    match outcome {
        Ok(data) => Reply::ok(merged(extra, json!({"status": "success", "data": data}))),
        Err(Failure::Coded(code, text)) => Reply::ok(merged(extra, failure(code, &text))),
        Err(Failure::Malformed) => Reply::text(
            400,
            "Failed to deserialize the JSON body into the target type",
        ),
        Err(Failure::Throttled(wait)) => {
            Reply::json(429, merged(extra, failure(1000, "Too Many Requests")))
                .with("retry-after", wait)
        }
    }
}
