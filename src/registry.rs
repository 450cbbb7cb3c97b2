//! The one place that names the venue crates.

use std::sync::Arc;

use ordermux_core::settings::{ConfigError, Section};
use ordermux_core::{Gate, Venue};

pub type Open = fn(&Section, Arc<dyn Gate>) -> Result<Arc<dyn Venue>, ConfigError>;

pub const KINDS: &[(&str, Open)] = &[
    ("polymarket", |section, gate| {
        Ok(Arc::new(ordermux_polymarket::open(section, gate)?))
    }),
    ("kuest", |section, gate| {
        Ok(Arc::new(ordermux_kuest::open(section, gate)?))
    }),
    ("forkast", |section, gate| {
        Ok(Arc::new(ordermux_forkast::open(section, gate)?))
    }),
    ("nado", |section, gate| {
        Ok(Arc::new(ordermux_nado::open(section, gate)?))
    }),
    ("xt", |section, gate| {
        Ok(Arc::new(ordermux_xt::open(section, gate)?))
    }),
];
