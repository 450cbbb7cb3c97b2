//! The way from a client to an engine, on which a command is delayed, repeated and handed over.

use super::counts::Count;
use super::dice::{MS, SECOND, Time};
use super::process::Epoch;
use super::setup::CLIENTS;
use super::trace::clock;
use super::world::{Event, World};
use crate::engine::{Command, Input, News, Refusal, Reply, RequestId, Role};
use crate::order::OrderId;

const MAX_REPEATS: u32 = 3;
/// A command that has found no leader for this long is dropped.
const HAND_OVER_LASTS: Time = 5 * SECOND;

#[derive(Clone)]
pub struct Submission {
    pub command: Command,
    /// The orders that it places or cancels, in its own order.
    pub tickets: Vec<usize>,
    pub may_repeat: bool,
    repeats: u32,
    /// When it reached a replica.
    pub arrived_at: Time,
    /// The deposed leader whose news it is.
    pub passed_on_by: Option<Epoch>,
}

/// A submission that an engine has been given.
pub struct Request {
    pub submission: Submission,
    pub epoch: Epoch,
    pub handed_at: Time,
    pub is_taken: bool,
    pub answered_at: Option<Time>,
    pub stops: Vec<usize>,
    /// Of a spread: the orders that the engine then knew to have filled.
    pub known_filled: Vec<OrderId>,
}

impl Submission {
    pub fn new(command: Command, tickets: Vec<usize>) -> Self {
        Self {
            command,
            tickets,
            may_repeat: true,
            repeats: 0,
            arrived_at: 0,
            passed_on_by: None,
        }
    }

    fn describe(&self) -> String {
        let tickets = &self.tickets;
        match &self.command {
            Command::Place(place) if place.dry_run => format!("a dry run of {tickets:?}"),
            Command::Place(place) => format!("place {tickets:?}, {:?}", place.mode),
            Command::Replace(replace) => {
                let olds = replace.replacements.iter().flat_map(|one| &one.cancel);
                format!("place {tickets:?} for {:?}", olds.collect::<Vec<_>>())
            }
            Command::Cancel(_) => format!("cancel {tickets:?}"),
            Command::CancelAll(all) => format!(
                "cancel all of {:?} at {:?} in {:?}",
                all.client, all.venue, all.market
            ),
            Command::Halt(halt) => format!(
                "halt {} of {:?} at {:?}, cancelling: {}",
                halt.halt_id, halt.client, halt.venue, halt.cancel_open
            ),
            Command::Learn(news) => format!("news of {} orders", news.orders.len()),
            other => format!("{other:?}"),
        }
    }
}

impl World {
    pub fn submit(&mut self, submission: Submission) {
        if submission.may_repeat && self.dice.percent(8) {
            let racing = Event::Submit(submission.clone());
            self.travelling += 1;
            let latest = self.dice.pick(&[5 * MS, 100 * MS, 3 * SECOND]);
            self.within(0, latest, racing);
        }
        self.reach_replica(submission);
    }

    pub fn submit_at_once(&mut self, command: Command, tickets: Vec<usize>) {
        let mut submission = Submission::new(command, tickets);
        submission.may_repeat = false;
        submission.arrived_at = self.now;
        self.give(self.journal.epoch, submission);
    }

    pub fn submit_again(&mut self, submission: Submission) {
        self.travelling -= 1;
        self.counts.add(Count::Repeats);
        self.reach_replica(submission);
    }

    fn reach_replica(&mut self, mut submission: Submission) {
        submission.arrived_at = self.now;
        self.travelling += 1;
        if self.has_fault(40) {
            self.counts.add(Count::HandoversLate);
            self.within(10 * MS, 3 * SECOND, Event::HandOver(submission));
        } else {
            self.within(0, MS, Event::HandOver(submission));
        }
    }

    pub fn hand_over(&mut self, submission: Submission) {
        let mut epoch = self.journal.epoch;
        let is_news = submission.passed_on_by.is_some();
        // A leader that has been replaced, and does not know it, still has callers of its own.
        let oldest = self.processes.keys().next().copied();
        if !is_news && self.processes.len() > 1 && self.dice.percent(30) {
            epoch = oldest.unwrap();
        }
        let process = self.processes.get(&epoch);
        // With no standby to hold it, a request dies with the process that it reached.
        let is_held = self.role == Role::Leader;
        let was_there = |started_at| is_held || started_at <= submission.arrived_at;
        let may_wait = is_news || is_held && self.now < submission.arrived_at + HAND_OVER_LASTS;
        if process.is_some_and(|process| was_there(process.started_at)) {
            self.travelling -= 1;
            self.give(epoch, submission);
        } else if may_wait {
            self.within(50 * MS, 300 * MS, Event::HandOver(submission));
        } else {
            self.travelling -= 1;
            self.repeat(submission);
        }
    }

    fn give(&mut self, epoch: Epoch, submission: Submission) {
        let request = self.requests.len();
        self.counts.add(Count::Commands);
        note!(
            self,
            self.concerned_by(&submission),
            "request {request}, which arrived at {}, goes to engine {epoch}: {}",
            clock(submission.arrived_at),
            submission.describe()
        );
        let process = self.process(epoch);
        process.unanswered.insert(request);
        let input = Input::Command {
            request: RequestId(request as u64),
            arrived_at: process.monotonic(submission.arrived_at),
            command: submission.command.clone(),
        };
        self.requests.push(Request {
            submission,
            epoch,
            handed_at: self.now,
            is_taken: false,
            answered_at: None,
            stops: Vec::new(),
            known_filled: Vec::new(),
        });
        self.feed(epoch, input);
    }

    /// Its tickets and those that they replace, or for a cancel-all, its client's.
    pub fn concerned_by(&self, submission: &Submission) -> Vec<usize> {
        if let Command::CancelAll(all) = &submission.command
            && let Some(client) = &all.client
        {
            let is_own = |at: &usize| CLIENTS[self.tickets[*at].client] == &**client;
            return (0..self.tickets.len()).filter(is_own).collect();
        }
        let mut tickets = submission.tickets.clone();
        let old = |ticket: &usize| self.tickets[*ticket].replaces;
        tickets.extend(submission.tickets.iter().filter_map(old));
        tickets
    }

    /// It goes as one command even if it is empty, so that the checks know when it is due.
    pub fn pass_on(&mut self, epoch: Epoch, parts: Vec<News>) {
        if !parts.is_empty() {
            self.counts.add(Count::NewsPassedOn);
        }
        let mut news = News::default();
        for part in parts {
            news.orders.extend(part.orders);
            news.withdrawn.extend(part.withdrawn);
            news.halts.extend(part.halts);
            news.cancel_alls.extend(part.cancel_alls);
            news.dead_man_timers.extend(part.dead_man_timers);
            news.cancelled_ids.extend(part.cancelled_ids);
            news.audit.extend(part.audit);
        }
        let mut submission = Submission::new(Command::Learn(news), Vec::new());
        submission.passed_on_by = Some(epoch);
        self.reach_replica(submission);
    }

    fn repeat(&mut self, mut submission: Submission) {
        if submission.may_repeat && submission.repeats < MAX_REPEATS {
            submission.repeats += 1;
            self.travelling += 1;
            self.within(10 * MS, 3 * SECOND, Event::Submit(submission));
        }
    }

    pub fn hear_silence(&mut self, request: usize) {
        self.repeat(self.requests[request].submission.clone());
    }

    pub fn hear_reply(&mut self, epoch: Epoch, id: RequestId, reply: &Reply) {
        let request = id.0 as usize;
        if !self.process(epoch).unanswered.remove(&request) {
            return fail!(self, [], "request {request} is answered twice");
        }
        let is_in_doubt = self.check_reply(request, reply);
        self.requests[request].answered_at = Some(self.now);
        if matches!(reply, Reply::Refused(Refusal::NotLeader)) {
            self.travelling += 1;
            let submission = self.requests[request].submission.clone();
            self.within(MS, 300 * MS, Event::HandOver(submission));
        } else if is_in_doubt || self.dice.percent(4) {
            self.repeat(self.requests[request].submission.clone());
        }
    }
}
