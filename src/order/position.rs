//! What a client or an account holds in one market, by average cost.
//!
//! Realized profit is not stored. It is the cash that trading has brought in plus the cost of what
//! is still held, so no rounding of an average can make or lose money.

use std::sync::Arc;

use ordermux_core::outcome::Settlement;
use ordermux_core::{Decimal, FeePaid, Side};
use serde::{Deserialize, Serialize};

use super::fees::{add_fees, subtract_fees};
use super::fills::Fill;
use super::ids::{AccountId, ClientName, VenueName};
use super::stored::DAY_MS;

const PLACES: u32 = 12;

/// The asset that a market's position is held in: `BTC` for `btc_usdt`, and else the market.
pub fn base_asset(market: &str) -> String {
    let base = market.rsplit_once('_').map_or(market, |(base, _)| base);
    base.to_ascii_uppercase()
}

/// `None` for a market whose name does not say. Those are all quoted in dollars.
pub fn quote_asset(market: &str) -> Option<&str> {
    market.rsplit_once('_').map(|(_, quote)| quote)
}

/// Positive for a buy.
pub fn signed(side: Side, size: Decimal) -> Decimal {
    match side {
        Side::Buy => size,
        Side::Sell => -size,
    }
}

fn are_opposite(one: Decimal, other: Decimal) -> bool {
    !one.is_zero() && !other.is_zero() && one.is_sign_negative() != other.is_sign_negative()
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PositionKey {
    pub account: AccountId,
    pub market: Arc<str>,
    /// `None` for the account's net position, over all of its clients.
    pub client: Option<ClientName>,
}

impl PositionKey {
    /// The client's position and the account's, which every change goes into alike.
    pub fn both(account: &AccountId, market: &Arc<str>, client: &ClientName) -> [Self; 2] {
        [Some(client.clone()), None].map(|client| Self {
            account: account.clone(),
            market: market.clone(),
            client,
        })
    }
}

/// The JSON of this type is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Position {
    pub key: PositionKey,
    /// What the venue was called at the last change.
    pub venue: VenueName,
    /// Negative for a short position. It is net of fees that were paid in the asset itself.
    pub size: Decimal,
    /// The part of `size` that may still fail on chain.
    pub unsettled_size: Decimal,
    /// What `size` cost, with the same sign.
    pub cost: Decimal,
    /// Sales less purchases, before fees.
    pub cash: Decimal,
    pub fees: Vec<FeePaid>,
    /// Unix milliseconds.
    pub changed_at: i64,
    /// The option by which a part of it went into a margin account of its own, since it was last flat.
    #[serde(default)]
    pub margin_option: Option<String>,
    /// `fees` in the quote asset. Those in a third asset are left out.
    fee_value: Decimal,
    /// The size and cost before the last trade that reduced it, for undoing that trade.
    before_closing: (Decimal, Decimal),
    /// The latest mark or fill.
    last_price: Decimal,
    /// The UTC day of the latest price, and the profit up to its start.
    day: i64,
    profit_before_day: Decimal,
    /// The size and cost of adjustments that have not met a mark yet.
    unmarked: (Decimal, Decimal),
}

/// What a fill does to a position.
struct Movement {
    size: Decimal,
    unsettled_size: Decimal,
    fee_value: Decimal,
}

impl Movement {
    fn of(fill: &Fill, price: Decimal) -> Self {
        let base = base_asset(&fill.market);
        let quote = quote_asset(&fill.market);
        let mut size = signed(fill.side, fill.size);
        let mut fee_value = Decimal::ZERO;
        for fee in &fill.fees {
            let asset = fee.asset.as_deref();
            let both = asset.zip(quote);
            if asset == Some(&base) {
                size = size.saturating_sub(fee.amount);
                fee_value = fee_value.saturating_add(fee.amount.saturating_mul(price));
            } else if both.is_none_or(|(asset, quote)| asset.eq_ignore_ascii_case(quote)) {
                fee_value = fee_value.saturating_add(fee.amount);
            }
        }
        let mut unsettled_size = Decimal::ZERO;
        if fill.settlement == Settlement::Pending {
            unsettled_size = size;
        }
        Self {
            size,
            unsettled_size,
            fee_value,
        }
    }
}

impl Position {
    pub fn new(key: PositionKey, venue: VenueName) -> Self {
        Self {
            key,
            venue,
            size: Decimal::ZERO,
            unsettled_size: Decimal::ZERO,
            cost: Decimal::ZERO,
            cash: Decimal::ZERO,
            fees: Vec::new(),
            changed_at: 0,
            margin_option: None,
            fee_value: Decimal::ZERO,
            before_closing: Default::default(),
            last_price: Decimal::ZERO,
            day: 0,
            profit_before_day: Decimal::ZERO,
            unmarked: Default::default(),
        }
    }

    pub fn average_price(&self) -> Option<Decimal> {
        let average = self.cost.checked_div(self.size)?;
        Some(average.round_dp(PLACES).normalize())
    }

    pub fn realized_pnl(&self) -> Decimal {
        let realized = self.cash.saturating_add(self.cost);
        realized.round_dp(PLACES).normalize()
    }

    pub fn unrealized_pnl(&self, mark: Decimal) -> Decimal {
        let unrealized = self.size.saturating_mul(mark).saturating_sub(self.cost);
        unrealized.round_dp(PLACES).normalize()
    }

    pub fn last_price(&self) -> Decimal {
        self.last_price
    }

    /// Whether it has any bearing on the profit of this UTC day.
    pub fn counts_on(&self, day: i64) -> bool {
        !self.size.is_zero() || self.day >= day
    }

    /// Realized and unrealized, after fees, since the start of this UTC day.
    pub fn day_pnl(&self, mark: Decimal, day: i64) -> Decimal {
        let before = self.profit_before(day, mark);
        let profit = self.profit_at(mark).saturating_sub(before);
        profit.round_dp(PLACES).normalize()
    }

    fn profit_at(&self, price: Decimal) -> Decimal {
        let (unmarked_size, unmarked_cost) = self.unmarked;
        let size = self.size.saturating_sub(unmarked_size);
        let cash = self.cash.saturating_add(unmarked_cost);
        let gross = cash.saturating_add(size.saturating_mul(price));
        gross.saturating_sub(self.fee_value)
    }

    /// A day starts from the last price of the day before, or failing that from its own first.
    fn profit_before(&self, day: i64, price: Decimal) -> Decimal {
        if self.day >= day {
            self.profit_before_day
        } else if self.day + 1 == day {
            self.profit_at(self.last_price)
        } else {
            self.profit_at(price)
        }
    }

    /// Returns whether a new day began.
    fn take_price(&mut self, price: Decimal, wall_ms: i64) -> bool {
        let day = wall_ms / DAY_MS;
        let is_new_day = day > self.day;
        self.profit_before_day = self.profit_before(day, price);
        self.day = self.day.max(day);
        self.last_price = price;
        is_new_day
    }

    /// Returns whether the start of the day has changed, which must be recorded.
    pub fn mark(&mut self, price: Decimal, wall_ms: i64) -> bool {
        let is_new_day = self.take_price(price, wall_ms);
        // What an adjustment had gained or lost before it was made is not this day's profit.
        let (size, cost) = std::mem::take(&mut self.unmarked);
        let earlier = size.saturating_mul(price).saturating_sub(cost);
        self.profit_before_day = self.profit_before_day.saturating_add(earlier);
        is_new_day || !size.is_zero()
    }

    /// `price` is [`Order::booked_price`](super::Order::booked_price).
    pub fn apply(&mut self, fill: &Fill, price: Decimal, wall_ms: i64) {
        self.take_price(price, wall_ms);
        let movement = Movement::of(fill, price);
        self.trade(movement.size, price);
        self.note(&movement, &fill.fees, wall_ms);
    }

    /// Takes back a fill that failed on chain, or that the venue has since told better.
    pub fn undo(&mut self, fill: &Fill, price: Decimal, wall_ms: i64) {
        self.take_price(self.last_price, wall_ms);
        let movement = Movement::of(fill, price);
        self.untrade(movement.size, price);
        self.forget(&movement, &fill.fees);
        self.changed_at = wall_ms;
    }

    /// Takes a fill's new figures in place of its old ones.
    pub fn revise(&mut self, old: (&Fill, Decimal), new: (&Fill, Decimal), wall_ms: i64) {
        let (old_fill, old_price) = old;
        let (new_fill, new_price) = new;
        let before = Movement::of(old_fill, old_price);
        let after = Movement::of(new_fill, new_price);
        self.take_price(self.last_price, wall_ms);
        // Settling or a fee leaves the average cost as it is, whatever has traded since.
        if (before.size, old_price) != (after.size, new_price) {
            self.untrade(before.size, old_price);
            self.trade(after.size, new_price);
        }
        self.forget(&before, &old_fill.fees);
        self.note(&after, &new_fill.fees, wall_ms);
    }

    /// Adds a signed size that no order traded.
    pub fn adjust(&mut self, size: Decimal, price: Decimal, wall_ms: i64) {
        let known = (!self.size.is_zero()).then_some(self.last_price);
        self.take_price(known.unwrap_or(price), wall_ms);
        self.trade(size, price);
        let (earlier_size, earlier_cost) = self.unmarked;
        self.unmarked = (
            earlier_size.saturating_add(size),
            earlier_cost.saturating_add(size.saturating_mul(price)),
        );
        if self.size.is_zero() {
            // No further mark will come.
            self.mark(self.last_price, wall_ms);
        }
        self.changed_at = wall_ms;
    }

    /// Closes it at what a share of a resolved market pays.
    pub fn pay_out(&mut self, payout: Decimal, wall_ms: i64) {
        self.mark(payout, wall_ms);
        self.trade(-self.size, payout);
        self.changed_at = wall_ms;
    }

    fn note(&mut self, movement: &Movement, fees: &[FeePaid], wall_ms: i64) {
        self.unsettled_size = self.unsettled_size.saturating_add(movement.unsettled_size);
        self.fee_value = self.fee_value.saturating_add(movement.fee_value);
        add_fees(&mut self.fees, fees);
        self.changed_at = wall_ms;
    }

    fn forget(&mut self, movement: &Movement, fees: &[FeePaid]) {
        self.unsettled_size = self.unsettled_size.saturating_sub(movement.unsettled_size);
        self.fee_value = self.fee_value.saturating_sub(movement.fee_value);
        subtract_fees(&mut self.fees, fees);
        self.fees.retain(|fee| !fee.amount.is_zero());
    }

    fn trade(&mut self, size: Decimal, price: Decimal) {
        let paid = size.saturating_mul(price);
        let new_size = self.size.saturating_add(size);
        if are_opposite(self.size, size) {
            self.before_closing = (self.size, self.cost);
        }
        self.cost = if are_opposite(self.size, new_size) {
            new_size.saturating_mul(price)
        } else if are_opposite(self.size, size) {
            at_average(new_size, self.size, self.cost)
        } else {
            self.cost.saturating_add(paid)
        };
        self.size = new_size;
        self.cash = self.cash.saturating_sub(paid);
    }

    /// The size and the total profit come out exact. If the position has traded since, the split
    /// between realized and unrealized is approximate.
    fn untrade(&mut self, size: Decimal, price: Decimal) {
        let paid = size.saturating_mul(price);
        let new_size = self.size.saturating_sub(size);
        let (earlier_size, earlier_cost) = self.before_closing;
        let without = self.cost.saturating_sub(paid);
        let had_closed = are_opposite(new_size, size);
        self.cost = if new_size.is_zero() {
            Decimal::ZERO
        } else if had_closed && are_opposite(self.size, size) {
            at_average(new_size, self.size, self.cost)
        } else if had_closed && are_opposite(earlier_size, size) {
            // Nothing is left of the position that it closed.
            at_average(new_size, earlier_size, earlier_cost)
        } else if had_closed || are_opposite(new_size, without) {
            new_size.saturating_mul(price)
        } else {
            without
        };
        self.size = new_size;
        self.cash = self.cash.saturating_add(paid);
    }
}

/// What `size` costs at the average price of `whole_size` for `whole_cost`.
fn at_average(size: Decimal, whole_size: Decimal, whole_cost: Decimal) -> Decimal {
    let cost = whole_cost.saturating_mul(size).checked_div(whole_size);
    cost.unwrap_or_default()
}
