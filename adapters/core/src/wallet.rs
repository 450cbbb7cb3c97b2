//! An Ethereum key, and the EIP-712 envelope that it signs.

use alloy_primitives::{Address, B256, hex, keccak256};
use k256::ecdsa::SigningKey;

use crate::secret::Secret;

pub struct Wallet {
    key: SigningKey,
    address: Address,
}

impl Wallet {
    /// From 64 hex digits, with or without `0x`.
    pub fn new(secret: &Secret) -> Option<Self> {
        let bytes: [u8; 32] = hex::decode_to_array(secret.expose()).ok()?;
        let key = SigningKey::from_slice(&bytes).ok()?;
        let point = key.verifying_key().to_sec1_point(false);
        let address = Address::from_raw_public_key(point.as_bytes().get(1..)?);
        Some(Self { key, address })
    }

    pub fn address(&self) -> Address {
        self.address
    }

    /// r ‖ s ‖ v with v 27 or 28; deterministic by RFC 6979.
    pub fn sign(&self, digest: &B256) -> Vec<u8> {
        let (signature, recovery) = self.key.sign_prehash_recoverable(digest.as_slice());
        [signature.to_bytes().as_slice(), &[27 + u8::from(recovery.is_y_odd())]].concat()
    }
}

/// The EIP-712 digest, from a domain separator that the caller may have cached.
pub fn typed_digest(domain_separator: &B256, struct_hash: &B256) -> B256 {
    keccak256([&[0x19, 0x01], domain_separator.as_slice(), struct_hash.as_slice()].concat())
}

/// The system's entropy, for salts and ids.
pub fn random_u64() -> Result<u64, crate::Problem> {
    getrandom::u64().map_err(|error| {
        crate::Problem::new(crate::Code::VenueUnavailable, format!("the system has no entropy: {error}"))
    })
}
