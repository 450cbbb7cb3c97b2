//! What is left of each rate limit, and which lanes a venue has paused.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::budget::{Limit, Refill};
use ordermux_core::clock::{Monotonic, whole_millis};
use ordermux_core::meter::Meter;
use ordermux_core::{Cost, Lane};

use super::io::Hold;
use crate::order::AccountId;

/// What some requests cost, with one entry for each limit.
#[derive(Clone, Debug, Default)]
pub struct Charges(Vec<(Arc<Limit>, i64)>);

impl Charges {
    /// Of one request whose items have these weights.
    pub fn of(cost: &Cost, weights: &[u32]) -> Self {
        Self::of_many(cost, weights, weights.len())
    }

    /// Of as many requests as it takes, with `batch` items in each.
    pub fn of_many(cost: &Cost, weights: &[u32], batch: usize) -> Self {
        let mut charges = Self::default();
        let requests = weights.len().div_ceil(batch.max(1));
        let weight = weights.iter().copied().map(i64::from).sum();
        for limit in &cost.per_request {
            charges.charge(limit, i64::try_from(requests).unwrap_or(i64::MAX));
        }
        for limit in &cost.per_weight {
            charges.charge(limit, weight);
        }
        charges
    }

    pub fn add_all(&mut self, other: &Self) {
        for (limit, amount) in &other.0 {
            self.charge(limit, *amount);
        }
    }

    fn charge(&mut self, limit: &Arc<Limit>, amount: i64) {
        match self.0.iter_mut().find(|(known, _)| known.key == limit.key) {
            Some((_, total)) => *total += amount,
            None => self.0.push((limit.clone(), amount)),
        }
    }

    /// Whether they fit into a budget of which nothing is spent.
    pub fn can_ever_fit(&self, lane: Lane) -> bool {
        let fits = |(limit, amount): &(Arc<Limit>, i64)| *amount <= usable(limit, lane);
        self.0.iter().all(fits)
    }
}

/// The part of a limit that the lane must leave to those before it.
fn kept_back(limit: &Limit, lane: Lane) -> i64 {
    let kept = match lane {
        Lane::Cancel | Lane::Confirm => 0,
        Lane::Order | Lane::Background => limit.reserve,
        Lane::Settlement => limit.reserve.max(limit.capacity / 2),
    };
    i64::from(kept)
}

fn usable(limit: &Limit, lane: Lane) -> i64 {
    i64::from(limit.capacity) - kept_back(limit, lane)
}

/// The limits that an earlier request is waiting for. Later ones may not take what trickles in.
pub type Awaited = BTreeSet<String>;

/// The meters run on the monotonic clock, in milliseconds.
#[derive(Default)]
pub struct Budget {
    pub meters: BTreeMap<String, Meter>,
    paused_until: BTreeMap<(AccountId, Lane), Monotonic>,
}

impl Budget {
    pub fn room(&mut self, limit: &Limit, lane: Lane, now: Monotonic) -> i64 {
        match self.meters.get_mut(&limit.key) {
            Some(meter) => meter.left(limit, now.millis()) - kept_back(limit, lane),
            None => usable(limit, lane),
        }
    }

    /// Whether all of the charges fit now. If not, the limits that are short become awaited.
    pub fn fits(
        &mut self,
        charges: &Charges,
        lane: Lane,
        awaited: &mut Awaited,
        now: Monotonic,
    ) -> bool {
        let mut fits = true;
        for (limit, amount) in &charges.0 {
            if awaited.contains(&limit.key) {
                fits = false;
            } else if self.room(limit, lane, now) < *amount {
                fits = false;
                // One that can never fit must not hold up the rest.
                if *amount <= usable(limit, lane) {
                    awaited.insert(limit.key.clone());
                }
            }
        }
        fits
    }

    /// How many items fit into one share of the room. The first is known to fit.
    pub fn share(
        &mut self,
        cost: &Cost,
        weights: &[u32],
        lane: Lane,
        shares: i64,
        now: Monotonic,
    ) -> usize {
        let mut count = weights.len();
        for limit in &cost.per_weight {
            let mut left = self.room(limit, lane, now) / shares.max(1);
            let fits = |weight: &&u32| {
                left -= i64::from(**weight);
                left >= 0
            };
            count = count.min(weights.iter().take_while(fits).count());
        }
        count.max(1)
    }

    /// An estimate of whether orders with these charges could all leave within `wait`.
    pub fn will_fit(&self, charges: &Charges, wait: Duration, now: Monotonic) -> bool {
        let wait_ms = whole_millis(wait);
        charges.0.iter().all(|(limit, amount)| {
            let mut meter = self.meters.get(&limit.key).cloned().unwrap_or_default();
            let left = match limit.refill {
                Refill::Bucket { per_second } => {
                    meter.left(limit, now.millis()) + i64::from(per_second) * wait_ms / 1000
                }
                Refill::Window { millis } => {
                    let further_windows = wait_ms / millis.max(1) * usable(limit, Lane::Order);
                    meter.left(limit, (now + wait).millis()) + further_windows
                }
            };
            left - kept_back(limit, Lane::Order) >= *amount
        })
    }

    pub fn hold(&mut self, charges: Charges, now: Monotonic) -> Hold {
        for (limit, amount) in &charges.0 {
            let meter = self.meters.entry(limit.key.clone()).or_default();
            meter.hold(*amount, now.millis());
        }
        Hold {
            taken_at: now.millis(),
            charges: charges.0,
        }
    }

    /// Ends a hold, as spent at `answered_at` or, without one, as never sent.
    pub fn release(&mut self, hold: &Hold, answered_at: Option<Monotonic>) {
        let answered_at = answered_at.map(Monotonic::millis);
        for (limit, amount) in &hold.charges {
            if let Some(meter) = self.meters.get_mut(&limit.key) {
                meter.release(limit, hold.taken_at, *amount, answered_at);
            }
        }
    }

    pub fn pause(&mut self, account: &AccountId, lane: Lane, until: Monotonic) {
        let key = pause_key(account, lane);
        let paused_until = self.paused_until.entry(key).or_insert(until);
        *paused_until = until.max(*paused_until);
    }

    pub fn paused_until(
        &self,
        account: &AccountId,
        lane: Lane,
        now: Monotonic,
    ) -> Option<Monotonic> {
        let until = *self.paused_until.get(&pause_key(account, lane))?;
        (until > now).then_some(until)
    }
}

/// The venue sees settlement reads and other background reads as one kind of request.
fn pause_key(account: &AccountId, lane: Lane) -> (AccountId, Lane) {
    (account.clone(), lane.min(Lane::Background))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cost() -> Cost {
        let limit = Limit {
            name: "all",
            key: "all".into(),
            capacity: 100,
            refill: Refill::Window { millis: 10_000 },
            reserve: 10,
        };
        Cost::new(&[], &[&[Arc::new(limit)]])
    }

    fn take(
        budget: &mut Budget,
        awaited: &mut Awaited,
        lane: Lane,
        weights: &[u32],
        shares: i64,
    ) -> usize {
        let now = Monotonic::default();
        if !budget.fits(&Charges::of(&cost(), &weights[..1]), lane, awaited, now) {
            return 0;
        }
        let count = budget.share(&cost(), weights, lane, shares, now);
        budget.hold(Charges::of(&cost(), &weights[..count]), now);
        count
    }

    fn take_alone(budget: &mut Budget, lane: Lane, weights: &[u32]) -> usize {
        take(budget, &mut Awaited::new(), lane, weights, 1)
    }

    #[test]
    fn orders_leave_the_reserve_to_cancels() {
        let budget = &mut Budget::default();
        assert_eq!(take_alone(budget, Lane::Order, &[1; 50]), 50);
        assert_eq!(take_alone(budget, Lane::Order, &[1; 50]), 40);
        assert_eq!(take_alone(budget, Lane::Order, &[1]), 0);
        assert_eq!(take_alone(budget, Lane::Cancel, &[1; 50]), 10);
    }

    #[test]
    fn settlement_reads_leave_half_to_other_reads() {
        let budget = &mut Budget::default();
        assert_eq!(take_alone(budget, Lane::Settlement, &[1; 90]), 50);
        assert_eq!(take_alone(budget, Lane::Background, &[1; 90]), 40);
    }

    #[test]
    fn waiting_clients_share_what_is_left() {
        let budget = &mut Budget::default();
        let awaited = &mut Awaited::new();
        assert_eq!(take(budget, awaited, Lane::Order, &[1; 90], 2), 45);
        assert_eq!(take(budget, awaited, Lane::Order, &[1; 90], 1), 45);
    }

    #[test]
    fn a_heavy_order_is_not_overtaken_by_background_reads() {
        let budget = &mut Budget::default();
        let awaited = &mut Awaited::new();
        assert_eq!(take(budget, awaited, Lane::Order, &[20; 5], 1), 4);
        assert_eq!(take(budget, awaited, Lane::Order, &[20], 1), 0);
        assert_eq!(take(budget, awaited, Lane::Background, &[1], 1), 0);
    }
}
