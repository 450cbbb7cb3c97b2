//! An adapter, with what is remembered of its venue: market rules, books and names.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use moka::future::Cache;
use ordermux_core::clock::{self, Monotonic};
use ordermux_core::{Book, Decimal, Lane, Market, Problem, Venue};
use parking_lot::Mutex;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::catalogue::Catalogue;
use super::live_books::{DatedBook, Demand, Feed, LiveBooks};
use super::rules::{Rules, RulesCache};
use crate::order::VenueName;

const MAX_MARKETS: u64 = 10_000;
const MAX_BOOKS: u64 = 1000;
/// Rules in use are read again well before this.
const RULES_LAST: Duration = Duration::from_secs(600);
const REFRESH_RULES_AFTER: Duration = Duration::from_secs(120);
/// The oldest book from REST that a risk limit goes by.
const BOOK_LASTS: Duration = Duration::from_secs(1);

/// The keys that a reload may change without a new adapter.
#[derive(Default)]
pub struct Settings {
    /// How far past the best price a market order with no price of its own may trade.
    pub slippage: Decimal,
    /// By id.
    pub preload: Vec<String>,
}

pub struct VenueClient {
    pub adapter: Arc<dyn Venue>,
    pub settings: Mutex<Settings>,
    pub catalogue: Catalogue,
    pub live_books: Arc<LiveBooks>,
    markets: RulesCache,
    books: Cache<String, DatedBook>,
    /// Apart from `books`, so that no order shares a read that waits in a slower lane.
    background_books: Cache<String, DatedBook>,
    _stop_feed: DropGuard,
}

impl VenueClient {
    pub fn new(name: &VenueName, adapter: Arc<dyn Venue>) -> Self {
        let markets = Cache::builder()
            .max_capacity(MAX_MARKETS)
            .time_to_live(RULES_LAST)
            .build();
        let books = || {
            Cache::builder()
                .max_capacity(MAX_BOOKS)
                .time_to_live(BOOK_LASTS)
                .build()
        };
        let live_books = Arc::new(LiveBooks::new(name.clone()));
        let feed = Feed {
            adapter: adapter.clone(),
            books: live_books.clone(),
            rules: markets.clone(),
        };
        let stop_feed = CancellationToken::new();
        tokio::spawn(stop_feed.clone().run_until_cancelled_owned(feed.run()));
        Self {
            catalogue: Catalogue::new(adapter.clone()),
            adapter,
            settings: Mutex::default(),
            live_books,
            markets,
            books: books(),
            background_books: books(),
            _stop_feed: stop_feed.drop_guard(),
        }
    }

    pub fn account(&self) -> &str {
        &self.adapter.profile().account
    }

    pub fn timeout(&self) -> Duration {
        self.adapter.profile().timeout
    }

    /// Read once, however many ask.
    pub async fn rules(&self, name: &str, lane: Lane) -> Result<Rules, Problem> {
        let key = name.to_ascii_lowercase();
        let rules = match self.markets.get(&key).await {
            Some(rules) => rules,
            None => {
                let read = Box::pin(self.read_rules(name, lane));
                let shared = self.markets.try_get_with(key, read).await;
                shared.map_err(Arc::unwrap_or_clone)?
            }
        };
        rules.is_used.store(true, Ordering::Relaxed);
        Ok(rules)
    }

    /// Reads them again if our copy is older than `since`.
    pub async fn rules_since(&self, name: &str, since: Monotonic) -> Result<Rules, Problem> {
        let cached = self.markets.get(&name.to_ascii_lowercase()).await;
        if cached.is_some_and(|rules| rules.read_at < since) {
            self.forget_rules(name).await;
        }
        self.rules(name, Lane::Order).await
    }

    pub async fn forget_rules(&self, name: &str) {
        self.markets.invalidate(&name.to_ascii_lowercase()).await;
    }

    /// Keeps the markets in use, and those listed in `preload`, from being read on an order's time.
    pub async fn refresh_rules(&self) {
        let now = clock::monotonic();
        let mut due = Vec::new();
        for (key, rules) in &self.markets {
            let is_old = now.since(rules.read_at) > REFRESH_RULES_AFTER;
            if is_old && rules.is_used.load(Ordering::Relaxed) {
                due.push((key, rules.market));
            }
        }
        for (key, market) in due {
            if let Ok(rules) = self.read_rules(&market.name, Lane::Background).await {
                self.markets.insert(key.to_string(), rules).await;
            }
        }
        self.preload().await;
    }

    pub async fn preload(&self) {
        let preload = self.settings.lock().preload.clone();
        for market in preload {
            match self.rules(&market, Lane::Background).await {
                Ok(rules) => self.live_books.want(&rules.market, Demand::Background),
                Err(problem) => {
                    tracing::warn!(account = self.account(), market, %problem, "cannot preload a market");
                }
            }
        }
    }

    async fn read_rules(&self, name: &str, lane: Lane) -> Result<Rules, Problem> {
        let read_at = clock::monotonic();
        let market = self.adapter.market(name, lane).await?;
        self.catalogue.labels.prepare(&market);
        Ok(Rules {
            market: Arc::new(market),
            read_at,
            is_used: Arc::default(),
        })
    }

    /// The live book if it is warm, and else one from REST that is up to a second old.
    pub async fn recent_book(&self, market: &Market, lane: Lane) -> Result<Arc<Book>, Problem> {
        let demand = if lane <= Lane::Order {
            Demand::Foreground
        } else {
            Demand::Background
        };
        Ok(self.book(market, lane, demand).await?.book)
    }

    /// The live book if it is warm, and else a new one from REST.
    pub async fn fresh_book(&self, market: &Market) -> Result<Arc<Book>, Problem> {
        self.books.invalidate(&market.name).await;
        self.recent_book(market, Lane::Order).await
    }

    pub async fn book_to_show(&self, market: &Market) -> Result<DatedBook, Problem> {
        self.book(market, Lane::Background, Demand::Foreground)
            .await
    }

    async fn book(
        &self,
        market: &Market,
        lane: Lane,
        demand: Demand,
    ) -> Result<DatedBook, Problem> {
        if let Some(warm) = self.live_books.get(market, demand) {
            return Ok(warm);
        }
        let read = Box::pin(async {
            let as_of = clock::now();
            let book = Arc::new(self.adapter.book(market, lane).await?);
            Ok(DatedBook { book, as_of })
        });
        let books = if lane <= Lane::Order {
            &self.books
        } else {
            &self.background_books
        };
        let shared = books.try_get_with_by_ref(&market.name, read).await;
        shared.map_err(Arc::unwrap_or_clone)
    }

    /// Uses both of the transport's connections, which keeps them warm.
    pub async fn probe(&self) -> Result<(), Problem> {
        self.adapter.probe(Lane::Background).await?;
        self.adapter.probe(Lane::Confirm).await?;
        self.adapter.ready(Lane::Background).await
    }
}
