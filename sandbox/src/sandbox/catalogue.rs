//! Controls that list, name and resolve prediction markets.

use std::sync::Arc;

use super::Sandbox;
use crate::clob;
use crate::types::{NamedMarket, Venue};

impl Sandbox {
    /// Lists a prediction market with the venue's usual book, and returns its two token ids.
    /// No wallet holds its shares. `None` on Nado and XT, and past 2,000 markets.
    pub fn add_market(&self, venue: Venue, names: NamedMarket) -> Option<[String; 2]> {
        if !venue.is_prediction_market() {
            return None;
        }
        self.with(venue, |state| {
            clob::add_market(venue, &mut state.engine, names)
        })
    }

    /// Gives other names to the market of which `token` is an outcome. False if there is none.
    pub fn rename_market(&self, venue: Venue, token: &str, names: NamedMarket) -> bool {
        if self.market_names(venue, token).is_none() {
            return false;
        }
        let names = Arc::new(names);
        self.change_group(venue, token, |market| market.names = Some(names.clone()));
        true
    }

    pub fn market_names(&self, venue: Venue, token: &str) -> Option<NamedMarket> {
        self.with(venue, |state| {
            state.engine.market(token)?.names.as_deref().cloned()
        })
    }

    /// The token id of an outcome, by its market's slug.
    pub fn token(&self, venue: Venue, slug: &str, outcome: &str) -> Option<String> {
        self.with(venue, |state| {
            let mut named = state.engine.markets.iter().filter(|it| it.names.is_some());
            let market = named.find(|it| it.names().slug == slug && it.outcome() == outcome)?;
            Some(market.listing.name.clone())
        })
    }

    /// Closes a prediction market, cancels its orders, and makes its positions redeemable.
    /// False unless `winning_token` is an outcome of an open market.
    pub fn resolve_market(&self, venue: Venue, winning_token: &str) -> bool {
        let status = (venue == Venue::Polymarket).then_some("CANCELED_MARKET_RESOLVED");
        self.with(venue, |state| state.engine.resolve(winning_token, status))
    }

    /// Turns every wallet's shares of a resolved market into cash. False unless it has resolved.
    pub fn redeem(&self, venue: Venue, token: &str) -> bool {
        self.with(venue, |state| state.engine.redeem(token))
    }
}
