//! API credentials, and the names of the headers that carry them.

use std::sync::atomic::AtomicBool;

use alloy_primitives::keccak256;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::HeaderName;
use ordermux_core::json::Fields;
use ordermux_core::secret::Secret;
use ordermux_core::transport::Reply;

pub struct Credentials {
    pub key: Secret,
    pub key_json: Secret,
    pub secret: Secret,
    pub passphrase: Secret,
    pub mac_key: Vec<u8>,
    /// Tells one set from another, and is no secret.
    pub tag: u32,
    /// The venue has answered 401 and accepted nothing since, so they may have been revoked.
    pub were_refused: AtomicBool,
}

impl Credentials {
    /// The secret may be in either base64 alphabet, with or without padding.
    pub fn new(key: Secret, secret: Secret, passphrase: Secret) -> Option<Self> {
        let url_safe = secret
            .expose()
            .trim_end_matches('=')
            .replace('+', "-")
            .replace('/', "_");
        let mac_key = URL_SAFE_NO_PAD
            .decode(url_safe)
            .ok()
            .filter(|key| !key.is_empty())?;
        let key_json = Secret::new(&serde_json::Value::from(key.expose()).to_string());
        let [a, b, c, d, ..] = keccak256(key.expose()).0;
        Some(Self {
            tag: u32::from_be_bytes([a, b, c, d]),
            were_refused: AtomicBool::new(false),
            key,
            key_json,
            secret,
            passphrase,
            mac_key,
        })
    }

    pub fn from_reply(reply: &Reply) -> Option<Self> {
        let body = reply.json();
        let secret = |names| {
            Some(body.text(names))
                .filter(|text| !text.is_empty())
                .map(Secret::new)
        };
        Self::new(
            secret(&["apiKey", "key"])?,
            secret(&["secret"])?,
            secret(&["passphrase"])?,
        )
    }
}

pub struct HeaderNames {
    pub address: HeaderName,
    pub signature: HeaderName,
    pub timestamp: HeaderName,
    pub nonce: HeaderName,
    pub api_key: HeaderName,
    pub passphrase: HeaderName,
}

impl HeaderNames {
    pub fn new(prefix: &str) -> Option<Self> {
        let name = |suffix| HeaderName::try_from(format!("{prefix}_{suffix}")).ok();
        Some(Self {
            address: name("address")?,
            signature: name("signature")?,
            timestamp: name("timestamp")?,
            nonce: name("nonce")?,
            api_key: name("api_key")?,
            passphrase: name("passphrase")?,
        })
    }
}
