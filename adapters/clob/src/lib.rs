//! The order-book protocol that Polymarket, Kuest and Forkast share. Each of their crates
//! describes its [`Dialect`], and this one does the work.

mod account;
mod auth;
mod balances;
mod books;
mod budgets;
mod cancel;
mod catalogue;
mod client;
mod credentials;
mod derive;
pub mod dialect;
mod entry;
mod explain;
mod fees;
mod fingerprint;
mod heartbeat;
mod holdings;
mod item;
mod lookup;
mod markets;
mod memory;
mod place;
mod positions;
mod pushes;
mod reads;
mod records;
mod refusal;
mod reply;
mod service;
mod services;
mod shape;
mod sign;
mod stream;
mod terms;
mod tokens;
mod trades;
mod unpriced;
mod venue;
mod wipe;
pub mod words;

pub use alloy_primitives::{Address, address, b256};
pub use budgets::kuest_costs;
pub use client::Clob;
pub use sign::Stamp;
