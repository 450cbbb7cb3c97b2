//! A market's rules and its book.

use ordermux_core::clock::monotonic;
use ordermux_core::grid::Grid;
use ordermux_core::json::Fields;
use ordermux_core::market::{Class, Fee};
use ordermux_core::{Book, Code, Lane, Market, Problem};
use serde_json::{Value, json};
use tokio::time::timeout;

use crate::Nado;
use crate::records::{QUOTE_ASSET, product_id};
use crate::terms::{PLACES, magnitude, signed};

/// The most levels that Nado gives.
pub const BOOK_DEPTH: usize = 100;

pub fn product(market: &Market) -> Result<u32, Problem> {
    let id = market.native_id.parse();
    id.map_err(|_| Problem::unreadable("product id"))
}

impl Nado {
    pub(crate) async fn read_market(&self, name: &str, lane: Lane) -> Result<Market, Problem> {
        let asked_at = monotonic();
        let Ok(mut symbols) = timeout(self.profile.timeout * 2, self.symbols.lock()).await else {
            let message = "the venue does not answer";
            return Err(Problem::new(Code::VenueUnavailable, message));
        };
        // One catalogue holds every market, so those asked for together share one read.
        let catalogue = match &*symbols {
            Some((read_at, catalogue)) if *read_at >= asked_at => catalogue,
            _ => {
                let catalogue = self.query(lane, 2, json!({"type": "symbols"})).await?;
                &symbols.insert((monotonic(), catalogue)).1
            }
        };
        let Some(entries) = catalogue.at("symbols").as_object() else {
            return Err(Problem::unreadable("list of markets"));
        };
        for (symbol, entry) in entries {
            if symbol.eq_ignore_ascii_case(name) {
                return market(symbol, entry).ok_or_else(|| Problem::unreadable("market rules"));
            }
        }
        Err(Problem::from_venue(Code::UnknownMarket, "", ""))
    }

    pub(crate) async fn read_book(&self, market: &Market, lane: Lane) -> Result<Book, Problem> {
        let book = self.read_liquidity(market, lane).await?;
        Book::read(&book, PLACES).ok_or_else(|| Problem::unreadable("book"))
    }

    pub(crate) async fn read_liquidity(
        &self,
        market: &Market,
        lane: Lane,
    ) -> Result<Value, Problem> {
        let product = product(market)?;
        let query = json!({"type": "market_liquidity", "product_id": product, "depth": BOOK_DEPTH});
        self.query(lane, 1, query).await
    }
}

pub fn is_closed(entry: &Value) -> bool {
    entry.text(&["trading_status"]) == "not_tradable"
}

fn market(symbol: &str, entry: &Value) -> Option<Market> {
    let step = |name| {
        magnitude(entry.at(name))
            .filter(|step| !step.is_zero())
            .map(Grid::of)
    };
    Some(Market {
        name: symbol.to_owned(),
        native_id: product_id(entry)?.to_string(),
        class: match entry.text(&["type"]) {
            "spot" => Class::Spot,
            "perp" => Class::Perpetual,
            _ => return None,
        },
        quote: QUOTE_ASSET.to_owned(),
        price: step("price_increment_x18")?,
        size: step("size_increment")?,
        // Despite its name, an amount of the quote currency.
        min_notional: magnitude(entry.at("min_size"))?,
        taker_fee: signed(entry.at("taker_fee_rate_x18")).map_or(Fee::Free, Fee::Proportional),
        closed: is_closed(entry),
        isolated_only: entry.flag(&["isolated_only"]).unwrap_or(false),
        ..Market::default()
    })
}
