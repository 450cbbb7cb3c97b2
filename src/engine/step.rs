//! One step of the engine: take the input in, and then work toward every wish that stands.

use std::time::Duration;

use ordermux_core::clock::{Monotonic, Now};

use super::io::{Effect, Input, JobId, Role};
use super::state::{Engine, Job, Phase};

/// The grain of callers' waits, of probes, and of what leaves memory.
const UPKEEP_EVERY: Duration = Duration::from_millis(250);
const DAY_TOTALS_KEPT: i64 = 7;

impl Engine {
    /// The only way that anything changes. The same inputs give the same effects.
    pub fn handle(&mut self, now: Now, input: Input) -> Vec<Effect> {
        self.notice_freeze(now);
        self.now = now;
        self.positions.day_pnls.get_mut().clear();
        if matches!(input, Input::Tick) {
            self.wake_at = Monotonic::NEVER;
        }
        // Before the input, so that what a recall brings into memory is there when it is used.
        if now.monotonic >= self.next_upkeep && self.phase != Phase::Drained {
            self.next_upkeep = now.monotonic + UPKEEP_EVERY;
            self.upkeep();
        }
        self.take(input);
        self.work();
        std::mem::take(&mut self.effects)
    }

    fn take(&mut self, input: Input) {
        let now = self.now.monotonic;
        match input {
            Input::Command {
                request,
                arrived_at,
                command,
            } => self.take_command(request, arrived_at, command),
            Input::Tick => {}
            Input::Reloaded(policy) => self.adopt_policy(policy),
            Input::Drain => self.drain(),
            Input::Deposed => self.depose(),
            Input::Appended(result) => self.take_appended(result),
            Input::Folded(through) => self.log.fold(through),
            Input::Recalled(result) => self.take_recalled(result),
            Input::Staged(job, result) => self.take_staged(job, result),
            Input::Signed(job, result) => self.take_signed(job, result),
            Input::Prepared(job, _)
            | Input::MarketsFound(job, _)
            | Input::Quoted(job, _)
            | Input::Answered(job, _)
            | Input::Found(job, _)
            | Input::CancelAnswered(job, _)
            | Input::Prices(job, _)
            | Input::Payouts(job, _)
            | Input::Balances(job, _)
            | Input::Statement(job, _)
            | Input::Finished(job, _) => self.finish_job(job, input),
            Input::StreamUp(account) => self.set_streaming(&account, true),
            Input::Heartbeat(id, result) => {
                if let Some(account) = self.accounts.get_mut(&id) {
                    account.heartbeat_error = result.err();
                }
            }
            Input::StreamDown(account) => {
                self.set_streaming(&account, false);
                self.probe_soon(&account);
            }
            Input::Pushed(account, reports) => self.take_pushes(&account, reports),
            Input::Ask(id, ask) => self.queue_ask(id, ask),
            Input::Spent(hold) => self.end_hold(&hold, Some(now)),
            Input::Refund(hold) => self.end_hold(&hold, None),
            Input::Pause(account, lane, duration) => {
                self.budget.pause(&account, lane, now + duration)
            }
        }
    }

    fn finish_job(&mut self, id: JobId, input: Input) {
        let Some(job) = self.jobs.remove(&id) else {
            return;
        };
        match (job, input) {
            (Job::Prepare(legs), Input::Prepared(_, results)) => self.take_prepared(&legs, results),
            (Job::FindMarkets(legs), Input::MarketsFound(_, found)) => {
                self.take_markets(&legs, found);
            }
            (Job::CompareMarket(request), Input::MarketsFound(_, found)) => {
                self.take_market_to_compare(request, id, found);
            }
            (Job::Quote(leg), Input::Quoted(_, result)) => self.take_quote(leg, result),
            (Job::Send(sent), Input::Answered(_, outcomes)) => self.take_outcomes(*sent, outcomes),
            (Job::LookUp(lookup), Input::Found(_, findings)) => {
                self.take_findings(&lookup, findings)
            }
            (Job::Cancel { account, orders }, Input::CancelAnswered(_, answers)) => {
                self.take_cancel_answers(&account, &orders, answers);
            }
            (Job::VenueCall(request), Input::Finished(_, result)) => {
                self.take_venue_call(request, id, result);
            }
            (Job::Probe(venue), Input::Finished(_, result)) => self.take_probe(&venue, result),
            (Job::Markets(read), Input::Prices(_, prices)) => self.take_prices(&read, prices),
            (Job::Markets(read), Input::Payouts(_, payouts)) => self.take_payouts(&read, payouts),
            (Job::Balances(account, started), Input::Balances(_, result)) => {
                self.take_balances(account, started, result);
            }
            (Job::Statement(venue, started_at), Input::Statement(_, statement)) => {
                self.take_statement(&venue, started_at, statement);
            }
            (job, _) => drop(self.jobs.insert(id, job)),
        }
    }

    fn upkeep(&mut self) {
        self.evict();
        self.stops.forget_old(self.now.monotonic);
        self.forget_expired_signatures();
        self.end_old_alerts();
        self.totals
            .forget_days_before(self.today() - DAY_TOTALS_KEPT);
        self.reserved
            .forget_days_before(self.today() - DAY_TOTALS_KEPT);
        self.positions.forget_past_days(self.today());
        self.review_commits();
        self.wake_all();
        if !self.is_ending() {
            self.recall_late_fills();
            self.retire_accounts();
            self.start_probes();
        }
        if !self.is_ending() && self.role != Role::Standby {
            self.start_marks();
            self.start_reconciliations();
        }
    }

    /// Stops come before the gate, and the gate before the commit that records what passed it.
    fn work(&mut self) {
        let next_dead_man = self.fire_dead_man();
        while self.advance_requests() || self.serve_queues() || self.wind_down() {}
        self.send_preparations();
        let next_round = self.start_rounds();
        self.send_recall();
        let next_commit = self.commit();

        let timers = [next_dead_man, next_round, next_commit];
        let timers = timers.into_iter().chain(self.queues.due);
        let soonest = timers.fold(self.next_upkeep, Ord::min);
        if soonest < self.wake_at && self.phase != Phase::Drained {
            self.wake_at = soonest;
            self.effects.push(Effect::WakeAt(soonest));
        }
    }
}
