//! One replica's time as leader, and the three ways in which it ends: the process stops, the
//! leader steps down, or it is deposed.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::presence::Presence;
use super::term::{self, Term};
use super::{Runtime, serving, step_down};
use crate::engine::{Command, Reply};

const VACUUM_EVERY: Duration = Duration::from_secs(2);
/// New orders wait meanwhile. What is still in flight after it is passed on to the successor.
const LONGEST_STEP_DOWN: Duration = Duration::from_secs(3);
const LAST_REPLIES: Duration = Duration::from_secs(2);
const BETWEEN_TRIES: Duration = Duration::from_millis(250);

pub struct Leadership {
    presence: Arc<Presence>,
    term: Arc<Term>,
    epoch: i64,
    serving: JoinHandle<()>,
}

impl Leadership {
    pub fn start(presence: Arc<Presence>, term: Arc<Term>, epoch: i64) -> Self {
        let inbox = presence.cluster.inbox(epoch);
        let serving = serving::serve(presence.runtime.clone(), term.clone(), inbox);
        Self {
            serving: tokio::spawn(serving),
            presence,
            term,
            epoch,
        }
    }

    /// When it returns, this replica stands by.
    pub async fn run(self) {
        let presence = self.presence.clone();
        let has_drained = tokio::select! {
            biased;
            () = self.until_deposed() => false,
            has_drained = self.lead_and_drain() => has_drained,
            () = self.keep_vacuuming() => false,
        };
        presence.runtime.stand_by();
        if has_drained {
            self.resign().await;
        } else {
            self.retire();
        }
        presence.cluster.membership.release_lock().await;
    }

    async fn until_deposed(&self) {
        let mut surveys = self.presence.surveys.subscribe();
        tokio::select! {
            () = self.term.deposed.cancelled() => {}
            _ = surveys.wait_for(|survey| survey.epoch > self.epoch) => {}
        }
        tracing::warn!(
            epoch = self.epoch,
            "another replica has taken over; standing by"
        );
    }

    async fn lead_and_drain(&self) -> bool {
        let runtime = &self.presence.runtime;
        let successor = step_down::find_successor(&self.presence, &self.term, self.epoch);
        if runtime
            .stopping
            .run_until_cancelled(successor)
            .await
            .is_none()
        {
            self.term.drain(runtime.drain_patience()).await;
            // A process that stops cannot wait for a successor to pass anything on to.
            return true;
        }
        tracing::warn!("stepping down for a replica that reaches more venues");
        self.term.drain(LONGEST_STEP_DOWN).await
    }

    async fn keep_vacuuming(&self) {
        loop {
            sleep(VACUUM_EVERY).await;
            // A failure only leaves more for the next round.
            let _ = self.presence.cluster.membership.vacuum_commands().await;
        }
    }

    async fn resign(self) {
        let writer = self.term.end();
        // Once there is a successor, a standby soon stops waiting for these.
        let _ = timeout(LAST_REPLIES, self.serving).await;
        term::close(writer).await;
    }

    /// The old engine finishes beside the new one.
    fn retire(self) {
        let term = self.term;
        term.depose();
        drop(term.writer.lock().take());
        let runtime = self.presence.runtime.clone();
        self.presence.runtime.handing_over.spawn(async move {
            let finish = async {
                let _ = timeout(runtime.drain_patience(), term.drained.cancelled()).await;
                term.end();
            };
            tokio::join!(finish, pass_on_news(&runtime, &term));
        });
    }
}

/// It never gives up while the process runs, since the news may hold a halt or a cancel.
async fn pass_on_news(runtime: &Arc<Runtime>, term: &Term) {
    let mut queue = term.news.subscribe();
    loop {
        let has_ended = term.ended.is_cancelled();
        let oldest = queue.borrow_and_update().front().cloned();
        let Some(news) = oldest else {
            if has_ended {
                return;
            }
            term.ended.run_until_cancelled(queue.changed()).await;
            continue;
        };
        let answer = runtime.run(clock::monotonic(), Command::Learn(news)).await;
        if matches!(answer, Ok(Reply::Done)) {
            term.news.send_modify(|waiting| drop(waiting.pop_front()));
        } else {
            sleep(BETWEEN_TRIES).await;
        }
    }
}
