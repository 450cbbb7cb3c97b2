//! HTTP to a venue. It bounds every wait and body, follows no redirect, and tells "not processed"
//! apart from "no answer".
//!
//! Two things are sent a second time: a request that HTTP/2 proves unprocessed, and a read.

mod call;
mod exchange;
mod failure;
#[cfg(test)]
mod frame_tests;
mod pool;
mod reply;
mod request_body;

use std::sync::Arc;
use std::time::Duration;

pub use call::Call;
pub use failure::Failure;
use parking_lot::Mutex;
pub use reply::Reply;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::budget::Permit;
use crate::clock::monotonic;
use crate::dial::Dialer;
use crate::{Cost, Gate, Lane, Problem, tape};
use exchange::exchange;
use pool::Pools;

const MAX_CONCURRENT_REQUESTS: usize = 256;
const MAX_WAIT_FOR_ROOM: Duration = Duration::from_secs(1);

pub struct Transport {
    account: String,
    gate: Arc<dyn Gate>,
    timeout: Duration,
    dialer: Arc<Dialer>,
    pools: Mutex<Arc<Pools>>,
    // Room for each lane, so that stalled orders cannot use up the room for cancels.
    cancels: Semaphore,
    confirmations: Semaphore,
    orders: Semaphore,
    background: Semaphore,
}

impl Transport {
    pub(crate) fn new(
        account: String,
        gate: Arc<dyn Gate>,
        timeout: Duration,
        dialer: Dialer,
    ) -> Self {
        let dialer = Arc::new(dialer);
        Self {
            account,
            gate,
            timeout,
            pools: Mutex::new(Arc::new(Pools::new(&dialer, timeout))),
            dialer,
            cancels: Semaphore::new(MAX_CONCURRENT_REQUESTS),
            confirmations: Semaphore::new(MAX_CONCURRENT_REQUESTS),
            orders: Semaphore::new(MAX_CONCURRENT_REQUESTS),
            background: Semaphore::new(MAX_CONCURRENT_REQUESTS),
        }
    }

    pub fn account(&self) -> &str {
        &self.account
    }

    pub fn slot(&self) -> u64 {
        self.gate.slot()
    }

    pub(crate) fn dialer(&self) -> &Dialer {
        &self.dialer
    }

    pub async fn admit(&self, lane: Lane, cost: &Cost, weights: &[u32]) -> Result<Permit, Problem> {
        self.gate.admit(&self.account, lane, cost, weights).await
    }

    /// For a venue that asks for quiet in the body of a 200.
    pub fn pause(&self, lane: Lane) {
        self.gate.pause(&self.account, lane, reply::DEFAULT_PAUSE);
    }

    /// Waits for budget, and only then builds the call, so that its timestamp is fresh. A read
    /// whose connection died is paid for, built and sent once more, on a new connection.
    pub async fn fetch(
        &self,
        lane: Lane,
        cost: &Cost,
        weight: u32,
        build: impl Fn() -> Call,
    ) -> Result<Reply, Problem> {
        self.try_fetch(lane, cost, weight, || Ok(build())).await
    }

    /// As [`Self::fetch`], for a call that may fail to be built.
    pub async fn try_fetch(
        &self,
        lane: Lane,
        cost: &Cost,
        weight: u32,
        build: impl Fn() -> Result<Call, Problem>,
    ) -> Result<Reply, Problem> {
        let permit = self.admit(lane, cost, &[weight]).await?;
        let call = build()?;
        let is_read = call.is_read;
        let failure = match permit.settle(self.send(lane, call).await) {
            Ok(reply) => return Ok(reply),
            Err(failure) => failure,
        };
        if !is_read || !failure.blames_connection() {
            return Err(failure.problem());
        }
        // Without budget for another try, the dead connection is still the cause to report.
        let Ok(permit) = self.admit(lane, cost, &[weight]).await else {
            return Err(failure.problem());
        };
        let result = self.send(lane, build()?).await;
        permit.settle(result).map_err(|failure| failure.problem())
    }

    /// Sends a call whose budget the caller already holds. The venue processes it at most once.
    pub async fn send(&self, lane: Lane, call: Call) -> Result<Reply, Failure> {
        // Outside the request's timeout: waiting for room is not waiting for an answer.
        let Ok(Ok(_room)) = timeout(MAX_WAIT_FOR_ROOM, self.room(lane).acquire()).await else {
            return Err(Failure::Busy);
        };
        let started = monotonic();
        let mut result = self.attempt(lane, &call, self.timeout).await;
        if matches!(result, Err(Failure::Unprocessed(_))) {
            // Both attempts share one timeout, and a second one with too little of it would only
            // turn a sure `not_sent` into an unknown.
            let left = self.timeout.saturating_sub(monotonic().since(started));
            if left >= self.timeout / 2 {
                result = self.attempt(lane, &call, left).await;
            }
        }
        let reply = result?;
        self.pause_if_asked(lane, &reply);
        Ok(reply)
    }

    async fn attempt(&self, lane: Lane, call: &Call, limit: Duration) -> Result<Reply, Failure> {
        let pools = self.pools.lock().clone();
        let asked_at = monotonic();
        let result = exchange(pools.of(lane), call, limit).await;
        tape::note_exchange(call, asked_at, &result);
        if result.as_ref().is_err_and(Failure::blames_connection) {
            self.retire(&pools);
        }
        result
    }

    /// What killed one connection has probably killed the others, so no lane uses them again.
    /// Requests that are under way on them run to their end.
    fn retire(&self, suspect: &Arc<Pools>) {
        let mut current = self.pools.lock();
        if Arc::ptr_eq(&current, suspect) {
            *current = Arc::new(Pools::new(&self.dialer, self.timeout));
        }
    }

    pub(crate) fn retire_connections(&self) {
        let pools = self.pools.lock().clone();
        self.retire(&pools);
    }

    fn room(&self, lane: Lane) -> &Semaphore {
        match lane {
            Lane::Cancel => &self.cancels,
            Lane::Confirm => &self.confirmations,
            Lane::Order => &self.orders,
            Lane::Background | Lane::Settlement => &self.background,
        }
    }

    fn pause_if_asked(&self, lane: Lane, reply: &Reply) {
        let Some(duration) = reply.pause() else {
            return;
        };
        // Cancels keep working through maintenance; only their own 429 holds them back.
        let paused = if reply.status == 429 {
            lane
        } else {
            Lane::Order
        };
        self.gate.pause(&self.account, paused, duration);
    }
}
