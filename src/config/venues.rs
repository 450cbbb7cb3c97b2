//! A venue: its adapter, and the keys that every kind of venue has.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ordermux_core::settings::{ConfigError, Section};
use ordermux_core::{Decimal, Gate, Venue};

use super::span::parse_span;
use super::{Config, Digests, limits, owned};
use crate::engine::VenuePolicy;
use crate::order::{VenueName, market_name};
use crate::registry::{KINDS, Kind};

const RECONCILE_EVERY: Duration = Duration::from_secs(60);
/// A reload changes these without a new adapter.
const KEYS_OUTSIDE_ADAPTER: [&str; 6] = [
    "preload",
    "presume_absent_after",
    "reconcile_every",
    "reconcile_lag",
    "self_trade",
    "slippage_bps",
];

static NEXT_ADAPTER_NUMBER: AtomicU64 = AtomicU64::new(1);

pub struct VenueConfig {
    pub name: VenueName,
    pub kind: &'static str,
    pub adapter: Arc<dyn Venue>,
    pub policy: Arc<VenuePolicy>,
    /// How far past the best price a market order with no price of its own may trade.
    pub slippage: Decimal,
    pub preload: Vec<String>,
    pub has_proxy: bool,
}

impl VenueConfig {
    pub(super) fn read(
        name: &str,
        section: &Section,
        gate: &Arc<dyn Gate>,
    ) -> Result<Self, ConfigError> {
        let kind = read_kind(name, section)?;
        let preload = section.texts("preload")?.unwrap_or_default();
        if !preload.iter().all(|market| market_name::is_valid(market)) {
            return Err(section.error("preload", "must list token ids, symbols or names"));
        }
        let poll_every = section.millis("poll_ms", 50..=3_600_000, 1000)?;
        let cut_off_after = section.whole("cut_off_after", 1..=1_000_000)?;
        let presume_absent_after = read_span(section, "presume_absent_after")?.flatten();
        let self_trades = [("allow", false), ("refuse", true)];
        let refuses_self_trades = section.choice("self_trade", &self_trades)?;
        let reconcile_every = read_span(section, "reconcile_every")?;
        let reconcile_lag =
            section.parsed("reconcile_lag", "a span such as \"30s\"", parse_span)?;
        let limits = limits::read(section)?;
        let slippage = read_slippage(section)?;
        let adapter = (kind.open)(section, gate.clone())?;
        section.finish()?;

        let profile = adapter.profile();
        // Positions that settle on chain reach the venue's own lists late.
        let usual_lag = if profile.capabilities.settles_on_chain {
            Duration::from_secs(30)
        } else {
            Duration::from_secs(5)
        };
        let policy = VenuePolicy {
            name: name.into(),
            account: profile.account.as_str().into(),
            adapter_number: NEXT_ADAPTER_NUMBER.fetch_add(1, Ordering::Relaxed),
            capabilities: profile.capabilities.clone(),
            timeout: profile.timeout,
            order_cost: profile.order_cost.clone(),
            rate_limits: profile.limits.clone(),
            limits: Arc::new(limits),
            poll_every,
            cut_off_after: cut_off_after.unwrap_or(5),
            presume_absent_after,
            refuses_self_trades: refuses_self_trades.unwrap_or(false),
            reconcile_every: reconcile_every.unwrap_or(Some(RECONCILE_EVERY)),
            reconcile_lag: reconcile_lag.unwrap_or(usual_lag),
        };
        Ok(Self {
            name: name.into(),
            kind: kind.name,
            adapter,
            policy: Arc::new(policy),
            slippage,
            preload: owned(&preload),
            has_proxy: section.has("proxy"),
        })
    }

    /// Takes over the running adapter, with its connections, if none of its keys has changed.
    pub(super) fn keep_adapter_if_unchanged(&mut self, previous: &Config, digests: &Digests) {
        let Some(old) = previous.venues.get(&self.name) else {
            return;
        };
        if self.adapter_digests(digests) != self.adapter_digests(&previous.digests) {
            return;
        }
        self.adapter = old.adapter.clone();
        self.policy = Arc::new(VenuePolicy {
            adapter_number: old.policy.adapter_number,
            order_cost: old.policy.order_cost.clone(),
            rate_limits: old.policy.rate_limits.clone(),
            ..VenuePolicy::clone(&self.policy)
        });
    }

    fn adapter_digests(&self, all: &Digests) -> Digests {
        let prefix = format!("venues.{}.", self.name);
        let mut own = all.clone();
        own.retain(|key, _| key.strip_prefix(&prefix).is_some_and(affects_adapter));
        own
    }
}

fn affects_adapter(key: &str) -> bool {
    !KEYS_OUTSIDE_ADAPTER.contains(&key) && !key.starts_with("limits.")
}

/// `Some(None)` for `"never"`.
fn read_span(section: &Section, key: &str) -> Result<Option<Option<Duration>>, ConfigError> {
    let expected = "\"never\", or a span such as \"10m\" or \"90s\"";
    section.parsed(key, expected, |text| {
        if text.eq_ignore_ascii_case("never") {
            return Some(None);
        }
        parse_span(text).map(Some)
    })
}

fn read_kind(venue_name: &str, section: &Section) -> Result<Kind, ConfigError> {
    let choices: Vec<_> = KINDS.iter().map(|kind| (kind.name, *kind)).collect();
    if let Some(kind) = section.choice("kind", &choices)? {
        return Ok(kind);
    }
    let namesake = KINDS.iter().find(|kind| kind.name == venue_name);
    let example = namesake.or(KINDS.first()).map_or("", |kind| kind.name);
    Err(section.missing("kind", &format!("{example:?}")))
}

/// As a fraction of the price.
pub(super) fn read_slippage(section: &Section) -> Result<Decimal, ConfigError> {
    let basis_points = section.whole("slippage_bps", 0..=9999)?.unwrap_or(100);
    Ok(Decimal::new(basis_points, 4))
}
