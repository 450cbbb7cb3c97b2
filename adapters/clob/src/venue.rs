//! The [`Venue`] trait, which hands each call to the module that does the work.

use std::sync::Arc;

use async_trait::async_trait;
use http::Method;
use ordermux_core::catalogue::Listing;
use ordermux_core::door::Door;
use ordermux_core::holdings::{Balance, Holding, OpenOrder};
use ordermux_core::live_book::{BookEvent, WantedBooks};
use ordermux_core::trial::{Assumption, Evidence};
use ordermux_core::venue::{BatchMode, CancelAnswer, Diagnosis, StreamEvent};
use ordermux_core::wallet::Wallet;
use ordermux_core::{
    Book, Code, Decimal, Finding, Lane, Market, OrderRequest, Placed, Problem, Profile, Shaped,
    Staged, Venue, json,
};
use serde_json::Value;
use tokio::sync::mpsc;

use crate::client::Clob;
use crate::place;
use crate::sign::Stamp;

impl Clob {
    /// Reads work from a barred region, so only a write shows a block. An empty batch places nothing.
    async fn try_credentials(&self) -> Result<(), Problem> {
        self.ready(Lane::Order).await?;
        let read = self
            .request(
                Lane::Order,
                &self.costs.orders,
                Method::GET,
                "/data/orders",
                String::new(),
            )
            .await?;
        if !read.is_success() {
            return Err(read.failure());
        }
        let write = self
            .request(
                Lane::Order,
                &self.costs.other,
                Method::POST,
                "/orders",
                "[]".to_owned(),
            )
            .await?;
        let problem = write.failure();
        if problem.code == Code::VenueBlocked {
            return Err(problem);
        }
        Ok(())
    }
}

#[async_trait]
impl Venue for Clob {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn wallet(&self) -> Option<&Wallet> {
        Some(&self.account.key)
    }

    async fn ready(&self, lane: Lane) -> Result<(), Problem> {
        if self.clock.is_trusted() && self.credentials.read().is_some() {
            return Ok(());
        }
        let turn = tokio::time::timeout(self.profile.timeout * 2, self.preparing.lock()).await;
        let _turn =
            turn.map_err(|_| Problem::new(Code::VenueUnavailable, "the venue does not answer"))?;
        if !self.clock.is_trusted() {
            self.read_clock(lane).await?;
        }
        if self.credentials.read().is_none() {
            self.derive_credentials(lane).await?;
        }
        Ok(())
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
        self.search_markets(words, limit).await
    }

    async fn outcomes(&self, slug: &str) -> Result<Vec<Listing>, Problem> {
        self.list_outcomes(slug).await
    }

    async fn listing(&self, market: &str) -> Result<Option<Listing>, Problem> {
        self.find_listing(market).await
    }

    async fn balances(&self) -> Result<Vec<Balance>, Problem> {
        self.read_balances().await
    }

    async fn holdings(&self) -> Result<Vec<Holding>, Problem> {
        self.read_holdings().await
    }

    async fn open_orders(&self) -> Result<Vec<OpenOrder>, Problem> {
        self.list_open_orders().await
    }

    async fn payout(&self, market: &str) -> Result<Option<Decimal>, Problem> {
        self.read_payout(market).await
    }

    fn shape(&self, order: &OrderRequest, market: &Arc<Market>) -> Result<Shaped, Problem> {
        Ok(Shaped {
            order: self.fit(order, market)?,
            market: market.clone(),
            weight: 1,
        })
    }

    fn preview(&self, order: &Shaped) -> Value {
        let stamp = Stamp {
            salt: 0,
            now_ms: self.clock.now_ms().unsigned_abs(),
        };
        let entry = self
            .terms(&order.order, &order.market)
            .map(|terms| self.write_entry(&terms, &order.market, stamp, None));
        json::parse(entry.unwrap_or_default().as_bytes())
    }

    fn stage(
        self: Arc<Self>,
        orders: &[&Shaped],
        _: BatchMode,
    ) -> Result<Arc<dyn Staged>, Problem> {
        Ok(Arc::new(place::Batch::new(self, orders)?))
    }

    fn may_be_hidden(&self, order: &Placed) -> bool {
        let ours = self.credentials.read().as_ref().map(|own| own.tag);
        let theirs = order.handle.placed_by;
        theirs.is_some() && theirs != ours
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

    async fn heartbeat(&self) -> Result<(), Problem> {
        self.beat().await
    }

    fn door(self: Arc<Self>) -> Option<Arc<dyn Door>> {
        crate::door::open(self)
    }

    async fn diagnose(&self) -> Vec<Diagnosis> {
        let wallet = self.dialect.factories.diagnose(&self.account);
        if let Err(problem) = self.probe(Lane::Order).await {
            return vec![wallet, Diagnosis::of(&problem)];
        }
        let accepted = |()| Diagnosis::Fine("the venue accepts the API credentials".to_owned());
        let credentials = self
            .try_credentials()
            .await
            .map_or_else(|problem| Diagnosis::of(&problem), accepted);
        vec![wallet, self.clock.diagnose(), credentials]
    }
}
