//! The door's state. All that it remembers may be lost.

use std::sync::Arc;

use moka::sync::Cache;
use tokio::sync::Semaphore;

use super::ids::Ids;
use super::signature::Verifier;
use crate::client::Clob;

const MAX_RELAYS: usize = 64;
const MAX_TOKENS: u64 = 10_000;

pub struct Entrance {
    pub clob: Arc<Clob>,
    pub ids: Ids,
    pub verifier: Verifier,
    /// The name of each token's outcome.
    pub outcomes: Cache<String, String>,
    /// Keeps relayed reads from taking all of the transport's room.
    pub relays: Semaphore,
}

impl Entrance {
    pub fn new(clob: Arc<Clob>) -> Self {
        let ids = if clob.dialect.routes.ids_are_digests {
            Ids::Digests
        } else {
            Ids::Ulids
        };
        Self {
            ids,
            verifier: Verifier::new(&clob.dialect.exchange),
            outcomes: Cache::new(MAX_TOKENS),
            relays: Semaphore::new(MAX_RELAYS),
            clob,
        }
    }

    /// Polymarket's replies and Kuest's differ in their units and in the case of their words.
    pub fn is_polymarket(&self) -> bool {
        self.ids == Ids::Digests
    }
}
