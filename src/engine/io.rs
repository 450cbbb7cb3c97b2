//! Everything that goes into the engine, and everything that comes out.
//!
//! An effect that carries a [`JobId`] must be answered exactly once, in bounded time, by the input
//! that its comment names. Answers may come in any order.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::budget::Limit;
use ordermux_core::clock::Monotonic;
use ordermux_core::holdings::{Balance, Holding, OpenOrder};
use ordermux_core::venue::{BatchMode, CancelAnswer};
use ordermux_core::{
    Book, Cost, Decimal, Finding, Handle, Lane, Market, OrderRequest, Outcome, Placed, Problem,
    Report, Shaped,
};
use serde_json::Value;

use super::command::{Command, News};
use super::policy::{Policy, VenuePolicy};
use super::reply::{Difference, Reply};
use crate::order::record::{AuditEntry, Commit, Recall, Recalled};
use crate::order::{AccountId, OrderId, VenueName};

/// The runtime's number for a command. It rises.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub u64);

/// The runtime's number for an adapter's request for budget. It rises.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AskId(pub u64);

/// The engine's number for work that it has asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JobId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The only process on a SQLite journal.
    Alone,
    Leader,
    /// It holds no orders and records nothing. It meters and probes, and wipes an account.
    Standby,
}

#[derive(Debug)]
pub enum Input {
    Command {
        request: RequestId,
        /// The earliest that the request can have reached any replica.
        arrived_at: Monotonic,
        command: Command,
    },
    /// The time of an `Effect::WakeAt` has come. An early or extra tick does no harm.
    Tick,
    Reloaded(Arc<Policy>),
    /// Finish what is in flight, and take no more orders. `Effect::Drained` follows.
    Drain,
    /// Another replica leads. `Effect::Drained` follows.
    Deposed,

    /// After an error, the commit may or may not have been written.
    Appended(Result<(), String>),
    /// The tables hold every commit up to this one.
    Folded(i64),
    Recalled(Result<Recalled, String>),

    /// One id for each name.
    MarketsFound(JobId, Vec<Result<String, Problem>>),
    /// One item for each order.
    Prepared(JobId, Vec<Result<Prepared, Problem>>),
    Quoted(JobId, Result<Quote, Problem>),
    /// One handle for each order. `Signed` follows, unless this is an error.
    Staged(JobId, Result<Vec<Handle>, Problem>),
    Signed(JobId, Result<(), Problem>),
    /// One outcome for each order that was chosen.
    Answered(JobId, Vec<Outcome>),
    /// One finding for each order, or none at all.
    Found(JobId, Vec<Finding>),
    /// One answer for each order.
    CancelAnswered(JobId, Vec<CancelAnswer>),
    /// The end of a `Wipe`, `CheckMarket` or `Probe`.
    Finished(JobId, Result<(), Problem>),

    /// One item for each market, as the next has. A market that could not be read has no prices.
    Prices(JobId, Vec<BestPrices>),
    Payouts(JobId, Vec<Option<Decimal>>),
    Balances(JobId, Result<Vec<Balance>, Problem>),
    Statement(JobId, Statement),

    StreamUp(AccountId),
    StreamDown(AccountId),
    /// How the latest beat for the venue's own dead-man switch went.
    Heartbeat(AccountId, Result<(), Problem>),
    Pushed(AccountId, Vec<Report>),

    /// An adapter wants to send something other than orders. `Effect::Grant` answers it.
    Ask(AskId, Ask),
    /// The venue has answered, so what was held starts to age. Without this, a hold lapses.
    Spent(Hold),
    /// The request was never sent.
    Refund(Hold),
    /// The venue asked for quiet.
    Pause(AccountId, Lane, Duration),
}

#[derive(Debug)]
pub enum Effect {
    /// Every command gets exactly one.
    Reply(RequestId, Reply),
    /// Send `Input::Tick` at this time. It takes the place of any earlier `WakeAt`.
    WakeAt(Monotonic),
    /// Nothing is left to answer or to record, and the engine may be dropped.
    Drained,
    /// After `Input::Deposed`: give this to the successor, as `Command::Learn`.
    PassOn(News),

    /// Answered by `Appended`. Only one is under way at a time.
    Append(Commit),
    /// Answered by `Recalled`, from the tables. Only one is under way at a time.
    Recall(Recall),

    /// Look markets up by name in the venue's catalogue. Answered by `MarketsFound`.
    FindMarkets {
        job: JobId,
        venue: Arc<VenuePolicy>,
        names: Vec<String>,
    },
    /// Answered by `Prepared`.
    Prepare(JobId, Prepare),
    /// Read a market's rules and a fresh book. Answered by `Quoted`.
    Quote {
        job: JobId,
        venue: Arc<VenuePolicy>,
        market: String,
        timeout: Duration,
    },
    /// Stamp one request's orders and start signing them. Answered by `Staged`, then `Signed`.
    /// Unless staging failed, `Send` or `Discard` follows.
    Stage {
        job: JobId,
        venue: Arc<VenuePolicy>,
        orders: Vec<Shaped>,
        mode: BatchMode,
    },
    /// Send the staged orders at these positions, once. Answered by `Answered`.
    Send {
        job: JobId,
        chosen: Vec<usize>,
        /// Of the chosen orders, for the log.
        order_ids: Vec<OrderId>,
    },
    /// It may come before `Signed`, which is then not needed.
    Discard(JobId),
    /// Answered by `Found`.
    LookUp {
        job: JobId,
        account: AccountId,
        lane: Lane,
        orders: Vec<Placed>,
    },
    /// Every order has a `venue_order_id`. Answered by `CancelAnswered`.
    Cancel {
        job: JobId,
        account: AccountId,
        orders: Vec<Placed>,
    },
    /// Cancel every order of the account, or of one market. Answered by `Finished`.
    Wipe {
        job: JobId,
        venue: Arc<VenuePolicy>,
        market: Option<String>,
    },
    /// Read a market's rules. Answered by `Finished`, with `UnknownMarket` if the venue denies it.
    CheckMarket {
        job: JobId,
        venue: Arc<VenuePolicy>,
        market: String,
    },
    /// See that the venue answers, which also keeps its connections warm. Answered by `Finished`.
    Probe(JobId, Arc<VenuePolicy>),

    /// Answered by `Prices`. Like the next three, it is read on the background budget.
    ReadPrices(JobId, Arc<VenuePolicy>, Vec<Arc<str>>),
    /// Answered by `Payouts`.
    ReadPayouts(JobId, Arc<VenuePolicy>, Vec<Arc<str>>),
    /// Answered by `Balances`.
    ReadBalances(JobId, Arc<VenuePolicy>),
    /// Answered by `Statement`.
    ReadStatement(JobId, Arc<VenuePolicy>),

    /// Run the account's stream and heartbeat on this venue's adapter, in place of any before it.
    /// The account's lookups and cancels use that adapter too, even after the venue is removed.
    Follow(Arc<VenuePolicy>),
    Unfollow(AccountId),

    Grant(AskId, Result<Grant, Problem>),
    /// One request to a venue: the time that ordermux spent around it, and the venue's own.
    Timed {
        venue: VenueName,
        added: Duration,
        at_venue: Duration,
    },
    Log(Notice),
}

/// Orders for one venue, to be checked against their markets' rules.
#[derive(Debug)]
pub struct Prepare {
    pub venue: Arc<VenuePolicy>,
    pub orders: Vec<Draft>,
    /// A market order by size needs a worst price, for a price band or to close a position.
    pub has_band: bool,
    pub with_preview: bool,
    /// An order that fails rules older than this is tried against fresh ones.
    pub arrived_at: Monotonic,
    /// An instrument's `book_timeout`. Past it, the venue is `VenueUnavailable`.
    pub timeout: Option<Duration>,
}

#[derive(Debug)]
pub struct Draft {
    pub market: String,
    pub request: OrderRequest,
    /// A risk limit needs the best prices.
    pub needs_book: bool,
}

#[derive(Clone, Debug)]
pub struct Prepared {
    pub shaped: Shaped,
    /// Set if the book was read, for whatever reason.
    pub best_prices: Option<Result<BestPrices, Problem>>,
    pub preview: Option<Value>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct BestPrices {
    pub bid: Option<Decimal>,
    pub ask: Option<Decimal>,
}

#[derive(Clone, Debug)]
pub struct Quote {
    pub market: Arc<Market>,
    pub book: Arc<Book>,
}

/// What a venue says that the account has.
#[derive(Debug)]
pub struct Statement {
    pub holdings: Result<Vec<Holding>, Problem>,
    pub open_orders: Result<Vec<OpenOrder>, Problem>,
}

#[derive(Clone, Debug)]
pub struct Ask {
    pub account: AccountId,
    pub lane: Lane,
    pub cost: Cost,
    pub weights: Vec<u32>,
}

#[derive(Debug)]
pub struct Grant {
    /// How many of the items may go, counted from the first. At least one.
    pub granted: usize,
    pub hold: Hold,
}

/// Rate budget that is taken, for a request that has not been answered yet.
#[derive(Clone, Debug, Default)]
pub struct Hold {
    pub(super) taken_at: i64,
    pub(super) charges: Vec<(Arc<Limit>, i64)>,
}

/// What the operator should read in the log.
#[derive(Debug)]
pub enum Notice {
    Audit(AuditEntry),
    /// Orders that were in flight when a process stopped.
    Abandoned(usize),
    /// No venue here can follow this many orders.
    Stranded(AccountId, usize),
    /// This order was placed with credentials that are no longer configured.
    Hidden(AccountId, OrderId),
    CutOff(AccountId, Problem),
    AnswersAgain(AccountId),
    /// The cancel of this many orders failed, and will be tried again.
    CancelFailed(AccountId, usize, Problem),
    /// An order that was presumed absent has been found.
    TurnedUp(AccountId, OrderId),
    Differs(Difference),
    JournalFailed(String),
    JournalMended,
}
