//! Markets by name, their labels, and live books.

mod books;
mod configured;
mod live;
mod names;
mod repeats;

use ordermux_sandbox::NamedMarket;

use crate::harness::*;

const POLYMARKET: Venue = Venue::Polymarket;
const YES: &str = "snow-in-bergen:Yes";
const LABEL: &str = "Will it snow in Bergen? · Yes";

fn snow() -> NamedMarket {
    NamedMarket::new("Will it snow in Bergen?", "snow-in-bergen")
}

/// With every book stream. Each prediction venue's usual market is named [`YES`].
async fn stage(setup: Setup) -> Stage {
    let mut stage = setup.stage().await;
    for venue in Venue::ALL {
        let table = format!("venues.{}", venue.name());
        if let Some(url) = stage.sandbox.book_stream_url(venue) {
            let line = format!("book_stream_url = '{url}'");
            stage.setup = stage.setup.set(&table, &line);
        }
        if is_prediction(venue) {
            let names = NamedMarket {
                mirror_of: (venue == Venue::Kuest).then(|| markets::POLYMARKET.to_owned()),
                ..snow()
            };
            assert!(stage.sandbox.rename_market(venue, market(venue), names));
        }
    }
    stage.write(&stage.setup);
    stage
}

async fn start_on(stage: Stage) -> Rig {
    let proxy = Proxy::start(&stage.file()).await;
    Rig { proxy, stage }
}

async fn start(setup: Setup) -> Rig {
    start_on(stage(setup).await).await
}

/// A resting order whose market is given as `name`.
fn named(venue: Venue, id: &str, name: &str) -> Value {
    with(resting(venue, id), json!({"market": name}))
}

fn message(result: &Value) -> &str {
    result["error"].text(&["message"])
}

fn break_catalogue(stage: &Stage, venue: Venue) {
    let fault = reply(503, "down");
    let sandbox = &stage.sandbox;
    sandbox.inject(venue, Route::Catalogue, fault, u32::MAX);
}

/// Gives [`YES`] to a new market on Polymarket, and returns its id.
fn move_name(stage: &Stage) -> String {
    let old = NamedMarket::new("Did it snow in Bergen?", "snow-last-year");
    let sandbox = &stage.sandbox;
    assert!(sandbox.rename_market(POLYMARKET, markets::POLYMARKET, old));
    let [yes, _] = sandbox.add_market(POLYMARKET, snow()).unwrap();
    yes
}

fn instrument(markets: &[(Venue, &str)]) -> String {
    let entry = |(venue, market): &(Venue, &str)| {
        format!("{{ venue = '{}', market = '{market}' }}", venue.name())
    };
    let entries: Vec<_> = markets.iter().map(entry).collect();
    format!("markets = [{}]\nbook_timeout_ms = 10000", entries.join(","))
}

/// Levels are written as `price×size`.
fn set_book(stage: &Stage, venue: Venue, bids: &[&str], asks: &[&str]) {
    let level = |text: &&str| {
        let (price, size) = text.split_once('×').unwrap();
        (dec(price), dec(size))
    };
    let bids: Vec<_> = bids.iter().map(level).collect();
    let asks: Vec<_> = asks.iter().map(level).collect();
    stage.sandbox.set_book(venue, market(venue), &bids, &asks);
}

fn levels(side: &Value) -> Vec<String> {
    let level = |level: &Value| {
        let [price, size, venue] = ["price", "size", "venue"].map(|name| level.text(&[name]));
        format!("{price}×{size} {venue}").trim_end().to_owned()
    };
    side.as_array().unwrap().iter().map(level).collect()
}

fn market_path(venue: Venue) -> String {
    format!("/v1/venues/{}/markets/{}", venue.name(), market(venue))
}

/// The sum of a venue's series of the metric, of those with `label` in their line.
async fn metric(rig: &Rig, name: &str, venue: Venue, label: &str) -> u64 {
    let page = rig.admin().get("/metrics").await.text;
    let prefix = format!("ordermux_{name}{{");
    let venue = format!("venue=\"{}\"", venue.name());
    let is_meant =
        |line: &&str| line.starts_with(&prefix) && line.contains(&venue) && line.contains(label);
    let value = |line: &str| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap();
    page.lines().filter(is_meant).map(value).sum()
}
