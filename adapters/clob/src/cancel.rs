//! Cancels: in bulk where the venue can, and one by one where it cannot.

use std::sync::atomic::Ordering::Relaxed;

use futures_util::{StreamExt, stream};
use http::Method;
use ordermux_core::json::{self, Fields};
use ordermux_core::transport::Reply;
use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Code, End, Lane, Market, Problem, Progress, Report};
use serde_json::{Value, json};

use crate::client::Clob;
use crate::reads::SIDE_BY_SIDE;
use crate::records;

/// The smallest tier's burst; a larger request could never pass there.
const IDS_PER_REQUEST: usize = 120;

impl Clob {
    pub(crate) async fn cancel_ids(&self, ids: &[&str]) -> Vec<CancelAnswer> {
        let mut answers = Vec::with_capacity(ids.len());
        while let Some(rest) = ids.get(answers.len()..).filter(|rest| !rest.is_empty()) {
            if !self.bulk_cancels.load(Relaxed) {
                let singles: Vec<_> = rest.iter().map(|id| self.cancel_one(id)).collect();
                answers.extend(
                    stream::iter(singles)
                        .buffered(SIDE_BY_SIDE)
                        .collect::<Vec<_>>()
                        .await,
                );
                break;
            }
            let weights = vec![1; rest.len().min(IDS_PER_REQUEST)];
            let permit = match self
                .transport
                .admit(Lane::Cancel, &self.costs.cancel, &weights)
                .await
            {
                Ok(permit) => permit,
                Err(problem) => {
                    answers.resize(ids.len(), CancelAnswer::Failed(problem));
                    break;
                }
            };
            let chunk = rest.get(..permit.granted).unwrap_or(rest);
            match permit.settle(
                self.send(
                    Lane::Cancel,
                    Method::DELETE,
                    "/orders",
                    json!(chunk).to_string(),
                )
                .await,
            ) {
                // Kuest's OpenAPI file lacks this route, though its SDKs use it.
                Ok(reply)
                    if matches!(reply.status, 404 | 405)
                        && !self.dialect.routes.ids_are_digests =>
                {
                    self.bulk_cancels.store(false, Relaxed);
                }
                reply => answers.extend(read_answers(reply, chunk)),
            }
        }
        answers
    }

    async fn cancel_one(&self, id: &str) -> CancelAnswer {
        let body = json!({self.dialect.wire.order_id_key: id}).to_string();
        let reply = self
            .request(
                Lane::Cancel,
                &self.costs.cancel,
                Method::DELETE,
                "/order",
                body,
            )
            .await;
        read_answers(reply, &[id])
            .pop()
            .unwrap_or(CancelAnswer::Unconfirmed)
    }

    pub(crate) async fn cancel_everything(&self, market: Option<&Market>) -> Result<(), Problem> {
        if !self.dialect.routes.full {
            return self.cancel_listed(market).await;
        }
        let (target, body) = match market {
            Some(market) => (
                "/cancel-market-orders",
                json!({self.dialect.wire.asset_id_key: market.name}).to_string(),
            ),
            None => ("/cancel-all", String::new()),
        };
        let reply = self
            .request(
                Lane::Cancel,
                &self.costs.cancel_all,
                Method::DELETE,
                target,
                body,
            )
            .await?;
        if reply.is_success() && reply.json().is_object() {
            Ok(())
        } else {
            Err(reply.failure())
        }
    }

    async fn cancel_listed(&self, market: Option<&Market>) -> Result<(), Problem> {
        let mut ids = Vec::new();
        // Filtered here as well, since a filter that the venue ignored would widen the cancel.
        let wanted = |row: &Value| {
            market.is_none_or(|market| row.text(&["asset_id", "assetId"]) == market.name)
        };
        let each = |row: &Value| ids.extend(records::id(row, &["id"]).filter(|_| wanted(row)));
        let filter = market
            .map(|market| format!("asset_id={}", market.name))
            .unwrap_or_default();
        self.open_orders(&filter, Lane::Cancel, each).await?;
        let answers = self
            .cancel_ids(&ids.iter().map(String::as_str).collect::<Vec<_>>())
            .await;
        answers.into_iter().try_for_each(|answer| match answer {
            CancelAnswer::Failed(problem) => Err(problem),
            _ => Ok(()),
        })
    }

    /// Each beat must quote the id that the last one returned; a stale id is answered with the right one.
    pub(crate) async fn beat(&self) -> Result<(), Problem> {
        for _ in 0..2 {
            let body = json!({"heartbeat_id": *self.heartbeat_id.lock()}).to_string();
            let reply = self
                .request(
                    Lane::Cancel,
                    &self.costs.other,
                    Method::POST,
                    "/v1/heartbeats",
                    body,
                )
                .await?;
            *self.heartbeat_id.lock() = reply
                .json()
                .id(&["heartbeat_id"])
                .ok_or_else(|| reply.failure())?
                .to_owned();
            if reply.is_success() {
                return Ok(());
            }
        }
        Err(Problem::new(
            Code::VenueRefused,
            "the venue keeps refusing the heartbeat id",
        ))
    }
}

fn read_answers(reply: Result<Reply, Problem>, ids: &[&str]) -> Vec<CancelAnswer> {
    let body = match reply {
        Ok(reply) if reply.is_success() => reply.json(),
        Ok(reply) if matches!(reply.status, 404 | 409) => Value::Null,
        Ok(reply) => return vec![CancelAnswer::Failed(reply.failure()); ids.len()],
        Err(problem) => return vec![CancelAnswer::Failed(problem); ids.len()],
    };
    let cancelled = body.list(&["canceled", "cancelled"]).unwrap_or_default();
    let answer = |id: &&str| match cancelled
        .iter()
        .filter_map(json::text)
        .any(|done| done.eq_ignore_ascii_case(id))
    {
        true => CancelAnswer::Confirmed(Report::new(*id, Progress::Ended(End::Cancelled))),
        // The reasons do not tell filled from cancelled from not yet seen.
        false => CancelAnswer::Unconfirmed,
    };
    ids.iter().map(answer).collect()
}
