//! What every venue adapter shares: the normalized order, the four outcomes, the [`Venue`] trait,
//! and the bounded transport beneath it. Nothing here names a venue.

pub mod book_feed;
pub mod budget;
pub mod cached;
pub mod catalogue;
pub mod clock;
mod dial;
pub mod door;
pub mod grid;
pub mod holdings;
pub mod json;
pub mod live_book;
pub mod market;
pub mod meter;
pub mod money;
pub mod order;
pub mod outcome;
pub mod problem;
pub mod secret;
pub mod settings;
pub mod socket;
pub mod symbols;
pub mod tape;
pub mod tls;
pub mod transport;
pub mod trial;
pub mod venue;
pub mod wallet;

pub use budget::{Cost, Gate, Lane};
pub use market::{Book, Level, Market};
pub use order::{OrderRequest, Shaped, Side, TimeInForce};
pub use outcome::{
    End, FeePaid, Finding, Handle, Outcome, Placed, Progress, Report, Search, Trade,
};
pub use problem::{Code, Problem};
pub use rust_decimal::Decimal;
pub use venue::{Profile, Staged, Venue};
