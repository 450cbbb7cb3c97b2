//! Races that about one world in ten thousand reaches, played to an engine input by input.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::{Monotonic, Now};
use ordermux_core::{Code, Decimal, Problem, Side, TimeInForce};

use super::dice::Dice;
use super::setup::{self, CLIENTS, MARKETS};
use crate::engine::{
    Command, Effect, Engine, Input, JobId, News, OrderResult, Place, Reply, RequestId, Role,
};
use crate::order::record::{DeadManTimer, Recalled, Record, Recovered};
use crate::order::{BatchId, IdSource, Mode, NewOrder, OrderType};

const START_MS: i64 = 1_800_000_000_000;
const VENUE: &str = "native";

struct Leader {
    engine: Engine,
    now: Now,
    /// What it has asked for, and has not been given.
    effects: Vec<Effect>,
}

impl Leader {
    fn start() -> Self {
        let mut dice = Dice::new(1);
        let venues = setup::venues(&mut dice);
        let policy = Arc::new(setup::policy(&mut dice, &venues));
        let now = Now {
            monotonic: Monotonic::from_micros(0),
            wall_ms: START_MS,
        };
        let mut leader = Self {
            engine: Engine::new(now, Role::Leader, 1, policy, Recovered::default()),
            now,
            effects: Vec::new(),
        };
        leader.feed(Input::Tick);
        leader.write_all();
        leader
    }

    fn feed(&mut self, input: Input) {
        self.pass(1);
        let effects = self.engine.handle(self.now, input);
        self.effects.extend(effects);
    }

    fn pass(&mut self, millis: u64) {
        self.now.monotonic = self.now.monotonic + Duration::from_millis(millis);
        self.now.wall_ms += millis as i64;
    }

    fn take(&mut self, is_wanted: impl Fn(&Effect) -> bool) -> Option<Effect> {
        let at = self.effects.iter().position(is_wanted)?;
        Some(self.effects.remove(at))
    }

    /// Answers every commit, and returns what they held.
    fn write_all(&mut self) -> Vec<Record> {
        let mut records = Vec::new();
        while let Some(Effect::Append(commit)) = self.take(|own| matches!(own, Effect::Append(_))) {
            records.extend(commit.records);
            self.feed(Input::Appended(Ok(())));
        }
        records
    }

    /// Answers the commit that is under way, and returns whether it held a stop.
    fn write_one(&mut self) -> bool {
        let Some(Effect::Append(commit)) = self.take(|own| matches!(own, Effect::Append(_))) else {
            panic!("no commit is under way");
        };
        self.feed(Input::Appended(Ok(())));
        commit.has_stop
    }

    fn command(&mut self, request: u64, command: Command) {
        self.pass(1);
        self.feed(Input::Command {
            request: RequestId(request),
            arrived_at: self.now.monotonic,
            command,
        });
    }

    /// Returns the job that prepares the orders, if any of them got that far.
    fn place(&mut self, request: u64, orders: &[&NewOrder]) -> Option<JobId> {
        let place = Place {
            client: CLIENTS[0].into(),
            batch_id: BatchId(IdSource::new(request).next(START_MS)),
            orders: orders.iter().map(|&order| Ok(order.clone())).collect(),
            mode: Mode::Independent,
            max_wait: Duration::from_secs(1),
            wait_for_fills: false,
            dry_run: false,
            idempotency_key: None,
        };
        self.command(request, Command::Place(place));
        self.feed(Input::Recalled(Ok(Recalled::default())));
        match self.take(|own| matches!(own, Effect::Prepare(..)))? {
            Effect::Prepare(job, _) => Some(job),
            _ => None,
        }
    }

    /// The market's rules refuse the job's one order.
    fn refuse(&mut self, job: Option<JobId>) {
        let problem = Problem::new(Code::BelowMinimum, "too small");
        self.feed(Input::Prepared(job.unwrap(), vec![Err(problem)]));
    }

    /// Why each order was not sent, if the request has been answered.
    fn answer(&mut self, request: u64) -> Option<Vec<Code>> {
        let is_own = |own: &Effect| matches!(own, Effect::Reply(id, _) if id.0 == request);
        let Effect::Reply(_, Reply::Placed(results)) = self.take(is_own)? else {
            panic!("the request is refused");
        };
        let code = |result| match result {
            OrderResult::NotSent(unsent) => unsent.error.unwrap().code,
            other => panic!("{other:?}"),
        };
        Some(results.into_iter().map(code).collect())
    }
}

fn order(id: &str, size: i64) -> NewOrder {
    NewOrder {
        client_order_id: Some(id.into()),
        venue: Some(VENUE.to_owned()),
        market: Some(MARKETS[0].to_owned()),
        instrument: None,
        side: Side::Buy,
        order_type: OrderType::Limit,
        price: Some(Decimal::new(4, 1)),
        size: Some(size.into()),
        notional: None,
        time_in_force: TimeInForce::Gtc,
        expires_at: None,
        post_only: false,
        reduce_only: false,
        round: false,
        options: Default::default(),
    }
}

/// It hears that its `not_sent` is recorded only after a pause, which is too short for a lease check.
fn paused_before_a_not_sent() -> Leader {
    let mut leader = Leader::start();
    let job = leader.place(1, &[&order("a", 1)]);
    leader.refuse(job);
    leader.pass(2000);
    assert!(leader.write_one());
    assert_eq!(leader.answer(1), None);
    leader
}

#[test]
fn a_not_sent_is_recorded_once_more_after_a_pause() {
    let mut leader = paused_before_a_not_sent();
    leader.pass(600);
    assert!(leader.write_one());
    assert_eq!(leader.answer(1), Some(vec![Code::BelowMinimum]));
}

#[test]
fn a_leader_that_was_deposed_in_a_pause_does_not_promise_a_not_sent() {
    let mut leader = paused_before_a_not_sent();
    leader.feed(Input::Deposed);
    assert_eq!(leader.answer(1), Some(vec![Code::JournalUnavailable]));
}

#[test]
fn no_copy_takes_the_id_while_its_conflict_is_unanswered() {
    let mut leader = Leader::start();
    let rival = order("a", 2);
    let first = leader.place(1, &[&order("a", 1)]);
    let neighbour = leader.place(2, &[&rival, &order("b", 1)]);
    leader.refuse(first);
    leader.write_all();
    assert_eq!(leader.answer(1), Some(vec![Code::BelowMinimum]));

    assert_eq!(leader.place(3, &[&rival]), None);
    leader.refuse(neighbour);
    leader.write_all();
    assert_eq!(leader.answer(3), Some(vec![Code::Skipped]));
    let codes = vec![Code::IdConflict, Code::BelowMinimum];
    assert_eq!(leader.answer(2), Some(codes));
    assert!(leader.place(4, &[&rival]).is_some(), "the id is free again");
}

#[test]
fn a_deposed_leaders_timer_does_not_replace_one_that_was_armed_at_its_successor() {
    let mut leader = Leader::start();
    let arm = Command::ArmDeadMan {
        client: CLIENTS[0].into(),
        timeout_ms: 5000,
    };
    leader.command(1, arm);
    let mut records = leader.write_all();
    // It looks newer, since the wall clock was set back after it was armed.
    let theirs = DeadManTimer {
        client: CLIENTS[0].into(),
        due_at: START_MS + 2000,
        timeout_ms: 1000,
    };
    let news = News {
        dead_man_timers: vec![theirs],
        ..News::default()
    };
    leader.command(2, Command::Learn(news));
    records.extend(leader.write_all());

    let mut timeouts = Vec::new();
    for record in records {
        if let Record::DeadManArmed(timer) = record {
            timeouts.push(timer.timeout_ms);
        }
    }
    assert_eq!(timeouts, [5000]);
}
