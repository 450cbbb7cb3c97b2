//! What one stream connection has logged in and subscribed to.

use std::collections::{BTreeSet, HashMap};

use serde_json::Value;

const MAX_SUBSCRIPTIONS: usize = 256;

#[derive(PartialEq, Eq)]
pub struct Subscription {
    pub topic: &'static str,
    pub account: String,
    /// `None` for every market.
    pub group: Option<String>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct BookTopic {
    pub market: String,
    /// So many of the best levels, once a second. `None` for the changes.
    pub depth: Option<usize>,
}

impl BookTopic {
    pub fn changes(market: &str) -> Self {
        Self {
            market: market.into(),
            depth: None,
        }
    }
}

pub struct Push {
    pub topic: &'static str,
    pub account: String,
    pub group: String,
    pub body: Value,
}

#[derive(Default)]
pub struct Session {
    pub login: Option<String>,
    subscriptions: Vec<Subscription>,
    /// Set to hang up after the reply.
    pub closing: bool,
    /// Whether it came in by the public stream's path.
    pub is_public: bool,
    /// Only markets that exist, which bounds this and the next two.
    pub books: BTreeSet<BookTopic>,
    pub awaited_snapshots: Vec<BookTopic>,
    /// How many public messages it has been sent, by whatever the venue counts them.
    pub book_messages: HashMap<String, u64>,
    /// Whether it asked for the events that a CLOB leaves out by default.
    pub wants_extras: bool,
}

impl Session {
    pub fn subscribe(&mut self, subscription: Subscription, wanted: bool) {
        self.subscriptions.retain(|held| *held != subscription);
        if wanted && self.subscriptions.len() < MAX_SUBSCRIPTIONS {
            self.subscriptions.push(subscription);
        }
    }

    /// Returns whether that started a subscription.
    pub fn follow(&mut self, topic: BookTopic, wanted: bool) -> bool {
        if wanted {
            return self.books.insert(topic);
        }
        self.books.remove(&topic);
        false
    }

    /// Whether it is sent the changes to this market's book.
    pub fn follows(&self, market: &str) -> bool {
        !self.books.is_empty() && self.books.contains(&BookTopic::changes(market))
    }

    /// Whether it has a private subscription.
    pub fn is_subscribed(&self) -> bool {
        !self.subscriptions.is_empty()
    }

    pub fn wants(&self, push: &Push) -> bool {
        self.subscriptions.iter().any(|held| {
            held.topic == push.topic
                && held.account == push.account
                && held.group.as_ref().is_none_or(|group| *group == push.group)
        })
    }
}
