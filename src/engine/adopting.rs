//! Lost orders at venues that know them only by a fingerprint, which equal orders share.

use std::sync::Arc;

use ordermux_core::{Progress, Report};

use super::io::Effect;
use super::state::{Engine, Job, Recaller};
use super::tracked::Duty;
use crate::order::record::Recall;
use crate::order::{Change, Order, OrderId, Stage};

impl Engine {
    /// Whether the report is under an id that came with an unclear answer. It may be an equal order's.
    pub(super) fn has_only_a_hint(&self, id: OrderId, report: &Report) -> bool {
        self.order(id).is_some_and(|order| {
            let found = Some(report.venue_order_id.as_str());
            let handle = order.destination().map(|to| to.handle.key.as_str());
            order.state.venue_order_id.is_none()
                && order.state.unconfirmed_venue_id.as_deref() == found
                && handle != found
        })
    }

    /// The reports whose ids no order in memory has.
    fn unowned<'a>(&self, order: &Order, reports: &'a [Report]) -> Vec<&'a Report> {
        let Some(account) = self.account_of(order) else {
            return Vec::new();
        };
        let is_owned = |report: &Report| account.names.contains_key(report.venue_order_id.as_str());
        reports.iter().filter(|report| !is_owned(report)).collect()
    }

    /// Asks the journal whether finished orders own any of the reports' ids.
    fn recall_owners(&mut self, order: &Order, reports: &[Report], recaller: Recaller) {
        let Some(destination) = order.destination() else {
            return;
        };
        let mut recall = Recall::default();
        // Even those that are owned, since their owners may leave memory before the answer comes.
        for report in reports {
            let id = report.venue_order_id.as_str().into();
            recall
                .venue_order_ids
                .push((destination.account.clone(), id));
        }
        self.recall(recaller, recall);
    }

    pub(super) fn take_hint(&mut self, id: OrderId, report: Report) {
        let Some(order) = self.order(id).cloned() else {
            return;
        };
        let reports = [report.clone()];
        if !self.unowned(&order, &reports).is_empty() {
            self.cancel_unowned(&order, &reports);
            self.recall_owners(&order, &reports, Recaller::Hint(id, Box::new(report)));
        }
    }

    pub(super) fn adopt_hint(&mut self, id: OrderId, report: Report) {
        let order = self.order(id).filter(|_| self.has_only_a_hint(id, &report));
        let reports = std::slice::from_ref(&report);
        if order.is_some_and(|order| !self.unowned(order, reports).is_empty()) {
            self.apply(id, &Change::Seen(report));
        }
    }

    /// The orders in flight or lost that have this one's fingerprint, oldest first. An order that
    /// was found absent and is still watched is its own only peer.
    fn peers(&self, order: &Order) -> Vec<Arc<Order>> {
        let key = |order: &Order| order.destination().map(|to| to.handle.key.clone());
        let fingerprint = key(order);
        let in_doubt = self
            .account_of(order)
            .into_iter()
            .flat_map(|own| &own.in_doubt);
        let in_doubt = in_doubt.filter_map(|id| self.order(*id));
        let mut peers: Vec<_> = in_doubt
            .filter(|peer| key(peer) == fingerprint)
            .cloned()
            .collect();
        peers.sort_by_key(|peer| peer.destination().map(|to| to.handle.stamped_at));
        peers
    }

    /// A swap among them could move no fill between clients, and none of them may still be answered.
    fn can_adopt(order: &Order, peers: &[Arc<Order>]) -> bool {
        let is_alike = |peer: &Arc<Order>| {
            peer.stage() == Stage::Lost && peer.intent.client == order.intent.client
        };
        peers.iter().all(is_alike)
    }

    pub(super) fn take_candidates(&mut self, id: OrderId, reports: Vec<Report>) {
        let Some(order) = self.order(id).cloned() else {
            return;
        };
        let peers = self.peers(&order);
        // The oldest order's candidates include those of all the others.
        if peers.first().is_none_or(|oldest| oldest.id != id) {
            return;
        }
        self.cancel_unowned(&order, &reports);
        if Self::can_adopt(&order, &peers) && self.unowned(&order, &reports).len() >= peers.len() {
            self.recall_owners(&order, &reports.clone(), Recaller::Candidates(id, reports));
        }
    }

    /// Gives lost orders the ids found under their fingerprint, oldest to oldest, but only where
    /// there is exactly one for each.
    pub(super) fn adopt(&mut self, id: OrderId, reports: &[Report]) {
        let Some(order) = self.order(id).cloned() else {
            return;
        };
        let peers = self.peers(&order);
        let unowned = self.unowned(&order, reports);
        let is_oldest = peers.first().is_some_and(|oldest| oldest.id == id);
        if is_oldest && Self::can_adopt(&order, &peers) && unowned.len() == peers.len() {
            for (peer, report) in peers.iter().zip(unowned) {
                self.apply(peer.id, &Change::Seen(report.clone()));
            }
        }
    }

    /// If every equal order is unwanted, so is a live candidate, whichever of them it is. One that
    /// is about to be adopted is left to the ordinary cancel, unless the journal holds that up.
    fn cancel_unowned(&mut self, order: &Order, reports: &[Report]) {
        let peers = self.peers(order);
        if peers.is_empty() || !peers.iter().all(|peer| peer.state.cancel_requested) {
            return;
        }
        let unowned = self.unowned(order, reports);
        let is_adoptable = Self::can_adopt(order, &peers) && unowned.len() == peers.len();
        if is_adoptable && !self.is_recall_slow() {
            return;
        }
        let placed = self
            .orders
            .get(&order.id)
            .and_then(|own| own.placed(self.now.monotonic));
        let Some((placed, destination)) = placed.zip(order.destination()) else {
            return;
        };
        let mut orders = Vec::new();
        for report in unowned
            .iter()
            .filter(|report| report.progress <= Progress::Resting)
        {
            let mut candidate = placed.clone();
            candidate.venue_order_id = Some(report.venue_order_id.clone());
            orders.push(candidate);
        }
        let account = destination.account.clone();
        let Some(state) = self
            .accounts
            .get_mut(&account)
            .filter(|_| !orders.is_empty())
        else {
            return;
        };
        state.rounds.entry(Duty::Cancel).or_default().running += 1;
        // The answers are no order's. If the cancel fails, the next search finds the same again.
        let job = self.start_job(Job::Cancel {
            account: account.clone(),
            orders: Vec::new(),
        });
        self.effects.push(Effect::Cancel {
            job,
            account,
            orders,
        });
    }
}
