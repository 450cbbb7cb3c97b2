//! Why a request got no reply, and whether the venue may have acted on it.

use std::fmt;

use crate::{Code, Outcome, Problem};

/// Each text is the cause, with no secret or URL in it.
#[derive(Debug)]
pub enum Failure {
    /// Its lane had no room for one more request.
    Busy,
    /// No connection could be made.
    Unreachable(String),
    /// Its connection failed before the body was written.
    Unwritten(String),
    /// The venue declared, in HTTP/2's terms, that it did not process the request.
    Unprocessed(String),
    /// It was written, and then timed out or lost its connection or stream.
    Lost(String),
    /// A reply came, and is too large or badly encoded.
    Unreadable(String),
}

impl Failure {
    pub fn outcome(&self) -> Outcome {
        match self {
            Self::Busy | Self::Unreachable(_) | Self::Unwritten(_) | Self::Unprocessed(_) => {
                Outcome::NotSent(self.problem())
            }
            Self::Lost(_) | Self::Unreadable(_) => Outcome::Unknown {
                problem: Problem::new(Code::NoAnswer, self.to_string()),
                unconfirmed_venue_id: None,
                was_answered: false,
            },
        }
    }

    pub fn problem(&self) -> Problem {
        Problem::new(Code::VenueUnavailable, self.to_string())
    }

    /// Whether a connection had been made, and may now be dead.
    pub(super) fn blames_connection(&self) -> bool {
        matches!(self, Self::Unwritten(_) | Self::Lost(_))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Busy => f.write_str("too many requests to the venue are unanswered"),
            Self::Unreachable(cause) => write!(f, "cannot connect to the venue: {cause}"),
            Self::Unwritten(cause) => write!(f, "the request could not be written: {cause}"),
            Self::Unprocessed(cause) => write!(f, "the venue did not process the request: {cause}"),
            Self::Lost(cause) => write!(f, "the venue did not answer: {cause}"),
            Self::Unreadable(cause) => write!(f, "the venue's answer is unreadable: {cause}"),
        }
    }
}
