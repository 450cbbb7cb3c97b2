//! One market of a catalogue, with its outcomes.

use ordermux_core::catalogue::{Listing, has_words};
use ordermux_core::clock::Monotonic;
use ordermux_core::json::{self, Fields};
use serde_json::Value;

use crate::terms::parse_token;
use crate::tokens::Token;

const MAX_SLUG_BYTES: usize = 300;
const MAX_TEXT_CHARS: usize = 300;

#[derive(Clone, Debug)]
pub struct Entry {
    pub slug: String,
    pub condition: String,
    pub event_slug: String,
    pub tradable: bool,
    pub tokens: Vec<Token>,
    question: String,
    event_title: String,
    /// Polymarket's ids for `tokens`, or none.
    mirrors: Vec<String>,
}

/// What a Forkast site lists.
pub struct SiteList {
    pub read_at: Monotonic,
    pub entries: Vec<Entry>,
    pub is_whole: bool,
}

impl Entry {
    /// `None` for a market that has no tokens yet, or whose tokens cannot be paired with names.
    pub fn from_gamma(market: &Value, event: &Value) -> Option<Self> {
        // A market can have both lists, and only one of them trades.
        let ids = match market.text(&["version"]).to_ascii_lowercase().as_str() {
            "v2" => texts(market.at("positionIds")),
            _ => texts(market.at("clobTokenIds")),
        };
        let outcomes = texts(market.at("outcomes"));
        if ids.len() != outcomes.len() {
            return None;
        }
        let pairs = ids.into_iter().zip(outcomes);
        let tokens = pairs.map(|(id, outcome)| Token { id, outcome }).collect();
        let mut entry = Self::new(market, event, tokens)?;
        let is_denied = |name| market.flag(&[name]) == Some(false);
        entry.tradable = market.flag(&["closed"]) != Some(true)
            && !["active", "acceptingOrders", "enableOrderBook"]
                .into_iter()
                .any(is_denied);
        let mirrors = texts(market.at("mirrorClobTokenIds"));
        if mirrors.len() == entry.tokens.len() {
            entry.mirrors = mirrors;
        }
        Some(entry)
    }

    pub fn from_site(market: &Value, event: &Value) -> Option<Self> {
        let mut outcomes: Vec<&Value> = market.list(&["outcomes"])?.iter().collect();
        outcomes.sort_by_key(|outcome| outcome.integer(&["outcome_index"]));
        let token = |outcome: &Value| Token {
            id: outcome.text(&["token_id"]).to_owned(),
            outcome: outcome.text(&["outcome_text"]).to_owned(),
        };
        let mut entry = Self::new(market, event, outcomes.into_iter().map(token).collect())?;
        entry.tradable = market.flag(&["is_active"]) != Some(false)
            && market.flag(&["is_resolved"]) != Some(true);
        Some(entry)
    }

    fn new(market: &Value, event: &Value, tokens: Vec<Token>) -> Option<Self> {
        let slug = market.text(&["slug"]);
        let is_sound =
            |token: &Token| parse_token(&token.id).is_some() && !token.outcome.is_empty();
        if !is_slug(slug) || tokens.is_empty() || !tokens.iter().all(is_sound) {
            return None;
        }
        let mut question = one_line(market.text(&["question", "title"]));
        if question.is_empty() {
            slug.clone_into(&mut question);
        }
        // The candidates of one event may share a question.
        let candidate = one_line(market.text(&["groupItemTitle"]));
        if !question.to_lowercase().contains(&candidate.to_lowercase()) {
            question = format!("{question} · {candidate}");
        }
        Some(Self {
            slug: slug.to_owned(),
            condition: market.text(&["conditionId", "condition_id"]).to_owned(),
            event_slug: one_line(event.text(&["slug"])),
            tradable: false,
            tokens,
            question,
            event_title: one_line(event.text(&["title"])),
            mirrors: Vec::new(),
        })
    }

    pub fn listings(&self) -> Vec<Listing> {
        let mut listings = Vec::new();
        for (index, token) in self.tokens.iter().enumerate() {
            let outcome = one_line(&token.outcome);
            let mirror = self.mirrors.get(index);
            listings.push(Listing {
                market: token.id.clone(),
                label: format!("{} · {outcome}", self.question),
                name: format!("{}:{outcome}", self.slug),
                tradable: self.tradable,
                mirror_of: mirror.filter(|id| parse_token(id).is_some()).cloned(),
            });
        }
        listings
    }

    pub fn listing(&self, token: &str) -> Option<Listing> {
        self.tokens.iter().find(|known| known.id == token)?;
        let mut listings = self.listings().into_iter();
        listings.find(|listing| listing.market == token)
    }

    /// The outcomes that have every word, in their own text or in their event's.
    pub fn matching(&self, words: &str) -> Vec<Listing> {
        let event = format!("{} {}", self.event_title, self.event_slug).to_lowercase();
        let mut listings = self.listings();
        for word in words.split_whitespace() {
            if !event.contains(&word.to_lowercase()) {
                listings.retain(|listing| has_words(listing, word));
            }
        }
        listings
    }
}

/// Whether the text can stand in a URL's path without changing its meaning.
pub fn is_slug(text: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    text.len() <= MAX_SLUG_BYTES
        && text.bytes().any(|byte| byte.is_ascii_alphanumeric())
        && text.bytes().all(is_plain)
}

/// A list, which may come as JSON inside a string.
fn texts(list: &Value) -> Vec<String> {
    let inner = list.as_str().map(|text| json::parse(text.as_bytes()));
    let items = inner.as_ref().unwrap_or(list).as_array();
    let text = |item| json::text(item).unwrap_or_default().to_owned();
    items.into_iter().flatten().map(text).collect()
}

fn one_line(text: &str) -> String {
    let plain = |letter: char| if letter.is_control() { ' ' } else { letter };
    let line: String = text.chars().take(MAX_TEXT_CHARS).map(plain).collect();
    line.trim().to_owned()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn market() -> Value {
        json!({"slug": "who-wins-tern", "question": "Who wins?\n", "groupItemTitle": "Tern",
            "outcomes": "[\"Yes\", \"No\"]", "clobTokenIds": "[\"11\", \"12\"]",
            "positionIds": ["21", "22"], "mirrorClobTokenIds": "[\"31\", \"32\"]",
            "active": true, "closed": false, "acceptingOrders": true})
    }

    fn with(key: &str, value: Value) -> Option<Entry> {
        let mut market = market();
        market[key] = value;
        Entry::from_gamma(&market, &json!({"title": "The Oslo election"}))
    }

    #[test]
    fn the_version_chooses_the_ids() {
        let no = Listing {
            market: "12".into(),
            label: "Who wins? · Tern · No".into(),
            name: "who-wins-tern:No".into(),
            tradable: true,
            mirror_of: Some("32".into()),
        };
        let old = with("version", "v1".into()).unwrap();
        assert_eq!(old.listing("12"), Some(no));
        let new = with("version", "v2".into()).unwrap();
        assert_eq!(new.listing("12"), None);
        assert_eq!(new.listing("22").unwrap().name, "who-wins-tern:No");
    }

    #[test]
    fn an_active_market_may_not_be_tradable() {
        assert!(!with("closed", true.into()).unwrap().tradable);
        assert!(!with("acceptingOrders", false.into()).unwrap().tradable);
    }

    #[test]
    fn ids_are_never_paired_by_guess() {
        assert!(with("clobTokenIds", "[\"11\"]".into()).is_none());
        assert!(with("clobTokenIds", "[\"11\", \"7.1e76\"]".into()).is_none());
        assert!(with("clobTokenIds", Value::Null).is_none());
        assert!(with("slug", "../time".into()).is_none());
        let lopsided = with("mirrorClobTokenIds", json!(["31"])).unwrap();
        assert_eq!(lopsided.listing("11").unwrap().mirror_of, None);
    }

    #[test]
    fn words_may_be_the_events() {
        let entry = with("version", "v1".into()).unwrap();
        assert_eq!(entry.matching("OSLO tern").len(), 2);
        assert_eq!(entry.matching("oslo yes").len(), 1);
        assert_eq!(entry.matching("oslo bob").len(), 0);
    }
}
