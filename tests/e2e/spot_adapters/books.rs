//! Live books from the public streams.

use ordermux_core::live_book::BookEvent;
use ordermux_core::{Book, Code, Problem};
use ordermux_sandbox::Quirk;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::*;

struct Watcher {
    wanted: watch::Sender<Vec<Arc<Market>>>,
    events: mpsc::Receiver<BookEvent>,
    connection: JoinHandle<Result<(), Problem>>,
}

impl Watcher {
    fn start(adapter: &Arc<dyn Adapter>, markets: Vec<Arc<Market>>) -> Self {
        let (wanted, list) = watch::channel(markets);
        let (sender, events) = mpsc::channel(100);
        let adapter = adapter.clone();
        Self {
            wanted,
            events,
            connection: tokio::spawn(async move { adapter.stream_books(list, &sender).await }),
        }
    }

    /// Has had the first book of the venue's usual market.
    async fn warm(bench: &Bench) -> Self {
        let name = market(bench.venue);
        let mut watcher = Self::start(&bench.adapter, vec![bench.market(name).await]);
        watcher.catch_up(bench, name).await;
        watcher
    }

    async fn next(&mut self) -> BookEvent {
        let event = timeout(millis(60_000), self.events.recv()).await;
        event.unwrap().unwrap()
    }

    /// Waits for the book that REST shows, with no loss on the way.
    async fn catch_up(&mut self, bench: &Bench, name: &str) -> Book {
        let market = bench.market(name).await;
        let expected = bench.adapter.book(&market, Lane::Order).await.unwrap();
        loop {
            match self.next().await {
                BookEvent::Book(own, book) if own == name => {
                    if book.bids == expected.bids && book.asks == expected.asks {
                        return book;
                    }
                }
                other => panic!("{other:?}"),
            }
        }
    }

    async fn end(self) -> Problem {
        let ended = timeout(millis(60_000), self.connection).await;
        ended.unwrap().unwrap().unwrap_err()
    }
}

fn quote(bench: &Bench, name: &str, bid: &str, ask: &str) {
    let side = |price| [(dec(price), dec("5"))];
    let sandbox = &bench.sandbox;
    sandbox.set_book(bench.venue, name, &side(bid), &side(ask));
}

fn lose_a_change(bench: &Bench) {
    bench.sandbox.lose_book_changes(bench.venue, 1);
    quote(bench, market(bench.venue), "64000", "66000");
}

async fn on_both(scenario: impl AsyncFn(Bench)) {
    let run = async |venue| scenario(Bench::start(venue).await).await;
    tokio::join!(run(NADO), run(XT));
}

#[tokio::test]
async fn a_book_follows_orders_and_trades_from_one_snapshot() {
    on_both(async |bench| {
        let name = market(bench.venue);
        bench.sandbox.set_quirk(XT, Quirk::HugeFarBid, true);
        let mut watcher = Watcher::warm(&bench).await;
        let reads = bench.count(Route::Book);

        let order = bench.place(name, limit(Side::Buy, "65000", "3")).await;
        let best = watcher.catch_up(&bench, name).await.bids[0];
        assert_eq!((best.price, best.size), (dec("65000"), dec("3")));
        bench.fill(&order, "1");
        assert_eq!(watcher.catch_up(&bench, name).await.bids[0].size, dec("2"));
        bench.adapter.cancel(&[order]).await;
        assert!(watcher.catch_up(&bench, name).await.bids[0].price < dec("65000"));
        assert_eq!(bench.count(Route::Book), reads + 3, "only the test's own");
    })
    .await;
}

#[tokio::test]
async fn a_gap_loses_the_book_until_a_snapshot_can_be_read() {
    on_both(async |bench| {
        let name = market(bench.venue);
        let mut watcher = Watcher::warm(&bench).await;
        lose_a_change(&bench);
        let down = reply(500, "down");
        bench.sandbox.inject(bench.venue, Route::Book, down, 1);
        quote(&bench, name, "64001", "66000");

        assert!(matches!(watcher.next().await, BookEvent::Lost(own) if own == name));
        let BookEvent::Book(_, book) = watcher.next().await else {
            panic!("it was lost twice");
        };
        assert_eq!((book.bids.len(), book.bids[0].price), (1, dec("64001")));
    })
    .await;
}

#[tokio::test]
async fn a_crossed_book_is_never_passed_on() {
    on_both(async |bench| {
        let name = market(bench.venue);
        let mut watcher = Watcher::warm(&bench).await;
        assert!(bench.sandbox.cross_book_stream(bench.venue, name));
        assert!(matches!(watcher.next().await, BookEvent::Lost(_)));
        watcher.catch_up(&bench, name).await;
    })
    .await;
}

#[tokio::test]
async fn the_wanted_list_changes_on_one_connection() {
    on_both(async |bench| {
        let name = market(bench.venue);
        let other = if bench.venue == XT {
            "eth_usdt"
        } else {
            "KBTC"
        };
        let mut watcher = Watcher::warm(&bench).await;
        let unknown = Arc::new(Market {
            name: "no_usdt".to_owned(),
            native_id: "9999".to_owned(),
            ..Market::default()
        });
        let rules = bench.market(other).await;
        watcher.wanted.send_replace(vec![unknown, rules.clone()]);
        watcher.catch_up(&bench, other).await;
        assert_eq!(bench.sandbox.book_subscriptions(bench.venue), [other]);
        quote(&bench, other, "1900", "1910");
        watcher.catch_up(&bench, other).await;

        let closed = Arc::new(Market {
            closed: true,
            ..(*rules).clone()
        });
        let markets = vec![closed, bench.market(name).await];
        watcher.wanted.send_replace(markets);
        assert!(matches!(watcher.next().await, BookEvent::Lost(own) if own == other));
        watcher.catch_up(&bench, name).await;
        assert_eq!(bench.count(Route::BookStream), 1);

        bench.sandbox.drop_book_streams(bench.venue);
        assert_eq!(watcher.end().await.code, Code::VenueUnavailable);
    })
    .await;
}

#[tokio::test]
async fn the_frozen_book_of_an_xt_market_that_was_switched_off_is_not_renewed() {
    let bench = Bench::start(XT).await;
    let name = market(XT);
    let mut watcher = Watcher::warm(&bench).await;
    let rules_reads = bench.count(Route::Market);
    let book_reads = bench.count(Route::Book);
    let off = json!({
        "symbol": name, "state": "ONLINE", "tradingEnabled": false,
        "pricePrecision": 2, "quantityPrecision": 6,
    });
    bench.answer(Route::Market, u32::MAX, json!({"symbols": [off]}));
    lose_a_change(&bench);
    quote(&bench, name, "64001", "66000");
    assert!(matches!(watcher.next().await, BookEvent::Lost(_)));

    let is_asked_twice = async || bench.count(Route::Market) >= rules_reads + 2;
    until("two reads of its flags", is_asked_twice).await;
    assert_eq!(bench.count(Route::Book), book_reads);
    assert!(watcher.events.is_empty());
    bench.sandbox.clear_faults();
    watcher.catch_up(&bench, name).await;
}

#[tokio::test]
async fn without_its_url_or_with_streams_off_there_is_no_book_stream() {
    on_both(async |bench| {
        let key = book_stream_key(&bench.sandbox, bench.venue);
        for settings in [String::new(), format!("{key}\nstream = false")] {
            let adapter = open_adapter(&bench.sandbox, bench.venue, &settings);
            let problem = Watcher::start(&adapter, Vec::new()).end().await;
            assert_eq!(problem.code, Code::Unsupported);
        }
        assert_eq!(bench.count(Route::BookStream), 0);
    })
    .await;
}
