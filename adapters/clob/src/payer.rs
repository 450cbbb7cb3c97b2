//! What a fee depends on, of the order that pays it. Trade records do not name the builder.

use alloy_primitives::B256;
use ordermux_core::{Placed, Side};

use crate::terms::parse_builder;

#[derive(Clone, Debug)]
pub struct Payer {
    pub token: String,
    pub condition: String,
    pub buys: bool,
    pub builder: B256,
}

impl Payer {
    pub fn of(order: &Placed) -> Self {
        let builder = order.builder.as_ref().and_then(parse_builder);
        Self {
            token: order.market.clone(),
            condition: order.native_id.clone(),
            buys: order.side == Side::Buy,
            builder: builder.unwrap_or_default(),
        }
    }
}
