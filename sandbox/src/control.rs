//! The sandbox's controls as a JSON API, for tests in any language.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use rust_decimal::Decimal;
use serde_json::{Map, Value, json};

use crate::json::{Fields, amount, plain};
use crate::{Chaos, Fault, OrderRecord, RequestRecord, Route, Sandbox, Venue, keys};

const ROUTES: [(&str, Route); 10] = [
    ("place", Route::Place),
    ("cancel", Route::Cancel),
    ("lookup", Route::Lookup),
    ("market", Route::Market),
    ("book", Route::Book),
    ("time", Route::Time),
    ("auth", Route::Auth),
    ("heartbeat", Route::Heartbeat),
    ("stream", Route::Stream),
    ("any", Route::Any),
];

type Shared = State<Arc<Sandbox>>;
type Outcome = Result<Json<Value>, Problem>;

struct Problem(StatusCode, String);

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.0, Json(json!({"error": self.1}))).into_response()
    }
}

fn unknown(what: &str) -> Problem {
    Problem(StatusCode::NOT_FOUND, format!("no such {what}"))
}

fn need<T>(value: Option<T>, field: &str) -> Result<T, Problem> {
    value.ok_or_else(|| {
        Problem(
            StatusCode::BAD_REQUEST,
            format!("`{field}` is missing or invalid"),
        )
    })
}

pub fn router(sandbox: Sandbox) -> Router {
    Router::new()
        .route("/", get(overview))
        .route("/clear", post(clear))
        .route("/chaos", post(chaos))
        .route("/{venue}/{control}", get(read).post(write))
        .with_state(Arc::new(sandbox))
}

async fn overview(State(sandbox): Shared) -> Json<Value> {
    let describe = |venue: Venue| {
        let markets: Vec<_> = sandbox.with(venue, |state| {
            state
                .engine
                .markets
                .iter()
                .map(|m| m.listing.name.clone())
                .collect()
        });
        let archive = (venue == Venue::Nado).then(|| sandbox.archive_url());
        let entry = json!({
            "url": sandbox.url(venue), "stream_url": sandbox.stream_url(venue), "archive_url": archive,
            "markets": markets,
        });
        (venue.name().to_owned(), entry)
    };
    Json(json!({
        "venues": Venue::ALL.into_iter().map(describe).collect::<Map<_, _>>(),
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
    }))
}

async fn clear(State(sandbox): Shared) -> Json<Value> {
    sandbox.clear_faults();
    Json(json!({}))
}

async fn chaos(State(sandbox): Shared, body: Bytes) -> Outcome {
    let body: Value = need(serde_json::from_slice(&body).ok(), "body")?;
    sandbox.set_chaos(Some(Chaos {
        seed: need(body.bare("seed"), "seed")?,
        per_mille: need(
            body.bare("per_mille").filter(|share| *share <= 1000),
            "per_mille",
        )?,
        stall: millis(&body)?,
    }));
    Ok(Json(json!({})))
}

async fn read(State(sandbox): Shared, Path((venue, control)): Path<(String, String)>) -> Outcome {
    let venue = venue_named(&venue)?;
    match control.as_str() {
        "orders" => Ok(Json(
            sandbox.orders(venue).into_iter().map(order_json).collect(),
        )),
        "requests" => Ok(Json(
            sandbox
                .requests(venue)
                .into_iter()
                .map(request_json)
                .collect(),
        )),
        "streams" => Ok(Json(json!({"count": sandbox.stream_count(venue)}))),
        "violations" => Ok(Json(sandbox.violations(venue).into())),
        _ => Err(unknown("control")),
    }
}

async fn write(
    State(sandbox): Shared,
    Path((venue, control)): Path<(String, String)>,
    body: Bytes,
) -> Outcome {
    let venue = venue_named(&venue)?;
    if control == "drop-streams" {
        sandbox.drop_streams(venue);
        return Ok(Json(json!({})));
    }
    let body: Value = need(serde_json::from_slice(&body).ok(), "body")?;
    let market = || {
        let name = need(body.text("market"), "market")?;
        sandbox
            .with(venue, |state| state.engine.market(name).map(|_| name))
            .ok_or_else(|| unknown("market"))
    };
    match control.as_str() {
        "inject" => {
            let times = if body.has("times") {
                need(body.bare("times"), "times")?
            } else {
                1
            };
            sandbox.inject(
                venue,
                need(body.text("route").and_then(route_named), "route")?,
                fault(&body)?,
                times,
            );
        }
        "fill" => {
            let size = need(amount(body.field("size")), "size")?;
            let trade = sandbox.fill(venue, need(body.text("order_id"), "order_id")?, size);
            return Ok(Json(
                json!({"trade_id": trade.ok_or_else(|| unknown("resting order"))?}),
            ));
        }
        "pause" => sandbox.pause_market(
            venue,
            market()?,
            need(body.field("paused").as_bool(), "paused")?,
        ),
        "fail-trade" => {
            if !sandbox.fail_trade(venue, need(body.text("trade_id"), "trade_id")?) {
                return Err(unknown("unsettled trade"));
            }
        }
        "forget" => {
            let id = need(body.text("order_id"), "order_id")?;
            sandbox
                .with(venue, |state| state.engine.order(id).map(drop))
                .ok_or_else(|| unknown("order"))?;
            sandbox.forget(venue, id);
        }
        "hold-settlement" => {
            sandbox.hold_settlement(venue, need(body.field("held").as_bool(), "held")?)
        }
        "latency" => sandbox.set_latency(venue, millis(&body)?),
        "lookup-lag" => sandbox.set_lookup_lag(venue, millis(&body)?),
        "tick" => sandbox.set_tick(venue, market()?, need(amount(body.field("tick")), "tick")?),
        "skew" => sandbox.set_clock_skew(venue, need(body.bare("millis"), "millis")?),
        "book" => sandbox.set_book(
            venue,
            market()?,
            &levels(&body, "bids")?,
            &levels(&body, "asks")?,
        ),
        _ => return Err(unknown("control")),
    }
    Ok(Json(json!({})))
}

fn venue_named(name: &str) -> Result<Venue, Problem> {
    Venue::ALL
        .into_iter()
        .find(|venue| venue.name() == name)
        .ok_or_else(|| unknown("venue"))
}

fn route_named(name: &str) -> Option<Route> {
    ROUTES
        .into_iter()
        .find(|(known, _)| *known == name)
        .map(|(_, route)| route)
}

fn millis(body: &Value) -> Result<Duration, Problem> {
    need(body.bare("millis"), "millis").map(Duration::from_millis)
}

fn fault(spec: &Value) -> Result<Fault, Problem> {
    let status = || {
        need(
            spec.bare("status")
                .filter(|status| (200..600).contains(status)),
            "status",
        )
    };
    let body = spec.text("body").unwrap_or_default().to_owned();
    let retry_after = spec.bare("retry_after");
    Ok(match spec.text("fault").unwrap_or_default() {
        "stall_before" => Fault::StallBefore(millis(spec)?),
        "stall_after" => Fault::StallAfter(millis(spec)?),
        "drop_before" => Fault::DropBefore,
        "drop_after" => Fault::DropAfter,
        "reply" => Fault::Reply {
            status: status()?,
            body,
            retry_after,
        },
        "reply_after" => Fault::ReplyAfter {
            status: status()?,
            body,
        },
        "throttle" => Fault::Throttle {
            retry_after: need(retry_after, "retry_after")?,
        },
        "short_reply" => Fault::ShortReply,
        "reversed_reply" => Fault::ReversedReply,
        "garbled_item" => Fault::GarbledItem(need(spec.bare("index"), "index")?),
        "echo_headers" => Fault::EchoHeaders,
        "delayed" => Fault::Delayed,
        _ => return need(None, "fault"),
    })
}

fn levels(body: &Value, side: &str) -> Result<Vec<(Decimal, Decimal)>, Problem> {
    let level = |level: &Value| amount(level.get(0)?).zip(amount(level.get(1)?));
    need(
        body.list(side)
            .and_then(|levels| levels.iter().map(level).collect()),
        side,
    )
}

fn order_json(order: OrderRecord) -> Value {
    json!({
        "id": order.id, "client_id": order.client_id, "market": order.market, "buy": order.buy,
        "price": order.price.map(plain), "size": order.size.map(plain), "notional": order.notional.map(plain),
        "time_in_force": order.time_in_force, "post_only": order.post_only, "reduce_only": order.reduce_only,
        "expires_at": order.expires_at, "open": order.open, "filled": plain(order.filled),
        "filled_quote": plain(order.filled_quote), "wire": order.wire,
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
