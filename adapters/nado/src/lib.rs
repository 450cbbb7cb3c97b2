//! Nado: spot and perpetual orders, each signed with EIP-712 and known by its digest.

mod archive;
mod assumptions;
mod book_stream;
mod cancel;
mod catalogue;
mod diagnose;
mod evidence;
mod gateway;
mod holdings;
mod lookup;
mod markets;
mod nonce;
mod place;
mod records;
mod refusal;
mod replace;
mod reply;
mod resting;
mod settings;
mod sign;
mod stream;
mod terms;

use std::sync::Arc;

use async_trait::async_trait;
use ordermux_core::cached::Cached;
use ordermux_core::catalogue::Listing;
use ordermux_core::clock::{Monotonic, VenueClock};
use ordermux_core::grid::{self, Minimums};
use ordermux_core::holdings::{Balance, Holding, OpenOrder};
use ordermux_core::live_book::{BookEvent, WantedBooks};
use ordermux_core::transport::Transport;
use ordermux_core::trial::{Assumption, Evidence};
use ordermux_core::venue::{BatchMode, CancelAnswer, Diagnosis, StreamEvent};
use ordermux_core::wallet::Wallet;
use ordermux_core::{
    Book, Finding, Lane, Market, OrderRequest, Placed, Problem, Profile, Shaped, Staged, Venue,
    symbols,
};
use serde_json::Value;
pub use settings::open;
pub use sign::Signer;
pub use terms::Terms;
use tokio::sync::{Mutex, mpsc};

pub struct Nado {
    profile: Profile,
    signer: Signer,
    gateway: String,
    archive: String,
    stream_url: Option<url::Url>,
    book_stream_url: Option<url::Url>,
    transport: Transport,
    costs: settings::Costs,
    clock: VenueClock,
    recv_window_ms: u64,
    /// A product that trades often, whose newest match helps to show how far the archive has got.
    busy_product: u32,
    symbols: Mutex<Option<(Monotonic, Value)>>,
    catalogue: Cached<catalogue::Catalogue>,
    /// When all open orders may be listed again.
    next_order_listing: Mutex<Monotonic>,
    /// When each digest was first seen to be gone for good, on the venue's clock.
    gone_since: moka::sync::Cache<String, i64>,
    /// The old orders of refused replaces, by digest.
    old_orders: moka::sync::Cache<String, replace::OldOrder>,
    /// What the stream has lately said of each digest.
    updates: moka::sync::Cache<String, stream::Updates>,
}

impl Nado {
    pub fn signer(&self) -> &Signer {
        &self.signer
    }

    fn nonce(&self) -> u64 {
        nonce::next(
            &self.gateway,
            self.transport.slot(),
            self.clock.now_ms().unsigned_abs(),
            self.recv_window_ms,
        )
    }
}

#[async_trait]
impl Venue for Nado {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn wallet(&self) -> Option<&Wallet> {
        Some(&self.signer.key)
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
        let catalogue = self.catalogue(symbols::MAX_AGE).await?;
        Ok(symbols::search(catalogue.values(), words, limit))
    }

    async fn listing(&self, market: &str) -> Result<Option<Listing>, Problem> {
        let catalogue = self.catalogue(symbols::MAX_AGE).await?;
        Ok(symbols::find(catalogue.values(), market))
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

    fn shape(&self, order: &OrderRequest, market: &Arc<Market>) -> Result<Shaped, Problem> {
        // The venue's own client skips the minimum for market orders, so the venue decides those.
        let order = grid::fit(
            order,
            market,
            Minimums {
                size: true,
                notional: !order.time_in_force.is_immediate(),
            },
        )?;
        Ok(Shaped {
            weight: Terms::new(&order, market)?.weight(),
            order,
            market: market.clone(),
        })
    }

    fn preview(&self, order: &Shaped) -> Value {
        Terms::new(&order.order, &order.market)
            .map_or(Value::Null, |terms| terms.item(self.signer.sender, 0, None))
    }

    fn stage(
        self: Arc<Self>,
        orders: &[&Shaped],
        batch_mode: BatchMode,
    ) -> Result<Arc<dyn Staged>, Problem> {
        Ok(Arc::new(place::Batch::new(self, orders, batch_mode)?))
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

    async fn diagnose(&self) -> Vec<Diagnosis> {
        if let Err(problem) = self.probe(Lane::Order).await {
            return vec![Diagnosis::of(&problem)];
        }
        vec![
            self.clock.diagnose(),
            self.try_account()
                .await
                .unwrap_or_else(|problem| Diagnosis::of(&problem)),
        ]
    }
}
