//! The way of a command: to this replica's engine if it leads, and otherwise to the leader's.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use ordermux_core::Problem;
use ordermux_core::clock::Monotonic;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;

use super::term::{Term, is_placement};
use super::{NoReply, Runtime};
use crate::engine::{Command, OrderResult, Refusal, Reply, Role};
use crate::order::{Mode, NewOrder};

pub const SHUTTING_DOWN: &str = "ordermux is shutting down; nothing was sent";
/// How long a deposed leader's reply waits to show what its successor knows.
const LONGEST_CATCH_UP: Duration = Duration::from_secs(1);

pub type Answer = Result<Reply, NoReply>;

impl Runtime {
    /// Once it has been polled, the command runs to its end even if the future is dropped.
    pub async fn run(self: &Arc<Self>, arrived_at: Monotonic, command: Command) -> Answer {
        if is_placement(&command) && self.stopping.is_cancelled() {
            return Ok(unavailable(SHUTTING_DOWN));
        }
        let turn = match self.take_turn(&command) {
            Ok(turn) => turn,
            Err(refusal) => return Ok(Reply::Refused(refusal)),
        };
        let runtime = self.clone();
        let work = async move {
            let _turn = turn;
            runtime.dispatch(arrived_at, command).await
        };
        RunToEnd {
            work: Some(Box::pin(work)),
            tokio: &self.services.tokio,
        }
        .await
    }

    /// Only placements take turns, so that a stop is never refused for want of one.
    pub(super) fn take_turn(
        &self,
        command: &Command,
    ) -> Result<Option<OwnedSemaphorePermit>, Refusal> {
        if !is_placement(command) {
            return Ok(None);
        }
        let Ok(turn) = self.batches.clone().try_acquire_owned() else {
            let why = "too many batches are under way; nothing was sent";
            return Err(Refusal::Unavailable(why.to_owned()));
        };
        Ok(Some(turn))
    }

    async fn dispatch(self: &Arc<Self>, arrived_at: Monotonic, command: Command) -> Answer {
        let term = self.term();
        let Some(cluster) = &self.cluster else {
            return match self.run_on(&term, arrived_at, command).await {
                Ok(Reply::Refused(Refusal::NotLeader)) => Ok(unavailable(SHUTTING_DOWN)),
                answer => answer,
            };
        };
        if term.role == Role::Leader {
            match self.run_on(&term, arrived_at, command.clone()).await {
                Ok(Reply::Refused(Refusal::NotLeader)) => {}
                Err(_) if command.is_repeatable() && term.ended.is_cancelled() => {}
                answer => return answer,
            }
        }
        let handed_over = self.ask_leader(cluster, arrived_at, command);
        self.handing_over.track_future(Box::pin(handed_over)).await
    }

    /// The command is handed in, and gets as far as it can on this thread, before this returns.
    pub(super) fn run_on(
        self: &Arc<Self>,
        term: &Arc<Term>,
        arrived_at: Monotonic,
        command: Command,
    ) -> impl Future<Output = Answer> + use<> {
        let patience = self.patience_with(&command);
        let (reply, jobs) = term.submit(arrived_at, command);
        term.run_here(jobs);
        let runtime = self.clone();
        let term = term.clone();
        async move {
            let silence = |why: &str| NoReply::Silence(why.to_owned());
            let mut reply = timeout(patience, reply)
                .await
                .map_err(|_| silence("the request took too long"))?
                .map_err(|_| silence("this replica stopped before it had the answer"))?;
            if term.deposed.is_cancelled() {
                let catching_up = Box::pin(runtime.catch_up(&term, &mut reply));
                // Failing that, the reply is still true of an earlier moment.
                let _ = timeout(LONGEST_CATCH_UP, catching_up).await;
            }
            Ok(reply)
        }
    }

    /// The engine bounds each of a command's waits. This is wider than all of them together.
    pub(super) fn patience_with(&self, command: &Command) -> Duration {
        let venues = self.config.load().venues.len();
        let one_round = max_wait(command) + self.longest_venue_timeout() * 6;
        one_round.saturating_mul(most_rounds(command, venues)) + Duration::from_secs(60)
    }

    /// The successor may have told other callers of later changes, and a reply must not go back
    /// on those.
    async fn catch_up(&self, deposed: &Term, reply: &mut Reply) {
        let mut results = order_results(reply);
        results.retain(|result| matches!(result, OrderResult::Sent { .. }));
        if results.is_empty() {
            return;
        }
        let mut news = deposed.news.subscribe();
        let _ = news.wait_for(|waiting| waiting.is_empty()).await;
        let Ok(recent) = self.journal().unfolded().await else {
            return;
        };
        for result in results {
            if let OrderResult::Sent { family, .. } = result
                && let Ok(Some(now)) = self.journal().order(family.order.id, recent.clone()).await
                && now.order.state.delivery >= family.order.state.delivery
            {
                *family = now;
            }
        }
    }
}

pub fn unavailable(why: &str) -> Reply {
    Reply::Refused(Refusal::Unavailable(why.to_owned()))
}

pub fn max_wait(command: &Command) -> Duration {
    match command {
        Command::Place(place) => place.max_wait,
        Command::Replace(replace) => replace.max_wait,
        Command::Close(close) => close.max_wait,
        _ => Duration::ZERO,
    }
}

/// How many times a command may wait for budget and then for a venue, one time after another.
fn most_rounds(command: &Command, venues: usize) -> u32 {
    // An order by instrument may try each venue in turn.
    let tries = |order: &Result<NewOrder, Problem>| match order {
        Ok(order) if order.instrument.is_some() => venues,
        _ => 1,
    };
    let rounds = match command {
        Command::Place(place) if place.mode == Mode::StopOnFailure => {
            place.orders.iter().map(tries).sum()
        }
        Command::Place(place) => place.orders.iter().map(tries).fold(1, usize::max),
        Command::Replace(replace) => {
            let orders = replace.replacements.iter().map(|pair| &pair.place);
            orders.map(tries).fold(1, usize::max)
        }
        _ => 1,
    };
    u32::try_from(rounds).unwrap_or(u32::MAX)
}

fn order_results(reply: &mut Reply) -> Vec<&mut OrderResult> {
    match reply {
        Reply::Placed(results) => results.iter_mut().collect(),
        Reply::Cancelled(cancelled) => cancelled.results.iter_mut().collect(),
        Reply::Replaced(pairs) => pairs
            .iter_mut()
            .flat_map(|pair| [&mut pair.cancel, &mut pair.place])
            .collect(),
        _ => Vec::new(),
    }
}

/// Runs on the caller's task, and moves to a task of its own only if the caller hangs up.
struct RunToEnd<'a> {
    work: Option<BoxFuture<'static, Answer>>,
    tokio: &'a tokio::runtime::Handle,
}

impl Future for RunToEnd<'_> {
    type Output = Answer;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Answer> {
        let Some(mut work) = self.work.take() else {
            return Poll::Pending;
        };
        let polled = work.as_mut().poll(context);
        if polled.is_pending() {
            self.work = Some(work);
        }
        polled
    }
}

impl Drop for RunToEnd<'_> {
    fn drop(&mut self) {
        if let Some(work) = self.work.take() {
            self.tokio.spawn(work);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::engine::Place;
    use crate::order::BatchId;

    fn batch(mode: Mode, order: &Value, count: usize) -> Command {
        let order: NewOrder = serde_json::from_str(&order.to_string()).unwrap();
        Command::Place(Place {
            client: "desk".into(),
            batch_id: BatchId(ulid::Ulid(0)),
            orders: vec![Ok(order); count],
            mode,
            max_wait: Duration::ZERO,
            wait_for_fills: false,
            dry_run: false,
            idempotency_key: None,
        })
    }

    #[test]
    fn orders_that_go_one_after_another_each_get_their_time() {
        let direct = json!({"venue": "xt", "side": "buy", "time_in_force": "gtc"});
        let routed = json!({"instrument": "yes", "side": "buy", "time_in_force": "gtc"});
        let rounds = |mode, order| most_rounds(&batch(mode, order, 150), 3);
        assert_eq!(rounds(Mode::Independent, &direct), 1);
        assert_eq!(rounds(Mode::Independent, &routed), 3);
        assert_eq!(rounds(Mode::StopOnFailure, &direct), 150);
        assert_eq!(rounds(Mode::StopOnFailure, &routed), 450);
    }
}
