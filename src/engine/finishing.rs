//! How a submission ends: sent, or not sent with its id left free.

use ordermux_core::{Code, Problem};

use super::problems::{self, promises_nothing};
use super::state::Engine;
use super::submission::{LegId, LegState, Step, SubmissionId};
use crate::order::OrderId;

impl Engine {
    /// The leg will not be sent. Its intent, if it has one, is withdrawn.
    pub(super) fn refuse_leg(&mut self, id: LegId, problem: Problem) {
        let order_id = self.leg_mut(id).and_then(|leg| leg.order_id.take());
        if let Some(order_id) = order_id {
            self.withdraw_for(id.submission, order_id);
        }
        self.set_leg_state(id, LegState::Refused(problem));
        self.conclude(id.submission);
    }

    fn withdraw_for(&mut self, id: SubmissionId, order_id: OrderId) {
        let commit = self.withdraw(order_id);
        if let Some(submission) = self.submissions.get_mut(&id) {
            submission.commit = commit;
        }
    }

    /// Refuses legs that were to leave together, since `culprit` cannot.
    pub(super) fn refuse_together(&mut self, legs: &[LegId], culprit: LegId, problem: &Problem) {
        // No venue further down an instrument's list may then be tried by itself.
        for leg in legs {
            for choice in self.legs_in(leg.submission, &LegState::Ready) {
                self.set_leg_state(choice, LegState::LeftOut);
            }
        }
        let is_common = problem.code == Code::JournalUnavailable;
        for leg in legs {
            if is_common || leg.submission == culprit.submission {
                self.refuse_leg(*leg, problem.clone());
            } else {
                self.refuse_leg(*leg, problems::spread_failed());
            }
        }
    }

    /// Ends the submission if none of its legs is at the gate or in flight.
    pub(super) fn conclude(&mut self, id: SubmissionId) {
        let Some(submission) = self.submissions.get(&id) else {
            return;
        };
        let is_leaving =
            submission.has_leg(&LegState::AtGate) || submission.has_leg(&LegState::InFlight);
        if is_leaving || submission.is_finished() {
            return;
        }
        if submission.route.is_some() {
            self.conclude_route(id);
            return;
        }
        let Some(leg) = submission.legs.first() else {
            return;
        };
        if let Some(order_id) = leg.order_id {
            self.finish_sent(id, order_id);
        } else if let LegState::Refused(problem) = &leg.state {
            self.finish_unsent(id, Some(problem.clone()));
        }
    }

    pub(super) fn finish_sent(&mut self, id: SubmissionId, order_id: OrderId) {
        self.watch_for(id, order_id);
        self.finish(id, Step::Sent(order_id));
    }

    /// Has the submission's requests watch the order.
    pub(super) fn watch_for(&mut self, id: SubmissionId, order_id: OrderId) {
        let submission = self.submissions.get(&id);
        let requests = submission.map(|submission| submission.requests.clone());
        for request in requests.unwrap_or_default() {
            self.watch(order_id, request);
        }
    }

    /// No leg may be at the gate, in flight or sent. Without an error, it ends a dry run.
    pub(super) fn finish_unsent(&mut self, id: SubmissionId, error: Option<Problem>) {
        let Some(submission) = self.submissions.get_mut(&id) else {
            return;
        };
        if submission.is_finished() {
            return;
        }
        let is_promise = error.as_ref().is_some_and(|error| !promises_nothing(error));
        let client = submission.origin.client.clone();
        let name = submission.order.client_order_id.clone();
        let name = name.filter(|_| is_promise && !submission.origin.dry_run);
        let unsent = submission.unsent(error);
        if let Some(name) = name {
            // `not_sent` says that the id is free, so no copy that has arrived may use it.
            for request in &submission.requests {
                self.stops
                    .add_unsent(*request, (client.clone(), name.clone()));
            }
        }
        let parent = submission
            .route
            .as_mut()
            .and_then(|route| route.parent.take());
        if let Some(parent) = parent {
            self.withdraw_for(id, parent);
        }
        self.finish(id, Step::NotSent(Box::new(unsent)));
    }

    fn finish(&mut self, id: SubmissionId, step: Step) {
        self.free_reserved(id);
        self.set_step(id, step);
        let Some(submission) = self.submissions.get(&id) else {
            return;
        };
        if let Some(name) = &submission.order.client_order_id
            && !submission.origin.dry_run
        {
            let key = (submission.origin.client.clone(), name.clone());
            self.pending_ids.remove(&key);
        }
        if let Some(old) = submission.replaces {
            self.pending_replacements.remove(&old);
        }
    }

    pub(super) fn free_reserved(&mut self, id: SubmissionId) {
        if let Some(submission) = self.submissions.get_mut(&id) {
            for usage in submission.reserved.drain(..) {
                self.reserved.add(&usage.negated());
            }
        }
    }
}
