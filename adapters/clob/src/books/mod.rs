//! The market channel: subscribing to the wanted books, and getting a snapshot of any that is lost.

mod feed;
#[cfg(test)]
mod feed_tests;
mod followed;

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use ordermux_core::clock::{Monotonic, monotonic};
use ordermux_core::json::Fields;
use ordermux_core::live_book::{BookEvent, WantedBooks};
use ordermux_core::socket::{Socket, broken};
use ordermux_core::{Book, Problem};
use serde_json::json;
use tokio::sync::mpsc;
use tokio::time::sleep;

use crate::client::Clob;
use crate::dialect::Family;
use crate::markets::parse_book;
use feed::Feed;

const MAX_READS_UNDER_WAY: usize = 4;
/// The feed can answer pings and send nothing else for hours.
const LONGEST_SILENCE: Duration = Duration::from_secs(30);
const LONGEST_DELIVERY: Duration = Duration::from_secs(10);
/// How long Kuest has to show that it took a later subscription, which its documentation lacks.
const SUBSCRIPTION_IS_AWAITED: Duration = Duration::from_secs(3);

/// A book that was read over REST.
struct Snapshot {
    token: String,
    version: u64,
    book: Option<Book>,
}

enum End {
    NoLongerWanted,
    /// Only the first frame of a new connection is sure to subscribe.
    SubscriptionIgnored,
}

struct Channel<'a> {
    clob: &'a Clob,
    socket: Socket,
    feed: Feed,
    /// Polymarket sends a snapshot for each subscription. Kuest may not, so there it is read.
    subscribes_for_snapshots: bool,
    reads: FuturesUnordered<BoxFuture<'a, Snapshot>>,
    /// Kuest's later subscriptions that have brought no event yet, with their deadlines.
    unconfirmed: BTreeMap<String, Monotonic>,
    /// Since when a snapshot has been asked for, with no event of any kind.
    silent_since: Option<Monotonic>,
}

impl Clob {
    pub(crate) async fn follow_books(
        &self,
        mut wanted: WantedBooks,
        events: &mpsc::Sender<BookEvent>,
    ) -> Result<(), Problem> {
        let url = self.services.book_stream(self.dialect.family)?;
        let is_polymarket = self.dialect.family == Family::Polymarket;
        while wanted.wait_for(|list| !list.is_empty()).await.is_ok() {
            let mut channel = Channel {
                clob: self,
                socket: Socket::connect(&self.transport, Some(url), Some("PING")).await?,
                feed: Feed::new(is_polymarket),
                subscribes_for_snapshots: is_polymarket,
                reads: FuturesUnordered::new(),
                unconfirmed: BTreeMap::new(),
                silent_since: None,
            };
            if let End::NoLongerWanted = channel.run(&mut wanted, events).await? {
                break;
            }
            channel.feed.lose_all(monotonic());
            channel.publish(events).await?;
        }
        Ok(())
    }

    async fn read_snapshot(&self, token: String, version: u64) -> Snapshot {
        let target = format!("/book?token_id={token}");
        let reply = self.services.snapshots.get(&target).await.ok();
        let reply = reply.filter(|reply| reply.text(&["asset_id"]) == token);
        Snapshot {
            book: reply.as_ref().and_then(parse_book),
            token,
            version,
        }
    }
}

impl Channel<'_> {
    async fn run(
        &mut self,
        wanted: &mut WantedBooks,
        events: &mpsc::Sender<BookEvent>,
    ) -> Result<End, Problem> {
        let markets = wanted.borrow_and_update().clone();
        let tokens = self.feed.want(&markets, monotonic()).added;
        let first = json!({"type": "market", "assets_ids": tokens});
        self.socket.send(&first).await?;
        loop {
            let wait = self.next_deadline().since(monotonic());
            tokio::select! {
                frame = self.socket.receive() => {
                    let frame = frame?;
                    self.feed.note_delay(&frame, &self.clob.clock, monotonic());
                    if self.feed.read_frame(&frame, monotonic()) {
                        self.silent_since = None;
                    }
                }
                changed = wanted.changed() => {
                    if changed.is_err() {
                        return Ok(End::NoLongerWanted);
                    }
                    self.change_subscriptions(wanted).await?;
                }
                Some(snapshot) = self.reads.next() => {
                    if let Some(book) = &snapshot.book {
                        self.feed.restore(&snapshot.token, snapshot.version, book);
                    }
                }
                () = sleep(wait.min(LONGEST_SILENCE)) => {}
            }
            self.publish(events).await?;
            let now = monotonic();
            self.unconfirmed
                .retain(|token, _| self.feed.is_unheard(token));
            if self.unconfirmed.values().any(|deadline| *deadline <= now) {
                return Ok(End::SubscriptionIgnored);
            }
            self.ask_for_snapshots(now).await?;
        }
    }

    async fn change_subscriptions(&mut self, wanted: &mut WantedBooks) -> Result<(), Problem> {
        let now = monotonic();
        let markets = wanted.borrow_and_update().clone();
        let difference = self.feed.want(&markets, now);
        self.operate("unsubscribe", &difference.removed).await?;
        self.operate("subscribe", &difference.added).await?;
        if !self.subscribes_for_snapshots {
            let deadline = now + SUBSCRIPTION_IS_AWAITED;
            for token in difference.added {
                self.unconfirmed.insert(token, deadline);
            }
        }
        Ok(())
    }

    async fn operate(&mut self, operation: &str, tokens: &[String]) -> Result<(), Problem> {
        if tokens.is_empty() {
            return Ok(());
        }
        let frame = json!({"operation": operation, "assets_ids": tokens});
        self.socket.send(&frame).await
    }

    /// The tokens whose snapshots can be asked for, each with the time from which it may be.
    fn askable(&self) -> impl Iterator<Item = (Monotonic, &String)> {
        let has_room = self.reads.len() < MAX_READS_UNDER_WAY;
        // A book that is read with no subscription behind it would never be told of a change.
        self.feed
            .awaited()
            .filter(move |(_, token)| has_room && !self.unconfirmed.contains_key(*token))
    }

    fn next_deadline(&self) -> Monotonic {
        let snapshots = self.askable().map(|(due, _)| due);
        let deadlines = snapshots.chain(self.unconfirmed.values().copied());
        deadlines.min().unwrap_or(Monotonic::NEVER)
    }

    async fn ask_for_snapshots(&mut self, now: Monotonic) -> Result<(), Problem> {
        let mut due: Vec<_> = self.askable().filter(|(due, _)| *due <= now).collect();
        due.sort();
        let tokens: Vec<String> = due.into_iter().map(|(_, token)| token.clone()).collect();
        if tokens.is_empty() {
            return Ok(());
        }
        if self.subscribes_for_snapshots {
            return self.subscribe_again(&tokens, now).await;
        }
        let room = MAX_READS_UNDER_WAY.saturating_sub(self.reads.len());
        for token in tokens.into_iter().take(room) {
            if let Some(version) = self.feed.note_asked(&token, now) {
                let read = self.clob.read_snapshot(token, version);
                self.reads.push(read.boxed());
            }
        }
        Ok(())
    }

    async fn subscribe_again(&mut self, tokens: &[String], now: Monotonic) -> Result<(), Problem> {
        if now.since(*self.silent_since.get_or_insert(now)) > LONGEST_SILENCE {
            return Err(broken("it answers pings, and sends no books"));
        }
        for token in tokens {
            self.feed.note_asked(token, now);
        }
        // A repeated subscription is ignored.
        self.operate("unsubscribe", tokens).await?;
        self.operate("subscribe", tokens).await
    }

    async fn publish(&mut self, events: &mpsc::Sender<BookEvent>) -> Result<(), Problem> {
        for event in self.feed.take_events(monotonic()) {
            let sent = events.send_timeout(event, LONGEST_DELIVERY).await;
            sent.map_err(|_| broken("its books are not being read"))?;
        }
        Ok(())
    }
}
