//! Our ids for orders at the venue. XT accepts duplicates, so none is ever used again.

use ordermux_core::Problem;
use ordermux_core::wallet::random_u64;

/// A lookup has only the id to tell it which lists to read. No hex digit is an `m`.
const MARGIN: char = 'm';
const SPOT: char = 's';

/// The ids of one request's orders.
pub struct ClientIds(String);

impl ClientIds {
    pub fn new() -> Result<Self, Problem> {
        let high = random_u64()?;
        let low = random_u64()? & 0xfff;
        Ok(Self(format!("{high:016x}{low:03x}")))
    }

    /// 22 characters, the shortest limit that XT's documentation gives.
    pub fn get(&self, index: usize, is_margin: bool) -> String {
        let kind = if is_margin { MARGIN } else { SPOT };
        format!("{kind}{}{index:02x}", self.0)
    }
}

pub fn is_margin(client_id: &str) -> bool {
    client_id.starts_with(MARGIN)
}
