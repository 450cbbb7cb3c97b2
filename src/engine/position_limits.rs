//! The limits that depend on positions, and the test of whether an order reduces one.

use std::sync::Arc;

use ordermux_core::{Code, Decimal, Problem, Side};

use super::risk::refusal;
use super::state::Engine;
use super::totals::{Holder, Totals, Usage};
use super::working::Unfilled;
use crate::order::{Limits, PositionKey, signed};

/// How an order stands to one holder's position in its market.
pub struct Stance {
    /// The position's size and cost, positive if the order would add to it.
    held: Decimal,
    cost: Decimal,
    /// The order, and every other on its side that may still fill.
    unfilled: Unfilled,
    /// The highest price of the account's sells, if the order is one.
    highest_sell: Decimal,
}

impl Stance {
    /// Whether the position cannot go past zero, whatever fills.
    pub fn reduces(&self) -> bool {
        let stays_short_of_zero = self.unfilled.size <= -self.held;
        self.held < Decimal::ZERO && self.unfilled.unsized_orders == 0 && stays_short_of_zero
    }

    /// What the position would have cost if all of the orders filled.
    fn notional(&self) -> Decimal {
        if self.held >= Decimal::ZERO {
            return self.cost.saturating_add(self.unfilled.dollars);
        }
        // Only what goes past zero opens a position.
        let beyond = self.unfilled.size.saturating_add(self.held);
        let dollars = self.unfilled.dollars;
        let part = dollars
            .saturating_mul(beyond)
            .checked_div(self.unfilled.size);
        let part = part.filter(|_| self.unfilled.unsized_orders == 0);
        // The highest sells are the last to fill.
        let at_most = beyond.saturating_mul(self.highest_sell).min(dollars);
        part.unwrap_or(dollars).max(at_most)
    }
}

fn other_side(side: Side) -> Side {
    match side {
        Side::Buy => Side::Sell,
        Side::Sell => Side::Buy,
    }
}

impl Engine {
    pub(super) fn stance(&self, holder: Holder, usage: &Usage, trial: &Totals) -> Stance {
        let client = match holder {
            Holder::Client(name) => Some(name),
            Holder::Venue(..) => None,
        };
        let working = &usage.working;
        let mut unfilled = working.unfilled;
        let is_sell = working.side == Side::Sell;
        let mut highest_sell = if is_sell {
            working.price
        } else {
            Decimal::ZERO
        };
        for totals in [&self.totals, &self.reserved, trial] {
            let orders = &totals.working;
            if is_sell {
                let mut sells =
                    orders.reaching(&usage.account, &working.market, Side::Sell, Decimal::MAX);
                let highest = sells.next_back().map(|(price, _)| *price);
                highest_sell = highest_sell.max(highest.unwrap_or_default());
            }
            let others = orders.unfilled(client, &usage.account, &working.market, working.side);
            unfilled = unfilled.plus(others);
        }
        let position = self.positions.get(&PositionKey {
            account: usage.account.clone(),
            market: working.market.clone(),
            client: client.cloned(),
        });
        let size = position.map(|own| own.size).unwrap_or_default();
        let cost = position.map(|own| own.cost).unwrap_or_default();
        Stance {
            held: signed(working.side, size),
            cost: signed(working.side, cost),
            unfilled,
            highest_sell,
        }
    }

    /// For an order that does not reduce the holder's position.
    pub(super) fn check_position_limits(
        &self,
        limits: &Limits,
        holder: Holder,
        usage: &Usage,
        stance: &Stance,
    ) -> Result<(), Problem> {
        let owner = holder.kind();
        if let Some(problem) = &usage.unvalued
            && limits.counts_positions()
        {
            return Err(Problem::clone(problem));
        }
        if let Some(max) = limits.max_position_notional
            && stance.notional() > max
        {
            let notional = stance.notional().round_dp(6).normalize();
            return Err(refusal(format!(
                "the {owner}'s max_position_notional is {max}, and with this order and the others \
                 on its side, the position in {} could reach {notional}",
                usage.working.market
            )));
        }
        let Some(max) = limits.max_daily_loss else {
            return Ok(());
        };
        // The account's profit and markets are other clients' business.
        let is_own = matches!(holder, Holder::Client(_));
        let (what, is_retryable) = match self.day_pnl(holder) {
            Ok(profit) if -profit <= max => return Ok(()),
            Ok(profit) if is_own => (format!("is {max}, and today's loss is {}", -profit), false),
            Ok(_) => (format!("of {max} has been passed"), false),
            Err(cause) if is_own => (format!("cannot be checked, since {cause}"), true),
            Err(_) => (
                "cannot be checked, since a position has no fresh price in dollars".to_owned(),
                true,
            ),
        };
        let mut problem = refusal(format!(
            "the {owner}'s max_daily_loss {what}; only orders that reduce a position may go"
        ));
        problem.retryable = is_retryable;
        Err(problem)
    }

    /// Under a halt with `allow_reducing`, the order must reduce its client's position.
    pub(super) fn check_partial_halts(&self, usage: &Usage, trial: &Totals) -> Result<(), Problem> {
        let mut halts = self.halts.values();
        let halt = halts.find(|halt| halt.covers(&usage.client, &usage.venue, &usage.account));
        let Some(halt) = halt else {
            return Ok(());
        };
        if self
            .stance(Holder::Client(&usage.client), usage, trial)
            .reduces()
        {
            return Ok(());
        }
        let message = format!(
            "an admin has halted trading, except for orders that reduce a position: {}",
            halt.reason
        );
        Err(Problem::new(Code::Halted, message))
    }

    /// An order of `close` must not take its position past zero, whatever has filled meanwhile.
    pub(super) fn check_closing(&self, usage: &Usage, trial: &Totals) -> Result<(), Problem> {
        if self
            .stance(Holder::Client(&usage.client), usage, trial)
            .reduces()
        {
            return Ok(());
        }
        let message = "the position has changed, or another order on this side may still fill; \
                       close it again";
        Err(Problem::new(Code::Skipped, message))
    }

    /// Refuses an order that could trade with one of the account's own.
    pub(super) fn check_self_trade(&self, usage: &Usage, trial: &Totals) -> Result<(), Problem> {
        let working = &usage.working;
        let facing = other_side(working.side);
        self.check_crossing(usage, &working.market, facing, working.price, trial)?;
        // Buys of both outcomes meet when their prices add up to a dollar, and so do sells.
        if let Some(opposite) = &usage.opposite {
            let complement = Decimal::ONE.saturating_sub(working.price);
            self.check_crossing(usage, opposite, working.side, complement, trial)?;
        }
        Ok(())
    }

    fn check_crossing(
        &self,
        usage: &Usage,
        market: &Arc<str>,
        side: Side,
        price: Decimal,
        trial: &Totals,
    ) -> Result<(), Problem> {
        let mut count = 0;
        for totals in [&self.totals, &self.reserved, trial] {
            let prices = totals.working.reaching(&usage.account, market, side, price);
            count += prices.map(|(_, count)| count).sum::<i64>();
        }
        if count <= 0 {
            return Ok(());
        }
        let side = match side {
            Side::Buy => "buy",
            Side::Sell => "sell",
        };
        let message = format!(
            "the order could trade with one of this account's own {side} orders in {market}; \
             move its price, or wait until that order is gone"
        );
        Err(Problem::new(Code::SelfTrade, message))
    }
}
