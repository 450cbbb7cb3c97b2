//! The promises, checked against the venues' own records.
//!
//! What must never happen is checked at the step that would do it, on the orders that the step
//! touched. What must happen in time is checked by a scan, four times a second.
//!
//! Wherever a promise cannot hold, the comment that says so starts with "Exception".

mod fills;
mod limits;
mod orders;
mod positions;
mod presumption;
mod pursuit;
mod records;
mod replies;
mod rest;
mod sends;
mod stops;
mod timers;

use std::collections::{BTreeMap, BTreeSet};

use fills::{LateFill, Told};
pub use limits::{RateLog, Usage};
pub use pursuit::Pursuit;
pub use records::SECRET;
use stops::{HaltInForce, Stop};
use timers::Timer;

use super::dice::{MS, SECOND, Time};
use super::process::Epoch;
use super::world::{Event, World};
use crate::engine::Input;
use crate::order::record::Event as OrderEvent;
use crate::order::{HaltId, OrderId};

/// No command, request for budget or drain may take longer, whatever the faults.
const ANSWER_WITHIN: Time = 45 * SECOND;

/// What the checks remember.
#[derive(Default)]
pub struct Ledger {
    stops: Vec<Stop>,
    /// Those of the stops that name no single order.
    sweeps: Vec<usize>,
    /// How many of the stops each engine has had the chance to record.
    stops_synced: BTreeMap<Epoch, usize>,
    halts: BTreeMap<HaltId, HaltInForce>,
    timers: BTreeMap<usize, Timer>,
    /// For each client, the epoch in which it first armed a timer.
    first_armed_in: BTreeMap<usize, Epoch>,
    /// The placements that a stop covers, and that may still be live.
    unwanted: BTreeSet<usize>,
    /// The placements that were sent in each order's place.
    replacements: BTreeMap<OrderId, Vec<usize>>,
    /// The `cancel_on_failure` requests that sent an order in this step.
    leaving: BTreeSet<usize>,
    by_client: BTreeMap<usize, Usage>,
    by_venue: BTreeMap<usize, Usage>,
    pub clock_stepped_at: Time,
    events: BTreeMap<i64, OrderEvent>,
    /// The versions that callers have been shown since the last scan.
    shown: Vec<(Epoch, OrderId, i64)>,
    /// Commits are searched for the secret until then.
    preview_fresh_until: Time,
    late_fills: BTreeMap<usize, LateFill>,
    /// By booking: the trades before its end that any engine has heard of.
    heard_trades: BTreeMap<usize, BTreeSet<String>>,
    /// The placements before this one have been seen at rest.
    at_rest: usize,
}

impl World {
    /// Returns the fills that the input tells of.
    pub fn before_step(&mut self, epoch: Epoch, input: &Input) -> Vec<Told> {
        match input {
            Input::Command { request, .. } => self.note_command(request.0 as usize),
            Input::Appended(result) => self.note_appended(epoch, result.is_ok()),
            _ => {}
        }
        self.fills_in(epoch, input)
    }

    pub fn after_step(&mut self, epoch: Epoch, told: &[Told]) {
        self.check_spreads_left_together();
        self.check_fills_were_taken(epoch, told);
    }

    pub fn scan(&mut self) {
        let is_urgent = self.is_busy() || !self.ledger.unwanted.is_empty();
        self.after(if is_urgent { 250 * MS } else { 2 * SECOND }, Event::Scan);
        self.check_answers_come();
        self.check_stops_are_pursued();
        self.check_reads();
        self.age_late_fills();
        self.check_rest();
    }

    fn check_answers_come(&mut self) {
        for (epoch, process) in &self.processes {
            let is_overdue =
                |since: Time| self.now > since.max(process.frozen_until) + ANSWER_WITHIN;
            if let Some(&request) = process.unanswered.first()
                && is_overdue(self.requests[request].handed_at)
            {
                let tickets = self.concerned_by(&self.requests[request].submission);
                fail!(self, tickets, "request {request} gets no reply");
            }
            if process.asks.values().any(|call| is_overdue(call.asked_at)) {
                fail!(
                    self,
                    [],
                    "engine {epoch} leaves an adapter waiting for budget"
                );
            }
            if process.stopping_since.is_some_and(is_overdue) {
                fail!(self, [], "engine {epoch} does not finish draining");
            }
        }
    }
}
