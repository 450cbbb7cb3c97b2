//! Starting the venues, and the controls that tests use on them.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rust_decimal::Decimal;
use tokio::net::TcpListener;
use tokio::sync::watch;

use crate::engine::{Engine, Market, Order};
use crate::json::in_range;
use crate::server::Tasks;
use crate::site::{self, Faults, Site, State};
use crate::{Chaos, Fault, Options, OrderRecord, RequestRecord, Route, Venue, control};

/// How soon expiries and settlements reach the streams of an otherwise idle venue.
const TIMER_PERIOD: Duration = Duration::from_millis(25);
const MAX_SKEW_MS: i64 = 10 * 365 * 86_400_000;

/// Five running venues and their control API. Dropping it stops them.
///
/// Controls ignore markets and orders that do not exist, and amounts outside 10^-12 to 10^12.
pub struct Sandbox {
    sites: [Arc<Site>; 5],
    control: SocketAddr,
    /// `None` in the control API's own copy, which must not keep the servers running.
    _alive: Option<watch::Sender<()>>,
}

impl Sandbox {
    pub async fn start(options: Options) -> io::Result<Self> {
        let (alive, tasks) = Tasks::new();
        let sites = [
            open(Venue::Polymarket, &options, &tasks).await?,
            open(Venue::Kuest, &options, &tasks).await?,
            open(Venue::Forkast, &options, &tasks).await?,
            open(Venue::Nado, &options, &tasks).await?,
            open(Venue::Xt, &options, &tasks).await?,
        ];
        let listener = bind(&options, 5).await?;
        let control = listener.local_addr()?;
        tasks.serve(
            listener,
            control::router(Self {
                sites: sites.clone(),
                control,
                _alive: None,
            }),
        );
        let timed = sites.clone();
        tasks.spawn(async move {
            loop {
                tokio::time::sleep(TIMER_PERIOD).await;
                timed.iter().for_each(|site| site.with(|_| ()));
            }
        });
        Ok(Self {
            sites,
            control,
            _alive: Some(alive),
        })
    }

    /// The REST base. Nado's ends in `/v1`; XT's leaves out the path prefix.
    pub fn url(&self, venue: Venue) -> String {
        format!(
            "http://{}{}",
            self.site(venue).address,
            if venue == Venue::Nado { "/v1" } else { "" }
        )
    }

    /// The full URL of the private stream. Forkast has none.
    pub fn stream_url(&self, venue: Venue) -> Option<String> {
        let path = match venue {
            Venue::Polymarket | Venue::Kuest => "/ws/user",
            Venue::Forkast => return None,
            Venue::Nado => "/v1/subscribe",
            Venue::Xt => "/private",
        };
        Some(format!("ws://{}{path}", self.site(venue).address))
    }

    /// Nado's archive.
    pub fn archive_url(&self) -> String {
        format!("http://{}/archive/v1", self.site(Venue::Nado).address)
    }

    pub fn control_url(&self) -> String {
        format!("http://{}", self.control)
    }

    /// Every client order that was accepted, in arrival order.
    pub fn orders(&self, venue: Venue) -> Vec<OrderRecord> {
        // Copied first, so that the venue is not locked while each wire item is parsed.
        self.with(venue, |state| state.engine.orders().to_vec())
            .iter()
            .map(Order::record)
            .collect()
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
        for venue in Venue::ALL {
            let own = chaos.map(|chaos| Chaos {
                seed: chaos.seed ^ ((venue as u64) << 56),
                ..chaos
            });
            self.with(venue, |state| state.faults.chaos = own);
        }
    }

    /// Clears injected faults, chaos, lag, latency and pauses. Skew and held settlement stay.
    pub fn clear_faults(&self) {
        for venue in Venue::ALL {
            self.with(venue, |state| {
                state.faults = Faults::default();
                state.latency = Duration::ZERO;
                state.engine.lag = Duration::ZERO;
                state
                    .engine
                    .markets
                    .iter_mut()
                    .for_each(|market| market.paused = false);
            });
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

    pub fn pause_market(&self, venue: Venue, market: &str, paused: bool) {
        self.with(venue, |state| {
            group_of(&mut state.engine, market).for_each(|market| market.paused = paused)
        });
    }

    pub fn set_tick(&self, venue: Venue, market: &str, tick: Decimal) {
        if in_range(tick) {
            let tick = tick.normalize();
            self.with(venue, |state| {
                group_of(&mut state.engine, market).for_each(|market| market.tick = tick)
            });
        }
    }

    /// Replaces the seeded liquidity with these `(price, size)` levels. Resting orders do not trade with them.
    pub fn set_book(
        &self,
        venue: Venue,
        market: &str,
        bids: &[(Decimal, Decimal)],
        asks: &[(Decimal, Decimal)],
    ) {
        self.with(venue, |state| {
            let Some(market) = state.engine.market_mut(market) else {
                return;
            };
            for (buy, levels) in [(true, bids), (false, asks)] {
                market.seed(
                    buy,
                    levels
                        .iter()
                        .copied()
                        .filter(|(price, size)| in_range(*price) && in_range(*size)),
                );
            }
        });
    }

    /// Someone takes up to `size` of a resting order at its price. Returns the trade id.
    pub fn fill(&self, venue: Venue, venue_order_id: &str, size: Decimal) -> Option<String> {
        in_range(size).then(|| self.with(venue, |state| state.engine.fill(venue_order_id, size)))?
    }

    /// While held, CLOB trades stay `MATCHED`.
    pub fn hold_settlement(&self, venue: Venue, held: bool) {
        self.with(venue, |state| state.engine.settlement_held = held);
    }

    /// Fails a CLOB trade on chain. False unless the trade is still `MATCHED`.
    pub fn fail_trade(&self, venue: Venue, trade_id: &str) -> bool {
        self.with(venue, |state| state.engine.fail_trade(trade_id))
    }

    /// Confirms a CLOB trade after all. False unless the trade has failed.
    pub fn confirm_failed_trade(&self, venue: Venue, trade_id: &str) -> bool {
        self.with(venue, |state| state.engine.confirm_failed_trade(trade_id))
    }

    /// Tells of a match after the order's cancellation. Returns the trade id.
    pub fn fill_cancelled(&self, venue: Venue, order_id: &str, size: Decimal) -> Option<String> {
        if !in_range(size) {
            return None;
        }
        self.with(venue, |state| state.engine.fill_cancelled(order_id, size))
    }

    /// The ids of an order's trades, oldest first.
    pub fn trade_ids(&self, venue: Venue, venue_order_id: &str) -> Vec<String> {
        self.with(venue, |state| {
            let order = state.engine.order(venue_order_id);
            let trades = order.into_iter().flat_map(|it| state.engine.fills(it));
            trades.map(|trade| trade.id.clone()).collect()
        })
    }

    /// Order lookups and lists miss this order from now on. Its trades stay, and it can still be cancelled.
    pub fn forget(&self, venue: Venue, venue_order_id: &str) {
        self.with(venue, |state| state.engine.forget(venue_order_id));
    }

    pub fn drop_streams(&self, venue: Venue) {
        self.with(venue, |state| state.streams.close_all());
    }

    /// Stream connections that are logged in and subscribed.
    pub fn stream_count(&self, venue: Venue) -> usize {
        self.with(venue, |state| state.streams.subscribed())
    }

    pub(crate) fn with<T>(&self, venue: Venue, action: impl FnOnce(&mut State) -> T) -> T {
        self.site(venue).with(action)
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

/// The named market, with the other outcome of its condition.
fn group_of<'a>(engine: &'a mut Engine, name: &str) -> impl Iterator<Item = &'a mut Market> {
    let group = engine
        .market(name)
        .map_or(name, |market| &market.listing.group)
        .to_owned();
    engine
        .markets
        .iter_mut()
        .filter(move |market| market.listing.group == group)
}

async fn open(venue: Venue, options: &Options, tasks: &Tasks) -> io::Result<Arc<Site>> {
    let listener = bind(options, venue as u16).await?;
    let site = Arc::new(Site::new(venue, listener.local_addr()?, options));
    tasks.serve(listener, site::router(site.clone(), tasks.clone()));
    Ok(site)
}

async fn bind(options: &Options, offset: u16) -> io::Result<TcpListener> {
    let port = options.base_port.map_or(Some(0), |base| {
        base.checked_add(offset).filter(|_| base > 0)
    });
    let port = port.ok_or_else(|| {
        io::Error::new(
            io::ErrorKind::InvalidInput,
            "the base port must be 1 to 65530",
        )
    })?;
    let address = SocketAddr::new(options.ip, port);
    let listener = TcpListener::bind(address).await;
    listener.map_err(|error| {
        io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
    })
}
