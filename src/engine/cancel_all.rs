//! Cancelling all of a client's orders, or wiping an account at its venue.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::budget::Limit;
use ordermux_core::{Code, Problem};

use super::command::CancelAll;
use super::io::{Effect, JobId, RequestId};
use super::policy::VenuePolicy;
use super::problems;
use super::reply::{Cancelled, Refusal, Reply};
use super::request::{Answer, CancellingAll, Progress, Request, VenueCall, Work};
use super::state::{Engine, Job};
use super::tracked::Duty;
use crate::order::{Filter, OrderId, Stage, VenueFilter, VenueName, market_name};

const MAX_LISTED: usize = 2000;
const MARKET_CHECK_PATIENCE: Duration = Duration::from_secs(3);
/// Single cancels give way to a wipe for this long, and for as long as it waits for their budget.
const WIPE_HEAD_START: Duration = Duration::from_secs(1);
/// After a wipe, how long lookups have to show that the orders are gone.
const WIPE_CONFIRMATION: Duration = Duration::from_secs(3);

/// `btcusdt` and `BTC-USDT` are one name.
fn letters(market: &str) -> String {
    let mut letters = market.to_ascii_lowercase();
    letters.retain(|letter| letter.is_ascii_alphanumeric());
    letters
}

impl Engine {
    pub(super) fn start_cancel_all(
        &mut self,
        request: &mut Request,
        command: CancelAll,
    ) -> Progress {
        let venue = command
            .venue
            .as_ref()
            .map(|name| match self.policy.venue(name) {
                Some(venue) => VenueFilter {
                    name: venue.name.clone(),
                    account: Some(venue.account.clone()),
                },
                None => VenueFilter {
                    name: name.clone(),
                    account: None,
                },
            });
        let filter = Filter {
            client: command.client.clone(),
            venue,
            market: command.market.clone(),
            ..Filter::default()
        };
        let has_stopped = self.stop_waiting(&filter);
        self.log.add_cancel_all(filter.clone(), self.now.wall_ms);
        let is_wipe = command.client.is_none();
        let mut live = self.cancel_matching(|order| filter.matches(order));
        // A venue or client that has left the configuration may still have orders.
        if live.is_empty()
            && let Some((what, name)) = self.unknown_name(&filter)
        {
            let why = format!("no {what} is named {name:?}, so nothing was cancelled");
            return Progress::Done(Answer::at_once(Reply::Refused(Refusal::Unprocessable(why))));
        }

        let mut left_to_wipe = Vec::new();
        if is_wipe {
            left_to_wipe = self.wipe(request, &command, &filter, &live);
        } else if live.is_empty() && !has_stopped {
            self.check_market(request, &filter);
        }
        let listed = live.split_off(live.len().saturating_sub(MAX_LISTED));
        let mut wait = self.start_cancels(request.id, Vec::new());
        for id in &listed {
            self.watch(*id, request.id);
        }
        wait.orders = listed;
        let work = CancellingAll {
            is_wipe,
            filter,
            wait,
            more: (!live.is_empty()).then_some(live.len()),
            left_to_wipe,
        };
        self.advance_cancel_all(request, work)
    }

    /// What kind of name the configuration lacks, and the name.
    fn unknown_name<'a>(&self, filter: &'a Filter) -> Option<(&'static str, &'a str)> {
        if let Some(venue) = filter.venue.as_ref().filter(|own| own.account.is_none()) {
            return Some(("venue", &venue.name));
        }
        let client = filter.client.as_ref()?;
        (!self.policy.clients.contains_key(client)).then_some(("client", client))
    }

    fn call_venues(
        &mut self,
        request: &mut Request,
        filter: &Filter,
    ) -> Vec<(JobId, Arc<VenuePolicy>)> {
        let name = filter.venue.as_ref().map(|venue| &venue.name);
        let mut venues: Vec<_> = self.policy.venues.values().cloned().collect();
        venues.retain(|venue| name.is_none_or(|name| *name == venue.name));
        let mut calls = Vec::new();
        for venue in venues {
            let job = self.start_job(Job::VenueCall(request.id));
            request.calls.push(VenueCall {
                job,
                venue: venue.clone(),
                result: None,
            });
            calls.push((job, venue));
        }
        calls
    }

    /// Returns each wipe's job with the orders that it covers.
    fn wipe(
        &mut self,
        request: &mut Request,
        command: &CancelAll,
        filter: &Filter,
        live: &[OrderId],
    ) -> Vec<(JobId, Vec<OrderId>)> {
        let venue = filter.venue.as_ref().map_or("all", |venue| &venue.name);
        let market = filter.market.as_deref().unwrap_or("all");
        self.audit(
            &command.by,
            "wipe",
            format!("venue {venue:?}, market {market:?}"),
        );
        let mut covered = Vec::new();
        for (job, venue) in self.call_venues(request, filter) {
            let is_covered = |id: &&OrderId| {
                self.orders.get(id).is_some_and(|tracked| {
                    let account = tracked.order.destination().map(|to| &to.account);
                    tracked.stage == Stage::Working && account == Some(&venue.account)
                })
            };
            let orders: Vec<_> = live.iter().filter(is_covered).copied().collect();
            self.put_off_cancels(&orders, WIPE_HEAD_START);
            covered.push((job, orders));
            self.effects.push(Effect::Wipe {
                job,
                venue,
                market: filter.market.clone(),
            });
        }
        covered
    }

    fn put_off_cancels(&mut self, orders: &[OrderId], delay: Duration) {
        for id in orders {
            if self
                .orders
                .get(id)
                .is_some_and(|tracked| tracked.cancel.due.is_some())
            {
                let due = self.now.monotonic + delay;
                self.set_timer(*id, Duty::Cancel, Some((Duty::Cancel, due)));
            }
        }
    }

    /// A misspelt market would cancel nothing, and look as if all were well.
    fn check_market(&mut self, request: &mut Request, filter: &Filter) {
        let Some(market) = &filter.market else {
            return;
        };
        // Whoever gives a name asks the catalogue about it.
        if market_name::is_name(market) {
            return;
        }
        for (job, venue) in self.call_venues(request, filter) {
            let market = market.clone();
            self.effects
                .push(Effect::CheckMarket { job, venue, market });
        }
    }

    pub(super) fn take_venue_call(
        &mut self,
        id: RequestId,
        job: JobId,
        result: Result<(), Problem>,
    ) {
        if let Some((request, _)) = self.requests.get_mut(&id)
            && let Some(call) = request.calls.iter_mut().find(|call| call.job == job)
        {
            call.result = Some(result);
            self.woken.insert(id);
        }
    }

    pub(super) fn advance_cancel_all(
        &mut self,
        request: &Request,
        mut work: CancellingAll,
    ) -> Progress {
        self.follow_wipes(request, &mut work);
        let is_calling = request.calls.iter().any(|call| call.result.is_none());
        let is_patient = if work.is_wipe {
            !self.is_ending()
        } else {
            !self.has_passed(request.started_at + MARKET_CHECK_PATIENCE)
        };
        if (is_calling && is_patient) || !self.are_cancels_over(&mut work.wait) {
            return Progress::Waiting(Work::CancellingAll(work));
        }
        let mut cancelled = Cancelled {
            more: work.more,
            ..Cancelled::default()
        };
        for id in work
            .wait
            .orders
            .iter()
            .filter(|id| self.orders.contains_key(id))
        {
            cancelled.results.push(self.cancel_result(*id));
        }
        if work.is_wipe {
            let result = |call| self.wipe_result(call, &work.filter);
            cancelled.wiped = Some(request.calls.iter().map(result).collect());
        } else {
            match self.judge_market(request, &work.filter) {
                Ok(warning) => cancelled.warning = warning,
                Err(refusal) => return Progress::Done(Answer::at_once(Reply::Refused(refusal))),
            }
        }
        Progress::Done(self.cancel_answer(cancelled))
    }

    /// A venue can report success, and leave the orders that other credentials placed.
    fn wipe_result(&self, call: &VenueCall, filter: &Filter) -> (VenueName, Option<Problem>) {
        let (name, failure) = call.failure();
        let account = self.accounts.get(&call.venue.account);
        let hidden = account.into_iter().flat_map(|account| &account.hidden);
        let mut orders = hidden.filter_map(|id| self.order(*id));
        let may_have_missed = orders.any(|own| !own.status().is_final() && filter.matches(own));
        (
            name,
            failure.or(may_have_missed.then(problems::missed_by_wipe)),
        )
    }

    /// Single cancels would use up the budget that a wipe waits for. They follow if it fails.
    fn follow_wipes(&mut self, request: &Request, work: &mut CancellingAll) {
        let now = self.now.monotonic;
        for (job, orders) in std::mem::take(&mut work.left_to_wipe) {
            let Some(call) = request.calls.iter().find(|call| call.job == job) else {
                continue;
            };
            match &call.result {
                None => {
                    if self.is_short_of_shared_budget(&call.venue) {
                        self.put_off_cancels(&orders, WIPE_HEAD_START);
                    }
                    work.left_to_wipe.push((job, orders));
                }
                Some(Ok(())) => {
                    self.put_off_cancels(&orders, WIPE_CONFIRMATION);
                    for id in orders {
                        self.note_wiped(id);
                    }
                }
                Some(Err(_)) => {
                    work.wait.since = work.wait.since.max(now - WIPE_HEAD_START);
                    self.put_off_cancels(&orders, Duration::ZERO);
                }
            }
        }
    }

    /// Whether a cancel waits for a limit that the venue's orders, and so its single cancels, share.
    fn is_short_of_shared_budget(&self, venue: &VenuePolicy) -> bool {
        let is_shared = |limit: &Arc<Limit>| {
            let mut limits = venue.order_cost.per_weight.iter();
            limits.any(|other| other.key == limit.key)
        };
        let mut asks = self.waiting_cancels(&venue.account);
        asks.any(|ask| ask.cost.per_weight.iter().any(is_shared))
    }

    /// A warning or a refusal, if no venue has the market of a cancel-all that matched nothing.
    fn judge_market(&self, request: &Request, filter: &Filter) -> Result<Option<String>, Refusal> {
        let mut is_denied = false;
        for call in &request.calls {
            match &call.result {
                Some(Ok(())) => return Ok(None),
                Some(Err(problem)) => is_denied |= problem.code == Code::UnknownMarket,
                None => {}
            }
        }
        let Some(market) = filter.market.as_ref().filter(|_| !request.calls.is_empty()) else {
            return Ok(None);
        };
        if !is_denied {
            let why = "no order is in this market, and no venue could be asked whether it has it";
            return Ok(Some(why.to_owned()));
        }
        let letters_given = letters(market);
        let similar = self.orders.values().find_map(|tracked| {
            let destination = tracked.order.destination()?;
            let is_similar = tracked.stage <= Stage::Working
                && filter.covers_client(&tracked.order.intent.client)
                && letters(&destination.market) == letters_given;
            is_similar.then_some(destination)
        });
        let why = format!("no venue has the market {market:?}, so nothing was cancelled");
        match (similar, &filter.venue) {
            (Some(order), _) => Err(Refusal::Unprocessable(format!(
                "no order is in the market {market:?}, so nothing was cancelled; there are orders in {} on {}",
                order.market, order.venue
            ))),
            (None, Some(venue)) => Err(Refusal::Unprocessable(format!(
                "{} has no market {market:?}, so nothing was cancelled",
                venue.name
            ))),
            (None, None) => Ok(Some(why)),
        }
    }
}
