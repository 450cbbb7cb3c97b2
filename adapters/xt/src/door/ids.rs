//! An order's `orderId` at the door, which is also its `client_order_id` in ordermux.
//!
//! It is a hash of the bot's `clientOrderId`. So it is known before the order leaves, a resend gets
//! the same one, and either of the two finds the order on any replica.

use alloy_primitives::keccak256;
use ordermux_core::Problem;
use ordermux_core::wallet::random_u64;

/// Every id has 19 digits and fits in 63 bits, as XT's own do.
const LOWEST: u64 = 1 << 62;

fn from_bits(bits: u64) -> String {
    (LOWEST | bits >> 2).to_string()
}

/// Also makes a `tradeId` of a fill's id.
pub fn of(name: &str) -> String {
    let hash = keccak256(name);
    let first_word = hash.first_chunk().copied().unwrap_or_default();
    from_bits(u64::from_be_bytes(first_word))
}

pub fn random() -> Result<String, Problem> {
    random_u64().map(from_bits)
}

/// Whether a door may have made this id.
pub fn is_minted(text: &str) -> bool {
    let is_in_range = |id: u64| id >> 62 == 1;
    text.len() == 19 && text.parse().is_ok_and(is_in_range)
}
