//! The engine's own reasons for not doing something, in the caller's words.

use std::time::Duration;

use ordermux_core::{Code, Problem};

pub fn id_conflict() -> Problem {
    let message = "this client_order_id names a different order; use a new one";
    Problem::new(Code::IdConflict, message)
}

pub fn skipped(why: &str) -> Problem {
    Problem::new(Code::Skipped, why)
}

/// Skipped for a reason that a repeat would meet again.
pub fn skipped_for_good(why: &str) -> Problem {
    Problem {
        retryable: false,
        ..skipped(why)
    }
}

pub fn spread_failed() -> Problem {
    skipped("another order of the batch was not accepted")
}

pub fn overtaken() -> Problem {
    skipped("a cancel, or another request with the same client_order_id, overtook the order")
}

pub fn unknown_order() -> Problem {
    Problem::new(Code::UnknownOrder, "this client has no such order")
}

pub fn no_budget() -> Problem {
    let message =
        "the venue's rate budget has no room within max_wait_ms; wait longer or send less";
    Problem::new(Code::RateLimited, message)
}

pub fn stranded() -> Problem {
    let message = "the order's account is no longer configured; restore it, or cancel at the venue";
    Problem::new(Code::UnknownVenue, message)
}

pub fn missed_by_wipe() -> Problem {
    let message = "orders that were placed with other API credentials may still be live; \
                   put those back, or cancel the orders at the venue";
    Problem::new(Code::VenueAuth, message)
}

pub fn journal_unavailable(cause: &str) -> Problem {
    let message = format!(
        "the journal is unavailable ({cause}), so this order was not sent now; send it again"
    );
    Problem::new(Code::JournalUnavailable, message)
}

pub fn deposed() -> Problem {
    journal_unavailable("another replica has taken over")
}

/// The successor has shown the order already, so its id stays taken and a repeat would only replay this.
pub fn never_sent() -> Problem {
    skipped_for_good(
        "the order was recorded but never sent, because another replica took over; \
         place it again under a new client_order_id",
    )
}

pub fn asked_for_quiet(left: Duration) -> Problem {
    let seconds = left.as_secs() + 1;
    let message = format!("the venue asked for quiet; try again in {seconds} s");
    Problem::new(Code::RateLimited, message)
}

/// These say nothing about whether the id is in use, so they stop no other copy of the order.
pub fn promises_nothing(problem: &Problem) -> bool {
    matches!(problem.code, Code::JournalUnavailable | Code::InvalidOrder)
}
