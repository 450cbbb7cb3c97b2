//! An order's fills, read off its trades and its running totals. They add up to what it has filled.

use std::collections::BTreeMap;
use std::sync::Arc;

use ordermux_core::outcome::{Liquidity, Settlement};
use ordermux_core::{Decimal, FeePaid, Side, Trade, money};
use serde::{Deserialize, Serialize};

use super::fees::{add_fees, subtract_fees};
use super::ids::{AccountId, ClientName, ClientOrderId, OrderId, VenueName};
use super::intent::{Destination, is_default};
use super::state::{Stage, State};
use super::stored::Order;

/// Past this, the last fill takes in every further step.
const MAX_STEPS: usize = 1000;
/// How the id ends of a fill that stands in for trades which have not been told.
const STAND_IN: &str = "-rest";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fill {
    /// It stays the same when the fill is revised.
    pub fill_id: String,
    pub order_id: OrderId,
    /// The order by instrument that `order_id` is a leg of.
    #[serde(default, skip_serializing_if = "is_default")]
    pub parent_id: Option<OrderId>,
    pub client_order_id: Option<ClientOrderId>,
    pub client: ClientName,
    pub venue: VenueName,
    pub account: AccountId,
    pub market: Arc<str>,
    pub side: Side,
    /// `None` until the venue has told it.
    pub price: Option<Decimal>,
    pub size: Decimal,
    pub fees: Vec<FeePaid>,
    pub liquidity: Option<Liquidity>,
    pub settlement: Settlement,
    /// Unix milliseconds.
    pub at: i64,
}

impl Fill {
    /// What takes the place of a fill that no longer counts.
    fn voided(&self) -> Self {
        Self {
            size: Decimal::ZERO,
            fees: Vec::new(),
            settlement: Settlement::Failed,
            ..self.clone()
        }
    }
}

/// A running total that a later one has passed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Step {
    size: Decimal,
    cost: Decimal,
    fees: Vec<FeePaid>,
    at: i64,
}

/// How one fill has changed. `before` is `None` for a new one, and `after` for one that is void.
pub struct Revision {
    pub before: Option<Fill>,
    pub after: Option<Fill>,
}

pub struct FillChanges {
    pub revisions: Vec<Revision>,
    /// What readers of events should be told.
    pub events: Vec<Fill>,
}

fn revisions<'a>(
    before: impl Iterator<Item = &'a Fill>,
    after: impl Iterator<Item = &'a Fill>,
) -> Vec<Revision> {
    let mut earlier = BTreeMap::new();
    for fill in before {
        earlier.insert(&fill.fill_id, fill);
    }
    let mut changed = Vec::new();
    for fill in after {
        let before = earlier.remove(&fill.fill_id);
        if before != Some(fill) {
            changed.push(Revision {
                before: before.cloned(),
                after: Some(fill.clone()),
            });
        }
    }
    // What is void goes first, so that a position never holds a fill and its stand-in together.
    let void = earlier.into_values().map(|fill| Revision {
        before: Some(fill.clone()),
        after: None,
    });
    void.chain(changed).collect()
}

fn price_of(cost: Decimal, size: Decimal) -> Option<Decimal> {
    let price = cost.checked_div(size)?.round_dp(12).normalize();
    (price > Decimal::ZERO).then_some(price)
}

impl State {
    /// Keeps the present running total as a fill of its own, if the new one passes it.
    pub(super) fn close_step(&mut self, new_total: Option<Decimal>) {
        let Some((size, cost)) = self.cumulative_cost else {
            return;
        };
        let is_passed = self.cumulative_size == Some(size) && new_total > Some(size);
        if !is_passed || !self.trades.is_empty() || self.steps.len() >= MAX_STEPS {
            return;
        }
        let step = Step {
            size,
            cost,
            fees: self.fees(),
            at: self.filled_at().unwrap_or_default(),
        };
        self.steps.push(step);
    }

    /// When the filled size became what it is.
    fn filled_at(&self) -> Option<i64> {
        let filled = self.filled();
        let newest_first = self.history.iter().rev();
        let unchanged = newest_first.take_while(|snapshot| snapshot.filled == filled);
        unchanged.last().map(|snapshot| snapshot.at)
    }
}

impl Order {
    /// Oldest first. A trade that failed on chain is left out, and a parent has none.
    pub fn fills(&self) -> Vec<Fill> {
        let (mut fills, rest) = self.told_and_rest();
        fills.extend(rest);
        // A venue may state the order's fees more fully than those of its parts.
        let mut unassigned = self.state.fees();
        for fill in &fills {
            subtract_fees(&mut unassigned, &fill.fees);
        }
        unassigned.retain(|fee| !fee.amount.is_zero());
        if let Some(last) = fills.last_mut() {
            add_fees(&mut last.fees, &unassigned);
        }
        fills
    }

    /// How its fills differ from those of an earlier copy.
    pub fn fill_changes(&self, before: &Self) -> FillChanges {
        let old = before.fills();
        let new = self.fills();
        let mut events = Vec::new();
        for revision in revisions(before.announced(&old), self.announced(&new)) {
            let void = revision.before.as_ref().map(Fill::voided);
            events.extend(revision.after.or(void));
        }
        FillChanges {
            revisions: revisions(old.iter(), new.iter()),
            events,
        }
    }

    /// A fill that only stands in for trades is held back for as long as they are expected.
    pub fn announced<'a>(&self, fills: &'a [Fill]) -> impl Iterator<Item = &'a Fill> {
        let is_done = !fills.is_empty() && self.stage() == Stage::Done;
        let is_told = |fill: &Fill| fill.price.is_some() && !fill.fill_id.ends_with(STAND_IN);
        fills.iter().filter(move |fill| is_done || is_told(fill))
    }

    fn stand_in_id(&self) -> String {
        format!("{}{STAND_IN}", self.id)
    }

    /// The trades or the earlier steps, and a fill for what the running total has beyond them.
    fn told_and_rest(&self) -> (Vec<Fill>, Option<Fill>) {
        let filled = self.state.filled().unwrap_or_default();
        let Some(to) = self.destination().filter(|_| !filled.is_zero()) else {
            return (Vec::new(), None);
        };
        let has_trades = self.intent.settles_on_chain || !self.state.trades.is_empty();
        let (told, rest_id, told_cost) = if has_trades {
            let cost_of = |trade: &Trade| trade.size.saturating_mul(trade.price);
            let cost = self.state.standing(cost_of);
            (self.trade_fills(to), self.stand_in_id(), cost)
        } else {
            let steps = &self.state.steps;
            let id = format!("{}-{}", self.id, steps.len() + 1);
            let cost = steps.last().map(|step| step.cost).unwrap_or_default();
            (self.step_fills(to), id, cost)
        };
        let sizes = told.iter().map(|fill| fill.size);
        let rest = filled.saturating_sub(sizes.fold(Decimal::ZERO, Decimal::saturating_add));
        if rest <= Decimal::ZERO {
            return (told, None);
        }
        let matched = self.state.matched().unwrap_or_default();
        let is_pending = self.intent.settles_on_chain
            && self.state.settled(&self.intent) + self.state.failed() < matched
            && self.stage() != Stage::Done;
        let fill = Fill {
            price: self.price_of_rest(rest, told_cost),
            settlement: if is_pending {
                Settlement::Pending
            } else {
                Settlement::Confirmed
            },
            at: self.state.filled_at().unwrap_or(self.updated_at()),
            ..self.fill(to, rest_id, rest)
        };
        (told, Some(fill))
    }

    fn price_of_rest(&self, rest: Decimal, told_cost: Decimal) -> Option<Decimal> {
        let average = self.state.average_price();
        // Totals and trades are rounded apart, and dividing by the difference would magnify that.
        let is_rounding = self.intent.settles_on_chain && rest <= money::unit(2);
        match self.state.cumulative_cost {
            Some((size, cost)) if Some(size) == self.state.filled() && !is_rounding => {
                price_of(cost.saturating_sub(told_cost), rest).or(average)
            }
            _ => average,
        }
    }

    fn trade_fills(&self, to: &Destination) -> Vec<Fill> {
        let mut fills = Vec::new();
        for trade in &self.state.trades {
            if trade.settlement == Settlement::Failed {
                continue;
            }
            fills.push(Fill {
                price: Some(trade.price.normalize()),
                fees: self.state.fees_of(trade),
                liquidity: trade.liquidity,
                settlement: trade.settlement,
                at: trade.at.unwrap_or(self.id.created_at()),
                ..self.fill(to, format!("{}-t{}", self.id, trade.id), trade.size)
            });
        }
        fills.sort_by_key(|fill| fill.at);
        fills
    }

    fn step_fills(&self, to: &Destination) -> Vec<Fill> {
        let mut fills = Vec::new();
        let mut previous = &Step::default();
        for step in &self.state.steps {
            let id = format!("{}-{}", self.id, fills.len() + 1);
            let size = step.size.saturating_sub(previous.size);
            let mut fees = step.fees.clone();
            subtract_fees(&mut fees, &previous.fees);
            fees.retain(|fee| !fee.amount.is_zero());
            fills.push(Fill {
                price: price_of(step.cost.saturating_sub(previous.cost), size),
                fees,
                at: step.at,
                ..self.fill(to, id, size)
            });
            previous = step;
        }
        fills
    }

    fn fill(&self, to: &Destination, fill_id: String, size: Decimal) -> Fill {
        Fill {
            fill_id,
            order_id: self.id,
            parent_id: self.intent.parent,
            client_order_id: self.intent.client_order_id.clone(),
            client: self.intent.client.clone(),
            venue: to.venue.clone(),
            account: to.account.clone(),
            market: to.market.clone(),
            side: self.intent.side,
            price: None,
            size: size.normalize(),
            fees: Vec::new(),
            liquidity: self.intent.post_only.then_some(Liquidity::Maker),
            settlement: Settlement::Confirmed,
            at: 0,
        }
    }

    /// What a position takes a fill's price to be. Until the venue tells it, that is the limit.
    pub fn booked_price(&self, fill: &Fill) -> Decimal {
        let valued = || self.intent.dollars.checked_div(self.intent.size?);
        let price = fill.price.or(self.intent.price).or_else(valued);
        price.unwrap_or_default()
    }
}
