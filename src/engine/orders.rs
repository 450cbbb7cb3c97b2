//! The only code that adds, changes or removes an order. It keeps the totals, the positions, the
//! indexes, the timers and the log in step with it.

use std::sync::Arc;

use ordermux_core::{Decimal, Report};

use super::io::RequestId;
use super::log::{Key, Urgency};
use super::state::Engine;
use super::totals::Usage;
use super::tracked::Tracked;
use crate::order::record::{Event, Record};
use crate::order::{Change, Fill, Intent, Order, OrderId, Stage};

impl Engine {
    /// Records the intent of an order that is about to be sent.
    pub(super) fn create(&mut self, intent: Intent) -> OrderId {
        let id = OrderId(self.ids.next(self.now.wall_ms));
        let order = Arc::new(Order::new(id, intent));
        let stream = self.account_of(&order).and_then(|own| own.stream_since);
        let mut tracked = Tracked::new(order.clone(), self.now);
        tracked.covered_by = stream;
        tracked.commit = self.log.mark(Key::Order(id), Urgency::Critical);
        self.count(None, Some(&order));
        self.insert(tracked);
        if let Some(parent) = order.intent.parent {
            self.apply(parent, &Change::Leg(id, Some(order.as_leg())));
        }
        if let Some(old) = order.intent.replaces {
            // An earlier replacement that was not found may yet appear.
            if let Some(earlier) = self.order(old).and_then(|old| old.state.replaced_by) {
                self.apply(earlier, &Change::CancelRequested);
            }
            self.apply(old, &Change::ReplacedBy(Some(id)));
        }
        id
    }

    /// Takes an order from the journal into memory. Its day's total already counts it.
    pub(super) fn load(&mut self, order: Arc<Order>) {
        if let Some(mut usage) = Usage::of(&order) {
            usage.exposure.day = Decimal::ZERO;
            self.totals.add(&usage);
        }
        self.insert(Tracked::new(order, self.now));
    }

    fn insert(&mut self, tracked: Tracked) {
        let order = tracked.order.clone();
        if let Some(name) = &order.intent.client_order_id {
            let key = (order.intent.client.clone(), name.clone());
            self.by_client_id.entry(key).or_insert(order.id);
        }
        let reports = self.index(&order, tracked.stage);
        self.orders.insert(order.id, tracked);
        self.plan_lookup(order.id);
        self.plan_cancel(order.id);
        self.see_all(order.id, reports);
    }

    /// Returns the pushes that were waiting for the order.
    fn index(&mut self, order: &Order, stage: Stage) -> Vec<Report> {
        if stage == Stage::Done {
            self.finished.insert(order.id);
        }
        let Some(destination) = order.destination() else {
            return Vec::new();
        };
        let account = self.accounts.entry(destination.account.clone());
        account.or_default().enter(order, stage)
    }

    fn unindex(&mut self, order: &Order, stage: Stage) {
        if stage == Stage::Done {
            self.finished.remove(&order.id);
        }
        if let Some(destination) = order.destination()
            && let Some(account) = self.accounts.get_mut(&destination.account)
        {
            account.leave(order, stage);
        }
    }

    fn see_all(&mut self, id: OrderId, reports: Vec<Report>) {
        for report in reports {
            self.apply(id, &Change::Seen(report));
        }
    }

    /// Takes an order out of the totals as it was, and puts it in as it is.
    fn count(&mut self, before: Option<&Order>, after: Option<&Order>) {
        let before = before.and_then(Usage::of);
        let after = after.and_then(Usage::of);
        let Some(usage) = after.as_ref().or(before.as_ref()) else {
            return;
        };
        if let Some(account) = self.accounts.get_mut(&usage.account) {
            account.changed_at = Some(self.now.monotonic);
        }
        let day_of =
            |own: &Option<Usage>| own.as_ref().map_or(Decimal::ZERO, |own| own.exposure.day);
        if day_of(&before) != day_of(&after) {
            for scope in usage.scopes() {
                let key = Key::DayTotal(scope, usage.day);
                self.log.mark(key, Urgency::Lazy);
            }
        }
        if before == after {
            return;
        }
        if let Some(before) = before {
            self.totals.add(&before.negated());
        }
        if let Some(after) = after {
            self.totals.add(&after);
        }
    }

    /// Adds what the change tells to what is known of the order.
    pub(super) fn apply(&mut self, id: OrderId, change: &Change) {
        let Some(tracked) = self.orders.get_mut(&id) else {
            return;
        };
        let Some(after) = tracked.order.changed(change, self.now.wall_ms) else {
            return;
        };
        let after = Arc::new(after);
        let stage = after.stage();
        let before = std::mem::replace(&mut tracked.order, after.clone());
        let stage_before = std::mem::replace(&mut tracked.stage, stage);

        let is_newly_unwanted = after.state.cancel_requested && !before.state.cancel_requested;
        let urgency = if is_newly_unwanted {
            Urgency::Synced
        } else {
            Urgency::Written
        };
        tracked.commit = self.log.mark(Key::Order(id), urgency);
        tracked.lookup.tries = 0;
        let is_visible = after.state.history.last() != before.state.history.last();
        if is_visible {
            tracked.changed_at = self.now.monotonic;
        }
        // A cancel that came before the order reached the book may have missed it.
        if stage_before < Stage::Working {
            tracked.cancel.tries = 0;
        } else if before.status() != after.status() {
            // The read may be older than the cancel, which gets its shortest wait to take effect.
            tracked.cancel.tries = tracked.cancel.tries.min(1);
        }

        if is_visible {
            self.publish(&after, None);
        }
        let fills = after.fill_changes(&before);
        for fill in fills.events {
            self.publish(&after, Some(Box::new(fill)));
        }
        self.book_fills(&after, &fills.revisions);
        self.count(Some(&before), Some(&after));
        self.unindex(&before, stage_before);
        let reports = self.index(&after, stage);
        self.plan_lookup(id);
        self.plan_cancel(id);
        self.wake_watchers(id);

        if after.has_turned_up() && !before.has_turned_up() {
            self.report_turned_up(&after);
        }
        if let Some(parent) = after.intent.parent {
            self.apply(parent, &Change::Leg(id, Some(after.as_leg())));
        }
        if is_newly_unwanted && after.intent.is_parent() {
            self.review_queues();
            for leg in after.leg_ids() {
                self.apply(leg, &Change::CancelRequested);
            }
        }
        self.see_all(id, reports);
    }

    fn publish(&mut self, order: &Order, fill: Option<Box<Fill>>) {
        let Some(snapshot) = order.state.history.last() else {
            return;
        };
        let event = Event {
            id: self.log.next_event,
            client: order.intent.client.clone(),
            order: order.id,
            snapshot: snapshot.clone(),
            fill,
        };
        // The next start counts on from the last id that it finds, so one of ours must last.
        let urgency = if event.id == self.log.first_event {
            Urgency::Synced
        } else {
            Urgency::Written
        };
        self.log.next_event += 1;
        self.log.add(Record::Event(event), urgency);
    }

    /// Erases an order that never left, which frees its id. Returns the commit that says so.
    pub(super) fn withdraw(&mut self, id: OrderId) -> i64 {
        self.wake_watchers(id);
        if let Some(order) = self.remove(id) {
            self.count(Some(&order), None);
            if let Some(parent) = order.intent.parent {
                self.apply(parent, &Change::Leg(id, None));
            }
            if let Some(old) = order.intent.replaces {
                self.apply(old, &Change::ReplacedBy(None));
            }
        }
        self.log.mark(Key::Order(id), Urgency::Synced)
    }

    pub(super) fn remove(&mut self, id: OrderId) -> Option<Arc<Order>> {
        let mut tracked = self.orders.remove(&id)?;
        let order = tracked.order;
        self.unindex(&order, tracked.stage);
        if let Some(destination) = order.destination()
            && let Some(account) = self.accounts.get_mut(&destination.account)
        {
            account.set(id, &mut tracked.lookup, None);
            account.set(id, &mut tracked.cancel, None);
        }
        if let Some(name) = &order.intent.client_order_id {
            let key = (order.intent.client.clone(), name.clone());
            if self.by_client_id.get(&key) == Some(&id) {
                self.by_client_id.remove(&key);
            }
        }
        Some(order)
    }

    /// Wakes the request when the order changes, and keeps the order in memory until it ends.
    pub(super) fn watch(&mut self, id: OrderId, request: RequestId) {
        let Some(tracked) = self.orders.get_mut(&id) else {
            return;
        };
        if !tracked.watchers.contains(&request) {
            tracked.watchers.retain(|other| self.open.contains(other));
            tracked.watchers.push(request);
        }
    }

    pub(super) fn wake_watchers(&mut self, id: OrderId) {
        let parent = self.order(id).and_then(|order| order.intent.parent);
        for id in [Some(id), parent].into_iter().flatten() {
            if let Some(tracked) = self.orders.get(&id) {
                let is_open = |request: &&RequestId| self.open.contains(request);
                self.woken.extend(tracked.watchers.iter().filter(is_open));
            }
        }
    }

    /// The order with its legs. For a leg, only itself.
    pub(super) fn with_legs(&self, id: OrderId) -> Vec<OrderId> {
        let mut ids = vec![id];
        if let Some(order) = self.order(id) {
            ids.extend(order.leg_ids());
        }
        ids
    }
}
