//! What waits at the gate, and what has passed it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::Handle;
use ordermux_core::clock::Monotonic;

use super::budget::Charges;
use super::io::{Ask, AskId, Grant, Hold, JobId};
use super::policy::VenuePolicy;
use super::submission::LegId;
use super::totals::Usage;
use crate::order::{ClientName, OrderId};

/// How the legs of a ticket depend on each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grouping {
    /// They leave in as many requests as the budget needs.
    Independent,
    /// They share one request to a venue that stops at the first failure.
    InSequence,
    /// All of them leave in one commit, or none does. They may be for several venues.
    Together,
    /// The one leg takes this order's place, in a single request.
    Replacing(OrderId),
}

/// Legs that wait for rate budget.
pub struct Ticket {
    pub client: ClientName,
    /// Of the first leg.
    pub venue: Arc<VenuePolicy>,
    pub grouping: Grouping,
    pub legs: VecDeque<LegId>,
    pub queued_at: Monotonic,
    pub deadline: Monotonic,
}

/// An adapter's request that waits for rate budget.
pub struct WaitingAsk {
    pub id: AskId,
    pub ask: Ask,
    pub deadline: Monotonic,
}

/// Budget for a read, which is handed out once the spend is recorded.
pub struct UnrecordedGrant {
    pub id: AskId,
    pub grant: Grant,
    pub commit: i64,
    pub deadline: Monotonic,
}

#[derive(Default)]
pub struct Queues {
    pub tickets: Vec<Ticket>,
    pub asks: Vec<WaitingAsk>,
    pub grants: Vec<UnrecordedGrant>,
    /// When each client's orders last left, counted in turns.
    pub turns: BTreeMap<ClientName, u64>,
    /// When the queues are next served. `None` while they are empty.
    pub due: Option<Monotonic>,
    /// A halt, a cancel or a reload may stop legs that are still short of budget.
    pub needs_review: bool,
}

/// Legs for one request to a venue, and what that request costs.
pub struct Cleared {
    pub venue: Arc<VenuePolicy>,
    pub legs: Vec<LegId>,
    pub charges: Charges,
}

/// One request to a venue.
pub struct Flight {
    pub job: JobId,
    pub venue: Arc<VenuePolicy>,
    /// Once it is sent, only those that were.
    pub legs: Vec<LegId>,
    pub hold: Hold,
    pub handles: Option<Vec<Handle>>,
    pub is_signed: bool,
}

/// Flights whose intents share a commit, and which are sent at the same moment.
pub struct Departure {
    pub grouping: Grouping,
    pub flights: Vec<Flight>,
    /// The legs' room under the limits, until their intents hold it.
    pub reserved: Vec<Usage>,
    pub left_gate_at: Monotonic,
    /// For the metrics: when the request arrived, and how long it then waited for budget.
    pub arrived_at: Monotonic,
    pub waited: Duration,
    /// The commit that holds the intents, once all are stamped.
    pub commit: Option<i64>,
}

/// A flight that has been sent and not answered.
pub struct SentFlight {
    pub flight: Flight,
    pub grouping: Grouping,
    pub sent_at: Monotonic,
    /// The time that ordermux spent on it before sending.
    pub added: Duration,
}

impl Departure {
    pub fn legs(&self) -> Vec<LegId> {
        let legs = self.flights.iter().flat_map(|flight| &flight.legs);
        legs.copied().collect()
    }

    pub fn flight(&mut self, job: JobId) -> Option<&mut Flight> {
        self.flights.iter_mut().find(|flight| flight.job == job)
    }
}
