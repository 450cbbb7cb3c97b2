//! Markets by name: from Gamma on Polymarket and Kuest, and from a site's own list on Forkast.

mod gamma;
mod site;

use ordermux_core::Problem;
use ordermux_core::catalogue::Listing;

use crate::client::Clob;
use crate::dialect::Family;
use crate::listed::{Entry, is_slug};
use crate::terms::parse_token;

/// What a search has found so far.
struct Matches<'a> {
    words: &'a str,
    limit: usize,
    listings: Vec<Listing>,
}

impl Matches<'_> {
    fn add(&mut self, entry: &Entry) {
        for listing in entry.matching(self.words) {
            let is_known = |known: &Listing| known.market == listing.market;
            let is_wanted =
                !self.is_full() && (listing.tradable || self.listings.len() < self.limit);
            if is_wanted && !self.listings.iter().any(is_known) {
                self.listings.push(listing);
            }
        }
    }

    fn is_full(&self) -> bool {
        let tradable = self.listings.iter().filter(|listing| listing.tradable);
        tradable.count() >= self.limit
    }

    /// In the venue's order, but with what can be traded first.
    fn best(mut self) -> Vec<Listing> {
        self.listings.sort_by_key(|listing| !listing.tradable);
        self.listings.truncate(self.limit);
        self.listings
    }
}

impl Clob {
    pub(crate) async fn search_markets(
        &self,
        words: &str,
        limit: usize,
    ) -> Result<Vec<Listing>, Problem> {
        let mut matches = Matches {
            words: words.trim(),
            limit,
            listings: Vec::new(),
        };
        match self.dialect.family {
            Family::Forkast => self.search_site(&mut matches).await?,
            _ => self.search_gamma(&mut matches).await?,
        }
        Ok(matches.best())
    }

    pub(crate) async fn list_outcomes(&self, slug: &str) -> Result<Vec<Listing>, Problem> {
        self.services.catalogue()?;
        if !is_slug(slug) {
            return Ok(Vec::new());
        }
        let slug = slug.to_ascii_lowercase();
        let entries = match self.dialect.family {
            Family::Forkast => self.site_entries(&slug).await?,
            _ => self.gamma_entries(&slug).await?,
        };
        Ok(entries.iter().flat_map(Entry::listings).collect())
    }

    pub(crate) async fn find_listing(&self, token: &str) -> Result<Option<Listing>, Problem> {
        self.services.catalogue()?;
        if parse_token(token).is_none() {
            return Ok(None);
        }
        match self.dialect.family {
            Family::Forkast => self.site_listing(token).await,
            _ => self.gamma_listing(token).await,
        }
    }
}
