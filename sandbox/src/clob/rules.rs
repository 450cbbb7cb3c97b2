//! From signed amounts to a price and a size, under the tick, precision, minimum and expiry rules.

use alloy_primitives::U256;
use rust_decimal::{Decimal, dec};

use super::Clob;
use super::refusal::Refusal;
use super::signed::Entry;
use crate::engine::{FUNDS, Market, TimeInForce, floor_to};
use crate::types::Venue;

const CENT: Decimal = dec!(0.01);
const UNIT: Decimal = dec!(0.000001);

pub struct Amounts {
    pub price: Decimal,
    pub shares: Decimal,
    /// An immediate buy spends its dollars, so a better price returns more shares.
    pub budget: Option<Decimal>,
}

impl Clob {
    pub(super) fn amounts(&self, entry: &Entry, market: &Market) -> Result<Amounts, Refusal> {
        let order = &entry.order;
        let gives = from_units(order.maker_amount)?;
        let gets = from_units(order.taker_amount)?;
        let (dollars, shares) = if order.buy {
            (gives, gets)
        } else {
            (gets, gives)
        };
        let tick = market.tick;
        let minimum = market.listing.minimum;
        let rests = entry.time_in_force.rests();
        let by_budget = order.buy && !rests;
        // No source says that the share minimum binds immediate orders.
        if dollars.is_zero() || shares.is_zero() || rests && shares < minimum {
            return Err(Refusal::TooSmall {
                size: shares,
                minimum,
            });
        }
        if dollars > FUNDS {
            return Err(Refusal::Funds);
        }
        if self.is_polymarket()
            && by_budget
            && (dollars.scale() > 2 || shares.scale() > 4.max(tick.scale() + 2))
        {
            return Err(Refusal::ImmediateBuyPrecision);
        }
        if self.is_polymarket() && !by_budget && shares.scale() > 2 {
            return Err(Refusal::SharePrecision);
        }

        // The derived amount was rounded, so the ratio is only near a tick.
        let ratio = dollars / shares;
        let nearest = floor_to(ratio + tick / Decimal::TWO, tick);
        let fits = (tick..=Decimal::ONE - tick).contains(&nearest)
            && match (by_budget, self.is_polymarket()) {
                (true, _) => (dollars / nearest - shares).abs() < CENT,
                (false, true) => dollars == shares * nearest,
                (false, false) => (shares * nearest - dollars).abs() < UNIT,
            };
        if !fits {
            return Err(Refusal::Tick {
                price: ratio.round_dp(6).normalize(),
                tick,
            });
        }
        // Shares that were rounded up bid just under the tick, and miss it.
        let price = if by_budget {
            floor_to(ratio, tick)
        } else {
            nearest
        };
        if self.is_polymarket()
            && order.buy
            && dollars < Decimal::ONE
            && (!rests || market.crosses(true, price))
        {
            return Err(Refusal::TooCheap(dollars));
        }
        Ok(Amounts {
            price,
            shares,
            budget: by_budget.then_some(dollars),
        })
    }

    pub(super) fn expiry(&self, entry: &Entry, now: i64) -> Result<Option<i64>, Refusal> {
        // The pages ask only for the minute by which an order ends early.
        let lead = if self.page || self.venue == Venue::Forkast {
            61
        } else {
            180
        };
        match (
            entry.time_in_force == TimeInForce::Gtd,
            entry.order.expiration,
        ) {
            (true, expiration) if expiration >= now + lead => Ok(Some(expiration)),
            (false, 0) => Ok(None),
            _ => Err(Refusal::Expiration),
        }
    }

    pub(super) fn check_fee_rate(&self, entry: &Entry) -> Result<(), Refusal> {
        let base = U256::from(self.base_fee());
        let wrong = |rate| {
            if self.is_polymarket() {
                rate != base
            } else {
                rate < base
            }
        };
        if entry.order.fee_rate.is_some_and(wrong) {
            Err(Refusal::FeeRate)
        } else {
            Ok(())
        }
    }
}

fn from_units(units: U256) -> Result<Decimal, Refusal> {
    let units = i64::try_from(units)
        .ok()
        .filter(|units| *units <= 10_i64.pow(18))
        .ok_or(Refusal::Funds)?;
    Ok(Decimal::new(units, 6).normalize())
}
