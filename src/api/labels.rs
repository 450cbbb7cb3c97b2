//! Giving orders the labels of their markets.

use std::collections::BTreeSet;

use ordermux_core::Code;

use super::view::OrderView;
use crate::runtime::Runtime;

/// Adds the labels that are known, and waits for none.
pub fn add<'a>(runtime: &Runtime, views: impl IntoIterator<Item = &'a mut OrderView>) {
    for view in views {
        add_to(runtime, view);
    }
}

/// For what people read. It waits briefly for the labels that are missing.
pub async fn fetch(runtime: &Runtime, views: &mut [OrderView]) {
    let mut markets = BTreeSet::new();
    for view in views.iter() {
        markets.extend(market_of(view));
        markets.extend(view.legs.iter().flatten().filter_map(market_of));
    }
    runtime.await_labels(&Vec::from_iter(markets)).await;
    add(runtime, views);
}

fn add_to(runtime: &Runtime, view: &mut OrderView) {
    view.label = market_of(view).and_then(|(venue, market)| runtime.label(venue, market));
    for leg in view.legs.iter_mut().flatten() {
        add_to(runtime, leg);
    }
}

/// The venue and the market, unless there is none to ask about.
fn market_of(view: &OrderView) -> Option<(&str, &str)> {
    let code = view.error.as_ref().map(|error| error.code);
    if matches!(code, Some(Code::UnknownMarket | Code::Forbidden)) {
        return None;
    }
    view.venue.as_deref().zip(view.market.as_deref())
}
