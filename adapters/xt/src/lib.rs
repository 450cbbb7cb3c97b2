//! XT's spot API, version 4, and the exchanges that share it.

mod assumptions;
mod book_stream;
mod cancel;
mod catalogue;
mod client;
mod client_id;
mod door;
mod holdings;
mod lookup;
mod markets;
mod missing;
mod place;
mod reads;
mod records;
mod refusal;
mod reply;
mod settings;
mod sign;
mod stream;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use ordermux_core::cached::Cached;
use ordermux_core::catalogue::Listing;
use ordermux_core::clock::{Monotonic, VenueClock};
use ordermux_core::door::Door;
use ordermux_core::grid::{self, Minimums};
use ordermux_core::holdings::{Balance, Holding, OpenOrder};
use ordermux_core::live_book::{BookEvent, WantedBooks};
use ordermux_core::transport::Transport;
use ordermux_core::trial::{Assumption, Evidence};
use ordermux_core::venue::{BatchMode, CancelAnswer, Diagnosis, StreamEvent};
use ordermux_core::{
    Book, Code, Finding, Lane, Market, OrderRequest, Placed, Problem, Profile, Shaped, Side,
    Staged, Venue, symbols,
};
use parking_lot::Mutex;
use serde_json::Value;
pub use settings::open;
pub use sign::Signer;
use tokio::sync::mpsc;

pub struct Xt {
    profile: Profile,
    signer: Signer,
    base: String,
    path_prefix: String,
    stream_url: Option<url::Url>,
    book_stream_url: Option<url::Url>,
    transport: Transport,
    costs: settings::Costs,
    clock: VenueClock,
    catalogue: Cached<Vec<Listing>>,
    batches: bool,
    quotes_amounts: bool,
    /// How long an admitted order is given to become readable.
    settle_delay_ms: i64,
    /// When a cancel of each venue id was first acknowledged, or could not find it.
    cancelled_at: moka::sync::Cache<String, Monotonic>,
    listen_key: Mutex<Option<stream::ListenKey>>,
    renew_listen_key_every: Duration,
}

#[async_trait]
impl Venue for Xt {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    async fn ready(&self, lane: Lane) -> Result<(), Problem> {
        if self.clock.is_trusted() {
            Ok(())
        } else {
            self.read_clock(lane).await
        }
    }

    async fn probe(&self, lane: Lane) -> Result<(), Problem> {
        self.read_clock(lane).await
    }

    async fn market(&self, name: &str, lane: Lane) -> Result<Market, Problem> {
        self.read_market(name, lane).await
    }

    async fn book(&self, market: &Market, lane: Lane) -> Result<Book, Problem> {
        self.read_book(market, lane).await
    }

    async fn stream_books(
        &self,
        wanted: WantedBooks,
        events: &mpsc::Sender<BookEvent>,
    ) -> Result<(), Problem> {
        self.follow_books(wanted, events).await
    }

    async fn search(&self, words: &str, limit: usize) -> Result<Vec<Listing>, Problem> {
        let catalogue = self.catalogue().await?;
        Ok(symbols::search(catalogue.iter(), words, limit))
    }

    async fn listing(&self, market: &str) -> Result<Option<Listing>, Problem> {
        let catalogue = self.catalogue().await?;
        Ok(symbols::find(catalogue.iter(), market))
    }

    async fn balances(&self) -> Result<Vec<Balance>, Problem> {
        self.read_balances().await
    }

    async fn holdings(&self) -> Result<Vec<Holding>, Problem> {
        self.read_holdings().await
    }

    async fn open_orders(&self) -> Result<Vec<OpenOrder>, Problem> {
        self.read_open_orders().await
    }

    /// A market buy by size does not exist here, so it goes as an immediate limit order.
    fn needs_price(&self, order: &OrderRequest) -> bool {
        order.side == Side::Buy && order.size.is_some()
    }

    fn shape(&self, order: &OrderRequest, market: &Arc<Market>) -> Result<Shaped, Problem> {
        if order.notional.is_some() && order.price.is_some() {
            let message = "this venue cannot hold a buy by notional to a price; give a size, or leave the price out";
            return Err(Problem::new(Code::Unsupported, message));
        }
        place::biz_type(order)?;
        place::media(order)?;
        Ok(Shaped {
            order: grid::fit(
                order,
                market,
                Minimums {
                    size: true,
                    notional: true,
                },
            )?,
            market: market.clone(),
            weight: 1,
        })
    }

    fn preview(&self, order: &Shaped) -> Value {
        self.item(order, "preview").unwrap_or_default()
    }

    fn stage(
        self: Arc<Self>,
        orders: &[&Shaped],
        _: BatchMode,
    ) -> Result<Arc<dyn Staged>, Problem> {
        Ok(Arc::new(place::Batch::new(self, orders)?))
    }

    async fn look_up(&self, orders: &[Placed], lane: Lane) -> Vec<Finding> {
        self.find(orders, lane).await
    }

    async fn cancel(&self, orders: &[Placed]) -> Vec<CancelAnswer> {
        self.cancel_orders(orders).await
    }

    async fn wipe(&self, market: Option<&Market>) -> Result<(), Problem> {
        self.cancel_everything(market).await
    }

    fn assumptions(&self, evidence: &Evidence) -> Vec<Assumption> {
        self.judge_trial(evidence)
    }

    async fn stream(&self, events: &mpsc::Sender<StreamEvent>) -> Result<(), Problem> {
        self.follow(events).await
    }

    fn door(self: Arc<Self>) -> Option<Arc<dyn Door>> {
        Some(Arc::new(door::Entrance::new(self)))
    }

    async fn diagnose(&self) -> Vec<Diagnosis> {
        if let Err(problem) = self.probe(Lane::Order).await {
            return vec![Diagnosis::of(&problem)];
        }
        let key = match self.read_open(&[], Lane::Order).await {
            Ok(_) => Diagnosis::Fine("the venue accepts the API key".to_owned()),
            Err(problem) => Diagnosis::of(&problem),
        };
        vec![self.clock.diagnose(), key]
    }
}
