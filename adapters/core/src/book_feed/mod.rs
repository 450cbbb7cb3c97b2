//! Books from a stream that sends only numbered changes, which are laid over a snapshot from REST.

mod sequence;
mod subscription;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
pub use sequence::{Change, Snapshot};
use serde_json::Value;
use subscription::Subscription;
use tokio::sync::mpsc;
use tokio::time::sleep;

use crate::clock::{Monotonic, monotonic};
use crate::live_book::{BookEvent, WantedBooks};
use crate::socket::{Socket, broken};
use crate::{Market, Problem};

/// Orders read books on the same budget, so snapshots go one at a time, and this far apart.
const BETWEEN_SNAPSHOTS: Duration = Duration::from_millis(250);
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(10);

pub enum Message {
    /// The venue has granted the request with this id.
    Granted(i64),
    /// For the market with this [`Feed::key`]. `None` if the change is unreadable or late.
    Change(String, Option<Change>),
    Other,
}

/// One venue's way of saying these things.
#[async_trait]
pub trait Feed: Sync {
    /// How changes name the market.
    fn key(&self, market: &Market) -> String;

    /// `method` is `subscribe` or `unsubscribe`.
    fn request(&self, method: &str, id: i64, market: &Market) -> Value;

    fn read(&self, message: &Value) -> Message;

    async fn snapshot(&self, market: &Market) -> Result<Snapshot, Problem>;

    /// Fails if the market's book can no longer be traded on. Asked before each snapshot but the
    /// first.
    async fn check_market(&self, _market: &Market) -> Result<(), Problem> {
        Ok(())
    }
}

/// Runs until the socket fails, or the list of wanted books is dropped.
pub async fn follow(
    feed: &impl Feed,
    socket: Socket,
    mut wanted: WantedBooks,
    events: &mpsc::Sender<BookEvent>,
) -> Result<(), Problem> {
    let mut link = Link {
        feed,
        socket,
        events,
        subscriptions: BTreeMap::new(),
        last_id: 0,
    };
    let mut reads = FuturesUnordered::new();
    let mut next_read_at = Monotonic::LONG_AGO;
    wanted.mark_changed();
    loop {
        let now = monotonic();
        let mut wake_at = link.subscribe(now).await?.min(now + LONGEST_SLEEP);
        if reads.is_empty()
            && let Some(subscription) = link.next_to_read()
        {
            let due = subscription.read_due().max(next_read_at);
            if due <= now {
                let market = subscription.market.clone();
                let is_first = subscription.begin_read();
                reads.push(read_snapshot(feed, subscription.id, market, is_first));
            } else {
                wake_at = wake_at.min(due);
            }
        }
        tokio::select! {
            message = link.socket.receive() => link.take_message(&message?).await?,
            Some((id, snapshot)) = reads.next() => {
                next_read_at = monotonic() + BETWEEN_SNAPSHOTS;
                link.take_snapshot(id, snapshot).await?;
            }
            changed = wanted.changed() => {
                if changed.is_err() {
                    return Ok(());
                }
                let markets = wanted.borrow_and_update().clone();
                link.want(markets).await?;
            }
            () = sleep(wake_at.since(now)) => {}
        }
    }
}

/// A failed read leaves only its own book unknown, and is tried again.
async fn read_snapshot(
    feed: &impl Feed,
    id: i64,
    market: Arc<Market>,
    is_first: bool,
) -> (i64, Option<Snapshot>) {
    if !is_first && feed.check_market(&market).await.is_err() {
        return (id, None);
    }
    (id, feed.snapshot(&market).await.ok())
}

struct Link<'a, F> {
    feed: &'a F,
    socket: Socket,
    events: &'a mpsc::Sender<BookEvent>,
    /// By [`Feed::key`].
    subscriptions: BTreeMap<String, Subscription>,
    last_id: i64,
}

impl<F: Feed> Link<'_, F> {
    async fn want(&mut self, markets: Vec<Arc<Market>>) -> Result<(), Problem> {
        let mut unwanted = std::mem::take(&mut self.subscriptions);
        for market in markets {
            let key = self.feed.key(&market);
            // A market that is switched off may keep a book that nobody can trade on.
            if market.closed {
                let loss = unwanted.get_mut(&key).and_then(Subscription::lose);
                deliver(self.events, loss).await?;
            } else if !self.subscriptions.contains_key(&key) {
                let known = unwanted.remove(&key);
                let subscription =
                    known.unwrap_or_else(|| Subscription::new(self.new_id(), market));
                self.subscriptions.insert(key, subscription);
            }
        }
        for subscription in unwanted.into_values() {
            let id = self.new_id();
            let request = self.feed.request("unsubscribe", id, &subscription.market);
            self.socket.send(&request).await?;
        }
        Ok(())
    }

    fn new_id(&mut self) -> i64 {
        self.last_id += 1;
        self.last_id
    }

    /// Sends the requests that are due, and returns when the next one is.
    async fn subscribe(&mut self, now: Monotonic) -> Result<Monotonic, Problem> {
        let mut next = Monotonic::NEVER;
        for own in self.subscriptions.values_mut() {
            if own.request_due() <= now {
                own.note_request(now);
                let request = self.feed.request("subscribe", own.id, &own.market);
                self.socket.send(&request).await?;
            }
            next = next.min(own.request_due());
        }
        Ok(next)
    }

    fn next_to_read(&mut self) -> Option<&mut Subscription> {
        let subscriptions = self.subscriptions.values_mut();
        subscriptions.min_by_key(|own| own.read_due())
    }

    fn with_id(&mut self, id: i64) -> Option<&mut Subscription> {
        self.subscriptions.values_mut().find(|own| own.id == id)
    }

    async fn take_message(&mut self, message: &Value) -> Result<(), Problem> {
        match self.feed.read(message) {
            Message::Granted(id) => {
                if let Some(subscription) = self.with_id(id) {
                    subscription.note_granted();
                }
            }
            Message::Change(key, change) => {
                if let Some(subscription) = self.subscriptions.get_mut(&key) {
                    let event = subscription.take_change(change, monotonic());
                    deliver(self.events, event).await?;
                }
            }
            Message::Other => {}
        }
        Ok(())
    }

    async fn take_snapshot(&mut self, id: i64, snapshot: Option<Snapshot>) -> Result<(), Problem> {
        let subscription = self.with_id(id);
        let event = subscription.and_then(|own| own.take_snapshot(snapshot, monotonic()));
        deliver(self.events, event).await
    }
}

async fn deliver(
    events: &mpsc::Sender<BookEvent>,
    event: Option<BookEvent>,
) -> Result<(), Problem> {
    let Some(event) = event else {
        return Ok(());
    };
    let sent = events.send_timeout(event, DELIVERY_TIMEOUT).await;
    sent.map_err(|_| broken("its books are not being read"))
}
