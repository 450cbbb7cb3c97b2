//! Cancels, which draw on the same budget as orders.

use std::collections::HashMap;

use alloy_primitives::B256;
use ordermux_core::budget::Permit;
use ordermux_core::json::Fields;
use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Code, End, Lane, Market, Placed, Problem, Progress};
use serde_json::{Value, json};

use crate::records::open_record;
use crate::resting::{AtGateway, product_of};
use crate::sign::Unsigned;
use crate::{Nado, refusal};

const DIGESTS_PER_REQUEST: usize = 50;
const WEIGHT_OF_ONE_PRODUCT: u32 = 5;
const WEIGHT_OF_ALL_PRODUCTS: u32 = 50;

/// By digest.
type Answers = HashMap<String, CancelAnswer>;

pub fn target(order: &Placed) -> Option<(u32, B256)> {
    Some((product_of(order)?, order.handle.key.parse().ok()?))
}

fn may_be_one_orders(problem: &Problem) -> bool {
    let code = problem.venue_code.as_deref().unwrap_or_default();
    matches!(code.parse(), Ok(2000..3000))
        && !matches!(problem.code, Code::VenueAuth | Code::VenueBlocked)
}

fn note_cancelled(answers: &mut Answers, data: &Value) {
    let records = data.list(&["cancelled_orders"]).unwrap_or_default();
    for mut report in records.iter().filter_map(open_record) {
        report.progress = Progress::Ended(End::Cancelled);
        let digest = report.venue_order_id.clone();
        answers.insert(digest, CancelAnswer::Confirmed(report));
    }
}

fn note_failed(answers: &mut Answers, orders: &[&Placed], problem: &Problem) {
    for order in orders {
        let failed = CancelAnswer::Failed(problem.clone());
        answers.insert(order.handle.key.clone(), failed);
    }
}

impl Nado {
    pub(crate) async fn cancel_orders(&self, orders: &[Placed]) -> Vec<CancelAnswer> {
        let mut answers = Answers::new();
        let all: Vec<_> = orders.iter().collect();
        let mut missed = self.cancel_once(&all, &mut answers).await;
        // One digest that is gone may have failed its whole request, so the rest go again.
        if missed.len() > 1 {
            let at_gateway = self.ask_gateway(&missed, Lane::Confirm).await;
            missed.retain(|order| {
                matches!(
                    at_gateway.get(&order.handle.key),
                    Some(AtGateway::Resting(_))
                )
            });
            self.cancel_once(&missed, &mut answers).await;
        }
        let answer = |order: &Placed| {
            let answer = answers.remove(&order.handle.key);
            answer.unwrap_or(CancelAnswer::Unconfirmed)
        };
        orders.iter().map(answer).collect()
    }

    /// Returns the orders whose request was refused for a digest that is not resting.
    async fn cancel_once<'a>(
        &self,
        orders: &[&'a Placed],
        answers: &mut Answers,
    ) -> Vec<&'a Placed> {
        let mut missed = Vec::new();
        let mut queue = vec![orders];
        let mut has_read_clock = false;
        while let Some(waiting) = queue.pop() {
            if waiting.is_empty() {
                continue;
            }
            let weights = vec![1; waiting.len().min(DIGESTS_PER_REQUEST)];
            let permit = match self.admit_cancel(&weights).await {
                Ok(permit) => permit,
                Err(problem) => {
                    note_failed(answers, waiting, &problem);
                    continue;
                }
            };
            let (chunk, later) = waiting.split_at(permit.granted.min(waiting.len()));
            queue.push(later);
            let targets: Vec<_> = chunk.iter().filter_map(|order| target(order)).collect();
            let cancel = self.signer.cancellation(&targets, self.nonce());
            match self.send_cancel(permit, "cancel_orders", cancel).await {
                Ok(data) => note_cancelled(answers, &data),
                Err(problem) if refusal::is_not_found(&problem) => missed.extend(chunk),
                Err(problem) if !has_read_clock && self.mends_clock(&problem).await => {
                    has_read_clock = true;
                    queue.push(chunk);
                }
                // Another fault of one digest must not hold up the rest either.
                Err(problem) if chunk.len() > 1 && may_be_one_orders(&problem) => {
                    let (first, second) = chunk.split_at(chunk.len() / 2);
                    queue.extend([first, second]);
                }
                Err(problem) => note_failed(answers, chunk, &problem),
            }
        }
        missed
    }

    pub(crate) async fn cancel_everything(&self, market: Option<&Market>) -> Result<(), Problem> {
        match self.cancel_products(market).await {
            Err(problem) if self.mends_clock(&problem).await => self.cancel_products(market).await,
            result => result,
        }
    }

    async fn cancel_products(&self, market: Option<&Market>) -> Result<(), Problem> {
        // An empty list cancels every product, so an unreadable id must not fall out of it.
        let (products, weight) = match market {
            Some(market) => (
                vec![crate::markets::product(market)?],
                WEIGHT_OF_ONE_PRODUCT,
            ),
            None => (Vec::new(), WEIGHT_OF_ALL_PRODUCTS),
        };
        let permit = self.admit_cancel(&[weight]).await?;
        let cancel = self.signer.product_cancellation(&products, self.nonce());
        let answer = self.send_cancel(permit, "cancel_product_orders", cancel);
        answer.await.map(drop)
    }

    /// Whether the refusal blames our clock, which has now been set again.
    async fn mends_clock(&self, problem: &Problem) -> bool {
        refusal::blames_the_clock(problem) && self.read_clock(Lane::Cancel).await.is_ok()
    }

    pub(crate) async fn admit_cancel(&self, weights: &[u32]) -> Result<Permit, Problem> {
        let cost = &self.costs.executes;
        self.transport.admit(Lane::Cancel, cost, weights).await
    }

    pub(crate) async fn send_cancel(
        &self,
        permit: Permit,
        action: &str,
        cancel: Unsigned,
    ) -> Result<Value, Problem> {
        let signed = self.signer.sign(cancel, Lane::Cancel).await?;
        let body = json!({action: signed}).to_string();
        let reply = permit.settle(self.execute(Lane::Cancel, body).await);
        self.unwrap(Lane::Cancel, &reply.map_err(|failure| failure.problem())?)
    }
}
