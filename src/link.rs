//! An adapter with what is remembered about its venue: market rules, books and health.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use moka::future::Cache;
use ordermux_core::{Book, Code, Lane, Market, Problem, Venue};
use parking_lot::Mutex;

const MAX_MARKETS: u64 = 10_000;
/// Rules in use are read again well before this.
const RULES_LAST: Duration = Duration::from_secs(600);
pub const REFRESH_RULES_AFTER: Duration = Duration::from_secs(120);
/// The oldest book that a risk limit goes by.
const BOOK_LASTS: Duration = Duration::from_secs(1);
/// Under the transport's idle limit, so that a connection stays warm.
const PROBE_EVERY: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub struct Rules {
    pub market: Arc<Market>,
    /// When the read began.
    pub read_at: Instant,
    used: Arc<AtomicBool>,
}

#[derive(Clone)]
pub struct Health {
    failures: u32,
    /// How often it has been cut off with no success between.
    relapses: u32,
    pub cut_off: bool,
    next_probe: Instant,
    pub last_error: Option<Problem>,
}

pub struct Link {
    pub adapter: Arc<dyn Venue>,
    pub poll_every: Duration,
    cut_off_after: u32,
    markets: Cache<String, Rules>,
    books: Cache<String, Arc<Book>>,
    health: Mutex<Health>,
}

impl Link {
    pub fn new(adapter: Arc<dyn Venue>, poll_every: Duration, cut_off_after: u32) -> Self {
        Self {
            adapter,
            poll_every,
            cut_off_after,
            markets: Cache::builder()
                .max_capacity(MAX_MARKETS)
                .time_to_live(RULES_LAST)
                .build(),
            books: Cache::builder()
                .max_capacity(1000)
                .time_to_live(BOOK_LASTS)
                .build(),
            health: Mutex::new(Health {
                failures: 0,
                relapses: 0,
                cut_off: false,
                next_probe: Instant::now(),
                last_error: None,
            }),
        }
    }

    pub fn account(&self) -> &str {
        &self.adapter.profile().account
    }

    async fn read_rules(&self, name: &str, lane: Lane) -> Result<Rules, Problem> {
        let read_at = Instant::now();
        Ok(Rules {
            market: Arc::new(self.adapter.market(name, lane).await?),
            read_at,
            used: Arc::default(),
        })
    }

    /// Read once however many ask, and again if the copy is older than `since`.
    pub async fn rules(
        &self,
        name: &str,
        lane: Lane,
        since: Option<Instant>,
    ) -> Result<Rules, Problem> {
        let key = name.to_ascii_lowercase();
        let cached = self.markets.get(&key).await;
        let rules = match cached
            .clone()
            .filter(|rules| since.is_none_or(|since| rules.read_at >= since))
        {
            Some(rules) => rules,
            None => {
                if cached.is_some() {
                    self.markets.invalidate(&key).await;
                }
                let read = self
                    .markets
                    .try_get_with(key, Box::pin(self.read_rules(name, lane)))
                    .await;
                read.map_err(Arc::unwrap_or_clone)?
            }
        };
        rules.used.store(true, Relaxed);
        Ok(rules)
    }

    pub async fn forget_rules(&self, name: &str) {
        self.markets.invalidate(&name.to_ascii_lowercase()).await;
    }

    /// Keeps the markets in use, and those listed, from ever being read on an order's time.
    pub async fn refresh_rules(&self, preload: &[String]) {
        let is_due = |rules: &Rules| {
            rules.read_at.elapsed() > REFRESH_RULES_AFTER && rules.used.load(Relaxed)
        };
        let due: Vec<_> = self
            .markets
            .iter()
            .filter(|(_, rules)| is_due(rules))
            .collect();
        for (key, old) in due {
            if let Ok(rules) = self.read_rules(&old.market.name, Lane::Background).await {
                self.markets.insert(key.to_string(), rules).await;
            }
        }
        for name in preload {
            if let Err(problem) = self.rules(name, Lane::Background, None).await {
                tracing::warn!(account = self.account(), market = name, %problem, "cannot preload a market");
            }
        }
    }

    /// With `fresh`, as it is now; otherwise up to a second old.
    pub async fn book(&self, market: &Market, fresh: bool) -> Result<Arc<Book>, Problem> {
        if fresh {
            self.books.invalidate(&market.name).await;
        }
        let read = Box::pin(async { self.adapter.book(market).await.map(Arc::new) });
        self.books
            .try_get_with_by_ref(&market.name, read)
            .await
            .map_err(Arc::unwrap_or_clone)
    }

    pub fn health(&self) -> Health {
        self.health.lock().clone()
    }

    pub fn cut_off(&self) -> Option<Problem> {
        let message = "the venue keeps failing, so it gets no new orders until it answers a probe";
        self.health
            .lock()
            .cut_off
            .then(|| Problem::new(Code::VenueUnavailable, message))
    }

    /// Notes how a request on an order's way went. A refusal is an answer, and so no failure.
    pub fn note(&self, failure: Option<&Problem>) {
        let mut health = self.health.lock();
        match failure {
            None => (health.failures, health.relapses, health.last_error) = (0, 0, None),
            Some(problem) if matches!(problem.code, Code::NoAnswer | Code::VenueUnavailable) => {
                (health.failures, health.last_error) =
                    (health.failures.saturating_add(1), Some(problem.clone()));
                if health.failures >= self.cut_off_after && !health.cut_off {
                    tracing::error!(account = self.account(), %problem, "the venue is cut off");
                    health.next_probe =
                        Instant::now() + Duration::from_secs(1 << health.relapses.min(5));
                    (health.cut_off, health.relapses) = (true, health.relapses.saturating_add(1));
                }
            }
            Some(_) => {}
        }
    }

    /// Whether it is time to probe; if so, the next time is set.
    pub fn take_probe_turn(&self) -> bool {
        let mut health = self.health.lock();
        let due = health.next_probe <= Instant::now();
        if due {
            health.next_probe = Instant::now()
                + if health.cut_off {
                    Duration::from_secs(2)
                } else {
                    PROBE_EVERY
                };
        }
        due
    }

    pub async fn probe(&self) -> bool {
        let answer = async {
            self.adapter.probe(Lane::Background).await?;
            self.adapter.probe(Lane::Confirm).await?;
            self.adapter.ready(Lane::Background).await
        };
        let answer = answer.await;
        let mut health = self.health.lock();
        // It is let back on trial: its count of failures stays, so one more cuts it off again.
        if answer.is_ok() && std::mem::take(&mut health.cut_off) {
            tracing::info!(account = self.account(), "the venue answers again");
        }
        health.last_error = answer.err();
        health.last_error.is_none()
    }
}
