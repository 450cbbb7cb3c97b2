//! What each venue's statuses and error texts are known to mean. Words that are not listed prove
//! nothing.

mod kuest;
mod polymarket;

use ordermux_core::Code;

pub use self::kuest::{FORKAST, KUEST};
pub use self::polymarket::POLYMARKET;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Live,
    /// Accepted and not yet matched. Meanwhile it is neither listed nor cancellable.
    Delayed,
    /// Matched and awaiting the chain. Whether it is listed or cancellable is unverified.
    Settling,
    /// It has some fill, and its rest may be on the book.
    Matched,
    /// It has some fill, and no rest on the book.
    MatchedAndEnded,
    /// The venue's sources disagree on whether such an order rests.
    Undecided,
    /// Inferred to be the venue's word for any order that ended short of a full fill.
    ProbablyEnded,
    Filled,
    Cancelled,
    Expired,
    Rejected,
    /// In no table.
    Unfamiliar,
}

/// Why the venue did not cancel an order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    /// It is not on the book now: it has ended, or has not arrived.
    NotFound,
    /// It has traded, and is off the book.
    Traded,
    /// It has ended, or is in a state that cannot be cancelled.
    Declined,
}

/// One venue's words. Phrases are in lower case, and `*` in one stands for any text.
pub struct Words {
    /// A phrase must be the whole status.
    pub statuses: &'static [(&'static str, Status)],
    /// Errors that mean that nothing was placed. A phrase may be anywhere in the text, and the
    /// first that fits counts.
    pub refusals: &'static [(Code, &'static [&'static str])],
    /// HTTP statuses that refuse a whole request, whatever its body says.
    pub refusing_statuses: &'static [(u16, Code)],
    /// The beginnings of the only texts with which a 503 is a refusal.
    pub halts: &'static [&'static str],
    pub denials: &'static [(&'static str, Denial)],
}

/// Faults after which the order may exist, even if the text also has a refusal's words.
const DOUBTFUL: &[&str] = &[
    "duplicated",
    "already exists",
    "match delayed",
    "order_delayed",
    "error delaying",
    "delaying_order_error",
    "could not run the execution",
    "execution_error",
    "settlement failed",
    "transaction reverted",
    "transport error",
    "dropped response",
    "context canceled",
    "deadline exceeded",
    "internal",
    "timed out",
    "timeout",
];

fn normalize(text: &str) -> String {
    text.to_lowercase().replace('\u{2019}', "'")
}

fn mentions(text: &str, phrase: &str) -> bool {
    let mut rest = text;
    for piece in phrase.split('*') {
        match rest.split_once(piece) {
            Some((_, after)) => rest = after,
            None => return false,
        }
    }
    true
}

pub fn is_doubtful(text: &str) -> bool {
    let text = normalize(text);
    DOUBTFUL.iter().any(|phrase| mentions(&text, phrase))
}

impl Words {
    pub fn status(&self, word: &str) -> Status {
        let word = word.to_ascii_lowercase();
        let word = word.trim_start_matches("order_status_");
        for (phrase, status) in self.statuses {
            let fits = match phrase.strip_suffix('*') {
                Some(beginning) => word.starts_with(beginning),
                None => word == *phrase,
            };
            if fits {
                return *status;
            }
        }
        Status::Unfamiliar
    }

    /// `None` when the text leaves room for a live order.
    pub fn refusal(&self, text: &str) -> Option<Code> {
        if is_doubtful(text) {
            return None;
        }
        let text = normalize(text);
        for (code, phrases) in self.refusals {
            if phrases.iter().any(|phrase| mentions(&text, phrase)) {
                return Some(*code);
            }
        }
        None
    }

    pub fn refusing_status(&self, status: u16) -> Option<Code> {
        let mut statuses = self.refusing_statuses.iter();
        let (_, code) = statuses.find(|(listed, _)| *listed == status)?;
        Some(*code)
    }

    pub fn is_halt(&self, text: &str) -> bool {
        let text = normalize(text);
        self.halts.iter().any(|phrase| text.starts_with(phrase))
    }

    pub fn denial(&self, reason: &str) -> Option<Denial> {
        let reason = normalize(reason);
        let mut denials = self.denials.iter();
        let (_, denial) = denials.find(|(phrase, _)| mentions(&reason, phrase))?;
        Some(*denial)
    }
}
