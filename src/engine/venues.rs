//! The configured venues: taking up a new policy, following their accounts, and probing them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::Problem;

use super::health::Health;
use super::io::{Effect, Notice, Role};
use super::policy::{Policy, VenuePolicy};
use super::state::{Engine, Job};
use crate::order::{AccountId, OrderId};

/// How long a removed venue's account is followed after its last order has finished.
const RETIREMENT: Duration = Duration::from_secs(180);

impl Engine {
    pub(super) fn adopt_policy(&mut self, policy: Arc<Policy>) {
        self.health.retain(|name, health| {
            let venue = policy.venues.get(name);
            venue.is_some_and(|venue| venue.adapter_number == health.adapter_number)
        });
        let mut accounts = BTreeSet::new();
        for venue in policy.venues.values() {
            let health = self.health.entry(venue.name.clone());
            health.or_insert_with(|| Health::new(venue.adapter_number));
            if self.role != Role::Standby && !self.is_ending() && accounts.insert(&venue.account) {
                self.follow(venue);
            }
        }
        self.policy = policy;
        self.review_queues();
    }

    fn follow(&mut self, venue: &Arc<VenuePolicy>) {
        let account = self.accounts.entry(venue.account.clone()).or_default();
        account.needed_at = self.now.monotonic;
        let before = account.venue.replace(venue.clone());
        if before.is_some_and(|before| before.adapter_number == venue.adapter_number) {
            return;
        }
        account.stream_since = None;
        account.heartbeat_error = None;
        // Whether they can be cancelled by digest is known only now.
        let in_doubt: Vec<OrderId> = account.in_doubt.iter().copied().collect();
        self.effects.push(Effect::Follow(venue.clone()));
        self.read_account(&venue.account);
        for id in in_doubt {
            self.plan_cancel(id);
        }
    }

    /// An account outlives its venue's removal from the configuration, until its orders are done.
    pub(super) fn retire_accounts(&mut self) {
        let now = self.now.monotonic;
        for (id, account) in &mut self.accounts {
            let is_configured = self
                .policy
                .venues
                .values()
                .any(|venue| venue.account == *id);
            if is_configured || account.unfinished > 0 {
                account.needed_at = now;
            } else if now.since(account.needed_at) > RETIREMENT && account.venue.take().is_some() {
                account.stream_since = None;
                self.effects.push(Effect::Unfollow(id.clone()));
            }
        }
    }

    /// The longest timeout among the venues of the order or its legs.
    pub(super) fn timeout_for(&self, id: OrderId) -> Duration {
        let mut longest = Duration::ZERO;
        for order in self
            .with_legs(id)
            .into_iter()
            .filter_map(|id| self.order(id))
        {
            if let Some(venue) = self.account_of(order).and_then(|own| own.venue.as_ref()) {
                longest = longest.max(venue.timeout);
            }
        }
        longest
    }

    /// `None` if the venue has been given another adapter since.
    fn health_of(&mut self, venue: &VenuePolicy) -> Option<&mut Health> {
        let health = self.health.get_mut(&venue.name)?;
        (health.adapter_number == venue.adapter_number).then_some(health)
    }

    pub(super) fn note_success(&mut self, venue: &VenuePolicy) {
        if let Some(health) = self.health_of(venue) {
            health.note_success();
        }
    }

    pub(super) fn note_failure(&mut self, venue: &VenuePolicy, problem: &Problem) {
        let now = self.now.monotonic;
        let health = self.health_of(venue);
        if health.is_some_and(|health| health.note_failure(problem, venue.cut_off_after, now)) {
            let notice = Notice::CutOff(venue.account.clone(), problem.clone());
            self.effects.push(Effect::Log(notice));
        }
    }

    pub(super) fn probe_soon(&mut self, account: &AccountId) {
        for venue in self.policy.venues.values() {
            if let Some(health) = self
                .health
                .get_mut(&venue.name)
                .filter(|_| venue.account == *account)
            {
                health.probe_soon();
            }
        }
    }

    pub(super) fn start_probes(&mut self) {
        let now = self.now.monotonic;
        let policy = self.policy.clone();
        for venue in policy.venues.values() {
            if self
                .health_of(venue)
                .is_some_and(|health| health.start_probe(now))
            {
                let job = self.start_job(Job::Probe(venue.clone()));
                self.effects.push(Effect::Probe(job, venue.clone()));
            }
        }
    }

    pub(super) fn take_probe(&mut self, venue: &VenuePolicy, result: Result<(), Problem>) {
        if self
            .health_of(venue)
            .is_some_and(|health| health.finish_probe(result))
        {
            let notice = Notice::AnswersAgain(venue.account.clone());
            self.effects.push(Effect::Log(notice));
        }
    }
}
