//! An instrument: one name for the same thing on several venues.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::Decimal;
use ordermux_core::settings::{ConfigError, Section};

use super::venues::read_slippage;
use super::{VenueConfig, Venues};
use crate::engine::InstrumentPolicy;
use crate::order::market_name;

/// The planner's search doubles with each market.
const MAX_MARKETS: usize = 8;

pub struct Instrument {
    /// In order of preference.
    pub markets: Vec<(Arc<VenueConfig>, String)>,
    pub slippage: Decimal,
    pub book_timeout: Duration,
}

impl Instrument {
    pub(super) fn read(section: &Section, venues: &Venues) -> Result<Self, ConfigError> {
        let mut markets: Vec<(Arc<VenueConfig>, String)> = Vec::new();
        for entry in section.table_list("markets")? {
            let venue = read_venue(&entry, venues)?;
            let market = read_market(&entry)?;
            let is_listed = markets.iter().any(|(other_venue, other_market)| {
                other_venue.name == venue.name && other_market.eq_ignore_ascii_case(&market)
            });
            if is_listed {
                let why = "is listed twice, which would count its book twice";
                return Err(entry.error("market", why));
            }
            entry.finish()?;
            markets.push((venue, market));
        }
        let slippage = read_slippage(section)?;
        let book_timeout = section.millis("book_timeout_ms", 10..=10_000, 1000)?;
        section.finish()?;

        if !(1..=MAX_MARKETS).contains(&markets.len()) {
            let example = "{ venue = \"…\", market = \"…\" }";
            let fix = format!("must list 1 to {MAX_MARKETS} of {example}");
            return Err(section.error("markets", fix));
        }
        Ok(Self {
            markets,
            slippage,
            book_timeout,
        })
    }

    pub(super) fn policy(&self) -> InstrumentPolicy {
        let mut markets = Vec::new();
        for (venue, market) in &self.markets {
            markets.push((venue.name.clone(), market.clone()));
        }
        InstrumentPolicy {
            markets,
            slippage: self.slippage,
            book_timeout: self.book_timeout,
        }
    }
}

fn read_venue(entry: &Section, venues: &Venues) -> Result<Arc<VenueConfig>, ConfigError> {
    let Some(name) = entry.text("venue")? else {
        return Err(entry.missing("venue", "\"NAME\""));
    };
    let Some(venue) = venues.get(name) else {
        let fix = format!("is not a configured venue; those are {:?}", venues.keys());
        return Err(entry.error("venue", fix));
    };
    Ok(venue.clone())
}

fn read_market(entry: &Section) -> Result<String, ConfigError> {
    let valid = |text: &str| market_name::is_valid(text).then(|| text.to_owned());
    let market = entry.parsed("market", market_name::EXPECTED, valid)?;
    market.ok_or_else(|| entry.missing("market", "\"…\""))
}
