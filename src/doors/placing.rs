//! Placing a bot's orders, and answering before its SDK gives up.

use std::time::Duration;

use ordermux_core::door::{BotOrder, Draft, Placement, State};
use ordermux_core::{Code, Problem};
use tokio::time::{sleep, timeout};
use tracing::Instrument;

use super::overdue::Owner;
use super::visit::{Visit, problem_of, unavailable};
use super::{reading, view};
use crate::engine::{Command, OrderResult, Place, Reply};
use crate::order::{BatchId, ClientName, Delivery, Mode, NewOrder, OrderType};
use crate::runtime::NoReply;

/// As in the API.
const MAX_WAIT: Duration = Duration::from_secs(1);
/// By then a command that met with silence has run, or never will.
const LONGEST_SILENCE: Duration = Duration::from_secs(90);

/// Telemetry numbers the outcomes in this order.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Accepted,
    Rejected,
    Unknown,
    NotSent,
}

pub async fn place(visit: &Visit, client: &ClientName, drafts: Vec<Draft>) -> Vec<Placement> {
    if drafts.is_empty() {
        return Vec::new();
    }
    let owner = Owner(client.clone(), visit.venue.name.clone());
    let mut undecided = Vec::with_capacity(drafts.len());
    let mut orders = Vec::with_capacity(drafts.len());
    for draft in drafts {
        // An order that never left may leave now.
        let earlier = visit.overdue.get(&owner, &draft.id);
        if earlier.is_some_and(|order| order.state == State::NotPlaced) {
            visit.overdue.forget(&owner, &draft.id);
        }
        undecided.push(view::of_draft(&draft));
        orders.push(Ok(new_order(visit, draft)));
    }
    let command = Command::Place(Place {
        client: client.clone(),
        batch_id: BatchId(visit.runtime.new_id()),
        orders,
        mode: Mode::Independent,
        max_wait: MAX_WAIT,
        wait_for_fills: false,
        dry_run: false,
        idempotency_key: None,
    });

    let running = run(visit.clone(), command, undecided.len());
    let mut running = tokio::spawn(running.in_current_span());
    let answered = timeout(visit.time_left(), &mut running).await;
    let answered = match answered {
        Ok(Ok(Some(placements))) => return placements,
        other => other.is_ok(),
    };
    for order in &undecided {
        visit.overdue.add(&owner, order.clone());
    }
    let ids = undecided.iter().map(|order| order.id.clone()).collect();
    let visit = visit.clone();
    let follow = async move {
        let late = if answered { None } else { running.await.ok() };
        settle(&visit, &owner, ids, late.flatten()).await;
    };
    tokio::spawn(follow.in_current_span());
    let taken = |order: BotOrder| Placement::Taken(Box::new(order));
    undecided.into_iter().map(taken).collect()
}

fn new_order(visit: &Visit, draft: Draft) -> NewOrder {
    let request = draft.request;
    let order_type = if request.price.is_some() && request.size.is_some() {
        OrderType::Limit
    } else {
        OrderType::Market
    };
    NewOrder {
        client_order_id: Some(draft.id.as_str().into()),
        venue: Some(visit.venue.name.to_string()),
        market: Some(draft.market),
        instrument: None,
        side: request.side,
        order_type,
        price: request.price,
        size: request.size,
        notional: request.notional,
        time_in_force: request.time_in_force,
        expires_at: request.expires_at,
        post_only: request.post_only,
        reduce_only: request.reduce_only,
        round: request.round,
        options: request.options.0,
    }
}

/// `None` if the engine may have been handed the orders, and has said nothing.
async fn run(visit: Visit, command: Command, count: usize) -> Option<Vec<Placement>> {
    let count_as = |outcome: Outcome, orders: usize| {
        let telemetry = visit.runtime.telemetry();
        telemetry.count(&visit.venue.name, outcome as usize, orders as u64);
    };
    let problem = match visit.runtime.run(visit.arrived_at, command).await {
        Ok(Reply::Placed(results)) => {
            let outcomes: Vec<_> = results.iter().filter_map(new_outcome).collect();
            for run in outcomes.chunk_by(|one, next| one == next) {
                count_as(*run.first()?, run.len());
            }
            return Some(results.into_iter().map(placement).collect());
        }
        Ok(Reply::Refused(refusal)) => problem_of(refusal),
        Err(NoReply::NotRun(why)) => unavailable(why),
        Ok(_) | Err(NoReply::Silence(_)) => {
            count_as(Outcome::Unknown, count);
            return None;
        }
    };
    count_as(Outcome::NotSent, count);
    Some(vec![Placement::NotSent(problem); count])
}

/// `None` for a replay.
fn new_outcome(result: &OrderResult) -> Option<Outcome> {
    match result {
        OrderResult::Sent { replayed: true, .. } => None,
        OrderResult::Sent { family, .. } => Some(match family.order.state.delivery {
            Delivery::Placed => Outcome::Accepted,
            Delivery::Rejected | Delivery::NotPlaced => Outcome::Rejected,
            Delivery::Sending | Delivery::Unknown => Outcome::Unknown,
        }),
        OrderResult::NotSent(_) | OrderResult::NoOrder(_) => Some(Outcome::NotSent),
    }
}

fn placement(result: OrderResult) -> Placement {
    let not_placed = || Problem::new(Code::VenueRefused, "the order never reached the book");
    let order = match result {
        OrderResult::Sent { family, .. } => family.order,
        OrderResult::NotSent(unsent) => {
            return Placement::NotSent(unsent.error.unwrap_or_else(not_placed));
        }
        OrderResult::NoOrder(problem) => return Placement::NotSent(problem),
    };
    match (order.state.delivery, &order.state.problem) {
        (Delivery::Rejected, Some(problem)) => Placement::Rejected(Problem::clone(problem)),
        (Delivery::Rejected | Delivery::NotPlaced, _) => Placement::Rejected(not_placed()),
        _ => Placement::Taken(Box::new(view::of_order(&order))),
    }
}

/// Notes what became of orders that the bot was told are on their way.
async fn settle(visit: &Visit, owner: &Owner, ids: Vec<String>, late: Option<Vec<Placement>>) {
    if late.is_none() {
        sleep(LONGEST_SILENCE).await;
    }
    let mut placements = late.into_iter().flatten();
    for id in ids {
        let why = match placements.next() {
            Some(Placement::Taken(_) | Placement::Rejected(_)) => {
                visit.overdue.forget(owner, &id);
                continue;
            }
            Some(Placement::NotSent(problem)) => problem.message,
            None => "the engine never got it".to_owned(),
        };
        // An earlier copy may have left, or this one without an answer.
        match reading::recorded(visit, &owner.0, &id).await {
            Ok(Some(_)) => visit.overdue.forget(owner, &id),
            Ok(None) => {
                tracing::warn!(
                    id,
                    why,
                    "an order that a door answered as placed never left"
                );
                if let Some(order) = visit.overdue.note_never_left(owner, &id) {
                    visit.overdue.announce(owner, order);
                }
            }
            // Lookups ask the journal first, so they show this only once it agrees.
            Err(_) => drop(visit.overdue.note_never_left(owner, &id)),
        }
    }
}
