//! Each order's place in its request: new, a repeat of a known one, or joined to one on its way.

use std::collections::BTreeMap;
use std::time::Duration;

use ordermux_core::Problem;
use ordermux_core::clock::Monotonic;

use super::io::{RequestId, Role};
use super::log::STALLS_AFTER;
use super::naming::check_copy;
use super::problems::{self, promises_nothing};
use super::reply::{OrderResult, Reply};
use super::request::{Answer, IfUnrecorded, RecallState, Request, Slot};
use super::state::Engine;
use super::submission::{LegState, Origin, Step, SubmissionId};
use crate::order::{ClientName, ClientOrderId, NewOrder, OrderId};

/// Past `max_wait_ms` and this, whoever handed the request over has given up on it.
const LATEST_START: Duration = Duration::from_secs(10);

/// The ids that a request has used so far.
pub type Seen = BTreeMap<ClientOrderId, SubmissionId>;

/// Where a slot stands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    Checking,
    /// It waits for this request to let it go.
    Checked(SubmissionId),
    Underway,
    Sent {
        order_id: OrderId,
        replayed: bool,
    },
    NotSent,
    /// A dry run found nothing wrong with it.
    Previewed,
}

impl Engine {
    /// A new order gets a submission, which the caller then starts checking or refuses.
    pub(super) fn sort(
        &mut self,
        request: &mut Request,
        origin: &Origin,
        seen: &mut Seen,
        order: NewOrder,
        deduct_filled: bool,
    ) -> Slot {
        let Some(name) = order.client_order_id.clone() else {
            return self.new_slot(request, origin, order, deduct_filled);
        };
        let pending = self.pending_ids.get(&(origin.client.clone(), name.clone()));
        let pending = pending.filter(|_| !origin.dry_run);
        if let Some(id) = seen.get(&name).or(pending).copied() {
            return self.join(request, id, order, deduct_filled);
        }
        if let Some(id) = self.order_named(&origin.client, &name) {
            return self.sort_repeat(request.id, id, order, deduct_filled);
        }
        if let RecallState::Failed(cause) = &request.recall {
            return Slot::refused(order, problems::journal_unavailable(cause));
        }
        let slot = self.new_slot(request, origin, order, deduct_filled);
        if let Slot::Own(id) = slot {
            seen.insert(name, id);
        }
        slot
    }

    /// The order that has this id, whatever its terms, if there is one.
    pub(super) fn repeat_of(
        &mut self,
        request: &mut Request,
        client: &ClientName,
        name: &ClientOrderId,
    ) -> Option<Slot> {
        if let Some(id) = self
            .pending_ids
            .get(&(client.clone(), name.clone()))
            .copied()
        {
            let first = self.submissions.get(&id)?;
            let (order, deduct_filled) = (first.order.clone(), first.deduct_filled);
            return Some(self.join(request, id, order, deduct_filled));
        }
        let id = self.order_named(client, name)?;
        self.watch(id, request.id);
        Some(Slot::Replayed(id))
    }

    fn new_slot(
        &mut self,
        request: &mut Request,
        origin: &Origin,
        order: NewOrder,
        deduct_filled: bool,
    ) -> Slot {
        let id = self.submit(origin, order, deduct_filled);
        request.submissions.push(id);
        if self.now.monotonic > origin.arrived_at + origin.max_wait + LATEST_START {
            let problem = problems::skipped("the request took too long to reach the engine");
            self.finish_unsent(id, Some(problem));
        }
        Slot::Own(id)
    }

    fn join(
        &mut self,
        request: &mut Request,
        id: SubmissionId,
        order: NewOrder,
        deduct_filled: bool,
    ) -> Slot {
        let Some(submission) = self.submissions.get_mut(&id) else {
            return Slot::refused(order, problems::id_conflict());
        };
        if let Err(problem) = check_copy(submission, &order, deduct_filled) {
            let origin = submission.origin.clone();
            return self.conflict(request.id, &origin, order, problem);
        }
        if !submission.requests.contains(&request.id) {
            submission.requests.push(request.id);
            request.submissions.push(id);
        }
        Slot::Joined {
            submission: id,
            gave_up: false,
        }
    }

    /// Refuses an order whose id belongs to one that `first` has on its way. That one may yet leave
    /// the id free, and a copy of this one must not take it before the refusal is answered.
    pub(super) fn conflict(
        &mut self,
        request: RequestId,
        first: &Origin,
        order: NewOrder,
        problem: Problem,
    ) -> Slot {
        if let Some(name) = order.client_order_id.clone()
            && !first.dry_run
        {
            self.stops.add_unsent(request, (first.client.clone(), name));
        }
        Slot::refused(order, problem)
    }

    pub(super) fn standing(&self, slot: &Slot) -> Standing {
        let (id, is_own) = match slot {
            Slot::Own(id) => (*id, true),
            Slot::Joined { submission, .. } => (*submission, false),
            Slot::Replayed(order_id) => {
                return Standing::Sent {
                    order_id: *order_id,
                    replayed: true,
                };
            }
            Slot::Respelt(_) => return Standing::Checking,
            Slot::Refused(_) => return Standing::NotSent,
        };
        match self.submissions.get(&id).map(|submission| &submission.step) {
            Some(Step::Checking) if is_own => Standing::Checking,
            Some(Step::Checked) if is_own => Standing::Checked(id),
            Some(Step::Checking | Step::Checked | Step::Leaving(_)) => Standing::Underway,
            Some(Step::Sent(order_id)) => Standing::Sent {
                order_id: *order_id,
                replayed: !is_own,
            },
            Some(Step::NotSent(unsent)) if unsent.error.is_none() => Standing::Previewed,
            Some(Step::NotSent(_)) | None => Standing::NotSent,
        }
    }

    pub(super) fn has_outcome(&self, slot: &Slot) -> bool {
        matches!(
            self.standing(slot),
            Standing::Sent { .. } | Standing::NotSent | Standing::Previewed
        )
    }

    /// A repeat that may wait less than the first request gets its `not_sent` on time. To make that
    /// true, the first is stopped.
    pub(super) fn give_up_if_late(
        &mut self,
        slot: &mut Slot,
        origin: &Origin,
        sorted_at: Monotonic,
    ) {
        let Slot::Joined {
            submission: id,
            gave_up: gave_up @ false,
        } = slot
        else {
            return;
        };
        let Some(submission) = self.submissions.get(id) else {
            return;
        };
        let Step::Leaving(queued_at) = submission.step else {
            return;
        };
        let deadline = queued_at.max(sorted_at) + origin.max_wait;
        let has_left =
            submission.has_leg(&LegState::InFlight) || submission.has_leg(&LegState::Sent);
        if self.now.monotonic > deadline && !has_left && submission.origin.request != origin.request
        {
            *gave_up = true;
            self.stop_submission(*id);
        }
    }

    pub(super) fn result_of(&self, slot: &Slot) -> OrderResult {
        if let Standing::Sent { order_id, replayed } = self.standing(slot) {
            return self.sent_result(order_id, replayed);
        }
        let (id, gave_up) = match slot {
            Slot::Own(id) => (id, false),
            Slot::Joined {
                submission,
                gave_up,
            } => (submission, *gave_up),
            Slot::Refused(result) => return result.clone(),
            Slot::Respelt(repeat) => return self.sent_result(repeat.first, true),
            Slot::Replayed(order_id) => return self.sent_result(*order_id, true),
        };
        let Some(Step::NotSent(unsent)) = self.submissions.get(id).map(|own| &own.step) else {
            return OrderResult::NoOrder(problems::unknown_order());
        };
        let mut unsent = unsent.clone();
        if gave_up
            && unsent
                .error
                .as_ref()
                .is_some_and(|error| !promises_nothing(error))
        {
            unsent.error = Some(problems::no_budget());
        }
        OrderResult::NotSent(unsent)
    }

    pub(super) fn sent_result(&self, id: OrderId, replayed: bool) -> OrderResult {
        let Some(family) = self.family(id) else {
            return OrderResult::NoOrder(problems::unknown_order());
        };
        OrderResult::Sent {
            family,
            replayed,
            cancel_failure: None,
        }
    }

    /// The answer to a request that placed orders. It waits for all that it tells to be recorded.
    pub(super) fn placing_answer(&mut self, request: &Request, reply: Reply) -> Answer {
        let submissions = request.submissions.iter();
        let submissions = submissions.filter_map(|id| self.submissions.get(id));
        let for_unsent = submissions.map(|submission| submission.commit).max();
        let mut for_unsent = for_unsent.unwrap_or_default();
        if self.stops.has_unsent(request.id) {
            for_unsent = for_unsent.max(self.note_stop());
        }
        // Alone, only a withdrawn intent is in doubt, and it needs a new commit like any other.
        let is_in_doubt = for_unsent > self.log.written || self.role == Role::Leader;
        Answer {
            commit: self.commit_of(&reply).max(for_unsent),
            reply,
            patience: STALLS_AFTER,
            if_unrecorded: if is_in_doubt {
                IfUnrecorded::DoubtUnsent
            } else {
                IfUnrecorded::Send
            },
        }
    }
}
