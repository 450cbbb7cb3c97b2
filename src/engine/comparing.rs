//! Where a venue's positions and open orders differ from ours at one moment.

use std::collections::BTreeMap;
use std::sync::Arc;

use ordermux_core::clock::Monotonic;
use ordermux_core::holdings::{Holding, OpenOrder};
use ordermux_core::{Decimal, Side};

use super::findings::Sighting;
use super::policy::VenuePolicy;
use super::position_table::MarketKey;
use super::reply::{Difference, DifferenceKind};
use super::state::Engine;
use crate::order::{Position, base_asset, quote_asset};

/// What the account should hold of one asset.
#[derive(Default)]
struct Expected {
    size: Decimal,
    unsettled_size: Decimal,
    /// The market that it was last traded in, if it was ever the asset bought or sold.
    market: Option<(i64, Arc<str>)>,
    /// An order or a recent fill may have moved it.
    is_moving: bool,
    /// All that has been traded of it since this engine started.
    turnover: Decimal,
}

impl Expected {
    /// The venue may or may not count what has not settled yet.
    fn allows(&self, theirs: Decimal, tolerance: Decimal) -> bool {
        let settled = self.size.saturating_sub(self.unsettled_size);
        let lowest = self.size.min(settled).saturating_sub(tolerance);
        let highest = self.size.max(settled).saturating_add(tolerance);
        (lowest..=highest).contains(&theirs)
    }
}

/// What a spot position has moved of assets other than its own: its price, and fees.
fn other_assets(position: &Position) -> Vec<(String, Decimal)> {
    let Some(quote) = quote_asset(&position.key.market) else {
        return Vec::new();
    };
    let base = base_asset(&position.key.market);
    let mut cash = position.cash;
    let mut assets = Vec::new();
    for fee in &position.fees {
        match &fee.asset {
            Some(asset) if *asset == base => {}
            Some(asset) => assets.push((asset.clone(), -fee.amount)),
            None => cash = cash.saturating_sub(fee.amount),
        }
    }
    assets.push((quote.to_ascii_uppercase(), cash));
    assets
}

impl Engine {
    /// Ours that changed after `quiet_since` may not have reached the venue's figures.
    pub(super) fn compare_positions(
        &self,
        venue: &VenuePolicy,
        holdings: Vec<Holding>,
        quiet_since: Monotonic,
    ) -> Vec<Sighting> {
        let mut theirs: BTreeMap<String, Holding> = BTreeMap::new();
        for holding in holdings {
            if let Some(first) = theirs.get_mut(&holding.asset) {
                first.size = first.size.saturating_add(holding.size);
            } else {
                theirs.insert(holding.asset.clone(), holding);
            }
        }
        let mut ours = self.expected_holdings(venue, quiet_since);
        for asset in theirs.keys() {
            ours.entry(asset.clone()).or_default();
        }
        let is_account_quiet = self.is_quiet_since(venue, quiet_since);
        let mut sightings = Vec::new();
        for (asset, expected) in ours {
            let holding = theirs.get(&asset);
            let size = holding.map(|own| own.size).unwrap_or_default();
            let tolerance = holding.map(|own| own.tolerance).unwrap_or_default();
            let is_cash = expected.market.is_none() && self.policy.is_dollar(&asset);
            if is_cash || expected.allows(size, tolerance) {
                continue;
            }
            // In a market with no position yet, any order of the account may be the cause.
            let has_no_orders = || {
                self.accounts
                    .get(&venue.account)
                    .is_none_or(|own| own.unfinished == 0)
            };
            let is_still = match expected.market {
                Some(_) => !expected.is_moving,
                None => !expected.is_moving && is_account_quiet && has_no_orders(),
            };
            sightings.push(Sighting {
                is_certain: is_still,
                turnover: expected.turnover,
                difference: Difference {
                    venue: venue.name.clone(),
                    market: expected
                        .market
                        .map_or(asset, |(_, market)| market.to_string()),
                    kind: DifferenceKind::Position,
                    ours: expected.size.normalize(),
                    theirs: size.normalize(),
                    venue_order_id: None,
                },
            });
        }
        sightings
    }

    fn expected_holdings(
        &self,
        venue: &VenuePolicy,
        quiet_since: Monotonic,
    ) -> BTreeMap<String, Expected> {
        let mut assets: BTreeMap<String, Expected> = BTreeMap::new();
        for position in self.positions.all() {
            let key = &position.key;
            if key.client.is_some() || key.account != venue.account {
                continue;
            }
            let activity = self.positions.activity.get(&MarketKey::of(key)).copied();
            let changed_at = activity.map(|own| own.changed_at);
            let activity = activity.unwrap_or_default();
            let has_orders = [Side::Buy, Side::Sell].into_iter().any(|side| {
                let orders = &self.totals.working;
                orders.unfilled(None, &key.account, &key.market, side) != Default::default()
            });
            let is_moving = has_orders || changed_at.unwrap_or(self.started_at) > quiet_since;

            let base = assets.entry(base_asset(&key.market)).or_default();
            base.size = base.size.saturating_add(position.size);
            base.unsettled_size = base.unsettled_size.saturating_add(position.unsettled_size);
            let traded = (position.changed_at, key.market.clone());
            base.market = base.market.take().max(Some(traded));
            base.is_moving |= is_moving;
            base.turnover = base.turnover.saturating_add(activity.size);
            for (asset, amount) in other_assets(position) {
                let other = assets.entry(asset).or_default();
                other.size = other.size.saturating_add(amount);
                other.is_moving |= is_moving;
                other.turnover = other.turnover.saturating_add(activity.cash);
            }
        }
        assets
    }

    /// Whether no order of the account has changed since then, and none is in doubt.
    fn is_quiet_since(&self, venue: &VenuePolicy, time: Monotonic) -> bool {
        let Some(account) = self.accounts.get(&venue.account) else {
            return false;
        };
        account.in_doubt.is_empty() && account.changed_at.unwrap_or(self.started_at) <= time
    }

    /// The venue's open orders that are not among our live ones.
    pub(super) fn compare_orders(
        &self,
        venue: &VenuePolicy,
        orders: Vec<OpenOrder>,
        quiet_since: Monotonic,
    ) -> Vec<Sighting> {
        let account = self.accounts.get(&venue.account);
        let is_certain = self.is_quiet_since(venue, quiet_since);
        let mut sightings = Vec::new();
        for order in orders {
            let id = account.and_then(|own| own.names.get(order.venue_order_id.as_str()));
            let ours = id.and_then(|id| self.order(*id));
            if ours.is_some_and(|ours| !ours.status().is_final()) {
                continue;
            }
            sightings.push(Sighting {
                is_certain,
                turnover: Decimal::ZERO,
                difference: Difference {
                    venue: venue.name.clone(),
                    market: order.market,
                    kind: DifferenceKind::OutsideOrder,
                    ours: Decimal::ZERO,
                    theirs: order.remaining.normalize(),
                    venue_order_id: Some(order.venue_order_id),
                },
            });
        }
        sightings
    }
}
