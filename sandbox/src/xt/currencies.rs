//! The public lists of currencies, which ccxt reads as it starts.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::symbols;
use crate::engine::Engine;

fn names(engine: &Engine) -> BTreeSet<&str> {
    let mut names = BTreeSet::new();
    for market in &engine.markets {
        let (base, quote) = symbols::currencies(&market.listing);
        names.extend([base, quote]);
    }
    names
}

pub fn all(engine: &Engine) -> Value {
    let describe = |name: &str| {
        json!({
            "currency": name, "fullName": name.to_uppercase(), "type": "FT", "maxPrecision": 8,
            "depositStatus": 0, "withdrawStatus": 0,
        })
    };
    let currencies: Value = names(engine).into_iter().map(describe).collect();
    json!({"time": engine.now_ms, "currencies": currencies})
}

/// Nothing can be deposited or withdrawn, so no currency has a chain.
pub fn chains(engine: &Engine) -> Value {
    let describe = |name| json!({"currency": name, "supportChains": []});
    names(engine).into_iter().map(describe).collect()
}
