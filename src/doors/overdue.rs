//! Orders that a bot was told are on their way, because its answer could wait no longer. Until one
//! leaves, the journal has nothing of it, and if it never leaves, never will.
//!
//! Only lookups go by this, and the journal overrules it. It is this replica's own, and may be lost.

use std::time::Duration;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use ordermux_core::clock::now_ms;
use ordermux_core::door::{BotOrder, State};
use tokio::sync::broadcast;

use crate::order::{ClientName, VenueName};

const MAX_ORDERS: u64 = 20_000;
const KEPT_FOR: Duration = Duration::from_secs(24 * 3600);
const MAX_UNREAD_ENDS: usize = 1024;

/// A client at a venue.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Owner(pub ClientName, pub VenueName);

pub struct Overdue {
    orders: Cache<(Owner, String), BotOrder>,
    ends: broadcast::Sender<(Owner, BotOrder)>,
}

impl Default for Overdue {
    fn default() -> Self {
        Self {
            orders: Cache::builder()
                .max_capacity(MAX_ORDERS)
                .eviction_policy(EvictionPolicy::lru())
                .time_to_live(KEPT_FOR)
                .build(),
            ends: broadcast::Sender::new(MAX_UNREAD_ENDS),
        }
    }
}

impl Overdue {
    pub fn add(&self, owner: &Owner, order: BotOrder) {
        self.orders.insert((owner.clone(), order.id.clone()), order);
    }

    pub fn forget(&self, owner: &Owner, id: &str) {
        let key = (owner.clone(), id.to_owned());
        if self.orders.contains_key(&key) {
            self.orders.invalidate(&key);
        }
    }

    /// Returns the order as it now stands, unless it was forgotten meanwhile.
    pub fn note_never_left(&self, owner: &Owner, id: &str) -> Option<BotOrder> {
        let order = BotOrder {
            state: State::NotPlaced,
            is_final: true,
            updated_at: now_ms(),
            ..self.get(owner, id)?
        };
        self.add(owner, order.clone());
        Some(order)
    }

    /// Tells the bot's streams of an order that the journal will have no event for.
    pub fn announce(&self, owner: &Owner, order: BotOrder) {
        let _ = self.ends.send((owner.clone(), order));
    }

    pub fn announcements(&self) -> broadcast::Receiver<(Owner, BotOrder)> {
        self.ends.subscribe()
    }

    pub fn get(&self, owner: &Owner, id: &str) -> Option<BotOrder> {
        self.orders.get(&(owner.clone(), id.to_owned()))
    }

    /// Those that may yet leave.
    pub fn waiting(&self, owner: &Owner) -> Vec<BotOrder> {
        let mut waiting = Vec::new();
        for (key, order) in &self.orders {
            if key.0 == *owner && order.state == State::Undecided {
                waiting.push(order);
            }
        }
        waiting
    }
}
