//! Every market. XT has no search, and lists them all in one reply.

use std::cmp::Reverse;
use std::sync::Arc;

use ordermux_core::catalogue::Listing;
use ordermux_core::json::Fields;
use ordermux_core::{Lane, Problem, symbols};
use serde_json::Value;

use crate::Xt;
use crate::client::Request;
use crate::markets::is_closed;

impl Xt {
    /// In the order of XT's own site.
    pub(crate) async fn catalogue(&self) -> Result<Arc<Vec<Listing>>, Problem> {
        let read = self.read_catalogue();
        self.catalogue.get(symbols::MAX_AGE, read).await
    }

    async fn read_catalogue(&self) -> Result<Vec<Listing>, Problem> {
        let request = Request::get("/public/symbol", &[]);
        let cost = &self.costs.symbol;
        let result = self.request(Lane::Background, cost, request).await?;
        let Some(entries) = result.list(&["symbols"]) else {
            return Err(Problem::unreadable("list of markets"));
        };
        let mut entries: Vec<_> = entries.iter().collect();
        entries.sort_by_key(|entry| Reverse(entry.integer(&["displayWeight"])));
        Ok(entries.into_iter().filter_map(listing).collect())
    }
}

/// `None` for a symbol that no order could name.
fn listing(entry: &Value) -> Option<Listing> {
    let symbol = entry.id(&["symbol"])?.to_ascii_lowercase();
    let label = match entry.text(&["displayName"]) {
        "" => symbol.replace('_', "/").to_ascii_uppercase(),
        name => name.to_owned(),
    };
    Some(Listing {
        market: symbol.clone(),
        label,
        name: symbol,
        tradable: !is_closed(entry),
        mirror_of: None,
    })
}
