//! One running venue: a protocol in front of an engine, with its faults, streams and connections.

mod books;
mod chaos;
mod delivery;
mod encode;
mod exchange;
mod faults;
mod http1;
mod http2;
mod listener;
mod socket;
mod state;
mod streams;

pub use listener::serve;
pub use state::{Site, State};
