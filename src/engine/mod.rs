//! The one owner of live state, and the place of every decision. It does no I/O, reads no clock
//! and draws no random number, so the same inputs give the same effects.
//!
//! Start at `io` for what goes in and out, and at `step` for what happens in between.

// The interface.
mod command;
mod io;
mod policy;
mod reply;

// What the engine holds. `state` puts it together.
mod account;
mod budget;
mod cached_balances;
mod findings;
mod health;
mod log;
mod marks;
mod planner;
#[cfg(test)]
mod planner_tests;
mod position_table;
mod problems;
mod request;
mod risk;
mod state;
mod stops;
mod submission;
mod ticket;
mod totals;
mod tracked;
mod working;

// An order's way out, in order.
mod answering;
mod placing;
mod replacement_room;
mod replacing;
mod slots;

mod checking;
mod naming;
mod routing;

mod asks;
mod clearance;
mod gate;
mod position_limits;

mod finishing;
mod sending;

// Following and stopping it.
mod adopting;
mod cancel_all;
mod cancelling;
mod controls;
mod following;
mod presuming;
mod stopping;

// What has been bought and sold.
mod balances;
mod closing;
mod comparing;
mod marking;
mod positions;
mod profit;
mod reconciling;

// Everything around that.
mod ending;
mod orders;
mod reading;
mod recalling;
mod receipts;
mod recording;
mod starting;
mod step;
mod venues;

pub use command::{
    Adjustment, Caller, Cancel, CancelAll, Close, Command, News, Place, Purpose, Replace,
    Replacement, Resolution, Target,
};
pub use io::{
    Ask, AskId, BestPrices, Draft, Effect, Grant, Hold, Input, JobId, Notice, Prepare, Prepared,
    Quote, RequestId, Role, Statement,
};
pub use policy::{ClientPolicy, InstrumentPolicy, Policy, VenuePolicy};
pub use reply::{
    AccountOverview, Cancelled, Difference, DifferenceKind, OrderResult, Overview, PositionTotals,
    Reconciliation, Refusal, ReplaceResult, Reply, Unsent, ValuedPosition, VenueBalances,
    VenueOverview,
};

pub use routing::slip;
pub use state::Engine;
pub use tracked::ABSENCE_IS_WATCHED;
