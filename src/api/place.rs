//! Placing a batch of orders.

use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{Caller, TRADE};
use super::idempotency::IdempotencyKey;
use super::parse::{self, Batch, Item, Wait};
use super::problem::{Answer, Failure, Json};
use super::view::{OrderView, Outcome};
use super::{batch, labels};
use crate::engine::{Command, OrderResult, Place, Reply};
use crate::order::BatchId;
use crate::order::record::Receipt;
use crate::runtime::NoReply;

#[derive(Serialize, ToSchema)]
pub struct Placed {
    #[schema(value_type = String)]
    batch_id: BatchId,
    summary: Summary,
    results: Vec<OrderView>,
}

impl Placed {
    pub fn new(batch_id: BatchId, mut results: Vec<OrderView>) -> Self {
        for (index, result) in results.iter_mut().enumerate() {
            result.index = Some(index);
        }
        let summary = Summary::of(&results);
        tracing::debug!(
            batch = %batch_id,
            accepted = summary.accepted,
            rejected = summary.rejected,
            not_sent = summary.not_sent,
            unknown = summary.unknown,
            "placed"
        );
        Self {
            batch_id,
            summary,
            results,
        }
    }
}

#[derive(Default, Serialize, ToSchema)]
struct Summary {
    accepted: usize,
    rejected: usize,
    not_sent: usize,
    unknown: usize,
}

impl Summary {
    fn of(results: &[OrderView]) -> Self {
        let mut summary = Self::default();
        for result in results {
            match result.outcome {
                Outcome::Accepted => summary.accepted += 1,
                Outcome::Rejected => summary.rejected += 1,
                Outcome::NotSent => summary.not_sent += 1,
                Outcome::Unknown => summary.unknown += 1,
            }
        }
        summary
    }
}

/// Place a batch of orders
#[utoipa::path(
    post,
    path = "/v1/orders",
    tag = "orders",
    request_body = Batch,
    params((
        "Idempotency-Key" = Option<String>,
        Header,
        pattern = "^[!-~]([ -~]{0,253}[!-~])?$",
        description = "Gives ids to orders that have none",
    )),
    responses(
        (status = 200, description = "One result for each order, in the order given", body = Placed),
        Failure,
    )
)]
pub async fn place(caller: Caller<TRADE>) -> Answer<Placed> {
    let mut batch = parse::batch(&caller.body)?;
    let idempotency_key = apply_idempotency_key(&caller, &mut batch)?;
    let placed = batch::run_to_the_end(run(caller, batch, idempotency_key)).await?;
    Ok(Json(placed))
}

async fn run(
    caller: Caller<TRADE>,
    batch: Batch,
    idempotency_key: Option<Receipt>,
) -> Result<Placed, Failure> {
    let batch_id = BatchId(caller.runtime.new_id());
    let command = Command::Place(Place {
        client: caller.client.name.clone(),
        batch_id,
        orders: batch.orders.iter().map(batch::for_engine).collect(),
        mode: batch.mode,
        max_wait: batch.max_wait,
        wait_for_fills: batch.wait == Wait::Final,
        dry_run: batch.dry_run,
        idempotency_key,
    });
    let mut results = match caller.run(command).await {
        Ok(Reply::Placed(results)) => views(results, &batch.orders),
        Ok(other) => return Err(Failure::of_reply(other)),
        Err(no_reply) => views_without_reply(&batch, &no_reply),
    };
    if batch.dry_run {
        labels::fetch(&caller.runtime, &mut results).await;
    } else {
        labels::add(&caller.runtime, &mut results);
        batch::count(&caller.runtime, results.iter());
    }
    Ok(Placed::new(batch_id, results))
}

/// Gives the orders that have no id one made from the key. The receipt ties the key to this body.
fn apply_idempotency_key(
    caller: &Caller<TRADE>,
    batch: &mut Batch,
) -> Result<Option<Receipt>, Failure> {
    if batch.dry_run {
        return Ok(None);
    }
    let Some(key) = IdempotencyKey::of(&caller.head)? else {
        return Ok(None);
    };
    for (index, item) in batch.orders.iter_mut().enumerate() {
        if let Ok(order) = item
            && order.client_order_id.is_none()
        {
            order.client_order_id = Some(key.order_id(index));
        }
    }
    Ok(Some(key.receipt("key", caller)))
}

fn views(results: Vec<OrderResult>, items: &[Item]) -> Vec<OrderView> {
    let mut views = Vec::with_capacity(results.len());
    for (result, item) in results.into_iter().zip(items) {
        views.push(OrderView::of_result(result, batch::client_order_id(item)));
    }
    views
}

fn views_without_reply(batch: &Batch, no_reply: &NoReply) -> Vec<OrderView> {
    let view = |item: &Item| match (no_reply, item) {
        (NoReply::Silence(why), Ok(order)) if !batch.dry_run => {
            let advice = if order.client_order_id.is_some() {
                "send it again under the same client_order_id"
            } else {
                "do not send it again, which would place it twice; look for it in GET /v1/orders"
            };
            batch::may_be_live(order, why, advice)
        }
        (NoReply::Silence(why) | NoReply::NotRun(why), _) => batch::not_run(item, why),
    };
    batch.orders.iter().map(view).collect()
}

#[cfg(test)]
mod tests {
    use ordermux_core::Code;

    use super::*;

    /// An order with an id, one without, and one that cannot be read.
    fn results(no_reply: NoReply, dry_run: bool) -> Vec<OrderView> {
        let order = r#""venue":"xt","market":"btc_usdt","side":"buy","price":"1","size":"1""#;
        let body = format!(
            r#"{{"dry_run":{dry_run},"orders":[
                {{"client_order_id":"a",{order}}}, {{{order}}}, {{"client_order_id":"c"}}]}}"#
        );
        views_without_reply(&parse::batch(body.as_bytes()).unwrap(), &no_reply)
    }

    fn outcomes(results: &[OrderView]) -> Vec<(Outcome, Code)> {
        let outcome = |view: &OrderView| (view.outcome, view.error.as_ref().unwrap().code);
        results.iter().map(outcome).collect()
    }

    #[test]
    fn silence_is_unknown_with_advice_that_is_safe_for_each_order() {
        let results = results(NoReply::Silence("no answer".to_owned()), false);
        let unknown = (Outcome::Unknown, Code::NoAnswer);
        let invalid = (Outcome::NotSent, Code::InvalidOrder);
        assert_eq!(outcomes(&results), [unknown, unknown, invalid]);

        let message = |index: usize| &results[index].error.as_ref().unwrap().message;
        assert!(message(0).contains("send it again under the same client_order_id"));
        assert!(message(1).contains("do not send it again"));
        assert_eq!(results[2].client_order_id.as_deref(), Some("c"));
    }

    #[test]
    fn a_batch_that_was_not_run_and_a_dry_run_are_never_unknown() {
        let not_run = results(NoReply::NotRun("no leader".to_owned()), false);
        let dry_run = results(NoReply::Silence("no answer".to_owned()), true);
        let not_sent = (Outcome::NotSent, Code::JournalUnavailable);
        let invalid = (Outcome::NotSent, Code::InvalidOrder);
        for results in [not_run, dry_run] {
            assert_eq!(outcomes(&results), [not_sent, not_sent, invalid]);
        }
    }
}
