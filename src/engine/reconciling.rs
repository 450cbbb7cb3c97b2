//! Reading a venue's positions and open orders, on a timer and on request, and keeping the
//! differences that outlast the venue's lag. Nothing here changes a position or an order.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::Monotonic;

use super::balances::{READ_PATIENCE, still_reading};
use super::io::{Effect, Notice, Statement};
use super::policy::VenuePolicy;
use super::reply::{Difference, DifferenceKind, Reconciliation, Reply};
use super::request::{Answer, Progress, Request, Work};
use super::state::{Engine, Job};
use crate::order::{AccountId, VenueName, base_asset};

/// Requests that come faster than this share a read.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);

impl Engine {
    /// A position was changed on purpose, so what was found of it no longer holds.
    pub(super) fn reconcile_again(&mut self, account: &AccountId, market: &str) {
        let Some(findings) = self.findings.get_mut(account) else {
            return;
        };
        let subject = (DifferenceKind::Position, base_asset(market));
        if findings.by_subject.remove(&subject).is_some() {
            findings.recheck_at = Some(self.now.monotonic);
        }
    }

    pub(super) fn start_reconciliations(&mut self) {
        let now = self.now.monotonic;
        let policy = self.policy.clone();
        let is_configured = |id: &AccountId| policy.venues.values().any(|own| own.account == *id);
        self.findings.retain(|account, _| is_configured(account));
        self.balances.retain(|account, _| is_configured(account));
        for venue in policy.venues.values() {
            let findings = self.findings.get(&venue.account);
            let last = findings
                .and_then(|own| own.read_at)
                .unwrap_or(self.started_at);
            let periodic = venue.reconcile_every.map(|every| last + every);
            let recheck = findings.and_then(|own| own.recheck_at);
            if [periodic, recheck]
                .into_iter()
                .flatten()
                .any(|at| at <= now)
            {
                self.read_statement(venue);
            }
        }
    }

    fn read_statement(&mut self, venue: &Arc<VenuePolicy>) {
        let now = self.now.monotonic;
        let findings = self.findings.entry(venue.account.clone()).or_default();
        if findings.is_reading || findings.read_at.is_some_and(|at| now < at + SHORTEST_PAUSE) {
            return;
        }
        findings.is_reading = true;
        findings.recheck_at = None;
        let job = self.start_job(Job::Statement(venue.clone(), now));
        self.effects.push(Effect::ReadStatement(job, venue.clone()));
    }

    pub(super) fn take_statement(
        &mut self,
        venue: &VenuePolicy,
        started_at: Monotonic,
        statement: Statement,
    ) {
        let now = self.now.monotonic;
        let lag = venue.reconcile_lag;
        let quiet_since = started_at - lag;
        let positions = statement.holdings;
        let positions = positions.map(|own| self.compare_positions(venue, own, quiet_since));
        let orders = statement.open_orders;
        let orders = orders.map(|own| self.compare_orders(venue, own, quiet_since));

        let findings = self.findings.entry(venue.account.clone()).or_default();
        findings.is_reading = false;
        findings.read_at = Some(started_at);
        let mut confirmed = findings.take(DifferenceKind::Position, positions, lag, now);
        confirmed.extend(findings.take(DifferenceKind::OutsideOrder, orders, lag, now));
        for difference in confirmed {
            self.effects.push(Effect::Log(Notice::Differs(difference)));
        }
        self.wake_all();
    }

    /// Waits for a read of each venue that began after the request.
    pub(super) fn advance_reconcile(
        &mut self,
        request: &Request,
        names: Vec<VenueName>,
    ) -> Progress {
        let venues = self.named_venues(&names);
        let mut reconciliation = self.reconciliation(&venues);
        let mut is_waiting = false;
        for venue in &venues {
            let read_at = self
                .findings
                .get(&venue.account)
                .and_then(|own| own.read_at);
            if read_at >= Some(request.started_at) {
                continue;
            }
            if self.has_passed(request.started_at + venue.timeout * 2 + READ_PATIENCE) {
                let error = (venue.name.clone(), still_reading());
                reconciliation.errors.push(error);
            } else {
                self.read_statement(venue);
                is_waiting = true;
            }
        }
        if is_waiting {
            return Progress::Waiting(Work::Reconcile(names));
        }
        Progress::Done(Answer::at_once(Reply::Reconciled(reconciliation)))
    }

    /// What the latest reads found.
    pub(super) fn reconciliation(&self, venues: &[Arc<VenuePolicy>]) -> Reconciliation {
        let mut reconciliation = Reconciliation::default();
        for venue in venues {
            let Some(findings) = self.findings.get(&venue.account) else {
                continue;
            };
            for finding in findings.by_subject.values() {
                let difference = Difference {
                    venue: venue.name.clone(),
                    ..finding.difference.clone()
                };
                if finding.is_confirmed {
                    reconciliation.differences.push(difference);
                } else {
                    reconciliation.suspected.push(difference);
                }
            }
            if let Some(problem) = findings.errors.values().next() {
                let error = (venue.name.clone(), problem.clone());
                reconciliation.errors.push(error);
            }
        }
        reconciliation
    }
}
