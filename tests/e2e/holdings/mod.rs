//! Fills, positions, balances and reconciliation, and the limits that depend on positions.
//!
//! Each venue's market here takes the same prices and sizes, so one figure is expected of all five.

mod balances;
mod closing;
mod export;
mod fills;
mod limits;
mod positions;
mod reconciling;

use crate::harness::*;

const PREDICTION_VENUES: [Venue; 3] = [Venue::Polymarket, Venue::Kuest, Venue::Forkast];

fn market(venue: Venue) -> &'static str {
    match venue {
        Venue::Nado => "XPL-PERP",
        Venue::Xt => "eth_usdt",
        _ => crate::harness::market(venue),
    }
}

/// One deep level a side. An empty price leaves that side empty.
fn set_book(stage: &Stage, venue: Venue, bid: &str, ask: &str) {
    let side = |price: &str| Vec::from_iter(price.parse().ok().map(|it| (it, dec("100000"))));
    stage
        .sandbox
        .set_book(venue, market(venue), &side(bid), &side(ask));
}

/// With books so wide that an order at any usual price rests. Their middle is 0.50.
async fn stage(setup: Setup) -> Stage {
    let stage = setup.stage().await;
    for venue in Venue::ALL {
        set_book(&stage, venue, "0.2", "0.8");
    }
    stage
}

async fn serve(stage: Stage) -> Rig {
    let proxy = Proxy::start(&stage.file()).await;
    Rig { proxy, stage }
}

async fn start(setup: Setup) -> Rig {
    serve(stage(setup).await).await
}

/// `terms` is like `buy 1000 at 0.4`.
fn order(venue: Venue, terms: &str) -> Value {
    let [side, size, "at", price] = terms.split(' ').collect::<Vec<_>>()[..] else {
        panic!("{terms}");
    };
    json!({"venue": venue.name(), "market": market(venue), "side": side, "size": size, "price": price})
}

/// Rests an order, which another trader then fills. A maker pays no fee.
async fn trade(stage: &Stage, api: &Api, venue: Venue, terms: &str) -> Value {
    trade_order(stage, api, venue, order(venue, terms)).await
}

async fn trade_order(stage: &Stage, api: &Api, venue: Venue, order: Value) -> Value {
    let placed = api.placed(order).await;
    stage.fill(venue, &placed, placed.text(&["size"]));
    let filled = json!({"status": "filled", "average_price": placed["price"]});
    api.sees(&placed, filled).await
}

async fn rows(api: &Api, route: &str, query: &str) -> Vec<Value> {
    let answer = api.get(&format!("/v1/{route}?{query}")).await.ok();
    answer[route].as_array().unwrap().clone()
}

async fn fills_of(api: &Api, order: &Value) -> Vec<Value> {
    let query = format!("order_id={}", order.text(&["order_id"]));
    rows(api, "fills", &query).await
}

fn total(rows: &[Value], field: &str) -> Decimal {
    rows.iter().map(|row| row.decimal(&[field]).unwrap()).sum()
}

fn has(row: &Value, fields: &Value) -> bool {
    row.is_object() && with(row.clone(), fields.clone()) == *row
}

/// Waits until there are as many rows as expected, and each has the fields of its counterpart.
async fn sees_rows(api: &Api, route: &str, query: &str, expected: &[Value]) -> Vec<Value> {
    let started = Stopwatch::start();
    loop {
        let found = rows(api, route, query).await;
        let mut pairs = found.iter().zip(expected);
        if found.len() == expected.len() && pairs.all(|(row, fields)| has(row, fields)) {
            return found;
        }
        let (expected, found) = (json!(expected), json!(found));
        let has_time = started.elapsed() < millis(60_000);
        assert!(has_time, "expected {expected} of {route}?{query}: {found}");
        sleep(millis(25)).await;
    }
}

/// Waits until the client's one position at the venue has these fields.
async fn holds(api: &Api, venue: Venue, fields: Value) {
    let query = format!("venue={}", venue.name());
    sees_rows(api, "positions", &query, &[fields]).await;
}

fn adjustment(client: &str, venue: Venue, size: &str, price: &str) -> Value {
    json!({
        "client": client, "venue": venue.name(), "market": market(venue),
        "size": size, "price": price, "note": "an opening balance",
    })
}

async fn adjust(rig: &Rig, client: &str, venue: Venue, size: &str, price: &str) -> Value {
    let body = adjustment(client, venue, size, price);
    rig.admin().post("/v1/positions/adjust", body).await.ok()["positions"][0].take()
}

async fn post_with_key(api: &Api, target: &str, key: &str, body: &Value) -> Reply {
    let request = api.request("POST", target, body);
    let request = request.header("Idempotency-Key", key);
    Reply::of(request).await.unwrap()
}

/// The value of one series, such as `day_pnl{client="desk"}`.
async fn metric(api: &Api, series: &str) -> Option<String> {
    let text = api.get("/metrics").await.text;
    let prefix = format!("ordermux_{series} ");
    let value = text.lines().find_map(|line| line.strip_prefix(&prefix));
    value.map(str::to_owned)
}
