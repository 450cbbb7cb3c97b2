//! One request to one venue's door.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::{Monotonic, monotonic};
use ordermux_core::door::Access;
use ordermux_core::{Code, Problem};
use tokio::time::timeout;

use super::overdue::Overdue;
use crate::config::{Client, VenueConfig};
use crate::engine::{Command, Refusal, Reply};
use crate::order::VenueFilter;
use crate::runtime::{NoReply, Runtime};

/// Two SDKs give up after 5 s, and their bots may then sign the order afresh.
const ANSWER_WITHIN: Duration = Duration::from_millis(3500);

/// The API's own count of each client's requests.
pub trait RateLimits: Send + Sync {
    /// Counts a request, and returns whether it is within the rate. `None` is a request without
    /// credentials, which has a count of its own so that strangers cannot use up the client's.
    fn admit(&self, client: &Client, access: Option<Access>) -> bool;
}

#[derive(Clone)]
pub struct Visit {
    pub runtime: Arc<Runtime>,
    pub overdue: Arc<Overdue>,
    pub venue: Arc<VenueConfig>,
    pub arrived_at: Monotonic,
    answer_by: Monotonic,
}

impl Visit {
    pub fn new(runtime: &Arc<Runtime>, overdue: &Arc<Overdue>, venue: &Arc<VenueConfig>) -> Self {
        Self {
            runtime: runtime.clone(),
            overdue: overdue.clone(),
            venue: venue.clone(),
            arrived_at: runtime.arrival(),
            answer_by: monotonic() + ANSWER_WITHIN,
        }
    }

    pub fn time_left(&self) -> Duration {
        self.answer_by.since(monotonic())
    }

    pub fn venue_filter(&self) -> VenueFilter {
        VenueFilter {
            name: self.venue.name.clone(),
            account: Some(self.venue.policy.account.clone()),
        }
    }

    /// Runs a command that stops orders. It goes on to its end even if its answer comes too late.
    pub async fn stop(&self, command: Command) -> Result<Reply, Problem> {
        let running = self.runtime.run(self.arrived_at, command);
        match timeout(self.time_left(), running).await {
            Ok(Ok(Reply::Refused(Refusal::Unrecorded(_)))) => Ok(Reply::Done),
            Ok(Ok(Reply::Refused(refusal))) => Err(problem_of(refusal)),
            Ok(Ok(reply)) => Ok(reply),
            Ok(Err(NoReply::NotRun(why) | NoReply::Silence(why))) => Err(unavailable(why)),
            Err(_) => Err(unavailable("this is not confirmed yet; send it again")),
        }
    }
}

pub fn problem_of(refusal: Refusal) -> Problem {
    match refusal {
        Refusal::NotFound(why) | Refusal::Unprocessable(why) => {
            Problem::new(Code::InvalidOrder, why)
        }
        Refusal::Unavailable(why) | Refusal::Unrecorded(why) => unavailable(why),
        _ => unavailable("the leader is changing; try again"),
    }
}

pub fn unavailable(why: impl Into<String>) -> Problem {
    Problem::new(Code::JournalUnavailable, why)
}

pub fn unreadable(error: crate::journal::Error) -> Problem {
    unavailable(format!("the journal is unavailable: {error}"))
}
