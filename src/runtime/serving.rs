//! The leader's work for its standbys: it takes their commands, runs them and writes the replies.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use ordermux_core::clock::{self, Monotonic};
use tokio::time::sleep;

use super::Runtime;
use super::commands::unavailable;
use super::term::Term;
use crate::engine::{Command, Refusal, Reply};
use crate::journal::cluster::{Inbox, TakenCommand};

/// For a notification that was missed.
const POLL_EVERY: Duration = Duration::from_millis(250);

/// A command's id, with its reply unless the term ended first.
type Finished = (i64, Option<Reply>);

struct Server {
    runtime: Arc<Runtime>,
    term: Arc<Term>,
    inbox: Inbox,
    running: FuturesUnordered<BoxFuture<'static, Finished>>,
}

/// Ends once the term is over and every command that it took has finished.
pub async fn serve(runtime: Arc<Runtime>, term: Arc<Term>, inbox: Inbox) {
    let mut server = Server {
        runtime,
        term: term.clone(),
        inbox,
        running: FuturesUnordered::new(),
    };
    let mut poll_at = Monotonic::LONG_AGO;
    loop {
        let mut should_take = false;
        tokio::select! {
            () = term.ended.cancelled() => break,
            () = term.deposed.cancelled() => break,
            () = server.inbox.has_commands() => should_take = true,
            () = sleep(poll_at.since(clock::monotonic())) => should_take = true,
            Some(finished) = server.running.next() => server.note(finished),
        }
        server.write_replies().await;
        if should_take {
            server.take().await;
            poll_at = clock::monotonic() + POLL_EVERY;
        }
    }
    while let Some(finished) = server.running.next().await {
        server.note(finished);
        server.write_replies().await;
    }
}

impl Server {
    async fn take(&mut self) {
        let with_placements = !self.term.is_draining();
        // A failure is the database's, which the engine reports, and the next poll tries again.
        for taken in self.inbox.take(with_placements).await.unwrap_or_default() {
            if let Err(refusal) = self.start(&taken) {
                self.note((taken.id, Some(*refusal)));
            }
        }
        self.write_replies().await;
    }

    fn start(&mut self, taken: &TakenCommand) -> Result<(), Box<Reply>> {
        // This process may have been frozen since it took the command. Its sender decides whether
        // there is time to try again.
        if clock::monotonic() > taken.deadline {
            return Err(Box::new(Reply::Refused(Refusal::NotLeader)));
        }
        let Ok(command) = serde_json::from_slice::<Command>(&taken.body) else {
            let why = "the leader cannot read this request; run the same version on every replica";
            return Err(Box::new(unavailable(why)));
        };
        let turn = self.runtime.take_turn(&command).map_err(Reply::Refused)?;
        let answer = self.runtime.run_on(&self.term, taken.arrived_at, command);
        let id = taken.id;
        self.running.push(Box::pin(async move {
            let _turn = turn;
            (id, answer.await.ok())
        }));
        Ok(())
    }

    fn note(&mut self, (id, reply): Finished) {
        if let Some(reply) = reply
            && let Ok(json) = serde_json::to_vec(&reply)
        {
            self.inbox.reply(id, json);
        }
    }

    /// Whatever has finished shares one statement.
    async fn write_replies(&mut self) {
        while let Some(Some(finished)) = self.running.next().now_or_never() {
            self.note(finished);
        }
        let _ = self.inbox.write_replies().await;
    }
}
