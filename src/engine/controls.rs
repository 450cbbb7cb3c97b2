//! What admins and clients switch on: halts, dead-man timers, and settling an order by hand.

use std::time::Duration;

use ordermux_core::clock::Monotonic;
use ordermux_core::{End, Progress as AtVenue, Report};

use super::command::Resolution;
use super::io::{Effect, Notice};
use super::log::{Key, STALLS_AFTER, Urgency, Verdict};
use super::problems;
use super::reply::{Refusal, Reply};
use super::request::{Answer, IfUnrecorded, Progress, RecallState, Request, Work};
use super::state::Engine;
use crate::order::record::{AuditEntry, DeadManTimer, Recall, Record, time_text};
use crate::order::{Change, ClientName, Delivery, Filter, Halt, HaltId, Order, Status};

const MAX_HALTS: usize = 100;

fn refuse(refusal: Refusal) -> Answer {
    Answer::at_once(Reply::Refused(refusal))
}

/// For a command that is already in effect.
fn once_recorded(reply: Reply, commit: i64) -> Answer {
    Answer {
        reply,
        commit,
        patience: STALLS_AFTER,
        if_unrecorded: IfUnrecorded::SaySo,
    }
}

impl Engine {
    pub(super) fn audit(&mut self, by: &str, action: &str, detail: String) -> i64 {
        self.add_audit(AuditEntry {
            at: time_text(self.now.wall_ms),
            by: by.to_owned(),
            action: action.to_owned(),
            detail,
        })
    }

    pub(super) fn add_audit(&mut self, entry: AuditEntry) -> i64 {
        self.effects.push(Effect::Log(Notice::Audit(entry.clone())));
        let id = self.ids.next(self.now.wall_ms);
        self.log.add(Record::Audit(id, entry), Urgency::Synced)
    }

    pub(super) fn halt(&mut self, halt: Halt) -> Answer {
        if !self.halts.contains_key(&halt.halt_id) {
            if self.halts.len() >= MAX_HALTS {
                let why = format!("{MAX_HALTS} halts are in force; lift some first");
                return refuse(Refusal::Unprocessable(why));
            }
            let venue = halt.venue.as_deref().unwrap_or("all");
            let client = halt.client.as_deref().unwrap_or("all");
            let except = if halt.allow_reducing {
                ", allow_reducing true"
            } else {
                ""
            };
            let detail = format!(
                "{}: venue {venue}, client {client}, cancel_open {}{except}: {}",
                halt.halt_id, halt.cancel_open, halt.reason
            );
            self.audit(&halt.by, "halt", detail);
        }
        once_recorded(Reply::Done, self.enforce(halt))
    }

    /// Puts the halt in force, and returns the commit that records it.
    pub(super) fn enforce(&mut self, halt: Halt) -> i64 {
        if halt.cancel_open {
            let filter = halt.filter();
            self.stop_waiting(&filter);
            self.cancel_matching(|order| filter.matches(order));
        }
        let id = halt.halt_id;
        self.halts.insert(id, halt);
        self.review_queues();
        self.log.mark(Key::Halt(id), Urgency::Critical)
    }

    pub(super) fn start_resume(&mut self, halt_id: HaltId, by: &ClientName) -> Progress {
        if !self.halts.contains_key(&halt_id) {
            let why = "no such halt is in force".to_owned();
            return Progress::Done(refuse(Refusal::NotFound(why)));
        }
        if !self.lifting.insert(halt_id) {
            let why = "another request is lifting this halt".to_owned();
            return Progress::Done(refuse(Refusal::Unavailable(why)));
        }
        self.audit(by, "resume", halt_id.to_string());
        let commit = self.log.mark(Key::Halt(halt_id), Urgency::Synced);
        Progress::Waiting(Work::Resuming { halt_id, commit })
    }

    /// A halt is lifted only once that is recorded.
    pub(super) fn advance_resume(
        &mut self,
        request: &Request,
        halt_id: HaltId,
        commit: i64,
    ) -> Progress {
        let now = self.now.monotonic;
        let verdict = self.log.verdict(commit, now);
        if verdict == Verdict::Pending && !self.has_passed(request.started_at + STALLS_AFTER) {
            return Progress::Waiting(Work::Resuming { halt_id, commit });
        }
        self.lifting.remove(&halt_id);
        if verdict == Verdict::Written {
            self.halts.remove(&halt_id);
            let halts = self.halts.values().cloned().collect();
            return Progress::Done(Answer::at_once(Reply::Halts(halts)));
        }
        // The commit may yet be written, so the halt is recorded again after it.
        self.log.mark(Key::Halt(halt_id), Urgency::Critical);
        self.audit("ordermux", "resume_failed", halt_id.to_string());
        let cause = self.log.cause(now);
        let why = format!("the halt stays in force, since the journal is unavailable: {cause}");
        Progress::Done(refuse(Refusal::Unavailable(why)))
    }

    pub(super) fn arm_dead_man(&mut self, client: ClientName, timeout_ms: u32) -> Answer {
        let commit = self.log.mark(Key::DeadMan(client.clone()), Urgency::Synced);
        if timeout_ms == 0 {
            self.dead_man.remove(&client);
            return once_recorded(Reply::DeadMan(None), commit);
        }
        self.armed_here.insert(client.clone());
        let due_at = self.now.wall_ms + i64::from(timeout_ms);
        self.set_dead_man(DeadManTimer {
            client,
            due_at,
            timeout_ms: timeout_ms.into(),
        });
        once_recorded(Reply::DeadMan(Some(due_at)), commit)
    }

    /// From here on the timer runs on the monotonic clock.
    pub(super) fn set_dead_man(&mut self, timer: DeadManTimer) {
        let due = self.deadline_of(&timer);
        self.dead_man.insert(timer.client.clone(), (due, timer));
    }

    fn deadline_of(&self, timer: &DeadManTimer) -> Monotonic {
        let left_ms = timer.due_at.saturating_sub(self.now.wall_ms);
        let left_ms = left_ms.min(timer.timeout_ms).max(0);
        self.now.monotonic + Duration::from_millis(left_ms.unsigned_abs())
    }

    /// Takes a predecessor's timer if it is the newer one. Only the wall clock can tell that, and
    /// it may have been set back, so a timer that was armed here is never replaced. The client
    /// counts on that one, and one that fired sooner would leave its later orders unguarded.
    pub(super) fn learn_dead_man(&mut self, theirs: &DeadManTimer) {
        if let Some((_, ours)) = self.dead_man.get(&theirs.client) {
            let is_newer = theirs.armed_at() > ours.armed_at();
            if !is_newer || self.armed_here.contains(&theirs.client) {
                return;
            }
        }
        self.set_dead_man(theirs.clone());
        let key = Key::DeadMan(theirs.client.clone());
        self.log.mark(key, Urgency::Synced);
    }

    /// Fires the timers that have run out, and returns when the next one does.
    pub(super) fn fire_dead_man(&mut self) -> Monotonic {
        // After a freeze, the client may have been calling a successor all along.
        if self.lease_check.is_some() || self.is_ending() {
            return Monotonic::NEVER;
        }
        let now = self.now.monotonic;
        let silent = self.dead_man.extract_if(.., |_, (due, _)| *due <= now);
        let silent: Vec<_> = silent.map(|(client, _)| client).collect();
        for client in silent {
            let filter = Filter {
                client: Some(client.clone()),
                ..Filter::default()
            };
            self.stop_waiting(&filter);
            // A successor is told to stop what waits. Its own orders are left to its own timer.
            self.log.add_cancel_all(filter.clone(), i64::MIN);
            let count = self.cancel_matching(|order| filter.matches(order)).len();
            let detail = format!("the timer ran out; cancelling {count} orders");
            self.audit(&client, "dead_man", detail);
            self.log.mark(Key::DeadMan(client), Urgency::Synced);
        }
        let timers = self.dead_man.values().map(|(due, _)| *due);
        timers.min().unwrap_or(Monotonic::NEVER)
    }

    pub(super) fn recall_for_resolution(&self, resolution: &Resolution) -> Recall {
        let mut recall = Recall::default();
        let Some(order) = self.order(resolution.order_id) else {
            recall.order_ids.push(resolution.order_id);
            return recall;
        };
        if let Some((to, id)) = order.destination().zip(resolution.venue_order_id.clone()) {
            recall.venue_order_ids.push((to.account.clone(), id));
        }
        recall
    }

    pub(super) fn resolve(&mut self, request: &Request, resolution: Resolution) -> Answer {
        if let RecallState::Failed(cause) = &request.recall {
            let why = format!("the journal is unavailable: {cause}");
            return refuse(Refusal::Unavailable(why));
        }
        let id = resolution.order_id;
        let Some(order) = self.order(id) else {
            return refuse(Refusal::NotFound(problems::unknown_order().message));
        };
        let report = match self.report_of(order, &resolution) {
            Ok(report) => report,
            Err(why) => return refuse(Refusal::Unprocessable(why.to_owned())),
        };
        self.apply(id, &Change::Resolved(report));
        let note = resolution.note.unwrap_or_default();
        let detail = format!("{id} as {}: {note}", resolution.status.name());
        let commit = self.audit(&resolution.by, "resolve", detail);
        once_recorded(self.family(id).map_or(Reply::Done, Reply::Resolved), commit)
    }

    /// What the venue would have said, or `None` for an order that was not placed.
    fn report_of(
        &self,
        order: &Order,
        resolution: &Resolution,
    ) -> Result<Option<Report>, &'static str> {
        let Some((destination, account)) = order.destination().zip(self.account_of(order)) else {
            return Err("resolve the order's legs, and it follows them");
        };
        let is_settled = order.status().is_final() && !order.is_presumed();
        if order.state.delivery == Delivery::Sending || is_settled {
            return Err("the order is in flight, or already settled");
        }
        let digest = account
            .knows_digests()
            .then_some(destination.handle.key.as_str());
        let given = resolution.venue_order_id.as_deref().or(digest);
        let venue_order_id = order.state.venue_order_id.as_deref().or(given);
        let given_size = resolution.filled_size;
        let (progress, filled) = match resolution.status {
            Status::Open if venue_order_id.is_none() => {
                return Err("an open order needs its venue_order_id");
            }
            Status::Open => (AtVenue::Resting, given_size),
            Status::Filled => {
                let filled = given_size.or(order.intent.size).ok_or("give filled_size")?;
                (AtVenue::Ended(End::Filled), Some(filled))
            }
            Status::Cancelled => {
                let filled = given_size.ok_or("give filled_size, even if it is 0")?;
                (AtVenue::Ended(End::Cancelled), Some(filled))
            }
            _ if order.state.delivery == Delivery::Placed => {
                return Err("the venue has confirmed this order, so it was placed");
            }
            _ => return Ok(None),
        };
        let owner = venue_order_id.and_then(|id| account.names.get(id));
        if owner.is_some_and(|owner| *owner != order.id) {
            return Err("that venue_order_id belongs to another order");
        }
        let mut report = Report::new(venue_order_id.unwrap_or_default(), progress);
        report.filled = filled;
        let priced = filled.zip(resolution.average_price);
        report.quote = priced.map(|(size, price)| size.saturating_mul(price));
        Ok(Some(report))
    }
}
