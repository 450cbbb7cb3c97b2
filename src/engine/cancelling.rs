//! Carrying out cancels. The wish is a recorded fact, and is pursued until the order is gone.

use std::time::Duration;

use ordermux_core::Problem;
use ordermux_core::clock::Monotonic;
use ordermux_core::venue::CancelAnswer;

use super::health::is_outage;
use super::io::{Effect, Notice, RequestId};
use super::problems;
use super::reply::OrderResult;
use super::request::CancelWait;
use super::state::{Engine, Job};
use super::tracked::{CancelResult, Duty, Tracked};
use crate::order::{AccountId, Change, OrderId, Stage};

/// An order in flight is cancelled by its digest only once its answer is this late.
const ANSWER_IS_LATE: Duration = Duration::from_millis(500);
/// How long a caller waits for budget and venues.
const LONGEST_WAIT: Duration = Duration::from_secs(20);
/// For venues that acknowledge first and cancel a moment later.
const CONFIRMATION_WAIT: Duration = Duration::from_secs(2);
/// The figures of a larger cancel are read in the background, to leave budget for working orders.
const MOST_CONFIRMED_AT_ONCE: usize = 50;

impl Engine {
    /// Wants the order cancelled, and has the cancel go now even if an earlier one failed.
    pub(super) fn request_cancel(&mut self, id: OrderId) {
        self.apply(id, &Change::CancelRequested);
        for id in self.with_legs(id) {
            let Some(tracked) = self.orders.get_mut(&id) else {
                continue;
            };
            tracked.cancel.tries = 0;
            let stage = tracked.stage;
            if stage == Stage::Lost {
                // The search for it is urgent again.
                tracked.changed_at = self.now.monotonic;
                tracked.lookup.tries = 0;
                self.plan_lookup(id);
            }
            self.plan_cancel(id);
        }
    }

    /// The earliest that a cancel can be sent, if one is wanted and the order can be named.
    fn cancellable_from(&self, tracked: &Tracked) -> Option<Monotonic> {
        let order = &tracked.order;
        let account = self.account_of(order)?;
        if tracked.stage == Stage::Settling && order.is_presumed() && account.knows_digests() {
            return Some(Monotonic::LONG_AGO);
        }
        if !order.state.cancel_requested {
            return None;
        }
        match tracked.stage {
            Stage::Working if order.state.venue_order_id.is_some() => Some(Monotonic::LONG_AGO),
            Stage::Lost if account.knows_digests() => Some(Monotonic::LONG_AGO),
            Stage::Sending if account.knows_digests() => Some(tracked.sent_at? + ANSWER_IS_LATE),
            _ => None,
        }
    }

    /// Sets the order's cancel timer. One that is already set is never put off.
    pub(super) fn plan_cancel(&mut self, id: OrderId) {
        let Some(tracked) = self.orders.get(&id) else {
            return;
        };
        let earliest = self
            .cancellable_from(tracked)
            .filter(|_| !tracked.cancel.is_running);
        let due = earliest.map(|earliest| {
            let planned = self.now.monotonic + tracked.cancel_delay();
            let due = tracked
                .cancel
                .due
                .map_or(planned, |(_, due)| due.min(planned));
            (Duty::Cancel, due.max(earliest))
        });
        self.set_timer(id, Duty::Cancel, due);
    }

    pub(super) fn send_cancels(&mut self, account: &AccountId, ids: Vec<OrderId>) {
        let mut orders = Vec::with_capacity(ids.len());
        for id in &ids {
            let tracked = self.orders.get(id);
            if let Some(mut placed) = tracked.and_then(|own| own.placed(self.now.monotonic)) {
                let digest = &placed.handle.key;
                placed.venue_order_id.get_or_insert_with(|| digest.clone());
                orders.push(placed);
            }
        }
        let job = self.start_job(Job::Cancel {
            account: account.clone(),
            orders: ids,
        });
        self.effects.push(Effect::Cancel {
            job,
            account: account.clone(),
            orders,
        });
    }

    pub(super) fn take_cancel_answers(
        &mut self,
        account: &AccountId,
        ids: &[OrderId],
        answers: Vec<CancelAnswer>,
    ) {
        self.end_round(account, Duty::Cancel);
        let mut answers = answers.into_iter();
        let mut failures = Vec::new();
        for id in ids {
            let mut failure = None;
            match answers.next().unwrap_or(CancelAnswer::Unconfirmed) {
                CancelAnswer::Confirmed(report) => self.see(account, *id, report),
                CancelAnswer::Unconfirmed => {}
                CancelAnswer::Failed(problem) => failure = Some(problem),
            }
            failures.extend(failure.clone());
            self.finish_cancel(*id, failure, ids.len());
        }
        if let Some(problem) = failures.first() {
            if is_outage(problem) {
                self.probe_soon(account);
            }
            let notice = Notice::CancelFailed(account.clone(), failures.len(), problem.clone());
            self.effects.push(Effect::Log(notice));
        }
    }

    fn finish_cancel(&mut self, id: OrderId, failure: Option<Problem>, batch: usize) {
        let now = self.now.monotonic;
        let Some(tracked) = self.orders.get_mut(&id) else {
            return;
        };
        let needs_reading = failure.is_none() && !tracked.order.is_accounted_for();
        tracked.cancel.is_running = false;
        tracked.cancel_result = Some(Box::new(CancelResult { at: now, failure }));
        if needs_reading && tracked.stage >= Stage::Working {
            let is_urgent = tracked.stage == Stage::Working
                || batch <= MOST_CONFIRMED_AT_ONCE
                || self.pending_replacements.contains_key(&id);
            let duty = if is_urgent {
                Duty::Confirm
            } else {
                Duty::Settle
            };
            self.look_now(id, duty);
        }
        self.plan_cancel(id);
        self.wake_watchers(id);
    }

    /// Cancels the orders for a caller, who then waits with `are_cancels_over`.
    pub(super) fn start_cancels(&mut self, request: RequestId, orders: Vec<OrderId>) -> CancelWait {
        let mut wait = CancelWait {
            orders: Vec::new(),
            since: self.now.monotonic,
            answered_at: None,
        };
        for id in orders {
            self.add_cancel(request, &mut wait, id);
        }
        wait
    }

    pub(super) fn add_cancel(&mut self, request: RequestId, wait: &mut CancelWait, id: OrderId) {
        self.watch(id, request);
        self.request_cancel(id);
        wait.orders.push(id);
        for id in self.with_legs(id) {
            let order = self.order(id).filter(|order| !order.intent.is_parent());
            if order.is_some_and(|order| order.status().is_final() && !order.is_accounted_for()) {
                self.look_now(id, Duty::Confirm);
            }
        }
    }

    /// Whether every cancel that can be sent for the order has had an answer since then.
    pub(super) fn is_cancel_answered(&self, id: OrderId, since: Monotonic) -> bool {
        let ids = self.with_legs(id);
        ids.iter()
            .filter_map(|id| self.orders.get(id))
            .all(|tracked| {
                let result = tracked.cancel_result.as_ref();
                let is_answered = result.is_some_and(|result| result.at >= since);
                let is_sendable = tracked.stage != Stage::Sending
                    && self.cancellable_from(tracked).is_some()
                    && !self.is_stranded(tracked);
                is_answered || !is_sendable
            })
    }

    /// A caller waits for the venues' answers, and then a little for the orders' last figures.
    pub(super) fn are_cancels_over(&self, wait: &mut CancelWait) -> bool {
        if wait.answered_at.is_none() {
            let is_answered = |id: &OrderId| self.is_cancel_answered(*id, wait.since);
            if !wait.orders.iter().all(is_answered) {
                return self.has_passed(wait.since + LONGEST_WAIT);
            }
        }
        let answered_at = *wait.answered_at.get_or_insert(self.now.monotonic);
        let is_settled = |id: &OrderId| {
            self.orders.get(id).is_none_or(|tracked| {
                tracked.stage < Stage::Working
                    || tracked.order.is_accounted_for()
                    || self.cancel_failure(*id).is_some()
            })
        };
        self.has_passed(answered_at + CONFIRMATION_WAIT) || wait.orders.iter().all(is_settled)
    }

    fn is_stranded(&self, tracked: &Tracked) -> bool {
        let account = self.account_of(&tracked.order);
        account.is_some_and(|account| account.venue.is_none())
    }

    /// Why the cancel of the order, or of one of its legs, has not gone through.
    fn cancel_failure(&self, id: OrderId) -> Option<Problem> {
        for tracked in self
            .with_legs(id)
            .iter()
            .filter_map(|id| self.orders.get(id))
        {
            if tracked.stage != Stage::Working || !tracked.order.state.cancel_requested {
                continue;
            }
            if self.is_stranded(tracked) {
                return Some(problems::stranded());
            }
            if let Some(problem) = tracked.cancel_failure() {
                return Some(problem.clone());
            }
        }
        None
    }

    pub(super) fn add_cancel_failure(&self, result: &mut OrderResult) {
        if let OrderResult::Sent {
            family,
            cancel_failure,
            ..
        } = result
        {
            *cancel_failure = self.cancel_failure(family.order.id);
        }
    }
}
