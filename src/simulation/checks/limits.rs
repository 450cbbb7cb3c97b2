//! Risk limits and rate limits, as the venues' records show them.

use std::collections::VecDeque;
use std::sync::Arc;

use ordermux_core::budget::{Limit, Refill};
use ordermux_core::{Cost, Decimal, Lane};

use crate::order::Limits;
use crate::simulation::dice::{MS, SECOND, Time};
use crate::simulation::placing::{Fate, Staging};
use crate::simulation::process::Epoch;
use crate::simulation::setup::CLIENTS;
use crate::simulation::world::World;

const JUST_WOKEN: Time = 50 * MS;

/// What orders really hold of the limits. The engine learns late, so it may count more.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    orders: i64,
    open: Decimal,
    day: Decimal,
}

impl Usage {
    fn shift(&mut self, before: Self, after: Self) {
        self.orders += after.orders - before.orders;
        self.open += after.open - before.open;
        self.day += after.day - before.day;
    }

    fn exceeds(&self, limits: &Limits) -> bool {
        limits.max_open_orders.is_some_and(|max| self.orders > max)
            || limits.max_open_notional.is_some_and(|max| self.open > max)
            || limits.max_daily_notional.is_some_and(|max| self.day > max)
    }
}

/// The requests that a venue has lately counted against one limit.
pub struct RateLog {
    limit: Arc<Limit>,
    uses: VecDeque<Use>,
}

struct Use {
    at: Time,
    sent_at: Time,
    epoch: Epoch,
    amount: i64,
    is_order: bool,
}

impl RateLog {
    pub fn new(limit: Arc<Limit>) -> Self {
        Self {
            limit,
            uses: VecDeque::new(),
        }
    }

    /// Whether the limit holds with this use too.
    fn add(&mut self, new: Use, clock_stepped_at: Time) -> bool {
        let Use { at: now, epoch, .. } = new;
        let (memory, per_second) = match self.limit.refill {
            Refill::Window { millis } => (millis * MS, 0),
            Refill::Bucket { per_second } => (6 * SECOND, i64::from(per_second)),
        };
        self.uses.push_back(new);
        while self.uses[0].at < now - memory {
            self.uses.pop_front();
        }
        let mut by_orders = 0;
        let mut by_this_engine = 0;
        for earlier in self.uses.iter().rev() {
            // Exception: budgets pass from one process to the next on the wall clock, so a step of
            // that clock between the two can age them.
            let may_have_aged = earlier.epoch != epoch && earlier.sent_at < clock_stepped_at;
            if earlier.is_order && !may_have_aged {
                by_orders += earlier.amount;
            }
            // Exception: a leader that is cut off goes on cancelling and reading by its own count.
            if earlier.epoch == epoch {
                by_this_engine += earlier.amount;
            }
            let allowed = i64::from(self.limit.capacity) + per_second * (now - earlier.at) / SECOND;
            if by_orders > allowed || by_this_engine > allowed {
                return false;
            }
        }
        true
    }
}

impl World {
    pub fn check_rate(
        &mut self,
        epoch: Epoch,
        sent_at: Time,
        venue: usize,
        lane: Lane,
        cost: &Cost,
        weight: usize,
    ) {
        // Exception: what had its budget when its process froze leaves late, when that wakes.
        let woke_at = self.processes.get(&epoch).map(|own| own.frozen_until);
        if woke_at.is_some_and(|at| (at..at + JUST_WOKEN).contains(&self.now)) {
            return;
        }
        for log in &mut self.venues[venue].rates {
            let is_own = |limit: &Arc<Limit>| Arc::ptr_eq(limit, &log.limit);
            let amount = if cost.per_weight.iter().any(is_own) {
                weight as i64
            } else if cost.per_request.iter().any(is_own) {
                1
            } else {
                continue;
            };
            let new = Use {
                at: self.now,
                sent_at,
                epoch,
                amount,
                is_order: lane == Lane::Order,
            };
            if !log.add(new, self.ledger.clock_stepped_at) {
                fail!(
                    self,
                    [],
                    "engine {epoch} exceeds the rate limit {:?}",
                    log.limit
                );
            }
        }
    }

    /// Brings the totals up to date with what has become of a placement.
    pub fn recount(&mut self, placement: usize) {
        let sent = &self.placements[placement];
        let worth = |size: i64| sent.price * Decimal::from(size);
        let live = |matched: i64| Usage {
            orders: 1,
            open: worth(sent.size - matched),
            day: worth(sent.size),
        };
        let usage = match self.booking_of(placement) {
            _ if sent.was_presumed => Usage::default(),
            Some(booking) if booking.is_live() => live(booking.matched()),
            // Exception: a late fill, or a failed trade that is then confirmed, takes back room
            // that the venue had said was free.
            Some(booking) => Usage {
                day: worth(booking.surely_filled()),
                ..Usage::default()
            },
            // A native replacement is never live together with the order that it replaces.
            None if sent.fate == Fate::OnTheWire && !sent.is_native_replacement => live(0),
            None => Usage::default(),
        };
        let client = self.tickets[sent.ticket].client;
        let by_client = self.ledger.by_client.entry(client).or_default();
        by_client.shift(sent.usage, usage);
        let by_venue = self.ledger.by_venue.entry(sent.venue).or_default();
        by_venue.shift(sent.usage, usage);
        self.placements[placement].usage = usage;
    }

    pub fn check_risk_limits(&mut self, staging: &Staging, placements: &[usize]) {
        for placement in placements {
            self.check_position_limits(staging, *placement);
        }
        let venue = staging.policy.successor(&self.venues[staging.venue].policy);
        let venue_limits = &venue.unwrap().limits;
        for sent in placements.iter().map(|at| &self.placements[*at]) {
            let number = sent.ticket;
            let client = self.tickets[number].client;
            let client_limits = &staging.policy.clients[CLIENTS[client]].limits;
            let scopes = [
                (self.ledger.by_client[&client], client_limits),
                (self.ledger.by_venue[&sent.venue], venue_limits),
            ];
            for (usage, limits) in scopes {
                let max = limits.max_order_notional;
                let is_too_large = max.is_some_and(|max| sent.order.intent.dollars > max);
                // Orders that reduce a position may then take these totals past their limits.
                let is_over = usage.exceeds(limits) && !limits.exempt_reducing;
                if is_too_large || is_over {
                    fail!(
                        self,
                        [number],
                        "#{number} is sent over a limit: {usage:?}, {limits:?}"
                    );
                }
            }
        }
    }
}
