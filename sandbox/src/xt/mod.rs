//! XT spot v4. Refusals travel as HTTP 200 with `rc` 1.

mod auth;
mod balances;
mod book_stream;
mod currencies;
mod lookup;
mod stream;
mod symbols;
mod trade;

use serde_json::{Value, json};

use crate::engine::{Engine, Event, Rules, Terms};
use crate::keys;
use crate::protocol::{Context, ListenKey, Logout, Protocol, Push, Session, Window};
use crate::switches::Quirk;
use crate::types::{Options, Route};
use crate::wire::{Answer, Reply, Request};

/// The sandbox has one XT account.
const ACCOUNT: &str = keys::XT_API_KEY;

pub struct Xt {
    prefix: String,
    /// Whether batch results have the docs' shape rather than the SDK's.
    page: bool,
    listen_key: ListenKey,
}

/// A message code and its argument.
struct Refusal(&'static str, Option<String>);

type Outcome<T = Value> = Result<T, Refusal>;

/// XT documents no code for a malformed request; this is its general refusal.
const INVALID: Refusal = Refusal("ORDER_001", None);
const NO_SUCH_ORDER: Refusal = Refusal("ORDER_005", None);

#[derive(Clone, Copy, Debug)]
enum Endpoint {
    Time,
    Symbols,
    Currencies,
    Chains,
    Depth,
    PlaceOne,
    PlaceMany,
    CancelOne,
    CancelMany,
    CancelOpen,
    OrderByQuery,
    OrderByPath,
    OrdersById,
    OpenOrders,
    History,
    Trades,
    Balances,
    Balance,
    MarginBalance,
    Ticker,
    StreamToken,
    Stream,
    BookStream,
}

impl Xt {
    pub fn new(options: &Options) -> Self {
        Self {
            prefix: options.xt_path_prefix.trim_end_matches('/').into(),
            page: options.page_protocols,
            listen_key: ListenKey::default(),
        }
    }

    pub fn engine() -> Engine {
        Engine::new(
            symbols::markets(),
            balances::ledger(),
            Rules {
                trade_id: snowflake,
                settles_on_chain: false,
                expiry_margin: 0,
            },
        )
    }

    fn endpoint(&self, request: &Request) -> Option<Endpoint> {
        if request.path == "/private" {
            return Some(Endpoint::Stream);
        }
        if request.path == "/public" {
            return Some(Endpoint::BookStream);
        }
        let segments: Vec<_> = request
            .path
            .strip_prefix(&self.prefix)?
            .strip_prefix('/')?
            .split('/')
            .collect();
        Some(match (request.method.as_str(), segments.as_slice()) {
            ("GET", ["public", "time"]) => Endpoint::Time,
            ("GET", ["public", "symbol"]) => Endpoint::Symbols,
            ("GET", ["public", "currencies"]) => Endpoint::Currencies,
            ("GET", ["public", "wallet", "support", "currency"]) => Endpoint::Chains,
            ("GET", ["public", "depth"]) => Endpoint::Depth,
            ("POST", ["order"]) => Endpoint::PlaceOne,
            ("POST", ["batch-order"]) => Endpoint::PlaceMany,
            ("DELETE", ["order", _]) => Endpoint::CancelOne,
            ("DELETE", ["batch-order"]) => Endpoint::CancelMany,
            ("DELETE", ["open-order"]) => Endpoint::CancelOpen,
            ("GET", ["order"]) => Endpoint::OrderByQuery,
            ("GET", ["order", _]) => Endpoint::OrderByPath,
            ("GET", ["batch-order"]) => Endpoint::OrdersById,
            ("GET", ["open-order"]) => Endpoint::OpenOrders,
            ("GET", ["history-order"]) => Endpoint::History,
            ("GET", ["trade"]) => Endpoint::Trades,
            ("GET", ["balances"]) => Endpoint::Balances,
            ("GET", ["balance"]) => Endpoint::Balance,
            ("GET", ["lever", "balance"]) => Endpoint::MarginBalance,
            ("GET", ["public", "ticker", "book"]) => Endpoint::Ticker,
            ("POST", ["ws-token"]) => Endpoint::StreamToken,
            _ => return None,
        })
    }
}

impl Endpoint {
    fn route(self) -> Route {
        match self {
            Self::Time => Route::Time,
            Self::Symbols | Self::Currencies | Self::Chains => Route::Market,
            Self::Depth | Self::Ticker => Route::Book,
            Self::Balances | Self::Balance | Self::MarginBalance => Route::Balances,
            Self::PlaceOne | Self::PlaceMany => Route::Place,
            Self::CancelOne | Self::CancelMany | Self::CancelOpen => Route::Cancel,
            Self::OrderByQuery | Self::OrderByPath | Self::OrdersById => Route::Lookup,
            Self::OpenOrders | Self::History | Self::Trades => Route::Lookup,
            Self::StreamToken => Route::Auth,
            Self::Stream => Route::Stream,
            Self::BookStream => Route::BookStream,
        }
    }

    /// The published limit, where there is one.
    fn limit(self) -> Option<Window> {
        match self {
            Self::PlaceMany => Some(Window(30, 1)),
            Self::PlaceOne => Some(Window(20, 1)),
            Self::OrderByQuery => Some(Window(50, 1)),
            Self::OrderByPath | Self::OpenOrders | Self::CancelOpen | Self::History => {
                Some(Window(10, 1))
            }
            Self::Symbols | Self::Depth | Self::Ticker | Self::Balances => Some(Window(10, 1)),
            Self::StreamToken => Some(Window(1, 10)),
            _ => None,
        }
    }
}

impl Protocol for Xt {
    fn classify(&self, request: &Request) -> (Route, Option<String>) {
        (
            self.endpoint(request).map_or(Route::Any, Endpoint::route),
            None,
        )
    }

    fn handle(&mut self, context: &mut Context, request: &Request) -> Answer {
        let endpoint = self.endpoint(request).ok_or_else(Reply::not_found)?;
        let engine = &mut *context.engine;
        let admitted =
            context
                .limits
                .admit(&format!("{endpoint:?}"), 1, endpoint.limit().as_slice());
        admitted.map_err(|wait| self.throttled(engine, wait))?;
        if !matches!(
            endpoint.route(),
            Route::Time | Route::Market | Route::Book | Route::Stream | Route::BookStream
        ) {
            auth::verify(engine.now_ms, request)?;
        }
        if request.is_mislabelled() {
            return Err(Reply::text(415, "Unsupported Media Type"));
        }
        let result = match endpoint {
            Endpoint::Time => json!({"serverTime": engine.now_ms}),
            Endpoint::Symbols => symbols::catalogue(engine, request),
            Endpoint::Currencies => currencies::all(engine),
            Endpoint::Chains => currencies::chains(engine),
            Endpoint::Depth => symbols::depth(engine, request)?,
            Endpoint::PlaceOne => self.place_one(context, &request.json)?,
            Endpoint::PlaceMany => self.place_many(context, &request.json)?,
            Endpoint::CancelOne => trade::cancel_one(engine, request.last_segment())?,
            Endpoint::CancelMany => trade::cancel_many(engine, &request.json)?,
            Endpoint::CancelOpen => trade::cancel_open(engine, &request.json)?,
            Endpoint::OrderByQuery => lookup::by_query(engine, request)?,
            Endpoint::OrderByPath => lookup::by_id(engine, request.last_segment())?,
            Endpoint::OrdersById => lookup::by_ids(engine, request)?,
            Endpoint::OpenOrders => lookup::open(engine, request),
            Endpoint::History => lookup::history(engine, request)?,
            Endpoint::Trades => lookup::trades(engine, request)?,
            Endpoint::Balances => balances::all(engine, request),
            Endpoint::Balance => balances::one(engine, request)?,
            Endpoint::MarginBalance => balances::margin(engine, request)?,
            Endpoint::Ticker => symbols::ticker(engine, request),
            Endpoint::StreamToken => json!({"accessToken": self.listen_key.issue(engine.now_ms)}),
            Endpoint::Stream | Endpoint::BookStream => return Ok(Reply::text(101, "")),
        };
        Ok(Reply::ok(
            json!({"rc": 0, "mc": "SUCCESS", "ma": [], "result": result}),
        ))
    }

    fn throttled(&self, _: &Engine, retry_after: u32) -> Reply {
        Reply::text(429, "Too Many Requests").with("retry-after", retry_after)
    }

    fn refusal(&self, text: String) -> Reply {
        Refusal("AUTH_103", Some(text)).into()
    }

    fn as_outside_order(&self, engine: &Engine, terms: Terms) -> Option<Terms> {
        balances::as_outside_order(engine, terms)
    }

    fn on_frame(&self, _: &Engine, session: &mut Session, text: &str) -> Option<String> {
        Some(stream::command(&self.listen_key, session, text))
    }

    fn pushes(&self, engine: &Engine, event: &Event) -> Vec<Push> {
        stream::events(engine, event)
    }

    fn advance(&mut self, engine: &mut Engine) -> Option<Logout> {
        if !self.listen_key.lapse_if_due(engine.now_ms) {
            return None;
        }
        let notice = json!({"code": 401, "msg": "token expire"}).to_string();
        Some(Logout {
            notice: engine.has(Quirk::ListenKeyExpiryIsTold).then_some(notice),
        })
    }

    fn listen_key(&mut self) -> Option<&mut ListenKey> {
        Some(&mut self.listen_key)
    }
}

impl From<Refusal> for Reply {
    fn from(Refusal(code, argument): Refusal) -> Self {
        failure(code, argument)
    }
}

fn failure(code: &str, argument: Option<String>) -> Reply {
    Reply::ok(json!({"rc": 1, "mc": code, "ma": argument.as_slice(), "result": null}))
}

/// An 18-digit id that grows with time. It is odd, so a trip through a float always changes it.
fn snowflake(now_ms: i64, serial: usize) -> String {
    const EPOCH_MS: i64 = 1_629_700_000_000;
    (((now_ms - EPOCH_MS).max(1 << 35) << 22) + (serial as i64 % (1 << 21)) * 2 + 1).to_string()
}
