//! Markets' labels. Asking for one never waits: a miss is fetched in the background.

use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use ordermux_core::catalogue::Listing;
use ordermux_core::clock::{self, Monotonic};
use ordermux_core::json::is_plain_name;
use ordermux_core::market::Class;
use ordermux_core::{Market, Venue};
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;

use super::bounds::guarded;
use crate::order::base_asset;

const MAX_LABELS: u64 = 20_000;
const MAX_CHARS: usize = 400;
const MAX_WAITING_FETCHES: usize = 1024;
const FETCHES_SIDE_BY_SIDE: usize = 4;
const LONGEST_FETCH: Duration = Duration::from_secs(20);
/// Longer than a fetch, so that a market has one at a time.
const RETRY_AFTER: Duration = Duration::from_secs(30);
const REFRESH_AFTER: Duration = Duration::from_secs(3600);
/// A read waits only for a fetch this young, so a catalogue that hangs slows few of them.
const PATIENCE: Duration = Duration::from_millis(500);

#[derive(Clone)]
struct Entry {
    label: Option<Arc<str>>,
    fetch_at: Monotonic,
    /// Until when a read may wait for the first fetch.
    awaited_until: Monotonic,
}

pub struct Labels {
    adapter: Arc<dyn Venue>,
    entries: Cache<String, Entry>,
    places: Arc<Semaphore>,
    turns: Semaphore,
    fetched: watch::Sender<()>,
}

impl Labels {
    pub fn new(adapter: Arc<dyn Venue>) -> Self {
        Self {
            adapter,
            entries: Cache::new(MAX_LABELS),
            places: Arc::new(Semaphore::new(MAX_WAITING_FETCHES)),
            turns: Semaphore::new(FETCHES_SIDE_BY_SIDE),
            fetched: watch::Sender::new(()),
        }
    }

    pub fn get(self: &Arc<Self>, market: &str) -> Option<String> {
        let entry = self.entries.get(market);
        let now = clock::monotonic();
        if entry.as_ref().is_none_or(|entry| entry.fetch_at <= now) {
            self.start_fetch(market, entry.clone());
        }
        entry?.label.as_deref().map(str::to_owned)
    }

    /// Waits briefly for the fetch that `get` has started.
    pub async fn settle(&self, market: &str) {
        let mut fetched = self.fetched.subscribe();
        while let Some(entry) = self.entries.get(market) {
            let time_left = entry.awaited_until.since(clock::monotonic());
            if time_left.is_zero() || timeout(time_left, fetched.changed()).await.is_err() {
                return;
            }
        }
    }

    /// Has the label at hand by the time that an order's result is shown. A symbol's follows from
    /// its rules, which spares reading the venue's whole list.
    pub fn prepare(self: &Arc<Self>, market: &Market) {
        let Market { name, quote, .. } = market;
        let base = base_asset(name);
        match market.class {
            Class::Outcome => drop(self.get(name)),
            Class::Spot if name.eq_ignore_ascii_case(&base) => {
                self.keep(name, &format!("{name}/{quote}"));
            }
            Class::Spot => self.keep(name, &format!("{base}/{quote}")),
            Class::Perpetual => self.keep(name, name),
        }
    }

    pub fn learn(&self, listing: &Listing) {
        self.keep(&listing.market, &listing.label);
    }

    fn keep(&self, market: &str, label: &str) {
        let label: String = label.chars().take(MAX_CHARS).collect();
        let entry = Entry {
            label: Some(label.into()),
            fetch_at: clock::monotonic() + REFRESH_AFTER,
            awaited_until: Monotonic::LONG_AGO,
        };
        self.entries.insert(market.to_owned(), entry);
    }

    fn start_fetch(self: &Arc<Self>, market: &str, old: Option<Entry>) {
        if !is_plain_name(market) {
            return;
        }
        let Ok(place) = self.places.clone().try_acquire_owned() else {
            return;
        };
        let now = clock::monotonic();
        let entry = Entry {
            awaited_until: if old.is_none() { now + PATIENCE } else { now },
            label: old.and_then(|old| old.label),
            fetch_at: now + RETRY_AFTER,
        };
        self.entries.insert(market.to_owned(), entry);
        let labels = self.clone();
        let market = market.to_owned();
        tokio::spawn(async move {
            labels.fetch(market).await;
            drop(place);
        });
    }

    async fn fetch(&self, market: String) {
        let read = async {
            let _turn = self.turns.acquire().await;
            self.adapter.listing(&market).await
        };
        if let Ok(Ok(Some(listing))) = guarded(LONGEST_FETCH, read).await {
            self.keep(&market, &listing.label);
        } else if let Some(mut entry) = self.entries.get(&market) {
            entry.awaited_until = Monotonic::LONG_AGO;
            self.entries.insert(market, entry);
        }
        self.fetched.send_replace(());
    }
}
