//! An account's private stream and its heartbeat, for as long as the engine follows it.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::venue::StreamEvent;
use ordermux_core::{Lane, Problem, clock};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::Term;
use crate::engine::Input;
use crate::order::AccountId;
use crate::runtime::bounds::{self, guarded};
use crate::runtime::venue_client::VenueClient;

const HEARTBEAT_EVERY: Duration = Duration::from_secs(3);
const MAX_QUEUED_EVENTS: usize = 1024;
const SHORTEST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A connection that lasted this long was sound, so the next one is tried soon.
const SOUND_AFTER: Duration = Duration::from_secs(10);

/// Dropping it ends the stream and the heartbeat.
pub struct Follower {
    pub client: Arc<VenueClient>,
    _stop: DropGuard,
}

impl Follower {
    pub fn start(term: &Arc<Term>, account: AccountId, client: Arc<VenueClient>) -> Self {
        let stop = CancellationToken::new();
        let tokio = &term.services.tokio;
        let capabilities = &client.adapter.profile().capabilities;
        let task = Task {
            term: term.clone(),
            account,
            client: client.clone(),
            stop: stop.clone(),
        };
        if capabilities.stream {
            let streaming = task.clone().keep_streaming();
            tokio.spawn(stop.clone().run_until_cancelled_owned(streaming));
        }
        if capabilities.heartbeat {
            let beating = task.keep_beating();
            tokio.spawn(stop.clone().run_until_cancelled_owned(beating));
        }
        Self {
            client,
            _stop: stop.drop_guard(),
        }
    }
}

#[derive(Clone)]
struct Task {
    term: Arc<Term>,
    account: AccountId,
    client: Arc<VenueClient>,
    stop: CancellationToken,
}

impl Task {
    async fn keep_streaming(self) {
        let mut pause = SHORTEST_PAUSE;
        loop {
            let connected_at = clock::monotonic();
            let (events, inbox) = mpsc::channel(MAX_QUEUED_EVENTS);
            let (ended, ()) = tokio::join!(self.connect(events), self.pass_on(inbox));
            if let Err(problem) = ended {
                tracing::warn!(account = %self.account, %problem, "polling until the stream is back");
            }
            self.tell(Input::StreamDown(self.account.clone()));
            if clock::monotonic().since(connected_at) > SOUND_AFTER {
                pause = SHORTEST_PAUSE;
            }
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    async fn connect(&self, events: mpsc::Sender<StreamEvent>) -> Result<(), Problem> {
        let adapter = &self.client.adapter;
        let connection = async {
            adapter.ready(Lane::Background).await?;
            adapter.stream(&events).await
        };
        // A stream lasts for as long as it is sound, and its socket notices silence.
        guarded(Duration::MAX, connection).await.flatten()
    }

    async fn pass_on(&self, mut inbox: mpsc::Receiver<StreamEvent>) {
        let mut events = Vec::new();
        while inbox.recv_many(&mut events, MAX_QUEUED_EVENTS).await > 0 {
            let mut reports = Vec::new();
            for event in events.drain(..) {
                match event {
                    StreamEvent::Live => self.tell(Input::StreamUp(self.account.clone())),
                    StreamEvent::Report(report) => reports.push(report),
                }
            }
            if !reports.is_empty() {
                self.term.feed(Input::Pushed(self.account.clone(), reports));
            }
        }
    }

    /// A task that has been replaced must not speak for its successor.
    fn tell(&self, state: Input) {
        self.term.feed_unless(&self.stop, state);
    }

    async fn keep_beating(self) {
        let adapter = &self.client.adapter;
        let limit = bounds::for_reads(self.client.timeout());
        // The first beat needs the credentials, however long they take.
        let _ = guarded(limit, adapter.ready(Lane::Confirm)).await;
        loop {
            let beat = async {
                // A beat is worth trying on a doubtful clock too, and must not wait long for it.
                let _ = timeout(HEARTBEAT_EVERY / 2, adapter.ready(Lane::Confirm)).await;
                adapter.heartbeat().await
            };
            let report = async {
                let result = guarded(limit, beat).await.flatten();
                if let Err(problem) = &result {
                    tracing::error!(
                        account = %self.account,
                        %problem,
                        "a heartbeat failed; the venue may cancel every order, or guard none"
                    );
                }
                self.tell(Input::Heartbeat(self.account.clone(), result));
            };
            tokio::join!(report, sleep(HEARTBEAT_EVERY));
        }
    }
}
