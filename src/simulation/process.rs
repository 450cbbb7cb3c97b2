//! A model of the runtime: it starts an engine, feeds it, and carries out its effects.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use ordermux_core::clock::{Monotonic, Now};

use super::calls::{Call, Task};
use super::counts::Count;
use super::dice::{LONG_AGO, MS, SECOND, Time};
use super::placing::Staging;
use super::trace::Detail;
use super::world::{Event, World};
use crate::engine::{AskId, Effect, Engine, Input, JobId, News, Notice, Policy};

/// Each process leads once, so its epoch also names it.
pub type Epoch = i64;

pub struct Process {
    pub engine: Engine,
    pub started_at: Time,
    pub policy: Arc<Policy>,
    wake_at: Option<Time>,
    pub frozen_until: Time,
    /// What reached it while it was frozen.
    backlog: Vec<Input>,
    pub cut_off_until: Time,
    /// When it was told to drain, or that it is deposed.
    pub stopping_since: Option<Time>,
    pub is_deposed: bool,
    news: Vec<News>,
    followed: BTreeSet<usize>,
    pub streams: BTreeSet<usize>,
    pub staged: BTreeMap<JobId, Staging>,
    pub asks: BTreeMap<AskId, Call>,
    pub asks_made: u64,
    pub unanswered: BTreeSet<usize>,
    /// The commit that is under way: whether it syncs, and how many stops came before it.
    pub appending: Option<(bool, usize)>,
    pub is_recalling: bool,
}

impl Process {
    /// Its monotonic clock starts with it, and means nothing to another process.
    pub fn monotonic(&self, time: Time) -> Monotonic {
        Monotonic::from_micros(time - self.started_at)
    }
}

impl World {
    pub fn process(&mut self, epoch: Epoch) -> &mut Process {
        self.processes.get_mut(&epoch).unwrap()
    }

    /// The process that holds the journal's epoch, if it is running and has not begun to stop.
    pub fn leader(&self) -> Option<&Process> {
        let process = self.processes.get(&self.journal.epoch)?;
        let is_running = self.now > process.frozen_until && process.stopping_since.is_none();
        is_running.then_some(process)
    }

    pub fn clocks(&self, epoch: Epoch) -> Now {
        Now {
            monotonic: self.processes[&epoch].monotonic(self.now),
            wall_ms: self.wall_ms(),
        }
    }

    pub fn lead(&mut self, seen_epoch: Epoch) {
        if seen_epoch != self.journal.epoch {
            return;
        }
        let usable_at = self.journal.stalled_until.max(self.journal.failing_until);
        if self.now < usable_at {
            return self.after(usable_at - self.now, Event::Lead(seen_epoch));
        }
        if let Some(old) = self.processes.get(&seen_epoch) {
            if self.now < old.frozen_until {
                self.counts.add(Count::LeadersFrozen);
            } else if self.now < old.cut_off_until {
                self.counts.add(Count::LeadersCutOff);
            } else {
                return;
            }
            // It also reads the epoch by itself, so it may learn while a commit is unanswered.
            let left = old.frozen_until.max(old.cut_off_until) - self.now;
            self.within(
                left,
                left + SECOND,
                Event::Input(seen_epoch, Input::Deposed),
            );
        }

        let mut recovered = self.journal.lead();
        let last_stop = self.journal.last_stop();
        recovered.last_stop = last_stop.map(|at| Monotonic::from_micros(at - self.now));
        let epoch = self.journal.epoch;
        let count = recovered.orders.len();
        note!(self, [], "engine {epoch} starts, with {count} orders");
        let now = Now {
            monotonic: Monotonic::from_micros(0),
            wall_ms: self.wall_ms(),
        };
        let seed = self.dice.seed();
        let process = Process {
            engine: Engine::new(now, self.role, seed, self.policy.clone(), recovered),
            started_at: self.now,
            policy: self.policy.clone(),
            wake_at: None,
            frozen_until: LONG_AGO,
            backlog: Vec::new(),
            cut_off_until: LONG_AGO,
            stopping_since: None,
            is_deposed: false,
            news: Vec::new(),
            followed: BTreeSet::new(),
            streams: BTreeSet::new(),
            staged: BTreeMap::new(),
            asks: BTreeMap::new(),
            asks_made: 0,
            unanswered: BTreeSet::new(),
            appending: None,
            is_recalling: false,
        };
        self.processes.insert(epoch, process);
        self.note_takeover();
        self.feed(epoch, Input::Tick);
    }

    /// The process is gone, and its callers get no answer.
    pub fn kill(&mut self, epoch: Epoch) {
        let process = self.processes.remove(&epoch).unwrap();
        self.upset_until = self.upset_until.max(self.now);
        for request in process.unanswered {
            self.hear_silence(request);
        }
        if epoch == self.journal.epoch {
            self.within(20 * MS, 1500 * MS, Event::Lead(epoch));
        }
    }

    pub fn wake(&mut self, epoch: Epoch) {
        let Some(process) = self.processes.get_mut(&epoch) else {
            return;
        };
        if process.wake_at.take_if(|at| *at <= self.now).is_some() {
            self.feed(epoch, Input::Tick);
        }
    }

    pub fn thaw(&mut self, epoch: Epoch) {
        let Some(process) = self.processes.get_mut(&epoch) else {
            return;
        };
        let backlog = mem::take(&mut process.backlog);
        note!(self, [], "engine {epoch} wakes");
        for input in backlog {
            self.feed(epoch, input);
        }
    }

    pub fn listeners(&self, venue: usize) -> Vec<Epoch> {
        let processes = self.processes.iter();
        let listening = processes.filter(|(_, process)| process.streams.contains(&venue));
        listening.map(|(epoch, _)| *epoch).collect()
    }

    pub fn switch_stream(&mut self, epoch: Epoch, venue: usize, is_up: bool) {
        let Some(process) = self.processes.get_mut(&epoch) else {
            return;
        };
        let account = self.venues[venue].policy.account.clone();
        if !is_up && process.streams.remove(&venue) {
            self.feed(epoch, Input::StreamDown(account));
        } else if is_up && process.followed.contains(&venue) && process.streams.insert(venue) {
            self.feed(epoch, Input::StreamUp(account));
        }
    }

    /// One step: an input goes in, and every effect is checked and carried out.
    pub fn feed(&mut self, epoch: Epoch, input: Input) {
        let Some(process) = self.processes.get_mut(&epoch) else {
            return;
        };
        if self.now < process.frozen_until || !process.backlog.is_empty() {
            return process.backlog.push(input);
        }
        if process.is_deposed && matches!(input, Input::Deposed | Input::Appended(_)) {
            return;
        }
        match &input {
            Input::Reloaded(policy) => process.policy = policy.clone(),
            Input::Recalled(_) => process.is_recalling = false,
            Input::Drain => process.stopping_since = Some(self.now),
            Input::Deposed => {
                process.stopping_since = Some(self.now);
                process.is_deposed = true;
                note!(self, [], "engine {epoch} learns that it is deposed");
            }
            _ => {}
        }
        self.counts.add(Count::Steps);
        self.record_raw(epoch, "takes", &input);
        let told = self.before_step(epoch, &input);

        let now = self.clocks(epoch);
        let effects = self.process(epoch).engine.handle(now, input);
        let mut is_drained = false;
        for effect in effects {
            self.record_raw(epoch, "gives", &effect);
            is_drained |= matches!(effect, Effect::Drained);
            self.carry_out(epoch, effect);
        }
        self.after_step(epoch, &told);
        if is_drained {
            self.stop(epoch);
        }
    }

    fn record_raw(&mut self, epoch: Epoch, verb: &str, what: &dyn std::fmt::Debug) {
        if self.trace.detail == Detail::Everything {
            let text = format!("    engine {epoch} {verb} {what:?}");
            self.trace.add(self.now, None, text);
        }
    }

    fn carry_out(&mut self, epoch: Epoch, effect: Effect) {
        match effect {
            Effect::Reply(request, reply) => self.hear_reply(epoch, request, &reply),
            Effect::WakeAt(at) => self.set_alarm(epoch, at),
            Effect::PassOn(news) => self.process(epoch).news.push(news),
            Effect::Append(commit) => self.append(epoch, commit),
            Effect::Recall(recall) => self.recall(epoch, recall),
            Effect::Prepare(job, prepare) => self.prepare(epoch, job, prepare),
            Effect::Quote {
                job, venue, market, ..
            } => self.quote(epoch, job, &venue, &market),
            Effect::Stage {
                job,
                venue,
                orders,
                mode,
            } => self.stage(epoch, job, &venue, orders, mode),
            Effect::Send {
                job,
                chosen,
                order_ids,
            } => self.send(epoch, job, &chosen, &order_ids),
            Effect::Discard(job) => {
                self.process(epoch).staged.remove(&job);
            }
            Effect::LookUp {
                job,
                account,
                lane,
                orders,
            } => {
                let venue = self.venue_of(&account);
                self.call(epoch, job, venue, Task::LookUp(lane), orders);
            }
            Effect::Cancel {
                job,
                account,
                orders,
            } => {
                let venue = self.venue_of(&account);
                self.call(epoch, job, venue, Task::Cancel(Vec::new()), orders);
            }
            Effect::Wipe { job, venue, market } => {
                let venue = self.venue_of(&venue.account);
                self.call(epoch, job, venue, Task::Wipe(market), Vec::new());
            }
            Effect::CheckMarket { job, venue, market } => {
                self.probe(epoch, job, self.venue_of(&venue.account), Some(&market));
            }
            Effect::Probe(job, venue) => {
                self.probe(epoch, job, self.venue_of(&venue.account), None)
            }
            Effect::ReadPrices(job, venue, markets) => {
                self.read_prices(epoch, job, self.venue_of(&venue.account), &markets);
            }
            Effect::ReadPayouts(job, ..) => self.read_payouts(epoch, job),
            Effect::ReadStatement(job, venue) => {
                self.read_statement(epoch, job, self.venue_of(&venue.account));
            }
            Effect::ReadBalances(..) => fail!(self, [], "balances are read unasked"),
            Effect::Log(Notice::Differs(difference)) => self.check_difference(&difference),
            Effect::Follow(venue) => self.follow(epoch, self.venue_of(&venue.account)),
            Effect::Unfollow(account) => {
                let venue = self.venue_of(&account);
                self.process(epoch).followed.remove(&venue);
                self.process(epoch).streams.remove(&venue);
            }
            Effect::Grant(ask, grant) => self.take_grant(epoch, ask, grant),
            Effect::Log(notice) => self.check_secrets("the log", &notice),
            // Its clients give every market by id.
            Effect::FindMarkets { .. } => unreachable!(),
            Effect::Timed { .. } | Effect::Drained => {}
        }
    }

    fn set_alarm(&mut self, epoch: Epoch, at: Monotonic) {
        let process = self.process(epoch);
        let at = at.micros().saturating_add(process.started_at);
        let is_new = process.wake_at.replace(at) != Some(at);
        if is_new && at < Time::MAX {
            self.after(at.saturating_sub(self.now), Event::Wake(epoch));
        }
    }

    fn follow(&mut self, epoch: Epoch, venue: usize) {
        self.process(epoch).followed.insert(venue);
        self.process(epoch).streams.remove(&venue);
        if self.venues[venue].policy.capabilities.stream {
            let is_up = true;
            let stream = Event::Stream {
                epoch,
                venue,
                is_up,
            };
            self.within(10 * MS, SECOND / 2, stream);
        }
    }

    fn stop(&mut self, epoch: Epoch) {
        note!(self, [], "engine {epoch} has drained");
        let process = self.process(epoch);
        let is_deposed = process.is_deposed;
        let news = mem::take(&mut process.news);
        // What was still in a frozen process's backlog never reached its engine.
        let unanswered = &self.processes[&epoch].unanswered;
        if let Some(&request) = unanswered.iter().find(|at| self.requests[**at].is_taken) {
            let tickets = &self.requests[request].submission.tickets;
            fail!(self, tickets, "request {request} is left with no reply");
        }
        if is_deposed {
            self.pass_on(epoch, news);
        } else if epoch == self.journal.epoch && !self.is_out_of_reach(epoch) {
            self.counts.add(Count::Drains);
            self.journal.close();
        }
        self.kill(epoch);
    }
}
