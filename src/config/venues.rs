//! Venues, with the keys that are the router's rather than an adapter's, and instruments.

use std::collections::BTreeMap;
use std::sync::Arc;

use ordermux_core::settings::{ConfigError, Section};
use ordermux_core::{Decimal, Gate, json};

use super::Config;
use crate::link::Link;
use crate::registry::KINDS;
use crate::risk::Limits;

/// The planner's search doubles with each market.
const MAX_MARKETS_AN_INSTRUMENT: usize = 8;

pub struct VenueConfig {
    pub name: String,
    pub kind: &'static str,
    pub link: Arc<Link>,
    pub limits: Arc<Limits>,
    /// How far past the best price a market order with no price of its own may trade.
    pub slippage: Decimal,
    pub preload: Vec<String>,
}

fn slippage(section: &Section) -> Result<Decimal, ConfigError> {
    Ok(Decimal::new(
        section.whole("slippage_bps", 0..=9999)?.unwrap_or(100),
        4,
    ))
}

impl VenueConfig {
    pub fn read(name: &str, section: &Section, gate: &Arc<dyn Gate>) -> Result<Self, ConfigError> {
        let kinds: Vec<_> = KINDS.iter().map(|kind| (kind.0, *kind)).collect();
        let example = format!(
            "{:?}",
            kinds
                .iter()
                .find(|kind| kind.0 == name)
                .or(kinds.first())
                .map_or("", |kind| kind.0)
        );
        let (kind, open) = section
            .choice("kind", &kinds)?
            .ok_or_else(|| section.missing("kind", &example))?;
        let preload = section.texts("preload")?.unwrap_or_default();
        if !preload.iter().all(|market| json::is_plain_name(market)) {
            return Err(section.error("preload", "must list token ids or symbols"));
        }
        let poll_every = section.millis("poll_ms", 50..=3_600_000, 1000)?;
        let cut_off_after = section.whole("cut_off_after", 1..=1_000_000)?.unwrap_or(5);
        let venue = Self {
            name: name.to_owned(),
            kind,
            limits: Arc::new(Limits::read(section)?),
            slippage: slippage(section)?,
            preload: preload.into_iter().map(str::to_owned).collect(),
            link: Arc::new(Link::new(
                open(section, gate.clone())?,
                poll_every,
                cut_off_after,
            )),
        };
        section.finish().map(|()| venue)
    }

    pub fn inherit(&mut self, previous: &Config, digests: &BTreeMap<String, [u8; 32]>) {
        let prefix = format!("venues.{}.", self.name);
        let is_the_links =
            |key: &str| !(key.starts_with("limits.") || matches!(key, "slippage_bps" | "preload"));
        let own =
            |(key, _): &(&String, &[u8; 32])| key.strip_prefix(&prefix).is_some_and(is_the_links);
        let unchanged = digests
            .iter()
            .filter(own)
            .eq(previous.digests.iter().filter(own));
        if let Some(old) = previous.venues.get(&self.name).filter(|_| unchanged) {
            self.link = old.link.clone();
        }
    }
}

pub struct Instrument {
    /// In order of preference.
    pub markets: Vec<(Arc<VenueConfig>, String)>,
    pub slippage: Decimal,
    pub book_timeout: std::time::Duration,
}

impl Instrument {
    pub fn read(
        section: &Section,
        venues: &BTreeMap<String, Arc<VenueConfig>>,
    ) -> Result<Self, ConfigError> {
        let mut markets: Vec<(Arc<VenueConfig>, String)> = Vec::new();
        for entry in section.table_list("markets")? {
            let name = entry
                .text("venue")?
                .ok_or_else(|| entry.missing("venue", "\"NAME\""))?;
            let unknown = || {
                entry.error(
                    "venue",
                    format!("is not a configured venue; those are {:?}", venues.keys()),
                )
            };
            let venue = venues.get(name).ok_or_else(unknown)?;
            let market = entry.parsed("market", "a token id or symbol", |text| {
                json::is_plain_name(text).then_some(text)
            })?;
            let market = market.ok_or_else(|| entry.missing("market", "\"…\""))?;
            if markets
                .iter()
                .any(|(other, its)| other.name == name && its.eq_ignore_ascii_case(market))
            {
                return Err(entry.error(
                    "market",
                    "is listed twice, which would count its book twice",
                ));
            }
            entry.finish()?;
            markets.push((venue.clone(), market.to_owned()));
        }
        let instrument = Self {
            markets,
            slippage: slippage(section)?,
            book_timeout: section.millis("book_timeout_ms", 10..=10_000, 1000)?,
        };
        section.finish()?;
        if !(1..=MAX_MARKETS_AN_INSTRUMENT).contains(&instrument.markets.len()) {
            let fix = format!(
                "must list 1 to {MAX_MARKETS_AN_INSTRUMENT} of {{ venue = \"…\", market = \"…\" }}"
            );
            return Err(section.error("markets", fix));
        }
        Ok(instrument)
    }
}
