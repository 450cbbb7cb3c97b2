//! Finding markets by name: Polymarket's and Kuest's catalogues, and a Forkast site's list.

use serde_json::{Value, json};

use super::catalogue::{self, condition, is_neg_risk, opposite};
use super::holdings::{cursor_at, cursor_offset};
use super::signed::is_v3;
use super::{Clob, error};
use crate::engine::{Engine, Market};
use crate::json::{merged, number, plain};
use crate::types::Venue;
use crate::wire::{Answer, Reply, Request};

const MAX_LIMIT: usize = 100;
const MAX_TOKENS: usize = 50;
const FORKAST_PAGE: usize = 40;
const END_DATE: &str = "2035-12-31T00:00:00Z";

/// The first outcomes of the markets that share an event slug.
struct Event<'a> {
    first: &'a Market,
    markets: Vec<&'a Market>,
}

impl Event<'_> {
    fn is_closed(&self) -> bool {
        self.markets.iter().all(|market| market.won.is_some())
    }

    fn title(&self) -> &str {
        &self.first.names().event_title
    }
}

impl Clob {
    /// Everything under `/catalogue`.
    pub(super) fn discover(&self, engine: &Engine, request: &Request) -> Answer {
        let segments = request.decoded_segments();
        let segments: Vec<_> = segments.iter().skip(1).map(String::as_str).collect();
        let body = match (self.venue, segments.as_slice()) {
            (Venue::Forkast, ["api", "events"]) => site_events(engine, request),
            (Venue::Forkast, _) => return Err(Reply::not_found()),
            (_, ["markets", "slug", slug]) => {
                let market = conditions(engine).find(|it| it.names().slug == *slug);
                self.market_json(engine, market.ok_or_else(no_such_slug)?)
            }
            (_, ["events", "slug", slug]) => {
                let mut events = events(engine).into_iter();
                let event = events.find(|it| it.first.names().event_slug == *slug);
                self.event_json(engine, &event.ok_or_else(no_such_slug)?)
            }
            (_, ["public-search"]) => self.search(engine, request)?,
            (Venue::Polymarket, ["markets", "keyset"]) => {
                let markets = self.listing(engine, request);
                keyset(request, "markets", &markets, |it| {
                    self.market_json(engine, it)
                })?
            }
            (Venue::Polymarket, ["events", "keyset"]) => {
                let words = request.param("title_search").unwrap_or_default();
                let mut events = events(engine);
                events.retain(|event| {
                    has_words(event.title(), words)
                        && request.admits("closed", &event.is_closed().to_string())
                });
                keyset(request, "events", &events, |it| self.event_json(engine, it))?
            }
            (Venue::Kuest, ["markets"]) => {
                let limit = request.count("limit").unwrap_or(20).min(MAX_LIMIT);
                let offset = request.count("offset").unwrap_or(0);
                let markets = self.listing(engine, request).into_iter();
                let page = markets.skip(offset).take(limit);
                page.map(|it| self.market_json(engine, it)).collect()
            }
            _ => return Err(Reply::not_found()),
        };
        Ok(Reply::ok(body))
    }

    fn listing<'a>(&self, engine: &'a Engine, request: &Request) -> Vec<&'a Market> {
        let hides_closed = self.is_polymarket() && request.param("closed").is_none();
        let is_wanted = |market: &&Market| {
            let listing = &market.listing;
            let names = market.names();
            let is_closed = market.won.is_some();
            let tokens = [listing.name.clone(), opposite(&listing.name)];
            let by_token = |key, applies: bool| {
                request.param(key).is_none()
                    || applies && tokens.iter().any(|token| request.admits(key, token))
            };
            let is_new = self.has_position_ids(market);
            !(hides_closed && is_closed)
                && request.admits("closed", &is_closed.to_string())
                && request.admits("slug", &names.slug)
                && request.admits("event_slug", &names.event_slug)
                && request.admits("condition_ids", &listing.group)
                && request.admits("conditionId", &listing.group)
                && request.admits("mirror", &names.mirror_of.is_some().to_string())
                && by_token("clob_token_ids", !is_new)
                && by_token("position_ids", is_new)
        };
        conditions(engine).filter(is_wanted).collect()
    }

    /// Like a ranked search, it gives a whole event when its title or one of its questions fits.
    fn search(&self, engine: &Engine, request: &Request) -> Answer<Value> {
        let words = request.param("q");
        let words = words.ok_or_else(|| error(422, "q is required"))?;
        let only_active = request.param("events_status") == Some("active");
        let mut found = events(engine);
        found.retain(|event| {
            let mut questions = event.markets.iter().map(|it| &it.names().question);
            let fits = has_words(event.title(), words) || questions.any(|it| has_words(it, words));
            fits && !(only_active && event.is_closed())
        });
        let limit = request.count("limit_per_type").unwrap_or(5);
        let limit = limit.clamp(1, MAX_LIMIT);
        let page = request.count("page").unwrap_or(1).max(1);
        let offset = (page - 1).saturating_mul(limit);
        let has_more = offset.saturating_add(limit) < found.len();
        let body = json!({"pagination": {"hasMore": has_more, "totalResults": found.len()}});
        if found.is_empty() && self.is_polymarket() {
            return Ok(body);
        }
        let shown = found.iter().skip(offset).take(limit);
        let shown: Value = shown.map(|it| self.event_json(engine, it)).collect();
        Ok(merged(body, json!({"events": shown})))
    }

    fn has_position_ids(&self, market: &Market) -> bool {
        self.is_polymarket() && market.listing.name.parse().is_ok_and(is_v3)
    }

    fn event_json(&self, engine: &Engine, event: &Event) -> Value {
        let markets = event.markets.iter();
        let markets: Value = markets.map(|it| self.market_json(engine, it)).collect();
        json!({
            "slug": event.first.names().event_slug, "title": event.title(), "active": true,
            "closed": event.is_closed(), "markets": markets,
        })
    }

    /// Its lists travel as JSON inside strings.
    fn market_json(&self, engine: &Engine, market: &Market) -> Value {
        let listing = &market.listing;
        let names = market.names();
        let pair = |first: &str| json!([first, opposite(first)]).to_string();
        let prices = catalogue::outcomes(engine, market).map(|it| plain(it.mark()));
        let common = json!({
            "question": names.question, "slug": names.slug, "conditionId": listing.group,
            "outcomes": json!(names.outcomes).to_string(), "outcomePrices": prices.collect::<Value>().to_string(),
            "active": true, "closed": market.won.is_some(), "acceptingOrders": market.accepts_orders(),
            "negRisk": is_neg_risk(listing), "endDate": END_DATE,
        });
        let (version, ids_key) = if self.has_position_ids(market) {
            ("v2", "positionIds")
        } else {
            ("v1", "clobTokenIds")
        };
        let own = match &names.mirror_of {
            _ if self.is_polymarket() => json!({
                "version": version, "groupItemTitle": names.group_item_title, "enableOrderBook": true,
                "feeSchedule": {"rate": number(listing.fee.rate()), "exponent": 1},
            }),
            Some(token) => {
                json!({"mirrorConditionId": condition(token), "mirrorClobTokenIds": pair(token)})
            }
            None => json!({}),
        };
        merged(merged(common, own), json!({ids_key: pair(&listing.name)}))
    }
}

/// Polymarket's `/v2/tokens`.
pub fn tokens(engine: &Engine, request: &Request) -> Answer {
    let ids = request.values("token_id");
    if !(1..=MAX_TOKENS).contains(&ids.len()) {
        return Err(error(400, "token_id takes 1 to 50 ids"));
    }
    let mut data = Vec::new();
    for market in ids.iter().filter_map(|id| engine.market(id)) {
        let listing = &market.listing;
        data.push(json!({
            "token_id": listing.name, "condition_id": listing.group, "outcome": market.outcome(),
            "title": market.names().question, "market_slug": market.names().slug,
            "opposite_token_id": opposite(&listing.name), "closed": market.won.is_some(),
        }));
    }
    Ok(Reply::ok(json!({"data": data})))
}

/// The first outcome of each market.
pub fn conditions(engine: &Engine) -> impl Iterator<Item = &Market> {
    engine.markets.iter().filter(|it| it.outcome_index == 0)
}

fn events(engine: &Engine) -> Vec<Event<'_>> {
    let mut events: Vec<Event> = Vec::new();
    for market in conditions(engine) {
        let slug = &market.names().event_slug;
        let mut known = events.iter_mut();
        match known.find(|event| event.first.names().event_slug == *slug) {
            Some(event) => event.markets.push(market),
            None => events.push(Event {
                first: market,
                markets: vec![market],
            }),
        }
    }
    events
}

fn keyset<T>(
    request: &Request,
    key: &str,
    rows: &[T],
    show: impl Fn(&T) -> Value,
) -> Answer<Value> {
    if request.param("offset").is_some() {
        return Err(error(422, "offset is not supported; use after_cursor"));
    }
    let limit = request.count("limit").unwrap_or(20).clamp(1, MAX_LIMIT);
    let offset = cursor_offset(request.param("after_cursor"))?;
    let page: Value = rows.iter().skip(offset).take(limit).map(show).collect();
    let body = json!({key: page});
    let end = offset.saturating_add(limit);
    if end >= rows.len() {
        return Ok(body);
    }
    Ok(merged(body, json!({"next_cursor": cursor_at(end)})))
}

/// A Forkast site lists its active events.
fn site_events(engine: &Engine, request: &Request) -> Value {
    let words = request.param("search").unwrap_or_default();
    let mut events = events(engine);
    events.retain(|event| !event.is_closed() && has_words(event.title(), words));
    let offset = request.count("offset").unwrap_or(0);
    let mut rows = Vec::new();
    for event in events.iter().skip(offset).take(FORKAST_PAGE) {
        let markets = event.markets.iter();
        let markets: Value = markets.map(|it| site_market(engine, it)).collect();
        let slug = &event.first.names().event_slug;
        rows.push(json!({"slug": slug, "title": event.title(), "markets": markets}));
    }
    rows.into()
}

fn site_market(engine: &Engine, market: &Market) -> Value {
    let names = market.names();
    let mut outcomes = Vec::new();
    for outcome in catalogue::outcomes(engine, market) {
        outcomes.push(json!({
            "outcome_text": outcome.outcome(), "outcome_index": outcome.outcome_index,
            "token_id": outcome.listing.name,
        }));
    }
    json!({
        "condition_id": market.listing.group, "slug": names.slug, "title": names.question,
        "question": names.question, "is_active": market.accepts_orders(), "is_resolved": market.won.is_some(),
        "neg_risk": is_neg_risk(&market.listing), "outcomes": outcomes,
    })
}

fn has_words(text: &str, words: &str) -> bool {
    let text = text.to_lowercase();
    let words = words.to_lowercase();
    words.split_whitespace().all(|word| text.contains(word))
}

fn no_such_slug() -> Reply {
    error(404, "slug not found")
}
