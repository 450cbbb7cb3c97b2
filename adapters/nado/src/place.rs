//! One request's worth of orders, from nonce to outcomes.

use std::sync::{Arc, OnceLock};

use alloy_primitives::B256;
use async_trait::async_trait;
use ordermux_core::json::Fields;
use ordermux_core::venue::BatchMode;
use ordermux_core::{Decimal, Handle, Lane, Outcome, Problem, Progress, Shaped, Staged};

use crate::replace::OldOrder;
use crate::terms::Terms;
use crate::{Nado, nonce, refusal, reply};

struct Entry {
    terms: Terms,
    nonce: u64,
    digest: B256,
    id: String,
    post_only: bool,
    json: OnceLock<String>,
}

pub struct Batch {
    nado: Arc<Nado>,
    entries: Vec<Entry>,
    stop_on_failure: bool,
    replacing: Option<(u32, B256)>,
    stamped_at: i64,
}

impl Batch {
    pub fn new(
        nado: Arc<Nado>,
        orders: &[&Shaped],
        batch_mode: BatchMode,
    ) -> Result<Self, Problem> {
        let entry = |Shaped { order, market, .. }: &Shaped| {
            let terms = Terms::new(order, market)?;
            let nonce = nado.nonce();
            let digest = nado
                .signer
                .order_digest(terms.product, &terms.message(nado.signer.sender, nonce));
            Ok(Entry {
                terms,
                nonce,
                digest,
                id: digest.to_string(),
                post_only: order.post_only,
                json: OnceLock::new(),
            })
        };
        let replacing = match &batch_mode {
            BatchMode::Replacing(old) => {
                Some(crate::cancel::target(old).ok_or_else(|| Problem::unreadable("order id"))?)
            }
            _ => None,
        };
        Ok(Self {
            stamped_at: nado.clock.now_ms(),
            entries: orders
                .iter()
                .copied()
                .map(entry)
                .collect::<Result<_, Problem>>()?,
            stop_on_failure: matches!(batch_mode, BatchMode::StopOnFailure),
            replacing,
            nado,
        })
    }

    fn json<'a>(&self, entry: &'a Entry) -> &'a str {
        let signer = &self.nado.signer;
        let signed = || {
            entry
                .terms
                .item(
                    signer.sender,
                    entry.nonce,
                    Some(signer.signature(&entry.digest)),
                )
                .to_string()
        };
        entry.json.get_or_init(signed)
    }

    /// Adds what the request tells to what the reply says, and acts on the venue's warnings.
    fn conclude(&self, outcome: Outcome, entry: &Entry) -> Outcome {
        if let Outcome::Rejected(problem) | Outcome::Unknown { problem, .. } = &outcome {
            self.nado.heed(Lane::Order, problem);
        }
        match outcome {
            // Success says nothing of fills, but an accepted post-only order can only be resting.
            Outcome::Accepted(mut report) if entry.post_only => {
                report.progress = Progress::Resting;
                report.filled = Some(Decimal::ZERO);
                Outcome::Accepted(report)
            }
            Outcome::Rejected(problem) if refusal::blames_the_clock(&problem) => {
                // The cancel has a nonce of its own, and may have gone through.
                if self.replacing.is_some() {
                    return Outcome::Rejected(problem.retryable());
                }
                Outcome::refused_for_the_clock(problem)
            }
            Outcome::Rejected(problem) => {
                self.note_old_order(&problem);
                Outcome::Rejected(problem)
            }
            outcome => outcome,
        }
    }

    fn note_old_order(&self, refusal: &Problem) {
        let Some((_, digest)) = self.replacing else {
            return;
        };
        if let Some(old_order) = OldOrder::after(refusal) {
            self.nado.old_orders.insert(digest.to_string(), old_order);
        }
    }

    fn body(&self, entries: &[&Entry]) -> String {
        let items = entries
            .iter()
            .map(|entry| self.json(entry))
            .collect::<Vec<_>>()
            .join(",");
        if let Some(old) = self.replacing {
            let cancel = self.nado.signer.cancellation(&[old], self.nado.nonce());
            let tx = cancel.at("tx");
            let signature = cancel.at("signature");
            // The condition drops the new order if the cancel fails or a fill wins the race.
            let cancel = format!(
                r#""cancel_tx":{tx},"cancel_signature":{signature},"place_requires_unfilled":true"#
            );
            format!(r#"{{"cancel_and_place":{{{cancel},"place_order":{items}}}}}"#)
        } else if entries.len() == 1 {
            // A batch is held for 50 ms, however short.
            format!(r#"{{"place_order":{items}}}"#)
        } else {
            format!(
                r#"{{"place_orders":{{"orders":[{items}],"stop_on_failure":{}}}}}"#,
                self.stop_on_failure
            )
        }
    }
}

#[async_trait]
impl Staged for Batch {
    fn handles(&self) -> Vec<Handle> {
        let handle = |entry: &Entry| Handle {
            key: entry.id.clone(),
            stamped_at: self.stamped_at,
            deadline: Some(nonce::deadline_ms(entry.nonce)),
        };
        self.entries.iter().map(handle).collect()
    }

    fn sign(&self, index: usize) {
        if let Some(entry) = self.entries.get(index) {
            self.json(entry);
        }
    }

    fn signs_each_order(&self) -> bool {
        true
    }

    async fn send(&self, chosen: &[usize]) -> Vec<Outcome> {
        let entries: Vec<&Entry> = chosen
            .iter()
            .filter_map(|index| self.entries.get(*index))
            .collect();
        let reply = match self.nado.execute(Lane::Order, self.body(&entries)).await {
            Ok(reply) => reply,
            Err(failure) => return vec![failure.outcome(); entries.len()],
        };
        let digests: Vec<&str> = entries.iter().map(|entry| entry.id.as_str()).collect();
        let outcomes = reply::decode(&reply, &digests, self.stop_on_failure);
        let pairs = outcomes.into_iter().zip(entries);
        pairs
            .map(|(outcome, entry)| self.conclude(outcome, entry))
            .collect()
    }
}
