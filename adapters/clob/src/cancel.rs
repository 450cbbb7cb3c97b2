//! Cancels by id: in bulk where the venue can, and one by one where it cannot.

use std::sync::atomic::Ordering::Relaxed;

use futures_util::{StreamExt, stream};
use http::Method;
use ordermux_core::json::{self, Fields};
use ordermux_core::transport::Reply;
use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Code, End, Lane, Placed, Problem, Progress, Report, Venue};
use serde_json::{Value, json};

use crate::client::Clob;
use crate::reads::SIDE_BY_SIDE;
use crate::words::Denial;

/// The smallest tier's burst; a larger request could never pass there.
const IDS_PER_REQUEST: usize = 120;
pub const CANCELLED: &[&str] = &["canceled", "cancelled"];
pub const NOT_CANCELLED: &[&str] = &["not_canceled", "notCanceled"];

/// What the venue said of one id.
#[derive(Clone)]
pub enum Said {
    Cancelled,
    Denied(Denial),
    /// Words that are not listed, or none.
    Other(String),
    Failed(Problem),
}

fn placed_with_other_credentials() -> Problem {
    let message = "the order was placed with other API credentials, and the venue did not cancel it \
                   for these; put those back, or cancel it at the venue and resolve it";
    Problem::new(Code::VenueAuth, message)
}

impl Clob {
    pub(crate) async fn cancel_orders(&self, orders: &[Placed]) -> Vec<CancelAnswer> {
        let ids = orders.iter().map(|order| order.venue_order_id.as_deref());
        let ids: Vec<&str> = ids.map(Option::unwrap_or_default).collect();
        let mut answers = self.cancel_ids(&ids, Lane::Cancel).await;
        for (order, answer) in orders.iter().zip(&mut answers) {
            if matches!(answer, CancelAnswer::Unconfirmed) && self.may_be_hidden(order) {
                *answer = CancelAnswer::Failed(placed_with_other_credentials());
            }
        }
        answers
    }

    pub(crate) async fn cancel_ids(&self, ids: &[&str], lane: Lane) -> Vec<CancelAnswer> {
        let all_said = self.send_cancels(ids, lane).await;
        let answer = |(id, said): (&&str, Said)| self.take_cancel_answer(id, said);
        ids.iter().zip(all_said).map(answer).collect()
    }

    fn take_cancel_answer(&self, id: &str, said: Said) -> CancelAnswer {
        let denial = match said {
            Said::Failed(problem) => return CancelAnswer::Failed(problem),
            Said::Cancelled => {
                return CancelAnswer::Confirmed(Report::new(id, Progress::Ended(End::Cancelled)));
            }
            Said::Denied(denial) => Some(denial),
            Said::Other(_) => None,
        };
        self.memory.lock().note_cancel_answer(id, denial);
        match denial {
            // It shows that a lost order was placed.
            Some(Denial::Traded) => CancelAnswer::Confirmed(Report::new(id, Progress::Taken)),
            _ => CancelAnswer::Unconfirmed,
        }
    }

    /// One answer for each id.
    pub(crate) async fn send_cancels(&self, ids: &[&str], lane: Lane) -> Vec<Said> {
        let mut answers = Vec::with_capacity(ids.len());
        while let Some(rest) = ids.get(answers.len()..).filter(|rest| !rest.is_empty()) {
            if !self.bulk_cancels.load(Relaxed) {
                answers.extend(self.cancel_each(rest, lane).await);
                break;
            }
            match self.cancel_in_bulk(rest, lane).await {
                Ok(some) => answers.extend(some),
                Err(problem) => answers.resize(ids.len(), Said::Failed(problem)),
            }
        }
        answers
    }

    /// Answers for as many of the first ids as one request takes, or for none if the venue turns
    /// out to have no bulk route. An error means that there is no budget.
    async fn cancel_in_bulk(&self, ids: &[&str], lane: Lane) -> Result<Vec<Said>, Problem> {
        let weights = vec![1; ids.len().min(IDS_PER_REQUEST)];
        let permit = self
            .transport
            .admit(lane, &self.costs.cancel, &weights)
            .await?;
        let ids = ids.get(..permit.granted).unwrap_or(ids);
        let request = self.send(lane, Method::DELETE, "/orders", json!(ids).to_string());
        let reply = match permit.settle(request.await) {
            Ok(reply) => reply,
            Err(problem) => return Ok(vec![Said::Failed(problem); ids.len()]),
        };
        // Kuest's OpenAPI file lacks this route, though its SDKs use it.
        if matches!(reply.status, 404 | 405) && !self.dialect.routes.ids_are_digests {
            self.bulk_cancels.store(false, Relaxed);
            return Ok(Vec::new());
        }
        if !reply.is_success() {
            return Ok(vec![self.read_cancel_error(&reply, ids.len()); ids.len()]);
        }
        let body = reply.json();
        Ok(ids
            .iter()
            .map(|id| self.read_cancel_result(&body, id))
            .collect())
    }

    async fn cancel_each(&self, ids: &[&str], lane: Lane) -> Vec<Said> {
        let singles: Vec<_> = ids.iter().map(|id| self.cancel_one(id, lane)).collect();
        stream::iter(singles).buffered(SIDE_BY_SIDE).collect().await
    }

    async fn cancel_one(&self, id: &str, lane: Lane) -> Said {
        let body = json!({self.dialect.wire.order_id_key: id}).to_string();
        let request = self.request(lane, &self.costs.cancel, Method::DELETE, "/order", body);
        match request.await {
            Ok(reply) if reply.is_success() => self.read_cancel_result(&reply.json(), id),
            Ok(reply) => self.read_cancel_error(&reply, 1),
            Err(problem) => Said::Failed(problem),
        }
    }

    fn read_cancel_result(&self, body: &Value, id: &str) -> Said {
        let cancelled = body.list(CANCELLED).unwrap_or_default();
        let mut cancelled = cancelled.iter().filter_map(json::text);
        if cancelled.any(|other| other.eq_ignore_ascii_case(id)) {
            return Said::Cancelled;
        }
        let mut reasons = json::field(body, NOT_CANCELLED)
            .as_object()
            .into_iter()
            .flatten();
        let reason = reasons.find(|(other, _)| other.eq_ignore_ascii_case(id));
        self.read_reason(
            reason
                .and_then(|(_, reason)| reason.as_str())
                .unwrap_or_default(),
        )
    }

    pub(crate) fn read_reason(&self, reason: &str) -> Said {
        match self.dialect.words.denial(reason) {
            Some(denial) => Said::Denied(denial),
            None => Said::Other(reason.to_owned()),
        }
    }

    /// Kuest and Forkast may answer for one order by status. An edge server's page or a pause
    /// says nothing of the order.
    fn read_cancel_error(&self, reply: &Reply, count: usize) -> Said {
        let body = reply.json();
        let error = body.text(&["error"]);
        let words = self.dialect.words;
        let is_about_the_order = count == 1
            && !self.dialect.routes.ids_are_digests
            && body.is_object()
            && words.refusal(error).is_none();
        match reply.status {
            404 if is_about_the_order => {
                Said::Denied(words.denial(error).unwrap_or(Denial::Declined))
            }
            409 if is_about_the_order => Said::Denied(Denial::Declined),
            _ => Said::Failed(reply.failure()),
        }
    }
}
