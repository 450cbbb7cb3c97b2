//! The bits that carry an order's type and flags.

use rust_decimal::{Decimal, dec};

use super::{Outcome, fail};
use crate::engine::Engine;
use crate::switches::Quirk;

#[derive(Clone, Copy)]
pub struct Appendix(pub u128);

impl Appendix {
    fn bits(self, from: u32, count: u32) -> u128 {
        self.0 >> from & ((1 << count) - 1)
    }

    pub fn is_isolated(self) -> bool {
        self.bits(8, 1) == 1
    }

    pub fn isolated_margin(self) -> Decimal {
        Decimal::from(self.bits(64, 64) as u64) / dec!(1_000_000)
    }

    pub fn order_type(self) -> &'static str {
        match self.bits(9, 2) {
            0 => "default",
            1 => "ioc",
            2 => "fok",
            _ => "post_only",
        }
    }

    pub fn is_taker(self) -> bool {
        matches!(self.order_type(), "ioc" | "fok")
    }

    pub fn is_reduce_only(self) -> bool {
        self.bits(11, 1) == 1
    }

    pub fn check(self, engine: &Engine) -> Outcome<()> {
        if self.bits(0, 8) != 1 {
            return fail(2095, "Invalid order version in the appendix.");
        }
        if self.bits(12, 2) != 0 {
            return fail(
                2009,
                "The order type is not currently supported: triggers have their own service.",
            );
        }
        if self.bits(14, 24) != 0 {
            return fail(2065, "The reserved bits of the appendix must be zero.");
        }
        if self.bits(38, 10) != 0 && self.bits(48, 16) == 0 {
            return fail(2118, "Invalid builder.");
        }
        if self.is_reduce_only() && !self.is_taker() && !engine.has(Quirk::RestingReduceOnly) {
            return fail(2067, "Only taker orders can be set as reduce only.");
        }
        Ok(())
    }
}
