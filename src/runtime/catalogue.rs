//! A venue's catalogue: searching it, and finding the market that a name stands for.

use std::sync::Arc;
use std::time::Duration;

use moka::future::Cache;
use ordermux_core::catalogue::{Listing, has_words, split_name};
use ordermux_core::clock::{self, Monotonic};
use ordermux_core::json::is_plain_name;
use ordermux_core::{Code, Problem, Venue};
use tokio::sync::Semaphore;

use super::bounds::guarded;
use super::labels::Labels;
use crate::order::market_name;

const MAX_OUTCOMES_KEPT: u64 = 20_000;
const READ_AGAIN_AFTER: Duration = Duration::from_secs(60);
/// While the catalogue is down, its last answer stands for this long.
const OUTCOMES_LAST: Duration = Duration::from_secs(3600);
const LONGEST_RESOLUTION: Duration = Duration::from_secs(4);
const LONGEST_SEARCH: Duration = Duration::from_secs(8);
const SLUGS_SIDE_BY_SIDE: usize = 16;
const SEARCHES_SIDE_BY_SIDE: usize = 8;
const MAX_SEARCHED_FURTHER: usize = 100;
const MAX_CANDIDATES_SHOWN: usize = 20;

#[derive(Clone)]
struct Outcomes {
    listings: Arc<Vec<Listing>>,
    read_at: Monotonic,
}

pub struct Catalogue {
    adapter: Arc<dyn Venue>,
    pub labels: Arc<Labels>,
    /// By slug, in lower case.
    outcomes: Cache<String, Outcomes>,
    /// It keeps nothing for long, and lets those who ask for one slug share a read.
    reads: Cache<String, Outcomes>,
    slug_turns: Semaphore,
    search_turns: Semaphore,
}

impl Catalogue {
    pub fn new(adapter: Arc<dyn Venue>) -> Self {
        let weigh = |_: &String, outcomes: &Outcomes| {
            u32::try_from(outcomes.listings.len().max(1)).unwrap_or(u32::MAX)
        };
        let cache = |lasts| {
            Cache::builder()
                .max_capacity(MAX_OUTCOMES_KEPT)
                .weigher(weigh)
                .time_to_live(lasts)
                .build()
        };
        Self {
            labels: Arc::new(Labels::new(adapter.clone())),
            adapter,
            outcomes: cache(OUTCOMES_LAST),
            reads: cache(Duration::from_millis(200)),
            slug_turns: Semaphore::new(SLUGS_SIDE_BY_SIDE),
            search_turns: Semaphore::new(SEARCHES_SIDE_BY_SIDE),
        }
    }

    /// The id of a market. A token id or a symbol is its own, and costs no request.
    pub async fn resolve(&self, market: &str) -> Result<String, Problem> {
        if !market_name::is_valid(market) {
            let message = format!("a market is {}", market_name::EXPECTED);
            return Err(Problem::new(Code::UnknownMarket, message));
        }
        let Some((slug, _)) = split_name(market) else {
            return Ok(market.to_owned());
        };
        let listings = self.outcomes_of(slug).await.map_err(|problem| {
            let code = match problem.code {
                Code::Unsupported | Code::UnknownMarket => Code::UnknownMarket,
                _ => Code::VenueUnavailable,
            };
            let cause = &problem.message;
            let message = format!("cannot look up {market:?} ({cause}); give the market's id");
            Problem {
                venue_code: problem.venue_code,
                venue_message: problem.venue_message,
                ..Problem::new(code, message)
            }
        })?;
        Ok(choose(market, &listings)?.market.clone())
    }

    async fn outcomes_of(&self, slug: &str) -> Result<Arc<Vec<Listing>>, Problem> {
        let slug = slug.to_ascii_lowercase();
        let known = self.outcomes.get(&slug).await;
        if let Some(known) = &known
            && clock::monotonic().since(known.read_at) < READ_AGAIN_AFTER
        {
            return Ok(known.listings.clone());
        }
        let read = Box::pin(self.read_outcomes(&slug));
        let shared = async {
            let shared = self.reads.try_get_with_by_ref(&slug, read).await;
            shared.map_err(Arc::unwrap_or_clone)
        };
        let limit = LONGEST_RESOLUTION.min(self.adapter.profile().timeout * 2);
        match (guarded(limit, shared).await.flatten(), known) {
            (Ok(outcomes), _) | (Err(_), Some(outcomes)) => Ok(outcomes.listings),
            (Err(problem), None) => Err(problem),
        }
    }

    async fn read_outcomes(&self, slug: &str) -> Result<Outcomes, Problem> {
        let _turn = self.slug_turns.acquire().await;
        let listings = match self.adapter.outcomes(slug).await {
            Err(problem) if problem.code == Code::UnknownMarket => Vec::new(),
            read => self.take_in(read?),
        };
        let outcomes = Outcomes {
            listings: Arc::new(listings),
            read_at: clock::monotonic(),
        };
        if outcomes.listings.is_empty() {
            // It may be listed at any moment.
            self.outcomes.invalidate(slug).await;
        } else {
            let slug = slug.to_owned();
            self.outcomes.insert(slug, outcomes.clone()).await;
        }
        Ok(outcomes)
    }

    /// Besides words, it takes a name or an id.
    pub async fn search(&self, words: &str, limit: usize) -> Result<Vec<Listing>, Problem> {
        let search = async {
            let _turn = self.search_turns.acquire().await;
            if let Some(listing) = self.named(words).await {
                return Ok(vec![listing]);
            }
            let mut listings = self.adapter.search(words, limit).await?;
            if listings.is_empty() {
                listings = self.search_further(words).await;
            }
            listings.truncate(limit);
            Ok(self.take_in(listings))
        };
        guarded(LONGEST_SEARCH, search).await.flatten()
    }

    /// A venue may search only its titles, which hold neither an id nor an outcome.
    async fn search_further(&self, words: &str) -> Vec<Listing> {
        if is_plain_name(words) {
            return Vec::from_iter(self.adapter.listing(words).await.ok().flatten());
        }
        let Some((title, outcome)) = words.rsplit_once(' ') else {
            return Vec::new();
        };
        let listings = self.adapter.search(title, MAX_SEARCHED_FURTHER).await;
        let mut listings = listings.unwrap_or_default();
        listings.retain(|listing| has_words(listing, outcome));
        listings
    }

    async fn named(&self, name: &str) -> Option<Listing> {
        let (slug, _) = split_name(name).filter(|_| market_name::is_valid(name))?;
        let listings = self.outcomes_of(slug).await.ok()?;
        choose(name, &listings).ok().cloned()
    }

    /// Drops the listings whose ids could not be sent back to the venue, and keeps the labels.
    fn take_in(&self, mut listings: Vec<Listing>) -> Vec<Listing> {
        listings.retain(|listing| is_plain_name(&listing.market));
        for listing in &listings {
            self.labels.learn(listing);
        }
        listings
    }
}

/// The one listing that a name fits, among those of its slug.
fn choose<'a>(name: &str, listings: &'a [Listing]) -> Result<&'a Listing, Problem> {
    let outcome_of = |name: &str| split_name(name).map(|(_, outcome)| outcome.to_lowercase());
    // An event's slug gives the outcomes of its markets, which have slugs of their own.
    let outcome = outcome_of(name);
    let mut fitting: Vec<_> = listings.iter().collect();
    fitting.retain(|listing| outcome_of(&listing.name) == outcome);
    let message = match fitting.as_slice() {
        [listing] => return Ok(listing),
        [] if listings.is_empty() => {
            format!("no market is named {name:?}; search with GET /v1/markets?q=WORDS")
        }
        [] => {
            let all: Vec<_> = listings.iter().collect();
            format!("no market is named {name:?}; use {}", candidates(&all))
        }
        several => format!("{name:?} fits several markets; use {}", candidates(several)),
    };
    Err(Problem::new(Code::UnknownMarket, message))
}

fn candidates(listings: &[&Listing]) -> String {
    let mut shown = Vec::new();
    for listing in listings.iter().take(MAX_CANDIDATES_SHOWN) {
        let name = listing.name.to_lowercase();
        let namesakes = listings
            .iter()
            .filter(|own| own.name.to_lowercase() == name);
        if namesakes.count() == 1 && market_name::is_valid(&listing.name) {
            shown.push(listing.name.as_str());
        } else {
            shown.push(listing.market.as_str());
        }
    }
    match listings.len() - shown.len() {
        0 => format!("one of {shown:?}"),
        more => format!("one of {shown:?}, or of {more} more"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listings(names: &[&str]) -> Vec<Listing> {
        let listing = |(index, name): (usize, &&str)| Listing {
            market: index.to_string(),
            label: String::new(),
            name: (*name).to_owned(),
            tradable: true,
            mirror_of: None,
        };
        names.iter().enumerate().map(listing).collect()
    }

    #[test]
    fn a_name_fits_in_any_letter_case_and_never_by_a_part() {
        let listings = listings(&["derby:Málaga", "derby:Málaga B"]);
        assert_eq!(choose("DERBY:MÁLAGA", &listings).unwrap().market, "0");
        let refusal = choose("derby:Mál", &listings).unwrap_err().message;
        assert!(refusal.ends_with(r#"["derby:Málaga", "derby:Málaga B"]"#));
    }

    #[test]
    fn a_name_that_fits_several_lists_what_tells_them_apart() {
        let event = listings(&["ale:Yes", "ale:No", "bun:Yes", "bun:No"]);
        let refusal = choose("election:yes", &event).unwrap_err().message;
        assert!(refusal.ends_with(r#"several markets; use one of ["ale:Yes", "bun:Yes"]"#));

        let twins = listings(&["game:Lions", "game:LIONS"]);
        let refusal = choose("game:Lions", &twins).unwrap_err().message;
        assert!(refusal.ends_with(r#"["0", "1"]"#));
    }
}
