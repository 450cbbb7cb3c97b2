//! The adapters' cancels, lookups and wipes, which ask the engine for rate budget first.

use std::fmt;

use ordermux_core::venue::{CancelAnswer, FoundBy};
use ordermux_core::{Code, Cost, End, Finding, Lane, Placed, Problem, Search};

use super::counts::Count;
use super::dice::{MS, SECOND, Time, duration};
use super::placing::unavailable;
use super::process::Epoch;
use super::setup::{MARKETS, VENUE_TIMEOUT};
use super::trading::BUSY_SIZE;
use super::world::{Event, START_MS, World};
use crate::engine::{Ask, AskId, Grant, Hold, Input, JobId};

const WIPE_WEIGHT: u32 = 5;

pub enum Task {
    /// The answers so far.
    Cancel(Vec<CancelAnswer>),
    LookUp(Lane),
    /// Of one market, or of all.
    Wipe(Option<String>),
}

pub struct Call {
    pub epoch: Epoch,
    pub job: JobId,
    pub venue: usize,
    pub task: Task,
    pub orders: Vec<Placed>,
    pub asked_at: Time,
    /// How many items the request that is under way carries, and what it holds of the budget.
    granted: usize,
    hold: Hold,
    is_answered: bool,
}

/// What the network does with one request.
pub struct Passage {
    pub connects: bool,
    pub arrives_after: Option<Time>,
    pub is_answered: bool,
}

impl fmt::Display for Passage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.arrives_after {
            _ if !self.connects => "it cannot connect",
            None => "the request will be lost",
            Some(delay) if delay > VENUE_TIMEOUT => "it will arrive after its timeout",
            Some(_) if self.is_answered => "it will be answered",
            Some(_) => "the answer will be lost",
        })
    }
}

impl Call {
    pub fn lane(&self) -> Lane {
        match self.task {
            Task::LookUp(lane) => lane,
            Task::Cancel(_) | Task::Wipe(_) => Lane::Cancel,
        }
    }
}

impl World {
    pub fn passage(&mut self, venue: usize) -> Passage {
        let is_down = self.now < self.venues[venue].down_until;
        let mut passage = Passage {
            connects: true,
            arrives_after: None,
            is_answered: false,
        };
        if is_down || self.has_fault(15) {
            passage.connects = self.dice.percent(60);
            self.counts.add(Count::RequestsLost);
        } else if self.has_fault(10) {
            passage.arrives_after = Some(self.dice.between(VENUE_TIMEOUT, 1900 * MS));
            self.counts.add(Count::RequestsLate);
        } else if self.has_fault(25) {
            passage.arrives_after = Some(self.dice.between(MS, 30 * MS));
            self.counts.add(Count::AnswersLost);
        } else {
            passage.arrives_after = Some(self.dice.between(MS, 30 * MS));
            passage.is_answered = true;
        }
        passage
    }

    pub fn answer_delay(&mut self) -> Time {
        if self.has_fault(30) {
            return self.dice.between(100 * MS, 900 * MS);
        }
        self.dice.between(MS, 30 * MS)
    }

    pub fn call(
        &mut self,
        epoch: Epoch,
        job: JobId,
        venue: usize,
        task: Task,
        orders: Vec<Placed>,
    ) {
        let call = Call {
            epoch,
            job,
            venue,
            task,
            orders,
            asked_at: self.now,
            granted: 0,
            hold: Hold::default(),
            is_answered: false,
        };
        self.check_call(&call);
        self.ask(call, 0);
    }

    fn cost_of(&self, call: &Call) -> Cost {
        let venue = &self.venues[call.venue];
        match call.task {
            Task::LookUp(_) => venue.read_cost.clone(),
            Task::Cancel(_) | Task::Wipe(_) => venue.cancel_cost.clone(),
        }
    }

    fn ask(&mut self, mut call: Call, delay: Time) {
        let weights = match &call.task {
            Task::Cancel(answers) => vec![1; call.orders.len() - answers.len()],
            Task::LookUp(_) => vec![1],
            Task::Wipe(_) => vec![WIPE_WEIGHT],
        };
        let ask = Ask {
            account: self.venues[call.venue].policy.account.clone(),
            lane: call.lane(),
            cost: self.cost_of(&call),
            weights,
        };
        call.asked_at = self.now + delay;
        let epoch = call.epoch;
        let Some(process) = self.processes.get_mut(&epoch) else {
            return;
        };
        process.asks_made += 1;
        let id = AskId(process.asks_made);
        process.asks.insert(id, call);
        self.after(delay, Event::Input(epoch, Input::Ask(id, ask)));
    }

    pub fn take_grant(&mut self, epoch: Epoch, id: AskId, grant: Result<Grant, Problem>) {
        let Some(mut call) = self.process(epoch).asks.remove(&id) else {
            return fail!(self, [], "{id:?} is answered twice");
        };
        if call.lane() == Lane::Cancel && call.asked_at < self.now {
            let venue = &mut self.venues[call.venue];
            venue.quiet_until = venue.quiet_until.max(self.now);
        }
        let grant = match grant {
            Ok(grant) => grant,
            Err(problem) => return self.give_up(call, 0, problem),
        };
        let passage = self.passage(call.venue);
        self.note_call(&call, &passage);
        if !passage.connects {
            self.after(MS, Event::Input(epoch, Input::Refund(grant.hold)));
            return self.give_up(call, MS, unavailable());
        }
        let Some(delay) = passage.arrives_after else {
            return self.give_up(call, VENUE_TIMEOUT, unavailable());
        };
        call.granted = grant.granted;
        call.hold = grant.hold;
        call.is_answered = passage.is_answered;
        self.after(delay, Event::CallArrives(call));
    }

    fn note_call(&mut self, call: &Call, passage: &Passage) {
        if !self.trace.is_on() {
            return;
        }
        let what = match call.task {
            Task::Cancel(_) => "cancels",
            Task::LookUp(_) => "looks up",
            Task::Wipe(_) => "wipes",
        };
        let placements = self.named_by(call).into_iter();
        let tickets: Vec<usize> = placements.map(|at| self.placements[at].ticket).collect();
        if !tickets.is_empty() {
            let epoch = call.epoch;
            note!(
                self,
                tickets,
                "engine {epoch} {what} {tickets:?}; {passage}"
            );
        }
    }

    fn give_up(&mut self, mut call: Call, delay: Time, problem: Problem) {
        let answer = match &mut call.task {
            Task::Cancel(answers) => {
                answers.resize(call.orders.len(), CancelAnswer::Failed(problem));
                Input::CancelAnswered(call.job, answers.clone())
            }
            Task::LookUp(_) => Input::Found(call.job, Vec::new()),
            Task::Wipe(_) => Input::Finished(call.job, Err(problem)),
        };
        self.finish(&call, delay, answer);
    }

    fn finish(&mut self, call: &Call, delay: Time, answer: Input) {
        self.note_attempt(call, self.now + delay);
        self.after(delay, Event::Input(call.epoch, answer));
    }

    pub fn call_arrives(&mut self, mut call: Call) {
        let weight = match call.task {
            Task::Wipe(_) => WIPE_WEIGHT as usize,
            Task::Cancel(_) | Task::LookUp(_) => call.granted,
        };
        let cost = self.cost_of(&call);
        self.check_rate(call.epoch, self.now, call.venue, call.lane(), &cost, weight);
        let delay = self.answer_delay();
        if call.is_answered {
            let spent = Input::Spent(call.hold.clone());
            self.after(delay, Event::Input(call.epoch, spent));
        }
        if call.is_answered && self.has_fault(3) {
            return self.throttle(call, delay);
        }

        let answer = self.serve(&mut call);
        self.flush_pushes(call.venue);
        match answer {
            _ if !call.is_answered => self.give_up(call, VENUE_TIMEOUT, unavailable()),
            Some(answer) => self.finish(&call, delay, answer),
            None => self.ask(call, delay),
        }
    }

    fn throttle(&mut self, call: Call, delay: Time) {
        self.counts.add(Count::Throttled);
        let venue = &mut self.venues[call.venue];
        if call.lane() == Lane::Cancel {
            venue.quiet_until = self.now + delay + SECOND;
        }
        let pause = Input::Pause(venue.policy.account.clone(), call.lane(), duration(SECOND));
        self.after(delay, Event::Input(call.epoch, pause));
        self.give_up(call, delay, Problem::new(Code::RateLimited, "429"));
    }

    /// `None` if some of the orders to cancel did not fit into this request.
    fn serve(&mut self, call: &mut Call) -> Option<Input> {
        match &mut call.task {
            Task::Cancel(answers) => {
                for order in call.orders.iter().skip(answers.len()).take(call.granted) {
                    let answer = self.cancel_at_venue(call.epoch, order);
                    let lost = CancelAnswer::Failed(unavailable());
                    answers.push(if call.is_answered { answer } else { lost });
                }
                let is_whole = answers.len() == call.orders.len();
                is_whole.then(|| Input::CancelAnswered(call.job, answers.clone()))
            }
            Task::LookUp(_) => {
                let findings = call.orders.iter().map(|one| self.find(call.venue, one));
                Some(Input::Found(call.job, findings.collect()))
            }
            Task::Wipe(market) => {
                self.counts.add(Count::Wipes);
                for booking in self.resting_in(call.venue, market.as_deref()) {
                    self.end(booking, End::Cancelled);
                }
                Some(Input::Finished(call.job, Ok(())))
            }
        }
    }

    pub fn resting_in(&self, venue: usize, market: Option<&str>) -> Vec<usize> {
        let fits = |booking: &usize| {
            let own = self.placements[self.bookings[*booking].placement].market;
            market.is_none_or(|market| market == MARKETS[own])
        };
        let resting = self.venues[venue].resting.iter().copied();
        resting.filter(fits).collect()
    }

    fn cancel_at_venue(&mut self, epoch: Epoch, order: &Placed) -> CancelAnswer {
        let Some(booking) = self.find_booking(order.venue_order_id.as_deref().unwrap()) else {
            return CancelAnswer::Unconfirmed;
        };
        if self.bookings[booking].size >= BUSY_SIZE && self.has_fault(200) {
            return CancelAnswer::Failed(unavailable());
        }
        if !self.end(booking, End::Cancelled) {
            return CancelAnswer::Unconfirmed;
        }
        self.count_cancel(epoch, booking);
        let order = &self.bookings[booking];
        if order.settles_on_chain {
            return CancelAnswer::Confirmed(order.mention(order.progress()));
        }
        match self.venues[order.venue].found_by() {
            FoundBy::ClientId => CancelAnswer::Unconfirmed,
            _ => CancelAnswer::Confirmed(order.summary()),
        }
    }

    fn find(&mut self, venue: usize, order: &Placed) -> Finding {
        let is_by_fingerprint = self.venues[venue].found_by() == FoundBy::Fingerprint;
        let id = order.venue_order_id.as_ref();
        let id = id.or(order.unconfirmed_venue_id.as_ref());
        if is_by_fingerprint && id.is_none() {
            return self.find_candidates(venue, order);
        }
        let booking = self.find_booking(id.unwrap_or(&order.handle.key));
        let booking = booking.map(|booking| &self.bookings[booking]);
        if let Some(booking) = booking.filter(|booking| self.now >= booking.hidden_until) {
            return Finding::Seen(booking.full_report());
        }
        if order.venue_order_id.is_some() {
            return Finding::Nothing;
        }
        if !self.venues[venue].has_deadline {
            return Finding::Silent;
        }
        let deadline = order.handle.deadline;
        if deadline.is_some_and(|deadline| self.venue_ms() > deadline + 1000) {
            self.counts.add(Count::FoundAbsent);
            return Finding::Absent;
        }
        Finding::Nothing
    }

    /// As on the real venues, only orders that are open or have traded can be listed.
    fn find_candidates(&mut self, venue: usize, order: &Placed) -> Finding {
        let earliest = (order.handle.stamped_at - START_MS) * MS - 2 * SECOND;
        let equals = self.venues[venue].by_fingerprint.get(&order.handle.key);
        let mut reports = Vec::new();
        for &placement in equals.into_iter().flatten() {
            let Some(booking) = self.placements[placement].booking else {
                continue;
            };
            let booking = &self.bookings[booking];
            let is_listed = booking.is_live() || booking.matched() > 0;
            if is_listed && booking.created_at >= earliest && self.now >= booking.hidden_until {
                reports.push(booking.full_report());
            }
        }
        if reports.is_empty() {
            return Finding::Silent;
        }
        self.counts.add(Count::Candidates);
        reports.sort_by(|a, b| a.venue_order_id.cmp(&b.venue_order_id));
        Finding::Candidates(Search {
            candidates: reports,
            suspects: Vec::new(),
            is_whole: true,
        })
    }

    /// Answers a `Probe`, or a `CheckMarket` of this market.
    pub fn probe(&mut self, epoch: Epoch, job: JobId, venue: usize, market: Option<&str>) {
        let venue = &self.venues[venue];
        let mut result = Ok(());
        if self.now < venue.down_until {
            result = Err(unavailable());
        } else if market.is_some_and(|market| venue.market(market).is_none()) {
            result = Err(Problem::new(Code::UnknownMarket, "no such market"));
        }
        let delay = self.answer_delay();
        self.after(delay, Event::Input(epoch, Input::Finished(job, result)));
    }
}
