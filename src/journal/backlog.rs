//! Changes that are in hand but could not be written. Until they are, only this process knows them.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use ordermux_core::clock::now_ms;

use super::writer::Reach;
use super::{Journal, Result, Survives, Update, updates};
use crate::order::{Change, Order};

/// While writes fail no order is admitted, so only what was in flight or is open can pile up.
const MAX_BACKLOG: usize = 400_000;

impl Journal {
    /// Returns each order as it then stands. After an error the changes are written when they can be.
    pub async fn write_or_keep(&self, updates: Arc<[Update]>) -> Result<Vec<Arc<Order>>> {
        let writing = updates.clone();
        self.queue((Reach::Orders, Survives::AnyCrash), move |tx| {
            tx.apply(&writing)
        })
        .await
        .inspect_err(|_| {
            let mut backlog = self.shared.backlog.lock();
            let wish = |(order, change): &Update| {
                matches!(change, Change::CancelRequested).then_some(order.id)
            };
            let wishes: HashSet<_> = backlog.iter().filter_map(wish).collect();
            let news = updates
                .iter()
                .filter(|update| wish(update).is_none_or(|id| !wishes.contains(&id)));
            let room = MAX_BACKLOG.saturating_sub(backlog.len());
            backlog.extend(news.take(room).cloned());
        })
    }

    /// The orders, with any changes to them that are still unwritten.
    pub fn with_unwritten(&self, orders: Vec<Arc<Order>>) -> Vec<Arc<Order>> {
        let backlog = self.shared.backlog.lock();
        if backlog.is_empty() {
            return orders;
        }
        let mut latest: HashMap<_, _> = orders
            .iter()
            .map(|order| (order.id, order.clone()))
            .collect();
        for (order, change) in backlog
            .iter()
            .filter(|update| !updates::is_withdrawal(update))
        {
            latest
                .entry(order.id)
                .and_modify(|order| *order = in_memory(order, change));
        }
        orders
            .iter()
            .map(|order| latest.get(&order.id).unwrap_or(order).clone())
            .collect()
    }

    /// The orders that have unwritten changes, as far as can be told without the tables.
    pub fn unwritten(&self, wanted: impl Fn(&Order) -> bool) -> Vec<Arc<Order>> {
        let backlog = self.shared.backlog.lock();
        let kept = backlog
            .iter()
            .filter(|update| wanted(&update.0) && !updates::is_withdrawal(update));
        let copies: HashMap<_, _> = kept.map(|(order, _)| (order.id, order.clone())).collect();
        drop(backlog);
        self.with_unwritten(copies.into_values().collect())
    }

    /// Returns whether nothing is left.
    pub async fn write_backlog(&self) -> bool {
        let oldest: Vec<Update> = self
            .shared
            .backlog
            .lock()
            .iter()
            .take(5000)
            .cloned()
            .collect();
        let count = oldest.len();
        if count > 0
            && self
                .write(Survives::AnyCrash, move |tx| tx.apply(&oldest))
                .await
                .is_ok()
        {
            self.shared.backlog.lock().drain(..count);
        }
        self.shared.backlog.lock().is_empty()
    }
}

pub(super) fn in_memory(order: &Arc<Order>, change: &Change) -> Arc<Order> {
    // No stored order has this version, so a later write from this copy reads the order first.
    let changed = order.changed(change, now_ms());
    changed.map_or_else(
        || order.clone(),
        |changed| {
            Arc::new(Order {
                version: -2,
                ..changed
            })
        },
    )
}
