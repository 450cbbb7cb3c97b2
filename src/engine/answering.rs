//! From a command to its one reply, which waits until what it tells is recorded.

use std::time::Duration;

use ordermux_core::clock::Monotonic;

use super::command::Command;
use super::io::{Effect, RequestId, Role};
use super::log::Verdict;
use super::problems::{self, promises_nothing};
use super::reply::{OrderResult, Refusal, Reply};
use super::request::{Answer, HeldReply, IfUnrecorded, Progress, RecallState, Request, Work};
use super::state::{Engine, Phase, Recaller};

/// A `not_sent` that has waited this long for its commit is recorded again.
const STOP_IS_FRESH: Duration = Duration::from_millis(500);

impl Engine {
    pub(super) fn take_command(&mut self, id: RequestId, arrived_at: Monotonic, command: Command) {
        if let Some(refusal) = self.refusal_of(&command) {
            self.effects
                .push(Effect::Reply(id, Reply::Refused(refusal)));
            return;
        }
        let mut request = Request {
            id,
            arrived_at,
            started_at: self.now.monotonic,
            recall: RecallState::Done,
            is_recall_stale: false,
            calls: Vec::new(),
            found_markets: Default::default(),
            submissions: Vec::new(),
        };
        self.open.insert(id);
        let progress = self.start(&mut request, command);
        if matches!(progress, Progress::Waiting(_)) {
            self.woken.insert(id);
        }
        self.take_progress(request, progress);
    }

    /// Why this engine does not take the command at all.
    fn refusal_of(&self, command: &Command) -> Option<Refusal> {
        let is_taken = match command {
            Command::Inspect => true,
            _ if self.is_ending() => false,
            Command::CancelAll(all) if all.client.is_none() => true,
            Command::UseSignature { .. } => true,
            _ if self.role == Role::Standby => false,
            Command::Place(_) | Command::Replace(_) | Command::Close(_) => {
                self.phase == Phase::Running
            }
            _ => true,
        };
        if is_taken {
            None
        } else if self.role == Role::Alone {
            let why = "ordermux is shutting down; nothing was sent".to_owned();
            Some(Refusal::Unavailable(why))
        } else {
            Some(Refusal::NotLeader)
        }
    }

    fn start(&mut self, request: &mut Request, command: Command) -> Progress {
        let (recall, work) = match command {
            Command::Place(batch) => (self.recall_for_batch(&batch), Work::Place(batch)),
            Command::Replace(mut replace) => {
                let recall = self.recall_for_replace(&mut replace, false);
                (recall, Work::Replace(replace))
            }
            Command::Resolve(resolution) => {
                let recall = self.recall_for_resolution(&resolution);
                (recall, Work::Resolve(resolution))
            }
            Command::Learn(news) => (self.start_learning(&news), Work::Learn(news)),
            Command::Close(close) => (self.recall_for_close(&close), Work::Close(close)),
            Command::Adjust(adjustment) => (adjustment.recall(), Work::Adjust(adjustment)),
            Command::Balances(venues) => return Progress::Waiting(Work::Balances(venues)),
            Command::Reconcile(venues) => return Progress::Waiting(Work::Reconcile(venues)),
            Command::Positions(filter) => {
                let positions = self.list_positions(&filter);
                return Progress::Done(Answer::at_once(Reply::Positions(positions)));
            }
            Command::Cancel(cancel) => {
                return Progress::Waiting(self.start_cancel(request, cancel));
            }
            Command::CancelAll(all) => return self.start_cancel_all(request, all),
            Command::Resume { halt_id, by } => return self.start_resume(halt_id, &by),
            Command::Halt(halt) => return Progress::Done(self.halt(halt)),
            Command::ArmDeadMan { client, timeout_ms } => {
                return Progress::Done(self.arm_dead_man(client, timeout_ms));
            }
            Command::UseSignature { receipt, purpose } => {
                return Progress::Done(self.use_signature(receipt, purpose));
            }
            Command::Remember(receipt) => return Progress::Done(self.remember(receipt)),
            Command::Audit(entry) => {
                self.add_audit(entry);
                return Progress::Done(Answer::at_once(Reply::Done));
            }
            Command::Inspect => {
                let overview = Box::new(self.overview());
                return Progress::Done(Answer::at_once(Reply::Overview(overview)));
            }
        };
        request.recall = self.recall(Recaller::Request(request.id), recall);
        Progress::Waiting(work)
    }

    pub(super) fn wake_all(&mut self) {
        self.woken.extend(&self.open);
    }

    /// Returns whether any request was woken.
    pub(super) fn advance_requests(&mut self) -> bool {
        let has_work = !self.woken.is_empty();
        while let Some(id) = self.woken.pop_first() {
            if let Some((mut request, work)) = self.requests.remove(&id) {
                let progress = self.advance(&mut request, work);
                self.take_progress(request, progress);
            }
        }
        has_work
    }

    fn advance(&mut self, request: &mut Request, work: Work) -> Progress {
        match work {
            Work::Placing(placing) => self.advance_batch(request, placing),
            Work::Replacing(replacing) => self.advance_replace(request, replacing),
            Work::Resuming { halt_id, commit } => self.advance_resume(request, halt_id, commit),
            // None of the others has done anything that the successor may not do again.
            _ if self.phase == Phase::Deposed => {
                Progress::Done(Answer::at_once(Reply::Refused(Refusal::NotLeader)))
            }
            Work::Cancelling(cancelling) => self.advance_cancel(request, cancelling),
            Work::CancellingAll(cancelling) => self.advance_cancel_all(request, cancelling),
            Work::Closing(closing) => self.advance_close(request, closing),
            Work::Balances(venues) => self.advance_balances(request, venues),
            Work::Reconcile(venues) => self.advance_reconcile(request, venues),
            _ if request.recall == RecallState::Waiting => Progress::Waiting(work),
            Work::Place(_) | Work::Replace(_) if self.lease_check.is_some() => {
                request.is_recall_stale = true;
                Progress::Waiting(work)
            }
            Work::Place(batch) if request.is_recall_stale => {
                self.restart(request, Command::Place(batch))
            }
            Work::Replace(replace) if request.is_recall_stale => {
                self.restart(request, Command::Replace(replace))
            }
            Work::Place(batch) => self.start_batch(request, batch),
            Work::Replace(mut replace) => {
                let recall = self.recall_for_replace(&mut replace, true);
                if recall.is_empty() || request.recall != RecallState::Done {
                    return self.start_replace(request, replace);
                }
                request.recall = self.recall(Recaller::Request(request.id), recall);
                Progress::Waiting(Work::Replace(replace))
            }
            Work::Close(close) => self.start_close(request, close),
            Work::Adjust(adjustment) => Progress::Done(self.adjust(request, adjustment)),
            Work::Resolve(resolution) => Progress::Done(self.resolve(request, resolution)),
            Work::Learn(news) => Progress::Done(self.finish_learning(request, &news)),
        }
    }

    fn restart(&mut self, request: &mut Request, command: Command) -> Progress {
        request.is_recall_stale = false;
        self.woken.insert(request.id);
        self.start(request, command)
    }

    fn take_progress(&mut self, request: Request, progress: Progress) {
        let answer = match progress {
            Progress::Waiting(work) => {
                self.requests.insert(request.id, (request, work));
                return;
            }
            Progress::Done(answer) => answer,
        };
        self.open.remove(&request.id);
        for id in &request.submissions {
            if let Some(submission) = self.submissions.get_mut(id) {
                submission.requests.retain(|other| *other != request.id);
                if submission.requests.is_empty() {
                    self.submissions.remove(id);
                }
            }
        }
        self.release_reply(HeldReply {
            request: request.id,
            deadline: self.now.monotonic + answer.patience,
            renew_stop_at: self.now.monotonic + STOP_IS_FRESH,
            answer,
        });
    }

    /// The commit that holds the latest change of any order in the reply.
    pub(super) fn commit_of(&self, reply: &Reply) -> i64 {
        let mut commit = 0;
        for order in reply.orders() {
            if let Some(tracked) = self.orders.get(&order.id) {
                commit = commit.max(tracked.commit);
            }
        }
        commit
    }

    pub(super) fn release_replies(&mut self) {
        for held in std::mem::take(&mut self.held_replies) {
            self.release_reply(held);
        }
    }

    /// A successor stops only the copies that arrived before a `not_sent` was recorded, and more
    /// may have arrived during a freeze or a slow commit. It is renewed only once, so that a journal
    /// that is always slow still lets it out.
    fn renew_stop(&mut self, held: &mut HeldReply) {
        let is_written = self.log.written >= held.answer.commit;
        let is_stale = self.now.monotonic > held.renew_stop_at;
        if is_written && is_stale && self.stops.has_unsent(held.request) {
            held.answer.commit = held.answer.commit.max(self.note_stop());
            held.renew_stop_at = Monotonic::NEVER;
        }
    }

    fn release_reply(&mut self, mut held: HeldReply) {
        self.renew_stop(&mut held);
        let now = self.now.monotonic;
        let verdict = self.log.verdict(held.answer.commit, now);
        let reply = if verdict == Verdict::Written || self.role == Role::Standby {
            held.answer.reply
        } else if self.phase == Phase::Deposed {
            match held.answer.reply {
                Reply::Placed(_) | Reply::Replaced(_) => self.unrecorded(held.answer),
                Reply::Resolved(_) => {
                    Reply::Refused(Refusal::Unavailable(problems::deposed().message))
                }
                // Its commit may have been written, and a second run would add to it.
                Reply::Adjusted(_) => Reply::Refused(Refusal::Unavailable(
                    "another replica has taken over, and may or may not have the adjustment; \
                     read the position before you send it again"
                        .to_owned(),
                )),
                _ => Reply::Refused(Refusal::NotLeader),
            }
        } else if verdict == Verdict::Failed || now >= held.deadline {
            self.unrecorded(held.answer)
        } else {
            self.held_replies.push(held);
            return;
        };
        self.stops.note_answered(held.request, now);
        self.effects.push(Effect::Reply(held.request, reply));
    }

    fn unrecorded(&self, answer: Answer) -> Reply {
        let cause = match self.phase {
            Phase::Deposed => "another replica has taken over".to_owned(),
            _ => self.log.cause(self.now.monotonic),
        };
        let mut reply = answer.reply;
        match answer.if_unrecorded {
            IfUnrecorded::Send => {}
            IfUnrecorded::SaySo => {
                return Reply::Refused(Refusal::Unrecorded(format!(
                    "this is in effect, but a restart would undo it until the journal mends: {cause}"
                )));
            }
            IfUnrecorded::Warn => {
                if let Reply::Cancelled(cancelled) = &mut reply {
                    cancelled.warning.get_or_insert(format!(
                        "this cancel is in effect, but is not recorded yet ({cause}); \
                         repeat it if ordermux restarts"
                    ));
                }
            }
            IfUnrecorded::DoubtUnsent => {
                for result in reply.results_mut() {
                    if let OrderResult::NotSent(unsent) = result
                        && unsent.order.client_order_id.is_some()
                        && unsent
                            .error
                            .as_ref()
                            .is_some_and(|error| !promises_nothing(error))
                    {
                        unsent.error = Some(problems::journal_unavailable(&cause));
                    }
                }
            }
        }
        reply
    }
}
