//! An Ethereum key, and the EIP-712 envelope that it signs.

use std::sync::LazyLock;

use alloy_primitives::{Address, B256, hex, keccak256};
use secp256k1::ecdsa::{RecoverableSignature, RecoveryId};
use secp256k1::{Message, Secp256k1, SecretKey, SignOnly, VerifyOnly};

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

    /// r ‖ s ‖ v with v 27 or 28; deterministic by RFC 6979.
    pub fn sign(&self, digest: &B256) -> Vec<u8> {
        let message = Message::from_digest(digest.0);
        let signed = self.context.sign_ecdsa_recoverable(message, &self.key);
        let (recovery, r_and_s) = signed.serialize_compact();
        let is_odd = i32::from(recovery) & 1 == 1;
        let v = 27 + u8::from(is_odd);
        [r_and_s.as_slice(), &[v]].concat()
    }
}

/// The address whose key made this signature, r ‖ s ‖ v.
pub fn signer_of(digest: &B256, signature: &[u8]) -> Option<Address> {
    static CONTEXT: LazyLock<Secp256k1<VerifyOnly>> = LazyLock::new(Secp256k1::verification_only);
    let (r_and_s, recovery) = match signature.split_last()? {
        (27, r_and_s) => (r_and_s, RecoveryId::Zero),
        (28, r_and_s) => (r_and_s, RecoveryId::One),
        _ => return None,
    };
    let signature = RecoverableSignature::from_compact(r_and_s, recovery).ok()?;
    let key = CONTEXT.recover_ecdsa(Message::from_digest(digest.0), &signature);
    let key = key.ok()?.serialize_uncompressed();
    Some(Address::from_raw_public_key(key.get(1..)?))
}

/// The EIP-712 digest, from a domain separator that the caller may have cached.
pub fn typed_digest(domain_separator: &B256, struct_hash: &B256) -> B256 {
    let prefix: &[u8] = &[0x19, 0x01];
    let parts = [prefix, domain_separator.as_slice(), struct_hash.as_slice()];
    keccak256(parts.concat())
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
