//! Controls for how a venue behaves, and for its private streams.

use std::time::Duration;

use super::Sandbox;
use crate::protocol::ListenKey;
use crate::switches::{Pushes, Quirk, Release, SelfTrade};
use crate::types::Venue;

impl Sandbox {
    /// Ignores a quirk that the venue does not have.
    pub fn set_quirk(&self, venue: Venue, quirk: Quirk, on: bool) {
        if quirk.venues().contains(&venue.name()) {
            self.with(venue, |state| state.engine.chosen.set(quirk, on));
        }
    }

    pub fn set_self_trade(&self, venue: Venue, self_trade: SelfTrade) {
        self.with(venue, |state| state.engine.chosen.self_trade = self_trade);
    }

    pub fn drop_streams(&self, venue: Venue) {
        self.with(venue, |state| state.streams.close_all());
    }

    /// Stream connections that are logged in and subscribed.
    pub fn stream_count(&self, venue: Venue) -> usize {
        self.with(venue, |state| {
            let sessions = state.streams.subscribers();
            sessions.filter(|session| session.login.is_some()).count()
        })
    }

    /// Stream connections that are subscribed, with or without a login.
    pub fn subscriber_count(&self, venue: Venue) -> usize {
        self.with(venue, |state| state.streams.subscribers().count())
    }

    pub fn set_pushes(&self, venue: Venue, pushes: Pushes) {
        self.with(venue, |state| state.streams.delivery.configure(pushes));
    }

    /// Keeps back every push until [`Sandbox::release_pushes`]. Pings are still answered.
    pub fn hold_pushes(&self, venue: Venue) {
        self.with(venue, |state| state.streams.delivery.hold());
    }

    pub fn release_pushes(&self, venue: Venue, release: Release) {
        self.with(venue, |state| state.streams.delivery.release(release));
    }

    /// Pushes this text to every subscriber.
    pub fn push_frame(&self, venue: Venue, text: &str) {
        self.with(venue, |state| state.streams.broadcast(text));
    }

    /// XT's listen key lapses this long after it was last asked for, by XT's clock.
    pub fn set_listen_key_lifetime(&self, lifetime: Option<Duration>) {
        self.change_listen_key(|key| key.lifetime = lifetime);
    }

    /// XT's listen key lapses now. Open streams get no more pushes until they use a new key.
    pub fn expire_listen_key(&self) {
        self.change_listen_key(|key| key.is_revoked = true);
    }

    fn change_listen_key(&self, change: impl FnOnce(&mut ListenKey)) {
        self.with(Venue::Xt, |state| {
            if let Some(key) = state.protocol.listen_key() {
                change(key);
            }
        });
    }
}
