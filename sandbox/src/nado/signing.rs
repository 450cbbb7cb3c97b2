//! Subaccounts, their signers, and the deadline inside every nonce.

use alloy_primitives::{Address, B256, address};
use serde_json::Value;

use super::{Outcome, fail, need};
use crate::engine::Engine;
use crate::json::Fields;
use crate::{crypto, keys};

/// Ink mainnet.
pub const CHAIN: u64 = 57073;
pub const ENDPOINT: Address = address!("0x05ec92d78ed421f3d3ada77ffde167106565974e");
/// How far ahead a deadline may lie.
pub const MAX_LEAD_MS: i64 = 100_000;

/// An owner's address followed by a 12-byte name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Subaccount(pub B256);

impl Subaccount {
    pub fn read(value: &Value) -> Outcome<Self> {
        need(value.as_str().and_then(crypto::bytes32).map(Self))
    }

    /// Also the engine's account.
    pub fn hex(self) -> String {
        self.0.to_string()
    }

    pub fn owner(self) -> Address {
        self.0
            .first_chunk::<20>()
            .map(Address::from)
            .unwrap_or_default()
    }

    /// The name of the execute budget, which all of a wallet's subaccounts share.
    pub fn budget(self) -> String {
        format!("executes of {}", self.owner())
    }

    pub fn linked_signer(self) -> Option<Address> {
        let linked = crypto::address(keys::NADO_LINKED_OWNER)? == self.owner()
            && self.0.ends_with(b"default\0\0\0\0\0");
        crypto::address(keys::ADDRESS).filter(|_| linked)
    }

    /// Checks that the owner or the linked signer signed, and says which.
    pub fn authorise(self, digest: B256, signature: &Value) -> Outcome<Address> {
        let signature = need(signature.as_str().and_then(crypto::unhex))?;
        if signature.len() != 65 {
            return fail(
                2027,
                "The provided signature does not meet the required length specifications.",
            );
        }
        match crypto::recover(digest, &signature) {
            Some(signer) if signer == self.owner() || Some(signer) == self.linked_signer() => {
                Ok(signer)
            }
            _ if !matches!(signature.last(), Some(27 | 28)) => {
                fail(2034, "The provided signature has an invalid v.")
            }
            _ => fail(
                2028,
                "The provided signature does not match with the sender's or the linked signer's.",
            ),
        }
    }
}

pub fn digest(contract: Address, type_string: &str, fields: &[B256]) -> B256 {
    crypto::digest(
        crypto::domain("Nado", "0.0.1", CHAIN, contract),
        crypto::hash_struct(type_string, fields),
    )
}

pub fn check_deadline(engine: &Engine, nonce: u64) -> Outcome<()> {
    match (nonce >> 20) as i64 - engine.now_ms {
        ..=0 => fail(2011, "Request received after 'recv_time'."),
        1..=MAX_LEAD_MS => Ok(()),
        _ => fail(
            2012,
            "Request received more than 100 seconds before 'recv_time'.",
        ),
    }
}

/// A list of product ids, which must be JSON numbers.
pub fn product_ids(body: &Value, key: &str) -> Outcome<Vec<u32>> {
    need(
        body.list(key)
            .and_then(|ids| ids.iter().map(|id| id.as_u64()?.try_into().ok()).collect()),
    )
}
