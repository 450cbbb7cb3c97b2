//! A command that has not been answered yet, and how far it has got.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::Monotonic;
use ordermux_core::{Code, Problem};

use super::command::{Adjustment, Cancel, Close, News, Place, Replace, Resolution};
use super::io::{JobId, RequestId};
use super::policy::VenuePolicy;
use super::reply::{OrderResult, Reply, Unsent};
use super::submission::{Origin, SubmissionId};
use crate::order::{Filter, HaltId, Mode, NewOrder, OrderId, VenueName};

pub struct Request {
    pub id: RequestId,
    pub arrived_at: Monotonic,
    /// When the engine got it.
    pub started_at: Monotonic,
    pub recall: RecallState,
    /// It has waited since its recall, so what that brought may have left memory again.
    pub is_recall_stale: bool,
    /// The venues that it asked to wipe an account or to check a market.
    pub calls: Vec<VenueCall>,
    /// The catalogue's answers for its respelt repeats.
    pub found_markets: BTreeMap<JobId, Result<String, Problem>>,
    /// The submissions that it made or joined.
    pub submissions: Vec<SubmissionId>,
}

/// Whether the finished orders that a request names are in memory.
#[derive(Clone, Debug, PartialEq)]
pub enum RecallState {
    Waiting,
    Done,
    Failed(String),
}

pub struct VenueCall {
    pub job: JobId,
    pub venue: Arc<VenuePolicy>,
    pub result: Option<Result<(), Problem>>,
}

impl VenueCall {
    /// The venue's name, and why the call failed if it did.
    pub fn failure(&self) -> (VenueName, Option<Problem>) {
        let unanswered = || Problem::new(Code::NoAnswer, "the venue has not answered yet");
        let result = self.result.clone().unwrap_or_else(|| Err(unanswered()));
        (self.venue.name.clone(), result.err())
    }
}

pub enum Work {
    /// It waits to learn which of its ids are used, as does `Replace`.
    Place(Place),
    Placing(Placing),
    Replace(Replace),
    Replacing(Replacing),
    Cancelling(Cancelling),
    CancellingAll(CancellingAll),
    Resolve(Resolution),
    Resuming {
        halt_id: HaltId,
        commit: i64,
    },
    Learn(News),
    /// It waits to learn whether its key is used.
    Close(Close),
    Closing(Closing),
    Adjust(Adjustment),
    Balances(Vec<VenueName>),
    Reconcile(Vec<VenueName>),
}

impl Work {
    pub fn places_orders(&self) -> bool {
        matches!(
            self,
            Self::Place(_)
                | Self::Placing(_)
                | Self::Replace(_)
                | Self::Replacing(_)
                | Self::Close(_)
                | Self::Closing(_)
        )
    }
}

pub enum Progress {
    Waiting(Work),
    Done(Answer),
}

/// One order's place in a request.
pub enum Slot {
    Own(SubmissionId),
    /// The same order under the same id was already on its way.
    Joined {
        submission: SubmissionId,
        /// This request's `max_wait_ms` ran out first.
        gave_up: bool,
    },
    Replayed(OrderId),
    Respelt(Box<Respelt>),
    Refused(OrderResult),
}

impl Slot {
    pub fn refused(order: NewOrder, problem: Problem) -> Self {
        let unsent = Unsent::of(order, Some(problem));
        Self::Refused(OrderResult::NotSent(Box::new(unsent)))
    }
}

/// A repeat that is like the first order, if its market's name stands for that order's market.
pub struct Respelt {
    pub job: JobId,
    pub first: OrderId,
    pub order: NewOrder,
}

pub struct Placing {
    pub origin: Origin,
    pub mode: Mode,
    pub wait_for_fills: bool,
    pub slots: Vec<Slot>,
    pub sorted_at: Monotonic,
    /// The orders have been held against the limits as a whole.
    pub is_checked_whole: bool,
    /// A failed spread's cancels.
    pub unwinding: Option<CancelWait>,
    /// When every order had its outcome.
    pub answered_at: Option<Monotonic>,
}

pub struct Replacing {
    pub origin: Origin,
    pub pairs: Vec<Pair>,
    pub sorted_at: Monotonic,
    /// Since when a replacement has been free to go, and has waited for the others.
    pub gathering_since: Option<Monotonic>,
    pub answered_at: Option<Monotonic>,
}

pub struct Pair {
    pub old: Result<OrderId, Problem>,
    pub new: Slot,
    /// Cleared once the size has been reduced.
    pub deduct_filled: bool,
    pub is_native: bool,
    /// The new order gives its market by name.
    pub is_named: bool,
    /// When the old order's cancel began.
    pub begun_at: Option<Monotonic>,
}

/// A caller's wait for cancels. They go on without it.
pub struct CancelWait {
    pub orders: Vec<OrderId>,
    pub since: Monotonic,
    /// When every venue had answered.
    pub answered_at: Option<Monotonic>,
}

pub struct Cancelling {
    pub command: Cancel,
    pub wait: CancelWait,
    /// Each target's order, once the journal has been asked for those that are finished.
    pub found: Option<Vec<Result<OrderId, Problem>>>,
}

/// A `close` whose cancels are under way.
pub struct Closing {
    pub command: Close,
    pub wait: CancelWait,
    /// A stop from this time on also stops its orders.
    pub counts_from: Monotonic,
    /// The cancels are over, and the journal has been asked for its orders' ids.
    pub is_recalled: bool,
}

pub struct CancellingAll {
    pub is_wipe: bool,
    pub filter: Filter,
    pub wait: CancelWait,
    pub more: Option<usize>,
    /// The orders whose single cancels give way to a wipe, by the wipe's job.
    pub left_to_wipe: Vec<(JobId, Vec<OrderId>)>,
}

/// What becomes of a reply whose record is not written in time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfUnrecorded {
    /// It goes as it is.
    Send,
    /// The caller is told that the command is in effect, and not recorded.
    SaySo,
    /// The cancels are listed as usual, with a warning.
    Warn,
    /// These orders' `not_sent` can no longer be promised.
    DoubtUnsent,
}

/// A reply that waits for what it tells to be recorded.
pub struct Answer {
    pub reply: Reply,
    pub commit: i64,
    pub patience: Duration,
    pub if_unrecorded: IfUnrecorded,
}

impl Answer {
    pub fn at_once(reply: Reply) -> Self {
        Self {
            reply,
            commit: 0,
            patience: Duration::ZERO,
            if_unrecorded: IfUnrecorded::Send,
        }
    }
}

pub struct HeldReply {
    pub request: RequestId,
    pub answer: Answer,
    pub deadline: Monotonic,
    pub renew_stop_at: Monotonic,
}
