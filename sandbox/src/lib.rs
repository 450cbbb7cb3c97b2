//! Five trading venues, simulated at the wire.
//!
//! The sandbox is written from the venues' protocols and shares no code with the adapters, so an
//! order that it accepts has passed a second opinion on every signature, grid and cap.
//!
//! Each layer uses only those before it: `engine` and `net`; `protocol`; the venues (`clob`,
//! `nado`, `xt`) and `site`; `sandbox`; `control`; `start`.

mod clob;
mod clock;
mod control;
mod crypto;
mod engine;
mod json;
pub mod keys;
pub mod markets;
mod nado;
mod net;
mod protocol;
mod random;
mod sandbox;
mod site;
mod start;
mod switches;
mod types;
mod wire;
mod xt;

pub use net::Proxy;
pub use sandbox::{Sandbox, Wallet};
pub use switches::{Alpn, ChaosOptions, OrderError, Pushes, Quirk, Release, SelfTrade};
pub use types::{
    Chaos, ConnectionRecord, Fault, HoldingRecord, NamedMarket, Options, OrderRecord,
    RequestRecord, Route, Venue,
};
