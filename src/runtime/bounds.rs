//! Every job gets its answer: an adapter that panics or never returns is a failure like any other.
//!
//! An adapter bounds each of its own requests. These limits are wider, and only catch its faults.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use ordermux_core::{Code, Problem};
use tokio::time::timeout;

/// For a few requests in a row, each of which may wait for budget.
pub fn for_reads(venue_timeout: Duration) -> Duration {
    venue_timeout * 6 + Duration::from_secs(15)
}

pub fn for_placing(venue_timeout: Duration) -> Duration {
    venue_timeout * 2 + Duration::from_secs(5)
}

/// For lookups and cancels, which may take a request for each order.
pub fn for_many_requests(venue_timeout: Duration) -> Duration {
    venue_timeout * 4 + Duration::from_secs(120)
}

pub async fn guarded<T>(limit: Duration, work: impl Future<Output = T>) -> Result<T, Problem> {
    match timeout(limit, AssertUnwindSafe(work).catch_unwind()).await {
        Ok(Ok(output)) => Ok(output),
        Ok(Err(_panic)) => Err(adapter_fault()),
        Err(_elapsed) => {
            let message = format!("the venue did not answer within {} ms", limit.as_millis());
            Err(Problem::new(Code::VenueUnavailable, message))
        }
    }
}

pub fn guarded_call<T>(work: impl FnOnce() -> T) -> Result<T, Problem> {
    std::panic::catch_unwind(AssertUnwindSafe(work)).map_err(|_panic| adapter_fault())
}

pub fn adapter_fault() -> Problem {
    Problem::new(
        Code::VenueUnavailable,
        "the venue's adapter failed, which is a fault in ordermux; see its log",
    )
}
