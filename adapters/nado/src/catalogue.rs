//! Every product, by its id and its symbol.
//!
//! It is kept apart from the markets' rules, so that no order waits behind a background read.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::catalogue::Listing;
use ordermux_core::json::Fields;
use ordermux_core::{Lane, Problem};
use serde_json::{Value, json};

use crate::Nado;
use crate::markets::is_closed;
use crate::records::{QUOTE_ASSET, QUOTE_PRODUCT, product_id};

/// By product id.
pub type Catalogue = BTreeMap<u32, Listing>;

impl Nado {
    pub(crate) async fn catalogue(&self, max_age: Duration) -> Result<Arc<Catalogue>, Problem> {
        self.catalogue.get(max_age, self.read_catalogue()).await
    }

    async fn read_catalogue(&self) -> Result<Catalogue, Problem> {
        let query = json!({"type": "symbols"});
        let data = self.query(Lane::Background, 2, query).await?;
        let unreadable = || Problem::unreadable("list of markets");
        let mut catalogue = Catalogue::new();
        for (symbol, entry) in data.at("symbols").as_object().ok_or_else(unreadable)? {
            let product = product_id(entry).ok_or_else(unreadable)?;
            if product != QUOTE_PRODUCT {
                catalogue.insert(product, listing(symbol, entry));
            }
        }
        Ok(catalogue)
    }
}

fn listing(symbol: &str, entry: &Value) -> Listing {
    // A spot market's symbol is only its token.
    let label = match entry.text(&["type"]) {
        "spot" => format!("{symbol}/{QUOTE_ASSET}"),
        _ => symbol.to_owned(),
    };
    Listing {
        market: symbol.to_owned(),
        label,
        name: symbol.to_owned(),
        tradable: !is_closed(entry),
        mirror_of: None,
    }
}
