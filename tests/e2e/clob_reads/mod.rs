//! The adapters of Polymarket, Kuest and Forkast, driven directly against the sandbox.

mod books;
mod fees;
mod holdings;
mod names;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use ordermux_clob::Clob;
use ordermux_core::budget::{OpenGate, Permit};
use ordermux_core::settings::Source;
use ordermux_core::{Code, Cost, Gate, Lane, Market, Problem, Venue as _};
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};

use crate::harness::clob::*;
use crate::harness::*;

const POLYMARKET_AND_KUEST: [Venue; 2] = [Venue::Polymarket, Venue::Kuest];

/// Lets everything through, and notes what it was asked.
#[derive(Default)]
struct NotingGate {
    /// Each request's lane, and the names of its limits.
    asks: Mutex<Vec<(Lane, Vec<&'static str>)>>,
    pauses: Mutex<Vec<Lane>>,
}

#[async_trait]
impl Gate for NotingGate {
    async fn admit(
        &self,
        account: &str,
        lane: Lane,
        cost: &Cost,
        weights: &[u32],
    ) -> Result<Permit, Problem> {
        let limits = cost.per_request.iter().chain(&cost.per_weight);
        let names = limits.map(|limit| limit.name).collect();
        self.asks.lock().push((lane, names));
        OpenGate.admit(account, lane, cost, weights).await
    }

    fn pause(&self, _: &str, lane: Lane, _: Duration) {
        self.pauses.lock().push(lane);
    }
}

/// One venue of a sandbox, and an adapter for it.
struct Direct {
    venue: Venue,
    sandbox: Sandbox,
    gate: Arc<NotingGate>,
    adapter: Arc<Clob>,
}

impl Direct {
    async fn start(venue: Venue) -> Self {
        let sandbox = Sandbox::start(Options::default()).await.unwrap();
        let gate = Arc::new(NotingGate::default());
        Self {
            adapter: open(&sandbox, venue, &urls(&sandbox, venue), &gate),
            venue,
            sandbox,
            gate,
        }
    }

    /// Another adapter for the account, which remembers nothing.
    fn reopen(&self, settings: &str) -> Arc<Clob> {
        open(&self.sandbox, self.venue, settings, &self.gate)
    }

    async fn rules(&self, token: &str) -> Arc<Market> {
        Arc::new(self.adapter.market(token, Lane::Order).await.unwrap())
    }

    fn token(&self, slug: &str, outcome: &str) -> String {
        self.sandbox.token(self.venue, slug, outcome).unwrap()
    }

    fn answer_once(&self, route: Route, body: &Value) {
        let fault = reply(200, &body.to_string());
        self.sandbox.inject(self.venue, route, fault, 1);
    }
}

fn urls(sandbox: &Sandbox, venue: Venue) -> String {
    let urls = [
        ("data_url", sandbox.data_url(venue)),
        ("catalogue_url", sandbox.catalogue_url(venue)),
        ("stream_url", sandbox.stream_url(venue)),
        ("book_stream_url", sandbox.book_stream_url(venue)),
    ];
    let line = |(key, url): (&str, Option<String>)| Some(format!("{key} = '{}'\n", url?));
    urls.into_iter().filter_map(line).collect()
}

fn open(sandbox: &Sandbox, venue: Venue, settings: &str, gate: &Arc<NotingGate>) -> Arc<Clob> {
    let mut text = format!(
        "url = '{}'\nprivate_key = {{ env = 'KEY' }}\ntimeout_ms = 60000\n{settings}\n",
        sandbox.url(venue)
    );
    if venue == Venue::Kuest {
        text.push_str(&format!("wallet = '{}'", keys::KUEST_DEPOSIT_WALLET));
    }
    let variables = [("KEY".into(), keys::PRIVATE_KEY.into())];
    let source = Source::parse("test".as_ref(), &text, variables.into()).unwrap();
    let open = match venue {
        Venue::Polymarket => ordermux_polymarket::open,
        Venue::Kuest => ordermux_kuest::open,
        _ => ordermux_forkast::open,
    };
    Arc::new(open(&source.root(), gate.clone()).unwrap())
}

async fn stream_error(adapter: &Clob) -> Problem {
    let (_wanted, watching) = watch::channel(Vec::new());
    let (events, _inbox) = mpsc::channel(1);
    adapter.stream_books(watching, &events).await.unwrap_err()
}

#[track_caller]
fn assert_unsupported(problem: &Problem, words: &str) {
    assert_eq!(problem.code, Code::Unsupported, "{problem}");
    assert!(problem.message.contains(words), "{problem}");
}

#[tokio::test]
async fn what_lacks_its_url_is_off_and_names_its_key() {
    on(CLOBS, async |venue| {
        let rig = Direct::start(venue).await;
        let bare = rig.reopen("");
        assert_unsupported(&bare.holdings().await.unwrap_err(), "`data_url`");
        for problem in [
            bare.search("rain", 5).await.unwrap_err(),
            bare.outcomes("harbour-derby").await.unwrap_err(),
            bare.listing(market(venue)).await.unwrap_err(),
        ] {
            assert_unsupported(&problem, "`catalogue_url`");
        }
        if venue == Venue::Forkast {
            assert_unsupported(&stream_error(&bare).await, "no book stream");
            assert_unsupported(&bare.balances().await.unwrap_err(), "no balances");
        } else {
            assert_unsupported(&stream_error(&bare).await, "`book_stream_url`");
            let polled = rig.reopen(&(urls(&rig.sandbox, venue) + "stream = false"));
            assert_unsupported(&stream_error(&polled).await, "`stream = false`");
        }
        assert!(rig.sandbox.requests(venue).is_empty());
    })
    .await;
}

#[tokio::test]
async fn an_overloaded_side_read_pauses_nothing_of_the_account() {
    on(POLYMARKET_AND_KUEST, async |venue| {
        let rig = Direct::start(venue).await;
        let adapter = &rig.adapter;
        adapter.ready(Lane::Order).await.unwrap();
        rig.gate.asks.lock().clear();
        for (route, status) in [
            (Route::Positions, 503),
            (Route::Catalogue, 429),
            (Route::Balances, 425),
        ] {
            let fault = Fault::Reply {
                status,
                body: "{}".into(),
                retry_after: Some(600),
            };
            rig.sandbox.inject(venue, route, fault, 1);
        }
        for _ in 0..2 {
            adapter.holdings().await.unwrap_err();
            adapter.search("rain", 5).await.unwrap_err();
            adapter.balances().await.unwrap_err();
        }
        assert_eq!(*rig.gate.pauses.lock(), []);
        // The second round was held back by the pauses.
        let asks = rig.gate.asks.lock().clone();
        assert!(asks.iter().all(|(lane, _)| *lane == Lane::Background));
        let limits: Vec<_> = asks.into_iter().map(|(_, limits)| limits).collect();
        assert_eq!(limits.len(), 3);
        assert_eq!(limits[..2], [["position_reads"], ["catalogue_reads"]]);
        assert_eq!(limits[2][0], "account_reads");
        rig.rules(market(venue)).await;
    })
    .await;
}
