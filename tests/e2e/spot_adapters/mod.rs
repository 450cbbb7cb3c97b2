//! The Nado and XT adapters, driven directly, so that no other request reaches the sandbox.

mod books;
mod catalogues;
mod holdings;
mod orders;

use std::sync::Arc;

use ordermux_core::budget::OpenGate;
use ordermux_core::settings::Source;
use ordermux_core::{Lane, Market, OrderRequest, Placed, Side, Venue as Adapter};

use crate::harness::*;

const NADO: Venue = Venue::Nado;
const XT: Venue = Venue::Xt;

struct Bench {
    sandbox: Sandbox,
    venue: Venue,
    adapter: Arc<dyn Adapter>,
}

fn open_adapter(sandbox: &Sandbox, venue: Venue, settings: &str) -> Arc<dyn Adapter> {
    let text = format!(
        "url = '{}'\narchive_url = '{}'\nstream_url = '{}'\ntimeout_ms = 60000\n{settings}
        private_key = {{ env = 'KEY' }}\napi_key = {{ env = 'API' }}\napi_secret = {{ env = 'SECRET' }}",
        sandbox.url(venue),
        sandbox.archive_url(),
        sandbox.stream_url(venue).unwrap(),
    );
    let variables = [
        ("KEY", keys::PRIVATE_KEY),
        ("API", keys::XT_API_KEY),
        ("SECRET", keys::XT_API_SECRET),
    ];
    let variables = variables.map(|(name, value)| (name.into(), value.into()));
    let source = Source::parse("test".as_ref(), &text, variables.into()).unwrap();
    match venue {
        NADO => Arc::new(ordermux_nado::open(&source.root(), Arc::new(OpenGate)).unwrap()),
        _ => Arc::new(ordermux_xt::open(&source.root(), Arc::new(OpenGate)).unwrap()),
    }
}

fn book_stream_key(sandbox: &Sandbox, venue: Venue) -> String {
    let url = sandbox.book_stream_url(venue).unwrap();
    format!("book_stream_url = '{url}'")
}

fn limit(side: Side, price: &str, size: &str) -> OrderRequest {
    OrderRequest::limit(side, dec(price), dec(size))
}

fn with_option(mut order: OrderRequest, name: &str, value: &str) -> OrderRequest {
    order.options.0.insert(name.to_owned(), value.into());
    order
}

fn id_of(order: &Placed) -> &str {
    order.venue_order_id.as_deref().unwrap()
}

impl Bench {
    async fn start(venue: Venue) -> Self {
        let options = Options {
            enforce_limits: false,
            ..Options::default()
        };
        let sandbox = Sandbox::start(options).await.unwrap();
        let adapter = open_adapter(&sandbox, venue, &book_stream_key(&sandbox, venue));
        adapter.ready(Lane::Order).await.unwrap();
        Self {
            sandbox,
            venue,
            adapter,
        }
    }

    async fn market(&self, name: &str) -> Arc<Market> {
        Arc::new(self.adapter.market(name, Lane::Order).await.unwrap())
    }

    async fn place(&self, market: &str, order: OrderRequest) -> Placed {
        let market = self.market(market).await;
        direct::place(self.adapter.clone(), &market, &order).await
    }

    fn fill(&self, order: &Placed, size: &str) {
        let trade = self.sandbox.fill(self.venue, id_of(order), dec(size));
        assert!(trade.is_some());
    }

    /// Answers the next requests with a success that holds this.
    fn answer(&self, route: Route, times: u32, data: Value) {
        let body = match self.venue {
            NADO => json!({"status": "success", "data": data}),
            _ => json!({"rc": 0, "mc": "SUCCESS", "result": data}),
        };
        let fault = reply(200, &body.to_string());
        self.sandbox.inject(self.venue, route, fault, times);
    }

    fn refuse_on_xt(&self, route: Route, times: u32, code: &str) {
        let body = json!({"rc": 1, "mc": code}).to_string();
        self.sandbox.inject(XT, route, reply(200, &body), times);
    }

    fn count(&self, route: Route) -> usize {
        let requests = self.sandbox.requests(self.venue);
        requests.iter().filter(|own| own.kind == route).count()
    }
}
