//! An Ethereum key, here or at a remote signer, and the EIP-712 envelope that it signs.

mod aws;
mod kms;
mod local;
mod pkcs11;
mod recover;
mod remote;
mod settings;

use std::sync::{Arc, OnceLock};

use alloy_primitives::{Address, B256, keccak256};
use futures_util::future::try_join_all;
pub use local::LocalKey;
pub use recover::signer_of;
use remote::RemoteKey;
pub use remote::SignerHealth;

use crate::venue::Diagnosis;
use crate::{Code, Lane, Problem};

#[derive(Clone)]
pub struct Wallet(Arc<Key>);

enum Key {
    Local(LocalKey),
    Remote(RemoteKey),
}

impl Wallet {
    pub fn local(key: LocalKey) -> Self {
        Self(Arc::new(Key::Local(key)))
    }

    pub fn address(&self) -> Address {
        match &*self.0 {
            Key::Local(key) => key.address(),
            Key::Remote(key) => key.address,
        }
    }

    /// r ‖ s ‖ v, with a low s and v 27 or 28.
    pub async fn sign(&self, digest: &B256, lane: Lane) -> Result<Vec<u8>, Problem> {
        match &*self.0 {
            Key::Local(key) => Ok(key.sign(digest)),
            Key::Remote(key) => key.sign(digest, lane).await,
        }
    }

    fn remote(&self) -> Option<&RemoteKey> {
        match &*self.0 {
            Key::Local(_) => None,
            Key::Remote(key) => Some(key),
        }
    }

    /// `None` for a local key, as the next is.
    pub fn health(&self) -> Option<SignerHealth> {
        self.remote().map(RemoteKey::health)
    }

    pub async fn diagnose(&self) -> Option<Diagnosis> {
        Some(self.remote()?.diagnose().await)
    }

    /// Keeps a remote signer's connection warm, and shows a failure before an order meets it.
    pub async fn probe(&self) {
        if let Some(key) = self.remote() {
            key.probe().await;
        }
    }
}

/// The signatures that one request needs. Each is made once.
pub struct Signatures {
    wallet: Wallet,
    digests: Vec<(B256, OnceLock<Vec<u8>>)>,
}

impl Signatures {
    pub fn new(wallet: &Wallet, digests: impl Iterator<Item = B256>) -> Self {
        Self {
            wallet: wallet.clone(),
            digests: digests.map(|digest| (digest, OnceLock::new())).collect(),
        }
    }

    pub fn are_local(&self) -> bool {
        self.wallet.remote().is_none()
    }

    /// Asks a remote signer for all of them, side by side.
    pub async fn fetch(&self) -> Result<(), Problem> {
        let Some(key) = self.wallet.remote() else {
            return Ok(());
        };
        let mut requests = Vec::new();
        for (digest, _) in &self.digests {
            requests.push(key.sign(digest, Lane::Order));
        }
        let signatures = try_join_all(requests).await?;
        for ((_, place), signature) in self.digests.iter().zip(signatures) {
            place.get_or_init(|| signature);
        }
        Ok(())
    }

    /// A local key signs now, if it has not yet.
    pub fn get(&self, index: usize) -> Result<&[u8], Problem> {
        let unsigned = || Problem::new(Code::SignerUnavailable, "the order was not signed");
        let (digest, place) = self.digests.get(index).ok_or_else(unsigned)?;
        match &*self.wallet.0 {
            Key::Local(key) => Ok(place.get_or_init(|| key.sign(digest))),
            Key::Remote(_) => place.get().map(Vec::as_slice).ok_or_else(unsigned),
        }
    }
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
