//! Rate limits as a venue counts them. Adapters declare them; the engine enforces them.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use crate::Problem;

pub const SLOTS: u64 = 1024;

/// Who goes first when budget is short.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Lane {
    Cancel,
    /// Reading what a cancel did. It may use the reserve, but a 429 on it pauses no cancel.
    Confirm,
    Order,
    Background,
    /// Reading the last figures of orders that have ended. It may use only half of a budget, so
    /// that a mass cancel leaves room for following the orders that still work.
    Settlement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refill {
    /// No span of this many milliseconds holds more than the capacity.
    Window { millis: i64 },
    /// A token bucket that regains this many a second.
    Bucket { per_second: u32 },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Limit {
    /// The name in the configuration.
    pub name: &'static str,
    /// Venues whose limits have the same key share one budget.
    pub key: String,
    pub capacity: u32,
    pub refill: Refill,
    /// The part of the capacity that only cancels may use.
    pub reserve: u32,
}

/// The limits that a kind of request counts against.
#[derive(Clone, Debug, Default)]
pub struct Cost {
    /// Charged 1 for each request.
    pub per_request: Vec<Arc<Limit>>,
    /// Charged the weight of each item.
    pub per_weight: Vec<Arc<Limit>>,
}

impl Cost {
    pub fn new(per_request: &[&[Arc<Limit>]], per_weight: &[&[Arc<Limit>]]) -> Self {
        Self {
            per_request: per_request.concat(),
            per_weight: per_weight.concat(),
        }
    }
}

/// Leave to send. The venue may count the request at any moment up to its reply, so the budget
/// starts to recover only then. If none comes, the permit is dropped, and lapses some seconds later.
pub struct Permit {
    /// How many of the items asked for may go, counted from the first. At least one.
    pub granted: usize,
    pub on_answer: Option<Box<dyn FnOnce() + Send + Sync>>,
}

impl Permit {
    /// Passes the exchange's result on, noting whether the venue answered.
    pub fn settle<T, E>(self, reply: Result<T, E>) -> Result<T, E> {
        if reply.is_ok()
            && let Some(answered) = self.on_answer
        {
            answered();
        }
        reply
    }
}

#[async_trait]
pub trait Gate: Send + Sync {
    /// Waits, within a bound, until at least the first item fits.
    async fn admit(
        &self,
        account: &str,
        lane: Lane,
        cost: &Cost,
        weights: &[u32],
    ) -> Result<Permit, Problem>;

    /// The venue asked for quiet.
    fn pause(&self, account: &str, lane: Lane, duration: Duration);

    /// A number below [`SLOTS`] that no other running replica has, for nonces.
    fn slot(&self) -> u64 {
        0
    }
}

/// A gate with no limits, for one-off commands and tests.
pub struct OpenGate;

#[async_trait]
impl Gate for OpenGate {
    async fn admit(&self, _: &str, _: Lane, _: &Cost, weights: &[u32]) -> Result<Permit, Problem> {
        Ok(Permit {
            granted: weights.len(),
            on_answer: None,
        })
    }

    fn pause(&self, _: &str, _: Lane, _: Duration) {}
}
