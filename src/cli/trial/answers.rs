//! Reading what the engine says of one order.

use std::sync::Arc;

use super::report::venue_id;
use crate::engine::OrderResult;
use crate::order::{Order, Status};

pub fn sent(result: Option<&OrderResult>) -> Result<Arc<Order>, String> {
    let problem = match result {
        Some(OrderResult::Sent { family, .. }) => return Ok(family.order.clone()),
        Some(OrderResult::NotSent(unsent)) => unsent.error.as_ref(),
        Some(OrderResult::NoOrder(problem)) => Some(problem),
        None => None,
    };
    let why = problem.map(|problem| format!(": {problem}"));
    Err(format!("the order was not sent{}", why.unwrap_or_default()))
}

pub fn is_decided(order: &Order) -> bool {
    !matches!(order.status(), Status::Pending | Status::Unknown)
}

pub fn check_resting(order: &Order) -> Result<(), String> {
    if order.state.filled().is_some_and(|size| !size.is_zero()) {
        return Err(format!(
            "{} has traded, so the trial stops",
            venue_id(order)
        ));
    }
    if order.status() == Status::Open {
        return Ok(());
    }
    let why = order.state.problem.as_ref().map(|why| format!(": {why}"));
    Err(format!(
        "the order is {}{}",
        order.status().name(),
        why.unwrap_or_default()
    ))
}

pub fn venue_words(order: &Order) -> String {
    let problem = order.state.problem.as_ref();
    let words = problem.and_then(|own| own.venue_message.as_ref().or(own.venue_code.as_ref()));
    words
        .map(|words| format!(": {words:?}"))
        .unwrap_or_default()
}

pub fn describe(order: &Order) -> String {
    let market = order.destination().map_or("", |own| &own.market);
    let size = order.intent.size.unwrap_or_default();
    let price = order.intent.price.unwrap_or_default();
    let sent_at = jiff::Timestamp::from_millisecond(order.id.created_at()).unwrap_or_default();
    format!(
        "{}: buy {size} at {price} in {market}, sent {sent_at}, is {}",
        venue_id(order),
        order.status().name()
    )
}
