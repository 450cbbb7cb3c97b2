//! An Ethereum key, and the EIP-712 envelope that it signs.

use alloy_primitives::{Address, B256, hex, keccak256};
use secp256k1::{Message, Secp256k1, SecretKey, SignOnly};

use crate::secret::Secret;

/// On libsecp256k1, which gives the same signatures as k256 in less time.
pub struct Wallet {
    context: Secp256k1<SignOnly>,
    key: SecretKey,
    address: Address,
}

impl Wallet {
    /// From 64 hex digits, with or without `0x`.
    pub fn new(secret: &Secret) -> Option<Self> {
        let key = SecretKey::from_byte_array(hex::decode_to_array(secret.expose()).ok()?).ok()?;
        // Blinds the arithmetic against side channels; the signatures stay the same.
        let (mut context, mut blinding) = (Secp256k1::signing_only(), [0; 32]);
        getrandom::fill(&mut blinding).ok()?;
        context.seeded_randomize(&blinding);
        let address = Address::from_raw_public_key(
            key.public_key(&context).serialize_uncompressed().get(1..)?,
        );
        Some(Self {
            context,
            key,
            address,
        })
    }

    pub fn address(&self) -> Address {
        self.address
    }

    /// r ‖ s ‖ v with v 27 or 28; deterministic by RFC 6979.
    pub fn sign(&self, digest: &B256) -> Vec<u8> {
        let (recovery, signature) = self
            .context
            .sign_ecdsa_recoverable(Message::from_digest(digest.0), &self.key)
            .serialize_compact();
        [
            signature.as_slice(),
            &[27 + u8::from(i32::from(recovery) & 1 == 1)],
        ]
        .concat()
    }
}

/// The EIP-712 digest, from a domain separator that the caller may have cached.
pub fn typed_digest(domain_separator: &B256, struct_hash: &B256) -> B256 {
    keccak256(
        [
            &[0x19, 0x01],
            domain_separator.as_slice(),
            struct_hash.as_slice(),
        ]
        .concat(),
    )
}

/// The system's entropy, for salts and ids.
pub fn random_u64() -> Result<u64, crate::Problem> {
    getrandom::u64().map_err(|error| {
        crate::Problem::new(
            crate::Code::VenueUnavailable,
            format!("the system has no entropy: {error}"),
        )
    })
}
