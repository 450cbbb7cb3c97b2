//! What an order is, and the records that the journal keeps. Plain data, with no I/O.

mod fees;
mod figures;
mod fills;
mod halt;
mod ids;
mod intent;
mod limits;
pub mod market_name;
mod new_order;
mod parent;
mod position;
#[cfg(test)]
mod position_tests;
pub mod record;
mod routing;
mod state;
mod status;
mod stored;
mod transition;
#[cfg(test)]
mod transition_tests;

pub use fills::{Fill, Revision};
pub use halt::Halt;
pub use ids::{
    AccountId, BatchId, ClientName, ClientOrderId, HaltId, IdSource, OrderId, VenueName,
    VenueOrderId,
};
pub use intent::{Destination, Intent, Mode, OrderType};
pub use limits::Limits;
pub use new_order::NewOrder;
pub use position::{Position, PositionKey, base_asset, quote_asset, signed};
pub use routing::{LeftOut, Routing, Single};
pub use state::{Delivery, Snapshot, Stage, Status};
pub use stored::{DAY_MS, Exposure, Family, Filter, Order, VenueFilter};
pub use transition::Change;
