//! What is remembered between lookups. All of it may be lost, which only puts a verdict off.

use ordermux_core::clock::{Monotonic, monotonic};

use crate::expiring::Expiring;
use crate::payer::Payer;
use crate::tokens::Token;
use crate::words::Denial;

/// An order that has an id, and that clean reads neither list as open nor show to have ended.
#[derive(Clone, Copy, Debug)]
pub struct Miss {
    pub since: Monotonic,
    /// How the venue has answered cancels by id since then, and when it first did.
    pub denial: Option<(Denial, Monotonic)>,
    /// When the adapter last sent a cancel of its own for it.
    pub cancelled_at: Monotonic,
}

pub struct Memory {
    /// By order id.
    pub misses: Expiring<Miss>,
    /// The young orders that a read has shown, so that lag cannot explain their absence.
    pub shown: Expiring<()>,
    /// When each lost order was last searched for.
    pub searches: Expiring<Monotonic>,
    /// By order id, for the fees of pushed fills.
    pub payers: Expiring<Payer>,
    /// The orders with a trade that was reported without its fee.
    pub owed_fees: Expiring<()>,
    /// By condition: its tokens in order, and on Forkast those whose rules have been read.
    pub tokens: Expiring<Vec<Token>>,
    pub siblings: Expiring<Vec<String>>,
    /// The latest 425 or 503, around which the venue's records may be stale.
    pub unhealthy_at: Monotonic,
    pub streaming_since: Option<Monotonic>,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            misses: Expiring::default(),
            shown: Expiring::default(),
            searches: Expiring::default(),
            payers: Expiring::default(),
            owed_fees: Expiring::default(),
            tokens: Expiring::default(),
            siblings: Expiring::default(),
            unhealthy_at: Monotonic::LONG_AGO,
            streaming_since: None,
        }
    }
}

impl Memory {
    pub fn note_miss(&mut self, id: &str) -> Miss {
        let miss = self.misses.get(id).copied().unwrap_or(Miss {
            since: monotonic(),
            denial: None,
            cancelled_at: Monotonic::LONG_AGO,
        });
        self.misses.insert(id, miss);
        miss
    }

    /// A denial from before the first miss is dropped, since the order may have arrived after it.
    pub fn note_cancel_answer(&mut self, id: &str, denial: Option<Denial>) {
        if let Some(miss) = self.misses.get(id)
            && miss.denial.map(|(known, _)| known) != denial
        {
            miss.denial = denial.map(|denial| (denial, monotonic()));
        }
    }
}
