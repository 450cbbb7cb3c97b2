//! A private key in this process's memory.

use alloy_primitives::{Address, B256, hex};
use secp256k1::{Message, Secp256k1, SecretKey, SignOnly};

use crate::secret::Secret;

/// On libsecp256k1, which gives the same signatures as k256 in less time.
pub struct LocalKey {
    context: Secp256k1<SignOnly>,
    key: SecretKey,
    address: Address,
}

impl LocalKey {
    /// From 64 hex digits, with or without `0x`.
    pub fn new(secret: &Secret) -> Option<Self> {
        let bytes = hex::decode_to_array(secret.expose()).ok()?;
        let key = SecretKey::from_byte_array(bytes).ok()?;
        // Blinds the arithmetic against side channels; the signatures stay the same.
        let mut blinding = [0; 32];
        getrandom::fill(&mut blinding).ok()?;
        let mut context = Secp256k1::signing_only();
        context.seeded_randomize(&blinding);
        let public_key = key.public_key(&context).serialize_uncompressed();
        let address = Address::from_raw_public_key(public_key.get(1..)?);
        Some(Self {
            context,
            key,
            address,
        })
    }

    pub fn address(&self) -> Address {
        self.address
    }

    /// Deterministic, by RFC 6979.
    pub fn sign(&self, digest: &B256) -> Vec<u8> {
        let message = Message::from_digest(digest.0);
        let signed = self.context.sign_ecdsa_recoverable(message, &self.key);
        let (recovery, r_and_s) = signed.serialize_compact();
        let is_odd = i32::from(recovery) & 1 == 1;
        let v = 27 + u8::from(is_odd);
        [r_and_s.as_slice(), &[v]].concat()
    }
}
