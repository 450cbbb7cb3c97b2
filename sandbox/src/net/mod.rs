//! Sockets, TLS and HTTP framing. Nothing here knows a venue.

mod frames;
pub mod http1;
mod link;
mod proxy;
mod tasks;
mod tls;

pub use frames::{FrameWriter, relay};
pub use link::{Link, Links, Socket};
pub use proxy::Proxy;
pub use tasks::Tasks;
pub use tls::Identity;
