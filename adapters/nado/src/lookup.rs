//! Gathering the evidence about orders: the gateway first, and then the archive, so that a fill
//! between the two reads is not missed.

use std::collections::HashMap;

use ordermux_core::{Finding, Lane, Placed};

use crate::Nado;
use crate::evidence::{Evidence, Gone, MATCHING_MS};
use crate::resting::{AtGateway, product_of};

/// For clock error and queueing, after an order's deadline or its acceptance.
const MARGIN_MS: i64 = 3000;
/// How long the orders' own products are given to show a later match, before all are asked about.
const ASK_ALL_PRODUCTS_AFTER_MS: i64 = 3000;
const MAX_PRODUCTS_ASKED: usize = 5;

impl Nado {
    pub(crate) async fn find(&self, orders: &[Placed], lane: Lane) -> Vec<Finding> {
        let asked_at = self.clock.now_ms();
        let unfinished: Vec<_> = orders.iter().filter(|own| !own.fills_are_final).collect();
        let mut at_gateway = self.ask_gateway(&unfinished, lane).await;
        // The archive's progress is compared with this moment. Were our copy of the venue's clock
        // behind, an archive that lags would seem to have caught up.
        let is_newly_gone = |order: &&Placed| {
            let digest = &order.handle.key;
            matches!(at_gateway.get(digest), Some(AtGateway::NotResting))
                && asked_at > may_appear_until(order)
                && !self.gone_since.contains_key(digest)
        };
        let needs_clock = unfinished.iter().any(is_newly_gone);
        let is_clock_good = !needs_clock || self.read_clock(lane).await.is_ok();
        let answered_at = self.clock.now_ms();

        let mut gone = Vec::new();
        let mut may_have_matched = Vec::new();
        for order in orders {
            let digest = order.handle.key.as_str();
            let needs_totals = match at_gateway.get(digest) {
                Some(AtGateway::Resting(open)) => {
                    self.gone_since.invalidate(digest);
                    open.filled.is_none_or(|filled| filled > order.settled)
                }
                Some(AtGateway::NotResting) => {
                    if is_clock_good && asked_at > may_appear_until(order) {
                        let since = self.gone_since.get_with_by_ref(digest, || answered_at);
                        gone.push((order, since));
                    }
                    true
                }
                None => order.fills_are_final,
            };
            if needs_totals {
                may_have_matched.push(digest);
            }
        }
        // Read before the totals, so that they are at least as new as it says.
        let indexed_to = self.archive_progress(&gone, answered_at, lane).await;
        let mut in_archive = self.ask_archive(&may_have_matched, lane).await;

        let mut gone_by_digest = HashMap::new();
        for (order, since) in gone {
            let gone = Gone {
                since,
                for_ms: answered_at.saturating_sub(since),
                indexed_to,
            };
            gone_by_digest.insert(&order.handle.key, gone);
        }
        let mut findings = Vec::new();
        for order in orders {
            let digest = &order.handle.key;
            let evidence = Evidence {
                order,
                at_gateway: at_gateway.remove(digest),
                in_archive: in_archive.remove(digest),
                gone: gone_by_digest.remove(digest),
                replaced: self.old_orders.get(digest),
                updates: self.updates.get(digest),
            };
            findings.push(evidence.finding());
        }
        findings
    }

    /// How far the archive has indexed. `gone` has each order with when it was first seen gone.
    async fn archive_progress(&self, gone: &[(&Placed, i64)], now: i64, lane: Lane) -> Option<i64> {
        if gone.is_empty() {
            return None;
        }
        // Any one product can be quiet.
        let mut products = vec![self.busy_product];
        for product in gone.iter().filter_map(|(order, _)| product_of(order)) {
            if products.len() < MAX_PRODUCTS_ASKED && !products.contains(&product) {
                products.push(product);
            }
        }
        let indexed_to = self.indexed_to(&products, lane).await?;
        let is_kept_waiting = |(_, since): &(&Placed, i64)| {
            indexed_to <= since + MATCHING_MS && now > since + ASK_ALL_PRODUCTS_AFTER_MS
        };
        if gone.iter().any(is_kept_waiting) {
            return self.indexed_to(&[], lane).await.max(Some(indexed_to));
        }
        Some(indexed_to)
    }
}

/// Until then, "not resting" may only mean "not yet".
fn may_appear_until(order: &Placed) -> i64 {
    if order.venue_order_id.is_none() {
        let deadline = order.handle.deadline.unwrap_or(i64::MAX);
        return deadline.saturating_add(MARGIN_MS);
    }
    if order.time_in_force.is_immediate() {
        return 0;
    }
    order.handle.stamped_at.saturating_add(MARGIN_MS)
}
