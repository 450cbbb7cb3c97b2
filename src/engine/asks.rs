//! Rate budget for what adapters send besides orders: cancels, lookups and other reads.

use std::time::Duration;

use ordermux_core::Lane;
use ordermux_core::clock::Monotonic;

use super::budget::{Awaited, Charges};
use super::io::{Ask, AskId, Effect, Grant, Hold};
use super::log::{Key, Urgency, Verdict};
use super::problems;
use super::state::Engine;
use super::ticket::{UnrecordedGrant, WaitingAsk};
use crate::order::AccountId;

const MAX_WAITING_A_LANE: usize = 4096;
/// A cancel can outwait the commonest window.
const CANCEL_PATIENCE: Duration = Duration::from_secs(12);
const READ_PATIENCE: Duration = Duration::from_secs(3);
/// After this a read goes without its spend being recorded.
const RECORD_PATIENCE: Duration = Duration::from_millis(500);

impl Engine {
    pub(super) fn queue_ask(&mut self, id: AskId, ask: Ask) {
        let now = self.now.monotonic;
        let waiting = self.queues.asks.iter();
        if waiting.filter(|other| other.ask.lane == ask.lane).count() >= MAX_WAITING_A_LANE {
            self.effects
                .push(Effect::Grant(id, Err(problems::no_budget())));
            return;
        }
        let patience = match ask.lane {
            Lane::Cancel => CANCEL_PATIENCE,
            _ => READ_PATIENCE,
        };
        self.queues.asks.push(WaitingAsk {
            id,
            ask,
            deadline: now + patience,
        });
        self.queues.due = Some(now);
    }

    pub(super) fn serve_asks(&mut self, asks: Vec<WaitingAsk>, awaited: &mut Awaited) {
        // The budget has aged during a freeze, and a successor may have been spending it.
        if self.lease_check.is_some() {
            self.queues.asks.extend(asks);
            return;
        }
        let now = self.now.monotonic;
        for waiting in asks {
            let ask = &waiting.ask;
            let least = Charges::of(&ask.cost, ask.weights.get(..1).unwrap_or(&[1]));
            let problem = match self.budget.paused_until(&ask.account, ask.lane, now) {
                None if self.budget.fits(&least, ask.lane, awaited, now) => {
                    self.grant(waiting.id, ask);
                    continue;
                }
                Some(until) if until > waiting.deadline => {
                    problems::asked_for_quiet(until.since(now))
                }
                _ if now >= waiting.deadline => problems::no_budget(),
                _ => {
                    self.queues.asks.push(waiting);
                    continue;
                }
            };
            if ask.lane == Lane::Settlement
                && let Some(account) = self.accounts.get_mut(&ask.account)
            {
                account.settlement_is_starved = true;
            }
            self.effects.push(Effect::Grant(waiting.id, Err(problem)));
        }
    }

    fn grant(&mut self, id: AskId, ask: &Ask) {
        let now = self.now.monotonic;
        let granted = self.budget.share(&ask.cost, &ask.weights, ask.lane, 1, now);
        let charges = Charges::of(&ask.cost, ask.weights.get(..granted).unwrap_or(&[1]));
        let hold = self.hold(charges, Urgency::Written);
        let is_metered = !hold.charges.is_empty();
        let grant = Grant { granted, hold };
        // A read that a restart forgot could leave orders to overdraw the limit. A cancel never waits.
        if is_metered && ask.lane >= Lane::Order && self.is_recording() {
            self.queues.grants.push(UnrecordedGrant {
                id,
                grant,
                commit: self.log.next,
                deadline: now + RECORD_PATIENCE,
            });
        } else {
            self.effects.push(Effect::Grant(id, Ok(grant)));
        }
    }

    pub(super) fn release_grants(&mut self) {
        if self.lease_check.is_some() {
            return;
        }
        let now = self.now.monotonic;
        for waiting in std::mem::take(&mut self.queues.grants) {
            let is_pending = self.log.verdict(waiting.commit, now) == Verdict::Pending;
            if is_pending && !self.has_passed(waiting.deadline) {
                self.queues.grants.push(waiting);
            } else {
                self.effects
                    .push(Effect::Grant(waiting.id, Ok(waiting.grant)));
            }
        }
    }

    pub(super) fn hold(&mut self, charges: Charges, urgency: Urgency) -> Hold {
        let hold = self.budget.hold(charges, self.now.monotonic);
        self.mark_meters(&hold, urgency);
        hold
    }

    /// Ends a hold, as spent at `answered_at` or, without one, as never sent.
    pub(super) fn end_hold(&mut self, hold: &Hold, answered_at: Option<Monotonic>) {
        self.budget.release(hold, answered_at);
        self.mark_meters(hold, Urgency::Lazy);
    }

    fn mark_meters(&mut self, hold: &Hold, urgency: Urgency) {
        for (limit, _) in &hold.charges {
            self.log.mark(Key::Meter(limit.key.clone()), urgency);
        }
    }

    /// The cancels of the account that wait for budget.
    pub(super) fn waiting_cancels(&self, account: &AccountId) -> impl Iterator<Item = &Ask> {
        let asks = self.queues.asks.iter().map(|waiting| &waiting.ask);
        asks.filter(move |ask| ask.lane == Lane::Cancel && ask.account == *account)
    }
}
