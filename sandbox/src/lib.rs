//! Five trading venues, simulated at the wire.
//!
//! The sandbox is written from the venues' protocols and shares no code with the adapters, so an
//! order that it accepts has passed a second opinion on every signature, grid and cap.

mod clob;
mod clock;
mod control;
mod crypto;
mod engine;
mod json;
pub mod keys;
pub mod markets;
mod nado;
mod sandbox;
mod server;
mod site;
mod types;
mod wire;
mod xt;

pub use sandbox::Sandbox;
pub use types::{Chaos, Fault, Options, OrderRecord, RequestRecord, Route, Venue};
