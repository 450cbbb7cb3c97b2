//! The order-book protocol that Polymarket, Kuest and Forkast share. Each of their crates
//! describes its [`Dialect`], and this one does the work.

mod account;
mod auth;
mod budgets;
mod cancel;
mod client;
mod credentials;
mod derive;
pub mod dialect;
mod entry;
mod fingerprint;
mod lookup;
mod markets;
mod place;
mod reads;
mod records;
mod refusal;
mod reply;
mod shape;
mod sign;
mod stream;
mod terms;
mod venue;

pub use alloy_primitives::{Address, address, b256};
pub use budgets::kuest_costs;
pub use client::Clob;
pub use sign::Stamp;
