//! The venues' own balances. They are read when asked for, and one read serves everybody.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::Now;
use ordermux_core::holdings::Balance;
use ordermux_core::{Code, Problem};

use super::io::Effect;
use super::policy::VenuePolicy;
use super::reply::{Reply, VenueBalances};
use super::request::{Answer, Progress, Request, Work};
use super::state::{Engine, Job};
use crate::order::{AccountId, VenueName};

/// How long a caller waits for a venue, beyond its timeout.
pub const READ_PATIENCE: Duration = Duration::from_secs(3);

pub fn still_reading() -> Problem {
    Problem::new(Code::VenueUnavailable, "the venue has not answered yet")
}

impl Engine {
    pub(super) fn forget_balances(&mut self, account: &AccountId) {
        if let Some(cached) = self.balances.get_mut(account) {
            cached.filled_at = Some(self.now.monotonic);
        }
    }

    pub(super) fn named_venues(&self, names: &[VenueName]) -> Vec<Arc<VenuePolicy>> {
        let venues = names.iter().filter_map(|name| self.policy.venue(name));
        venues.cloned().collect()
    }

    pub(super) fn advance_balances(
        &mut self,
        request: &Request,
        names: Vec<VenueName>,
    ) -> Progress {
        let mut is_waiting = false;
        let mut all = Vec::new();
        for venue in self.named_venues(&names) {
            let cached = self.balances.entry(venue.account.clone()).or_default();
            let is_fresh = cached.is_fresh_at(request.started_at);
            let (balances, as_of) = cached.figures.clone().unzip();
            all.push(VenueBalances {
                venue: venue.name.clone(),
                balances: balances.unwrap_or_default(),
                as_of,
                error: if is_fresh {
                    cached.error.clone()
                } else {
                    Some(still_reading())
                },
            });
            if !is_fresh && !self.has_passed(request.started_at + venue.timeout + READ_PATIENCE) {
                self.read_balances(venue);
                is_waiting = true;
            }
        }
        if is_waiting {
            return Progress::Waiting(Work::Balances(names));
        }
        Progress::Done(Answer::at_once(Reply::Balances(all)))
    }

    fn read_balances(&mut self, venue: Arc<VenuePolicy>) {
        let cached = self.balances.entry(venue.account.clone()).or_default();
        if !std::mem::replace(&mut cached.is_reading, true) {
            let job = self.start_job(Job::Balances(venue.account.clone(), self.now));
            self.effects.push(Effect::ReadBalances(job, venue));
        }
    }

    pub(super) fn take_balances(
        &mut self,
        account: AccountId,
        started: Now,
        result: Result<Vec<Balance>, Problem>,
    ) {
        let cached = self.balances.entry(account).or_default();
        cached.is_reading = false;
        cached.read_at = Some(started.monotonic);
        match result {
            Ok(balances) => {
                cached.figures = Some((balances, started.wall_ms));
                cached.error = None;
            }
            Err(problem) => cached.error = Some(problem),
        }
        self.wake_all();
    }
}
