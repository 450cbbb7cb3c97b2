//! An order's id at the door, and its `client_order_id`. Both come from the digest that the bot
//! signed, so they are known before the order leaves, and each can be read off the other.

use alloy_primitives::{B256, hex};
use ulid::Ulid;

/// The shape of the venue's own ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ids {
    Digests,
    Ulids,
}

impl Ids {
    pub fn client_order_id(self, digest: &B256) -> String {
        match self {
            Self::Digests => hex::encode(digest),
            Self::Ulids => {
                let first_half = digest.first_chunk().copied().unwrap_or_default();
                Ulid::from_bytes(first_half).to_string()
            }
        }
    }

    /// The `client_order_id` that a bot's text names. The digest itself is always understood.
    pub fn read(self, text: &str) -> Option<String> {
        if let Ok(digest) = text.parse() {
            return Some(self.client_order_id(&digest));
        }
        let ulid: Ulid = text.parse().ok().filter(|_| self == Self::Ulids)?;
        Some(ulid.to_string())
    }

    /// `None` for an order that did not come through this door.
    pub fn show(self, client_order_id: &str) -> Option<String> {
        if self.read(client_order_id)? != client_order_id {
            return None;
        }
        Some(match self {
            Self::Digests => format!("0x{client_order_id}"),
            Self::Ulids => client_order_id.to_owned(),
        })
    }
}

/// These bits, as a UUID of version 4.
pub fn uuid(bits: u128) -> String {
    format!(
        "{:08x}-{:04x}-4{:03x}-{:04x}-{:012x}",
        bits >> 96,
        bits >> 80 & 0xffff,
        bits >> 64 & 0xfff,
        bits >> 48 & 0x3fff | 0x8000,
        bits & 0xffff_ffff_ffff
    )
}
