//! Whether a leg may leave at this moment. The gate asks `clear`; earlier and later steps ask parts
//! of it, so that an order that is sure to be refused spends nothing.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use ordermux_core::{Code, Lane, Problem};

use super::budget::Charges;
use super::policy::VenuePolicy;
use super::problems;
use super::risk::{Rules, check_order_notional, check_room};
use super::state::{Engine, Phase};
use super::submission::{Leg, LegId, Submission, SubmissionId};
use super::totals::{Holder, Totals, Usage};
use super::working::{Unfilled, Working};
use crate::order::{ClientName, Exposure, Limits};

/// With this many changes unwritten, a journal that is failing gets no more intents to try.
const MAX_BACKLOG: usize = 10_000;

static NO_LIMITS: LazyLock<Limits> = LazyLock::new(Limits::default);

impl Engine {
    /// Everything but the rate budget. `trial` holds the legs that are leaving with this one.
    pub(super) fn clear(&mut self, id: LegId, trial: &Totals) -> Result<Usage, Problem> {
        self.check_access(id)?;
        self.check_journal()?;
        self.appraise(id)?;
        let (submission, leg) = self.submission_and_leg(id)?;
        if submission.is_split() {
            let limits = self.client_limits(&submission.origin.client);
            check_order_notional(limits, "client", submission.split_dollars())?;
        }
        let usage = self.usage_of(submission, leg);
        if submission.origin.must_reduce {
            self.check_closing(&usage, trial)?;
        }
        self.check_limits(&usage, trial)?;
        Ok(usage)
    }

    fn submission_and_leg(&self, id: LegId) -> Result<(&Submission, &Leg), Problem> {
        let submission = self.submissions.get(&id.submission);
        submission.zip(self.leg(id)).ok_or_else(problems::overtaken)
    }

    /// The controls, the allowed markets and the circuit breaker.
    pub(super) fn check_access(&mut self, id: LegId) -> Result<(), Problem> {
        self.check_controls(id)?;
        let (submission, leg) = self.submission_and_leg(id)?;
        let health = self.health.get(&leg.venue.name);
        if health.is_some_and(|health| health.is_cut_off) {
            let message =
                "the venue keeps failing, so it gets no new orders until it answers a probe";
            return Err(Problem::new(Code::VenueUnavailable, message));
        }
        let rules = self.rules(&submission.origin.client, &leg.venue);
        rules.check_market(&leg.market)
    }

    /// The client's rights, cancels since the order arrived, and halts. The leg takes its venue's
    /// present name and settings.
    pub(super) fn check_controls(&mut self, id: LegId) -> Result<(), Problem> {
        let (submission, leg) = self.submission_and_leg(id)?;
        let client = &submission.origin.client;
        if self.phase == Phase::Deposed {
            return Err(problems::deposed());
        }
        let Some(venue) = self.policy.successor(&leg.venue) else {
            return Err(self.unknown_venue(client, &leg.venue.name));
        };
        let rights = self.policy.clients.get(client);
        if !rights.is_some_and(|rights| rights.may_trade && rights.may_use(&venue.name)) {
            let message = format!("this client may not trade on {}", venue.name);
            return Err(Problem::new(Code::Forbidden, message));
        }
        let mut halts = self.halts.values().filter(|halt| !halt.allow_reducing);
        if let Some(halt) = halts.find(|halt| halt.covers(client, &venue.name, &venue.account)) {
            let message = format!("an admin has halted trading: {}", halt.reason);
            return Err(Problem::new(Code::Halted, message));
        }
        // Until its intent is recorded, `check_limits` sees to the halts that allow reducing.
        let recorded = leg.order_id.filter(|_| !self.halts.is_empty());
        if let Some(mut usage) = recorded.and_then(|id| Usage::of(self.order(id)?)) {
            // The totals count it already.
            usage.working.unfilled = Unfilled::default();
            self.check_partial_halts(&usage, &Totals::default())?;
        }
        let parent = submission.route.as_ref().and_then(|route| route.parent);
        let orders = [leg.order_id, parent].into_iter().flatten();
        let mut orders = orders.filter_map(|id| self.order(id));
        if leg.is_stopped || orders.any(|order| order.state.cancel_requested) {
            return Err(problems::overtaken());
        }
        if !Arc::ptr_eq(venue, &leg.venue) {
            let venue = venue.clone();
            if let Some(leg) = self.leg_mut(id) {
                leg.venue = venue;
            }
        }
        Ok(())
    }

    pub(super) fn check_journal(&self) -> Result<(), Problem> {
        let now = self.now.monotonic;
        let is_backed_up = self.log.is_failing() && self.log.pending.keys.len() > MAX_BACKLOG;
        if is_backed_up || self.log.is_stalled(now) {
            return Err(problems::journal_unavailable(&self.log.cause(now)));
        }
        Ok(())
    }

    pub(super) fn client_limits(&self, client: &ClientName) -> &Limits {
        let client = self.policy.clients.get(client);
        client.map_or(&NO_LIMITS, |client| &client.limits)
    }

    pub(super) fn rules<'a>(&'a self, client: &ClientName, venue: &'a VenuePolicy) -> Rules<'a> {
        Rules {
            client: self.client_limits(client),
            venue: &venue.limits,
            policy: &self.policy,
        }
    }

    /// Holds the leg to the limits on one order, and sets what it counts for.
    pub(super) fn appraise(&mut self, id: LegId) -> Result<(), Problem> {
        let (submission, leg) = self.submission_and_leg(id)?;
        let prepared = leg.prepared.as_ref().ok_or_else(problems::overtaken)?;
        let rules = self.rules(&submission.origin.client, &leg.venue);
        let dollars = rules.appraise(prepared, submission.origin.must_reduce)?;
        if let Some(leg) = self.leg_mut(id) {
            leg.dollars = dollars;
        }
        Ok(())
    }

    pub(super) fn usage_of(&self, submission: &Submission, leg: &Leg) -> Usage {
        let client = &submission.origin.client;
        let prepared = leg.prepared.as_ref();
        let market = prepared.map(|own| &own.shaped.market);
        let name = market.map_or(&leg.market, |market| &market.name);
        let order = prepared.map_or(&leg.request, |own| &own.shaped.order);
        let opposite = market.and_then(|market| market.opposite.as_deref());
        let unvalued = prepared.and_then(|own| self.rules(client, &leg.venue).unvalued(own));
        Usage {
            client: client.clone(),
            venue: leg.venue.name.clone(),
            account: leg.venue.account.clone(),
            day: self.today(),
            exposure: Exposure::of_new(leg.dollars),
            working: Working::of_new(
                name,
                order,
                leg.dollars,
                leg.venue.capabilities.settles_on_chain,
            ),
            opposite: opposite
                .filter(|_| leg.venue.refuses_self_trades)
                .map(Arc::from),
            unvalued: unvalued.map(Box::new),
        }
    }

    /// What the legs that go next would use.
    pub(super) fn planned_usage(&self, id: SubmissionId) -> Vec<Usage> {
        let Some(submission) = self.submissions.get(&id) else {
            return Vec::new();
        };
        let legs = submission.next_legs();
        legs.map(|(_, leg)| self.usage_of(submission, leg))
            .collect()
    }

    fn used_by(&self, holder: Holder, trial: &Totals) -> Exposure {
        let today = self.today();
        let recorded = self.totals.used_by(holder, today);
        let reserved = self.reserved.used_by(holder, today);
        recorded.plus(reserved).plus(trial.used_by(holder, today))
    }

    pub(super) fn check_limits(&self, usage: &Usage, trial: &Totals) -> Result<(), Problem> {
        self.check_partial_halts(usage, trial)?;
        let limits = self.client_limits(&usage.client);
        self.check_holder(Holder::Client(&usage.client), limits, usage, trial)?;
        self.check_venue_limits(usage, trial)
    }

    pub(super) fn check_venue_limits(&self, usage: &Usage, trial: &Totals) -> Result<(), Problem> {
        let Some(venue) = self.policy.venues.get(&usage.venue) else {
            return Ok(());
        };
        let holder = Holder::Venue(&usage.venue, &usage.account);
        self.check_holder(holder, &venue.limits, usage, trial)?;
        if venue.refuses_self_trades {
            self.check_self_trade(usage, trial)?;
        }
        Ok(())
    }

    fn check_holder(
        &self,
        holder: Holder,
        limits: &Limits,
        usage: &Usage,
        trial: &Totals,
    ) -> Result<(), Problem> {
        if limits.counts_positions() || limits.exempt_reducing {
            let stance = self.stance(holder, usage, trial);
            if !stance.reduces() {
                self.check_position_limits(limits, holder, usage, &stance)?;
            } else if limits.exempt_reducing {
                return Ok(());
            }
        }
        if limits.is_cumulative() {
            let used = self.used_by(holder, trial);
            check_room(limits, holder.kind(), used, usage.exposure)?;
        }
        Ok(())
    }

    /// Adds the usages to `trial` if all of them fit on top of it.
    pub(super) fn try_limits(&self, usages: &[Usage], trial: &mut Totals) -> Result<(), Problem> {
        for (index, usage) in usages.iter().enumerate() {
            if let Err(problem) = self.check_limits(usage, trial) {
                for added in usages.iter().take(index) {
                    trial.add(&added.negated());
                }
                return Err(problem);
            }
            trial.add(usage);
        }
        Ok(())
    }

    /// Whether orders of these weights are likely to get rate budget within `max_wait`.
    pub(super) fn check_budget_ahead(
        &self,
        venue: &VenuePolicy,
        weights: &[u32],
        max_wait: Duration,
    ) -> Result<(), Problem> {
        let now = self.now.monotonic;
        let charges = Charges::of_many(&venue.order_cost, weights, venue.capabilities.max_batch);
        let paused_until = self.budget.paused_until(&venue.account, Lane::Order, now);
        let is_paused = paused_until.is_some_and(|until| until > now + max_wait);
        if is_paused || !self.budget.will_fit(&charges, max_wait, now) {
            return Err(problems::no_budget());
        }
        Ok(())
    }
}
