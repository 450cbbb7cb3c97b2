//! The CLOBs' routes, and the limit that the edge puts on each.

use crate::engine::Engine;
use crate::protocol::Window;
use crate::switches::Quirk;
use crate::types::{Route, Venue};
use crate::wire::Request;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Endpoint {
    Health,
    Time,
    Version,
    CreateKey,
    DeriveKey,
    MarketByToken,
    ClobMarket,
    Market,
    TickSize,
    NegRisk,
    FeeRate,
    Book,
    Books,
    PlaceOne,
    PlaceMany,
    CancelOne,
    CancelMany,
    CancelAll,
    CancelMarket,
    Order,
    OrdersById,
    OpenOrders,
    Trades,
    Heartbeat,
    Stream,
    BookStream,
    BuilderFees,
    Balance,
    RefreshBalance,
    Positions,
    PositionsV2,
    Tokens,
    Catalogue,
    Markets,
}

impl Endpoint {
    pub fn of(venue: Venue, request: &Request) -> Option<Self> {
        let segments: Vec<_> = request.path.split('/').skip(1).collect();
        Some(match (request.method.as_str(), segments.as_slice()) {
            ("GET", [""]) => Self::Health,
            ("POST", ["auth", "api-key"]) => Self::CreateKey,
            ("GET", ["book"]) => Self::Book,
            ("POST", ["books"]) => Self::Books,
            ("POST", ["order"]) => Self::PlaceOne,
            ("POST", ["orders"]) => Self::PlaceMany,
            ("DELETE", ["order"]) => Self::CancelOne,
            ("GET", ["data", "order", _]) => Self::Order,
            ("POST", ["data", "orders"]) if venue != Venue::Polymarket => Self::OrdersById,
            ("GET", ["data", "orders"]) => Self::OpenOrders,
            ("GET", ["data", "trades"]) => Self::Trades,
            ("GET", ["data-api", "positions"]) => Self::Positions,
            ("GET", ["catalogue", ..]) => Self::Catalogue,
            _ if venue == Venue::Forkast => return None,
            ("GET", ["time"]) => Self::Time,
            ("GET", ["version"]) => Self::Version,
            ("GET", ["auth", "derive-api-key"]) => Self::DeriveKey,
            ("GET", ["markets-by-token", _]) => Self::MarketByToken,
            ("GET", ["clob-markets", _]) => Self::ClobMarket,
            ("GET", ["markets", _]) => Self::Market,
            ("GET", ["tick-size"]) => Self::TickSize,
            ("GET", ["neg-risk"]) => Self::NegRisk,
            ("GET", ["fee-rate"]) => Self::FeeRate,
            ("DELETE", ["orders"]) => Self::CancelMany,
            ("DELETE", ["cancel-all"]) => Self::CancelAll,
            ("DELETE", ["cancel-market-orders"]) => Self::CancelMarket,
            ("POST", ["v1", "heartbeats"]) => Self::Heartbeat,
            ("POST", ["heartbeats"]) if venue == Venue::Kuest => Self::Heartbeat,
            ("GET", ["ws", "market"]) => Self::BookStream,
            ("GET", ["ws", "user"]) => Self::Stream,
            ("GET", ["fees", "builder-fees", _]) => Self::BuilderFees,
            ("GET", ["balance-allowance"]) => Self::Balance,
            ("GET", ["balance-allowance", "update"]) => Self::RefreshBalance,
            ("GET", ["markets" | "simplified-markets"]) if venue == Venue::Kuest => Self::Markets,
            _ if venue == Venue::Kuest => return None,
            ("GET", ["data-api", "v2", "positions"]) => Self::PositionsV2,
            ("GET", ["data-api", "v2", "tokens"]) => Self::Tokens,
            _ => return None,
        })
    }

    pub fn route(self) -> Route {
        match self {
            Self::Health | Self::BuilderFees => Route::Any,
            Self::Time => Route::Time,
            Self::CreateKey | Self::DeriveKey => Route::Auth,
            Self::Version | Self::MarketByToken | Self::ClobMarket | Self::Market => Route::Market,
            Self::TickSize | Self::NegRisk | Self::FeeRate => Route::Market,
            Self::Book | Self::Books => Route::Book,
            Self::PlaceOne | Self::PlaceMany => Route::Place,
            Self::CancelOne | Self::CancelMany | Self::CancelAll | Self::CancelMarket => {
                Route::Cancel
            }
            Self::Order | Self::OrdersById | Self::OpenOrders | Self::Trades => Route::Lookup,
            Self::Heartbeat => Route::Heartbeat,
            Self::Stream => Route::Stream,
            Self::BookStream => Route::BookStream,
            Self::Balance | Self::RefreshBalance => Route::Balances,
            Self::Positions | Self::PositionsV2 => Route::Positions,
            Self::Tokens | Self::Catalogue | Self::Markets => Route::Catalogue,
        }
    }

    /// The data API and the catalogue are hosts of their own, outside the CLOB's limits.
    pub fn other_hosts_limit(self) -> Option<(&'static str, Window)> {
        match self {
            Self::Positions | Self::PositionsV2 | Self::Tokens => {
                Some(("data API", Window(200, 10)))
            }
            Self::Catalogue => Some(("catalogue", Window(300, 10))),
            _ => None,
        }
    }

    /// The limit's name, and its windows.
    pub fn polymarket_limit(self) -> (&'static str, &'static [Window]) {
        match self {
            Self::PlaceOne => ("POST /order", &[Window(5000, 10), Window(120_000, 600)]),
            Self::CancelOne => ("DELETE /order", &[Window(5000, 10), Window(120_000, 600)]),
            Self::PlaceMany => ("POST /orders", &[Window(2000, 10), Window(21_000, 600)]),
            Self::CancelMany => ("DELETE /orders", &[Window(2000, 10), Window(15_000, 600)]),
            Self::CancelAll => ("DELETE /cancel-all", &[Window(250, 10), Window(6000, 600)]),
            Self::CancelMarket => ("cancel by market", &[Window(1500, 10), Window(21_000, 600)]),
            Self::OpenOrders => ("GET /data/orders", &[Window(500, 10)]),
            Self::Trades => ("GET /data/trades", &[Window(500, 10)]),
            Self::Book => ("GET /book", &[Window(1500, 10)]),
            Self::Balance => ("GET /balance-allowance", &[Window(200, 10)]),
            Self::RefreshBalance => ("GET /balance-allowance/update", &[Window(50, 10)]),
            Self::TickSize => ("GET /tick-size", &[Window(200, 10)]),
            Self::CreateKey | Self::DeriveKey => ("/auth", &[Window(100, 10)]),
            _ => ("", &[]),
        }
    }

    /// Forkast's are the same.
    pub fn kuest_limit(self) -> (&'static str, &'static [Window]) {
        match self {
            Self::PlaceOne => ("POST /order", &[Window(2400, 10), Window(24_000, 600)]),
            Self::CancelOne => ("DELETE /order", &[Window(2400, 10), Window(24_000, 600)]),
            Self::Book => ("GET /book", &[Window(200, 10)]),
            Self::Books => ("POST /books", &[Window(80, 10)]),
            Self::Trades => ("GET /data/trades", &[Window(150, 10)]),
            _ => ("", &[]),
        }
    }
}

/// Kuest's sources disagree on whether these routes exist.
pub fn is_switched_off(engine: &Engine, request: &Request) -> bool {
    match (request.method.as_str(), request.path.as_str()) {
        ("POST", "/v1/heartbeats") => engine.has(Quirk::NoV1HeartbeatRoute),
        ("POST", "/heartbeats") => engine.has(Quirk::NoBareHeartbeatRoute),
        ("DELETE", "/orders") => engine.has(Quirk::NoBatchCancel),
        _ => false,
    }
}
