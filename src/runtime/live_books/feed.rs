//! A venue's book stream, for as long as any book is wanted, and the reads that check it.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use ordermux_core::clock::{self, Monotonic};
use ordermux_core::live_book::BookEvent;
use ordermux_core::{Code, Lane, Problem, Venue};
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::LiveBooks;
use super::table::Verdict;
use crate::runtime::bounds::guarded;
use crate::runtime::rules::{RulesCache, take_tick};

const MAX_QUEUED_EVENTS: usize = 256;
const SHORTEST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A connection that lasted this long was sound, so the next one is tried soon.
const SOUND_AFTER: Duration = Duration::from_secs(10);
/// Five reads a second at most, which every venue allows.
const CHECK_EVERY: Duration = Duration::from_millis(200);
const CHECKS_SIDE_BY_SIDE: usize = 4;
const LONGEST_CHECK: Duration = Duration::from_secs(5);
/// A sound stream may be this far behind REST.
const CATCHING_UP: Duration = Duration::from_millis(400);
/// One market that never agrees must not keep the others from being warm.
const PAUSE_BETWEEN_RESETS: Duration = Duration::from_secs(60);

pub struct Feed {
    pub adapter: Arc<dyn Venue>,
    pub books: Arc<LiveBooks>,
    pub rules: RulesCache,
}

/// Why a connection ended.
enum End {
    Failed(Result<(), Problem>),
    Distrusted,
    Unwanted,
}

impl Feed {
    /// It returns only if the venue has no stream.
    pub async fn run(self) {
        let books = &self.books;
        let mut wanted = books.wanted.subscribe();
        let mut pause = SHORTEST_PAUSE;
        let mut may_reset_at = Monotonic::LONG_AGO;
        loop {
            // The sender is ours, so it cannot be gone.
            let _ = wanted.wait_for(|markets| !markets.is_empty()).await;
            let connected_at = clock::monotonic();
            let end = tokio::select! {
                result = self.connect() => End::Failed(result),
                end = self.keep_checking(may_reset_at) => end,
            };
            books.table.lock().lose_all();
            match end {
                End::Failed(Err(problem)) if problem.code == Code::Unsupported => break,
                End::Failed(result) => {
                    books.count_fault("dropped");
                    let problem = result.err().map(|problem| problem.to_string());
                    let venue = &*books.venue;
                    tracing::warn!(venue, problem, "reading books until their stream is back");
                }
                End::Distrusted => may_reset_at = clock::monotonic() + PAUSE_BETWEEN_RESETS,
                End::Unwanted => {}
            }
            if clock::monotonic().since(connected_at) > SOUND_AFTER {
                pause = SHORTEST_PAUSE;
            }
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
            self.drop_unused();
        }
        books.has_stream.store(false, Ordering::Relaxed);
    }

    async fn connect(&self) -> Result<(), Problem> {
        let (events, mut inbox) = mpsc::channel(MAX_QUEUED_EVENTS);
        let streaming = async move {
            let wanted = self.books.wanted.subscribe();
            // A stream lasts for as long as it is sound, and its socket notices silence.
            guarded(Duration::MAX, self.adapter.stream_books(wanted, &events)).await
        };
        let taking = async {
            while let Some(event) = inbox.recv().await {
                self.take(event).await;
            }
        };
        let (result, ()) = tokio::join!(streaming, taking);
        result.flatten()
    }

    async fn take(&self, event: BookEvent) {
        let books = &self.books;
        match event {
            BookEvent::Book(market, book) => books.table.lock().set(&market, book, clock::now()),
            BookEvent::Lost(market) => {
                books.table.lock().lose(&market);
                books.count_fault("lost");
            }
            BookEvent::Tick(market, tick) => take_tick(&self.rules, &market, tick).await,
        }
    }

    async fn keep_checking(&self, may_reset_at: Monotonic) -> End {
        let turns = stream::unfold((), async |()| {
            sleep(CHECK_EVERY).await;
            Some(((), ()))
        });
        let verdicts = turns.map(|()| self.check_next());
        let mut verdicts = Box::pin(verdicts.buffer_unordered(CHECKS_SIDE_BY_SIDE));
        while let Some(verdict) = verdicts.next().await {
            if verdict == Some(Verdict::KeepsDisagreeing) && clock::monotonic() >= may_reset_at {
                return End::Distrusted;
            }
            self.drop_unused();
            if self.books.wanted.borrow().is_empty() {
                break;
            }
        }
        End::Unwanted
    }

    async fn check_next(&self) -> Option<Verdict> {
        let check = self.books.table.lock().start_check(clock::now())?;
        let read = self.adapter.book(&check.market, Lane::Background);
        let Ok(read) = guarded(LONGEST_CHECK, read).await.flatten() else {
            self.books.table.lock().abandon_check(&check);
            return None;
        };
        if !check.agrees_at_once(&read) {
            sleep(CATCHING_UP).await;
        }
        let verdict = self.books.table.lock().finish_check(&check, &read);
        if matches!(verdict, Verdict::Disagrees | Verdict::KeepsDisagreeing) {
            self.books.count_fault("disagreed");
        }
        Some(verdict)
    }

    fn drop_unused(&self) {
        let mut table = self.books.table.lock();
        if table.drop_unused(clock::monotonic()) {
            self.books.wanted.send_replace(table.markets());
        }
    }
}
