//! A market's rules and its book.

use ordermux_core::grid::Grid;
use ordermux_core::json::Fields;
use ordermux_core::market::{Class, Fee};
use ordermux_core::{Book, Code, Decimal, Lane, Market, Problem, money};
use serde_json::Value;

use crate::Xt;
use crate::client::Request;

const BOOK_DEPTH: usize = 100;

impl Xt {
    pub(crate) async fn read_market(&self, name: &str, lane: Lane) -> Result<Market, Problem> {
        let symbol = name.to_ascii_lowercase();
        let query = [("symbol", symbol.as_str())];
        let request = Request::get("/public/symbol", &query);
        let result = self.request(lane, &self.costs.symbol, request).await?;
        let Some(entries) = result.list(&["symbols"]) else {
            return Err(Problem::unreadable("list of markets"));
        };
        for entry in entries {
            if entry.text(&["symbol"]).eq_ignore_ascii_case(&symbol) {
                return market(symbol, entry).ok_or_else(|| Problem::unreadable("market rules"));
            }
        }
        Err(Problem::from_venue(Code::UnknownMarket, "", ""))
    }

    pub(crate) async fn read_book(&self, market: &Market, lane: Lane) -> Result<Book, Problem> {
        let book = self.read_depth(market, BOOK_DEPTH, lane).await?;
        Book::read(&book, 0).ok_or_else(|| Problem::unreadable("book"))
    }

    pub(crate) async fn read_depth(
        &self,
        market: &Market,
        levels: usize,
        lane: Lane,
    ) -> Result<Value, Problem> {
        let levels = levels.to_string();
        let query = [("symbol", market.name.as_str()), ("limit", &levels)];
        let request = Request::get("/public/depth", &query);
        self.request(lane, &self.costs.depth, request).await
    }
}

pub fn is_closed(entry: &Value) -> bool {
    let is_off = |key| entry.flag(&[key]) == Some(false);
    entry.text(&["state"]) != "ONLINE" || is_off("tradingEnabled") || is_off("openapiEnabled")
}

fn market(name: String, entry: &Value) -> Option<Market> {
    let unit = |key| entry.text(&[key]).parse().ok().map(money::unit);
    let price_unit = unit("pricePrecision")?;
    let quote = entry.id(&["quoteCurrency"]).or(name.rsplit('_').next())?;
    let taker_fee_rate = entry.amount(&["takerFeeRate"]);
    Some(Market {
        class: Class::Spot,
        quote: quote.to_ascii_uppercase(),
        price: grid(entry, "PRICE", price_unit)?,
        size: grid(entry, "QUANTITY", unit("quantityPrecision")?)?,
        min_notional: limit(entry, "QUOTE_QTY", "min").unwrap_or_default(),
        notional_step: price_unit,
        taker_fee: taker_fee_rate.map_or(Fee::Free, Fee::Proportional),
        closed: is_closed(entry),
        name,
        ..Market::default()
    })
}

/// `None` means no limit, and so does a figure beyond our range, such as a maximum of 10^30.
fn limit(entry: &Value, filter: &str, key: &str) -> Option<Decimal> {
    let mut filters = entry.list(&["filters"])?.iter();
    let filter = filters.find(|candidate| candidate.text(&["filter"]) == filter)?;
    filter.amount(&[key]).filter(|value| !value.is_zero())
}

/// A value must obey both the precision and the filter's step, which counts from its minimum.
fn grid(entry: &Value, filter: &str, unit: Decimal) -> Option<Grid> {
    let min = limit(entry, filter, "min").unwrap_or_default();
    let step = limit(entry, filter, "tickSize");
    let counts_from_min = step.is_some() && min.scale() <= unit.scale();
    Some(Grid {
        step: money::common_multiple(step.unwrap_or(unit), unit)?,
        origin: if counts_from_min { min } else { Decimal::ZERO },
        min,
        max: limit(entry, filter, "max"),
    })
}
