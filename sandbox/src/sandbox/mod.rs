//! A running sandbox: where it listens, what it has seen, and the faults that it can be given.

mod behaviour;
mod books;
mod catalogue;
mod holdings;
mod network;
mod trading;

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::sync::watch;

use crate::engine::Order;
use crate::net::{Identity, Tasks};
use crate::site::{Site, State};
use crate::switches::ChaosOptions;
use crate::types::{Chaos, Fault, OrderRecord, RequestRecord, Route, Venue};
pub use holdings::Wallet;

const MAX_SKEW_MS: i64 = 10 * 365 * 86_400_000;

/// Five running venues and their control API. Dropping it stops them.
///
/// Controls ignore markets and orders that do not exist, and amounts outside 10^-12 to 10^12.
pub struct Sandbox {
    sites: [Arc<Site>; 5],
    control: SocketAddr,
    tasks: Tasks,
    /// Set once the venues serve TLS.
    identity: Arc<OnceLock<Identity>>,
    _alive: Option<watch::Sender<()>>,
}

impl Sandbox {
    pub(crate) fn new(
        sites: [Arc<Site>; 5],
        control: SocketAddr,
        tasks: Tasks,
        alive: watch::Sender<()>,
    ) -> Self {
        Self {
            sites,
            control,
            tasks,
            identity: Arc::default(),
            _alive: Some(alive),
        }
    }

    /// Another handle on the same venues, which does not keep them running.
    pub(crate) fn share(&self) -> Self {
        Self {
            sites: self.sites.clone(),
            control: self.control,
            tasks: self.tasks.clone(),
            identity: self.identity.clone(),
            _alive: None,
        }
    }

    /// The REST base. Nado's ends in `/v1`; XT's leaves out the path prefix.
    pub fn url(&self, venue: Venue) -> String {
        let path = if venue == Venue::Nado { "/v1" } else { "" };
        self.url_of(venue, "http", path)
    }

    /// The full URL of the private stream. Forkast has none.
    pub fn stream_url(&self, venue: Venue) -> Option<String> {
        let path = match venue {
            Venue::Polymarket | Venue::Kuest => "/ws/user",
            Venue::Forkast => return None,
            Venue::Nado => "/v1/subscribe",
            Venue::Xt => "/private",
        };
        Some(self.url_of(venue, "ws", path))
    }

    /// The data API, which reports positions. Only prediction markets have one.
    pub fn data_url(&self, venue: Venue) -> Option<String> {
        let url = self.url_of(venue, "http", "/data-api");
        venue.is_prediction_market().then_some(url)
    }

    /// The catalogue, or Forkast's site. Nado and XT list their symbols at their REST base.
    pub fn catalogue_url(&self, venue: Venue) -> Option<String> {
        let url = self.url_of(venue, "http", "/catalogue");
        venue.is_prediction_market().then_some(url)
    }

    /// Nado's archive.
    pub fn archive_url(&self) -> String {
        self.url_of(Venue::Nado, "http", "/archive/v1")
    }

    pub fn control_url(&self) -> String {
        format!("http://{}", self.control)
    }

    /// Every client order that was accepted and is still kept, in arrival order.
    pub fn orders(&self, venue: Venue) -> Vec<OrderRecord> {
        // Copied first, so that the venue is not locked while each wire item is parsed.
        let orders: Vec<_> = self.with(venue, |state| state.engine.orders().cloned().collect());
        orders.iter().map(Order::record).collect()
    }

    /// Each venue keeps this many finished orders and their trades, and forgets older ones.
    /// The default is 100,000.
    pub fn set_history_limit(&self, orders: usize) {
        for venue in Venue::ALL {
            self.with(venue, |state| state.engine.history_limit = orders);
        }
    }

    /// The newest 10,000 requests, oldest first.
    pub fn requests(&self, venue: Venue) -> Vec<RequestRecord> {
        self.with(venue, |state| state.requests.iter().cloned().collect())
    }

    /// The rate limits that were exceeded.
    pub fn violations(&self, venue: Venue) -> Vec<String> {
        self.with(venue, |state| state.limits.violations.clone())
    }

    /// Applies to the next `times` matching requests, after any earlier faults; `u32::MAX` lasts until cleared.
    pub fn inject(&self, venue: Venue, route: Route, fault: Fault, times: u32) {
        self.with(venue, |state| state.faults.inject(route, fault, times));
    }

    pub fn set_chaos(&self, chaos: Option<Chaos>) {
        if let Some(chaos) = chaos {
            return self.set_chaos_with(chaos, ChaosOptions::default());
        }
        for venue in Venue::ALL {
            self.with(venue, State::end_chaos);
        }
    }

    pub fn set_chaos_with(&self, chaos: Chaos, options: ChaosOptions) {
        for venue in Venue::ALL {
            self.with(venue, |state| state.start_chaos(venue, chaos, options));
        }
    }

    /// Clears injected faults, chaos, lag, latency and pauses, and lets pushes travel as usual.
    /// Skew, quirks and held settlement stay.
    pub fn clear_faults(&self) {
        for venue in Venue::ALL {
            self.with(venue, State::clear_faults);
        }
    }

    /// Every request waits this long before it is processed.
    pub fn set_latency(&self, venue: Venue, latency: Duration) {
        self.with(venue, |state| state.latency = latency);
    }

    /// Hides orders and trades younger than `lag` from lookups; on Nado, from the archive only.
    pub fn set_lookup_lag(&self, venue: Venue, lag: Duration) {
        self.with(venue, |state| state.engine.lag = lag);
    }

    /// Positive puts the venue's clock ahead, by at most ten years.
    pub fn set_clock_skew(&self, venue: Venue, millis: i64) {
        self.with(venue, |state| {
            state.skew_ms = millis.clamp(-MAX_SKEW_MS, MAX_SKEW_MS)
        });
    }

    pub(crate) fn with<T>(&self, venue: Venue, action: impl FnOnce(&mut State) -> T) -> T {
        self.site(venue).with(action)
    }

    fn url_of(&self, venue: Venue, scheme: &str, path: &str) -> String {
        let secure = if self.identity.get().is_some() {
            "s"
        } else {
            ""
        };
        format!("{scheme}{secure}://{}{path}", self.site(venue).address)
    }

    fn site(&self, venue: Venue) -> &Site {
        let [polymarket, kuest, forkast, nado, xt] = &self.sites;
        match venue {
            Venue::Polymarket => polymarket,
            Venue::Kuest => kuest,
            Venue::Forkast => forkast,
            Venue::Nado => nado,
            Venue::Xt => xt,
        }
    }
}
