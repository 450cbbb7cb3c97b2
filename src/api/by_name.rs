//! Listing and cancelling by a market's name. With no venue given, the name stands for its market
//! at each venue that has one.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use ordermux_core::{Code, Problem};
use tokio::time::timeout;

use super::caller::{Caller, READ, TRADE};
use super::problem::Failure;
use crate::config::{self, Client, Config, VenueConfig};
use crate::engine::{CancelAll, Cancelled, Command, OrderResult, Refusal, Reply};
use crate::journal::Page;
use crate::order::{Filter, OrderId, Status, VenueFilter, market_name};
use crate::runtime::Runtime;

const MAX_ORDERS_CHECKED: usize = 1000;
/// The answer to a cancel must not hang on the journal.
const CHECK_PATIENCE: Duration = Duration::from_secs(2);

/// The venues at which a name was not resolved.
#[derive(Default)]
struct Misses {
    /// They have no such market, or several.
    denials: Vec<String>,
    /// They could not be asked.
    outages: Vec<String>,
}

impl Misses {
    fn add(&mut self, venue: &VenueConfig, problem: &Problem) {
        let text = format!("{}: {problem}", venue.name);
        if problem.code == Code::UnknownMarket {
            self.denials.push(text);
        } else {
            self.outages.push(text);
        }
    }

    fn denial(&self) -> Failure {
        if self.denials.is_empty() {
            return Failure::unprocessable("no such venue is configured; give the market's id");
        }
        Failure::unprocessable(self.denials.join(". "))
    }
}

pub fn venues_meant<'a>(config: &'a Config, venue: Option<&str>) -> Vec<&'a Arc<VenueConfig>> {
    match venue {
        Some(name) => config::named(&config.venues, name).into_iter().collect(),
        None => config.venues.values().collect(),
    }
}

/// The filter itself, or for a market's name, one filter by id for each venue that has the market.
pub async fn by_market_id(
    runtime: &Runtime,
    caller: &Client,
    filter: Filter,
) -> Result<Vec<Filter>, Failure> {
    let name = filter.market.as_deref().unwrap_or_default();
    if !market_name::is_name(name) {
        return Ok(vec![filter]);
    }
    let config = runtime.config();
    let mut venues = venues_meant(&config, filter.venue.as_ref().map(|own| &*own.name));
    venues.retain(|venue| caller.is_admin() || caller.may_use(&venue.name));
    let lookups = venues.iter().map(|own| runtime.resolve_market(own, name));

    let mut filters = Vec::new();
    let mut misses = Misses::default();
    for (venue, found) in venues.iter().zip(join_all(lookups).await) {
        match found {
            Ok(id) => filters.push(Filter {
                venue: Some(VenueFilter {
                    name: venue.name.clone(),
                    account: Some(venue.policy.account.clone()),
                }),
                market: Some(id),
                ..filter.clone()
            }),
            Err(problem) => misses.add(venue, &problem),
        }
    }
    // A list that lacks a venue's rows would look whole.
    if !misses.outages.is_empty() {
        return Err(Failure::unavailable(misses.outages.join(". ")));
    }
    if filters.is_empty() {
        return Err(misses.denial());
    }
    Ok(filters)
}

/// A page of the orders that fit a filter, whose market may be a name.
pub async fn page(
    caller: &Caller<READ>,
    filter: Filter,
    cursor: Option<OrderId>,
    limit: usize,
) -> Result<Page, Failure> {
    let runtime = &caller.runtime;
    let mut pages = Vec::new();
    for filter in by_market_id(runtime, &caller.client, filter).await? {
        pages.push(runtime.page(filter, cursor, limit).await?);
    }
    Ok(merge_pages(pages, limit))
}

fn merge_pages(pages: Vec<Page>, limit: usize) -> Page {
    let has_more = pages.iter().any(|page| page.next.is_some());
    let mut orders: Vec<_> = pages.into_iter().flat_map(|page| page.orders).collect();
    orders.sort_by_key(|family| Reverse(family.order.id));
    orders.dedup_by_key(|family| family.order.id);
    let has_more = has_more || orders.len() > limit;
    orders.truncate(limit);
    let last = orders.last().map(|family| family.order.id);
    Page {
        next: last.filter(|_| has_more),
        orders,
    }
}

/// The orders that were placed under the name are cancelled at once, with no catalogue. So are those
/// in the market that the configuration means by it. The others follow as each catalogue answers.
pub async fn cancel_all(caller: &Caller<TRADE>, command: CancelAll) -> Result<Cancelled, Failure> {
    let runtime = &caller.runtime;
    let config = runtime.config();
    let name = command.market.as_deref().unwrap_or_default();
    let venues = venues_meant(&config, command.venue.as_deref());
    let under_name = async {
        // A venue can wipe only by id.
        if command.client.is_none() {
            return Ok(Cancelled::default());
        }
        run(caller, command.clone()).await
    };
    let by_id = venues.iter().map(|own| cancel_at(caller, &command, own));
    let (under_name, by_id) = tokio::join!(under_name, join_all(by_id));

    let mut parts = vec![under_name?];
    let mut misses = Misses::default();
    let mut denying = Vec::new();
    for (venue, at_venue) in venues.iter().zip(by_id) {
        let (of_venue, miss) = at_venue?;
        parts.extend(of_venue);
        if let Some(problem) = miss {
            misses.add(venue, &problem);
            if problem.code == Code::UnknownMarket {
                denying.push(venue);
            }
        }
    }
    let is_resolved = parts.len() > 1;
    let mut cancelled = merge_cancels(parts);
    let is_unmatched = !is_resolved && cancelled.results.is_empty();

    let mut warnings = Vec::new();
    if !misses.outages.is_empty() {
        let warning = format!(
            "orders that gave this market by id may still be live. {}",
            misses.outages.join(". ")
        );
        if is_unmatched {
            return Err(Failure::unavailable(warning));
        }
        warnings.push(warning);
    } else if is_unmatched {
        return Err(misses.denial());
    }
    let checks = denying
        .iter()
        .map(|own| may_have_missed(runtime, &command, own));
    for (venue, has_missed) in denying.iter().zip(join_all(checks).await) {
        if has_missed {
            warnings.push(format!(
                "{} does not know {name:?}, and orders may still be live there; \
                 if it has renamed the market, cancel by the market's id",
                venue.name
            ));
        }
    }
    warnings.extend(cancelled.warning);
    cancelled.warning = (!warnings.is_empty()).then(|| warnings.join(". Also, "));
    Ok(cancelled)
}

/// Cancels in each market that the name stands for. Also says why the catalogue gave none.
async fn cancel_at(
    caller: &Caller<TRADE>,
    command: &CancelAll,
    venue: &VenueConfig,
) -> Result<(Vec<Cancelled>, Option<Problem>), Failure> {
    let name = command.market.as_deref().unwrap_or_default();
    let in_market = |id: &str| CancelAll {
        venue: Some(venue.name.clone()),
        market: Some(id.to_owned()),
        ..command.clone()
    };
    let pinned = caller.runtime.configured_market(venue, name).ok();
    let in_pinned = async {
        let Some(id) = &pinned else {
            return Ok(None);
        };
        match caller.run(Command::CancelAll(in_market(id))).await? {
            Reply::Cancelled(cancelled) => Ok(Some(cancelled)),
            // It has no orders, and the venue has dropped it since it was pinned.
            Reply::Refused(Refusal::Unprocessable(_)) => Ok(None),
            other => Err(Failure::of_reply(other)),
        }
    };
    let in_listed = async {
        match caller.runtime.resolve_market(venue, name).await {
            Ok(id) if pinned.as_ref() == Some(&id) => Ok::<_, Failure>((None, None)),
            Ok(id) => Ok((Some(run(caller, in_market(&id)).await?), None)),
            Err(problem) => Ok((None, Some(problem))),
        }
    };
    let (in_pinned, in_listed) = tokio::join!(in_pinned, in_listed);
    let (in_listed, miss) = in_listed?;
    Ok((in_pinned?.into_iter().chain(in_listed).collect(), miss))
}

/// Whether the venue has live orders in a market that may once have had the name.
async fn may_have_missed(runtime: &Runtime, command: &CancelAll, venue: &VenueConfig) -> bool {
    let filter = Filter {
        client: command.client.clone(),
        venue: Some(VenueFilter {
            name: venue.name.clone(),
            account: Some(venue.policy.account.clone()),
        }),
        statuses: vec![Status::Pending, Status::Unknown, Status::Open],
        ..Filter::default()
    };
    let read = runtime.page(filter.clone(), None, MAX_ORDERS_CHECKED);
    let Ok(Ok(page)) = timeout(CHECK_PATIENCE, read).await else {
        return true;
    };
    // A symbol is its own name, so only a token can lose one.
    let is_token = |market: &str| market.bytes().all(|byte| byte.is_ascii_digit());
    let families = page.orders.iter();
    let mut orders = families.flat_map(|family| family.legs.iter().chain([&family.order]));
    orders.any(|order| {
        let is_in_token = order.destination().is_some_and(|to| is_token(&to.market));
        let is_left = filter.matches(order) && !order.state.cancel_requested;
        is_in_token && (is_left || page.next.is_some())
    })
}

pub async fn run(caller: &Caller<TRADE>, command: CancelAll) -> Result<Cancelled, Failure> {
    match caller.run(Command::CancelAll(command)).await? {
        Reply::Cancelled(cancelled) => Ok(cancelled),
        other => Err(Failure::of_reply(other)),
    }
}

fn merge_cancels(parts: Vec<Cancelled>) -> Cancelled {
    let mut all = Cancelled::default();
    let mut by_order = BTreeMap::new();
    for part in parts {
        for result in part.results {
            match &result {
                OrderResult::Sent { family, .. } => drop(by_order.insert(family.order.id, result)),
                _ => all.results.push(result),
            }
        }
        // The parts overlap, so their sum would be too many.
        all.more = all.more.max(part.more);
        all.warning = all.warning.or(part.warning);
        if let Some(wiped) = part.wiped {
            all.wiped.get_or_insert_default().extend(wiped);
        }
    }
    all.results.extend(by_order.into_values());
    all
}
