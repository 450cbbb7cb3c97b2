//! Cancels, which draw on the same budget as orders.

use std::collections::HashMap;

use alloy_primitives::B256;
use ordermux_core::budget::Permit;
use ordermux_core::json::Fields;
use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Code, End, Lane, Market, Placed, Problem, Progress, Report};
use serde_json::{Value, json};

use crate::Nado;
use crate::lookup::open_record;

const DIGESTS_PER_REQUEST: usize = 50;

pub fn target(order: &Placed) -> Option<(u32, B256)> {
    Some((
        order.native_id.parse().ok()?,
        order.handle.key.parse().ok()?,
    ))
}

fn may_be_one_orders(problem: &Problem) -> bool {
    let code = problem
        .venue_code
        .as_deref()
        .and_then(|code| code.parse::<u32>().ok());
    code.is_some_and(|code| (2000..3000).contains(&code))
        && !matches!(problem.code, Code::VenueAuth | Code::VenueBlocked)
}

impl Nado {
    pub(crate) async fn cancel_orders(&self, orders: &[Placed]) -> Vec<CancelAnswer> {
        let mut answers = HashMap::new();
        let missed = self
            .cancel_once(&orders.iter().collect::<Vec<_>>(), &mut answers)
            .await;
        // One digest that is gone may have failed its whole request, so the rest go again without it.
        if missed.len() > 1 {
            let resting = self.resting(&missed, Lane::Confirm).await;
            let rests =
                |order: &&Placed| matches!(resting.get(order.handle.key.as_str()), Some(Some(_)));
            self.cancel_once(
                &missed.iter().copied().filter(rests).collect::<Vec<_>>(),
                &mut answers,
            )
            .await;
        }
        orders
            .iter()
            .map(|order| {
                answers
                    .remove(&order.handle.key)
                    .unwrap_or(CancelAnswer::Unconfirmed)
            })
            .collect()
    }

    /// Returns the orders whose request was refused for a digest that is not resting.
    async fn cancel_once<'a>(
        &self,
        orders: &[&'a Placed],
        answers: &mut HashMap<String, CancelAnswer>,
    ) -> Vec<&'a Placed> {
        let (mut missed, mut queue) = (Vec::new(), vec![orders]);
        while let Some(rest) = queue.pop().filter(|rest| !rest.is_empty()) {
            let weights = vec![1; rest.len().min(DIGESTS_PER_REQUEST)];
            let permit = self
                .transport
                .admit(Lane::Cancel, &self.costs.executes, &weights)
                .await;
            let granted = permit.as_ref().map_or(rest.len(), |permit| permit.granted);
            let (chunk, later) = rest.split_at(granted.min(rest.len()));
            queue.extend(Some(later).filter(|later| !later.is_empty()));
            let answer = match permit {
                Ok(permit) => {
                    let targets: Vec<_> = chunk.iter().filter_map(|order| target(order)).collect();
                    self.send_cancel(
                        permit,
                        "cancel_orders",
                        self.signer.cancellation(&targets, self.nonce()),
                    )
                    .await
                }
                Err(problem) => Err(problem),
            };
            match answer {
                Ok(data) => {
                    for report in data
                        .list(&["cancelled_orders"])
                        .unwrap_or_default()
                        .iter()
                        .filter_map(open_record)
                    {
                        let report = Report {
                            progress: Progress::Ended(End::Cancelled),
                            ..report
                        };
                        answers.insert(
                            report.venue_order_id.clone(),
                            CancelAnswer::Confirmed(report),
                        );
                    }
                }
                Err(problem) if problem.venue_code.as_deref() == Some("2020") => {
                    missed.extend(chunk)
                }
                // Another fault of one digest must not hold up the rest either.
                Err(problem) if chunk.len() > 1 && may_be_one_orders(&problem) => {
                    queue.extend(<[_; 2]>::from(chunk.split_at(chunk.len() / 2)));
                }
                Err(problem) => {
                    answers.extend(chunk.iter().map(|order| {
                        (
                            order.handle.key.clone(),
                            CancelAnswer::Failed(problem.clone()),
                        )
                    }));
                }
            }
        }
        missed
    }

    pub(crate) async fn cancel_everything(&self, market: Option<&Market>) -> Result<(), Problem> {
        // An empty list cancels every product, so an unreadable id must not fall out of it.
        let (products, weight) = match market {
            Some(market) => (
                vec![
                    market
                        .native_id
                        .parse()
                        .map_err(|_| Problem::unreadable("product id"))?,
                ],
                5,
            ),
            None => (Vec::new(), 50),
        };
        let permit = self
            .transport
            .admit(Lane::Cancel, &self.costs.executes, &[weight])
            .await?;
        self.send_cancel(
            permit,
            "cancel_product_orders",
            self.signer.product_cancellation(&products, self.nonce()),
        )
        .await
        .map(drop)
    }

    pub(crate) async fn send_cancel(
        &self,
        permit: Permit,
        action: &str,
        signed: Value,
    ) -> Result<Value, Problem> {
        let reply = self
            .execute(Lane::Cancel, json!({action: signed}).to_string())
            .await;
        self.unwrap(
            Lane::Cancel,
            &permit.settle(reply).map_err(|failure| failure.problem())?,
        )
    }
}
