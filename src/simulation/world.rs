//! One short world: its parts, and the queue of what happens next.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::calls::Call;
use super::checks::Ledger;
use super::clients::Ticket;
use super::counts::{Count, Counts};
use super::dice::{Dice, LONG_AGO, SECOND, Time};
use super::journal::Journal;
use super::placing::{Placement, Shipment};
use super::process::{Epoch, Process};
use super::requests::{Request, Submission};
use super::setup;
use super::trace::{Detail, Failure, Trace};
use super::venue::{Booking, Venue};
use crate::engine::{Input, Policy, Role};
use crate::order::record::{Commit, Recall};
use crate::order::{IdSource, OrderId};

/// Clients trade and faults strike for this long.
const BUSY_FOR: Time = 40 * SECOND;
/// Noon UTC, so that no step of the wall clock changes the day.
pub const START_MS: i64 = 1_800_014_400_000;
const MAX_EVENTS_AT_ONE_INSTANT: u32 = 20_000;

pub enum Event {
    Input(Epoch, Input),
    Wake(Epoch),
    Thaw(Epoch),
    Stream {
        epoch: Epoch,
        venue: usize,
        is_up: bool,
    },
    /// A process takes over from this epoch, unless another already has.
    Lead(Epoch),
    Write(Epoch, Commit),
    Read(Epoch, Recall),
    Fold,
    OrdersArrive(Shipment),
    CallArrives(Call),
    Trade(usize),
    LateFill(usize),
    Settle {
        booking: usize,
        trade: usize,
    },
    Client,
    Submit(Submission),
    HandOver(Submission),
    TimerRunsOut(usize),
    Fault,
    Interruption,
    Scan,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    Busy,
    /// Faults have stopped, and the engine must come to agree with the venues.
    Settling,
    /// What was left has been cancelled or resolved, and the engine must empty.
    Closing,
    Done,
}

pub struct World {
    pub dice: Dice,
    pub now: Time,
    /// How far the wall clock has been stepped.
    pub wall_offset_ms: i64,
    pub phase: Phase,
    pub phase_began: Time,
    /// Multiplies the odds of every small fault.
    pub severity: i64,
    /// Whether a trade may fail for good, which the engine then watches for an hour.
    pub has_lasting_failures: bool,
    /// The last moment of any crash, freeze, drain or trouble with the journal.
    pub upset_until: Time,
    queue: BTreeMap<(Time, u64), Box<Event>>,
    scheduled: u64,

    pub role: Role,
    pub policy: Arc<Policy>,
    pub processes: BTreeMap<Epoch, Process>,
    pub journal: Journal,
    pub venues: Vec<Venue>,
    pub bookings: Vec<Booking>,
    /// Events that will still change a venue's records.
    pub pending_at_venues: usize,

    pub ids: IdSource,
    pub tickets: Vec<Ticket>,
    pub requests: Vec<Request>,
    /// Submissions that have not reached an engine yet.
    pub travelling: usize,
    pub placements: Vec<Placement>,
    pub sent: BTreeMap<OrderId, usize>,
    /// For each handle that was ever made, its placement once it is sent.
    pub stamps: Vec<Option<usize>>,

    pub ledger: Ledger,
    pub counts: Counts,
    pub trace: Trace,
    pub failure: Option<Failure>,
}

impl World {
    pub fn new(seed: u64, detail: Detail) -> Self {
        let mut dice = Dice::new(seed);
        let venues = setup::venues(&mut dice);
        Self {
            now: 0,
            wall_offset_ms: 0,
            phase: Phase::Busy,
            phase_began: 0,
            severity: dice.pick(&[0, 1, 1, 2, 4]),
            has_lasting_failures: dice.percent(2),
            upset_until: LONG_AGO,
            queue: BTreeMap::new(),
            scheduled: 0,
            role: dice.pick(&[Role::Alone, Role::Leader]),
            policy: Arc::new(setup::policy(&mut dice, &venues)),
            processes: BTreeMap::new(),
            journal: Journal::default(),
            venues,
            bookings: Vec::new(),
            pending_at_venues: 0,
            ids: IdSource::new(dice.seed()),
            tickets: Vec::new(),
            requests: Vec::new(),
            travelling: 0,
            placements: Vec::new(),
            sent: BTreeMap::new(),
            stamps: Vec::new(),
            ledger: Ledger::default(),
            counts: Counts::new(),
            trace: Trace::new(detail),
            failure: None,
            dice,
        }
    }

    /// Until the world has come to rest, or a promise is broken.
    pub fn run(&mut self) {
        self.counts.add(Count::Worlds);
        self.after(0, Event::Lead(0));
        self.after(0, Event::Scan);
        self.after(SECOND / 10, Event::Client);
        self.after(SECOND, Event::Fault);

        let mut at_this_instant = 0;
        while self.phase != Phase::Done && self.failure.is_none() {
            let ((at, _), event) = self.queue.pop_first().unwrap();
            at_this_instant = if at == self.now {
                at_this_instant + 1
            } else {
                0
            };
            if at_this_instant > MAX_EVENTS_AT_ONE_INSTANT {
                fail!(self, [], "the engine spins, and lets no time pass");
            }
            self.now = at;
            if self.is_busy() && self.now > BUSY_FOR {
                note!(self, [], "faults and trading stop");
                self.enter(Phase::Settling);
            }
            self.happen(*event);
        }
    }

    fn happen(&mut self, event: Event) {
        match event {
            Event::Input(epoch, input) => self.feed(epoch, input),
            Event::Wake(epoch) => self.wake(epoch),
            Event::Thaw(epoch) => self.thaw(epoch),
            Event::Stream {
                epoch,
                venue,
                is_up,
            } => self.switch_stream(epoch, venue, is_up),
            Event::Lead(seen_epoch) => self.lead(seen_epoch),
            Event::Write(epoch, commit) => self.write(epoch, commit),
            Event::Read(epoch, recall) => self.read(epoch, &recall),
            Event::Fold => self.fold(),
            Event::OrdersArrive(shipment) => self.orders_arrive(&shipment),
            Event::CallArrives(call) => self.call_arrives(call),
            Event::Trade(booking) => self.trade(booking),
            Event::LateFill(booking) => self.fill_late(booking),
            Event::Settle { booking, trade } => self.settle(booking, trade),
            Event::Client => self.act_as_client(),
            Event::Submit(submission) => self.submit_again(submission),
            Event::HandOver(submission) => self.hand_over(submission),
            Event::TimerRunsOut(client) => self.run_out_timer(client),
            Event::Fault => self.strike(),
            Event::Interruption => self.interrupt(),
            Event::Scan => self.scan(),
        }
    }

    pub fn after(&mut self, delay: Time, event: Event) {
        self.scheduled += 1;
        let key = (self.now + delay.max(0), self.scheduled);
        self.queue.insert(key, Box::new(event));
    }

    pub fn within(&mut self, soonest: Time, latest: Time, event: Event) {
        let delay = self.dice.between(soonest, latest);
        self.after(delay, event);
    }

    pub fn enter(&mut self, phase: Phase) {
        self.phase = phase;
        self.phase_began = self.now;
    }

    pub fn is_busy(&self) -> bool {
        self.phase == Phase::Busy
    }

    /// Whether a small fault strikes, which it does this often in a thousand at severity 1.
    pub fn has_fault(&mut self, per_mille: i64) -> bool {
        self.is_busy() && self.dice.between(1, 1000) <= per_mille * self.severity
    }

    pub fn wall_ms(&self) -> i64 {
        self.venue_ms() + self.wall_offset_ms
    }

    /// The venues' clocks never step.
    pub fn venue_ms(&self) -> i64 {
        START_MS + self.now / 1000
    }
}
