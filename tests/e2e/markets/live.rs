//! Books from the venues' streams, and what happens when a stream goes wrong.

use futures_util::future::join_all;

use super::*;
use crate::harness::relay::Relay;

const STREAMING: [Venue; 4] = [POLYMARKET, Venue::Kuest, Venue::Nado, Venue::Xt];

async fn is_warm(rig: &Rig, venue: Venue) -> bool {
    metric(rig, "live_books", venue, "").await > 0
}

async fn best_ask(rig: &Rig, venue: Venue) -> String {
    let path = format!("{}/book?depth=1", market_path(venue));
    levels(&rig.desk().get(&path).await.ok()["asks"]).concat()
}

/// Puts one bid and one ask in the book, and returns the ask. `step` raises its price.
fn quote(rig: &Rig, venue: Venue, step: u32) -> String {
    let (bid, ask) = if is_prediction(venue) {
        ("0.48×100", format!("0.5{}×100", 2 + step))
    } else {
        ("64990×1", format!("6500{step}×1"))
    };
    set_book(rig, venue, &[bid], &[&ask]);
    ask
}

async fn until_warm_with(rig: &Rig, venue: Venue, ask: &str) {
    let what = format!("the live book of {venue:?}");
    let is_live = async || {
        let before = metric(rig, "book_fallbacks_total", venue, "").await;
        best_ask(rig, venue).await == ask
            && metric(rig, "book_fallbacks_total", venue, "").await == before
            && is_warm(rig, venue).await
    };
    until(&what, is_live).await;
}

/// Places the order until it is the only thing that each venue is asked before it has the order.
/// A background read may come at any moment, but no attempt may need to read a book.
async fn shows_one_request(rig: &Rig, api: &Api, venues: &[Venue], order: Value) {
    let fallbacks = async || {
        let count = |venue: &Venue| metric(rig, "book_fallbacks_total", *venue, "");
        join_all(venues.iter().map(count)).await
    };
    let what = format!("a single request for {order}");
    until(&what, async || {
        for venue in venues {
            until_warm_with(rig, *venue, &quote(rig, *venue, 0)).await;
        }
        let fallbacks_before = fallbacks().await;
        let count = |venue: &Venue| rig.sandbox.requests(*venue).len();
        let earlier: Vec<_> = venues.iter().map(count).collect();
        let result = api.place(order.clone()).await;
        assert_eq!(verdict(&result), "accepted", "{result}");

        let mut is_single = fallbacks().await == fallbacks_before;
        for (venue, earlier) in venues.iter().zip(earlier) {
            let requests = rig.sandbox.requests(*venue).split_off(earlier);
            let placements = requests.iter().filter(|it| it.kind == Route::Place);
            assert_eq!(placements.count(), 1, "{result}");
            is_single &= requests[0].kind == Route::Place;
        }
        is_single
    })
    .await;
}

#[tokio::test]
async fn with_a_warm_book_a_market_order_a_banded_order_and_each_leg_make_one_request() {
    let pairs = [[POLYMARKET, Venue::Kuest], [Venue::Nado, Venue::Xt]];
    let listed = |pair: [Venue; 2]| instrument(&pair.map(|venue| (venue, market(venue))));
    let setup = Setup::default()
        .set("clients.other.limits", "price_band_bps = 500")
        .set("instruments.snow", &listed(pairs[0]))
        .set("instruments.btc", &listed(pairs[1]));
    let rig = start(setup).await;
    rig.streams_up().await;
    let desk = rig.desk();
    let banded = rig.proxy.api(OTHER);

    join_all(STREAMING.map(async |venue| {
        let (size, price) = if is_prediction(venue) {
            ("50", "0.52")
        } else {
            ("0.5", "65000")
        };
        let buy = json!({"venue": venue.name(), "market": market(venue), "side": "buy",
            "size": size, "time_in_force": "ioc"});
        let at_market = with(buy.clone(), json!({"type": "market"}));
        shows_one_request(&rig, &desk, &[venue], at_market).await;
        let at_limit = with(buy, json!({"price": price}));
        shows_one_request(&rig, &banded, &[venue], at_limit).await;
    }))
    .await;
    for (pair, name, size) in [(pairs[0], "snow", "200"), (pairs[1], "btc", "2")] {
        let split = json!({"instrument": name, "side": "buy", "type": "market", "size": size});
        shows_one_request(&rig, &desk, &pair, split).await;
    }
}

#[tokio::test]
async fn a_venue_with_no_stream_reads_the_book_for_each_market_order() {
    let rig = start(Setup::default()).await;
    let order = json!({"venue": "forkast", "market": markets::FORKAST, "side": "buy",
        "type": "market", "size": "20"});
    for _ in 0..3 {
        let before = rig.count(Venue::Forkast, Route::Book);
        rig.desk().placed(order.clone()).await;
        assert!(rig.count(Venue::Forkast, Route::Book) > before);
    }
    assert!(!is_warm(&rig, Venue::Forkast).await);
}

#[tokio::test]
async fn a_book_is_right_again_after_a_dropped_stream_a_gap_and_a_crossing() {
    let rig = start(Setup::default()).await;
    let sandbox = &rig.sandbox;
    join_all(STREAMING.map(async |venue| {
        until_warm_with(&rig, venue, &quote(&rig, venue, 0)).await;

        let refusal = reply(503, "down");
        sandbox.inject(venue, Route::BookStream, refusal, 2);
        sandbox.drop_book_streams(venue);
        let faults = async || metric(&rig, "book_stream_faults_total", venue, "dropped").await;
        until("the drop", async || faults().await > 0).await;
        until_warm_with(&rig, venue, &quote(&rig, venue, 1)).await;

        sandbox.lose_book_changes(venue, 1);
        quote(&rig, venue, 2);
        until_warm_with(&rig, venue, &quote(&rig, venue, 3)).await;

        assert!(sandbox.cross_book_stream(venue, market(venue)));
        until_warm_with(&rig, venue, &quote(&rig, venue, 4)).await;
        let path = format!("{}/book", market_path(venue));
        let has_one_bid = async || levels(&rig.desk().get(&path).await.ok()["bids"]).len() == 1;
        until("the stray bid to go", has_one_bid).await;
    }))
    .await;
}

#[tokio::test]
async fn a_quiet_book_stays_warm_and_a_silent_stream_is_found_out() {
    let rig = start(Setup::default()).await;
    let [quiet, silent] = [Venue::Xt, POLYMARKET];
    let stays_warm = async {
        until_warm_with(&rig, quiet, &quote(&rig, quiet, 0)).await;
        // Two checks take longer than a book lasts unchecked.
        let reads = rig.count(quiet, Route::Book);
        let is_confirmed =
            async || rig.count(quiet, Route::Book) >= reads + 2 && is_warm(&rig, quiet).await;
        until("the checks", is_confirmed).await;
        assert_eq!(metric(&rig, "book_stream_faults_total", quiet, "").await, 0);
    };
    let is_found_out = async {
        until_warm_with(&rig, silent, &quote(&rig, silent, 0)).await;
        rig.sandbox.silence_book_stream(silent, true);
        let ask = quote(&rig, silent, 5);
        let faults = async || metric(&rig, "book_stream_faults_total", silent, "disagreed").await;
        until("the disagreement", async || faults().await > 0).await;

        let order = json!({"venue": "polymarket", "market": market(silent), "side": "buy",
            "type": "market", "size": "100"});
        let preview = rig.desk().batch(&[order], json!({"dry_run": true})).await;
        assert_eq!(preview[0]["price"], "0.57", "{}", preview[0]);
        assert!(metric(&rig, "book_fallbacks_total", silent, "distrusted").await > 0);

        rig.sandbox.silence_book_stream(silent, false);
        until_warm_with(&rig, silent, &ask).await;
    };
    tokio::join!(stays_warm, is_found_out);
}

#[tokio::test]
async fn a_preloaded_book_is_followed_and_brings_its_new_tick() {
    let preload = format!("preload = ['{}']", markets::POLYMARKET);
    let rig = start(Setup::default().set("venues.polymarket", &preload)).await;
    until("the book", async || is_warm(&rig, POLYMARKET).await).await;
    let rules = async || rig.desk().get(&market_path(POLYMARKET)).await.ok();
    assert_eq!(rules().await["tick"], "0.01");

    let sandbox = &rig.sandbox;
    sandbox.inject(POLYMARKET, Route::Market, reply(503, "down"), u32::MAX);
    sandbox.set_tick(POLYMARKET, markets::POLYMARKET, dec("0.001"));
    until("the tick", async || rules().await["tick"] == "0.001").await;
    assert_eq!(rules().await["max_price"], "0.999");
    let finer = with(resting(POLYMARKET, "a"), json!({"price": "0.005"}));
    rig.desk().placed(finer).await;
}

#[tokio::test]
async fn a_stream_whose_events_are_late_loses_its_book() {
    join_all([POLYMARKET, Venue::Nado].map(async |venue| {
        let table = format!("venues.{}", venue.name());
        let stage = stage(Setup::default().set(&table, "timeout_ms = 30000")).await;
        let url = stage.sandbox.book_stream_url(venue).unwrap();
        let port = reqwest::Url::parse(&url).unwrap().port().unwrap();
        let relay = Relay::start(port, millis(2200)).await;
        let config = stage.config(&stage.setup);
        let config = config.replace(
            &format!("book_stream_url = '{url}'"),
            &format!("book_stream_url = '{}'", relay.reroute(&url)),
        );
        std::fs::write(stage.file(), config).unwrap();
        let rig = start_on(stage).await;

        // A snapshot does not show the delay, and the next change does.
        quote(&rig, venue, 0);
        let mut step = 0;
        within(millis(90_000), "a late change", async || {
            best_ask(&rig, venue).await;
            if is_warm(&rig, venue).await {
                step = (step + 1) % 5;
                quote(&rig, venue, step);
            }
            metric(&rig, "book_stream_faults_total", venue, "lost").await > 0
        })
        .await;
    }))
    .await;
}
