//! What a fill costs. No venue of the three states it, so each figure is computed from a rate.

use ordermux_core::json::Fields;
use ordermux_core::market::Fee;
use ordermux_core::{Decimal, Level, money};
use serde_json::Value;

use crate::terms::PLACES;

const FEE_PLACES: u32 = 5;
const MAX_EXPONENT: u32 = 8;

/// A market's `fd`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Curve {
    fee: Fee,
    makers_pay: bool,
}

impl Curve {
    /// `rules` is a reply of `/clob-markets`.
    pub fn read(rules: &Value) -> Option<Self> {
        // An absent curve means no fee only in a reply that does describe a market.
        rules.amount(&["mts"])?;
        let curve = rules.at("fd");
        if curve.at("r").is_null() {
            return Some(Self::default());
        }
        let exponent = match curve.at("e") {
            Value::Null => 1,
            _ => money::to_units(curve.amount(&["e"])?, 0)?.try_into().ok()?,
        };
        let rate = curve.amount(&["r"])?;
        (exponent <= MAX_EXPONENT).then_some(Self {
            fee: Fee::Curve { rate, exponent },
            makers_pay: curve.flag(&["to"]) == Some(false),
        })
    }

    fn on(self, level: Level, is_taker: bool) -> Decimal {
        if !is_taker && !self.makers_pay {
            return Decimal::ZERO;
        }
        self.fee.per_unit(level.price).saturating_mul(level.size)
    }
}

/// A builder's terms, each as a fraction.
#[derive(Clone, Copy, Debug, Default)]
pub struct BuilderRates {
    /// Of the notional on Polymarket, and of the whole fee on Kuest.
    taker: Decimal,
    /// Of the notional.
    maker: Decimal,
}

impl BuilderRates {
    /// What Kuest applies to an order with no builder, or with one that is not registered.
    pub fn kuests_default() -> Self {
        Self {
            taker: Decimal::new(3, 1),
            maker: Decimal::ZERO,
        }
    }

    pub fn read(reply: &Value) -> Option<Self> {
        let taker = reply.amount(&["builder_taker_fee_rate_bps", "builder_taker_fee_share_bps"])?;
        let maker = reply.amount(&["builder_maker_fee_rate_bps", "builder_maker_flat_fee_bps"]);
        let rates = Self {
            taker: fraction(taker),
            maker: fraction(maker.unwrap_or_default()),
        };
        (rates.taker < Decimal::ONE && rates.maker < Decimal::ONE).then_some(rates)
    }
}

fn fraction(basis_points: Decimal) -> Decimal {
    basis_points.saturating_mul(money::unit(4))
}

fn notional(level: Level) -> Decimal {
    level.size.saturating_mul(level.price)
}

pub fn polymarket(level: Level, is_taker: bool, curve: Curve, builder: BuilderRates) -> Decimal {
    let rate = if is_taker {
        builder.taker
    } else {
        builder.maker
    };
    let venues = money::floor_places(curve.on(level, is_taker), FEE_PLACES);
    let builders = money::floor_places(notional(level).saturating_mul(rate), FEE_PLACES);
    venues.saturating_add(builders)
}

pub fn kuest(level: Level, is_taker: bool, curve: Curve, builder: BuilderRates) -> Decimal {
    let exact = curve.on(level, is_taker);
    let mut base = Decimal::ZERO;
    if exact >= money::unit(FEE_PLACES) {
        let half = Decimal::new(5, FEE_PLACES + 1);
        base = money::floor_places(exact.saturating_add(half), FEE_PLACES);
    }
    if !is_taker {
        return base.saturating_add(round_up(notional(level).saturating_mul(builder.maker)));
    }
    let total = base.checked_div(Decimal::ONE - builder.taker);
    round_up(total.unwrap_or(base))
}

/// In shares for a buy, and in dollars for a sell.
pub fn forkast(level: Level, buys: bool, basis_points: Decimal) -> Decimal {
    let per_share = Fee::Tent(fraction(basis_points)).per_unit(level.price);
    let mut fee = per_share.saturating_mul(level.size);
    if buys {
        fee = fee.checked_div(level.price).unwrap_or_default();
    }
    money::floor_places(fee, PLACES)
}

fn round_up(value: Decimal) -> Decimal {
    let floor = money::floor_places(value, FEE_PLACES);
    if floor == value {
        return floor;
    }
    floor.saturating_add(money::unit(FEE_PLACES))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn number(text: &str) -> Decimal {
        money::parse(text).unwrap()
    }

    fn level(size: &str, price: &str) -> Level {
        Level {
            price: number(price),
            size: number(size),
        }
    }

    fn curve(fd: Value) -> Curve {
        Curve::read(&json!({"mts": "0.01", "fd": fd})).unwrap()
    }

    #[test]
    fn polymarket_floors_a_takers_fee_and_adds_the_builders() {
        let sports = curve(json!({"r": "0.05", "e": 1, "to": true}));
        let none = BuilderRates::default();
        let rates = json!({"builder_taker_fee_rate_bps": 100, "builder_maker_fee_rate_bps": 50});
        let builder = BuilderRates::read(&rates).unwrap();
        for (level, is_taker, builder, expected) in [
            // A charge that a user saw.
            (level("25", "0.42"), true, none, "0.3045"),
            (level("25", "0.42"), false, none, "0"),
            // 0.0126672
            (level("1.04", "0.42"), true, none, "0.01266"),
            (level("25", "0.42"), true, builder, "0.4095"),
            (level("25", "0.42"), false, builder, "0.0525"),
        ] {
            let fee = polymarket(level, is_taker, sports, builder);
            assert_eq!(fee, number(expected));
        }
        let free = curve(Value::Null);
        assert!(polymarket(level("25", "0.42"), true, free, none).is_zero());
    }

    #[test]
    fn kuest_rounds_its_base_and_grosses_it_up_by_the_builders_share() {
        let usual = curve(json!({"r": "0.0441", "e": 1, "to": true}));
        let default = BuilderRates::kuests_default();
        let rates = json!({"builder_taker_fee_share_bps": 5000, "builder_maker_flat_fee_bps": 100});
        let builder = BuilderRates::read(&rates).unwrap();
        for (level, is_taker, builder, expected) in [
            // The example in Kuest's documentation.
            (level("100", "0.5"), true, default, "1.575"),
            (level("100", "0.5"), false, default, "0"),
            // 0.011025 rounds to 0.01103, which is 70% of 0.0157571…
            (level("1", "0.5"), true, default, "0.01576"),
            // 0.0000087318 is under the least fee, though it would round up to it.
            (level("0.02", "0.01"), true, default, "0"),
            (level("100", "0.5"), true, builder, "2.205"),
            (level("100", "0.5"), false, builder, "0.5"),
        ] {
            assert_eq!(kuest(level, is_taker, usual, builder), number(expected));
        }
        let for_all = curve(json!({"r": "0.0441", "e": 1, "to": false}));
        let fee = kuest(level("100", "0.5"), false, for_all, default);
        assert_eq!(fee, number("1.1025"));
    }

    #[test]
    fn forkast_charges_a_buy_in_shares() {
        let rate = number("200");
        assert_eq!(forkast(level("100", "0.6"), false, rate), number("0.8"));
        assert_eq!(forkast(level("100", "0.6"), true, rate), number("1.333333"));
        assert_eq!(forkast(level("100", "0.4"), true, rate), number("2"));
    }

    #[test]
    fn a_rate_that_cannot_be_read_is_not_taken_for_none() {
        for rules in [
            json!({"error": "busy"}),
            json!({"mts": "0.01", "fd": {"r": "soon"}}),
            json!({"mts": "0.01", "fd": {"r": "0.05", "e": "1.5"}}),
        ] {
            assert!(Curve::read(&rules).is_none(), "{rules}");
        }
    }
}
