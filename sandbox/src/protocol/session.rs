//! What one stream connection has logged in and subscribed to.

use serde_json::Value;

const MAX_SUBSCRIPTIONS: usize = 256;

#[derive(PartialEq, Eq)]
pub struct Subscription {
    pub topic: &'static str,
    pub account: String,
    /// `None` for every market.
    pub group: Option<String>,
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
}

impl Session {
    pub fn subscribe(&mut self, subscription: Subscription, wanted: bool) {
        self.subscriptions.retain(|held| *held != subscription);
        if wanted && self.subscriptions.len() < MAX_SUBSCRIPTIONS {
            self.subscriptions.push(subscription);
        }
    }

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
