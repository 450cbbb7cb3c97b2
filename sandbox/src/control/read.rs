//! What the control API shows.

use serde_json::{Map, Value, json};

use super::body::ROUTES;
use super::problem::{Problem, unknown};
use crate::json::plain;
use crate::keys;
use crate::sandbox::Sandbox;
use crate::switches::Quirk;
use crate::types::{ConnectionRecord, HoldingRecord, OrderRecord, RequestRecord, Venue};

pub fn overview(sandbox: &Sandbox) -> Value {
    let mut venues = Map::new();
    for venue in Venue::ALL {
        venues.insert(venue.name().into(), describe(sandbox, venue));
    }
    json!({
        "venues": venues,
        "ca_pem": sandbox.ca_pem(),
        "keys": {
            "private_key": keys::PRIVATE_KEY,
            "address": keys::ADDRESS,
            "polymarket_deposit_wallet": keys::POLYMARKET_DEPOSIT_WALLET,
            "polymarket_delegated_wallet": keys::POLYMARKET_DELEGATED_WALLET,
            "polymarket_proxy_wallet": keys::POLYMARKET_PROXY_WALLET,
            "polymarket_safe_wallet": keys::POLYMARKET_SAFE_WALLET,
            "kuest_deposit_wallet": keys::KUEST_DEPOSIT_WALLET,
            "clob_api_key": keys::CLOB_API_KEY,
            "clob_api_secret": keys::CLOB_API_SECRET,
            "clob_api_passphrase": keys::CLOB_API_PASSPHRASE,
            "xt_api_key": keys::XT_API_KEY,
            "xt_api_secret": keys::XT_API_SECRET,
            "nado_linked_owner": keys::NADO_LINKED_OWNER,
        },
    })
}

/// `GET /{venue}/{name}`.
pub fn report(sandbox: &Sandbox, venue: Venue, name: &str) -> Result<Value, Problem> {
    Ok(match name {
        "orders" => {
            let orders = sandbox.orders(venue).into_iter();
            orders
                .map(|order| order_json(sandbox.trade_ids(venue, &order.id), order))
                .collect()
        }
        "requests" => sandbox
            .requests(venue)
            .into_iter()
            .map(request_json)
            .collect(),
        "connections" => sandbox
            .connections(venue)
            .into_iter()
            .map(connection_json)
            .collect(),
        "streams" => json!({
            "count": sandbox.stream_count(venue), "subscribers": sandbox.subscriber_count(venue),
        }),
        "holdings" => sandbox
            .holdings(venue)
            .into_iter()
            .map(holding_json)
            .collect(),
        "book-subscriptions" => sandbox.book_subscriptions(venue).into(),
        "violations" => sandbox.violations(venue).into(),
        _ => return Err(unknown("control")),
    })
}

fn describe(sandbox: &Sandbox, venue: Venue) -> Value {
    let markets: Vec<_> = sandbox.with(venue, |state| {
        let markets = state.engine.markets.iter();
        markets.map(|market| market.listing.name.clone()).collect()
    });
    let quirks: Vec<_> = Quirk::ALL
        .iter()
        .filter(|quirk| quirk.venues().contains(&venue.name()))
        .map(|quirk| quirk.name())
        .collect();
    let archive = (venue == Venue::Nado).then(|| sandbox.archive_url());
    json!({
        "url": sandbox.url(venue), "stream_url": sandbox.stream_url(venue), "archive_url": archive,
        "data_url": sandbox.data_url(venue), "catalogue_url": sandbox.catalogue_url(venue),
        "book_stream_url": sandbox.book_stream_url(venue), "markets": markets, "quirks": quirks,
    })
}

fn connection_json(connection: ConnectionRecord) -> Value {
    json!({
        "tls": connection.tls, "http2": connection.http2, "websocket": connection.websocket,
        "user_agent": connection.user_agent, "requests": connection.requests,
        "open": connection.open, "silent": connection.silent,
    })
}

fn holding_json(holding: HoldingRecord) -> Value {
    json!({
        "wallet": holding.wallet, "asset": holding.asset, "total": plain(holding.total), "held": plain(holding.held),
    })
}

fn order_json(trade_ids: Vec<String>, order: OrderRecord) -> Value {
    json!({
        "id": order.id, "client_id": order.client_id, "market": order.market, "buy": order.buy,
        "price": order.price.map(plain), "size": order.size.map(plain), "notional": order.notional.map(plain),
        "time_in_force": order.time_in_force, "post_only": order.post_only, "reduce_only": order.reduce_only,
        "expires_at": order.expires_at, "open": order.open, "filled": plain(order.filled),
        "filled_quote": plain(order.filled_quote), "trade_ids": trade_ids, "wire": order.wire,
    })
}

fn request_json(request: RequestRecord) -> Value {
    let kind = ROUTES
        .into_iter()
        .find(|(_, route)| *route == request.kind)
        .map(|(name, _)| name);
    json!({
        "method": request.method, "path": request.path, "action": request.action, "kind": kind,
        "body": request.body,
    })
}
