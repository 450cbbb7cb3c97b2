//! Gamma, the catalogue of Polymarket and Kuest. It may ignore a filter, so every reply is checked
//! against what was asked for.

use futures_util::future::join_all;
use ordermux_core::Problem;
use ordermux_core::catalogue::Listing;
use ordermux_core::json::Fields;
use serde_json::Value;

use super::Matches;
use crate::client::Clob;
use crate::dialect::Family;
use crate::listed::{Entry, is_slug};
use crate::service::encode;
use crate::terms::{is_position_id, parse_token};

/// A search is ranked, so what lies further back fits worse.
const MAX_SEARCH_PAGES: usize = 4;
const MAX_LIST_PAGES: usize = 10;
const PAGE_SIZE: usize = 100;
/// A name picks from a larger event only by its market's own slug.
const MAX_CONFIRMED_MARKETS: usize = 8;

impl Clob {
    pub(super) async fn search_gamma(&self, matches: &mut Matches<'_>) -> Result<(), Problem> {
        if matches.words.is_empty() {
            return self.list_gamma(matches).await;
        }
        let catalogue = self.services.catalogue()?;
        let mut query = format!("q={}&limit_per_type=25", encode(matches.words));
        if self.dialect.family == Family::Polymarket {
            query.push_str("&events_status=active");
        }
        for number in 1..=MAX_SEARCH_PAGES {
            let target = format!("/public-search?{query}&page={number}");
            let page = catalogue.get(&target).await?;
            if !page.is_object() {
                return Err(unreadable());
            }
            for event in page.list(&["events"]).unwrap_or_default() {
                for entry in self.event_entries(event) {
                    matches.add(&entry);
                }
            }
            if matches.is_full() || page.at("pagination").flag(&["hasMore"]) != Some(true) {
                break;
            }
        }
        // The search is of titles, and people paste slugs too.
        if matches.listings.is_empty() && matches.words.contains('-') && is_slug(matches.words) {
            let slug = matches.words.to_ascii_lowercase();
            for entry in self.read_by_slug(&slug).await? {
                matches.add(&entry);
            }
        }
        Ok(())
    }

    async fn list_gamma(&self, matches: &mut Matches<'_>) -> Result<(), Problem> {
        let catalogue = self.services.catalogue()?;
        let is_keyset = self.dialect.family == Family::Polymarket;
        let mut cursor = String::new();
        for number in 0..MAX_LIST_PAGES {
            let target = if is_keyset {
                format!("/markets/keyset?limit={PAGE_SIZE}{cursor}")
            } else {
                let offset = number * PAGE_SIZE;
                format!("/markets?active=true&closed=false&limit={PAGE_SIZE}&offset={offset}")
            };
            let page = catalogue.get(&target).await?;
            let markets = markets_of(&page)?;
            for market in markets {
                if let Some(entry) = self.entry(market, &Value::Null) {
                    matches.add(&entry);
                }
            }
            let next = page.text(&["next_cursor"]);
            let is_last = if is_keyset {
                next.is_empty()
            } else {
                markets.len() < PAGE_SIZE
            };
            if is_last || matches.is_full() {
                break;
            }
            cursor = format!("&after_cursor={}", encode(next));
        }
        Ok(())
    }

    pub(super) async fn gamma_entries(&self, slug: &str) -> Result<Vec<Entry>, Problem> {
        let mut entries = self.read_by_slug(slug).await?;
        let tradable = entries.iter_mut().filter(|entry| entry.tradable);
        let first = tradable.take(MAX_CONFIRMED_MARKETS);
        let confirmations: Vec<_> = first.map(|entry| self.confirm_outcomes(entry)).collect();
        join_all(confirmations).await;
        Ok(entries)
    }

    /// The order book is the authority on which token is which outcome. It may not know a new
    /// market yet, and then the catalogue's word stands.
    async fn confirm_outcomes(&self, entry: &mut Entry) {
        let Ok(confirmed) = self.tokens_of(&entry.condition).await else {
            return;
        };
        for token in &mut entry.tokens {
            let same = confirmed.iter().find(|other| other.id == token.id);
            if let Some(same) = same
                && !same.outcome.is_empty()
                && !token.has_outcome(&same.outcome)
            {
                token.outcome.clone_from(&same.outcome);
            }
        }
    }

    async fn read_by_slug(&self, slug: &str) -> Result<Vec<Entry>, Problem> {
        if let Some(market) = self.read_slug("markets", slug).await? {
            return Ok(Vec::from_iter(self.entry(&market, &Value::Null)));
        }
        let event = self.read_slug("events", slug).await?;
        Ok(self.event_entries(&event.unwrap_or_default()))
    }

    async fn read_slug(&self, kind: &str, slug: &str) -> Result<Option<Value>, Problem> {
        let target = format!("/{kind}/slug/{slug}");
        match self.services.catalogue()?.find(&target).await? {
            Some(found) if !found.text(&["slug"]).eq_ignore_ascii_case(slug) => Err(
                Problem::unreadable("catalogue, which answered for another slug,"),
            ),
            found => Ok(found),
        }
    }

    pub(super) async fn gamma_listing(&self, token: &str) -> Result<Option<Listing>, Problem> {
        let target = if self.dialect.family == Family::Kuest {
            let Some(condition) = self.condition_of(token).await? else {
                return Ok(None);
            };
            format!("/markets?conditionId={condition}")
        } else if parse_token(token).is_some_and(is_position_id) {
            format!("/markets/keyset?position_ids={token}")
        } else {
            format!("/markets/keyset?clob_token_ids={token}")
        };
        let catalogue = self.services.catalogue()?;
        // Closed markets are left out unless they are asked for.
        for closed in ["", "&closed=true"] {
            let page = catalogue.get(&format!("{target}{closed}")).await?;
            let listing = |market| self.entry(market, &Value::Null)?.listing(token);
            if let Some(listing) = markets_of(&page)?.iter().find_map(listing) {
                return Ok(Some(listing));
            }
        }
        Ok(None)
    }

    fn event_entries(&self, event: &Value) -> Vec<Entry> {
        let markets = event.list(&["markets"]).unwrap_or_default().iter();
        markets
            .filter_map(|market| self.entry(market, event))
            .collect()
    }

    fn entry(&self, market: &Value, event: &Value) -> Option<Entry> {
        let mut entry = Entry::from_gamma(market, event)?;
        // Kuest's markets do not have this key.
        if self.dialect.family == Family::Polymarket {
            entry.tradable &= market.flag(&["acceptingOrders"]) == Some(true);
        }
        Some(entry)
    }
}

fn markets_of(page: &Value) -> Result<&[Value], Problem> {
    let bare = page.as_array().map(Vec::as_slice);
    bare.or(page.list(&["markets"])).ok_or_else(unreadable)
}

fn unreadable() -> Problem {
    Problem::unreadable("catalogue")
}
