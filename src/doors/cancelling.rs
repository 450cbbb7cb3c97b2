//! Cancelling a bot's orders.

use std::collections::BTreeSet;

use ordermux_core::door::CancelResult;
use ordermux_core::{Code, Problem};

use super::overdue::Owner;
use super::view;
use super::visit::{Visit, unavailable};
use crate::engine::{Caller, Cancel, CancelAll, Command, OrderResult, Reply, Target};
use crate::order::{ClientName, Status};

pub async fn cancel(visit: &Visit, client: &ClientName, ids: &[String]) -> Vec<CancelResult> {
    if ids.is_empty() {
        return Vec::new();
    }
    let target = |id: &String| Ok(Target::ClientOrderId(id.as_str().into()));
    let command = Command::Cancel(Cancel {
        caller: Caller {
            name: client.clone(),
            is_admin: false,
        },
        targets: ids.iter().map(target).collect(),
    });
    let results = match run(visit, command).await {
        Ok(results) => results,
        Err(problem) => return vec![CancelResult::Unconfirmed(problem.message); ids.len()],
    };
    let owner = Owner(client.clone(), visit.venue.name.clone());
    let read = |(result, id): (&OrderResult, &String)| match read(result) {
        // It had not left, and the cancel has seen to it that it never will.
        CancelResult::NotFound => match visit.overdue.note_never_left(&owner, id) {
            Some(_) => CancelResult::Cancelled,
            None => CancelResult::NotFound,
        },
        result => result,
    };
    results.iter().zip(ids).map(read).collect()
}

pub async fn cancel_all(
    visit: &Visit,
    client: &ClientName,
    market: Option<&str>,
) -> Result<Vec<(String, CancelResult)>, Problem> {
    let owner = Owner(client.clone(), visit.venue.name.clone());
    let mut waiting = visit.overdue.waiting(&owner);
    waiting.retain(|order| market.is_none_or(|market| market == order.market));
    let command = Command::CancelAll(CancelAll {
        by: client.clone(),
        client: Some(client.clone()),
        venue: Some(visit.venue.name.clone()),
        market: market.map(str::to_owned),
    });
    let mut cancelled = Vec::new();
    for result in run(visit, command).await? {
        if let OrderResult::Sent { family, .. } = &result {
            cancelled.push((view::id_of(&family.order), read(&result)));
        }
    }

    // The engine stops the orders that have not left, but tells of them only when asked by id.
    let mut untold: BTreeSet<_> = waiting.into_iter().map(|order| order.id).collect();
    for (id, _) in &cancelled {
        untold.remove(id);
    }
    let untold = Vec::from_iter(untold);
    let results = cancel(visit, client, &untold).await;
    cancelled.extend(untold.into_iter().zip(results));
    Ok(cancelled)
}

async fn run(visit: &Visit, command: Command) -> Result<Vec<OrderResult>, Problem> {
    match visit.stop(command).await? {
        Reply::Cancelled(cancelled) => Ok(cancelled.results),
        _ => Err(unavailable("the cancel has no result; send it again")),
    }
}

fn read(result: &OrderResult) -> CancelResult {
    let (order, failure) = match result {
        OrderResult::Sent {
            family,
            cancel_failure,
            ..
        } => (&family.order, cancel_failure),
        OrderResult::NoOrder(problem) if problem.code != Code::UnknownOrder => {
            return CancelResult::Unconfirmed(problem.message.clone());
        }
        OrderResult::NoOrder(_) | OrderResult::NotSent(_) => return CancelResult::NotFound,
    };
    match order.status() {
        Status::Filled => CancelResult::Filled,
        status if status.is_final() => CancelResult::Cancelled,
        _ => {
            let mut why = "the cancel is not confirmed yet, and ordermux keeps trying".to_owned();
            if let Some(failure) = failure {
                why += &format!(": {failure}");
            }
            CancelResult::Unconfirmed(why)
        }
    }
}
