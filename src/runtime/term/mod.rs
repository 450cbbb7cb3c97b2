//! One engine, with its timer, its writer and the callers that wait for it.
//!
//! The engine sits behind a mutex. Whoever has an input hands it in and then carries out the
//! effects, so no input waits for another thread to wake. Each job holds its own term, so a late
//! answer never reaches a later engine.

mod changed_rules;
mod effects;
mod follow;
mod holdings;
mod listener;
mod prepare;
mod reach;
mod sending;
mod signing;
mod venue_jobs;
mod worker_thread;

use std::collections::{HashMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use effects::Todo;
use follow::Follower;
use futures_util::future::BoxFuture;
pub use listener::TermListener;
use ordermux_core::Problem;
use ordermux_core::clock::{self, Monotonic};
use parking_lot::{Mutex, MutexGuard};
use sending::StagedRequest;
use tokio::sync::{Notify, oneshot, watch};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::Services;
use crate::engine::{
    Ask, AskId, Command, Engine, Grant, Input, JobId, News, Policy, Refusal, Reply, RequestId, Role,
};
use crate::journal::Writer;
use crate::order::AccountId;

/// Work that ends by handing its answer to the engine. It gives the quick jobs that follow from it.
pub struct Job(pub BoxFuture<'static, Vec<Job>>);

pub struct Term {
    pub role: Role,
    services: Arc<Services>,
    state: Mutex<State>,
    pub writer: Mutex<Option<Writer>>,
    staged: Mutex<HashMap<JobId, StagedRequest>>,
    /// The timer sleeps for too long.
    timer: Notify,
    /// What a deposed engine has for its successor, until that has it.
    pub news: watch::Sender<VecDeque<News>>,
    pub deposed: CancellationToken,
    pub drained: CancellationToken,
    pub ended: CancellationToken,
}

/// What changes in the order of the engine's effects, and so under its lock.
struct State {
    engine: Engine,
    last_number: u64,
    is_draining: bool,
    callers: HashMap<RequestId, oneshot::Sender<Reply>>,
    askers: HashMap<AskId, oneshot::Sender<Result<Grant, Problem>>>,
    followers: HashMap<AccountId, Follower>,
    wake_at: Monotonic,
    timer_sleeps_until: Monotonic,
}

impl Term {
    /// Nothing happens until `start`.
    pub fn new(
        role: Role,
        engine: Engine,
        writer: Option<Writer>,
        services: Arc<Services>,
    ) -> Self {
        let state = State {
            engine,
            last_number: 0,
            is_draining: false,
            callers: HashMap::new(),
            askers: HashMap::new(),
            followers: HashMap::new(),
            wake_at: Monotonic::NEVER,
            timer_sleeps_until: Monotonic::NEVER,
        };
        Self {
            role,
            services,
            state: Mutex::new(state),
            writer: Mutex::new(writer),
            staged: Mutex::default(),
            timer: Notify::new(),
            news: watch::Sender::default(),
            deposed: CancellationToken::new(),
            drained: CancellationToken::new(),
            ended: CancellationToken::new(),
        }
    }

    pub fn start(self: &Arc<Self>) {
        self.feed(Input::Tick);
        let timer = self.clone().run_timer();
        let timer = self.ended.clone().run_until_cancelled_owned(timer);
        self.services.tokio.spawn(timer);
    }

    pub fn read<T>(&self, read: impl FnOnce(&Engine) -> T) -> T {
        read(&self.state.lock().engine)
    }

    /// Hands in an input, and leaves all jobs to other tasks. Any thread may call it.
    pub fn feed(self: &Arc<Self>, input: Input) {
        let jobs = self.handle(input);
        self.spawn_all(jobs);
    }

    /// Hands in an input, and gives the jobs that are worth running on the caller's thread.
    #[must_use]
    fn handle(self: &Arc<Self>, input: Input) -> Vec<Job> {
        self.handle_locked(self.state.lock(), input)
    }

    /// Unless `stop` was cancelled by an earlier effect.
    fn feed_unless(self: &Arc<Self>, stop: &CancellationToken, input: Input) {
        let state = self.state.lock();
        if !stop.is_cancelled() {
            let jobs = self.handle_locked(state, input);
            self.spawn_all(jobs);
        }
    }

    fn handle_locked(self: &Arc<Self>, mut state: MutexGuard<State>, input: Input) -> Vec<Job> {
        if self.ended.is_cancelled() {
            return Vec::new();
        }
        // The clock is read under the lock, so that the engine never sees it go back.
        let handle = AssertUnwindSafe(|| state.engine.handle(clock::now(), input));
        let Ok(effects) = catch_unwind(handle) else {
            // Its state may be half changed, and the journal is made to survive a crash.
            tracing::error!("the engine has failed; stopping at once");
            std::process::abort();
        };
        let mut todo = Todo::default();
        for effect in effects {
            todo.sort(self, &mut state, effect);
        }
        drop(state);
        todo.carry_out(self)
    }

    /// Runs each job for as long as it need not wait, oldest first, and spawns what is left of it.
    pub fn run_here(self: &Arc<Self>, jobs: Vec<Job>) {
        let mut queue = VecDeque::from(jobs);
        let mut context = Context::from_waker(Waker::noop());
        while let Some(mut job) = queue.pop_front() {
            match job.0.as_mut().poll(&mut context) {
                Poll::Ready(next) => queue.extend(next),
                Poll::Pending => self.spawn(job),
            }
        }
    }

    fn spawn(self: &Arc<Self>, job: Job) {
        let term = self.clone();
        let task = async move { term.run_here(job.0.await) };
        self.services.tokio.spawn(task.in_current_span());
    }

    fn spawn_all(self: &Arc<Self>, jobs: Vec<Job>) {
        for job in jobs {
            self.spawn(job);
        }
    }

    fn job(self: &Arc<Self>, answer: impl Future<Output = Input> + Send + 'static) -> Job {
        let term = self.clone();
        Job(Box::pin(async move { term.handle(answer.await) }))
    }

    /// The receiver fails if the term ends before it has replied.
    #[must_use]
    pub fn submit(
        self: &Arc<Self>,
        arrived_at: Monotonic,
        command: Command,
    ) -> (oneshot::Receiver<Reply>, Vec<Job>) {
        let (caller, reply) = oneshot::channel();
        let mut state = self.state.lock();
        let is_for_successor =
            self.drained.is_cancelled() || (state.is_draining && is_placement(&command));
        if self.ended.is_cancelled() || (self.role == Role::Leader && is_for_successor) {
            let _ = caller.send(Reply::Refused(Refusal::NotLeader));
            return (reply, Vec::new());
        }
        state.last_number += 1;
        let request = RequestId(state.last_number);
        state.callers.insert(request, caller);
        let input = Input::Command {
            request,
            arrived_at,
            command,
        };
        (reply, self.handle_locked(state, input))
    }

    /// The receiver fails if the term ends first.
    pub fn ask(self: &Arc<Self>, ask: Ask) -> oneshot::Receiver<Result<Grant, Problem>> {
        let (asker, grant) = oneshot::channel();
        let mut state = self.state.lock();
        if !self.ended.is_cancelled() {
            state.last_number += 1;
            let id = AskId(state.last_number);
            state.askers.insert(id, asker);
            let jobs = self.handle_locked(state, Input::Ask(id, ask));
            self.spawn_all(jobs);
        }
        grant
    }

    /// `publish` runs under the lock, so that no command read under the new configuration meets
    /// the old policy.
    pub fn reload(self: &Arc<Self>, policy: Arc<Policy>, publish: impl FnOnce()) {
        let state = self.state.lock();
        publish();
        let jobs = self.handle_locked(state, Input::Reloaded(policy));
        self.spawn_all(jobs);
    }

    async fn run_timer(self: Arc<Self>) {
        loop {
            let sleep = self.tick_if_due();
            // Woken or not, it is time to look again.
            let _ = timeout(sleep, self.timer.notified()).await;
        }
    }

    /// Returns how long to sleep.
    fn tick_if_due(self: &Arc<Self>) -> Duration {
        let mut state = self.state.lock();
        if state.wake_at <= clock::monotonic() {
            state.wake_at = Monotonic::NEVER;
            let jobs = self.handle_locked(state, Input::Tick);
            self.spawn_all(jobs);
            state = self.state.lock();
        }
        state.timer_sleeps_until = state.wake_at;
        state.wake_at.since(clock::monotonic())
    }

    pub fn is_draining(&self) -> bool {
        self.state.lock().is_draining
    }

    /// Returns whether everything was answered and recorded in time.
    pub async fn drain(self: &Arc<Self>, patience: Duration) -> bool {
        self.state.lock().is_draining = true;
        self.feed(Input::Drain);
        let is_drained = timeout(patience, self.drained.cancelled()).await.is_ok();
        if !is_drained {
            tracing::warn!(
                "some outcomes are not written; their orders will be looked up as unknown"
            );
        }
        is_drained
    }

    pub fn depose(self: &Arc<Self>) {
        let state = self.state.lock();
        if !self.deposed.is_cancelled() {
            self.deposed.cancel();
            let jobs = self.handle_locked(state, Input::Deposed);
            self.spawn_all(jobs);
        }
    }

    /// The engine hears nothing more, and whoever waits for it is let go.
    pub fn end(&self) -> Option<Writer> {
        let mut state = self.state.lock();
        self.ended.cancel();
        state.callers.clear();
        state.askers.clear();
        state.followers.clear();
        drop(state);
        self.writer.lock().take()
    }
}

/// Marks a clean stop in the journal, which also resigns.
pub async fn close(writer: Option<Writer>) {
    let Some(writer) = writer else {
        return;
    };
    if let Ok(Err(error)) = tokio::task::spawn_blocking(|| writer.close()).await {
        tracing::warn!(%error, "cannot check out of the journal");
    }
}

pub fn is_placement(command: &Command) -> bool {
    matches!(
        command,
        Command::Place(_) | Command::Replace(_) | Command::Close(_)
    )
}
