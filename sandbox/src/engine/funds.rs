//! What orders hold, whether a wallet covers them, and what trades move.

use rust_decimal::{Decimal, dec};

use super::Engine;
use super::ledger::Holding;
use super::listing::{Fee, Listing};
use super::order::{Order, Terms, Totals, Trade};

/// The share of a position's value that must be put up to open it on margin.
pub const INITIAL_MARGIN: Decimal = dec!(0.1);

/// What stands behind an order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cover {
    /// All that it may spend or deliver.
    Full,
    /// Initial margin, from the whole account.
    Margin,
    /// This much cash, which moves into an isolated position at the first match.
    Isolated(Decimal),
}

/// What a wallet has free, when an order needs more.
#[derive(Clone, Copy)]
pub struct Shortfall {
    pub free: Decimal,
    pub needed: Decimal,
}

/// The name under which a wallet keeps its isolated position in a perp.
pub fn isolated_asset(listing: &Listing) -> String {
    format!("{}:isolated", listing.base)
}

impl Terms {
    /// The holding that this order's trades add to or take from.
    pub fn position_asset(&self) -> String {
        match self.cover {
            Cover::Isolated(_) => isolated_asset(&self.listing),
            Cover::Full | Cover::Margin => self.listing.base.clone(),
        }
    }

    /// What the order holds while it is open, once it has matched this much.
    pub fn hold(&self, matched: Totals) -> Decimal {
        let unfilled = (self.size.unwrap_or_default() - matched.size).max(Decimal::ZERO);
        let value = match self.budget {
            Some(budget) => budget - matched.quote,
            None => unfilled * self.price.unwrap_or_default(),
        };
        match self.cover {
            Cover::Full if self.buy => value,
            Cover::Full => unfilled,
            Cover::Margin if !self.reduce_only => value * INITIAL_MARGIN,
            Cover::Isolated(margin) if matched.size.is_zero() => margin,
            Cover::Margin | Cover::Isolated(_) => Decimal::ZERO,
        }
    }

    fn held_asset(&self) -> &str {
        if self.cover == Cover::Full && !self.buy {
            &self.listing.base
        } else {
            &self.listing.quote
        }
    }
}

impl Engine {
    /// For an order that must be covered in full.
    pub fn shortfall(&self, terms: &Terms) -> Option<Shortfall> {
        let mut needed = terms.hold(Totals::default());
        if terms.buy && !terms.fee.is_taken_from_shares() {
            for found in self.sweep(terms).matches {
                needed += terms.fee.charge(true, found.price, found.size);
            }
        }
        let mut free = Decimal::ZERO;
        if self.ledger.has_room_for(&terms.holder) {
            let holding = self.ledger.holding(&terms.holder, terms.held_asset());
            free = holding.free().max(Decimal::ZERO);
        }
        (needed > free).then_some(Shortfall { free, needed })
    }

    /// How much of the order's size would only close a position.
    pub fn closable(&self, terms: &Terms) -> Decimal {
        let position = self.ledger.holding(&terms.holder, &terms.position_asset());
        let opposed = signed(position.amount, !terms.buy);
        opposed.max(Decimal::ZERO)
    }

    /// Makes an order hold what it now should.
    pub(super) fn update_hold(&mut self, key: usize) {
        let Some(order) = self.orders.get_mut(&key) else {
            return;
        };
        let mut held = Decimal::ZERO;
        if order.is_open() {
            held = order.terms.hold(order.matched);
        }
        let change = held - std::mem::replace(&mut order.held, held);
        let terms = &order.terms;
        self.ledger
            .change(&terms.holder, terms.held_asset(), |it| it.held += change);
    }

    /// Moves one side's assets, before the order counts the trade. Returns the position before.
    pub(super) fn post(&mut self, trade: &Trade, key: usize) -> Holding {
        let Some(order) = self.orders.get(&key).cloned() else {
            return Holding::default();
        };
        let terms = &order.terms;
        let asset = terms.position_asset();
        let before = self.ledger.holding(&terms.holder, &asset);
        let size = signed(trade.size, terms.buy);
        self.ledger
            .change(&terms.holder, &asset, |it| it.trade(size, trade.price));
        self.pay(trade, &order, Decimal::ONE);
        if let Cover::Isolated(margin) = terms.cover {
            let is_first_match = order.matched.size.is_zero();
            self.move_margin(
                terms,
                if is_first_match {
                    margin
                } else {
                    Decimal::ZERO
                },
            );
        }
        before
    }

    /// Takes back one side of a trade that failed on chain.
    pub(super) fn unpost(&mut self, trade: &Trade, key: usize) {
        let Some(order) = self.orders.get(&key).cloned() else {
            return;
        };
        let terms = &order.terms;
        self.pay(trade, &order, Decimal::NEGATIVE_ONE);
        let size = signed(trade.size, terms.buy);
        self.ledger
            .change(&terms.holder, &terms.position_asset(), |it| {
                it.undo(size, trade.price);
            });
    }

    /// Books the price and the fee. A `direction` of -1 refunds them.
    fn pay(&mut self, trade: &Trade, order: &Order, direction: Decimal) {
        let terms = &order.terms;
        let listing = &terms.listing;
        let charge = trade.fee_of(order.key);
        let proceeds = direction * signed(trade.quote(), !terms.buy);
        let fee = direction * charge.amount;
        if listing.is_perp {
            self.ledger
                .change(&terms.holder, &terms.position_asset(), |it| {
                    it.quote = it.quote.saturating_add(proceeds - fee);
                });
            return;
        }
        let fee_asset: &str = match (&charge.asset, terms.fee) {
            (Some(asset), Fee::Received(_)) => asset,
            _ if terms.buy && terms.fee.is_taken_from_shares() => &listing.base,
            _ => &listing.quote,
        };
        self.ledger
            .change(&terms.holder, &listing.quote, |it| it.add(proceeds));
        self.ledger
            .change(&terms.holder, fee_asset, |it| it.add(-fee));
    }

    /// Moves cash into an isolated position, and everything back out once it is closed.
    fn move_margin(&mut self, terms: &Terms, margin: Decimal) {
        let mut cash = -margin;
        self.ledger
            .change(&terms.holder, &terms.position_asset(), |position| {
                position.margin += margin;
                if position.amount.is_zero() {
                    cash += position.margin + position.quote;
                    *position = Holding::default();
                }
            });
        self.ledger
            .change(&terms.holder, &terms.listing.quote, |it| it.add(cash));
    }
}

pub fn signed(amount: Decimal, is_positive: bool) -> Decimal {
    if is_positive { amount } else { -amount }
}
