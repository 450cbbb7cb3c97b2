//! The `Idempotency-Key` header.

use alloy_primitives::hex;
use axum::http::request::Parts;
use ordermux_core::clock::{now_ms, whole_millis};
use sha2::{Digest, Sha256};

use super::caller::Caller;
use super::problem::Failure;
use crate::order::ClientOrderId;
use crate::order::record::Receipt;

/// A digest of the header. Stored ids and receipts hold it, so its spelling must outlast upgrades.
pub struct IdempotencyKey(String);

impl IdempotencyKey {
    pub fn of(head: &Parts) -> Result<Option<Self>, Failure> {
        let Some(key) = head.headers.get("idempotency-key") else {
            return Ok(None);
        };
        if !(1..=255).contains(&key.len()) {
            return Err(Failure::bad(format!(
                "Idempotency-Key must be 1 to 255 characters, and has {}",
                key.len()
            )));
        }
        let digest = hex::encode(Sha256::digest(key).get(..16).unwrap_or_default());
        Ok(Some(Self(digest)))
    }

    /// For the order at this place in a batch.
    pub fn order_id(&self, index: usize) -> ClientOrderId {
        format!("key-{}-{index}", self.0).as_str().into()
    }

    /// Ties the key to the request's body. `kind` keeps apart the keys of different routes.
    pub fn receipt<const SCOPE: u8>(&self, kind: &str, caller: &Caller<SCOPE>) -> Receipt {
        let retention_ms = whole_millis(caller.runtime.config().retention);
        Receipt {
            name: format!("{kind} {} {}", caller.client.name, self.0),
            digest: hex::encode(Sha256::digest(&caller.body)),
            expires_at: now_ms().saturating_add(retention_ms),
        }
    }
}
