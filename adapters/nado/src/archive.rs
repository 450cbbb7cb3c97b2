//! The archive, which holds only what has matched, and trails the engine by an unknown time.

use std::collections::HashMap;

use ordermux_core::json::Fields;
use ordermux_core::transport::Call;
use ordermux_core::{Lane, Problem, Report};
use serde_json::{Value, json};

use crate::records::archived_record;
use crate::{Nado, reply};

const DIGESTS_PER_READ: usize = 500;
const WEIGHT_OF_ONE_MATCH: u32 = 3;

pub enum InArchive {
    Matched(Report),
    NoMatch,
}

impl Nado {
    async fn query_archive(&self, lane: Lane, weight: u32, query: Value) -> Result<Value, Problem> {
        let call = || Call::query(self.archive.clone(), query.to_string());
        let cost = &self.costs.archive;
        let reply = self.transport.fetch(lane, cost, weight, call).await?;
        if reply.is_success() {
            return Ok(reply.json());
        }
        let problem = reply::problem(&reply);
        self.heed(lane, &problem);
        Err(problem)
    }

    /// The time of the newest match in any of these products, or in any at all if none is named.
    /// The archive is taken to index in order, so it has everything before that.
    pub(crate) async fn indexed_to(&self, products: &[u32], lane: Lane) -> Option<i64> {
        let query = if products.is_empty() {
            json!({"matches": {"limit": 1}})
        } else {
            json!({"matches": {"product_ids": products, "limit": 1}})
        };
        let answer = self.query_archive(lane, WEIGHT_OF_ONE_MATCH, query).await;
        let mut newest_seconds = 0;
        for transaction in answer.ok()?.list(&["txs"])? {
            newest_seconds = newest_seconds.max(transaction.integer(&["timestamp"])?);
        }
        newest_seconds.checked_mul(1000)
    }

    /// By digest. An order that could not be asked about is left out.
    pub(crate) async fn ask_archive(
        &self,
        digests: &[&str],
        lane: Lane,
    ) -> HashMap<String, InArchive> {
        let mut answers = HashMap::new();
        for digests in digests.chunks(DIGESTS_PER_READ) {
            let Some(reports) = self.read_totals(digests, lane).await else {
                break;
            };
            for digest in digests {
                answers.insert((*digest).to_owned(), InArchive::NoMatch);
            }
            for report in reports {
                answers.insert(report.venue_order_id.clone(), InArchive::Matched(report));
            }
        }
        answers
    }

    /// `None` unless every record is readable, since any of them may be the one that matters.
    async fn read_totals(&self, digests: &[&str], lane: Lane) -> Option<Vec<Report>> {
        let weight = 2 + digests.len().div_ceil(20) as u32;
        let query = json!({"orders": {"digests": digests, "limit": digests.len()}});
        let answer = self.query_archive(lane, weight, query).await.ok()?;
        let records = answer.list(&["orders"])?;
        records.iter().map(archived_record).collect()
    }
}
