//! Lost orders at venues that know them only by a fingerprint, which equal orders share.

use std::collections::BTreeSet;
use std::sync::Arc;

use ordermux_core::{Progress, Report, Search};

use super::io::Effect;
use super::state::{Engine, Job, Recaller};
use super::tracked::Duty;
use crate::order::record::Recall;
use crate::order::{Change, Order, OrderId, Stage, VenueOrderId};

fn ids_in(search: &Search) -> impl Iterator<Item = &str> {
    let candidates = search.candidates.iter().map(|own| &own.venue_order_id);
    candidates.chain(&search.suspects).map(String::as_str)
}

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

    /// Asks the journal whether finished orders own any of the ids.
    fn recall_owners(&mut self, order: &Order, ids: Vec<VenueOrderId>, recaller: Recaller) {
        let Some(destination) = order.destination() else {
            return;
        };
        let mut recall = Recall::default();
        // Even those that are owned, since their owners may leave memory before the answer comes.
        for id in ids {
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
            let ids = vec![report.venue_order_id.as_str().into()];
            self.recall_owners(&order, ids, Recaller::Hint(id, Box::new(report)));
        }
    }

    pub(super) fn adopt_hint(&mut self, id: OrderId, report: Report) {
        let order = self.order(id).filter(|_| self.has_only_a_hint(id, &report));
        let reports = std::slice::from_ref(&report);
        if order.is_some_and(|order| !self.unowned(order, reports).is_empty()) {
            self.apply(id, &Change::Seen(report));
        }
    }

    /// The orders that may own a candidate with this one's fingerprint, oldest first: those in flight
    /// or lost, or if there are none, those that are presumed absent.
    fn peers(&self, order: &Order) -> Vec<Arc<Order>> {
        let Some((account, destination)) = self.account_of(order).zip(order.destination()) else {
            return Vec::new();
        };
        let equal_among = |ids: &BTreeSet<OrderId>| {
            let mut equal = Vec::new();
            for peer in ids.iter().filter_map(|id| self.order(*id)) {
                if peer
                    .destination()
                    .is_some_and(|to| to.handle.key == destination.handle.key)
                {
                    equal.push(peer.clone());
                }
            }
            equal
        };
        let mut peers = equal_among(&account.in_doubt);
        if peers.is_empty() && order.is_presumed() {
            // Each has its own span of time in which it can have arrived, so this one goes first.
            peers = equal_among(&account.presumed);
            peers.sort_by_key(|peer| peer.id != order.id);
            return peers;
        }
        peers.sort_by_key(|peer| peer.destination().map(|to| to.handle.stamped_at));
        peers
    }

    /// A swap among them could move no fill between clients, and none of them may still be answered.
    fn can_adopt(order: &Order, peers: &[Arc<Order>]) -> bool {
        let is_alike = |peer: &Arc<Order>| {
            peer.stage() != Stage::Sending && peer.intent.client == order.intent.client
        };
        peers.iter().all(is_alike)
    }

    /// Whether the search was whole, and found nothing but orders that are in memory.
    fn is_silent(&self, order: &Order, search: &Search) -> bool {
        let Some(account) = self.account_of(order) else {
            return false;
        };
        search.is_whole && ids_in(search).all(|id| account.names.contains_key(id))
    }

    /// The candidate that the venue named in its unclear answer, unless another order has it.
    fn hinted<'a>(&self, order: &Order, search: &'a Search) -> Option<&'a Report> {
        let mut unowned = self.unowned(order, &search.candidates).into_iter();
        unowned.find(|report| self.has_only_a_hint(order.id, report))
    }

    pub(super) fn take_candidates(&mut self, id: OrderId, search: Search) {
        let Some(order) = self.order(id).cloned() else {
            return;
        };
        if self.is_silent(&order, &search) {
            self.take_silence(id);
            return;
        }
        if search.is_whole {
            self.note_search(id);
        } else {
            self.restart_search(id);
        }
        let peers = self.peers(&order);
        // The oldest order's candidates include those of all the others.
        let is_oldest = peers.first().is_some_and(|oldest| oldest.id == id);
        if is_oldest {
            self.cancel_unowned(&order, &search.candidates);
        }
        let unowned = self.unowned(&order, &search.candidates).len();
        let may_adopt = is_oldest && Self::can_adopt(&order, &peers) && unowned >= peers.len();
        let may_turn_up = order.is_presumed() && unowned > 0;
        let has_hint = self.hinted(&order, &search).is_some();
        if may_adopt || may_turn_up || has_hint || self.is_search_over(id) {
            let ids = ids_in(&search).map(VenueOrderId::from).collect();
            self.recall_owners(&order, ids, Recaller::Candidates(id, search));
        }
    }

    /// Gives lost orders the ids found under their fingerprint, oldest to oldest. There must be one
    /// for each, unless the search for all of them is over: then those left over are presumed absent.
    pub(super) fn adopt(&mut self, id: OrderId, search: &Search) {
        let Some(order) = self.order(id).cloned() else {
            return;
        };
        if self.is_silent(&order, search) {
            self.take_silence(id);
            return;
        }
        if let Some(report) = self.hinted(&order, search) {
            self.apply(id, &Change::Seen(report.clone()));
            return;
        }
        let unowned = self.unowned(&order, &search.candidates);
        let peers = self.peers(&order);
        let is_oldest = peers.first().is_some_and(|oldest| oldest.id == id);
        let is_over = |peer: &Arc<Order>| peer.is_presumed() || self.is_search_over(peer.id);
        let may_be_fewer = peers.iter().all(is_over);
        let fits = unowned.len() == peers.len() || (unowned.len() < peers.len() && may_be_fewer);
        if is_oldest && fits && Self::can_adopt(&order, &peers) {
            for (peer, report) in peers.iter().zip(unowned) {
                self.apply(peer.id, &Change::Seen(report.clone()));
            }
        }
    }

    /// If every equal order is unwanted, so is a live candidate, whichever of them it is. One that
    /// is about to be adopted is left to the ordinary cancel, unless the journal holds that up.
    fn cancel_unowned(&mut self, order: &Order, reports: &[Report]) {
        let peers = self.peers(order);
        if peers.is_empty()
            || !peers
                .iter()
                .all(|peer| peer.state.cancel_requested || peer.is_presumed())
        {
            return;
        }
        let unowned = self.unowned(order, reports);
        let fits =
            unowned.len() == peers.len() || (order.is_presumed() && unowned.len() < peers.len());
        let is_adoptable = fits && Self::can_adopt(order, &peers);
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
