//! Settling a lost order with no proof, once clean reads have shown nothing of it for long enough.

use std::time::Duration;

use super::io::{Effect, Notice};
use super::state::Engine;
use crate::order::{Change, Order, OrderId, Stage};

/// How long an order that turned up shows in the metrics.
const ALERT_LASTS: Duration = Duration::from_secs(3600);

impl Engine {
    /// A read failed, was cut short or was put off, so the silence so far counts for nothing.
    pub(super) fn restart_search(&mut self, id: OrderId) {
        if let Some(tracked) = self.orders.get_mut(&id) {
            tracked.searched_since = None;
        }
    }

    /// Notes a search whose reads were all clean and whole.
    pub(super) fn note_search(&mut self, id: OrderId) {
        if let Some(tracked) = self.orders.get_mut(&id) {
            tracked.searched_since.get_or_insert(self.now.monotonic);
        }
    }

    /// Whether a lost order has been searched for as long as its venue's settings ask.
    pub(super) fn is_search_over(&self, id: OrderId) -> bool {
        let Some(tracked) = self.orders.get(&id).filter(|own| own.stage == Stage::Lost) else {
            return false;
        };
        // A cancel that went unanswered might have found the order.
        if tracked.cancel_failure().is_some() {
            return false;
        }
        let account = self.account_of(&tracked.order);
        let venue = account.and_then(|account| account.venue.as_ref());
        let span = venue.and_then(|venue| venue.presume_absent_after);
        match (tracked.searched_since, span) {
            (Some(since), Some(span)) => self.now.monotonic >= since + span,
            _ => false,
        }
    }

    pub(super) fn take_silence(&mut self, id: OrderId) {
        self.note_search(id);
        if self.is_search_over(id) {
            self.apply(id, &Change::PresumedAbsent);
            let detail = format!("{id} is presumed not placed, and is watched for a day");
            self.audit("ordermux", "presume", detail);
        }
    }

    pub(super) fn report_turned_up(&mut self, order: &Order) {
        let Some(destination) = order.destination() else {
            return;
        };
        if let Some(account) = self.accounts.get_mut(&destination.account) {
            account.turned_up_at.push(self.now.monotonic);
        }
        let notice = Notice::TurnedUp(destination.account.clone(), order.id);
        self.effects.push(Effect::Log(notice));
        let detail = format!("{} was presumed not placed, and has been found", order.id);
        self.audit("ordermux", "turned_up", detail);
    }

    pub(super) fn end_old_alerts(&mut self) {
        let oldest_kept = self.now.monotonic - ALERT_LASTS;
        for account in self.accounts.values_mut() {
            account.turned_up_at.retain(|at| *at >= oldest_kept);
        }
    }
}
