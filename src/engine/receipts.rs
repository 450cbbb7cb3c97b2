//! What may be used only once: a request's signature, and an idempotency key with another body.

use std::time::Duration;

use super::command::Purpose;
use super::log::{Key, Urgency};
use super::reply::{Refusal, Reply};
use super::request::{Answer, IfUnrecorded};
use super::state::Engine;
use crate::order::record::Receipt;

const MAX_SIGNATURES: usize = 500_000;
const RECORD_PATIENCE: Duration = Duration::from_secs(1);

impl Engine {
    /// Returns false if the key came with another body before. `is_recalled` says that the journal
    /// has been asked; if not, each of the batch's orders says so itself.
    pub(super) fn use_key(&mut self, key: Receipt, is_recalled: bool) -> bool {
        if let Some((first, _)) = self.keys.get(&key.name) {
            return first.digest == key.digest;
        }
        if is_recalled {
            // It goes with the batch's intents.
            let commit = self.log.mark(Key::Receipt(key.name.clone()), Urgency::Lazy);
            self.keys.insert(key.name.clone(), (key, commit));
        }
        true
    }

    pub(super) fn remember(&mut self, receipt: Receipt) -> Answer {
        let name = receipt.name.clone();
        let commit = self.log.mark(Key::Receipt(name.clone()), Urgency::Synced);
        self.keys.insert(name, (receipt, commit));
        Answer {
            reply: Reply::Done,
            commit,
            patience: RECORD_PATIENCE,
            if_unrecorded: IfUnrecorded::SaySo,
        }
    }

    pub(super) fn use_signature(&mut self, receipt: Receipt, purpose: Purpose) -> Answer {
        if self.signatures.contains_key(&receipt.name) {
            return Answer::at_once(Reply::Refused(Refusal::SignatureUsed));
        }
        if self.signatures.len() >= MAX_SIGNATURES {
            if purpose == Purpose::Stop {
                return Answer::at_once(Reply::Done);
            }
            let why = "too many signed requests are within their replay window".to_owned();
            return Answer::at_once(Reply::Refused(Refusal::Unavailable(why)));
        }
        let urgency = match purpose {
            Purpose::Read => Urgency::Written,
            Purpose::Change | Purpose::Stop => Urgency::Synced,
        };
        let commit = self.log.mark(Key::Receipt(receipt.name.clone()), urgency);
        self.remember_signature(receipt);
        if purpose == Purpose::Stop {
            return Answer::at_once(Reply::Done);
        }
        Answer {
            reply: Reply::Done,
            commit,
            patience: RECORD_PATIENCE,
            if_unrecorded: IfUnrecorded::Send,
        }
    }

    pub(super) fn remember_signature(&mut self, receipt: Receipt) {
        let by_expiry = (receipt.expires_at, receipt.name.clone());
        self.signatures_by_expiry.insert(by_expiry);
        self.signatures.insert(receipt.name, receipt.expires_at);
    }

    pub(super) fn forget_expired_signatures(&mut self) {
        let now = self.now.wall_ms;
        while self
            .signatures_by_expiry
            .first()
            .is_some_and(|(at, _)| *at < now)
        {
            if let Some((_, name)) = self.signatures_by_expiry.pop_first() {
                self.signatures.remove(&name);
            }
        }
    }

    pub(super) fn receipt(&self, name: &str) -> Option<Receipt> {
        if let Some((key, _)) = self.keys.get(name) {
            return Some(key.clone());
        }
        Some(Receipt {
            name: name.to_owned(),
            digest: String::new(),
            expires_at: *self.signatures.get(name)?,
        })
    }
}
