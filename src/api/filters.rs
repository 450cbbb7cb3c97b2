//! The query parameters that the routes for fills, positions and balances share.

use std::collections::BTreeMap;

use axum::http::request::Parts;
use ordermux_core::json::is_plain_name;

use super::by_name::venues_meant;
use super::fields::shown;
use super::orders::venue_filter;
use super::problem::Failure;
use crate::config::{self, Client, Config};
use crate::order::{Filter, VenueName, market_name};

/// A query string with no unknown parameter, and none given twice.
pub struct Parameters(BTreeMap<&'static str, String>);

impl Parameters {
    pub fn parse(head: &Parts, known: &[&'static str]) -> Result<Self, Failure> {
        let query = head.uri.query().unwrap_or_default();
        let mut values = BTreeMap::new();
        for (key, value) in url::form_urlencoded::parse(query.as_bytes()) {
            let Some(name) = known.iter().find(|name| **name == key) else {
                return Err(Failure::bad(format!(
                    "unknown parameter {}; use {}",
                    shown(&key),
                    known.join(", ")
                )));
            };
            if values.insert(*name, value.into_owned()).is_some() {
                return Err(Failure::bad(format!("{name} is given twice")));
            }
        }
        Ok(Self(values))
    }

    pub fn read<T>(
        &self,
        name: &str,
        expected: &str,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, Failure> {
        let Some(text) = self.0.get(name) else {
            return Ok(None);
        };
        match read(text) {
            Some(value) => Ok(Some(value)),
            None => Err(Failure::bad(format!(
                "{name} must be {expected}, and is {}",
                shown(text)
            ))),
        }
    }

    fn name(&self, name: &str) -> Result<Option<String>, Failure> {
        let read = |text: &str| is_plain_name(text).then(|| text.to_owned());
        self.read(name, "a name", read)
    }

    /// By `client`, `venue` and `market`, within what the caller may see.
    pub fn filter(&self, config: &Config, caller: &Client) -> Result<Filter, Failure> {
        let mut client = caller.sees();
        if let Some(name) = self.name("client")? {
            let known = config::named(&config.clients, &name).map(|own| own.name.clone());
            // A client that has left the configuration may still have fills and positions.
            let name = known.unwrap_or_else(|| name.as_str().into());
            if !caller.is_admin() && name != caller.name {
                let detail = "another client's fills and positions need the admin scope";
                return Err(Failure::forbidden(detail));
            }
            client = Some(name);
        }
        let market = |text: &str| market_name::is_valid(text).then(|| text.to_owned());
        Ok(Filter {
            client,
            venue: self.name("venue")?.map(|name| venue_filter(config, &name)),
            market: self.read("market", market_name::EXPECTED, market)?,
            ..Filter::default()
        })
    }

    /// The one that `venue` names, or else all that the caller may see.
    pub fn venues(&self, config: &Config, caller: &Client) -> Result<Vec<VenueName>, Failure> {
        let name = self.name("venue")?;
        let mut venues = venues_meant(config, name.as_deref());
        let is_configured = !venues.is_empty();
        venues.retain(|venue| caller.is_admin() || caller.may_use(&venue.name));
        match name {
            Some(name) if !is_configured => Err(Failure::not_found(format!(
                "no venue is named {}",
                shown(&name)
            ))),
            Some(name) if venues.is_empty() => Err(Failure::forbidden(format!(
                "this client may not use {name}"
            ))),
            _ => Ok(venues.iter().map(|venue| venue.name.clone()).collect()),
        }
    }
}
