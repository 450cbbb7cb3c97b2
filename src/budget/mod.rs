//! The gate in front of every request to a venue. Each replica queues its own requests.

mod allot;
mod ledger;
mod meter;

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub use allot::{Ask, Meters};
use async_trait::async_trait;
use ledger::Ledger;
use ordermux_core::budget::{Limit, Permit};
use ordermux_core::clock::now_ms;
use ordermux_core::{Code, Cost, Gate, Lane, Problem};
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use crate::journal::{self, Journal};

const MAX_WAITING_A_LANE: usize = 4096;
/// While anything waits. Longer gathers more orders into each request.
const RETRY_EVERY: Duration = Duration::from_millis(50);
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
    ledger: OnceLock<Arc<Ledger>>,
    queue: Mutex<Queue>,
    wake: Notify,
    pub slot: AtomicU64,
}

/// Leave to send the first `granted` items. If it is just dropped, its hold lapses in time.
pub struct Ticket {
    pub granted: usize,
    hold: Option<(Arc<Ledger>, Arc<Ask>, i64)>,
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
        if let Some((ledger, ask, taken)) = self.hold.take() {
            ledger.release(ask, self.granted, taken, answered_at);
        }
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
        let mut pauses = queue
            .paused_until
            .iter()
            .filter(|((name, paused), _)| name == account && *paused == lane);
        pauses
            .next()
            .map(|(_, until)| *until)
            .filter(|until| *until > Instant::now())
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
            return Ok(Ticket {
                granted: ask.weights.len(),
                hold: None,
            });
        }
        let (reply, answer) = oneshot::channel();
        {
            let waiting = &mut self.queue.lock().waiting;
            if waiting
                .iter()
                .filter(|other| other.ask.lane == ask.lane)
                .count()
                >= MAX_WAITING_A_LANE
            {
                return Err(exhausted());
            }
            waiting.push(Waiter {
                ask: Arc::new(ask),
                deadline,
                reply,
            });
        }
        self.wake.notify_one();
        timeout_at(deadline + FIRST_ROUND, answer)
            .await
            .ok()
            .and_then(Result::ok)
            .unwrap_or_else(|| Err(exhausted()))
    }

    /// At least these limits' meters, as they stand.
    pub async fn meters(&self, limits: Vec<Arc<Limit>>) -> journal::Result<Meters> {
        self.ledger
            .get()
            .ok_or_else(|| journal::Error::new("it is not open yet"))?
            .meters(limits)
            .await
    }

    /// Hands out budget from now on.
    pub async fn start(self: &Arc<Self>, journal: Journal) -> journal::Result<()> {
        let ledger = Ledger::open(journal).await?;
        tokio::spawn(
            self.clone()
                .run(self.ledger.get_or_init(|| ledger.into()).clone()),
        );
        Ok(())
    }

    async fn run(self: Arc<Self>, ledger: Arc<Ledger>) {
        let (mut waiting, mut turns, mut turn) =
            (Vec::<Waiter>::new(), HashMap::<String, u64>::new(), 0);
        loop {
            waiting.append(&mut self.queue.lock().waiting);
            waiting.retain(|waiter| !waiter.reply.is_closed());
            if waiting.is_empty() {
                self.wake.notified().await;
                continue;
            }
            let paused;
            (paused, waiting) = waiting.into_iter().partition(|waiter| {
                self.paused_until(&waiter.ask.account, waiter.ask.lane)
                    .is_some()
            });
            waiting.sort_by_key(|waiter| (waiter.ask.lane, turns.get(&waiter.ask.client).copied()));
            let (grants, now) = ledger
                .allot(waiting.iter().map(|waiter| waiter.ask.clone()).collect())
                .await;
            let turn_before = turn;
            let mut unserved = Vec::new();
            for (waiter, grant) in waiting
                .drain(..)
                .chain::<Vec<_>>(paused)
                .zip(grants.into_iter().chain(std::iter::repeat(Ok(0))))
            {
                let answer = match grant {
                    Ok(0)
                        if Instant::now() < waiter.deadline
                            && unserved.len() < 4 * MAX_WAITING_A_LANE =>
                    {
                        unserved.push(waiter);
                        continue;
                    }
                    Ok(0) => Err(exhausted()),
                    Err(error) => Err(error.problem()),
                    Ok(granted) => {
                        turn += 1;
                        turns.insert(waiter.ask.client.clone(), turn);
                        Ok(Ticket {
                            granted,
                            hold: Some((ledger.clone(), waiter.ask, now)),
                        })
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
        Ok(Permit {
            granted: ticket.granted,
            on_answer: Some(Box::new(|| ticket.answered())),
        })
    }

    fn pause(&self, account: &str, lane: Lane, duration: Duration) {
        tracing::warn!(account, ?lane, ?duration, "the venue asked for quiet");
        let until = Instant::now() + duration;
        let mut queue = self.queue.lock();
        let paused = queue
            .paused_until
            .entry((account.to_owned(), lane))
            .or_insert(until);
        *paused = until.max(*paused);
    }

    fn slot(&self) -> u64 {
        self.slot.load(Relaxed)
    }
}
