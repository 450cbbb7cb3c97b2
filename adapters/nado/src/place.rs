//! One request's worth of orders, from nonce to outcomes.

use std::sync::{Arc, OnceLock};

use alloy_primitives::{B256, hex};
use async_trait::async_trait;
use ordermux_core::json::Fields;
use ordermux_core::venue::BatchMode;
use ordermux_core::wallet::Signatures;
use ordermux_core::{Decimal, Handle, Lane, Outcome, Problem, Progress, Shaped, Staged};

use crate::replace::OldOrder;
use crate::sign::Unsigned;
use crate::terms::Terms;
use crate::{Nado, nonce, refusal, reply};

struct Entry {
    /// Its place in the request, and so among the signatures.
    index: usize,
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
    /// The cancel of the order that it replaces.
    cancel: Option<Unsigned>,
    /// Those of the entries, and then the cancel's.
    signatures: Signatures,
    stamped_at: i64,
}

impl Batch {
    pub fn new(
        nado: Arc<Nado>,
        orders: &[&Shaped],
        batch_mode: BatchMode,
    ) -> Result<Self, Problem> {
        let entry = |(index, Shaped { order, market, .. }): (usize, &Shaped)| {
            let terms = Terms::new(order, market)?;
            let nonce = nado.nonce();
            let digest = nado
                .signer
                .order_digest(terms.product, &terms.message(nado.signer.sender, nonce));
            Ok(Entry {
                index,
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
        let entries = orders.iter().copied().enumerate().map(entry);
        let entries = entries.collect::<Result<Vec<Entry>, Problem>>()?;
        let cancel = replacing.map(|old| nado.signer.cancellation(&[old], nado.nonce()));
        let digests = entries.iter().map(|entry| entry.digest);
        let digests = digests.chain(cancel.as_ref().map(|cancel| cancel.digest));
        Ok(Self {
            stamped_at: nado.clock.now_ms(),
            signatures: Signatures::new(&nado.signer.key, digests),
            entries,
            cancel,
            stop_on_failure: matches!(batch_mode, BatchMode::StopOnFailure),
            replacing,
            nado,
        })
    }

    fn json<'a>(&self, entry: &'a Entry) -> Result<&'a str, Problem> {
        let signature = self.signatures.get(entry.index)?;
        let write = || {
            let signature = Some(hex::encode_prefixed(signature));
            let item = entry
                .terms
                .item(self.nado.signer.sender, entry.nonce, signature);
            item.to_string()
        };
        Ok(entry.json.get_or_init(write))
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

    fn body(&self, entries: &[&Entry]) -> Result<String, Problem> {
        let items = entries.iter().map(|entry| self.json(entry));
        let items = items.collect::<Result<Vec<&str>, Problem>>()?.join(",");
        let body = if let Some(cancel) = &self.cancel {
            let cancel = cancel.with_signature(self.signatures.get(self.entries.len())?);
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
        };
        Ok(body)
    }
}

#[async_trait]
impl Staged for Batch {
    fn handles(&self) -> Vec<Handle> {
        let handle = |entry: &Entry| Handle {
            key: entry.id.clone(),
            stamped_at: self.stamped_at,
            deadline: Some(nonce::deadline_ms(entry.nonce)),
            placed_by: None,
        };
        self.entries.iter().map(handle).collect()
    }

    fn sign(&self, index: usize) {
        if let Some(entry) = self.entries.get(index) {
            // `send` would meet the same failure.
            let _ = self.json(entry);
        }
    }

    fn signs_each_order(&self) -> bool {
        self.signatures.are_local()
    }

    async fn fetch_signatures(&self) -> Result<(), Problem> {
        self.signatures.fetch().await
    }

    async fn send(&self, chosen: &[usize]) -> Vec<Outcome> {
        let entries: Vec<&Entry> = chosen
            .iter()
            .filter_map(|index| self.entries.get(*index))
            .collect();
        let body = match self.body(&entries) {
            Ok(body) => body,
            Err(problem) => return vec![Outcome::NotSent(problem); entries.len()],
        };
        let reply = match self.nado.execute(Lane::Order, body).await {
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
