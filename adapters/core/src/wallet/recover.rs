//! Whose a public key or a signature is, and making a remote signer's signature an Ethereum one.

use std::sync::LazyLock;

use alloy_primitives::{Address, B256};
use k256::ecdsa::{RecoveryId, Signature, VerifyingKey};
use secp256k1::ecdsa::RecoverableSignature;
use secp256k1::{Message, Secp256k1, VerifyOnly};

/// From an uncompressed point. `None` if that is not on the curve.
pub fn address_of_point(point: &[u8]) -> Option<Address> {
    let key = VerifyingKey::from_sec1_bytes(point).ok()?;
    address_of(&key)
}

fn address_of(key: &VerifyingKey) -> Option<Address> {
    let point = key.to_sec1_point(false);
    let coordinates = point.as_bytes().get(1..)?;
    Some(Address::from_raw_public_key(coordinates))
}

/// r ‖ s ‖ v. `None` unless it is this address's signature of this digest.
pub fn complete(signature: &Signature, digest: &B256, address: Address) -> Option<Vec<u8>> {
    // A signer gives either s, and contracts take only the low one.
    let signature = signature.normalize_s();
    for is_odd in [false, true] {
        let id = RecoveryId::new(is_odd, false);
        let key = VerifyingKey::recover_from_prehash(digest.as_slice(), &signature, id);
        if key.ok().as_ref().and_then(address_of) == Some(address) {
            let mut bytes = signature.to_bytes().to_vec();
            bytes.push(27 + u8::from(is_odd));
            return Some(bytes);
        }
    }
    None
}

/// The address whose key made this signature, r ‖ s ‖ v. On libsecp256k1, as local keys are,
/// since a door checks every order of a batch in turn.
pub fn signer_of(digest: &B256, signature: &[u8]) -> Option<Address> {
    static CONTEXT: LazyLock<Secp256k1<VerifyOnly>> = LazyLock::new(Secp256k1::verification_only);
    let (r_and_s, recovery) = match signature.split_last()? {
        (27, r_and_s) => (r_and_s, secp256k1::ecdsa::RecoveryId::Zero),
        (28, r_and_s) => (r_and_s, secp256k1::ecdsa::RecoveryId::One),
        _ => return None,
    };
    let signature = RecoverableSignature::from_compact(r_and_s, recovery).ok()?;
    let key = CONTEXT.recover_ecdsa(Message::from_digest(digest.0), &signature);
    let key = key.ok()?.serialize_uncompressed();
    Some(Address::from_raw_public_key(key.get(1..)?))
}
