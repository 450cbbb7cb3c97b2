//! What can be read from the engine without changing it.

use std::collections::BTreeSet;

use ordermux_core::Lane;
use ordermux_core::clock::Now;

use super::io::Role;
use super::policy::VenuePolicy;
use super::reply::{AccountOverview, Overview, VenueOverview};
use super::state::Engine;
use super::totals::Holder;
use crate::order::record::Recent;
use crate::order::{AccountId, Family, Filter, OrderId, Stage};

impl Engine {
    /// An order that is in memory, as every unfinished one is.
    pub fn family(&self, id: OrderId) -> Option<Family> {
        let order = self.order(id)?.clone();
        let legs = order.leg_ids().filter_map(|leg| self.order(leg).cloned());
        Some(Family {
            legs: legs.collect(),
            order,
        })
    }

    /// The changes that the tables may lack. Take this first, and then read the tables.
    pub fn recent(&self) -> Recent {
        let mut recent = Recent::default();
        for id in self.log.unfolded_orders.keys() {
            match self.order(*id) {
                Some(order) => recent.orders.push(order.clone()),
                None => recent.withdrawn.push(*id),
            }
        }
        for (_, id, entry) in &self.log.unfolded_audit {
            recent.audit.push((*id, entry.clone()));
        }
        recent
    }

    /// The orders in memory that fit, newest first, from before `cursor`.
    pub fn list(&self, filter: &Filter, cursor: Option<OrderId>, limit: usize) -> Vec<Family> {
        let older = match cursor {
            Some(cursor) => self.orders.range(..cursor),
            None => self.orders.range(..),
        };
        let fitting = older
            .rev()
            .filter(|(_, tracked)| filter.matches(&tracked.order));
        fitting
            .filter_map(|(id, _)| self.family(*id))
            .take(limit)
            .collect()
    }

    /// Why the journal cannot be written, if it cannot.
    pub fn journal_trouble(&self, now: Now) -> Option<String> {
        self.log.trouble(now.monotonic)
    }

    /// The configured accounts whose last probe succeeded. `None` until each has been probed once.
    pub fn reach(&self) -> Option<BTreeSet<AccountId>> {
        let mut accounts = BTreeSet::new();
        for venue in self.policy.venues.values() {
            if self.health.get(&venue.name)?.is_reachable? {
                accounts.insert(venue.account.clone());
            }
        }
        Some(accounts)
    }

    pub(super) fn overview(&mut self) -> Overview {
        let mut overview = Overview {
            halts: self.halts.values().cloned().collect(),
            ..Overview::default()
        };
        let policy = self.policy.clone();
        for name in policy.clients.keys() {
            let used = self.totals.used_by(Holder::Client(name), self.today());
            overview.clients.insert(name.clone(), used);
            let positions = self.position_totals(Holder::Client(name));
            overview.client_positions.insert(name.clone(), positions);
        }
        let venues: Vec<_> = policy.venues.values().cloned().collect();
        overview.reconciliation = self.reconciliation(&venues);
        for (name, venue) in &policy.venues {
            overview
                .venues
                .insert(name.clone(), self.venue_overview(venue));
        }
        for (id, account) in &self.accounts {
            let is_watched = !account.presumed.is_empty() || !account.hidden.is_empty();
            if account.live == 0 && !is_watched && account.turned_up_at.is_empty() {
                continue;
            }
            let is_lost = |id: &&OrderId| {
                self.orders
                    .get(id)
                    .is_some_and(|own| own.stage == Stage::Lost)
            };
            let unknown = account.in_doubt.iter().filter(is_lost);
            let figures = AccountOverview {
                live: account.live,
                unknown: i64::try_from(unknown.clone().count()).unwrap_or(i64::MAX),
                oldest_unknown: unknown.min().copied(),
                presumed: account.presumed.len(),
                turned_up: account.turned_up_at.len(),
                stranded: account.venue.is_none(),
                hidden: i64::try_from(account.hidden.len()).unwrap_or(i64::MAX),
            };
            overview.accounts.insert(id.clone(), figures);
        }
        overview
    }

    fn venue_overview(&mut self, venue: &VenuePolicy) -> VenueOverview {
        let now = self.now.monotonic;
        let holder = Holder::Venue(&venue.name, &venue.account);
        let health = self.health.get(&venue.name);
        let account = self.accounts.get(&venue.account);
        let is_streaming = account.is_some_and(|account| account.stream_since.is_some());
        let last_error = health.and_then(|health| health.last_error.clone());
        let heartbeat_error = account.and_then(|account| account.heartbeat_error.clone());
        let mut overview = VenueOverview {
            exposure: self.totals.used_by(holder, self.today()),
            positions: self.position_totals(holder),
            cut_off: health.is_some_and(|health| health.is_cut_off),
            paused: self
                .budget
                .paused_until(&venue.account, Lane::Order, now)
                .is_some(),
            last_error: last_error.or(heartbeat_error),
            streaming: (self.role != Role::Standby).then_some(is_streaming),
            remaining: Default::default(),
        };
        for limit in &venue.rate_limits {
            let left = self.budget.room(limit, Lane::Cancel, now).max(0);
            overview.remaining.insert(limit.name.to_owned(), left);
        }
        overview
    }
}
