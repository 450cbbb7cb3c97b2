//! One request of orders: stamped, signed while the journal commits, and sent once.

use std::sync::Arc;

use ordermux_core::venue::BatchMode;
use ordermux_core::{Code, Handle, Outcome, Problem, Shaped, Staged};
use tracing::{Instrument, Span};

use super::changed_rules;
use super::signing::Signing;
use super::{Job, Term};
use crate::engine::{Input, JobId, VenuePolicy};
use crate::order::OrderId;
use crate::runtime::bounds::{self, guarded, guarded_call};
use crate::runtime::venue_client::VenueClient;

/// A request that waits for the engine's `Send` or `Discard`.
pub struct StagedRequest {
    venue: Arc<VenuePolicy>,
    client: Arc<VenueClient>,
    staged: Arc<dyn Staged>,
    orders: Vec<Shaped>,
    /// Sending is set off by the journal's thread, which knows no request id for the log.
    span: Span,
}

pub async fn stage(
    term: Arc<Term>,
    job: JobId,
    venue: Arc<VenuePolicy>,
    orders: Vec<Shaped>,
    mode: BatchMode,
) -> Vec<Job> {
    let stamped = guarded_call(|| stamp(&term, venue, orders, mode));
    let (request, handles) = match stamped.flatten() {
        Ok(stamped) => stamped,
        Err(problem) => return term.handle(Input::Staged(job, Err(problem))),
    };
    let signing = Signing::start(&request.staged, request.orders.len());
    let staged = request.staged.clone();
    let limit = bounds::for_placing(request.venue.timeout);
    term.staged.lock().insert(job, request);
    let jobs = term.handle(Input::Staged(job, Ok(handles)));
    // Only now, so that the commit is under way during the signing.
    term.spawn(term.job(async move {
        signing.finish().await;
        let fetched = guarded(limit, staged.fetch_signatures()).await;
        Input::Signed(job, fetched.flatten())
    }));
    jobs
}

fn stamp(
    term: &Term,
    venue: Arc<VenuePolicy>,
    orders: Vec<Shaped>,
    mode: BatchMode,
) -> Result<(StagedRequest, Vec<Handle>), Problem> {
    let client = term.services.venues.get(&venue)?;
    let borrowed: Vec<&Shaped> = orders.iter().collect();
    let staged = client.adapter.clone().stage(&borrowed, mode)?;
    let handles = staged.handles();
    if handles.len() != orders.len() {
        return Err(bounds::adapter_fault());
    }
    let request = StagedRequest {
        venue,
        client,
        staged,
        orders,
        span: Span::current(),
    };
    Ok((request, handles))
}

pub async fn send(
    job: JobId,
    request: Option<StagedRequest>,
    chosen: Vec<usize>,
    order_ids: Vec<OrderId>,
) -> Input {
    let Some(request) = request else {
        // It was sent or discarded before, and nothing here can tell which.
        return Input::Answered(job, vec![Outcome::unmatched(); chosen.len()]);
    };
    let sending = request.send(&chosen, &order_ids);
    Input::Answered(job, sending.instrument(request.span.clone()).await)
}

impl StagedRequest {
    async fn send(&self, chosen: &[usize], order_ids: &[OrderId]) -> Vec<Outcome> {
        let limit = bounds::for_placing(self.venue.timeout);
        let sent = guarded(limit, async { self.staged.send(chosen).await }).await;
        let mut outcomes = one_for_each(sent, chosen.len());
        for (order_id, outcome) in order_ids.iter().zip(&outcomes) {
            log(*order_id, &self.venue.name, outcome);
        }
        let orders = chosen.iter().filter_map(|at| self.orders.get(*at));
        let orders: Vec<_> = orders.collect();
        changed_rules::explain(&self.client, &orders, &mut outcomes).await;
        outcomes
    }
}

/// Once `send` has been called, any fault of the adapter's leaves every order in doubt.
fn one_for_each(sent: Result<Vec<Outcome>, Problem>, count: usize) -> Vec<Outcome> {
    match sent {
        Ok(outcomes) if outcomes.len() == count => outcomes,
        Ok(_) => vec![Outcome::unmatched(); count],
        Err(problem) => {
            let unknown = Outcome::Unknown {
                problem: Problem::new(Code::NoAnswer, problem.message),
                unconfirmed_venue_id: None,
                was_answered: false,
            };
            vec![unknown; count]
        }
    }
}

fn log(order: OrderId, venue: &str, outcome: &Outcome) {
    match outcome {
        Outcome::Accepted(report) => {
            tracing::debug!(%order, venue, id = report.venue_order_id, "accepted");
        }
        Outcome::Rejected(problem) => tracing::debug!(%order, venue, %problem, "rejected"),
        Outcome::NotSent(problem) => tracing::debug!(%order, venue, %problem, "not sent"),
        Outcome::Unknown { problem, .. } => tracing::warn!(%order, venue, %problem, "unknown"),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use ordermux_core::{Progress, Report};

    use super::*;

    fn is_all_unknown(outcomes: &[Outcome], count: usize) -> bool {
        let is_unknown = |outcome: &Outcome| matches!(outcome, Outcome::Unknown { .. });
        outcomes.len() == count && outcomes.iter().all(is_unknown)
    }

    #[tokio::test]
    async fn a_send_that_panics_or_never_returns_is_unknown() {
        let limit = Duration::from_millis(10);
        let panicked = guarded(limit, async { panic!("a fault in an adapter") }).await;
        assert!(is_all_unknown(&one_for_each(panicked, 2), 2));
        let stuck = guarded(limit, std::future::pending()).await;
        assert!(is_all_unknown(&one_for_each(stuck, 2), 2));
    }

    #[test]
    fn too_few_outcomes_are_given_to_no_order() {
        let accepted = Outcome::Accepted(Report::new("1", Progress::Resting));
        assert!(is_all_unknown(&one_for_each(Ok(vec![accepted]), 2), 2));
    }
}
