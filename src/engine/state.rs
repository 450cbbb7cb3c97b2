//! Everything that the engine holds. The other files of this folder give it its behaviour.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ordermux_core::Report;
use ordermux_core::Search;
use ordermux_core::clock::{Monotonic, Now};

use super::account::Account;
use super::budget::Budget;
use super::cached_balances::CachedBalances;
use super::findings::Findings;
use super::health::Health;
use super::io::{Effect, JobId, RequestId, Role};
use super::log::Log;
use super::marks::{MarketsRead, Marks};
use super::policy::{Policy, VenuePolicy};
use super::position_table::Positions;
use super::request::{HeldReply, Request, Work};
use super::stops::Stops;
use super::submission::{Leg, LegId, Submission, SubmissionId};
use super::ticket::{Departure, Queues, SentFlight};
use super::totals::Totals;
use super::tracked::{Duty, Tracked};
use crate::order::record::{DeadManTimer, Recall, Receipt};
use crate::order::{
    AccountId, ClientName, ClientOrderId, DAY_MS, Halt, HaltId, IdSource, Order, OrderId,
    VenueName, VenueOrderId,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Running,
    /// It takes no new orders, since this time.
    Draining(Monotonic),
    /// It takes nothing, and waits for this last commit.
    Closing(i64),
    /// Another replica leads. What is in flight is still answered, and passed on.
    Deposed,
    Drained,
}

/// What an effect was for.
pub enum Job {
    FindMarkets(Vec<LegId>),
    /// For a repeat that gives its market another way.
    CompareMarket(RequestId),
    Prepare(Vec<LegId>),
    Quote(LegId),
    /// A flight of the departure that has this key.
    Stage(JobId),
    Send(Box<SentFlight>),
    LookUp(Lookup),
    Cancel {
        account: AccountId,
        orders: Vec<OrderId>,
    },
    VenueCall(RequestId),
    Probe(Arc<VenuePolicy>),
    Markets(MarketsRead),
    /// These two have the time at which they began.
    Balances(AccountId, Now),
    Statement(Arc<VenuePolicy>, Monotonic),
}

pub struct Lookup {
    pub account: AccountId,
    pub duty: Duty,
    pub orders: Vec<OrderId>,
    /// The stream connection that was up when it began.
    pub stream: Option<Monotonic>,
}

/// Who waits for the journal to say what has left memory.
pub enum Recaller {
    Request(RequestId),
    LateFills(AccountId, Vec<VenueOrderId>),
    /// A lost order, and the venue's orders that it may be.
    Candidates(OrderId, Search),
    /// A lost order, and the venue's order under the id that came with its unclear answer.
    Hint(OrderId, Box<Report>),
}

pub struct RunningRecall {
    pub recallers: Vec<Recaller>,
    pub started_at: Monotonic,
    /// The last commit that it is sure to see.
    pub folded: i64,
}

#[derive(Default)]
pub struct Recalls {
    pub wanted: Recall,
    pub waiting: Vec<Recaller>,
    pub running: Option<RunningRecall>,
    pub last_failed: bool,
}

pub struct Engine {
    pub(super) now: Now,
    pub(super) started_at: Monotonic,
    pub(super) role: Role,
    pub(super) phase: Phase,
    pub(super) policy: Arc<Policy>,
    pub(super) ids: IdSource,
    pub(super) last_number: u64,
    pub(super) effects: Vec<Effect>,
    pub(super) jobs: BTreeMap<JobId, Job>,
    pub(super) wake_at: Monotonic,
    pub(super) next_upkeep: Monotonic,
    /// After a freeze: the commit that shows whether this engine still leads, and when it was due.
    pub(super) lease_check: Option<(i64, Monotonic)>,

    /// Every unfinished order, and finished ones until the tables have them.
    pub(super) orders: BTreeMap<OrderId, Tracked>,
    pub(super) by_client_id: BTreeMap<(ClientName, ClientOrderId), OrderId>,
    pub(super) finished: BTreeSet<OrderId>,
    pub(super) accounts: BTreeMap<AccountId, Account>,
    pub(super) health: BTreeMap<VenueName, Health>,

    pub(super) requests: BTreeMap<RequestId, (Request, Work)>,
    /// The keys of `requests`, and that of the request which is taken out to be advanced.
    pub(super) open: BTreeSet<RequestId>,
    pub(super) woken: BTreeSet<RequestId>,
    pub(super) held_replies: Vec<HeldReply>,
    pub(super) submissions: BTreeMap<SubmissionId, Submission>,
    /// The submissions that are not finished, by their ids and by the orders that they replace.
    pub(super) pending_ids: BTreeMap<(ClientName, ClientOrderId), SubmissionId>,
    pub(super) pending_replacements: BTreeMap<OrderId, SubmissionId>,
    pub(super) unprepared: Vec<LegId>,
    pub(super) queues: Queues,
    pub(super) departures: BTreeMap<JobId, Departure>,

    /// What orders have used of the limits, and what is kept for orders that have no intent yet.
    pub(super) totals: Totals,
    pub(super) reserved: Totals,
    pub(super) budget: Budget,
    pub(super) stops: Stops,
    pub(super) halts: BTreeMap<HaltId, Halt>,
    /// Halts that stay in force until their lifting is recorded.
    pub(super) lifting: BTreeSet<HaltId>,
    pub(super) dead_man: BTreeMap<ClientName, (Monotonic, DeadManTimer)>,
    /// The clients that have armed a timer at this engine, rather than only at a predecessor.
    pub(super) armed_here: BTreeSet<ClientName>,
    /// Idempotency keys with their commits, until the tables have them.
    pub(super) keys: BTreeMap<String, (Receipt, i64)>,
    /// Used signatures with their expiry, and the same by expiry.
    pub(super) signatures: BTreeMap<String, i64>,
    pub(super) signatures_by_expiry: BTreeSet<(i64, String)>,

    pub(super) positions: Positions,
    pub(super) marks: Marks,
    pub(super) balances: BTreeMap<AccountId, CachedBalances>,
    pub(super) findings: BTreeMap<AccountId, Findings>,

    pub(super) log: Log,
    pub(super) recalls: Recalls,
}

impl Engine {
    pub(super) fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    pub(super) fn start_job(&mut self, job: Job) -> JobId {
        let id = JobId(self.next_number());
        self.jobs.insert(id, job);
        id
    }

    pub(super) fn today(&self) -> i64 {
        self.now.wall_ms / DAY_MS
    }

    /// Whether a caller's wait until then is over. An engine that is ending waits for nothing.
    pub(super) fn has_passed(&self, time: Monotonic) -> bool {
        self.is_ending() || self.now.monotonic >= time
    }

    pub(super) fn is_ending(&self) -> bool {
        !matches!(self.phase, Phase::Running | Phase::Draining(_))
    }

    pub(super) fn order(&self, id: OrderId) -> Option<&Arc<Order>> {
        self.orders.get(&id).map(|tracked| &tracked.order)
    }

    pub(super) fn order_named(&self, client: &ClientName, id: &ClientOrderId) -> Option<OrderId> {
        let key = (client.clone(), id.clone());
        self.by_client_id.get(&key).copied()
    }

    pub(super) fn account_of(&self, order: &Order) -> Option<&Account> {
        self.accounts.get(&order.destination()?.account)
    }

    pub(super) fn leg(&self, id: LegId) -> Option<&Leg> {
        self.submissions.get(&id.submission)?.legs.get(id.index)
    }

    pub(super) fn leg_mut(&mut self, id: LegId) -> Option<&mut Leg> {
        let submission = self.submissions.get_mut(&id.submission)?;
        submission.legs.get_mut(id.index)
    }
}
