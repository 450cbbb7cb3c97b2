//! Listing and cancelling by a market's name. With no venue given, the name stands for its market
//! at each venue that has one.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::future::join_all;
use ordermux_core::{Code, Problem};

use super::caller::{Caller, READ, TRADE};
use super::problem::Failure;
use crate::config::{self, Client, Config, VenueConfig};
use crate::engine::{CancelAll, Cancelled, Command, OrderResult, Reply};
use crate::journal::Page;
use crate::order::{Filter, OrderId, VenueFilter, market_name};
use crate::runtime::Runtime;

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

/// The orders that were placed under the name are cancelled at once, with no catalogue. The others
/// in its market follow as each venue's catalogue answers.
pub async fn cancel_all(caller: &Caller<TRADE>, command: CancelAll) -> Result<Cancelled, Failure> {
    let config = caller.runtime.config();
    let name = command.market.as_deref().unwrap_or_default();
    let venues = venues_meant(&config, command.venue.as_deref());
    let under_name = async {
        // A venue can wipe only by id.
        if command.client.is_none() {
            return Ok(Cancelled::default());
        }
        run(caller, command.clone()).await
    };
    let mut by_id = Vec::new();
    for venue in &venues {
        let mut command = command.clone();
        by_id.push(async move {
            command.market = Some(caller.runtime.resolve_market(venue, name).await?);
            command.venue = Some(venue.name.clone());
            Ok::<_, Problem>(run(caller, command).await)
        });
    }
    let (under_name, by_id) = tokio::join!(under_name, join_all(by_id));

    let mut parts = vec![under_name?];
    let mut misses = Misses::default();
    for (venue, part) in venues.iter().zip(by_id) {
        match part {
            Ok(part) => parts.push(part?),
            Err(problem) => misses.add(venue, &problem),
        }
    }
    let is_resolved = parts.len() > 1;
    let mut cancelled = merge_cancels(parts);
    if !misses.outages.is_empty() {
        let warning = format!(
            "orders that gave this market by id may still be live. {}",
            misses.outages.join(". ")
        );
        if !is_resolved && cancelled.results.is_empty() {
            return Err(Failure::unavailable(warning));
        }
        cancelled.warning = Some(match cancelled.warning {
            Some(other) => format!("{warning}. Also, {other}"),
            None => warning,
        });
    } else if !is_resolved && cancelled.results.is_empty() {
        return Err(misses.denial());
    }
    Ok(cancelled)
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
