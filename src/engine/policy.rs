//! The part of the configuration that decisions depend on, as plain data.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::budget::Limit;
use ordermux_core::venue::Capabilities;
use ordermux_core::{Cost, Decimal};

use crate::order::{AccountId, ClientName, Limits, VenueName};

#[derive(Clone, Debug, Default)]
pub struct Policy {
    pub clients: BTreeMap<ClientName, ClientPolicy>,
    pub venues: BTreeMap<VenueName, Arc<VenuePolicy>>,
    pub instruments: BTreeMap<String, InstrumentPolicy>,
    pub dollar_assets: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct ClientPolicy {
    pub may_trade: bool,
    /// `None` for every venue.
    pub venues: Option<Vec<VenueName>>,
    pub limits: Arc<Limits>,
}

#[derive(Clone, Debug)]
pub struct VenuePolicy {
    pub name: VenueName,
    pub account: AccountId,
    /// Changes when a reload gives the venue a new adapter, which resets its circuit breaker.
    pub adapter_number: u64,
    pub capabilities: Capabilities,
    pub timeout: Duration,
    pub order_cost: Cost,
    pub rate_limits: Vec<Arc<Limit>>,
    pub limits: Arc<Limits>,
    pub poll_every: Duration,
    pub cut_off_after: u32,
    /// `None` leaves an order that no lookup can settle to an admin.
    pub presume_absent_after: Option<Duration>,
    pub refuses_self_trades: bool,
    /// `None` reconciles only on request.
    pub reconcile_every: Option<Duration>,
    /// How far the venue's positions and open orders may be behind or ahead of ours.
    pub reconcile_lag: Duration,
}

#[derive(Clone, Debug)]
pub struct InstrumentPolicy {
    /// In order of preference.
    pub markets: Vec<(VenueName, String)>,
    pub slippage: Decimal,
    pub book_timeout: Duration,
}

impl ClientPolicy {
    pub fn may_use(&self, venue: &VenueName) -> bool {
        let venues = self.venues.as_ref();
        venues.is_none_or(|venues| venues.contains(venue))
    }
}

impl Policy {
    /// By a name in any letter case.
    pub fn venue(&self, name: &str) -> Option<&Arc<VenuePolicy>> {
        let fits = |venue: &&Arc<VenuePolicy>| venue.name.eq_ignore_ascii_case(name);
        let exact = self.venues.get(name);
        exact.or_else(|| self.venues.values().find(fits))
    }

    /// By a name in any letter case.
    pub fn instrument(&self, name: &str) -> Option<&InstrumentPolicy> {
        let mut names = self.instruments.keys();
        let similar = names.find(|other| other.eq_ignore_ascii_case(name))?;
        let exact = self.instruments.get(name);
        exact.or_else(|| self.instruments.get(similar))
    }

    pub fn is_dollar(&self, asset: &str) -> bool {
        let mut dollars = self.dollar_assets.iter();
        dollars.any(|dollar| dollar.eq_ignore_ascii_case(asset))
    }

    /// The venue as it is configured now, under its old name or a new one.
    pub fn successor(&self, old: &VenuePolicy) -> Option<&Arc<VenuePolicy>> {
        self.venue_for(&old.name, &old.account)
    }

    /// The venue that has the account, by this name if several have.
    pub fn venue_for(&self, name: &VenueName, account: &AccountId) -> Option<&Arc<VenuePolicy>> {
        let has_account = |venue: &&Arc<VenuePolicy>| venue.account == *account;
        let same_name = self.venues.get(name).filter(has_account);
        same_name.or_else(|| self.venues.values().find(has_account))
    }
}
