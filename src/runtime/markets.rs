//! What the API asks about markets: names, labels, rules and books.

use std::sync::Arc;

use ordermux_core::catalogue::Listing;
use ordermux_core::{Lane, Market, Problem};

use super::Runtime;
use super::bounds::{self, guarded};
use super::live_books::DatedBook;
use super::pins::unresolved;
use super::venue_client::VenueClient;
use crate::config::{self, VenueConfig};

impl Runtime {
    /// It does no I/O. A label that is missing is fetched in the background.
    pub fn label(&self, venue: &str, market: &str) -> Option<String> {
        self.client_named(venue)?.catalogue.labels.get(market)
    }

    /// Waits up to half a second for the labels of these markets, each given after its venue.
    pub async fn await_labels(&self, markets: &[(&str, &str)]) {
        let mut missing = Vec::new();
        for (venue, market) in markets {
            if let Some(client) = self.client_named(venue)
                && client.catalogue.labels.get(market).is_none()
            {
                missing.push((client, market));
            }
        }
        for (client, market) in missing {
            client.catalogue.labels.settle(market).await;
        }
    }

    /// The id of a market that is given by name. A token id or a symbol comes back as it is.
    pub async fn resolve_market(&self, venue: &VenueConfig, text: &str) -> Result<String, Problem> {
        let client = self.services.venues.get(&venue.policy)?;
        client.catalogue.resolve(text).await
    }

    /// The id of a market that the configuration gives.
    pub fn configured_market(&self, venue: &VenueConfig, text: &str) -> Result<String, Problem> {
        let id = self.services.pins.id_of(&venue.policy.account, text);
        id.ok_or_else(|| unresolved(text))
    }

    pub async fn search_markets(
        &self,
        venue: &VenueConfig,
        words: &str,
        limit: usize,
    ) -> Result<Vec<Listing>, Problem> {
        let client = self.services.venues.get(&venue.policy)?;
        client.catalogue.search(words, limit).await
    }

    /// By id or by name.
    pub async fn market(&self, venue: &VenueConfig, text: &str) -> Result<Arc<Market>, Problem> {
        let client = self.services.venues.get(&venue.policy)?;
        let id = client.catalogue.resolve(text).await?;
        let limit = bounds::for_reads(client.timeout());
        let rules = guarded(limit, client.rules(&id, Lane::Order)).await??;
        Ok(rules.market)
    }

    /// For people to look at, so it takes no budget that an order is waiting for.
    pub async fn book(&self, venue: &VenueConfig, market: &Market) -> Result<DatedBook, Problem> {
        let client = self.services.venues.get(&venue.policy)?;
        let limit = bounds::for_reads(client.timeout());
        guarded(limit, client.book_to_show(market)).await?
    }

    /// How many of the venue's books this replica can serve from its stream right now.
    pub fn warm_books(&self, venue: &str) -> Option<usize> {
        Some(self.client_named(venue)?.live_books.count_warm())
    }

    fn client_named(&self, venue: &str) -> Option<Arc<VenueClient>> {
        let config = self.config.load();
        let venue = config::named(&config.venues, venue)?;
        self.services.venues.get(&venue.policy).ok()
    }
}
