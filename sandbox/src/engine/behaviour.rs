//! The switches that are on at one venue.

use std::collections::HashSet;

use crate::switches::{Quirk, SelfTrade};

#[derive(Default)]
pub struct Behaviour {
    quirks: HashSet<Quirk>,
    pub self_trade: SelfTrade,
}

impl Behaviour {
    pub fn set(&mut self, quirk: Quirk, on: bool) {
        if on {
            self.quirks.insert(quirk);
        } else {
            self.quirks.remove(&quirk);
        }
    }

    pub fn has(&self, quirk: Quirk) -> bool {
        let is_part_of_new_engine =
            matches!(quirk, Quirk::DollarSizeInPushes | Quirk::GroupedTrades);
        self.quirks.contains(&quirk)
            || is_part_of_new_engine && self.quirks.contains(&Quirk::NewEngine)
    }
}
