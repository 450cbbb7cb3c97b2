//! Replacing. The new order is checked first, and goes only once the old one is known to be gone.
//! An order has at most one replacement that may be live or may have traded.

use std::collections::BTreeMap;
use std::time::Duration;

use ordermux_core::clock::Monotonic;
use ordermux_core::{Code, Decimal, Problem};

use super::command::{Replace, Target};
use super::problems;
use super::reply::{OrderResult, ReplaceResult, Reply};
use super::request::{Pair, Progress, RecallState, Replacing, Request, Slot, Work};
use super::slots::{Seen, Standing};
use super::state::Engine;
use super::submission::{LegState, Origin, Step, SubmissionId};
use super::ticket::Grouping;
use super::totals::Totals;
use crate::order::record::Recall;
use crate::order::{Delivery, OrderId, Stage, Status, VenueName};

/// How long replacements that are free to go wait for the others, to share their requests.
const GATHER: Duration = Duration::from_millis(150);
/// Beyond the venue's timeout, for venues that acknowledge first and cancel a moment later.
const CONFIRMATION_WAIT: Duration = Duration::from_secs(2);
/// For a cancel that waits for budget.
const LONGEST_WAIT: Duration = Duration::from_secs(20);
const LONGEST_CHAIN: usize = 100;

fn too_little_left() -> Problem {
    problems::skipped_for_good("too little is left after what the old order had filled")
}

impl Engine {
    /// Gives ids to the new orders that have none, and returns what must be read from the journal
    /// first. `is_again` says that the orders to replace have just been read.
    pub(super) fn recall_for_replace(&self, command: &mut Replace, is_again: bool) -> Recall {
        let client = &command.caller.name;
        let mut recall = Recall::default();
        let mut is_in_memory = true;
        for replacement in &mut command.replacements {
            let (Ok(target), Ok(order)) = (&replacement.cancel, &mut replacement.place) else {
                continue;
            };
            match target {
                Target::OrderId(id) => recall.order_ids.push(*id),
                Target::ClientOrderId(name) => {
                    recall.client_order_ids.push((client.clone(), name.clone()));
                }
            }
            let old = self.find(&command.caller, target);
            let mut is_asked = is_again;
            if let (Some(old), None) = (old, &order.client_order_id) {
                // The old order can be replaced only once, so its id makes a repeat harmless.
                order.client_order_id = Some(format!("replaces-{old}").as_str().into());
                is_asked = false;
            }
            let name = order.client_order_id.as_ref();
            let is_repeat = name.is_some_and(|name| self.order_named(client, name).is_some());
            is_in_memory &= is_asked || (is_repeat && old.is_some());
            recall
                .client_order_ids
                .extend(name.map(|name| (client.clone(), name.clone())));
        }
        if is_in_memory {
            Recall::default()
        } else {
            recall
        }
    }

    pub(super) fn start_replace(&mut self, request: &mut Request, command: Replace) -> Progress {
        let origin = Origin {
            request: request.id,
            client: command.caller.name.clone(),
            arrived_at: request.arrived_at,
            max_wait: command.max_wait,
            spread: None,
            dry_run: false,
            must_reduce: false,
        };
        let mut seen = Seen::new();
        let mut pairs = Vec::with_capacity(command.replacements.len());
        for replacement in command.replacements {
            let target = replacement.cancel;
            let old = target.and_then(|target| self.find_for(request, &command.caller, &target));
            let deduct_filled = replacement.deduct_filled;
            let place = replacement.place.as_ref();
            let is_named = place.is_ok_and(|order| order.market_name().is_some());
            let new = match replacement.place {
                Ok(order)
                    if order
                        .client_order_id
                        .as_ref()
                        .is_some_and(|id| seen.contains_key(id)) =>
                {
                    self.conflict(request.id, &origin, order, problems::id_conflict())
                }
                Ok(order) => self.sort(request, &origin, &mut seen, order, deduct_filled),
                Err(problem) => Slot::Refused(OrderResult::NoOrder(problem)),
            };
            if let (Slot::Own(id), Standing::Checking) = (&new, self.standing(&new)) {
                self.start_replacement(request, *id, old.as_ref().ok().copied());
            }
            pairs.push(Pair {
                old,
                new,
                deduct_filled,
                is_native: false,
                is_named,
                begun_at: None,
            });
        }
        let replacing = Replacing {
            origin,
            pairs,
            sorted_at: self.now.monotonic,
            gathering_since: None,
            answered_at: None,
        };
        self.advance_replace(request, replacing)
    }

    fn start_replacement(&mut self, request: &Request, id: SubmissionId, old: Option<OrderId>) {
        let problem = match (old, &request.recall) {
            (None, RecallState::Failed(cause)) => problems::journal_unavailable(cause),
            (None, _) => problems::skipped("the order to replace is unknown"),
            (Some(old), _) if self.has_replacement(old) => {
                problems::skipped_for_good("the order has another replacement; replace that one")
            }
            (Some(old), _) => {
                self.pending_replacements.insert(old, id);
                if let Some(submission) = self.submissions.get_mut(&id) {
                    submission.replaces = Some(old);
                }
                self.start_checking(id);
                return;
            }
        };
        self.finish_unsent(id, Some(problem));
    }

    /// A parent and its legs are one order, whichever of them was named.
    fn has_replacement(&self, old: OrderId) -> bool {
        let mut relatives = self.with_legs(old);
        relatives.extend(self.order(old).and_then(|order| order.intent.parent));
        relatives.into_iter().any(|id| self.has_own_replacement(id))
    }

    /// A replacement that was refused, or ended unfilled with none of its own, does not count.
    fn has_own_replacement(&self, mut id: OrderId) -> bool {
        for _ in 0..LONGEST_CHAIN {
            if self.pending_replacements.contains_key(&id) {
                return true;
            }
            let Some(next) = self.order(id).and_then(|order| order.state.replaced_by) else {
                return false;
            };
            let is_void = self.order(next).is_some_and(|order| {
                let matched = order.state.matched().unwrap_or_default();
                order.is_gone() && matched.is_zero() && !order.is_presumed()
            });
            if !is_void {
                return true;
            }
            id = next;
        }
        true
    }

    pub(super) fn advance_replace(
        &mut self,
        request: &Request,
        mut replacing: Replacing,
    ) -> Progress {
        for pair in &mut replacing.pairs {
            self.settle_respelt(request, &mut pair.new);
            self.give_up_if_late(&mut pair.new, &replacing.origin, replacing.sorted_at);
        }
        for is_named in [false, true] {
            self.begin_replace(&mut replacing, is_named);
        }
        self.release_replacements(&mut replacing);
        if !self.is_replace_over(&mut replacing) {
            return Progress::Waiting(Work::Replacing(replacing));
        }
        let results = replacing.pairs.iter().map(|pair| self.replace_result(pair));
        let reply = Reply::Replaced(results.collect());
        Progress::Done(self.placing_answer(request, reply))
    }

    /// Cancels each old order whose replacement has room under the limits and in the budget.
    /// The pairs by id begin together, apart from those by name, which wait for a catalogue.
    fn begin_replace(&mut self, replacing: &mut Replacing, is_named: bool) {
        let is_due = |pair: &Pair| pair.is_named == is_named && pair.begun_at.is_none();
        let is_checking = |pair: &Pair| self.standing(&pair.new) == Standing::Checking;
        let mut pairs = replacing.pairs.iter();
        if pairs.any(|pair| is_due(pair) && is_checking(pair)) {
            return;
        }
        let mut weights: BTreeMap<VenueName, Vec<u32>> = BTreeMap::new();
        for pair in replacing.pairs.iter_mut().filter(|pair| is_due(pair)) {
            pair.begun_at = Some(self.now.monotonic);
            let (Ok(old), Standing::Checked(id)) = (pair.old.clone(), self.standing(&pair.new))
            else {
                continue;
            };
            if let Err(problem) = self.check_replacement(id, old, pair.deduct_filled, &mut weights)
            {
                self.finish_unsent(id, Some(problem));
                continue;
            }
            pair.is_native = !pair.deduct_filled && self.can_replace_natively(id, old);
            if pair.is_native {
                self.reserve(id, self.planned_usage(id));
                self.release(&[id], Grouping::Replacing(old));
            } else {
                self.reserve_beyond(id, old, pair.deduct_filled);
                self.request_cancel(old);
            }
        }
    }

    fn check_replacement(
        &mut self,
        id: SubmissionId,
        old: OrderId,
        deduct_filled: bool,
        weights: &mut BTreeMap<VenueName, Vec<u32>>,
    ) -> Result<(), Problem> {
        self.check_journal()?;
        if self.log.is_failing() {
            let cause = self.log.cause(self.now.monotonic);
            return Err(problems::journal_unavailable(&cause));
        }
        for leg in self.legs_in(id, &LegState::Ready).into_iter().take(1) {
            self.check_access(leg)?;
        }
        let mut trial = Totals::default();
        for usage in self.freed_by(old) {
            trial.add(&usage.negated());
        }
        self.try_limits(&self.needed_by(id, old, deduct_filled), &mut trial)?;
        let Some(submission) = self.submissions.get(&id) else {
            return Ok(());
        };
        for (_, leg) in submission.next_legs() {
            let weights = weights.entry(leg.venue.name.clone()).or_default();
            weights.push(leg.weight());
            let result = self.check_budget_ahead(&leg.venue, weights, submission.origin.max_wait);
            if result.is_err() {
                weights.pop();
                return result;
            }
        }
        Ok(())
    }

    /// Natively the new order needs room while the old one still holds its own, and the venue drops
    /// it if the old one has any fill. Either case goes the long way.
    fn can_replace_natively(&self, id: SubmissionId, old: OrderId) -> bool {
        let submission = self.submissions.get(&id).filter(|own| own.route.is_none());
        let leg = submission.and_then(|submission| submission.legs.first());
        let Some((leg, order)) = leg.zip(self.order(old)) else {
            return false;
        };
        let account = order.destination().map(|destination| &destination.account);
        leg.venue.capabilities.native_replace
            && account == Some(&leg.venue.account)
            && order.stage() == Stage::Working
            && !order.state.cancel_requested
            && self.matched(old).is_zero()
            && self
                .try_limits(&self.planned_usage(id), &mut Totals::default())
                .is_ok()
    }

    /// Lets go the replacements whose old orders are gone, together where that costs little time.
    fn release_replacements(&mut self, replacing: &mut Replacing) {
        let now = self.now.monotonic;
        let mut free = Vec::new();
        let mut is_any_waiting = false;
        for pair in &mut replacing.pairs {
            let Some(begun_at) = pair.begun_at else {
                continue;
            };
            let standing = self.standing(&pair.new);
            is_any_waiting |= standing == Standing::Checking;
            let (Ok(old), Standing::Checked(id)) = (pair.old.clone(), standing) else {
                continue;
            };
            self.reserve_beyond(id, old, pair.deduct_filled);
            match self.is_free_to_go(id, old, pair, begun_at) {
                Ok(true) => free.push(id),
                Ok(false) => is_any_waiting = true,
                Err(problem) => self.finish_unsent(id, Some(problem)),
            }
        }
        if free.is_empty() {
            return;
        }
        let deadline = *replacing.gathering_since.get_or_insert(now) + GATHER;
        if !is_any_waiting || self.has_passed(deadline) {
            replacing.gathering_since = None;
            self.release(&free, Grouping::Independent);
        }
    }

    fn is_free_to_go(
        &mut self,
        id: SubmissionId,
        old: OrderId,
        pair: &mut Pair,
        begun_at: Monotonic,
    ) -> Result<bool, Problem> {
        let Some(order) = self.order(old) else {
            return Err(problems::skipped("the order to replace never left"));
        };
        if order.status() == Status::Filled {
            return Err(problems::skipped_for_good(
                "the old order had filled completely",
            ));
        }
        if order.is_presumed() {
            let why = "the old order is only presumed not placed; an admin can resolve it";
            return Err(problems::skipped_for_good(why));
        }
        if !order.is_gone() {
            if self.has_waited_for(old, begun_at) {
                let why = "the old order is not yet known to be gone; repeat the same request";
                return Err(problems::skipped(why));
            }
            return Ok(false);
        }
        let filled = self.matched(old);
        if std::mem::take(&mut pair.deduct_filled) && !filled.is_zero() {
            self.reduce(id, filled)?;
            return Ok(false);
        }
        Ok(true)
    }

    fn has_waited_for(&self, old: OrderId, begun_at: Monotonic) -> bool {
        let patience = self.timeout_for(old) + CONFIRMATION_WAIT;
        if self.is_cancel_answered(old, begun_at) {
            self.has_passed(begun_at + patience)
        } else {
            self.has_passed(begun_at + patience.max(LONGEST_WAIT))
        }
    }

    /// Takes what filled off the size, down to each market's step, and checks the order again.
    fn reduce(&mut self, id: SubmissionId, filled: Decimal) -> Result<(), Problem> {
        let legs = self.legs_in(id, &LegState::Ready);
        let Some(submission) = self.submissions.get_mut(&id) else {
            return Ok(());
        };
        let size = submission.order.size.unwrap_or_default();
        let left = size.saturating_sub(filled).normalize();
        if left <= Decimal::ZERO {
            return Err(too_little_left());
        }
        submission.order.size = Some(left);
        submission.was_reduced = true;
        let is_split = submission.is_split();
        self.set_step(id, Step::Checking);
        for id in legs {
            let Some(leg) = self.leg_mut(id) else {
                continue;
            };
            let Some(shaped) = leg.prepared.as_ref().map(|prepared| &prepared.shaped) else {
                continue;
            };
            let order = &shaped.order;
            let is_immediate = order.time_in_force.is_immediate();
            let sizes = shaped.market.sizes(order.side, is_immediate, order.price);
            let size = sizes.floor(left).normalize();
            leg.request.size = Some(size);
            if is_split {
                leg.state = LegState::Quoted;
            } else if size.is_zero() {
                leg.state = LegState::Refused(too_little_left());
            } else {
                self.prepare(id);
            }
        }
        self.continue_checking(id);
        Ok(())
    }

    fn is_replace_over(&self, replacing: &mut Replacing) -> bool {
        if !replacing
            .pairs
            .iter()
            .all(|pair| self.has_outcome(&pair.new))
        {
            return false;
        }
        let answered_at = *replacing.answered_at.get_or_insert(self.now.monotonic);
        // A native replace that was not accepted leaves the old order to an ordinary cancel.
        replacing.pairs.iter().all(|pair| {
            let old = pair.old.as_ref().ok().filter(|_| pair.is_native);
            old.and_then(|old| self.orders.get(old)).is_none_or(|old| {
                let order = &old.order;
                let is_working =
                    order.state.delivery == Delivery::Placed && !order.status().is_final();
                let is_cancelling = order.state.cancel_requested && old.cancel_failure().is_none();
                !is_working || !is_cancelling || self.has_passed(answered_at + CONFIRMATION_WAIT)
            })
        })
    }

    fn replace_result(&self, pair: &Pair) -> ReplaceResult {
        let mut cancel = match &pair.old {
            Ok(old) => self.sent_result(*old, false),
            Err(problem) => OrderResult::NoOrder(problem.clone()),
        };
        self.add_cancel_failure(&mut cancel);
        let mut place = self.result_of(&pair.new);
        if let (Slot::Own(id) | Slot::Joined { submission: id, .. }, OrderResult::NotSent(unsent)) =
            (&pair.new, &mut place)
            && self.submissions.get(id).is_some_and(|own| own.was_reduced)
            && unsent
                .error
                .as_ref()
                .is_some_and(|error| error.code == Code::BelowMinimum)
        {
            unsent.error = Some(too_little_left());
        }
        ReplaceResult { cancel, place }
    }
}
