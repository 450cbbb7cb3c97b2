//! What becomes of each of the engine's effects.
//!
//! Those whose order matters take effect under the engine's lock. The others are gathered, and
//! carried out once the lock is free.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Code, Problem};
use tokio::sync::oneshot;

use super::follow::Follower;
use super::reach::Reach;
use super::{Job, State, Term};
use super::{holdings, prepare, sending, venue_jobs};
use crate::engine::{Effect, Hold, Input, JobId, Notice, Reply};
use crate::order::record::{Commit, Recall};
use crate::order::{AccountId, VenueName};
use crate::runtime::notices;
use crate::runtime::venue_client::VenueClient;

#[derive(Default)]
pub struct Todo {
    commit: Option<Commit>,
    /// Jobs that wait for a venue.
    slow_jobs: Vec<Job>,
    /// Jobs that mostly need not wait at all.
    quick_jobs: Vec<Job>,
    refunds: Vec<Hold>,
    timings: Vec<Timing>,
    notices: Vec<Notice>,
    replies: Vec<(oneshot::Sender<Reply>, Reply)>,
}

struct Timing {
    venue: VenueName,
    added: Duration,
    at_venue: Duration,
}

impl Todo {
    /// Runs under the engine's lock, so it only makes the jobs and starts none.
    pub(super) fn sort(&mut self, term: &Arc<Term>, state: &mut State, effect: Effect) {
        let venues = &term.services.venues;
        match effect {
            Effect::Reply(request, reply) => {
                if let Some(caller) = state.callers.remove(&request) {
                    self.replies.push((caller, reply));
                }
            }
            Effect::Grant(id, grant) => {
                let unwanted = match state.askers.remove(&id) {
                    Some(asker) => asker.send(grant).err(),
                    None => Some(grant),
                };
                if let Some(Ok(grant)) = unwanted {
                    self.refunds.push(grant.hold);
                }
            }
            Effect::WakeAt(time) => {
                state.wake_at = time;
                // Most changes put the time off, and those need not wake the timer.
                if time < state.timer_sleeps_until {
                    state.timer_sleeps_until = time;
                    term.timer.notify_one();
                }
            }
            Effect::Drained => term.drained.cancel(),
            Effect::PassOn(news) => term.news.send_modify(|queue| queue.push_back(news)),
            Effect::Follow(venue) => {
                if let Ok(client) = venues.get(&venue) {
                    let follower = Follower::start(term, venue.account.clone(), client);
                    state.followers.insert(venue.account.clone(), follower);
                }
            }
            Effect::Unfollow(account) => drop(state.followers.remove(&account)),
            // Only one is under way at a time, so commits cannot overtake each other.
            Effect::Append(commit) => self.commit = Some(commit),
            Effect::Recall(recall) => self.quick_jobs.push(recall_job(term, recall)),
            Effect::FindMarkets { job, venue, names } => {
                let found = venue_jobs::find_markets(job, venues.get(&venue), names);
                self.quick_jobs.push(term.job(found));
            }
            Effect::Prepare(job, orders) => {
                let prepared = prepare::prepare(job, venues.get(&orders.venue), orders);
                self.quick_jobs.push(term.job(prepared));
            }
            Effect::Stage {
                job,
                venue,
                orders,
                mode,
            } => {
                let staging = sending::stage(term.clone(), job, venue, orders, mode);
                self.quick_jobs.push(Job(Box::pin(staging)));
            }
            Effect::Send {
                job,
                chosen,
                order_ids,
            } => {
                let request = term.staged.lock().remove(&job);
                let answered = sending::send(job, request, chosen, order_ids);
                self.slow_jobs.push(term.job(answered));
            }
            Effect::Discard(job) => drop(term.staged.lock().remove(&job)),
            Effect::Quote {
                job,
                venue,
                market,
                timeout,
            } => {
                let quoted = venue_jobs::quote(job, venues.get(&venue), market, timeout);
                self.slow_jobs.push(term.job(quoted));
            }
            Effect::LookUp {
                job,
                account,
                lane,
                orders,
            } => {
                let found = venue_jobs::look_up(job, reach(term, state, &account), orders, lane);
                let given_up = move || Input::Found(job, Vec::new());
                self.slow_jobs
                    .push(job_until_deposed(term, found, given_up));
            }
            Effect::Cancel {
                job,
                account,
                orders,
            } => {
                let count = orders.len();
                let answered = venue_jobs::cancel(job, reach(term, state, &account), orders);
                let given_up = move || left_to_successor(job, count);
                self.slow_jobs
                    .push(job_until_deposed(term, answered, given_up));
            }
            Effect::Wipe { job, venue, market } => {
                let finished = venue_jobs::wipe(job, venues.get(&venue), market);
                self.slow_jobs.push(term.job(finished));
            }
            Effect::CheckMarket { job, venue, market } => {
                let finished = venue_jobs::check_market(job, venues.get(&venue), market);
                self.slow_jobs.push(term.job(finished));
            }
            Effect::Probe(job, venue) => {
                let finished = venue_jobs::probe(job, venues.get(&venue));
                self.slow_jobs.push(term.job(finished));
            }
            Effect::ReadPrices(job, venue, markets) => {
                let read = holdings::prices(job, venues.get(&venue), markets);
                self.slow_jobs.push(term.job(read));
            }
            Effect::ReadPayouts(job, venue, markets) => {
                let read = holdings::payouts(job, venues.get(&venue), markets);
                self.slow_jobs.push(term.job(read));
            }
            Effect::ReadBalances(job, venue) => {
                let read = holdings::balances(job, venues.get(&venue));
                self.slow_jobs.push(term.job(read));
            }
            Effect::ReadStatement(job, venue) => {
                let read = holdings::statement(job, venues.get(&venue));
                self.slow_jobs.push(term.job(read));
            }
            Effect::Timed {
                venue,
                added,
                at_venue,
            } => self.timings.push(Timing {
                venue,
                added,
                at_venue,
            }),
            Effect::Log(notice) => self.notices.push(notice),
        }
    }

    /// Returns the quick jobs, which the caller may run on its own thread.
    pub fn carry_out(self, term: &Arc<Term>) -> Vec<Job> {
        term.spawn_all(self.slow_jobs);
        if let Some(commit) = self.commit
            && let Some(writer) = &*term.writer.lock()
        {
            writer.append(commit);
        }
        for hold in self.refunds {
            term.feed(Input::Refund(hold));
        }
        for timing in self.timings {
            let telemetry = &term.services.telemetry;
            telemetry.time(&timing.venue, timing.added, timing.at_venue);
        }
        for notice in self.notices {
            notices::log(notice);
        }
        // Last, so that a caller who has its reply finds it in the metrics and the log.
        for (caller, reply) in self.replies {
            let _ = caller.send(reply);
        }
        self.quick_jobs
    }
}

fn recall_job(term: &Arc<Term>, recall: Recall) -> Job {
    let services = term.services.clone();
    term.job(async move {
        let recalled = match services.journal.recall_at_once(&recall) {
            Some(recalled) => recalled,
            None => services.journal.recall(recall).await,
        };
        Input::Recalled(recalled.map_err(|error| error.to_string()))
    })
}

/// A lookup or a cancel may take hundreds of requests. A successor takes up the work, and counts
/// on having the rate limits to itself.
fn job_until_deposed(
    term: &Arc<Term>,
    answer: impl Future<Output = Input> + Send + 'static,
    given_up: impl FnOnce() -> Input + Send + 'static,
) -> Job {
    let deposed = term.deposed.clone();
    let ended = term.ended.clone();
    term.job(async move {
        tokio::select! {
            biased;
            () = deposed.cancelled() => given_up(),
            () = ended.cancelled() => given_up(),
            answer = answer => answer,
        }
    })
}

fn left_to_successor(job: JobId, count: usize) -> Input {
    let message = "another replica has taken over, and goes on with the cancel";
    let failed = CancelAnswer::Failed(Problem::new(Code::VenueUnavailable, message));
    Input::CancelAnswered(job, vec![failed; count])
}

fn reach(term: &Term, state: &State, account: &AccountId) -> Reach {
    Reach {
        follower: followed(state, account),
        configured: term.services.venues.configured_for(account),
    }
}

fn followed(state: &State, account: &AccountId) -> Result<Arc<VenueClient>, Problem> {
    let Some(follower) = state.followers.get(account) else {
        return Err(Problem::new(
            Code::UnknownVenue,
            "the order's account is no longer configured; restore it, or cancel at the venue",
        ));
    };
    Ok(follower.client.clone())
}
