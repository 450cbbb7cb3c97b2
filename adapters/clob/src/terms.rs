//! The integers and options of an order that get signed.

use alloy_primitives::{Address, B256, U256};
use ordermux_core::{Decimal, money};
use serde_json::Value;

/// Collateral and shares both have six decimals.
pub const PLACES: u32 = 6;

#[derive(Clone, Debug, Default)]
pub struct Terms {
    pub token: U256,
    pub buys: bool,
    pub maker_amount: u128,
    pub taker_amount: u128,
    pub order_type: &'static str,
    pub expiration: u64,
    pub post_only: bool,
    pub fee_rate_bps: u64,
    pub metadata: B256,
    pub builder: B256,
    pub unsigned_metadata: Option<String>,
    pub referrer: Address,
    pub affiliate: Address,
    pub affiliate_percentage: u64,
}

impl Terms {
    pub fn shares(&self) -> Decimal {
        let units = if self.buys {
            self.taker_amount
        } else {
            self.maker_amount
        };
        i128::try_from(units)
            .ok()
            .and_then(|units| money::from_units(units, PLACES))
            .unwrap_or_default()
    }

    pub fn side(&self) -> &'static str {
        if self.buys { "BUY" } else { "SELL" }
    }
}

pub fn parse_token(text: &str) -> Option<U256> {
    let canonical = !text.starts_with('0')
        && !text.is_empty()
        && text.bytes().all(|byte| byte.is_ascii_digit());
    canonical
        .then(|| U256::from_str_radix(text, 10).ok())
        .flatten()
}

/// A position id, which only version 3 trades, has bits 40 to 103 clear.
pub fn is_position_id(token: U256) -> bool {
    (token >> 40usize).wrapping_to::<u64>() == 0
}

/// A builder's code, or its address.
pub fn parse_builder(option: &Value) -> Option<B256> {
    let text = option.as_str()?;
    let address = || Some(text.parse::<Address>().ok()?.into_word());
    text.parse().ok().or_else(address)
}
