//! The one place that names the venue crates.

use std::sync::Arc;

use ordermux_core::settings::{ConfigError, Section};
use ordermux_core::{Gate, Venue};

/// Makes an adapter from a venue's table in the configuration.
type Open = fn(&Section, Arc<dyn Gate>) -> Result<Arc<dyn Venue>, ConfigError>;

#[derive(Clone, Copy)]
pub struct Kind {
    /// The value of the `kind` key.
    pub name: &'static str,
    pub open: Open,
}

/// The kind of venue whose markets a kind's listings may mirror.
pub fn mirrored_by(kind: &str) -> Option<&'static str> {
    (kind == "kuest").then_some("polymarket")
}

pub const KINDS: &[Kind] = &[
    Kind {
        name: "polymarket",
        open: |section, gate| Ok(Arc::new(ordermux_polymarket::open(section, gate)?)),
    },
    Kind {
        name: "kuest",
        open: |section, gate| Ok(Arc::new(ordermux_kuest::open(section, gate)?)),
    },
    Kind {
        name: "forkast",
        open: |section, gate| Ok(Arc::new(ordermux_forkast::open(section, gate)?)),
    },
    Kind {
        name: "nado",
        open: |section, gate| Ok(Arc::new(ordermux_nado::open(section, gate)?)),
    },
    Kind {
        name: "xt",
        open: |section, gate| Ok(Arc::new(ordermux_xt::open(section, gate)?)),
    },
];
