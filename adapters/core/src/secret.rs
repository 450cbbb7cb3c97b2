//! Secrets that cannot be printed, and that are struck from any text a venue sends back.

use std::collections::BTreeSet;

use hmac::{Hmac, KeyInit, Mac};
use http::HeaderValue;
use parking_lot::RwLock;
use secrecy::{ExposeSecret, SecretString};
use sha2::Sha256;

pub const REDACTED: &str = "[redacted]";
/// Shorter values would strike out ordinary words.
const SHORTEST_REDACTED: usize = 6;
/// Half a signature is 64 digits, as is a harmless digest; anything longer is a signature.
const LONGEST_HARMLESS_HEX: usize = 80;

/// Every secret loaded so far, old ones too: a retired venue may still echo them.
static KNOWN: RwLock<BTreeSet<String>> = RwLock::new(BTreeSet::new());

#[derive(Clone, Debug)]
pub struct Secret(SecretString);

impl Secret {
    pub fn new(text: &str) -> Self {
        if text.len() >= SHORTEST_REDACTED {
            KNOWN.write().insert(text.to_owned());
        }
        Self(text.into())
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    pub fn header(&self) -> Option<HeaderValue> {
        sensitive_header(self.expose())
    }
}

pub fn sensitive_header(text: &str) -> Option<HeaderValue> {
    let mut value = HeaderValue::from_str(text).ok()?;
    value.set_sensitive(true);
    Some(value)
}

/// Strikes out every known secret and anything as long as a wallet's signature.
pub fn redact(text: &str) -> String {
    let mut text = text.to_owned();
    for secret in KNOWN.read().iter().rev() {
        if text.contains(secret.as_str()) {
            text = text.replace(secret.as_str(), REDACTED);
        }
    }
    let mut clean = String::with_capacity(text.len());
    for run in text.split_inclusive(|letter: char| !letter.is_ascii_hexdigit()) {
        let rest = run.trim_start_matches(|letter: char| letter.is_ascii_hexdigit());
        if run.len() - rest.len() > LONGEST_HARMLESS_HEX {
            clean.push_str(REDACTED);
            clean.push_str(rest);
        } else {
            clean.push_str(run);
        }
    }
    clean
}

/// HMAC-SHA256 of the parts, joined with nothing between them.
pub fn hmac_sha256(key: &[u8], parts: &[&[u8]]) -> [u8; 32] {
    #[expect(
        clippy::expect_used,
        reason = "HMAC is defined for keys of every length"
    )]
    let mut mac = Hmac::<Sha256>::new_from_slice(key).expect("any key length");
    for part in parts {
        mac.update(part);
    }
    mac.finalize().into_bytes().into()
}
