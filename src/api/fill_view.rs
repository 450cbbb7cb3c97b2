//! A fill as callers see it, in a list, an export or an event.

use std::collections::BTreeSet;
use std::sync::Arc;

use ordermux_core::outcome::{Liquidity, Settlement};
use ordermux_core::{Decimal, FeePaid, Side};
use serde::Serialize;
use utoipa::ToSchema;

use super::view::Time;
use crate::order::{ClientName, ClientOrderId, Fill, OrderId, VenueName};
use crate::runtime::Runtime;

#[derive(Serialize, ToSchema)]
#[schema(as = Fill)]
pub struct FillView {
    /// It stays the same when the fill is revised.
    pub fill_id: String,
    #[schema(value_type = String)]
    pub order_id: OrderId,
    /// The order by instrument that `order_id` is a leg of.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub parent_order_id: Option<OrderId>,
    #[schema(value_type = Option<String>)]
    pub client_order_id: Option<ClientOrderId>,
    #[schema(value_type = String)]
    pub client: ClientName,
    /// What the venue was called when the order left.
    #[schema(value_type = String)]
    pub venue: VenueName,
    #[schema(value_type = String)]
    pub market: Arc<str>,
    /// The market's name for people, if it is known.
    pub label: Option<String>,
    pub side: Side,
    /// Null until the venue has told it.
    pub price: Option<Decimal>,
    pub size: Decimal,
    pub fees: Vec<FeePaid>,
    /// Null if the venue does not say.
    pub liquidity: Option<Liquidity>,
    /// `failed` only in an event, which then takes back the fill with this id.
    pub settlement: Settlement,
    pub at: Time,
}

impl FillView {
    /// With its label if that is known. It waits for none.
    pub fn new(runtime: &Runtime, fill: Fill) -> Self {
        Self {
            label: runtime.label(&fill.venue, &fill.market),
            fill_id: fill.fill_id,
            order_id: fill.order_id,
            parent_order_id: fill.parent_id,
            client_order_id: fill.client_order_id,
            client: fill.client,
            venue: fill.venue,
            market: fill.market,
            side: fill.side,
            price: fill.price,
            size: fill.size,
            fees: fill.fees,
            liquidity: fill.liquidity,
            settlement: fill.settlement,
            at: Time(fill.at),
        }
    }
}

/// The venues and markets of these fills, each once.
pub fn markets_of(fills: &[Fill]) -> Vec<(&str, &str)> {
    let markets = fills.iter().map(|fill| (&*fill.venue, &*fill.market));
    Vec::from_iter(markets.collect::<BTreeSet<_>>())
}
