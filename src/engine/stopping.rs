//! Stopping orders for a caller. A stop takes effect in memory first, on orders and on submissions
//! alike, and its record follows.

use std::time::Duration;

use ordermux_core::{Code, Problem};

use super::command::{Caller, Cancel, Target};
use super::io::Role;
use super::log::Urgency;
use super::problems;
use super::reply::{Cancelled, OrderResult, Reply};
use super::request::{Answer, Cancelling, IfUnrecorded, Progress, RecallState, Request, Work};
use super::state::{Engine, Recaller};
use super::submission::SubmissionId;
use crate::order::record::Recall;
use crate::order::{ClientName, ClientOrderId, Delivery, Filter, Order, OrderId, Stage};

/// How long a cancel's reply waits for the journal, to read it and to write it.
const JOURNAL_PATIENCE: Duration = Duration::from_secs(1);

impl Engine {
    /// Another client's order is as absent as one that never was.
    pub(super) fn find(&self, caller: &Caller, target: &Target) -> Option<OrderId> {
        match target {
            Target::ClientOrderId(name) => self.order_named(&caller.name, name),
            Target::OrderId(id) => {
                let may_see = caller.is_admin || self.order(*id)?.intent.client == caller.name;
                self.order(*id).filter(|_| may_see).map(|order| order.id)
            }
        }
    }

    /// Finds the order and watches it, once the request's recall is over.
    pub(super) fn find_for(
        &mut self,
        request: &Request,
        caller: &Caller,
        target: &Target,
    ) -> Result<OrderId, Problem> {
        if let Some(id) = self.find(caller, target) {
            self.watch(id, request.id);
            return Ok(id);
        }
        if request.recall == RecallState::Done {
            return Err(problems::unknown_order());
        }
        let message = "no unfinished order has this id, and the journal cannot be read for others";
        Err(Problem::new(Code::JournalUnavailable, message))
    }

    /// Notes that waiting orders have been stopped, which a successor must know. Returns the commit
    /// that says so.
    pub(super) fn note_stop(&mut self) -> i64 {
        if self.role != Role::Leader {
            // The orders that it stops end with this process.
            return 0;
        }
        self.log.pending.has_stop = true;
        self.log.hurry(Urgency::Synced)
    }

    /// No further leg of it will leave.
    pub(super) fn stop_submission(&mut self, id: SubmissionId) {
        if let Some(submission) = self.submissions.get_mut(&id) {
            for leg in &mut submission.legs {
                leg.is_stopped = true;
            }
        }
        self.review_queues();
    }

    /// Stops every copy of the order that has arrived, at any replica, but has not left.
    pub(super) fn stop_copies(&mut self, id: (ClientName, ClientOrderId)) {
        if let Some(submission) = self.pending_ids.get(&id) {
            self.stop_submission(*submission);
        }
        self.stops.add_id(id, self.now.monotonic);
        self.note_stop();
    }

    /// Stops the orders that fit and have arrived, at any replica, but have not left. Returns
    /// whether one was waiting here.
    pub(super) fn stop_waiting(&mut self, filter: &Filter) -> bool {
        let mut has_stopped = false;
        for submission in self.submissions.values_mut() {
            if submission.is_finished() || !filter.covers_client(&submission.origin.client) {
                continue;
            }
            for leg in &mut submission.legs {
                if leg.is_covered_by(filter) {
                    leg.is_stopped = true;
                    has_stopped = true;
                }
            }
        }
        self.stops.add_filter(filter.clone(), self.now.monotonic);
        self.note_stop();
        self.review_queues();
        has_stopped
    }

    /// Cancels the orders that fit, and returns those that may be live, oldest first.
    pub(super) fn cancel_matching(&mut self, fits: impl Fn(&Order) -> bool) -> Vec<OrderId> {
        let mut live = Vec::new();
        let mut not_found = Vec::new();
        for (id, tracked) in &self.orders {
            if tracked.stage == Stage::Done || !fits(&tracked.order) {
                continue;
            }
            if tracked.stage <= Stage::Working {
                live.push(*id);
            } else if tracked.order.state.delivery == Delivery::NotPlaced {
                // It may yet appear.
                not_found.push(*id);
            }
        }
        for id in live.iter().chain(&not_found) {
            self.request_cancel(*id);
        }
        live
    }

    pub(super) fn start_cancel(&mut self, request: &mut Request, command: Cancel) -> Work {
        let caller = &command.caller;
        let mut wait = self.start_cancels(request.id, Vec::new());
        let mut recall = Recall::default();
        for target in command.targets.iter().flatten() {
            if let Target::ClientOrderId(name) = target {
                let id = (caller.name.clone(), name.clone());
                self.log.add_cancelled_id(id.clone(), self.now.wall_ms);
                self.stop_copies(id);
            }
            match (self.find(caller, target), target) {
                (Some(id), _) => self.add_cancel(request.id, &mut wait, id),
                (None, Target::OrderId(id)) => recall.order_ids.push(*id),
                (None, Target::ClientOrderId(name)) => {
                    recall
                        .client_order_ids
                        .push((caller.name.clone(), name.clone()));
                }
            }
        }
        request.recall = self.recall(Recaller::Request(request.id), recall);
        Work::Cancelling(Cancelling {
            command,
            wait,
            found: None,
        })
    }

    pub(super) fn advance_cancel(&mut self, request: &Request, mut work: Cancelling) -> Progress {
        let is_recalling = request.recall == RecallState::Waiting
            && !self.has_passed(request.started_at + JOURNAL_PATIENCE);
        if work.found.is_none() && !is_recalling {
            let mut found = Vec::with_capacity(work.command.targets.len());
            for target in work.command.targets.clone() {
                let caller = &work.command.caller;
                found.push(target.and_then(|target| self.find_for(request, caller, &target)));
            }
            work.found = Some(found);
        }
        let Some(found) = work
            .found
            .as_ref()
            .filter(|_| self.are_cancels_over(&mut work.wait))
        else {
            return Progress::Waiting(Work::Cancelling(work));
        };
        let mut results = Vec::with_capacity(found.len());
        for order in found {
            results.push(match order {
                Ok(id) => self.cancel_result(*id),
                Err(problem) => OrderResult::NoOrder(problem.clone()),
            });
        }
        Progress::Done(self.cancel_answer(Cancelled {
            results,
            ..Cancelled::default()
        }))
    }

    pub(super) fn cancel_result(&self, id: OrderId) -> OrderResult {
        let mut result = self.sent_result(id, false);
        self.add_cancel_failure(&mut result);
        result
    }

    pub(super) fn cancel_answer(&mut self, cancelled: Cancelled) -> Answer {
        let reply = Reply::Cancelled(cancelled);
        let mut commit = self.commit_of(&reply);
        if self.role == Role::Leader {
            // Only a commit shows that no successor holds orders which the cancel has missed.
            commit = self.log.hurry(Urgency::Written);
        }
        Answer {
            reply,
            commit,
            patience: JOURNAL_PATIENCE,
            if_unrecorded: IfUnrecorded::Warn,
        }
    }
}
