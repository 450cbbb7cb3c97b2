//! A Forkast site's list of active events. It has no route for one market, so the whole list is
//! read and kept for a moment.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::Problem;
use ordermux_core::catalogue::Listing;
use ordermux_core::clock::monotonic;
use ordermux_core::json::Fields;
use tokio::time::timeout;

use super::Matches;
use crate::client::Clob;
use crate::listed::{Entry, SiteList};
use crate::service::encode;
use crate::tokens::Token;

const PAGE_SIZE: usize = 40;
const MAX_PAGES: usize = 50;
const MAX_MARKETS: usize = 20_000;
const KEPT_FOR: Duration = Duration::from_secs(15);
const LONGEST_READ: Duration = Duration::from_secs(30);

impl SiteList {
    /// A list that was cut cannot show that a market is not in it.
    fn confirm_absence(&self) -> Result<(), Problem> {
        if self.is_whole {
            return Ok(());
        }
        Err(Problem::unreadable("catalogue, which has too many pages,"))
    }
}

impl Clob {
    async fn site_list(&self) -> Result<Arc<SiteList>, Problem> {
        let read = async {
            let mut kept = self.site_list.lock().await;
            if let Some(list) = kept.as_ref()
                && monotonic().since(list.read_at) < KEPT_FOR
            {
                return Ok(list.clone());
            }
            let list = Arc::new(self.read_site("").await?);
            *kept = Some(list.clone());
            Ok(list)
        };
        let too_slow = |_| Problem::unreadable("catalogue, which is too slow,");
        timeout(LONGEST_READ, read).await.map_err(too_slow)?
    }

    /// The events that have every one of the words in their title.
    async fn read_site(&self, words: &str) -> Result<SiteList, Problem> {
        let catalogue = self.services.catalogue()?;
        let search = encode(words);
        let mut entries = Vec::new();
        let mut is_whole = false;
        for offset in (0..MAX_PAGES).map(|number| number * PAGE_SIZE) {
            let target = format!("/api/events?search={search}&offset={offset}");
            let page = catalogue.get(&target).await?;
            let events = page.as_array();
            let events = events.ok_or_else(|| Problem::unreadable("catalogue"))?;
            for event in events {
                let markets = event.list(&["markets"]).unwrap_or_default().iter();
                entries.extend(markets.filter_map(|market| Entry::from_site(market, event)));
            }
            is_whole = events.len() < PAGE_SIZE;
            if is_whole || entries.len() >= MAX_MARKETS {
                break;
            }
        }
        Ok(SiteList {
            read_at: monotonic(),
            entries,
            is_whole,
        })
    }

    pub(super) async fn search_site(&self, matches: &mut Matches<'_>) -> Result<(), Problem> {
        let list = self.site_list().await?;
        for entry in &list.entries {
            matches.add(entry);
        }
        if !list.is_whole && !matches.is_full() {
            for entry in &self.read_site(matches.words).await?.entries {
                matches.add(entry);
            }
        }
        Ok(())
    }

    pub(super) async fn site_entries(&self, slug: &str) -> Result<Vec<Entry>, Problem> {
        let list = self.site_list().await?;
        let mut markets = Vec::new();
        let mut of_event = Vec::new();
        for entry in &list.entries {
            if entry.slug.eq_ignore_ascii_case(slug) {
                markets.push(entry.clone());
            } else if entry.event_slug.eq_ignore_ascii_case(slug) {
                of_event.push(entry.clone());
            }
        }
        if markets.is_empty() {
            markets = of_event;
        }
        if markets.is_empty() {
            list.confirm_absence()?;
        }
        // A list that grows between pages repeats rows.
        markets.sort_by(|a, b| a.condition.cmp(&b.condition));
        markets.dedup_by(|a, b| a.tokens == b.tokens);
        Ok(markets)
    }

    pub(super) async fn site_listing(&self, token: &str) -> Result<Option<Listing>, Problem> {
        let list = self.site_list().await?;
        for entry in &list.entries {
            if let Some(listing) = entry.listing(token) {
                let mut memory = self.memory.lock();
                memory.tokens.insert(&entry.condition, entry.tokens.clone());
                return Ok(Some(listing));
            }
        }
        list.confirm_absence()?;
        Ok(None)
    }

    pub(crate) async fn site_tokens(&self, condition: &str) -> Result<Vec<Token>, Problem> {
        let list = self.site_list().await?;
        let mut entries = list.entries.iter();
        match entries.find(|entry| entry.condition.eq_ignore_ascii_case(condition)) {
            Some(entry) => Ok(entry.tokens.clone()),
            None => Err(Problem::unreadable(
                "list of positions, which names a market that its catalogue lacks,",
            )),
        }
    }
}
