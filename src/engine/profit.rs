//! Positions at their marks, and what a client or a venue has made or lost today.

use std::cmp::Reverse;

use ordermux_core::Decimal;

use super::marking::MARK_LASTS;
use super::position_table::MarketKey;
use super::reply::{PositionTotals, ValuedPosition};
use super::state::Engine;
use super::totals::Holder;
use crate::order::record::Scope;
use crate::order::{Filter, Position, quote_asset};

/// Besides every open position, a list has this many closed ones, the newest first.
const MAX_CLOSED_LISTED: usize = 1000;

impl Engine {
    /// The clients' positions that fit.
    pub(super) fn list_positions(&self, filter: &Filter) -> Vec<ValuedPosition> {
        let mut open = Vec::new();
        let mut closed = Vec::new();
        for position in self.positions_matching(filter) {
            if position.size.is_zero() {
                closed.push(position);
            } else {
                open.push(position);
            }
        }
        closed.sort_by_key(|position| Reverse(position.changed_at));
        closed.truncate(MAX_CLOSED_LISTED);
        let listed = open.into_iter().chain(closed);
        listed.map(|position| self.valued(position)).collect()
    }

    pub(super) fn positions_matching(&self, filter: &Filter) -> impl Iterator<Item = &Position> {
        self.positions.all().filter(|position| {
            let key = &position.key;
            let is_clients = key
                .client
                .as_ref()
                .is_some_and(|own| filter.covers_client(own));
            is_clients && filter.covers_market(&position.venue, &key.account, &key.market)
        })
    }

    pub(super) fn valued(&self, position: &Position) -> ValuedPosition {
        let mark = self.fresh_mark(&MarketKey::of(&position.key));
        let price = self.price_for(position);
        let mut position = position.clone();
        if let Some(venue) = self
            .policy
            .venue_for(&position.venue, &position.key.account)
        {
            position.venue = venue.name.clone();
        }
        let unrealized_pnl = if position.size.is_zero() {
            Some(Decimal::ZERO)
        } else {
            mark.map(|mark| position.unrealized_pnl(mark))
        };
        ValuedPosition {
            mark_price: mark,
            in_dollars: self.is_in_dollars(&position),
            unrealized_pnl,
            day_pnl: price.map(|price| position.day_pnl(price, self.today())),
            position,
        }
    }

    /// The mark. A position that has only just been opened has the price of its fill instead.
    fn price_for(&self, position: &Position) -> Option<Decimal> {
        let market = MarketKey::of(&position.key);
        if let Some(mark) = self.fresh_mark(&market) {
            return Some(mark);
        }
        let is_recent = |at| self.now.monotonic.since(at) < MARK_LASTS;
        let is_new = self.awaits_first_mark(&market)
            && self.positions.changed_at(&market).is_some_and(is_recent);
        (is_new || position.size.is_zero()).then(|| position.last_price())
    }

    fn active_positions_of(&self, holder: Holder) -> impl Iterator<Item = &Position> {
        self.positions
            .active()
            .filter(move |position| match holder {
                Holder::Client(name) => position.key.client.as_ref() == Some(name),
                Holder::Venue(name, account) => {
                    let is_its = position.venue == *name || position.key.account == *account;
                    is_its && position.key.client.is_none()
                }
            })
    }

    fn is_in_dollars(&self, position: &Position) -> bool {
        quote_asset(&position.key.market).is_none_or(|quote| self.policy.is_dollar(quote))
    }

    /// In dollars, or else why it cannot be known.
    pub(super) fn day_pnl(&self, holder: Holder) -> Result<Decimal, String> {
        let scope = match holder {
            Holder::Client(name) => Scope::Client(name.clone()),
            Holder::Venue(name, account) => Scope::Venue(name.clone(), Some(account.clone())),
        };
        let mut known = self.positions.day_pnls.borrow_mut();
        let profit = known.entry(scope);
        profit.or_insert_with(|| self.add_up_day(holder)).clone()
    }

    fn add_up_day(&self, holder: Holder) -> Result<Decimal, String> {
        let mut total = Decimal::ZERO;
        for position in self.active_positions_of(holder) {
            let market = &position.key.market;
            if !self.is_in_dollars(position) {
                return Err(format!(
                    "{market} is not quoted in one of risk.dollar_assets"
                ));
            }
            let Some(price) = self.price_for(position) else {
                return Err(format!("{market} on {} has no fresh price", position.venue));
            };
            total = total.saturating_add(position.day_pnl(price, self.today()));
        }
        Ok(total.normalize())
    }

    pub(super) fn position_totals(&self, holder: Holder) -> PositionTotals {
        let mut totals = PositionTotals {
            day_pnl: self.day_pnl(holder).ok(),
            ..PositionTotals::default()
        };
        for position in self.active_positions_of(holder) {
            if position.size.is_zero() {
                continue;
            }
            totals.open += 1;
            totals.unmarked += usize::from(self.price_for(position).is_none());
            if self.is_in_dollars(position) {
                totals.cost = totals.cost.saturating_add(position.cost.abs());
            }
        }
        totals.cost = totals.cost.round_dp(6).normalize();
        totals
    }
}
