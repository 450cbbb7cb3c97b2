//! An order's fill and price, read off its running totals and its trades.

use ordermux_core::outcome::Settlement;
use ordermux_core::{Decimal, Trade, money};

use super::intent::Intent;
use super::state::State;

fn sum<'a>(trades: impl Iterator<Item = &'a Trade>, figure: impl Fn(&Trade) -> Decimal) -> Decimal {
    trades
        .map(figure)
        .fold(Decimal::ZERO, Decimal::saturating_add)
}

impl State {
    fn size_with(&self, settlement: Settlement) -> Decimal {
        let trades = self.trades.iter();
        let wanted = trades.filter(|trade| trade.settlement == settlement);
        sum(wanted, |trade| trade.size)
    }

    /// The sum over the trades that have not failed.
    pub(super) fn standing(&self, figure: impl Fn(&Trade) -> Decimal) -> Decimal {
        let trades = self.trades.iter();
        let standing = trades.filter(|trade| trade.settlement != Settlement::Failed);
        sum(standing, figure)
    }

    pub(super) fn failed(&self) -> Decimal {
        self.size_with(Settlement::Failed)
    }

    /// Everything that matched, whether or not it then failed on chain.
    pub fn matched(&self) -> Option<Decimal> {
        if !self.legs.is_empty() {
            return self.filled_by_legs();
        }
        if self.trades.is_empty() {
            return self.cumulative_size;
        }
        let by_trades = sum(self.trades.iter(), |trade| trade.size);
        self.cumulative_size.max(Some(by_trades))
    }

    pub fn filled(&self) -> Option<Decimal> {
        let matched = self.matched()?;
        Some(matched.saturating_sub(self.failed()).normalize())
    }

    /// How much of what matched has a price and can no longer change.
    pub fn settled(&self, intent: &Intent) -> Decimal {
        let confirmed = self.size_with(Settlement::Confirmed);
        if !intent.settles_on_chain {
            let (priced, _) = self.cumulative_cost.unwrap_or_default();
            return confirmed.max(priced);
        }
        let is_confirmed = |trade: &Trade| trade.settlement == Settlement::Confirmed;
        let all_confirmed = !self.trades.is_empty() && self.trades.iter().all(is_confirmed);
        let matched = self.matched().unwrap_or_default();
        // Totals and trades are rounded apart, by up to a hundredth of a share.
        if all_confirmed && matched.saturating_sub(confirmed) <= money::unit(2) {
            return matched;
        }
        confirmed
    }

    pub fn average_price(&self) -> Option<Decimal> {
        let filled = self.filled().filter(|filled| !filled.is_zero())?;
        let (size, cost) = self.priced_part(filled)?;
        Some(cost.checked_div(size)?.round_dp(12).normalize())
    }

    /// A size and its cost, if they cover what filled.
    fn priced_part(&self, filled: Decimal) -> Option<(Decimal, Decimal)> {
        if !self.legs.is_empty() {
            return Some((filled, self.cost_of_legs()?));
        }
        if let Some((size, cost)) = self.cumulative_cost
            && size == filled
            && self.failed().is_zero()
        {
            return Some((size, cost));
        }
        let traded = self.standing(|trade| trade.size);
        if traded < filled.saturating_sub(filled / Decimal::ONE_THOUSAND) {
            return None;
        }
        let cost = self.standing(|trade| trade.size.saturating_mul(trade.price));
        Some((traded, cost))
    }
}
