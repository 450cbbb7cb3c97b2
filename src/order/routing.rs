//! How an order by instrument was routed.

use ordermux_core::{Decimal, Problem};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// How an order by instrument was routed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Routing {
    /// What the planned legs cost or fetch, taker fees included, if the books hold.
    pub expected_cost: Option<Decimal>,
    pub best_single_venue: Option<Single>,
    /// The part of `size` or `notional` for which no leg was sent.
    pub unplaced: Option<Decimal>,
    pub left_out: Vec<LeftOut>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Single {
    pub venue: String,
    pub size: Decimal,
    pub cost: Decimal,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LeftOut {
    pub venue: String,
    pub error: Problem,
}
