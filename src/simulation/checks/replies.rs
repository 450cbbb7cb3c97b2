//! One result for each order, in the order given, and each of them true.

use ordermux_core::Code;

use crate::engine::{Command, OrderResult, Refusal, ReplaceResult, Reply, Unsent};
use crate::order::{Delivery, Family, Mode, Status};
use crate::simulation::clients::MISSPELT_MARKET;
use crate::simulation::counts::Count;
use crate::simulation::dice::MS;
use crate::simulation::placing::Fate;
use crate::simulation::world::World;

fn family_in(result: &OrderResult) -> Option<&Family> {
    match result {
        OrderResult::Sent { family, .. } => Some(family),
        OrderResult::NotSent(_) | OrderResult::NoOrder(_) => None,
    }
}

fn code_in(result: &OrderResult) -> Option<Code> {
    match result {
        OrderResult::Sent { .. } => None,
        OrderResult::NotSent(unsent) => unsent.error.as_ref().map(|error| error.code),
        OrderResult::NoOrder(problem) => Some(problem.code),
    }
}

fn is_accepted(result: &OrderResult) -> bool {
    family_in(result).is_some_and(|family| family.order.state.delivery == Delivery::Placed)
}

/// Whether the manual tells the caller to send the request again.
fn is_doubt(result: &OrderResult) -> bool {
    let is_unknown = |family: &Family| family.order.state.delivery <= Delivery::Unknown;
    family_in(result).is_some_and(is_unknown) || code_in(result) == Some(Code::JournalUnavailable)
}

fn describe(result: &OrderResult) -> String {
    match result {
        OrderResult::Sent {
            family, replayed, ..
        } => {
            let order = &family.order;
            let requested = order.state.cancel_requested;
            format!(
                "{:?}, replayed: {replayed}, cancel requested: {requested}",
                order.status()
            )
        }
        OrderResult::NotSent(unsent) => match &unsent.error {
            Some(error) => format!("not sent, {:?}: {error}", error.code),
            None => "a preview".to_owned(),
        },
        OrderResult::NoOrder(problem) => format!("no order: {problem}"),
    }
}

impl World {
    /// Returns whether the caller is left in doubt.
    pub fn check_reply(&mut self, request: usize, reply: &Reply) -> bool {
        self.note_stops_answered(request, reply);
        let submission = &self.requests[request].submission;
        let tickets = submission.tickets.clone();
        match (&submission.command, reply) {
            (Command::Place(place), Reply::Placed(results)) if results.len() == tickets.len() => {
                let mode = place.mode;
                let is_dry_run = place.dry_run;
                for (&ticket, result) in tickets.iter().zip(results) {
                    self.check_placed(request, ticket, result, is_dry_run);
                }
                if !is_dry_run {
                    self.check_mode(request, mode, results);
                }
                results.iter().any(is_doubt)
            }
            (Command::Replace(_), Reply::Replaced(results)) if results.len() == tickets.len() => {
                for (&ticket, result) in tickets.iter().zip(results) {
                    self.check_replaced(request, ticket, result);
                }
                results.iter().any(|result| is_doubt(&result.place))
            }
            (Command::Cancel(_), Reply::Cancelled(all)) if all.results.len() == tickets.len() => {
                for (&ticket, result) in tickets.iter().zip(&all.results) {
                    self.check_result(request, ticket, result);
                }
                false
            }
            (Command::CancelAll(asked), Reply::Cancelled(all)) => {
                note!(
                    self,
                    self.concerned_by(submission),
                    "request {request} is answered with {} orders",
                    all.results.len()
                );
                if asked.market.as_deref() == Some(MISSPELT_MARKET) && all.warning.is_none() {
                    fail!(
                        self,
                        [],
                        "a cancel-all of a misspelt market passes in silence"
                    );
                }
                for family in all.results.iter().filter_map(family_in) {
                    self.check_family(request, family);
                }
                false
            }
            (Command::Inspect, Reply::Overview(overview)) => {
                self.check_totals(overview);
                false
            }
            (Command::Resolve(resolution), Reply::Refused(refusal)) => {
                // A lookup, or the resolution of an equal order, may have settled it first.
                let engine = &self.processes[&self.requests[request].epoch].engine;
                let family = engine.family(resolution.order_id);
                if family.is_some_and(|family| family.order.status() == Status::Unknown) {
                    fail!(self, tickets, "a true resolution is refused: {refusal:?}");
                }
                false
            }
            (Command::ArmDeadMan { .. }, Reply::DeadMan(_))
            | (Command::Halt(_) | Command::Learn(_), Reply::Done)
            | (Command::Resume { .. }, Reply::Halts(_))
            | (Command::Resolve(_), Reply::Resolved(_)) => {
                note!(self, tickets, "request {request} is done");
                false
            }
            (_, Reply::Refused(refusal)) => {
                let concerned = self.concerned_by(submission);
                note!(self, concerned, "request {request} is refused: {refusal:?}");
                matches!(refusal, Refusal::Unavailable(_))
            }
            _ => {
                fail!(
                    self,
                    tickets,
                    "request {request} has a reply of the wrong kind or length"
                );
                false
            }
        }
    }

    fn check_family(&mut self, request: usize, family: &Family) {
        let epoch = self.requests[request].epoch;
        self.ledger
            .shown
            .push((epoch, family.order.id, family.order.version));
        self.check_order(&family.order);
        for leg in &family.legs {
            self.check_order(leg);
        }
    }

    fn check_result(&mut self, request: usize, ticket: usize, result: &OrderResult) {
        note!(
            self,
            [ticket],
            "#{ticket}: request {request} is answered: {}",
            describe(result)
        );
        let Some(family) = family_in(result) else {
            return;
        };
        if self.ticket_for(&family.order.intent) != Some(ticket) {
            fail!(
                self,
                [ticket],
                "the result for #{ticket} is of another order"
            );
        }
        self.check_family(request, family);
        self.tickets[ticket].order_id = Some(family.order.id);
        if family.order.state.cancel_requested {
            self.stop_order(request, ticket, family.order.id);
        }
    }

    fn check_placed(
        &mut self,
        request: usize,
        ticket: usize,
        result: &OrderResult,
        is_dry_run: bool,
    ) {
        self.check_result(request, ticket, result);
        match result {
            OrderResult::Sent {
                family, replayed, ..
            } => {
                if *replayed {
                    self.counts.add(Count::Replayed);
                }
                self.counts.add(match family.order.state.delivery {
                    Delivery::Placed => Count::Accepted,
                    Delivery::Rejected | Delivery::NotPlaced => Count::Rejected,
                    Delivery::Sending | Delivery::Unknown => Count::Unknown,
                });
            }
            OrderResult::NotSent(unsent) if is_dry_run => {
                if unsent.preview.is_some() {
                    self.counts.add(Count::Previews);
                    self.ledger.preview_fresh_until = self.now + 100 * MS;
                }
            }
            OrderResult::NotSent(unsent) => self.check_not_sent(ticket, unsent),
            OrderResult::NoOrder(_) => {
                let own = &self.tickets[ticket];
                if !own.is_invalid && own.replaces.is_none() {
                    fail!(self, [ticket], "#{ticket} is called unreadable");
                }
            }
        }
    }

    fn check_not_sent(&mut self, ticket: usize, unsent: &Unsent) {
        let own = &self.tickets[ticket];
        if unsent.order.price != own.order.price {
            fail!(
                self,
                [ticket],
                "the result for #{ticket} is of another order"
            );
        }
        let Some(error) = &unsent.error else {
            return fail!(
                self,
                [ticket],
                "#{ticket} is not sent, and no reason is given"
            );
        };
        match error.code {
            Code::Halted => self.counts.add(Count::Halted),
            Code::RiskLimit => self.counts.add(Count::OverLimit),
            Code::SelfTrade => self.counts.add(Count::SelfTrades),
            Code::RateLimited => self.counts.add(Count::OutOfBudget),
            Code::Skipped => self.counts.add(Count::Skipped),
            // This code promises only that this request sent nothing.
            Code::JournalUnavailable => return self.counts.add(Count::NoJournal),
            _ => {}
        }
        // Exception: a replacement with no id takes one from the order that it replaces. If that
        // order is unknown or never left, a copy may meet a later order of the same name.
        let id = unsent.order.client_order_id.as_ref();
        let is_named_after_nothing = id.is_some_and(|id| id.starts_with("replaces-"))
            && error.message.contains("never left");
        if own.replaces.is_some() && (id.is_none() || is_named_after_nothing) {
            return;
        }
        let has_left = |at: &usize| self.placements[*at].fate != Fate::NotSent;
        if own.placements.iter().any(has_left) {
            fail!(
                self,
                [ticket],
                "#{ticket} is answered as not sent, though it left"
            );
        }
        self.tickets[ticket].not_sent_at = Some(self.now);
    }

    fn check_replaced(&mut self, request: usize, ticket: usize, result: &ReplaceResult) {
        let old = self.tickets[ticket].replaces.unwrap();
        self.check_result(request, old, &result.cancel);
        self.check_placed(request, ticket, &result.place, false);
        // Whatever became of a replacement with no answer, the old order is no longer wanted.
        if let Some(new) = family_in(&result.place)
            && new.order.status() != Status::Rejected
            && let Some(old_id) = new.order.intent.replaces
        {
            self.stop_order(request, old, old_id);
        }
    }

    pub(super) fn note_filled_legs(&mut self, request: usize) {
        let request = &mut self.requests[request];
        let engine = &self.processes[&request.epoch].engine;
        let tickets = request
            .submission
            .tickets
            .iter()
            .map(|at| &self.tickets[*at]);
        for leg in tickets.filter(|ticket| ticket.in_spread) {
            let Some(&placement) = leg.placements.last() else {
                continue;
            };
            let id = self.placements[placement].root();
            let stored = || self.journal.tables.orders.get(&id).cloned();
            let order = engine.family(id).map(|family| family.order).or_else(stored);
            if order.is_some_and(|order| order.status() == Status::Filled) {
                request.known_filled.push(id);
            }
        }
    }

    fn check_mode(&mut self, request: usize, mode: Mode, results: &[OrderResult]) {
        let tickets = self.requests[request].submission.tickets.clone();
        let Some(first_failure) = results.iter().position(|result| !is_accepted(result)) else {
            return;
        };
        let is_unchecked = |result| code_in(result) == Some(Code::JournalUnavailable);
        if mode == Mode::CancelOnFailure && !results.iter().any(is_unchecked) {
            for (&ticket, result) in tickets.iter().zip(results) {
                if let Some(family) = family_in(result).filter(|_| is_accepted(result)) {
                    self.counts.add(Count::SpreadsUnwound);
                    self.stop_order(request, ticket, family.order.id);
                }
            }
        }
        if mode != Mode::StopOnFailure || code_in(&results[first_failure]) != Some(Code::Skipped) {
            return;
        }
        // A leg in doubt fails its own request. For a repeat, it stands if known to have filled.
        let known_filled = &self.requests[request].known_filled;
        let stands = |family: &Family| {
            !family.order.state.cancel_requested || known_filled.contains(&family.order.id)
        };
        let all_stand = results[..first_failure]
            .iter()
            .filter_map(family_in)
            .all(stands);
        let skipped = tickets[first_failure];
        if all_stand && !self.may_have_been_stopped(request, skipped) {
            fail!(
                self,
                tickets,
                "#{skipped} is skipped, though every order before it stands"
            );
        }
    }
}
