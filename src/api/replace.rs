//! Replacing orders.

use std::time::Duration;

use ordermux_core::{Code, Problem};
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::caller::{Caller, TRADE};
use super::fields::{Fields, Parsed};
use super::parse::{self, Item, Unreadable};
use super::problem::{Answer, Failure, Json};
use super::schemas::{NewOrder, OrderRef};
use super::view::{OrderView, Outcome};
use super::{batch, labels};
use crate::engine::{self, Command, Replace, ReplaceResult, Reply, Target};
use crate::runtime::NoReply;

#[derive(ToSchema)]
struct Replacements {
    #[schema(min_items = 1, max_items = 1000)]
    orders: Vec<Replacement>,
    #[schema(rename = "max_wait_ms", value_type = Option<u32>, maximum = 60000)]
    max_wait: Duration,
}

#[derive(ToSchema)]
struct Replacement {
    #[schema(value_type = OrderRef)]
    cancel: Result<Target, Problem>,
    #[schema(value_type = NewOrder)]
    place: Item,
    /// The new order's size is less whatever the old order had filled.
    #[schema(required = false)]
    deduct_filled: bool,
}

#[derive(Serialize, ToSchema)]
pub struct ReplaceResults {
    results: Vec<Replaced>,
}

#[derive(Serialize, ToSchema)]
struct Replaced {
    index: usize,
    /// The old order as it stands, with what it had filled.
    cancel: OrderView,
    place: OrderView,
}

/// Replace orders
#[utoipa::path(
    post,
    path = "/v1/orders/replace",
    tag = "orders",
    request_body = Replacements,
    responses(
        (status = 200, description = "One result for each pair", body = ReplaceResults),
        Failure,
    )
)]
pub async fn replace(caller: Caller<TRADE>) -> Answer<ReplaceResults> {
    let request = Replacements::parse(&caller.body)?;
    let results = batch::run_to_the_end(run(caller, request)).await?;
    Ok(Json(ReplaceResults { results }))
}

async fn run(caller: Caller<TRADE>, request: Replacements) -> Result<Vec<Replaced>, Failure> {
    let command = Command::Replace(Replace {
        caller: caller.identity(),
        replacements: request.orders.iter().map(Replacement::for_engine).collect(),
        max_wait: request.max_wait,
    });
    let mut views = Vec::with_capacity(request.orders.len());
    match caller.run(command).await {
        Ok(Reply::Replaced(results)) => {
            for (replacement, result) in request.orders.iter().zip(results) {
                views.push(replacement.view(views.len(), result));
            }
        }
        Ok(other) => return Err(Failure::of_reply(other)),
        Err(no_reply) => {
            for replacement in &request.orders {
                views.push(replacement.view_without_reply(views.len(), &no_reply));
            }
        }
    }
    for pair in &mut views {
        labels::add(&caller.runtime, [&mut pair.cancel, &mut pair.place]);
    }
    batch::count(&caller.runtime, views.iter().map(|view| &view.place));
    Ok(views)
}

impl Replacements {
    fn parse(body: &[u8]) -> Parsed<Self> {
        let mut fields = Fields::of_body(body)?;
        let items = fields.orders()?;
        let max_wait = parse::max_wait(&mut fields)?;
        fields.finish()?;
        let orders = items.into_iter().map(Replacement::parse).collect();
        Ok(Self { orders, max_wait })
    }
}

impl Replacement {
    /// A malformed pair fails alone.
    fn parse(value: &RawValue) -> Self {
        Self::read(value).unwrap_or_else(|message| {
            let problem = parse::invalid(message);
            Self {
                cancel: Err(problem.clone()),
                place: Err(Unreadable {
                    client_order_id: None,
                    problem,
                }),
                deduct_filled: false,
            }
        })
    }

    fn read(value: &RawValue) -> Parsed<Self> {
        let mut fields = Fields::of(value)?;
        let cancel = fields.raw("cancel");
        let place = fields.raw("place");
        let deduct_filled = fields.flag("deduct_filled")?;
        fields.finish()?;
        let (Some(cancel), Some(place)) = (cancel, place) else {
            return Err("give both cancel and place".to_owned());
        };
        let place = match parse::order(place) {
            Ok(order) if deduct_filled && order.size.is_none() => Err(Unreadable {
                client_order_id: order.client_order_id,
                problem: parse::invalid("deduct_filled needs a size, and cannot go with notional"),
            }),
            item => item,
        };
        Ok(Self {
            cancel: parse::target(cancel),
            place,
            deduct_filled,
        })
    }

    fn for_engine(&self) -> engine::Replacement {
        engine::Replacement {
            cancel: self.cancel.clone(),
            place: batch::for_engine(&self.place),
            deduct_filled: self.deduct_filled,
        }
    }

    fn view(&self, index: usize, result: ReplaceResult) -> Replaced {
        Replaced {
            index,
            cancel: OrderView::of_result(result.cancel, None),
            place: OrderView::of_result(result.place, batch::client_order_id(&self.place)),
        }
    }

    fn view_without_reply(&self, index: usize, no_reply: &NoReply) -> Replaced {
        let (NoReply::NotRun(why) | NoReply::Silence(why)) = no_reply;
        // The engine acts on a pair only if both halves could be read.
        if let (NoReply::Silence(_), Ok(_), Ok(order)) = (no_reply, &self.cancel, &self.place) {
            // A replacement always has an id: the caller's, or one made from the old order's.
            let advice = "send the same replace again, which cannot place it twice";
            let message = format!("{why}. The old order may have been cancelled");
            let mut cancel = OrderView::of_problem(Problem::new(Code::NoAnswer, message), None);
            cancel.outcome = Outcome::Unknown;
            return Replaced {
                index,
                cancel,
                place: batch::may_be_live(order, why, advice),
            };
        }
        let problem = match &self.cancel {
            Ok(_) => Problem::new(Code::JournalUnavailable, why),
            Err(unreadable) => unreadable.clone(),
        };
        Replaced {
            index,
            cancel: OrderView::of_problem(problem, None),
            place: batch::not_run(&self.place, why),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: &str = r#""price":"1","size":"1""#;
    const BY_NOTIONAL: &str = r#""type":"market","notional":"10""#;

    fn deducting(amounts: &str) -> Replacement {
        let body = format!(
            r#"{{"orders":[{{"cancel":{{"client_order_id":"old"}},"deduct_filled":true,
                "place":{{"venue":"xt","market":"btc_usdt","side":"buy",{amounts}}}}}]}}"#
        );
        let mut request = Replacements::parse(body.as_bytes()).unwrap();
        request.orders.remove(0)
    }

    #[test]
    fn deduct_filled_needs_a_size() {
        let by_size = deducting(LIMIT).for_engine();
        assert!(by_size.deduct_filled && by_size.place.is_ok());

        let by_notional = deducting(BY_NOTIONAL).for_engine();
        assert_eq!(by_notional.place.unwrap_err().code, Code::InvalidOrder);
    }

    #[test]
    fn only_a_readable_pair_that_may_have_been_handed_over_is_unknown() {
        let silence = NoReply::Silence("no answer".to_owned());
        let not_run = NoReply::NotRun("no leader".to_owned());
        for (amounts, no_reply, expected) in [
            (LIMIT, &silence, Outcome::Unknown),
            (LIMIT, &not_run, Outcome::NotSent),
            (BY_NOTIONAL, &silence, Outcome::NotSent),
        ] {
            let view = deducting(amounts).view_without_reply(0, no_reply);
            assert_eq!(view.cancel.outcome, expected);
            assert_eq!(view.place.outcome, expected);
        }
    }
}
