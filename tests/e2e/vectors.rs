//! Amounts, digests, signatures and HMACs, against what the venues' own SDKs produce.

mod clob;
mod nado;
mod xt;

use std::sync::Arc;

use futures_util::FutureExt;
use ordermux_clob::{Clob, Stamp};
use ordermux_core::Lane;
use ordermux_core::budget::OpenGate;
use ordermux_core::grid::Grid;
use ordermux_core::market::Class;
use ordermux_core::secret::Secret;
use ordermux_core::settings::{ConfigError, Section, Source};
use ordermux_core::{Code, Gate, Market, OrderRequest, Problem, Side, TimeInForce, Venue as _};

use crate::harness::*;

fn load(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

fn each<'a>(file: &'a Value, list: &str, count: usize) -> &'a [Value] {
    assert_eq!(file[list].as_array().unwrap().len(), count, "{list}");
    file[list].as_array().unwrap()
}

fn open<T>(
    open: fn(&Section, Arc<dyn Gate>) -> Result<T, ConfigError>,
    settings: &str,
    secret: &str,
) -> T {
    let variables = [
        ("KEY", keys::PRIVATE_KEY),
        ("API", keys::CLOB_API_KEY),
        ("SECRET", secret),
    ];
    let text = format!("url = 'http://127.0.0.1:9'\nprivate_key = {{ env = 'KEY' }}\n{settings}");
    let source = Source::parse(
        "test".as_ref(),
        &text,
        variables
            .map(|(name, value)| (name.into(), value.into()))
            .into(),
    )
    .unwrap();
    open(&source.root(), Arc::new(OpenGate)).unwrap()
}

/// A local key signs without waiting.
fn at_once<T>(signing: impl Future<Output = Result<T, ordermux_core::Problem>>) -> T {
    signing.now_or_never().unwrap().unwrap()
}
