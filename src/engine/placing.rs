//! A batch of orders, and how they depend on each other: not at all, in sequence, or all together.

use std::time::Duration;

use ordermux_core::clock::Monotonic;

use super::command::Place;
use super::problems;
use super::reply::{OrderResult, Refusal, Reply};
use super::request::{Answer, Placing, Progress, RecallState, Request, Slot, Work};
use super::slots::{Seen, Standing};
use super::state::Engine;
use super::submission::{Origin, SubmissionId};
use super::ticket::Grouping;
use super::totals::Totals;
use crate::order::record::Recall;
use crate::order::{Delivery, Mode, Order, Status};

/// How long a repeat of a spread waits for a leg that a crash left unknown to be found.
const SEARCH_PATIENCE: Duration = Duration::from_secs(2);

/// What one order of a spread means for the others.
#[derive(Clone, Copy, PartialEq)]
enum Bearing {
    Holds,
    Fails,
    Undecided,
}

/// Whether an order that was sent lets the other orders of its spread stand.
fn holds(order: &Order) -> bool {
    let status = order.status();
    // A cancel can take nothing away from an order that has filled or cannot rest.
    let is_past_cancelling = status == Status::Filled || order.intent.time_in_force.is_immediate();
    order.state.delivery == Delivery::Placed
        && status != Status::Rejected
        && (is_past_cancelling || !order.state.cancel_requested)
}

impl Engine {
    /// What must be read from the journal before the batch can be sorted.
    pub(super) fn recall_for_batch(&self, batch: &Place) -> Recall {
        let mut recall = Recall::default();
        let mut is_in_memory = true;
        for order in batch.orders.iter().flatten() {
            if let Some(name) = &order.client_order_id {
                is_in_memory &= self.order_named(&batch.client, name).is_some();
                recall
                    .client_order_ids
                    .push((batch.client.clone(), name.clone()));
            }
        }
        if let Some(key) = &batch.idempotency_key {
            is_in_memory &= self.keys.contains_key(&key.name);
            recall.receipts.push(key.name.clone());
        }
        // All or none, since what is in memory now may have left it when the answer comes.
        if is_in_memory {
            Recall::default()
        } else {
            recall
        }
    }

    pub(super) fn start_batch(&mut self, request: &mut Request, batch: Place) -> Progress {
        if let Some(key) = batch.idempotency_key
            && !self.use_key(key, request.recall == RecallState::Done)
        {
            let why = "this Idempotency-Key was used with a different body".to_owned();
            return Progress::Done(Answer::at_once(Reply::Refused(Refusal::Unprocessable(why))));
        }
        let origin = Origin {
            request: request.id,
            client: batch.client,
            arrived_at: request.arrived_at,
            max_wait: batch.max_wait,
            spread: (batch.mode != Mode::Independent).then_some((batch.mode, batch.batch_id)),
            dry_run: batch.dry_run,
            must_reduce: false,
        };
        let mut seen = Seen::new();
        let mut slots = Vec::with_capacity(batch.orders.len());
        for item in batch.orders {
            slots.push(match item {
                Ok(order) => self.sort(request, &origin, &mut seen, order, false),
                Err(problem) => Slot::Refused(OrderResult::NoOrder(problem)),
            });
        }
        self.start_placing(request, origin, batch.mode, batch.wait_for_fills, slots)
    }

    pub(super) fn start_placing(
        &mut self,
        request: &Request,
        origin: Origin,
        mode: Mode,
        wait_for_fills: bool,
        slots: Vec<Slot>,
    ) -> Progress {
        for slot in &slots {
            if let (Slot::Own(id), Standing::Checking) = (slot, self.standing(slot)) {
                self.start_checking(*id);
            }
        }
        let placing = Placing {
            origin,
            mode,
            wait_for_fills,
            slots,
            sorted_at: self.now.monotonic,
            is_checked_whole: false,
            unwinding: None,
            answered_at: None,
        };
        self.advance_batch(request, placing)
    }

    pub(super) fn advance_batch(&mut self, request: &Request, mut placing: Placing) -> Progress {
        for slot in &mut placing.slots {
            self.settle_respelt(request, slot);
            self.give_up_if_late(slot, &placing.origin, placing.sorted_at);
        }
        if placing.mode == Mode::Independent && !placing.origin.dry_run {
            // Each venue's orders go as soon as they are checked.
            self.release(&self.checked(&placing.slots), Grouping::Independent);
        } else if self.check_whole(&mut placing) {
            match placing.mode {
                Mode::Independent => self.let_go(&placing, &placing.slots, Grouping::Independent),
                Mode::StopOnFailure => self.advance_sequence(&placing),
                Mode::CancelOnFailure => self.advance_together(&mut placing),
            }
        }
        if !self.is_batch_over(&mut placing) {
            return Progress::Waiting(Work::Placing(placing));
        }
        let mut results: Vec<_> = placing
            .slots
            .iter()
            .map(|slot| self.result_of(slot))
            .collect();
        if placing.unwinding.is_some() {
            for result in &mut results {
                self.add_cancel_failure(result);
            }
        }
        Progress::Done(self.placing_answer(request, Reply::Placed(results)))
    }

    fn checked(&self, slots: &[Slot]) -> Vec<SubmissionId> {
        let mut ids = Vec::new();
        for slot in slots {
            if let Standing::Checked(id) = self.standing(slot) {
                ids.push(id);
            }
        }
        ids
    }

    /// Once every order is checked, holds them together against the limits. Returns whether it has.
    fn check_whole(&mut self, placing: &mut Placing) -> bool {
        if placing.is_checked_whole {
            return true;
        }
        let is_checking = |slot| self.standing(slot) == Standing::Checking;
        if placing.slots.iter().any(is_checking) {
            return false;
        }
        let mut trial = Totals::default();
        for id in self.checked(&placing.slots) {
            if let Err(problem) = self.try_limits(&self.planned_usage(id), &mut trial) {
                self.finish_unsent(id, Some(problem));
            }
        }
        placing.is_checked_whole = true;
        true
    }

    /// Sends the checked orders among these to the gate, or in a dry run ends them.
    fn let_go(&mut self, placing: &Placing, slots: &[Slot], grouping: Grouping) {
        let ids = self.checked(slots);
        if !placing.origin.dry_run {
            self.release(&ids, grouping);
            return;
        }
        for id in ids {
            self.finish_unsent(id, None);
        }
    }

    fn skip(&mut self, slots: &[Slot]) {
        for id in self.checked(slots) {
            self.finish_unsent(id, Some(problems::spread_failed()));
        }
    }

    fn bearing_of(&self, slot: &Slot, sorted_at: Monotonic) -> Bearing {
        match self.standing(slot) {
            Standing::Checking | Standing::Checked(_) | Standing::Underway => Bearing::Undecided,
            Standing::Previewed => Bearing::Holds,
            Standing::NotSent => Bearing::Fails,
            Standing::Sent { order_id, replayed } => match self.order(order_id) {
                Some(order) if holds(order) => Bearing::Holds,
                Some(order) if replayed && may_yet_hold(order) => {
                    if self.has_passed(sorted_at + SEARCH_PATIENCE) {
                        Bearing::Fails
                    } else {
                        Bearing::Undecided
                    }
                }
                _ => Bearing::Fails,
            },
        }
    }

    /// Lets the first order go that has none undecided before it, and none after a failure.
    fn advance_sequence(&mut self, placing: &Placing) {
        for (index, slot) in placing.slots.iter().enumerate() {
            let rest = placing.slots.get(index..).unwrap_or_default();
            if matches!(self.standing(slot), Standing::Checked(_)) {
                let run = rest.get(..self.native_run(rest)).unwrap_or_default();
                if run.len() > 1 {
                    self.let_go(placing, run, Grouping::InSequence);
                } else {
                    self.let_go(placing, std::slice::from_ref(slot), Grouping::Independent);
                }
            }
            match self.bearing_of(slot, placing.sorted_at) {
                Bearing::Holds => {}
                Bearing::Undecided => return,
                Bearing::Fails => return self.skip(rest),
            }
        }
    }

    /// How many of the first orders can share a request, at a venue that stops by itself.
    fn native_run(&self, slots: &[Slot]) -> usize {
        let venue_of = |slot: &Slot| {
            let Standing::Checked(id) = self.standing(slot) else {
                return None;
            };
            let submission = self
                .submissions
                .get(&id)
                .filter(|own| own.route.is_none())?;
            let venue = &submission.legs.first()?.venue;
            venue
                .capabilities
                .native_stop_on_failure
                .then_some(&venue.name)
        };
        let Some(first) = slots.first().and_then(venue_of) else {
            return 0;
        };
        let neighbours = slots
            .iter()
            .take_while(|slot| venue_of(slot) == Some(first));
        neighbours.count()
    }

    /// Sends all of the orders or none, and cancels the others as soon as one fails.
    fn advance_together(&mut self, placing: &mut Placing) {
        let mut may_go = true;
        let mut has_failed = placing.unwinding.is_some();
        for slot in &placing.slots {
            let bearing = self.bearing_of(slot, placing.sorted_at);
            has_failed |= bearing == Bearing::Fails;
            may_go &= bearing == Bearing::Holds || self.goes_with(slot, placing);
        }
        if !has_failed {
            if may_go {
                self.let_go(placing, &placing.slots, Grouping::Together);
            }
            return;
        }
        self.skip(&placing.slots);
        if placing.origin.dry_run || placing.unwinding.is_some() {
            return;
        }
        let mut orders = Vec::new();
        for slot in &placing.slots {
            match slot {
                Slot::Own(id) | Slot::Joined { submission: id, .. } => {
                    self.stop_submission(*id);
                    orders.extend(self.orders_of(*id));
                }
                Slot::Replayed(id) => orders.push(*id),
                Slot::Respelt(_) | Slot::Refused(_) => {}
            }
        }
        let wait = self.start_cancels(placing.origin.request, orders);
        placing.unwinding = Some(wait);
    }

    /// Whether the slot is one of this request's checked orders, or a second mention of one.
    fn goes_with(&self, slot: &Slot, placing: &Placing) -> bool {
        match slot {
            Slot::Own(_) => matches!(self.standing(slot), Standing::Checked(_)),
            Slot::Joined { submission, .. } => {
                let first = self.submissions.get(submission);
                first.is_some_and(|first| first.origin.request == placing.origin.request)
            }
            Slot::Replayed(_) | Slot::Respelt(_) | Slot::Refused(_) => false,
        }
    }

    fn is_batch_over(&mut self, placing: &mut Placing) -> bool {
        if !placing.slots.iter().all(|slot| self.has_outcome(slot)) {
            return false;
        }
        let is_undecided = |slot| self.bearing_of(slot, placing.sorted_at) == Bearing::Undecided;
        let may_still_fail = placing.mode == Mode::CancelOnFailure && placing.unwinding.is_none();
        if may_still_fail && placing.slots.iter().any(is_undecided) {
            return false;
        }
        let answered_at = *placing.answered_at.get_or_insert(self.now.monotonic);
        if let Some(wait) = &mut placing.unwinding
            && !self.are_cancels_over(wait)
        {
            return false;
        }
        let awaits_fill = |slot| self.awaits_fill(slot, answered_at);
        !placing.wait_for_fills || !placing.slots.iter().any(awaits_fill)
    }

    fn awaits_fill(&self, slot: &Slot, answered_at: Monotonic) -> bool {
        let Standing::Sent { order_id, .. } = self.standing(slot) else {
            return false;
        };
        self.order(order_id).is_some_and(|order| {
            order.intent.time_in_force.is_immediate()
                && !order.is_accounted_for()
                && !self.has_passed(answered_at + self.timeout_for(order_id))
        })
    }
}

/// Whether a lookup may still show that the order filled, or was an accepted immediate one.
fn may_yet_hold(order: &Order) -> bool {
    matches!(order.status(), Status::Unknown | Status::Pending)
}
