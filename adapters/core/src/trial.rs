//! What a trial with real orders saw, and what an adapter makes of it.

use crate::Problem;
use crate::clock::Monotonic;
use crate::tape::{Exchange, Tape};

pub const NEEDS_A_FILL: &str = "it needs a fill";
pub const NEEDS_A_TAKER: &str = "it needs an order that trades at once";
pub const NEEDS_A_FAULT: &str = "it needs a fault at the venue";
pub const NEEDS_OTHER_ORDERS: &str = "the trial places no such order";
pub const NEEDS_TIME: &str = "it takes longer than a trial";
pub const NEEDS_BOOKS: &str = "the trial follows no book";
pub const NOT_SEEN: &str = "this run did not show it";

/// An order that left, as the engine knew it at the end.
#[derive(Clone, Debug)]
pub struct Sent {
    /// The [`Handle::key`](crate::Handle::key).
    pub handle: String,
    pub venue_order_id: Option<String>,
    pub was_placed: bool,
    /// Why it was refused, or why it was in doubt.
    pub problem: Option<Problem>,
}

/// A part is `None` if the trial did not get that far.
#[derive(Default)]
pub struct Evidence {
    pub tape: Tape,
    /// It went alone, and was later replaced.
    pub first: Option<Sent>,
    /// A sound order, and after it one that breaks the market's rules.
    pub batch: Option<[Sent; 2]>,
    /// The id of an order that had ended, and was named in a cancel beside live ones.
    pub ended_in_cancel: Option<String>,
    /// The id of a cancelled order, and when it was known to have ended.
    pub cancelled: Option<(String, Monotonic)>,
    pub stream_was_live: bool,
}

impl Evidence {
    pub fn exchanges(&self) -> impl DoubleEndedIterator<Item = &Exchange> {
        self.tape.exchanges.iter()
    }

    /// The requests about the cancelled order that were made after its end, the latest first.
    pub fn asked_after_the_end(&self) -> impl Iterator<Item = &Exchange> {
        self.exchanges().rev().filter(|exchange| {
            let cancelled = self.cancelled.as_ref();
            cancelled.is_some_and(|(id, at)| exchange.asked_at >= *at && exchange.mentions(id))
        })
    }
}

/// Each text says what was seen, or why nothing was.
#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Confirmed(String),
    /// The venue does otherwise, and the adapter copes with that as it is configured.
    Tolerated(String),
    Contradicted {
        seen: String,
        change: &'static str,
    },
    NotTested(&'static str),
}

impl Verdict {
    pub fn confirmed(seen: impl Into<String>) -> Self {
        Self::Confirmed(seen.into())
    }

    pub fn tolerated(seen: impl Into<String>) -> Self {
        Self::Tolerated(seen.into())
    }

    pub fn contradicted(seen: impl Into<String>, change: &'static str) -> Self {
        let seen = seen.into();
        Self::Contradicted { seen, change }
    }
}

pub struct Assumption {
    /// As it stands in the venue's table in `docs/venues.md`.
    pub text: &'static str,
    pub verdict: Verdict,
}

impl Assumption {
    /// `None` if this run has no evidence either way.
    pub fn judged(text: &'static str, verdict: Option<Verdict>) -> Self {
        let verdict = verdict.unwrap_or(Verdict::NotTested(NOT_SEEN));
        Self { text, verdict }
    }

    /// For one that no trial can settle.
    pub fn untested(text: &'static str, why: &'static str) -> Self {
        let verdict = Verdict::NotTested(why);
        Self { text, verdict }
    }
}
