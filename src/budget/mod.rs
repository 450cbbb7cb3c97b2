//! The gate in front of every request to a venue. The meters live in the journal, so they are
//! shared by replicas and outlive a restart; each replica queues its own requests.

mod allot;
mod meter;

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub use allot::{Ask, Meters};
use async_trait::async_trait;
use ordermux_core::budget::Permit;
use ordermux_core::clock::now_ms;
use ordermux_core::{Code, Cost, Gate, Lane, Problem};
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use crate::journal::{self, Journal, Survives};

const MAX_WAITING_A_LANE: usize = 4096;
/// While anything waits. Longer gathers more orders into each request.
const RETRY_EVERY: Duration = Duration::from_millis(50);
/// After this, cancels and reads go by this replica's last copy of the meters.
const PATIENCE_WITH_THE_JOURNAL: Duration = Duration::from_millis(500);
/// The first round is never cut short by a caller that wants no wait.
const FIRST_ROUND: Duration = Duration::from_secs(6);

struct Waiter {
    ask: Arc<Ask>,
    deadline: Instant,
    reply: oneshot::Sender<Result<Ticket, Problem>>,
}

#[derive(Default)]
struct Queue {
    waiting: Vec<Waiter>,
    paused_until: HashMap<(String, Lane), Instant>,
}

#[derive(Default)]
pub struct Budgets {
    journal: OnceLock<Journal>,
    queue: Mutex<Queue>,
    wake: Notify,
    last_seen: Mutex<Meters>,
    /// The limits for which that copy holds spends that the journal has not had.
    unsaved: Mutex<HashSet<String>>,
    pub slot: AtomicU64,
}

/// Leave to send the first `granted` items. If it is just dropped, its hold lapses in time.
pub struct Ticket {
    pub granted: usize,
    hold: Option<(Arc<Budgets>, Arc<Ask>, i64)>,
}

impl Ticket {
    pub fn answered(mut self) {
        self.release(Some(now_ms()));
    }

    /// Nothing was sent.
    pub fn refund(mut self) {
        self.release(None);
    }

    fn release(&mut self, answered_at: Option<i64>) {
        let (Some((budgets, ask, taken)), granted) = (self.hold.take(), self.granted) else { return };
        let limits = ask.clone();
        let release = move |meters: &mut Meters| {
            ask.charges(granted)
                .for_each(|(limit, amount)| meters.of(limit).release(limit, taken, amount, answered_at));
        };
        release(&mut budgets.last_seen.lock());
        // Queued, not awaited: if it is lost, the hold only lasts a few seconds longer.
        drop(budgets.journal.get().map(|journal| {
            journal.write(Survives::OurCrash, move |tx| {
                let mut meters = Meters::load(tx.db, limits.limits())?;
                release(&mut meters);
                meters.save(tx.db)
            })
        }));
    }
}

fn exhausted() -> Problem {
    Problem::new(
        Code::RateLimited,
        "the venue's rate budget has no room within max_wait_ms; wait longer or send less",
    )
}

impl Budgets {
    pub fn paused_until(&self, account: &str, lane: Lane) -> Option<Instant> {
        let queue = self.queue.lock();
        let mut pauses =
            queue.paused_until.iter().filter(|((name, paused), _)| name == account && *paused == lane);
        pauses.next().map(|(_, until)| *until).filter(|until| *until > Instant::now())
    }

    pub async fn wait(&self, ask: Ask, deadline: Instant) -> Result<Ticket, Problem> {
        while let Some(until) = self.paused_until(&ask.account, ask.lane) {
            if until > deadline {
                let seconds = until.duration_since(Instant::now()).as_secs() + 1;
                return Err(Problem::new(
                    Code::RateLimited,
                    format!("the venue asked for quiet; try again in {seconds} s"),
                ));
            }
            sleep_until(until).await;
        }
        if ask.limits().next().is_none() {
            return Ok(Ticket { granted: ask.weights.len(), hold: None });
        }
        let (reply, answer) = oneshot::channel();
        {
            let waiting = &mut self.queue.lock().waiting;
            if waiting.iter().filter(|other| other.ask.lane == ask.lane).count() >= MAX_WAITING_A_LANE {
                return Err(exhausted());
            }
            waiting.push(Waiter { ask: Arc::new(ask), deadline, reply });
        }
        self.wake.notify_one();
        timeout_at(deadline + FIRST_ROUND, answer)
            .await
            .ok()
            .and_then(Result::ok)
            .unwrap_or_else(|| Err(exhausted()))
    }

    /// Hands out budget for as long as the process runs.
    pub async fn run(self: Arc<Self>, journal: Journal) {
        let journal = self.journal.get_or_init(|| journal);
        let (mut waiting, mut turns, mut turn) = (Vec::<Waiter>::new(), HashMap::<String, u64>::new(), 0);
        loop {
            waiting.append(&mut self.queue.lock().waiting);
            waiting.retain(|waiter| !waiter.reply.is_closed());
            if waiting.is_empty() {
                self.wake.notified().await;
                continue;
            }
            let paused;
            (paused, waiting) = waiting
                .into_iter()
                .partition(|waiter| self.paused_until(&waiter.ask.account, waiter.ask.lane).is_some());
            waiting.sort_by_key(|waiter| (waiter.ask.lane, turns.get(&waiter.ask.client).copied()));
            let (grants, now) =
                self.allot(journal, waiting.iter().map(|waiter| waiter.ask.clone()).collect()).await;
            let turn_before = turn;
            let mut unserved = Vec::new();
            for (waiter, grant) in waiting
                .drain(..)
                .chain::<Vec<_>>(paused)
                .zip(grants.into_iter().chain(std::iter::repeat(Ok(0))))
            {
                let answer = match grant {
                    Ok(0) if Instant::now() < waiter.deadline && unserved.len() < 4 * MAX_WAITING_A_LANE => {
                        unserved.push(waiter);
                        continue;
                    }
                    Ok(0) => Err(exhausted()),
                    Err(error) => Err(error.problem()),
                    Ok(granted) => {
                        turn += 1;
                        turns.insert(waiter.ask.client.clone(), turn);
                        Ok(Ticket { granted, hold: Some((self.clone(), waiter.ask, now)) })
                    }
                };
                if let Err(Ok(unwanted)) = waiter.reply.send(answer) {
                    unwanted.refund();
                }
            }
            waiting = unserved;
            if turn == turn_before {
                // Woken or not, it is time for another round.
                let _ = timeout(RETRY_EVERY, self.wake.notified()).await;
            }
        }
    }

    async fn allot(&self, journal: &Journal, asks: Vec<Arc<Ask>>) -> (Vec<journal::Result<usize>>, i64) {
        let (shared, limits) = (asks.clone(), || asks.iter().flat_map(|ask| ask.limits()));
        let unsaved: Vec<_> = (limits().filter(|limit| self.unsaved.lock().contains(&limit.key)))
            .map(|limit| (limit.clone(), self.last_seen.lock().of(limit).clone()))
            .collect();
        let write = journal.write(Survives::OurCrash, move |tx| {
            let mut meters = Meters::load(tx.db, shared.iter().flat_map(|ask| ask.limits()))?;
            let merging = !unsaved.is_empty();
            for (limit, mut ours) in unsaved {
                if ours.left(&limit, tx.now) < meters.of(&limit).left(&limit, tx.now) {
                    *meters.of(&limit) = ours;
                }
            }
            let grants = meters.allot(&shared, tx.now);
            if merging || grants.iter().any(|granted| *granted > 0) {
                meters.save(tx.db)?;
            }
            Ok((grants, meters, tx.now))
        });
        let error = match timeout(PATIENCE_WITH_THE_JOURNAL, write).await {
            Ok(Ok((grants, meters, now))) => {
                self.unsaved.lock().retain(|key| !meters.0.contains_key(key));
                self.last_seen.lock().0.extend(meters.0);
                return (grants.into_iter().map(Ok).collect(), now);
            }
            Ok(Err(error)) => Some(error),
            Err(_) => None,
        };
        self.unsaved.lock().extend(limits().map(|limit| limit.key.clone()));
        let (now, mut meters) = (now_ms(), self.last_seen.lock());
        let grant = |ask: &Arc<Ask>| match (ask.client.is_empty(), &error) {
            (true, _) => Ok(meters.allot(std::slice::from_ref(ask), now).into_iter().sum()),
            (false, Some(error)) => Err(error.clone()),
            (false, None) => Ok(0),
        };
        (asks.iter().map(grant).collect(), now)
    }
}

#[async_trait]
impl Gate for Budgets {
    async fn admit(
        &self,
        account: &str,
        lane: Lane,
        cost: &Cost,
        weights: &[u32],
    ) -> Result<Permit, Problem> {
        // A cancel can outwait the commonest window.
        let patience = Duration::from_secs(if lane == Lane::Cancel { 12 } else { 3 });
        let ask = Ask {
            account: account.to_owned(),
            lane,
            client: String::new(),
            cost: cost.clone(),
            weights: weights.to_vec(),
        };
        let ticket = self.wait(ask, Instant::now() + patience).await?;
        Ok(Permit { granted: ticket.granted, on_answer: Some(Box::new(|| ticket.answered())) })
    }

    fn pause(&self, account: &str, lane: Lane, duration: Duration) {
        tracing::warn!(account, ?lane, ?duration, "the venue asked for quiet");
        let until = Instant::now() + duration;
        let mut queue = self.queue.lock();
        let paused = queue.paused_until.entry((account.to_owned(), lane)).or_insert(until);
        *paused = until.max(*paused);
    }

    fn slot(&self) -> u64 {
        self.slot.load(Relaxed)
    }
}
