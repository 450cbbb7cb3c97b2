//! Finished orders leave memory, and come back from the tables when something names them.

use std::sync::Arc;
use std::time::Duration;

use super::io::Effect;
use super::request::RecallState;
use super::state::{Engine, Recaller, RunningRecall};
use crate::order::record::{Recall, Recalled};
use crate::order::{Order, OrderId, Stage};

const SLOW_RECALL: Duration = Duration::from_secs(1);
/// A push that beats its placement's answer is claimed well within this time.
const CLAIM_WAIT: Duration = Duration::from_millis(200);

impl Engine {
    /// Whatever is wanted while one recall is under way shares the next.
    pub(super) fn recall(&mut self, recaller: Recaller, recall: Recall) -> RecallState {
        if recall.is_empty() {
            return RecallState::Done;
        }
        self.recalls.wanted.append(recall);
        self.recalls.waiting.push(recaller);
        RecallState::Waiting
    }

    pub(super) fn send_recall(&mut self) {
        if self.recalls.running.is_some() || self.recalls.waiting.is_empty() {
            return;
        }
        self.recalls.running = Some(RunningRecall {
            recallers: std::mem::take(&mut self.recalls.waiting),
            started_at: self.now.monotonic,
            folded: self.log.folded,
        });
        let wanted = std::mem::take(&mut self.recalls.wanted);
        self.effects.push(Effect::Recall(wanted));
    }

    pub(super) fn is_recall_slow(&self) -> bool {
        let running = self.recalls.running.as_ref();
        let is_late = running.is_some_and(|own| self.now.monotonic > own.started_at + SLOW_RECALL);
        is_late || self.recalls.last_failed
    }

    /// Every recaller acts on the answer in this same step, before anything can leave memory again.
    pub(super) fn take_recalled(&mut self, result: Result<Recalled, String>) {
        let Some(running) = self.recalls.running.take() else {
            return;
        };
        self.recalls.last_failed = result.is_err();
        let (recalled, state) = match result {
            Ok(recalled) => (recalled, RecallState::Done),
            Err(cause) => (Recalled::default(), RecallState::Failed(cause)),
        };
        self.take_back(&recalled.orders);
        for receipt in recalled.receipts {
            self.keys
                .entry(receipt.name.clone())
                .or_insert((receipt, 0));
        }
        let is_done = state == RecallState::Done;
        for recaller in running.recallers {
            match recaller {
                Recaller::Request(id) => {
                    if let Some((request, _)) = self.requests.get_mut(&id) {
                        request.recall = state.clone();
                        self.woken.insert(id);
                    }
                }
                Recaller::Candidates(id, search) if is_done => self.adopt(id, &search),
                Recaller::Hint(id, report) if is_done => self.adopt_hint(id, *report),
                Recaller::LateFills(account, ids) if !is_done => {
                    if let Some(account) = self.accounts.get_mut(&account) {
                        for id in ids {
                            account.unclaimed.ask_later(id, self.now.monotonic);
                        }
                    }
                }
                // The next search finds the same again, and late fills have claimed their orders.
                Recaller::Candidates(..) | Recaller::Hint(..) | Recaller::LateFills(..) => {}
            }
        }
    }

    fn take_back(&mut self, orders: &[Arc<Order>]) {
        // Every order in flight is in memory, so one that is not has been withdrawn. Any other
        // comes back, since an older version may have been done with an order that this one is not.
        let mut orders: Vec<_> = orders
            .iter()
            .filter(|order| order.stage() != Stage::Sending)
            .collect();
        // A late fill changes a leg as soon as it is back, and the change must reach its parent.
        orders.sort_by_key(|order| !order.intent.is_parent());
        for order in orders {
            if !self.orders.contains_key(&order.id) {
                self.load(order.clone());
            }
        }
    }

    /// Asks whether pushed fills that no order in memory has claimed belong to finished ones.
    pub(super) fn recall_late_fills(&mut self) {
        let latest = self.now.monotonic - CLAIM_WAIT;
        let mut wanted = Vec::new();
        for (id, account) in &mut self.accounts {
            wanted.push((id.clone(), account.unclaimed.take_fills(latest)));
        }
        for (account, ids) in wanted {
            let mut recall = Recall::default();
            for id in &ids {
                recall.venue_order_ids.push((account.clone(), id.clone()));
            }
            self.recall(
                Recaller::LateFills(account, ids.into_iter().collect()),
                recall,
            );
        }
    }

    /// Drops what the tables hold, and what a recall that is under way is sure to see there.
    pub(super) fn evict(&mut self) {
        let running = self.recalls.running.as_ref();
        let folded = running.map_or(self.log.folded, |running| running.folded);
        self.keys.retain(|_, (_, commit)| *commit > folded);
        let mut evicted = Vec::new();
        for id in &self.finished {
            let parent = self.order(*id).and_then(|order| order.intent.parent);
            if parent.is_some_and(|parent| self.orders.contains_key(&parent)) {
                continue;
            }
            let family = self.with_legs(*id);
            if family.iter().all(|id| self.may_evict(*id, folded)) {
                evicted.extend(family);
            }
        }
        for id in evicted {
            self.remove(id);
        }
    }

    fn may_evict(&self, id: OrderId, folded: i64) -> bool {
        self.orders.get(&id).is_none_or(|tracked| {
            let is_watched = tracked.watchers.iter().any(|own| self.open.contains(own));
            tracked.stage == Stage::Done && tracked.commit <= folded && !is_watched
        })
    }
}
