//! EIP-712 hashing, signer recovery and HMAC.

use alloy_primitives::{Address, B256, Keccak256, U256, hex, keccak256};
use hmac::{Hmac, KeyInit, Mac};
use k256::ecdsa::{RecoveryId, Signature, VerifyingKey};
use sha2::Sha256;

pub fn word(value: impl Into<u128>) -> B256 {
    U256::from(value.into()).into()
}

pub fn hash_words(words: impl IntoIterator<Item = B256>) -> B256 {
    let mut hasher = Keccak256::new();
    for word in words {
        hasher.update(word);
    }
    hasher.finalize()
}

pub fn hash_struct(type_string: &str, fields: &[B256]) -> B256 {
    hash_words(
        [keccak256(type_string)]
            .into_iter()
            .chain(fields.iter().copied()),
    )
}

pub fn domain(name: &str, version: &str, chain: u64, contract: Address) -> B256 {
    hash_struct(
        "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)",
        &[
            keccak256(name),
            keccak256(version),
            word(chain),
            contract.into_word(),
        ],
    )
}

pub fn digest(domain: B256, contents: B256) -> B256 {
    keccak256([&[0x19, 0x01], domain.as_slice(), contents.as_slice()].concat())
}

/// Who made `r ‖ s ‖ v`. Like the contracts, this takes only a low `s` and a `v` of 27 or 28.
pub fn recover(digest: B256, signature: &[u8]) -> Option<Address> {
    let (v, scalars) = signature
        .split_last()
        .filter(|(v, _)| matches!(v, 27 | 28))?;
    let scalars = Signature::from_slice(scalars)
        .ok()
        .filter(|scalars| scalars.normalize_s() == *scalars)?;
    let parity = RecoveryId::new(*v == 28, false);
    let key = VerifyingKey::recover_from_prehash(digest.as_slice(), &scalars, parity).ok()?;
    Some(Address::from_word(keccak256(
        key.to_sec1_point(false).as_bytes().get(1..)?,
    )))
}

/// Hex that must start with `0x`.
pub fn unhex(text: &str) -> Option<Vec<u8>> {
    text.starts_with("0x").then(|| hex::decode(text).ok())?
}

pub fn bytes32(text: &str) -> Option<B256> {
    B256::try_from(unhex(text)?.as_slice()).ok()
}

pub fn address(text: &str) -> Option<Address> {
    Address::try_from(unhex(text)?.as_slice()).ok()
}

pub fn hmac_sha256(key: &[u8], message: &str) -> Option<Vec<u8>> {
    Some(
        Hmac::<Sha256>::new_from_slice(key)
            .ok()?
            .chain_update(message)
            .finalize()
            .into_bytes()
            .to_vec(),
    )
}
