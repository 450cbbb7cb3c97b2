//! How an engine ends: by draining, or by being deposed and telling its successor what it knew.

use std::time::Duration;

use ordermux_core::Outcome;
use ordermux_core::clock::Now;

use super::command::News;
use super::io::{Effect, Role};
use super::log::{Key, STALLS_AFTER, Urgency, Verdict};
use super::problems;
use super::reply::{Refusal, Reply};
use super::request::{Answer, IfUnrecorded, RecallState, Request};
use super::state::{Engine, Job, Phase};
use crate::order::record::{Recall, Record};
use crate::order::{Change, Order, Stage};

/// No input for this long means that the process was frozen.
const FREEZE: Duration = Duration::from_secs(3);
const LEASE_CHECK_PATIENCE: Duration = Duration::from_secs(1);
/// How long a shutdown lets cancels wait for their venues. They are recorded, and resume.
const LAST_CANCELS: Duration = Duration::from_secs(3);

impl Engine {
    /// A leader that was frozen may have been deposed. Until a commit tells, it starts nothing.
    pub(super) fn notice_freeze(&mut self, now: Now) {
        let was_frozen = now.monotonic.since(self.now.monotonic) > FREEZE;
        if was_frozen && self.role == Role::Leader && !self.is_ending() {
            let commit = self.log.hurry(Urgency::Written);
            self.lease_check = Some((commit, now.monotonic + LEASE_CHECK_PATIENCE));
        }
    }

    pub(super) fn check_lease(&mut self) {
        let Some((commit, deadline)) = self.lease_check else {
            return;
        };
        if self.log.written >= commit || self.log.failed >= commit || self.has_passed(deadline) {
            self.lease_check = None;
            self.wake_all();
        }
    }

    pub(super) fn drain(&mut self) {
        if self.phase == Phase::Running {
            self.phase = Phase::Draining(self.now.monotonic);
        }
    }

    pub(super) fn depose(&mut self) {
        if matches!(self.phase, Phase::Deposed | Phase::Drained) {
            return;
        }
        self.phase = Phase::Deposed;
        if let Some(mut changes) = self.log.in_flight.take() {
            changes.append(std::mem::take(&mut self.log.pending));
            self.log.pending = changes;
        }
        for (id, account) in &self.accounts {
            if account.venue.is_some() {
                self.effects.push(Effect::Unfollow(id.clone()));
            }
        }
        self.review_queues();
        self.review_commits();
        self.wake_all();
    }

    /// Takes the next step towards `Effect::Drained`, if its time has come. Returns whether it did.
    pub(super) fn wind_down(&mut self) -> bool {
        let now = self.now.monotonic;
        let is_idle = self.requests.is_empty() && self.held_replies.is_empty();
        match self.phase {
            Phase::Draining(since) => {
                let is_placing = self.requests.values().any(|(_, work)| work.places_orders());
                if is_placing || (!is_idle && now < since + LAST_CANCELS) {
                    return false;
                }
                self.phase = Phase::Closing(self.log.hurry(Urgency::Synced));
                self.wake_all();
            }
            Phase::Closing(commit) => {
                let is_pending =
                    self.is_recording() && self.log.verdict(commit, now) == Verdict::Pending;
                let has_more = self.log.pending.urgency > Urgency::Lazy && !self.log.is_failing();
                let is_writing =
                    (self.log.in_flight.is_some() || has_more) && !self.log.is_stalled(now);
                if !is_idle || is_pending || (self.is_recording() && is_writing) {
                    return false;
                }
                self.finish_draining();
            }
            Phase::Deposed => {
                let is_sending = self.jobs.values().any(|job| matches!(job, Job::Send(_)));
                if !is_idle || is_sending {
                    return false;
                }
                self.pass_on();
                self.finish_draining();
            }
            Phase::Running | Phase::Drained => return false,
        }
        true
    }

    fn finish_draining(&mut self) {
        self.phase = Phase::Drained;
        self.release_grants();
        for waiting in std::mem::take(&mut self.queues.asks) {
            self.effects
                .push(Effect::Grant(waiting.id, Err(problems::no_budget())));
        }
        self.effects.push(Effect::Drained);
    }

    /// An engine that records nothing drops its changes, or if it was deposed, passes them on.
    pub(super) fn pass_on(&mut self) {
        let changes = std::mem::take(&mut self.log.pending);
        if self.phase != Phase::Deposed {
            self.log.unfolded_audit.clear();
            return;
        }
        let mut news = News {
            cancel_alls: changes.cancel_alls,
            cancelled_ids: changes.cancelled_ids,
            ..News::default()
        };
        for key in &changes.keys {
            match key {
                Key::Order(id) => match self.order(*id) {
                    Some(order) => news.orders.push(order.clone()),
                    None => news.withdrawn.push(*id),
                },
                Key::Halt(id) => news.halts.extend(self.halts.get(id).cloned()),
                Key::DeadMan(client) => {
                    let timer = self.dead_man.get(client).map(|(_, timer)| timer.clone());
                    news.dead_man_timers.extend(timer);
                }
                // The successor works these out from the orders.
                Key::DayTotal(..) | Key::Position(_) => {}
                Key::Meter(_) | Key::Receipt(_) => {}
            }
        }
        for entry in changes.entries {
            if let Record::Audit(_, entry) = entry {
                news.audit.push(entry);
            }
        }
        if !news.is_empty() {
            self.effects.push(Effect::PassOn(news));
        }
    }

    /// Acts on a predecessor's stops at once, and returns the finished orders that its news is of.
    pub(super) fn start_learning(&mut self, news: &News) -> Recall {
        for halt in &news.halts {
            if !self.halts.contains_key(&halt.halt_id) {
                self.enforce(halt.clone());
            }
        }
        for timer in &news.dead_man_timers {
            self.learn_dead_man(timer);
        }
        for ((client, name), at) in &news.cancelled_ids {
            self.stop_copies((client.clone(), name.clone()));
            if let Some(id) = self.order_named(client, name)
                && id.created_at() <= *at
            {
                self.request_cancel(id);
            }
        }
        for (filter, at) in &news.cancel_alls {
            self.stop_waiting(filter);
            self.cancel_matching(|order| filter.matches(order) && order.id.created_at() <= *at);
        }
        for id in &news.withdrawn {
            let outcome = Outcome::NotSent(problems::never_sent());
            if self
                .order(*id)
                .is_some_and(|order| !order.intent.is_parent())
            {
                self.apply(*id, &Change::Answered(outcome));
            }
        }
        for entry in &news.audit {
            self.add_audit(entry.clone());
        }
        let mut recall = Recall::default();
        for order in &news.orders {
            self.learn_of(order);
            if !self.orders.contains_key(&order.id) {
                recall.order_ids.push(order.id);
            }
        }
        recall
    }

    pub(super) fn finish_learning(&mut self, request: &Request, news: &News) -> Answer {
        if let RecallState::Failed(cause) = &request.recall {
            return Answer::at_once(Reply::Refused(Refusal::Unavailable(cause.clone())));
        }
        for order in &news.orders {
            self.learn_of(order);
        }
        Answer {
            reply: Reply::Done,
            commit: self.log.hurry(Urgency::Synced),
            patience: STALLS_AFTER,
            if_unrecorded: IfUnrecorded::SaySo,
        }
    }

    /// An order that this engine does not have was never recorded, and so never sent.
    fn learn_of(&mut self, theirs: &Order) {
        let Some(ours) = self.order(theirs.id) else {
            return;
        };
        // Equal orders may have been given each other's ids, and each is followed under the one it has.
        let their_id = theirs.state.venue_order_id.as_ref();
        let owner = their_id.and_then(|id| self.account_of(ours)?.names.get(id));
        let our_id = ours.state.venue_order_id.as_ref();
        let is_swapped = owner.is_some_and(|owner| *owner != ours.id)
            || our_id
                .zip(their_id)
                .is_some_and(|(ours, theirs)| ours != theirs);
        if !is_swapped && !ours.intent.is_parent() && theirs.stage() != Stage::Sending {
            self.apply(theirs.id, &Change::Merged(Box::new(theirs.state.clone())));
        }
        if theirs.state.cancel_requested {
            self.request_cancel(theirs.id);
        }
    }
}
