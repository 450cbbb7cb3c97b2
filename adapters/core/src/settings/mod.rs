//! Reading the configuration file, so that each adapter owns its keys and every error names the
//! file, the line, the key and the likely fix without repeating a value.

mod connection;
mod keystore;
mod limits;
mod secrets;
mod section;
mod source;

pub use connection::{Connection, is_loopback};
pub use limits::Limits;
pub use section::Section;
pub use source::{ConfigError, Source, decode_text, read_bytes, read_text};
