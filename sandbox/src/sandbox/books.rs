//! Controls for the public book streams, and for the market maker that moves the books.

use super::Sandbox;
use crate::engine::{Maker, Market};
use crate::types::Venue;

impl Sandbox {
    /// The full URL of the public stream. Forkast has none.
    ///
    /// Nado's is its subscription socket under a second path, so that the two can be told apart.
    pub fn book_stream_url(&self, venue: Venue) -> Option<String> {
        let path = match venue {
            Venue::Polymarket | Venue::Kuest => "/ws/market",
            Venue::Forkast => return None,
            Venue::Nado => "/books/v1/subscribe",
            Venue::Xt => "/public",
        };
        Some(self.url_of(venue, "ws", path))
    }

    /// The markets whose books are followed, once for each subscription, sorted.
    pub fn book_subscriptions(&self, venue: Venue) -> Vec<String> {
        let mut markets: Vec<_> = self.with(venue, |state| {
            let topics = state.streams.sessions().flat_map(|it| &it.books);
            topics.map(|topic| topic.market.clone()).collect()
        });
        markets.sort();
        markets
    }

    /// The next `count` changes to followed books are not sent. The change after them shows the gap.
    pub fn lose_book_changes(&self, venue: Venue, count: u32) {
        self.with(venue, |state| state.books.losses = count);
    }

    /// Streams a bid one tick above the best ask, which the book does not have and which is never
    /// taken back. False if the market has no ask.
    pub fn cross_book_stream(&self, venue: Venue, market: &str) -> bool {
        self.with(venue, |state| {
            let market = state.engine.market_mut(market);
            market.is_some_and(Market::cross_stream)
        })
    }

    /// While silent, the stream answers pings and commands, and its snapshots and changes are lost.
    pub fn silence_book_stream(&self, venue: Venue, silent: bool) {
        self.with(venue, |state| state.books.is_silent = silent);
    }

    /// Later messages have another `epoch` on Polymarket, and another `stream_id` on Kuest.
    pub fn new_book_epoch(&self, venue: Venue) {
        self.with(venue, |state| state.engine.book_epoch += 1);
    }

    /// Closes the public streams, and leaves the private ones.
    pub fn drop_book_streams(&self, venue: Venue) {
        self.with(venue, |state| state.streams.close_public());
    }

    /// Twice a second from now on, every book moves, and resting orders that it reaches are filled.
    /// The same seed gives the same prices.
    pub fn start_market_maker(&self, seed: u64) {
        for venue in Venue::ALL {
            self.with(venue, |state| state.engine.maker = Some(Maker::new(seed)));
        }
    }

    /// The books stay as it left them.
    pub fn stop_market_maker(&self) {
        for venue in Venue::ALL {
            self.with(venue, |state| state.engine.maker = None);
        }
    }
}
